"""What every figure shares: its frame, its colours, and how numbers and names are written."""

import base64
import html
import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.storage.locations import StrPath

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
BLUE, RED, GREEN = COLOURS[:3]
INK, GREY = "#1c2530", "#8a94a0"

UNKNOWN_UNIT = "signal unit"
_FORMATS = (".png", ".svg", ".pdf")
_LONGEST_LABEL = 28


class NothingToShowError(DataError):
    """The lake lacks what a figure shows. The report prints the reason in its place."""


def image_path(path: StrPath) -> Path:
    """The path, if a figure can be saved in the format that its suffix names."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ConfigError(f"{path}: a plot's name must end in one of {', '.join(_FORMATS)}.")
    return Path(path)


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure with its explanation. A notebook displays all three parts.

    Attributes
    ----------
    title
        Its heading.
    reading
        A line on what it shows.
    figure
        The Matplotlib figure.

    Examples
    --------
    >>> from fatigue_udfs import report
    >>> chart = report.distance_by_vehicle("demo/lake")
    >>> type(chart.figure).__name__
    'Figure'
    """

    title: str
    reading: str
    figure: Figure

    def _write(self, target: Path | io.BytesIO, **options: Any) -> None:
        # Text stays text in SVG, so the browser draws scripts that Matplotlib's font lacks.
        with mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.figure.savefig(target, dpi=150, **options)

    def save(self, path: StrPath) -> None:
        """Write the figure as PNG, SVG or PDF, by the suffix, creating the folder."""
        image_path(path).parent.mkdir(parents=True, exist_ok=True)
        self._write(Path(path))

    def _repr_html_(self) -> str:
        title, reading = html.escape(self.title), html.escape(self.reading)
        caption = f"<figcaption><b>{title}</b><br>{reading}</figcaption>"
        return f"<figure>{caption}{image_html(self)}</figure>"


def image_html(chart: Chart) -> str:
    """The chart's figure alone, as an HTML image that needs no other file."""
    svg = io.BytesIO()
    chart._write(svg, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return f'<img alt="{html.escape(chart.title)}" src="{source}">'


def number(value: float, digits: int = 4) -> str:
    """A number for reading: whole units at least, and a dash for none.

    >>> number(123456.7), number(0.012345), number(1e-6), number(float("nan"))
    ('123,457', '0.01235', '1e-06', '-')
    """
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:,.{digits}g}"


def label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's name as Matplotlib must get it: short, not as a formula, and not hidden by a `_`."""
    shown = "".join(c if c.isprintable() else "?" for c in str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest - 11]}…{shown[-10:]}"
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def colour(k: int) -> str:
    """The k-th series' colour."""
    return COLOURS[k % len(COLOURS)]


def blank(width: float = 5.6, height: float = 4.2) -> Figure:
    """A figure that no window or global state knows of. Sizes are in inches."""
    return Figure((width, height), layout="constrained")


def panel(figure: Figure, x: str, y: str, at: tuple[int, int, int] = (1, 1, 1)) -> Axes:
    """Axes with these titles, at that place in a grid of (rows, columns, position)."""
    axes = figure.add_subplot(*at, xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ed", linewidth=0.7)
    axes.locator_params(nbins=6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))
    return axes


def legend(figure: Figure, columns: int = 3) -> None:
    """One legend below the figure, where it hides nothing."""
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def draw_spectrum(axes: Axes, ranges: FloatArray, cycles: FloatArray, name: str, tint: str) -> None:
    """Draw how many cycles reach each range, from the cycles in each class, the largest first."""
    reached = [min(cycles[0], 1) / 2, *cycles.cumsum()]
    axes.step(reached, [ranges[0], *ranges], where="pre", color=tint, label=name)
    axes.set_xscale("log")
