"""Telling a text file's delimiter, title, header and units from its first lines."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fatigue_udfs.config.recording import Text
from fatigue_udfs.config.units import base_unit, factor
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.text_cells import (
    EMPTY,
    filled_width,
    is_data,
    is_number,
    trimmed,
)
from fatigue_udfs.recordings.formats.text_delimiter import (
    BLANKS,
    find_delimiter,
    is_comment,
    last_lines,
    split,
)
from fatigue_udfs.recordings.formats.text_loggers import (
    logger_start,
    stated_step_s,
    title_key,
    unit_in_title,
    units_by_place,
    vbo_units,
)
from fatigue_udfs.recordings.formats.text_matrix import require_no_matrix
from fatigue_udfs.recordings.names import Column, name_key, split_unit, stated_unit, with_unit

_LATE_HEADER_LINES = 50
_MOST_EXACT_DIGITS = 15
_PROPERTY_LINES, _MOST_TITLE_SEARCHES = 100, 10**6


@dataclass(frozen=True)
class TextForm:
    """How a file is laid out. Most data rows have `width` cells; `headings` may come again.

    So may the lines of the `title`, which are known by their `title_keys`. `step_s` stands for a
    first column of times that is left empty.
    """

    delimiter: str
    width: int
    data_line: int
    columns: list[Column]
    headings: list[list[str]]
    properties: dict[str, str]
    start_time: str | None
    starts_with_text: bool
    title_keys: frozenset[str] = frozenset()
    step_s: float | None = None
    notes: tuple[str, ...] = ()
    title: tuple[str, ...] = ()


def _is_units(cells: Sequence[str]) -> bool:
    texts = [cell for cell in cells if cell]
    units = [c for c in texts if c[0] in "[(" or c == "-" or base_unit(stated_unit(c) or "")]
    return 2 * len(units) >= len(texts) > 0 and all(c == "1" or not is_data(c) for c in texts)


def _known_units(cells: Sequence[str]) -> int:
    return sum(bool(base_unit(stated_unit(cell) or "")) for cell in cells)


def _has_units(cells: Sequence[str]) -> bool:
    """Below the names, one known unit makes a row that of the units."""
    return _is_units(cells) or (_known_units(cells) > 0 and not any(map(is_data, cells)))


def _properties(lines: Sequence[str]) -> dict[str, str]:
    pattern = r'[#%/\s"]*([^:=,;\t|"]+)[:=,;\t|"\s]+([^;\t|"]+)'
    matches = filter(None, (re.match(pattern, line[:1000]) for line in lines))
    return {match[1]: match[2].strip(", ") for match in matches}


class _Head:
    """The first lines, with what the last of them show of the data."""

    def __init__(self, lines: Sequence[str], delimiter: str) -> None:
        self.lines, self.delimiter = lines, delimiter
        rows = [split(line, delimiter) for line in last_lines(lines)]
        self.body = [row for row in rows if any(map(is_number, row))]
        widths = Counter(map(len, reversed(self.body or rows)))
        self.width = max(widths, key=widths.__getitem__, default=1)
        limits.require_within(self.width, limits.CHANNELS, "channels")
        self.body = [row for row in self.body if len(row) == self.width]
        self.used = max(map(filled_width, self.body), default=0)
        shown = (
            [cell for cell in column if cell not in EMPTY]
            for column in zip(*self.body, strict=True)
        )
        self._strict = [k for k, c in enumerate(shown) if 2 * sum(map(is_data, c)) >= len(c) > 0]

    def cells(self, line: int) -> list[str]:
        """A line's cells."""
        return split(self.lines[line], self.delimiter)

    def headings(self, line: int) -> list[str]:
        """Split a line of names or units into cells. A blank within one of them parts nothing."""
        text = re.sub(r"^\s*(sep=.$|#+|//|%(?=\s*\w))[ ]*", "", self.lines[line])
        cells = split(text, self.delimiter)
        if self.delimiter != BLANKS or len(cells) <= self.width:
            return cells
        joined = re.sub(r"(?i)\bdate +(?=time\b)", "", text).strip()
        ways = (r"\s+(?![\s\[(])", r"\s{2,}|\t", r"(?<=[\])])\s+")
        options = ([trimmed(cell) for cell in re.split(way, joined)] for way in ways)
        return next((option for option in options if len(option) == self.width), cells)

    def first_data_line(self) -> int:
        """The first line with numbers, and with no text where the others have numbers."""
        for line, text in enumerate(self.lines[: limits.TITLE_LINES + 1]):
            cells = [] if is_comment(text) else self.cells(line)
            wide = len(cells) >= self.used and sum(map(bool, cells)) >= min(2, self.used)
            telling = [cells[k] for k in self._strict if wide and cells[k] not in EMPTY]
            if telling and all(map(is_data, telling)) and any(map(is_number, cells)):
                return line
        limits.require_within(len(self.lines), limits.TITLE_LINES, "lines above its data")
        return len(self.lines)

    def describes_channels(self, line: int) -> bool:
        """Whether a line below the header has words or column numbers where data has values."""
        cells = self.cells(line)
        if len(cells) < self.used:
            return not any(map(is_number, cells))
        if self.used > 2 and cells[: self.used] == ["", *map(str, range(1, self.used))]:
            return True
        telling = [cells[k] for k in self._strict if cells[k] not in EMPTY]
        return 2 * sum("=" in cell or not is_data(cell) for cell in telling) > len(telling)

    def could_name(self, line: int) -> bool:
        """Whether the line has a text for most columns, and no more cells than they."""
        cells = self.headings(line)
        fits = len(cells) >= self.used and (self.delimiter != BLANKS or len(cells) == self.width)
        return fits and 2 * sum(cell not in EMPTY for cell in cells) >= max(self.used, 1)

    def header_line(self, start: int, known: Collection[str]) -> int | None:
        """The line with the most `known` names, else the last one of text that is not units."""
        near = range(min(start + _LATE_HEADER_LINES, len(self.lines), limits.TITLE_LINES))
        wordy = [k for k in near if not any(map(is_data, self.headings(k))) and self.could_name(k)]
        keys = {k: {name_key(split_unit(c)[0]) for c in self.headings(k)} for k in wordy}
        hits = {k: len(keys[k] & {*known}) for k in wordy}
        above = [k for k in wordy if k < start]
        for lines in (above[::-1], wordy):
            if lines and hits[best := max(lines, key=hits.__getitem__)]:
                return best
        if not self.body:
            return above[0] if above else None
        above = [k for k in above if not is_comment(self.lines[k])] or above
        if len(above) > 1 and _is_units(self.headings(above[-1])):
            return above[-2]
        if above:
            return above[-1]
        last = next((k for k in reversed(range(start)) if any(self.cells(k))), None)
        if last is None or is_comment(self.lines[last]) or filled_width(self.cells(last)) < 2:
            return None
        return last

    def holds_numbers(self, place: int, start: int) -> bool:
        """Whether most of a column's values are numbers, which a float holds exactly."""
        cells = [row[place] for row in self.body if place < len(row) and row[place] not in EMPTY]
        if not cells and self.width < 1000:
            rows = map(self.cells, range(start, len(self.lines)))
            cells = [row[place] for row in rows if place < len(row) and row[place] not in EMPTY]
        long = any(cell.isdigit() and len(cell) > _MOST_EXACT_DIGITS for cell in cells)
        return 2 * sum(map(is_number, cells)) >= len(cells) and not long


def _below_header(head: _Head, header: int) -> tuple[list[list[str]], int]:
    """The lines of text under the header, such as units, and the line where the data starts."""
    rows: list[list[str]] = []
    for line in range(header + 1, len(head.lines)):
        cells = head.headings(line)
        if not any(cells) or (is_comment(head.lines[line]) and not _is_units(cells)):
            continue
        if not _is_units(cells) and (any(map(is_data, cells)) or EMPTY.issuperset(cells)):
            ahead = range(line, min(line + 3, len(head.lines)))
            all_empty = EMPTY.issuperset(cells)
            if not (any(map(head.describes_channels, ahead if all_empty else [line])) and rows):
                return rows, line
        if len(rows) > (_PROPERTY_LINES if head.body else 4):
            return [], header + 1
        rows.append(cells)
    return rows, len(head.lines)


def _units(
    above: Sequence[str], rows: Sequence[list[str]], names: Sequence[str], head: _Head
) -> list[str | None]:
    """The columns' units, from a row below the names or else from one above them."""
    rows = [
        row for row in rows if row != names and not re.fullmatch(r"\[[\w ]{4,}\]", "".join(row))
    ]
    ruled = [row for row in rows if not re.fullmatch(r"[-=_+: ]{3,}", row[-1] + row[0])]
    # Words below a name that is there twice are what tells the two apart.
    lone = ruled[0] if len(ruled) == 1 and len(set(names)) == len(names) else []
    row = max(filter(_has_units, rows), key=_known_units, default=lone)
    is_above = _known_units(above) and _is_units(above) and len(above) >= filled_width(names)
    if is_above and not _has_units(row):
        row = list(above)
    if row and head.delimiter == BLANKS and len(row) != len(names):
        raise DataError("its row of units leaves some columns out: write - where there is none.")
    units = [stated_unit(cell) for cell in row[: len(names)]]
    for name, unit in zip(names, units, strict=False):
        in_name = split_unit(name)[1]
        if unit and in_name and base_unit(in_name) and factor(in_name, unit) != 1:
            raise DataError(
                f'column "{name}" has the unit "{unit}" beside it: correct one of them.'
            )
    return units + [None] * (len(names) - len(units))


def _renamed(column: Column, name: str) -> Column:
    """The column under a configured name, with the unit that its own name stated."""
    stated = with_unit(column)
    bracketed = split_unit(column.name)[1] if column.name.endswith("]") else None
    unit, named_unit = stated.unit or bracketed, split_unit(name)[1]
    if (
        unit
        and named_unit
        and base_unit(unit)
        and base_unit(named_unit)
        and factor(named_unit, unit) != 1
    ):
        raise DataError(f'`text.names` has "{name}" for "{column.name}": correct its unit.')
    return stated._replace(name=name, unit=unit)


def _told_apart(columns: Sequence[Column], rows: Sequence[list[str]]) -> list[Column]:
    """A name that several columns have gets a word from below it in front, or else its number."""
    places, result = defaultdict(list), list(columns)
    for k, column in enumerate(columns):
        places[column.name].append(k)
    for name, at_places in places.items():
        if name and len(at_places) > 1:
            words = ([row[k] for k in at_places] for row in rows if len(row) > at_places[-1])
            distinct = (w for w in words if len({*w} - {""}) == len(at_places) and not _is_units(w))
            for k, word in zip(
                at_places, next(distinct, [str(k + 1) for k in at_places]), strict=True
            ):
                result[k] = columns[k]._replace(name=f"{word}/{name}", also=name)
    return result


def _numbers_the_channels(head: _Head, line: int) -> bool:
    """Whether a first row counts 0, 1, 2 or 1, 2, 3 across, above rows that hold fractions."""
    cells = head.cells(line)[: head.used]
    counts = any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
    return counts and len(cells) > 2 and any(not c.isdigit() for row in head.body for c in row if c)


def text_form(lines: Sequence[str], settings: Text, known: Collection[str]) -> TextForm:
    """The form of the file that starts with these lines. `known` are keys of expected names."""
    head = _Head(lines, settings.delimiter or find_delimiter(lines, named=settings.names))
    start = head.first_data_line()
    header = settings.header_line - 1 if settings.header_line else head.header_line(start, known)
    if header is not None and header >= len(lines):
        raise DataError(f"it has no line {header + 1} above its data: correct `text.header_line`.")
    below: list[list[str]] = []
    names = [f"column_{k + 1}" for k in range(head.used)]
    if header is not None:
        names, (below, start) = head.headings(header), _below_header(head, header)
    elif any(
        map(
            is_data,
            (c for k in range(start) if not is_comment(lines[k]) for c in head.cells(k)[:1]),
        )
    ):
        start = next(k for k in range(start) if any(map(is_data, head.cells(k)[:1])))
    headings = [names, *below]
    limits.require_within(max(len(names), len(settings.names)), limits.CHANNELS, "channels")
    title = lines[: start if header is None else header]
    above = next((head.headings(k) for k in reversed(range(header or 0)) if any(head.cells(k))), [])
    units = vbo_units(title, names) or _units(above, below, names, head)
    titles = [row for k in range(len(title)) if any(row := head.cells(k))]
    units = [
        own or other
        for own, other in zip(units, units_by_place(titles, head.used, len(names)), strict=True)
    ]
    notes = []
    if below and start < len(lines) and _numbers_the_channels(head, start):
        notes.append(f"line {start + 1} numbers the channels, and is no sample.")
        headings, start = [*headings, head.cells(start)], start + 1
    if not settings.header_line:
        require_no_matrix(lines, head.delimiter, head.width)
    own = [Column(name, "number", unit) for name, unit in zip(names, units, strict=True)]
    if len(own) * len(title) < _MOST_TITLE_SEARCHES:
        own = [
            c if with_unit(c).unit else c._replace(unit=unit_in_title(title, c.name)) for c in own
        ]
    if settings.names:
        own += [Column("", "number")] * len(settings.names)
        own = [_renamed(column, name) for column, name in zip(own, settings.names, strict=False)]
    columns = [
        column._replace(kind="number" if head.holds_numbers(k, start) else "other")
        for k, column in enumerate(_told_apart(own, below))
    ]
    words = sum(row[0] not in EMPTY and not is_data(row[0]) for row in head.body)
    return TextForm(
        head.delimiter, head.width, start, columns, headings, _properties(title),
        logger_start(lines[:start]),
        starts_with_text=2 * words > len(head.body), title_keys=frozenset(map(title_key, titles)),
        step_s=None if any(row[0] for row in head.body) else stated_step_s(titles),
        notes=tuple(notes), title=tuple(title),
    )  # fmt: skip
