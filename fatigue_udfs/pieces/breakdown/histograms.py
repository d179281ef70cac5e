"""Time and distance at level. The step between two samples goes to the first one's class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.jit import compiled

MOST_CLASSES = 100_000
_DENSE_CLASSES = 1 << 18


def _summed(rows: FloatArray) -> FloatArray:
    if not len(rows):
        return rows
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    firsts = np.flatnonzero(np.append(True, (rows[1:, :2] != rows[:-1, :2]).any(axis=1)))
    return np.hstack([rows[firsts, :2], np.add.reduceat(rows[:, 2:], firsts)])


@dataclass(frozen=True, eq=False)
class Histogram:
    """`rows` have two class numbers, a duration in ns and a distance. Class k starts at k widths.

    `last` has the classes of the last sample, or NaN. `since_us` is the time of the first.
    """

    rows: FloatArray
    last: FloatArray
    since_us: FloatArray

    def with_step(self, duration_ns: int, distance_km: float) -> "Histogram":
        """With the driving up to the next sample."""
        if np.isnan(self.last).any():
            return self
        return replace(self, rows=np.vstack([self.rows, [*self.last, duration_ns, distance_km]]))

    def ended(self) -> "Histogram":
        """With no sample that a step could follow, and each class in one row."""
        return Histogram(_summed(self.rows), np.full(2, np.nan), self.since_us)

    def then(self, later: "Histogram") -> "Histogram":
        """With the driving that comes next."""
        return Histogram(_summed(np.vstack([self.rows, later.rows])), later.last, self.since_us)


@compiled
def _add(
    x: FloatArray, y: FloatArray, time_ns: IntArray, steps_km: FloatArray, grid: FloatArray
) -> None:
    for row in range(len(x) - 1):
        if x[row] >= 0 and y[row] >= 0:  # not so for a NaN
            grid[int(x[row]), int(y[row]), 0] += time_ns[row + 1] - time_ns[row]
            grid[int(x[row]), int(y[row]), 1] += steps_km[row + 1]


def histogram_of(
    name: str, signals: Sequence[FloatArray], widths: Sequence[float], time_ns: IntArray,
    steps_km: FloatArray,
) -> Histogram:  # fmt: skip
    """The histogram of one or two signals. `steps_km` lead to each sample from the one before."""
    classes = [np.floor(signal / width) for signal, width in zip(signals, widths, strict=True)]
    x, y = (*classes, np.zeros(len(time_ns)))[:2]
    low, high = (np.array([f.reduce(x), f.reduce(y)]) for f in (np.fmin, np.fmax))
    if np.prod(high - low + 1) <= _DENSE_CLASSES:
        grid = np.zeros((*(high - low + 1).astype(int), 2))
        _add(x - low[0], y - low[1], time_ns, steps_km, grid)
        used = grid[..., 0] > 0
        rows: FloatArray = np.hstack([np.argwhere(used) + low, grid[used]])
    else:
        rows = np.column_stack([x[:-1], y[:-1], np.diff(time_ns), steps_km[1:]]).astype(float)
        rows = _summed(rows[~np.isnan(rows).any(axis=1)])
    if len(rows) > MOST_CLASSES:
        raise DataError(f"histogram {name} has over {MOST_CLASSES:,} classes: widen them.")
    return Histogram(rows, np.array([x[-1], y[-1]]), (time_ns[:1] // 1000).astype(float))
