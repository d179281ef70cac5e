"""The form of a plain table, told at a glance: one line of names, and then rows that are alike.

A fleet sends thousands of such files, and working out each one's form in full would take longer
than reading it. So the rows are reduced to the kind of each column, and the form is remembered.
"""

import re
from functools import lru_cache

from fatigue_udfs.config.recording import Text
from fatigue_udfs.recordings.formats.text_cells import EMPTY, is_data
from fatigue_udfs.recordings.formats.text_delimiter import SAMPLE_LINES, split
from fatigue_udfs.recordings.formats.text_form import TextForm, text_form
from fatigue_udfs.recordings.formats.text_split import are_empty
from fatigue_udfs.recordings.names import name_key, split_unit

_ALL_DIGITS_ONE = bytes.maketrans(b"0123456789", b"1" * 10)
_DELIMITER = re.compile(rb"[,;\t]")
_NUMBER, _TIME, _WORD, _IRREGULAR = "1", "2020-01-01T00:00:00", "word", "?"
"""Each kind of cell is named by an example of it."""

_KINDS = {
    _NUMBER: re.compile(rb"-?1{1,15}(\.1+)?([eE][-+]?1+)?"),
    _TIME: re.compile(rb"1111-11-11[ T]11:11:11(\.1+)?(Z|[-+]11:11)?"),
    _WORD: re.compile(rb"(?!(?i:inf(inity)?)$)[A-Za-z][\w-]*"),
}
_FEWEST_COLUMNS = 3  # two could be one number with a decimal comma


@lru_cache(maxsize=4096)
def _kind(cell: bytes) -> str:
    """The kind of a cell, which for an empty cell is the empty text."""
    if cell.decode() in EMPTY:
        return ""
    return next((kind for kind, form in _KINDS.items() if form.fullmatch(cell)), _IRREGULAR)


@lru_cache(maxsize=256)
def _row_kinds(shape: bytes, delimiter: bytes) -> tuple[str, ...]:
    return tuple(map(_kind, shape.split(delimiter)))


def _column_kinds(lines: bytes, delimiter: bytes) -> list[set[str]]:
    """The kinds of cell in each column. There are no columns if the rows' widths differ."""
    shapes = set(lines.translate(_ALL_DIGITS_ONE).split(b"\n"))
    rows = {_row_kinds(shape, delimiter) for shape in shapes}
    return [] if len(set(map(len, rows))) > 1 else list(map(set, zip(*rows, strict=True)))


@lru_cache(maxsize=64)
def _form_of(
    heading: bytes, delimiter: bytes, kinds: tuple[str, ...], settings: Text, known: frozenset[str]
) -> TextForm | None:
    names = split(heading.decode(), delimiter.decode())
    if len(names) != len(kinds) or any(name in EMPTY or is_data(name) for name in names):
        return None
    if known.isdisjoint(name_key(split_unit(name)[0]) for name in names):
        return None  # the true heading may come later
    row = delimiter.decode().join(kinds)
    return text_form([heading.decode(), row, row], settings, known)


def plain_form(head: bytes, settings: Text, known: frozenset[str]) -> TextForm | None:
    """What `text_form` gives for a file that starts with these lines; None unless it is plain."""
    heading, _, rows = head.partition(b"\n")
    first_row = rows.partition(b"\n")[0]
    match = _DELIMITER.search(first_row)
    if not match or settings.header_line or settings.delimiter not in (None, match[0].decode()):
        return None
    delimiter = match[0]
    first = [kinds.pop() for kinds in _column_kinds(first_row, delimiter)]
    last_rows = rows.rsplit(b"\n", SAMPLE_LINES)[-SAMPLE_LINES:]
    columns = _column_kinds(b"\n".join([first_row, *last_rows]), delimiter)
    unseen = [place for place, kinds in enumerate(columns) if kinds == {""}]
    if unseen and not are_empty(rows + b"\n", len(columns), delimiter, unseen):
        columns = _column_kinds(rows, delimiter)
    if len(columns) < _FEWEST_COLUMNS or "" in columns[0] or _NUMBER not in first[1:]:
        return None
    if any(len(kinds - {""}) > 1 or _IRREGULAR in kinds for kinds in columns):
        return None
    return _form_of(heading, delimiter, tuple(max(k) or _NUMBER for k in columns), settings, known)
