"""Results on standard output, as tables or JSON."""

import json
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from datetime import date
from typing import TYPE_CHECKING, Any

from fatigue_udfs.results import plain

if TYPE_CHECKING:
    from fatigue_udfs.config.breakdown import Rose


CONTEXT_NAMES: ContextVar[Callable[[], Mapping[str, str]]] = ContextVar(
    "context_names", default=dict
)
"""Gives the contexts' names in words, once a command has opened its lake or its settings."""


def named(text: str) -> str:
    """The text, with the names in words of the contexts that it mentions."""
    if not (names := CONTEXT_NAMES.get()()):
        return text
    from fatigue_udfs.counting.context_names import with_names

    return with_names(text, names)


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON: NaN and infinity become null, and times become ISO 8601 text."""
    print(json.dumps(plain(result), indent=2))


def _cell(value: Any) -> str:
    value = value if isinstance(value, date) else plain(value)
    if isinstance(value, float):
        value = f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:,.5g}"
    elif isinstance(value, int) and not isinstance(value, bool):
        value = f"{value:,}"
    text = "-" if value is None else str(value)
    return "".join(c if c.isprintable() else "?" for c in text)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers are rounded and set to the right. No cell is cut short or read as markup.

    A table of contexts ends with their names in words.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    rows = list(rows)
    if "context" in headers and (names := CONTEXT_NAMES.get()()):
        in_words = [names.get(row[headers.index("context")]) for row in rows]
        if any(in_words):
            headers = [*headers, "load"]
            rows = [(*row, name) for row, name in zip(rows, in_words, strict=True)]
    table = Table(
        *(
            Column(
                Text(header),
                justify="left" if any(isinstance(row[k], str) for row in rows) else "right",
            )
            for k, header in enumerate(headers)
        ),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
    )
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console(width=10_000).print(table)


def print_point(text: str) -> None:
    """One point of a list, wrapped."""
    line = _cell(named(text))
    print(
        textwrap.fill(
            line, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        ),
        flush=True,
    )


def print_next(step: str) -> None:
    """End with what to do next. It goes to standard error, since it is no part of the result."""
    sys.stdout.flush()
    print(f"\nNext: {step}", file=sys.stderr)


def tally(counts: Mapping[str, int]) -> str:
    """Numbers by kind, in words.

    >>> tally({"stuck": 1200, "sent_twice": 1})
    '1,200 stuck, 1 sent twice'
    """
    return ", ".join(f"{number:,} {kind.replace('_', ' ')}" for kind, number in counts.items())


def print_roses(
    roses: Mapping[str, "Rose"], magnitudes: Mapping[str, float | None], what: str
) -> None:
    """Each load rose's worst direction, if there are any."""
    from fatigue_udfs.config.breakdown import worst_directions

    if worst := worst_directions(roses, magnitudes):
        print()
        print_table(["rose", "worst direction (°)", "context", what], worst)
