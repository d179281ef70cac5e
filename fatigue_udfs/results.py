"""What every result can do: be a table, be plain data, and show itself in a notebook."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from datetime import date
from decimal import Decimal
from importlib import import_module
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart

_ROWS_SHOWN = 40


def plain(value: Any) -> Any:
    """The value as strict JSON holds it: NaN and infinity as None, and times as ISO 8601 text."""
    library = type(value).__module__.partition(".")[0]  # which help must not wait for
    if library == "pandas" and hasattr(value, "columns"):
        value = value.to_dict("records")
    elif library == "pandas" and type(value).__name__ in ("NAType", "NaTType"):
        value = None
    elif library == "numpy":
        value = value.tolist()
    elif is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date | PurePath):
        return value.isoformat() if isinstance(value, date) else str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plain_dict(**values: Any) -> dict[str, Any]:
    """A dictionary of these values, each made `plain`."""
    return {key: plain(value) for key, value in values.items()}


def frame_of(
    rows: Sequence[Any], index: str | None = None, columns: Sequence[str] | None = None
) -> "pd.DataFrame":
    """A table of dataclasses, dictionaries or tuples, indexed by a column if there are any."""
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=list(columns) if columns else None)
    return frame.set_index(index) if index and len(frame) else frame


def drawn(module: str, function: str, *arguments: Any) -> "Chart":
    """A figure of the package `report`, which is loaded only when one is asked for."""
    draw = getattr(import_module(f"fatigue_udfs.report.{module}"), function)
    return cast("Chart", draw(*arguments))


def significant(value: float, digits: int = 3) -> str:
    """A number rounded to so many figures, with no exponent.

    >>> significant(123456.7), significant(0.012), significant(9.996), significant(float("nan"))
    ('123,000', '0.0120', '10.0', '-')
    """
    if not math.isfinite(value):
        return "-"
    rounded = Decimal(f"{value:.{digits - 1}e}")
    return f"{rounded:,f}"


def _readable(number: float) -> str:
    return f"{number:,.0f}" if 1e4 <= abs(number) < 1e9 else f"{number:,.4g}"


class Result:
    """The base of results. A notebook shows a few sentences, a table and what is left out."""

    def to_frame(self) -> "pd.DataFrame":
        """The result's main table."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, which is what its command prints with `--json`."""
        return cast("dict[str, Any]", plain(self))

    def _heading(self) -> list[str]:
        """The sentences that stand above the table."""
        raise NotImplementedError

    def _shown(self) -> "pd.DataFrame":
        """As much of the table as a reader wants at first sight."""
        return self.to_frame()

    def _repr_html_(self) -> str:
        def paragraphs(texts: Any) -> str:
            return "".join(f"<p>{html.escape(text)}</p>" for text in texts if isinstance(text, str))

        rows = self._shown()
        table = rows.to_html(max_rows=_ROWS_SHOWN, float_format=_readable, na_rep="-")
        notes = (getattr(self, name, ()) for name in ("left_out", "warnings"))
        below = (text for texts in notes if isinstance(texts, tuple | list) for text in texts)
        # The class keeps Jupyter from reading a user's dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{paragraphs(self._heading())}{table if len(rows) else ''}{paragraphs(below)}</div>"
        )
