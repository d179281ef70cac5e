"""The cells of a small table, from text or from a workbook, and the row that is its header."""

import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

import pyarrow as pa

from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats import workbook
from fatigue_udfs.recordings.formats.text_blocks import text_blocks
from fatigue_udfs.recordings.formats.text_cells import (
    EMPTY,
    filled_width,
    is_data,
    is_number,
    trimmed,
)
from fatigue_udfs.storage.locations import StrPath

log = logging.getLogger(__name__)

TABLE_BYTES = 256 << 20
REMARK = re.compile(r"^(#+|//) +")
_SAMPLE_ROWS = 200

Rows = list[list[str]]


def usual_width(rows: Iterable[Sequence[str]]) -> int:
    """The column in which most rows end. A row of one cell may be a title."""
    extents = Counter(extent for extent in map(filled_width, rows) if extent > 1)
    return max(extents, key=extents.__getitem__, default=1)


def _split(text: str, delimiter: str) -> Iterable[list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    lines = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return ([trimmed(cell) for cell in line] for line in lines)


def _delimiter(text: str) -> str:
    """The one that gives the most cells that are a number, or a text without any delimiter."""

    def plain_cells(delimiter: str) -> int:
        rows = islice(_split(text[: 1 << 17], delimiter), _SAMPLE_ROWS)
        cells = (cell for row in rows if len(row) > 1 for cell in row if cell)
        return sum(is_number(cell) or not re.search(r"[\t;|,]", cell) for cell in cells)

    best = max("\t;|,", key=plain_cells)
    lines = text[: 1 << 17].splitlines()[:_SAMPLE_ROWS]
    words = [word for line in lines for word in line.split(" ")]
    parted = any(best in word and not is_number(word) for word in words)
    return " " if not parted and len(words) > len(lines) and any(map(is_number, words)) else best


def _text_rows(path: StrPath, content: bytes) -> tuple[Rows, str]:
    notes: list[str] = []
    blocks, size = [], 0
    for block in text_blocks(pa.BufferReader(content), None, notes):
        limits.require_within(size := size + len(block), TABLE_BYTES, "bytes")
        blocks.append(block)
    if notes:
        log.warning("%s is read as Windows-1252. If names come out wrong, save it as UTF-8.", path)
    text = re.sub(r"(?m)\0+(?=[\t;|,]|$)|^```\w*$", "", b"".join(blocks).decode())
    if "\0" in text:
        raise DataError("it is neither text nor .xlsx")
    declared = re.match(r'"?sep=([,;\t|])"?[,;\t]*\n', text)
    delimiter = declared[1] if declared else _delimiter(text)
    return list(_split(text[declared.end() if declared else 0 :], delimiter)), delimiter


def _workbook_rows(path: StrPath, content: bytes) -> Rows:
    """The first sheet that has a table."""
    by_sheet, units = dict[str, Rows](), dict[int, set[str]]()
    with workbook.worksheets(io.BytesIO(content)) as sheets:
        for sheet in sheets:
            rows, size = [], 0
            for row in workbook.text_rows(sheet, {} if by_sheet else units):
                limits.require_within(size := size + 8 * len(row) + 8, TABLE_BYTES, "bytes")
                rows.append([trimmed(cell) for cell in row])
            if usual_width(rows) > 1 or len(sheets) == 1:
                by_sheet[sheet.title] = rows
    first, *others = by_sheet or [""]
    if others:
        log.warning('%s: the sheet "%s" is read, and not %s.', path, first, first_few(others))
    if shown := sorted(set().union(*units.values())):
        log.warning("%s: numbers shown in %s are taken as they are.", path, first_few(shown))
    return by_sheet.get(first, [])


def is_names(row: Sequence[str]) -> bool:
    """Whether the row has only words after its first cell."""
    return not any(cell and (is_data(cell) or cell in EMPTY) for cell in row[1:])


def header_row(rows: Rows, width: int) -> int:
    """The first row of several cells, unless that reads as a title above a row of names."""
    full = [k for k, row in enumerate(rows[:_SAMPLE_ROWS]) if filled_width(row) >= min(width, 2)]
    for k in full:
        row, has_numbers = rows[k], not is_names(rows[full[-1]])
        below = next((j for j in full if j > k), k)
        apart = below > k + 1 and has_numbers and is_names(rows[below])
        pair = sum(map(bool, row)) <= 2 and (apart or row[0][-1:] == ":" or not is_names(row))
        if not (pair or filled_width(row) < width or REMARK.match(row[0])):
            return k if is_names(row) else full[0]
    return full[0] if full else 0


def read_rows(path: StrPath, form: str) -> tuple[Rows, str]:
    """The file's cells, and its delimiter. `form` ends an error about its content."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(TABLE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}. Check the path.") from None
    try:
        limits.require_within(len(content), TABLE_BYTES, "bytes")
        if content.startswith((b"PK\3\4", workbook.OLD_EXCEL)):
            rows, delimiter = _workbook_rows(path, content), ","
        else:
            rows, delimiter = _text_rows(path, content)
    except Exception as error:  # a damaged workbook leads its library into any error
        cause = str(error).partition(", or correct `text.")[0].rstrip(".")
        raise DataError(f"{path} cannot be read ({cause[:300]}). {form}") from None
    return [[unicodedata.normalize("NFC", cell) for cell in row] for row in rows], delimiter
