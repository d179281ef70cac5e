"""Packed counts as an Arrow column, and as the arrays that kernels read. Nothing is unpacked."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fatigue_udfs.counting.channels import CountedPieces
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.packing import PackedCounts, as_bytes, count_starts, rows_of
from fatigue_udfs.errors import DataError


def column_of(by_case: Sequence[CountedPieces]) -> pa.Array:
    """A row for each piece, from the counts of each load case."""
    offsets = np.cumsum([0, *(len(counted.data) for counted in by_case)])[:-1]
    edges = np.column_stack([counted.edges for counted in by_case]) + offsets
    data = np.concatenate([counted.data for counted in by_case])
    rows, row_edges = rows_of(data, edges[:-1], edges[1:])
    buffers = [None, pa.py_buffer(row_edges.astype(np.int32)), pa.py_buffer(rows)]
    return pa.Array.from_buffers(pa.binary(), len(edges) - 1, buffers)


def packed_counts(column: pa.Array, cases: tuple[LoadCase, ...]) -> PackedCounts:
    """The column's rows. They must have been counted in these load cases."""
    if not len(column):
        return PackedCounts(as_bytes(b""), np.empty((0, len(cases)), np.int64))
    _, offsets, content = column.buffers()
    edges = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset).astype(np.int64)
    data = as_bytes(content)
    starts = count_starts(data, edges, np.array([len(case.contexts) for case in cases]))
    if len(starts) < len(column):
        raise DataError("its pieces have other contexts: pass the configuration that counted them.")
    return PackedCounts(data, starts)
