"""The cells of an Excel workbook as text, through openpyxl, a row at a time."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from typing import IO, Any

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
"""How an .xls file starts, and an .xlsx file that has a password."""


@contextmanager
def worksheets(file: IO[bytes]) -> Iterator[list[Any]]:
    """The visible sheets. A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    if file.read(len(OLD_EXCEL)) == OLD_EXCEL:
        raise DataError("it is an .xls file, or has a password: save it as .xlsx without one.")
    with zipfile.ZipFile(file) as archive:
        for part in archive.infolist():
            streamed = "worksheets/" in part.filename
            limit = limits.UNPACKED_BYTES if streamed else limits.HEADER_BYTES
            limits.require_within(part.file_size, limit, "bytes in one part")
    with warnings.catch_warnings():  # about styles and extensions, which hold no values
        warnings.filterwarnings("ignore", module="openpyxl")
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers state too few rows, and the rest would be lost
        yield sheets


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00" if _is_day(cell) else "")
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    if type(value) is int and re.fullmatch("0+", cell.number_format):  # 7, shown as 007
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


def _is_day(cell: Any) -> bool:
    return "h" not in cell.number_format.lower()


def shown_unit(cell: Any) -> str:
    """The text that a number's format puts after it, as `0.0 "kN"` does."""
    if not isinstance(cell.value, int | float):
        return ""
    # The first section is for positive numbers. `_x` and `*x` only make room.
    parts = re.findall(r'"[^"]*"|\[[^]]*]|[\\_*].|(?i:General)|.', cell.number_format + ";")
    parts = parts[: parts.index(";")] if ";" in parts else parts
    digits = [k for k, part in enumerate(parts) if part.lower() in ("0", "#", "?", "general")]
    after = parts[digits[-1] + 1 :] if digits else []
    if {",", "%"} & {*after}:  # the number is shown scaled, so the text is not its unit
        return ""
    texts = (re.sub(r'^[_*].$|^\[\$([^-\]]*).*|^\[.*|^\\|"', r"\1", part) for part in after)
    return "".join(texts).strip()


def text_rows(sheet: Any, units: dict[int, set[str]], decimal: str = ".") -> Iterator[list[str]]:
    """Each row's cells. `units` gathers, by column, the units in the numbers' formats.

    Numbers are written with the `decimal` mark that the text will be read with.

    Blank cells at a row's end are left off, unless an earlier row has text in their column. A stray
    space in the sheet's last column would otherwise make every later row 16,384 cells wide.
    """
    width = 0
    for row in sheet.iter_rows():
        for place, cell in enumerate(row):
            if cell.value is not None and cell.number_format != "General":
                units.setdefault(place, set()).update(filter(None, [shown_unit(cell)]))
        texts = [_text(cell, decimal) for cell in row]
        while len(texts) > width and not texts[-1].strip():
            texts.pop()
        width = max(width, len(texts))
        yield texts
