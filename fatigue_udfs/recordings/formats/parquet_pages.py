"""The values in the pages of one Parquet column, if they are stored in the usual way.

That is in pages of version 1 with no checksum and no null, plain or through a dictionary, and
with Snappy or no compression.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import ByteArray
from fatigue_udfs.counting.packing import copy_bytes
from fatigue_udfs.jit import compiled, compiled_in_place
from fatigue_udfs.recordings.formats.little_endian import (
    WORD_BYTES,
    integer_at,
    varint_at,
    word_at,
)
from fatigue_udfs.recordings.formats.snappy import unpack_snappy
from fatigue_udfs.recordings.formats.thrift import ABSENT, field, read_records

Values = NDArray[np.unsignedinteger[Any]]
"""A column's values, as unsigned integers of their size."""

UNUSUAL = -1

# Numbers from the format's definition, parquet.thrift.
_HEADER_FIELDS = np.array([
    field(1), field(2), field(3), field(4),  # type, the two sizes, crc
    field(5, 1), field(5, 2), field(5, 3),  # of data: num_values, encoding, that of its levels
    field(7, 1), field(7, 2),  # of a dictionary: num_values, encoding
])  # fmt: skip
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8


@compiled_in_place
def _unpack(stored: ByteArray, is_snappy: bool, room: ByteArray) -> int:
    """Put a page at the start of `room`, with a word to spare after it. Return its size or -1."""
    if is_snappy:
        return unpack_snappy(stored, room)
    fits = len(stored) <= len(room) - WORD_BYTES
    return copy_bytes(stored, room, np.int64(0)) if fits else -1  # type: ignore[arg-type]


@compiled_in_place
def _values_start(page: ByteArray, rows: int) -> int:
    """The place after a page's definition levels, if they are one run with no null; or else -1."""
    stop = 4 + integer_at(page, np.int64(0), 4)  # type: ignore[arg-type]
    heading, at = varint_at(page, np.int64(4))  # type: ignore[arg-type]
    return stop if heading == 2 * rows and at + 1 == stop <= len(page) and page[at] == 1 else -1


@compiled_in_place
def _look_up_packed(indices: ByteArray, bits: int, dictionary: Values, out: Values) -> bool:
    """Look up indices of so many bits each. False if one is beyond the dictionary."""
    for row in range(len(out)):
        index = word_at(indices, row * bits >> 3) >> (row * bits & 7) & (1 << bits) - 1
        if index >= len(dictionary):
            return False
        out[row] = dictionary[np.uint64(index)]
    return True


@compiled_in_place
def _look_up(runs: ByteArray, dictionary: Values, out: Values) -> bool:
    """Look up runs of indices, each of which repeats one or packs groups of eight."""
    bits, row = integer_at(runs, np.int64(0), 1), 0  # type: ignore[arg-type]
    at: int = np.int64(1)  # type: ignore[assignment]
    while row < len(out):
        heading, at = varint_at(runs, at)
        count, is_packed = heading >> 1, heading & 1
        rows, size = (8 * count, bits * count) if is_packed else (count, (bits + 7) // 8)
        if bits > 32 or not 0 < count < 2**31 or at + size > len(runs):
            return False
        of_run, repeated = out[row : row + rows], integer_at(runs, at, min(size, 4))
        if is_packed:
            if not _look_up_packed(runs[at:], bits, dictionary, of_run):
                return False
        elif repeated < len(dictionary) and rows == len(of_run):
            of_run[:] = dictionary[repeated]
        else:
            return False
        row, at = row + rows, at + size
    return at == len(runs)


@compiled_in_place
def _copy_plain(stored: ByteArray, out: Values) -> bool:
    fits = len(stored) == len(out) * out.itemsize
    if fits:
        copy_bytes(stored, out.view(np.uint8), np.int64(0))  # type: ignore[arg-type]
    return fits


@compiled
def read_pages(
    chunk: ByteArray, is_snappy: bool, is_optional: bool, is_text: bool, room: ByteArray,
    out: Values,
) -> tuple[int, int]:  # fmt: skip
    """Fill `out` from a column's pages. Texts come as their places in the dictionary.

    Returns the entries and the bytes of the dictionary, which is left at the start of `room`. Both
    are UNUSUAL if a page is damaged, too large for the `room`, or not stored in the usual way.
    """
    header, dictionary = np.empty((1, len(_HEADER_FIELDS)), np.int64), out[:0]
    at, row, kept = np.int64(0), 0, 0
    while row < len(out):
        at = read_records(chunk, at, np.int64(0), _HEADER_FIELDS, header)  # type: ignore[arg-type,assignment]
        kind, size, stored_size, crc, rows, encoding, of_levels, entries, of_entries = header[0]
        if at < 0 or crc != ABSENT or not 0 <= stored_size <= len(chunk) - at or size < 0:
            break
        if _unpack(chunk[at : at + stored_size], is_snappy, room[kept:]) != size:
            break
        page, at = room[kept : kept + size], at + stored_size
        if (
            kind == _DICTIONARY_PAGE
            and not row + kept
            and of_entries in (_PLAIN, _PLAIN_DICTIONARY)
        ):
            if not 0 <= entries <= size // out.itemsize:
                break
            numbers = page[: entries * out.itemsize].view(out.dtype)
            dictionary, kept = np.arange(entries).astype(out.dtype) if is_text else numbers, size
            continue
        if kind != _DATA_PAGE or not 0 < rows <= len(out) - row:
            break
        start = _values_start(page, rows) if is_optional else 0
        if start < 0 or (is_optional and of_levels != _RLE):
            break
        if encoding in (_RLE_DICTIONARY, _PLAIN_DICTIONARY):
            is_read = _look_up(page[start:], dictionary, out[row : row + rows])
        else:
            is_plain = encoding == _PLAIN and not is_text
            is_read = is_plain and _copy_plain(page[start:], out[row : row + rows])
        if not is_read:
            break
        row += rows
    return (len(dictionary), kept) if row == len(out) else (UNUSUAL, UNUSUAL)
