"""What loggers write above their data: units, the start, and the step between rows."""

import re
from collections.abc import Sequence
from itertools import takewhile

from fatigue_udfs.config.units import base_unit
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.text_cells import filled_width, to_number
from fatigue_udfs.recordings.names import stated_unit
from fatigue_udfs.recordings.stated_units import UNIT_WORDS
from fatigue_udfs.recordings.times import TIME_OF_DAY

_OF_UNITS = re.compile(rf"(?i)(?<![a-z])(?:{UNIT_WORDS})(?![a-z])")
_STEP = "Delta_X"


def _section(title: Sequence[str], name: str) -> list[str]:
    lines = [line.strip() for line in title]
    after = lines[lines.index(name) + 1 :] if name in lines else []
    return [
        line for line in takewhile(lambda line: not re.fullmatch(r"\[.*\]", line), after) if line
    ]


def vbo_units(title: Sequence[str], names: Sequence[str]) -> list[str | None] | None:
    """A VBO file's units; None for any other file.

    `[header]` has a line for each column, which may end in its unit. `[channel units]` has those
    of the last columns.
    """
    described = _section(title, "[header]")
    if len(described) != len(names) or "[column names]" not in map(str.strip, title):
        return None
    words = [line.rpartition(" ")[2] if " " in line else "" for line in described]
    units = [word if base_unit(word) else None for word in words]
    for k, unit in enumerate(_section(title, "[channel units]")[::-1][: len(names)], 1):
        units[-k] = units[-k] or stated_unit(unit)
    return [TIME_OF_DAY if name == "time" else u for name, u in zip(names, units, strict=True)]


def logger_start(lines: Sequence[str]) -> str | None:
    """The time that the rows count from: catman's `T0`, or the UTC midnight of a VBO file."""
    text = "\n".join(line[:200] for line in lines)
    if match := re.search(r"(?m)^T0 ?= ?(\d\d)\.(\d\d)\.(?:20)?(\d\d) +(\d\d:\d\d:\d\d)", text):
        return "20{2}-{1}-{0}T{3}".format(*match.groups())
    match = re.match(r"File created on (\d\d)/(0\d|1[012])/(\d{4})", text)
    return "{2}-{1}-{0}T00:00:00Z".format(*match.groups()) if match else None


def unit_in_title(title: Sequence[str], name: str) -> str | None:
    """The known unit that follows a column's name in a title line, such as a list of channels.

    >>> unit_in_title(["Channel 1: speed [mph]", "2;Fz;bridge;kN"], "fz")
    'kN'
    """
    pattern = re.compile(rf"(?i)(?<!\w){re.escape(name)}(?:\s+in\s|\s*[\"]?[\[(,;:=\t|])(.*)")
    for match in filter(None, (pattern.search(line[:300]) for line in title if name)):
        cells = [cell.strip(' "[]()') for cell in re.split(r"[\])\t,;|]", match[1])]
        units = [cell for cell in cells if base_unit(cell)]
        if len(units) == 1 and (units[0] == cells[0] or not re.search(r"[\[(]", match[1])):
            return units[0]
        if cells[0] in units and match[0][len(name) :].lstrip()[:1] in "[(":
            return cells[0]
    return None


def title_key(cells: Sequence[str]) -> str:
    """What a title line keeps when it comes again, above a later block of rows.

    One that gives units or the step must stay the same throughout.
    """
    label = next((cell for cell in cells if cell), "")
    if label == _STEP or _OF_UNITS.search(label):
        return "\t".join(cells).rstrip()
    return re.sub(r"\d+", "0", label)


def units_by_place(titles: Sequence[Sequence[str]], used: int, count: int) -> list[str | None]:
    """Read units from a title row that has a label first, and then a unit above each column."""
    for row in titles:
        if _OF_UNITS.search(row[0]) and len(row) >= used >= filled_width(row) > 1:
            units = [None, *map(stated_unit, row[1:])]
            if any(base_unit(unit or "") for unit in units):
                return [*units, *[None] * count][:count]
    return [None] * count


def unused_units(title: Sequence[str], units: Sequence[str | None]) -> list[str]:
    """A finding for a title line that speaks of a unit which no column has been given."""
    for line in (line[:300] for line in title if _OF_UNITS.search(line[:300])):
        words = re.split(r"[\s,;:=|\"()\[\]]+", _OF_UNITS.split(line)[-1])
        stated = [w for w in words if base_unit(w) not in (None, "s") and w not in ("in", "a", "A")]
        if stated and not {*map(base_unit, stated)} <= {base_unit(u or "") for u in units}:
            message = (
                f"its title says {line.strip()[:60]!r}, but not of which column: state units in "
                "the columns' names, or in `channels.NAME.unit` and `units.speed`."
            )
            return [Finding("unit", message)]
    return []


def stated_step_s(titles: Sequence[Sequence[str]]) -> float | None:
    """LabVIEW's step between rows."""
    cells = (cell for row in titles if row[0] == _STEP for cell in row[1:] if cell)
    steps = {to_number(cell.replace(",", "."), ".") for cell in cells}
    if len(steps) > 1:
        raise DataError("its channels differ in their Delta_X: export a time column for each.")
    return next(iter(steps), None)
