"""Quick searches along rows: for gaps and steps back in time, for marks, and for extremes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray, IntArray
from fatigue_udfs.jit import compiled, compiled_in_place

ANY_STEP_NS = 2**63 - 1
"""No step is longer."""

_SKIPPED_ROWS = 1024


@compiled
def stretch_edges(time_ns: IntArray, gap_ns: int) -> IntArray:
    """The first row of each stretch in which time rises by at most `gap_ns` a row, and the end."""
    later, count = time_ns[1:], 0
    for k in range(len(later)):  # most rows have no break, and this loop is vectorised
        count += (later[k] <= time_ns[k]) | (later[k] - time_ns[k] > gap_ns)
    edges, written = np.zeros(count + 2, np.int64), 1
    for k in range(len(later) if count else 0):
        if later[k] <= time_ns[k] or later[k] - time_ns[k] > gap_ns:
            edges[written], written = k + 1, written + 1
    edges[-1] = len(time_ns)
    return edges


@compiled_in_place
def rows_before(times: NDArray[Any], time: float) -> int:
    """As `np.searchsorted`, whose compiled form makes every process import SciPy."""
    first, rows = 0, len(times)
    while rows > 1:
        half = rows // 2
        first, rows = first + half * (times[np.uint64(first + half - 1)] < time), rows - half
    return first + int(rows > 0 and times[first] < time)


@compiled
def marked_rows(marks: BoolArray) -> IntArray:
    """As `np.flatnonzero`, in one pass that skips the stretches with no mark."""
    rows, count = np.empty(len(marks) + 1, np.int64), 0
    for start in range(0, len(marks), _SKIPPED_ROWS):
        some, found = marks[start : start + _SKIPPED_ROWS], False
        for k in range(len(some)):
            found |= some[k]
        for k in range(len(some) if found else 0):
            rows[count], count = start + k, count + some[k]
    return rows[:count].copy()


@compiled
def extremes(times: NDArray[Any]) -> tuple[Any, Any]:
    """The earliest and the latest of some times, in one pass."""
    earliest = latest = times[0]
    for k in range(len(times)):
        earliest, latest = min(earliest, times[k]), max(latest, times[k])
    return earliest, latest


def near(time_ns: IntArray, edges: IntArray, marked: BoolArray, margin_ns: int) -> BoolArray:
    """The rows that are within the margin of a marked one, in the same stretch."""
    rows = np.flatnonzero(marked)
    stretches = np.searchsorted(edges, rows, "right")
    firsts = np.maximum(np.searchsorted(time_ns, time_ns[rows] - margin_ns), edges[stretches - 1])
    stops = np.searchsorted(time_ns, time_ns[rows] + margin_ns, "right")
    begun = np.bincount(firsts, minlength=len(time_ns) + 1)
    ended = np.bincount(np.minimum(stops, edges[stretches]), minlength=len(time_ns) + 1)
    return np.cumsum(begun - ended)[:-1] > 0
