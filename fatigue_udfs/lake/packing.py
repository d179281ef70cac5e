"""The `counts` column as any lake format stored it. `counting/packing.py` has today's bytes.

In formats 1 and 2, a little-endian int64 gives the unpacked size, and a Zstandard frame follows.
Unpacked, it is all little-endian 8-byte words: the number of load cases, plus 2^32 times the bytes
of a matrix's integer if those are under 8; then for each load case

- three integers: its omitted cycles, and the numbers of its first and last sections;
- the sizes of eight arrays, and those arrays: damages, the matrix column by column (integers),
  the residual; and of its sections, the lengths, the damages row by row, the first and last
  residuals, and the sums. With no sections the last five are empty. Sizes are in words, and a
  matrix of short integers has rows of zeros added, so that each column fills whole words.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.counting import packing
from fatigue_udfs.counting.damage_variance import Sections
from fatigue_udfs.counting.matrix import CYCLES
from fatigue_udfs.counting.summary import CountSummary

_WHOLE, _REAL = np.dtype("<i8"), np.dtype("<f8")


def _matrix_from(words: IntArray, size: int) -> IntArray:
    columns = words.view(f"<i{size}").reshape(3, -1)
    padding = int((columns[CYCLES, -3:] == 0).sum())
    return columns[:, : columns.shape[1] - padding].T.astype(np.int64, order="C")


def _unpack_earlier_format(stored: bytes) -> list[CountSummary]:
    size = int.from_bytes(stored[:8], "little")
    words = np.frombuffer(pa.decompress(memoryview(stored)[8:], size, "zstd"), _WHOLE)
    reals, summaries, at = words.view(_REAL), [], 1
    integer_bytes, cases = divmod(int(words[0]), 1 << 32)
    for _ in range(cases):
        omitted, first, last, *sizes = words[at : at + 11].tolist()
        at, places = at + 11, []
        for size in sizes:
            places.append(slice(at, at := at + size))
        matrix = _matrix_from(words[places.pop(1)], integer_bytes or 8)
        damages, residual, lengths, alone, *rest = (reals[place].copy() for place in places)
        sections = Sections(first, last, lengths, alone.reshape(len(lengths), len(damages)), *rest)
        summaries.append(CountSummary(damages, matrix, residual, omitted, sections))
    return summaries


def current_counts(stored: bytes) -> bytes:
    """A stored value as this release would pack it."""
    return stored if stored[0] == packing.MARK else packing.pack(_unpack_earlier_format(stored))


def current_column(stored: pa.ChunkedArray) -> pa.ChunkedArray:
    """A stored column as this release would pack it."""
    if pc.all(pc.starts_with(stored, bytes([packing.MARK])), min_count=0).as_py():
        return stored
    return pa.chunked_array([pa.array(map(current_counts, stored.to_pylist()), pa.binary())])


def unpack(stored: bytes) -> list[CountSummary]:
    """The summary of each load case in a stored value."""
    return packing.unpack(current_counts(stored))
