"""A load case's largest cycles, with when and where they happened.

Each second of the clock is reduced to its lowest and its highest sample, which keeps every large
cycle but those of the ringing within a second. These points are rainflow-counted with their
times. Of two equal values the later one is taken as the higher, so that cuts decide nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.times import DATED_NS

VALUE, TIME_US, SPEED_KMH, LATITUDE, LONGITUDE, SOURCE = range(6)
"""The fields of a point."""

APART_S = 2.0
"""Turning points nearer than this belong to one event."""


def candidates(per_day: int) -> int:
    """How many cycles are kept, since several may be one event."""
    return 4 * per_day + 8


@compiled
def second_extremes(signal: FloatArray, starts: IntArray) -> tuple[IntArray, FloatArray]:
    """The rows of each stretch's extremes, in order, and the sum and number of all known values."""
    rows, count, sums = np.empty(2 * len(starts), np.int64), 0, np.zeros(2)
    for k in range(len(starts) - 1):
        low, high, at_low, at_high, total, known = np.inf, -np.inf, -1, -1, 0.0, 0
        for row in range(starts[k], starts[k + 1]):
            value = signal[row]
            if not np.isnan(value):
                total, known = total + value, known + 1
                if value < low:
                    low, at_low = value, row
                if value >= high:
                    high, at_high = value, row
        sums[0], sums[1] = sums[0] + total, sums[1] + known
        rows[count], rows[count + 1] = min(at_low, at_high), max(at_low, at_high)
        count += (known > 0) + (at_low != at_high)
    return rows[:count], sums


@compiled
def _rainflow(values: FloatArray) -> tuple[IntArray, IntArray]:
    """The positions of the closed cycles' points, two by two, and of the residual's."""
    stack, pairs = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    depth = closed = 0
    for d in range(len(values)):
        if depth > 1:
            rises = values[stack[depth - 1]] >= values[stack[depth - 2]]
            depth -= rises == (values[d] >= values[stack[depth - 1]])
        while depth > 2:
            a, b, c = stack[depth - 3], stack[depth - 2], stack[depth - 1]
            falls = values[c] < values[b]
            if falls != (values[c] >= values[a]) or falls != (values[d] >= values[b]):
                break
            pairs[closed], pairs[closed + 1] = b, c
            closed, depth = closed + 2, depth - 2
        stack[depth] = d
        depth += 1
    return pairs[:closed], stack[:depth]


def _ranges(cycles: FloatArray) -> FloatArray:
    return np.abs(cycles[:, 0, VALUE] - cycles[:, 1, VALUE])


def _largest(cycles: FloatArray, most: int) -> FloatArray:
    return cycles[np.lexsort((cycles[:, 0, TIME_US], -_ranges(cycles)))[:most]]


def _counted(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    pairs, residual = _rainflow(points[:, VALUE].copy())
    return points[pairs].reshape(-1, 2, points.shape[1]), points[residual]


@dataclass(frozen=True, eq=False)
class Trace:
    """The largest closed `cycles`, shape (cycles, 2, fields), and the `points` that are still open.

    The first two points and the last two are never counted, since more samples of their seconds
    may come. `sums` has the sum and the number of all samples.
    """

    points: FloatArray
    cycles: FloatArray
    sums: FloatArray

    @classmethod
    def of(
        cls, points: FloatArray, cycles: list[FloatArray], sums: FloatArray, most: int
    ) -> "Trace":
        """The trace of these points in order, and of cycles that are closed already."""
        closed, residual = _counted(points[2:-2])
        kept = np.vstack([points[:2], residual, points[2:][-2:]])
        return cls(kept, _largest(np.vstack([closed, *cycles]), most), sums)

    def then(self, later: "Trace", most: int) -> "Trace":
        """With the driving that comes next."""
        points, joint = np.vstack([self.points, later.points]), len(self.points)
        if 0 < joint < len(points) and points[joint - 1, TIME_US] <= points[joint, TIME_US]:
            near = np.arange(max(joint - 2, 0), min(joint + 2, len(points)))
            shared = near[points[near, TIME_US] // 1e6 == points[joint, TIME_US] // 1e6]
            order = shared[points[shared, VALUE].argsort(kind="stable")]
            points = np.delete(points, order[1:-1], axis=0)
        return Trace.of(points, [self.cycles, later.cycles], self.sums + later.sums, most)

    def events(self, per_day: int) -> Iterator[tuple[float, FloatArray]]:
        """The largest cycles that are events of their own: each one's range, and its point.

        That is the one further from the mean. If a larger event has taken it, it is the other,
        provided that is at least half as far out. The residual is closed by repeating it.
        """
        closed, residual = _counted(self.points)
        if not len(residual):
            return
        top = len(residual) - 1 - int(residual[::-1, VALUE].argmax())
        repeated, rest = _counted(np.vstack([residual[top:], residual[: top + 1]]))
        last = rest[: len(rest) // 2 * 2].reshape(-1, 2, rest.shape[1])
        cycles = _largest(np.vstack([self.cycles, closed, repeated, last]), candidates(per_day))
        taken: list[FloatArray] = []
        for size, cycle in zip(_ranges(cycles).tolist(), cycles, strict=True):
            reach = np.abs(cycle[:, VALUE] - self.sums[0] / self.sums[1])
            for k in np.argsort(-reach, kind="stable"):
                free = not any(_together(cycle[k], point) for point in taken)
                if size and free and 2 * reach[k] >= reach.max() and len(taken) < per_day:
                    taken.append(cycle[k])
                    yield size, cycle[k]
                    break


def _together(point: FloatArray, other: FloatArray) -> bool:
    """Times that count from a recording's own start, and so are small, say nothing of others."""
    one_clock = point[TIME_US] * 1000 >= DATED_NS or point[SOURCE] == other[SOURCE]
    return bool(one_clock and abs(point[TIME_US] - other[TIME_US]) < APART_S * 1e6)
