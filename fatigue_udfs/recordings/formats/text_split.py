"""Splitting lines of plain cells in compiled code, for a fleet's thousands of small text files.

Arrow's parser takes ten times as long on such a file, much of it to start. This one gives the
columns that Arrow would give, and declines any block that holds more than short decimal numbers and
unquoted text.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.arrays import ByteArray, FloatArray
from fatigue_udfs.counting.simd import WORD, count_bits, equal, first_bit
from fatigue_udfs.jit import compiled, compiled_in_place

_LINE_FEED, _MINUS, _ZERO, _QUOTE = b'\n-0"'
_MOST_DIGITS = 15
"""So many digits and their power of ten are both exact floats, so one division rounds rightly."""

_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])


@compiled
def _cell_ends(block: ByteArray, delimiter: int, width: int) -> NDArray[np.int32]:
    """Where each cell ends, shape (lines, width). No lines if one is quoted, empty or ragged."""
    ends, cells, lines, quotes = np.empty(len(block) + 1, np.int32), 0, 0, 0
    in_words = len(block) - len(block) % WORD
    for start in range(0, in_words, WORD):
        line_feeds = equal(block, start, _LINE_FEED)
        lines, quotes = lines + count_bits(line_feeds), quotes | equal(block, start, _QUOTE)
        mask = line_feeds | equal(block, start, delimiter)
        while mask:
            ends[np.uint64(cells)], cells = start + first_bit(mask), cells + 1
            mask &= mask - 1
    for at in range(in_words, len(block)):
        ends[np.uint64(cells)] = at
        cells += (block[at] == delimiter) | (block[at] == _LINE_FEED)
        lines, quotes = lines + (block[at] == _LINE_FEED), quotes | (block[at] == _QUOTE)
    is_plain, line_start = not quotes and cells == lines * width, 0
    for line in range(lines if is_plain else 0):
        line_end = ends[(line + 1) * width - 1]
        is_plain &= block[line_end] == _LINE_FEED and line_end - line_start >= width
        line_start = line_end + 1
    lines *= is_plain
    return ends[: lines * width].reshape(lines, width)


@compiled_in_place
def _cell_start(ends: NDArray[np.int32], line: int, place: int) -> int:
    if place:
        return int(ends[line, place - 1]) + 1
    return int(ends[line - 1, -1]) + 1 if line else 0


@compiled_in_place
def _read_numbers(
    block: ByteArray, ends: NDArray[np.int32], place: int, mark: int, values: FloatArray
) -> int:
    """Read a column, with NaN for an empty cell. Return how many are empty, or -1 to decline."""
    empty = 0
    for line in range(len(ends)):
        start, end = _cell_start(ends, line, place), ends[line, place]
        if start == end:
            values[line], empty = np.nan, empty + 1
            continue
        is_negative = block[start] == _MINUS
        whole, digits, decimals = 0, 0, -1
        for at in range(start + is_negative, end):
            byte = block[np.uint64(at)]
            if _ZERO <= byte <= _ZERO + 9:
                whole, digits = 10 * whole + (byte - _ZERO), digits + 1
            elif byte == mark and decimals < 0:
                decimals = end - at - 1
            else:
                return -1
        if not 0 < digits <= _MOST_DIGITS:
            return -1
        size = whole / _POWERS_OF_TEN[max(decimals, 0)]
        values[line] = -size if is_negative else size
    return empty


@compiled
def _read_texts(
    block: ByteArray, ends: NDArray[np.int32], place: int
) -> tuple[NDArray[np.int32], ByteArray]:
    """A column as Arrow holds text: the cells' edges, and their bytes end to end."""
    edges = np.zeros(len(ends) + 1, np.int32)
    for line in range(len(ends)):
        edges[line + 1] = edges[line] + ends[line, place] - _cell_start(ends, line, place)
    content = np.empty(edges[-1], np.uint8)
    for line in range(len(ends)):
        shift = ends[line, place] - edges[line + 1]
        for at in range(edges[line], edges[line + 1]):
            content[np.uint64(at)] = block[np.uint64(at + shift)]
    return edges, content


@compiled_in_place
def _is_empty(ends: NDArray[np.int32], place: int) -> bool:
    filled = 0
    for line in range(len(ends)):
        filled += _cell_start(ends, line, place) < ends[line, place]
    return not filled


def are_empty(block: bytes, width: int, delimiter: bytes, places: Iterable[int]) -> bool:
    """Whether the whole lines are plain, and have nothing in these columns.

    >>> [are_empty(b"a,,\\nb,,1\\n", 3, b",", [place]) for place in (1, 2)]
    [True, False]
    """
    ends = _cell_ends(np.frombuffer(block, np.uint8), ord(delimiter), width)
    return len(ends) > 0 and all(_is_empty(ends, place) for place in places)


def split_plain(
    block: bytes, width: int, delimiter: str, mark: str, types: Mapping[int, pa.DataType]
) -> list[pa.Array] | None:
    """The columns with these `types` by place, of whole lines in UTF-8; None unless they are plain.

    >>> split_plain(b"a;1,5\\nb;\\n", 2, ";", ",", {1: pa.float64()})[0].to_pylist()
    [1.5, None]
    """
    content, columns = np.frombuffer(block, np.uint8), []
    if not delimiter.isascii() or not len(ends := _cell_ends(content, ord(delimiter), width)):
        return None
    for place, kind in types.items():
        if kind == pa.string():
            buffers = [None, *map(pa.py_buffer, _read_texts(content, ends, place))]
        elif (
            empty := _read_numbers(content, ends, place, ord(mark), values := np.empty(len(ends)))
        ) < 0:
            return None
        else:
            is_valid = (
                pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little")) if empty else None
            )
            buffers = [is_valid, pa.py_buffer(values)]
        columns.append(pa.Array.from_buffers(kind, len(ends), buffers))
    return columns
