"""Time and distance at level. The step between two samples goes to the first one's class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.counting.class_edges import MEAN_SHIFT
from fatigue_udfs.errors import DataError
from fatigue_udfs.jit import compiled

MOST_CLASSES = 100_000
_DENSE_CLASSES = 1 << 18
_FLOAT32_ERROR = 2.0**-23


def _summed(rows: FloatArray) -> FloatArray:
    if not len(rows):
        return rows
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    firsts = np.flatnonzero(np.append(True, (rows[1:, :2] != rows[:-1, :2]).any(axis=1)))
    return np.hstack([rows[firsts, :2], np.add.reduceat(rows[:, 2:], firsts)])


@dataclass(frozen=True, eq=False)
class TimeAtLevel:
    """`rows` have two class numbers, a duration in ns and a distance. Class k starts at k widths.

    `last` has the classes of the last sample, or NaN. `since_us` is the time of the first.
    """

    rows: FloatArray
    last: FloatArray
    since_us: FloatArray

    def with_step(self, duration_ns: int, distance_km: float) -> "TimeAtLevel":
        """Add the time and distance between the last sample and the next piece's first."""
        if np.isnan(self.last).any():
            return self
        return replace(self, rows=np.vstack([self.rows, [*self.last, duration_ns, distance_km]]))

    def ended(self) -> "TimeAtLevel":
        """Close the histogram: forget its last sample, and sum each class into one row."""
        return TimeAtLevel(_summed(self.rows), np.full(2, np.nan), self.since_us)

    def then(self, later: "TimeAtLevel") -> "TimeAtLevel":
        """Join this histogram with that of the driving that comes next."""
        return TimeAtLevel(_summed(np.vstack([self.rows, later.rows])), later.last, self.since_us)


@compiled
def _class_of(values: Any, width: float) -> Any:
    """Class numbers, or NaN. A value on an edge but for rounding, even to float32, is above it."""
    widths = values / width
    return np.floor(widths + (MEAN_SHIFT + np.minimum(_FLOAT32_ERROR * np.abs(widths), 1e-3)))


@compiled
def _add_classes(
    values: FloatArray, width: float, low: float, count: float, cells: FloatArray
) -> None:
    """Give each sample's cell one more axis, which has `count` classes from `low` on."""
    for k in range(len(values)):
        cells[k] = cells[k] * count + (_class_of(values[k], width) - low)


@compiled
def _dense(
    cells: FloatArray, low: FloatArray, counts: FloatArray, time_ns: IntArray, onward_km: FloatArray
) -> FloatArray:
    """The rows of a histogram, from each sample's cell in a grid of `counts` classes from `low`."""
    size, columns = int(counts[0] * counts[1]), int(counts[1])
    # Samples in a row share a class. With sums of their own they need not wait for one another.
    lanes = 4 if 16 * size < len(cells) else 1
    sums, later_ns = np.zeros(2 * size * lanes), time_ns[1:]
    for k in range(len(later_ns)):
        if cells[k] >= 0:  # not so for a NaN
            at = 2 * (np.int64(cells[k]) * lanes + (k & (lanes - 1)))
            sums[np.uint64(at)] += later_ns[k] - time_ns[k]
            sums[np.uint64(at + 1)] += onward_km[k]
    rows, used = np.empty((min(size, len(cells)) + 1, 4)), 0
    for k in range(size):
        duration_ns = km = 0.0
        for lane in range(k * lanes, (k + 1) * lanes):
            duration_ns, km = duration_ns + sums[2 * lane], km + sums[2 * lane + 1]
        rows[used, 0], rows[used, 1] = low[0] + k // columns, low[1] + k % columns
        rows[used, 2], rows[used, 3] = duration_ns, km
        used += duration_ns > 0
    return rows[:used].copy()


def histogram_of(
    name: str, axes: Sequence[tuple[Samples, float]], time_ns: IntArray, onward_km: FloatArray
) -> TimeAtLevel:
    """The histogram of one or two signals with their widths. `onward_km` lead to the next row."""
    signals, ends = [(np.asarray(values, float), width) for values, width in axes], np.zeros((2, 3))
    for class_range, (values, width) in zip(ends, signals, strict=False):
        class_range[:] = np.fmin.reduce(values), np.fmax.reduce(values), values[-1]
        class_range[:] = _class_of(class_range, width)
    low, high, last = ends.T.copy()
    if (counts := high - low + 1).prod() <= _DENSE_CLASSES:
        cells = np.zeros(len(time_ns))
        for k, (values, width) in enumerate(signals):
            _add_classes(values, width, low[k], counts[k], cells)
        rows = _dense(cells, low, counts, time_ns, onward_km)
    else:
        x, y = (*(_class_of(*signal) for signal in signals), np.zeros(len(time_ns)))[:2]
        rows = np.column_stack([x[:-1], y[:-1], np.diff(time_ns), onward_km[:-1]])
        rows = _summed(rows[~np.isnan(rows).any(axis=1)])
    if len(rows) > MOST_CLASSES:
        raise DataError(f"histogram {name} has over {MOST_CLASSES:,} classes: widen them.")
    return TimeAtLevel(rows, last, (time_ns[:1] // 1000).astype(float))
