"""What parts a text file's cells."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.text_cells import EMPTY, is_data, is_number, trimmed

BLANKS, NONE = " ", "none"

SAMPLE_LINES, _SAMPLE_CHARACTERS = 24, 1 << 16
_DATE_THEN_TIME = re.compile(r"(\d[-./]\d\d?[-./]\d{1,4}) (?=\d\d?:\d\d)")


def character(delimiter: str) -> str:
    """The delimiter for a CSV parser. With one column, it is one that no text has."""
    return "\x1f" if delimiter == NONE else delimiter


def single_blanks(line: str) -> str:
    """A line with one blank between its cells, and none between a date and its time."""
    line = " ".join(line.split())
    return _DATE_THEN_TIME.sub(r"\1T", line) if ":" in line else line


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells."""
    line = single_blanks(line) if delimiter == BLANKS else line
    cells = line.split(character(delimiter)) if line else []
    if '"' in line:
        with suppress(csv.Error):  # a wrong delimiter can make one huge cell of a long line
            cells = next(csv.reader([line], delimiter=character(delimiter), skipinitialspace=True))
    return [trimmed(cell) for cell in cells]


def is_comment(line: str) -> bool:
    """Whether the line is a remark. `#N/A` and `#7` are cells."""
    return re.match(r"\s*(sep=.$|//|#(?!N/A|NV\b|\d|[A-Z/0]+[!?]))", line) is not None


def last_lines(lines: Sequence[str]) -> list[str]:
    """A few lines from the end, where any title is over."""
    sample: list[str] = []
    size = 0
    for line in reversed(lines):
        if len(sample) >= SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 2):
            break
        if line.strip(' \t,;|"') and not is_comment(line):
            sample, size = [line, *sample], size + len(line)
    return sample


def _one_column_of_decimals(lines: Sequence[str], rows: Sequence[list[str]], named: int) -> bool:
    """Whether rows such as `1,5` are one number each."""
    if not all(is_number(",".join(row)) and len(row) == 2 and row[1] for row in rows):
        return False
    title = takewhile(lambda line: not is_number(line.strip()), lines)
    above = [line for line in title if line.strip()]
    if named or above:
        return named == 1 if named else all("," not in line for line in above[-2:])
    if any(", " in line for line in lines):
        return False
    raise DataError(
        f'"{",".join(rows[0])}" may be two columns or one number: set `text.delimiter` to "," or '
        "none."
    )


def find_delimiter(lines: Sequence[str], named: Sequence[str]) -> str:
    """The delimiter that makes rows of numbers. `named` are the configured column names."""
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;\t]*', lines[0] if lines else ""):
        return declared[1]
    sample = last_lines(lines)
    rows = {
        delimiter: [
            row
            for row in (split(line, delimiter) for line in sample)
            if (len(row) > 1 or delimiter == NONE) and any(map(is_number, row))
        ]
        for delimiter in ("\t", ";", "|", ",", BLANKS, NONE)
    }
    most = max(map(len, rows.values()))
    if not most:
        return max("\t;|,"[::-1], key="".join(sample).count)
    likely = [delimiter for delimiter, parsed in rows.items() if 2 * len(parsed) >= most]

    glued = [
        row
        for row in rows[BLANKS]
        if any(("," in c.strip(",") and not is_data(c)) or c.count(",") > 1 for c in row)
    ]
    if "," in likely and BLANKS in likely and 2 * len(glued) > len(rows[BLANKS]):
        likely.remove(BLANKS)  # they are inside a cell, such as a date

    def share_of_data(delimiter: str) -> float:
        cells = [cell for row in rows[delimiter] for cell in row if cell not in EMPTY]
        return sum(map(is_data, cells)) / len(cells)

    padded = any(cell[-1:] in (",", ";") for row in rows["\t"] for cell in row)
    firm = [d for d in likely if d in ("\t", ";", "|") and not (d == "\t" and padded)]
    best = firm[0] if firm else max(likely, key=share_of_data)
    if best == "," and _one_column_of_decimals(lines, rows[","], len(named)):
        return NONE
    if best == BLANKS and len(rows[NONE]) > len(rows[BLANKS]):  # blanks that part thousands
        return NONE
    return best
