"""The bytes of a `counts` column: the summaries of every load case.

A little-endian int64 gives the unpacked size, and a Zstandard frame follows. Unpacked, it is all
little-endian 8-byte words: the number of load cases, plus 2^32 times the bytes of a matrix's
integer if those are under 8; then for each load case

- three integers: its omitted cycles, and the numbers of its first and last sections;
- the sizes of eight arrays, and those arrays: damages, the matrix column by column (integers),
  the residual; and of its sections, the lengths, the damages row by row, the first and last
  residuals, and the sums. With no sections the last five are empty. Sizes are in words, and a
  matrix of short integers has rows of zeros added, so that each column fills whole words.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.counting.damage_variance import Sections
from fatigue_udfs.counting.matrix import CYCLES
from fatigue_udfs.counting.summary import CountSummary

_WHOLE, _REAL = np.dtype("<i8"), np.dtype("<f8")
_NO_SECTIONS = Sections(0, 0, *[np.empty(0)] * 5)


def _integer_bytes(summaries: Sequence[CountSummary]) -> int:
    """Matrices are most of the bytes, and compressing them is most of the time."""
    largest = max(
        (max(s.matrix.max(), -s.matrix.min()) for s in summaries if len(s.matrix)), default=0
    )
    return 2 if largest < 2**15 else 4 if largest < 2**31 else 8


def _matrix_words(matrix: IntArray, size: int) -> IntArray:
    columns = np.zeros((3, len(matrix) + -len(matrix) % (8 // size)), f"<i{size}")
    columns[:, : len(matrix)] = matrix.T
    return columns.ravel().view(_WHOLE)


def _matrix_from(words: IntArray, size: int) -> IntArray:
    columns = words.view(f"<i{size}").reshape(3, -1)
    padding = int((columns[CYCLES, -3:] == 0).sum())
    return columns[:, : columns.shape[1] - padding].T.astype(np.int64, order="C")


def pack(summaries: Sequence[CountSummary]) -> bytes:
    """Summaries as bytes."""
    size = _integer_bytes(summaries)
    words = [np.array([len(summaries) + (size % 8 << 32)], _WHOLE)]
    for summary in summaries:
        s = summary.sections or _NO_SECTIONS
        reals = (
            summary.damages, summary.residual,
            s.lengths, s.damages, s.first_residual, s.last_residual, s.sums,
        )  # fmt: skip
        arrays = [np.asarray(values, _REAL).ravel().view(_WHOLE) for values in reals]
        arrays.insert(1, _matrix_words(summary.matrix, size))
        words += [
            np.array([summary.omitted_cycles, s.first, s.last, *map(len, arrays)], _WHOLE),
            *arrays,
        ]
    plain = np.concatenate(words)
    packed: bytes = pa.compress(plain.data, "zstd", asbytes=True)
    return plain.nbytes.to_bytes(8, "little") + packed


def unpack(packed: bytes) -> list[CountSummary]:
    """The summaries that `pack` was given."""
    size = int.from_bytes(packed[:8], "little")
    words = np.frombuffer(pa.decompress(memoryview(packed)[8:], size, "zstd"), _WHOLE)
    reals, summaries, at = words.view(_REAL), [], 1
    integer_bytes, cases = divmod(int(words[0]), 1 << 32)
    for _ in range(cases):
        omitted, first, last, *sizes = words[at : at + 11].tolist()
        at, places = at + 11, []
        for size in sizes:
            places.append(slice(at, at := at + size))
        matrix = _matrix_from(words[places.pop(1)], integer_bytes or 8)
        damages, residual, lengths, alone, *rest = (reals[place].copy() for place in places)
        alone = alone.reshape(len(lengths), len(damages))
        sections = Sections(first, last, lengths, alone, *rest) if len(lengths) else None
        summaries.append(CountSummary(damages, matrix, residual, omitted, sections))
    return summaries
