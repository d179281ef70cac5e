"""Reading the small tables that people save, and keeping text from being run as a formula.

Targets, tracks, magnitudes and runs are all read by `read_sheet`. Its encodings and numbers are
those of the recordings' text reader.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fatigue_udfs.config.units import base_unit
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.table_rows import (
    REMARK,
    Rows,
    header_row,
    is_names,
    read_rows,
    usual_width,
)
from fatigue_udfs.recordings.formats.text_cells import EMPTY, filled_width, is_data, to_number
from fatigue_udfs.recordings.names import name_key, stated_unit
from fatigue_udfs.storage.locations import StrPath

_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|somme|gesamt|mean|average|mittelwert|moyenne):?"
)
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


@dataclass(frozen=True)
class Sheet:
    """Rows of text by column name. `form` tells the user what the file should look like.

    `decimal` is the mark that the file's numbers show. If it is `grouped`, the other parts
    thousands.
    """

    path: StrPath
    form: str
    columns: list[str]
    rows: list[dict[str, str]]
    decimal: str = "."
    grouped: bool = False

    def error(self, cause: str) -> DataError:
        """An error that names the file, the cause and the right form."""
        return DataError(f"{self.path}: {cause}. {self.form}")

    def column(self, *names: str) -> str | None:
        """The first of these columns that the file has, whatever its letter case and blanks."""
        by_key = {name_key(column): column for column in self.columns}
        return next((by_key[key] for key in map(name_key, names) if key in by_key), None)

    def by_name(self, column: str) -> dict[str, dict[str, str]]:
        """The rows, by their text in a column that must tell them apart."""
        named: dict[str, dict[str, str]] = {}
        for row in self.rows:
            if not row[column] or row[column] in named:
                raise self.error(f'the name "{row[column]}" under {column} is empty or repeated')
            named[row[column]] = row
        return named

    def refuse_summary_rows(self, names: Iterable[str]) -> None:
        """Refuse a row such as `Total`, which would be counted with the rows that it sums up."""
        for name in filter(_SUMMARY.fullmatch, names):
            raise self.error(f'the row "{name}" is a mean or a total of the others: remove it')

    def value(self, text: str) -> float:
        """A cell's number, or NaN. One that may be a thousand times larger is an error."""
        other = ",."[self.decimal == ","]
        number = to_number(text, self.decimal)
        if other in text and (otherwise := to_number(text, other)) is not None:
            if number is not None and not self.grouped:
                raise DataError(
                    f'{self.path}: the "{other}" of "{text}" may mark thousands or decimals. Save '
                    "the file as .xlsx, or with commas between values and no thousands marks."
                )
            number = otherwise if number is None else number
        return math.nan if number is None else number

    def number(self, row: dict[str, str], column: str, whose: str) -> float:
        """A cell as a finite number, 0 or more."""
        if not 0 <= (value := self.value(text := row[column])) < math.inf:
            raise self.error(f'"{text}" for {whose} under {column} is not a number of 0 or more')
        return value


def _is_units(row: Sequence[str]) -> bool:
    """Whether the row has no number, and either names nothing or is mostly known units."""
    texts = [cell for cell in row if cell not in EMPTY]
    units = [cell for cell in texts if cell[0] + cell[-1] in ("[]", "()") or base_unit(cell)]
    likely = row[0] in ("", "-") or 2 * len(units) > len(texts)
    return likely and not any(map(is_data, texts))


def _marks(cells: Iterable[str], delimiter: str) -> tuple[str, bool]:
    """The decimal mark of the numbers that read in one way only, and if they part thousands."""
    firm, grouped = set(), False
    for cell in {cell for cell in cells if "." in cell or "," in cell}:
        if len(marks := [mark for mark in ".," if to_number(cell, mark) is not None]) == 1:
            firm.add(marks[0])
            grouped |= ",."[marks[0] == ","] in cell
    if len(firm) == 1:
        return firm.pop(), grouped
    return ("," if delimiter == ";" else "."), False


def _table(path: StrPath, form: str, rows: Rows, delimiter: str) -> Sheet:
    width = usual_width(rows)
    start = header_row(rows, width)
    names, *lines = [row for row in rows[start:] if any(row)] or [[]]
    lines = [r for r in lines if r != names and not (REMARK.match(r[0]) and is_names(r))]
    if not lines:
        raise DataError(f"{path} cannot be read: it holds no rows under a header. {form}")
    given, width = len(names), max(map(filled_width, [names, *lines]))
    names, *lines = ((line + [""] * width)[:width] for line in [names, *lines])
    kept = [k for k in range(width) if names[k] or any(line[k] for line in lines)]
    if lines[1:] and _is_units([lines[0][k] for k in kept]) and any(map(is_data, lines[1][1:])):
        units = map(stated_unit, lines.pop(0))
        names = [f"{n} [{unit}]" if unit else n for n, unit in zip(names, units, strict=True)]
    # pandas and R leave their index unnamed, and NumPy writes its header as a remark.
    names[kept[0]] = REMARK.sub("", names[kept[0]]) or "column_1"
    kept = [k for k in kept if names[k] or k >= given or any(is_data(r[k]) for r in lines)]
    columns = [_as_typed(names[k]) for k in kept]
    if "" in columns or len(set(columns)) < len(columns):
        raise DataError(f"{path}: a column has no name, or shares one with another. {form}")
    table = [dict(zip(columns, (_as_typed(r[k]) for k in kept), strict=True)) for r in lines]
    marks = _marks((cell for row in table for cell in row.values()), delimiter)
    return Sheet(path, form, columns, table, *marks)


def read_sheet(path: StrPath, form: str) -> Sheet:
    """Read a header and rows from delimited text or from an .xlsx workbook.

    Parameters
    ----------
    path
        The file. Title lines, empty rows, remarks and repeated headers are passed over. A row of
        units joins the names, as in `load [kN]`.
    form
        A sentence on what the file should hold, which ends each error.
    """
    return _table(path, form, *read_rows(path, form))


def _as_typed(cell: str) -> str:
    """The cell without the apostrophe of `safe_text`."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell, 1) else cell


def safe_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it as a formula.

    >>> safe_text("=1+1"), safe_text("pavement")
    ("'=1+1", 'pavement')
    """
    return f"'{text}" if _FORMULA.match(text) else text
