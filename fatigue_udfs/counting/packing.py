"""Counts as bytes. That is how they go from the kernel to the lake, and through the merge.

A row is the byte MARK, and then one count for each load case. A count has

- eleven integers: the bytes of its matrix and its number of cells, its omitted cycles, the number
  of its first section and how much greater that of its last is, and the lengths of its damages,
  residual, sections, first residual, last residual and sums;
- little-endian float64: its damages and residual; and of its sections, the lengths, the damages row
  by row, the first and last residuals, and the sums;
- for each cell of its matrix, three integers: how far its range class and its mean class are from
  those of the cell before, and its cycles. The first is folded twice, so it starts with an even
  byte. Most cells have steps of 0 and of 1 to 4, and 1 to 32 cycles. Those take one odd byte
  instead, which is 1 + 2 (step - 1) + 8 (cycles - 1).

An integer is folded: doubled, and inverted if it is negative. It is written seven bits a byte from
the lowest on. Every byte but its last has the high bit set.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import ByteArray, FloatArray, IntArray
from fatigue_udfs.counting.damage_variance import Sections
from fatigue_udfs.counting.summary import CountSummary
from fatigue_udfs.jit import compiled, compiled_in_place

MARK = 3
"""No row that an earlier lake format packed starts with this byte."""

_HEADER_INTEGERS, _LONGEST_INTEGER = 11, 10


class PackedCounts(NamedTuple):
    """Rows of counts. `starts`, of shape (rows, load cases), has where each begins in `data`."""

    data: ByteArray
    starts: IntArray


@compiled_in_place
def _put(out: ByteArray, at: int, integer: int) -> int:
    bits = np.uint64((integer << 1) ^ (integer >> 63))
    while bits > np.uint64(127):
        out[np.uint64(at)] = bits | np.uint64(128)
        bits, at = bits >> np.uint64(7), at + 1
    out[np.uint64(at)] = bits
    return at + 1


@compiled_in_place
def _get(data: ByteArray, at: int) -> tuple[int, int]:
    """An integer, and the place after it."""
    bits, shift = np.uint64(0), np.uint64(0)
    while at < len(data):
        byte, at = np.uint64(data[np.uint64(at)]), at + 1
        bits |= (byte & np.uint64(127)) << shift
        shift += np.uint64(7)
        if byte < np.uint64(128):
            break
    return np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1)), at  # type: ignore[return-value]


@compiled_in_place
def copy_bytes(source: ByteArray, out: ByteArray, at: int) -> int:
    """Write the bytes at this place, and return the place after them."""
    target = out[at:]
    for k in range(len(source)):
        target[k] = source[k]
    return at + len(source)


@compiled_in_place
def _put_matrix(matrix: IntArray, out: ByteArray) -> int:
    """Write the cells, and return how many bytes they take."""
    at: int = np.int64(0)  # type: ignore[assignment]
    row = column = 0
    for k in range(len(matrix)):
        rows_on, columns_on, cycles = matrix[k, 0] - row, matrix[k, 1] - column, matrix[k, 2]
        if (rows_on == 0) & (1 <= columns_on <= 4) & (1 <= cycles <= 32):
            out[np.uint64(at)], at = 1 + 2 * (columns_on - 1) + 8 * (cycles - 1), at + 1
        else:
            at = _put(out, at, (rows_on << 1) ^ (rows_on >> 63))
            at = _put(out, _put(out, at, columns_on), cycles)
        row, column = matrix[k, 0], matrix[k, 1]
    return at


@compiled_in_place
def _get_matrix(data: ByteArray, at: int, matrix: IntArray) -> None:
    """Read as many cells as the matrix has room for."""
    row = column = 0
    for k in range(len(matrix)):
        if at < len(data) and data[np.uint64(at)] & 1:
            byte, at = int(data[np.uint64(at)]), at + 1
            rows_on, columns_on, matrix[k, 2] = 0, 1 + (byte >> 1 & 3), 1 + (byte >> 3)
        else:
            folded, at = _get(data, at)
            rows_on = (folded >> 1) ^ -(folded & 1)
            columns_on, at = _get(data, at)
            matrix[k, 2], at = _get(data, at)
        row, column = row + rows_on, column + columns_on
        matrix[k, 0], matrix[k, 1] = row, column


@compiled
def encode(count: CountSummary) -> ByteArray:
    """One count as bytes."""
    sections, room = count.sections, np.empty(3 * _LONGEST_INTEGER * len(count.matrix), np.uint8)
    cells = room[: _put_matrix(count.matrix, room)]
    header = (
        len(cells), len(count.matrix), count.omitted_cycles, sections.first,
        sections.last - sections.first, len(count.damages), len(count.residual),
        len(sections.lengths), len(sections.first_residual), len(sections.last_residual),
        len(sections.sums),
    )  # fmt: skip
    reals = np.concatenate((
        count.damages, count.residual, sections.lengths, sections.damages.ravel(),
        sections.first_residual, sections.last_residual, sections.sums,
    ))  # fmt: skip
    out = np.empty(_HEADER_INTEGERS * _LONGEST_INTEGER + 8 * len(reals) + len(cells), np.uint8)
    at: int = np.int64(0)  # type: ignore[assignment]
    for integer in header:
        at = _put(out, at, integer)
    at = copy_bytes(reals.view(np.uint8), out, at)
    return out[: copy_bytes(cells, out, at)]


class _Header(NamedTuple):
    """A count's integers, and where its reals and its matrix begin."""

    matrix_bytes: int
    cells: int
    omitted_cycles: int
    first_section: int
    last_section: int
    contexts: int
    residual: int
    sections: int
    first_residual: int
    last_residual: int
    sums: int
    reals_at: int
    matrix_at: int


@compiled_in_place
def _header(data: ByteArray, at: int) -> _Header:
    matrix_bytes, at = _get(data, at)
    cells, at = _get(data, at)
    omitted_cycles, at = _get(data, at)
    first_section, at = _get(data, at)
    later_sections, at = _get(data, at)
    contexts, at = _get(data, at)
    residual, at = _get(data, at)
    sections, at = _get(data, at)
    first_residual, at = _get(data, at)
    last_residual, at = _get(data, at)
    sums, at = _get(data, at)
    reals = contexts + residual + sections * (1 + contexts) + first_residual + last_residual + sums
    return _Header(
        matrix_bytes, cells, omitted_cycles, first_section, first_section + later_sections,
        contexts, residual, sections, first_residual, last_residual, sums, at, at + 8 * reals,
    )  # fmt: skip


@compiled
def _take(reals: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    return reals[:count], reals[count:]


@compiled
def _reals(data: ByteArray, at: int, count: int) -> FloatArray:
    reals = np.empty(count)
    copy_bytes(data[at : at + 8 * count], reals.view(np.uint8), np.int64(0))  # type: ignore[arg-type]
    return reals


@compiled
def decode(data: ByteArray, at: int, with_matrix: bool) -> CountSummary:
    """The count that begins at this place."""
    header = _header(data, at)
    reals = _reals(data, header.reals_at, (header.matrix_at - header.reals_at) // 8)
    damages, rest = _take(reals, header.contexts)
    residual, rest = _take(rest, header.residual)
    lengths, rest = _take(rest, header.sections)
    alone, rest = _take(rest, header.sections * header.contexts)
    first_residual, rest = _take(rest, header.first_residual)
    last_residual, sums = _take(rest, header.last_residual)
    sections = Sections(
        header.first_section, header.last_section, lengths,
        alone.reshape(header.sections, header.contexts), first_residual, last_residual, sums,
    )  # fmt: skip
    matrix = np.empty((header.cells if with_matrix else 0, 3), np.int64)
    _get_matrix(data, header.matrix_at, matrix)
    return CountSummary(damages, matrix, residual, header.omitted_cycles, sections)


@compiled
def all_cells(data: ByteArray, starts: IntArray, more: IntArray) -> IntArray:
    """The cells of the counts that begin at these places, end to end, and then `more`."""
    rows = len(more)
    for at in starts:
        rows += _header(data, at).cells
    cells, rows = np.empty((rows, 3), np.int64), 0
    for at in starts:
        header = _header(data, at)
        _get_matrix(data, header.matrix_at, cells[rows : rows + header.cells])
        rows += header.cells
    for k in range(more.size):
        cells[rows + k // 3, k % 3] = more[k // 3, k % 3]
    return cells


@compiled
def damages_and_residual(data: ByteArray, at: int) -> tuple[FloatArray, FloatArray]:
    """Read only the damages and the residual of the count that begins at this place."""
    header = _header(data, at)
    return _take(_reals(data, header.reals_at, header.contexts + header.residual), header.contexts)


@compiled_in_place
def _end_of_count(data: ByteArray, at: int) -> tuple[int, int]:
    """The place after a count, and its number of contexts. The place is -1 if it is no count."""
    header = _header(data, at)
    sizes = (
        header.matrix_bytes, header.cells, header.contexts, header.residual, header.sections,
        header.first_residual, header.last_residual, header.sums,
    )  # fmt: skip
    is_sound = min(sizes) >= 0 and max(sizes) <= len(data)
    return header.matrix_at + header.matrix_bytes if is_sound else -1, header.contexts


@compiled
def count_starts(data: ByteArray, row_edges: IntArray, contexts: IntArray) -> IntArray:
    """The `starts` of rows whose load cases have so many `contexts`. Empty if one has others."""
    starts = np.empty((len(row_edges) - 1, len(contexts)), np.int64)
    for row in range(len(starts)):
        at, stop = row_edges[row] + 1, row_edges[row + 1]
        for case in range(len(contexts)):
            starts[row, case] = at
            at, found_contexts = _end_of_count(data, at)
            if not 0 <= at <= stop or found_contexts != contexts[case]:
                return starts[:0]
        if at != stop or data[row_edges[row]] != MARK:
            return starts[:0]
    return starts


@compiled
def rows_of(data: ByteArray, starts: IntArray, stops: IntArray) -> tuple[ByteArray, IntArray]:
    """Gather counts into rows. Their places have shape (rows, load cases).

    Returns the rows end to end, and their edges.
    """
    out = np.empty(len(starts) + sum((stops - starts).ravel()), np.uint8)
    edges = np.zeros(len(starts) + 1, np.int64)
    for row in range(len(starts)):
        out[edges[row]], at = MARK, edges[row] + 1
        for case in range(starts.shape[1]):
            at = copy_bytes(data[starts[row, case] : stops[row, case]], out, at)
        edges[row + 1] = at
    return out, edges


@compiled
def end_to_end(parts: list[ByteArray]) -> tuple[ByteArray, IntArray]:
    """The parts as one array, and their edges in it."""
    edges = np.zeros(len(parts) + 1, np.int64)
    for k in range(len(parts)):
        edges[k + 1] = edges[k] + len(parts[k])
    out = np.empty(edges[-1], np.uint8)
    for k in range(len(parts)):
        copy_bytes(parts[k], out, edges[k])
    return out, edges


def as_bytes(content: object) -> ByteArray:
    """A buffer as the one type of array for which the kernels that read counts are compiled."""
    data = np.frombuffer(content, np.uint8)  # type: ignore[call-overload]
    data.flags.writeable = False
    return data  # type: ignore[no-any-return]


def pack(summaries: Sequence[CountSummary]) -> bytes:
    """One row, with a summary for each load case."""
    return b"".join([bytes([MARK]), *(encode(summary).tobytes() for summary in summaries)])


def unpack(row: bytes) -> list[CountSummary]:
    """The summaries that `pack` was given."""
    data, at, summaries = as_bytes(row), 1, []
    while at < len(data):
        stop, _ = _end_of_count(data, at)
        if not 0 <= stop <= len(data):
            raise ValueError("the bytes are no packed counts")
        summaries.append(decode(data, at, True))
        at = stop
    return summaries
