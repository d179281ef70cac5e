"""A load case's largest cycles, with when and where they happened.

Each second of the clock is reduced to its lowest and its highest sample, which keeps every large
cycle but those of the ringing within a second. These points are rainflow-counted with their
times. Of two equal values the later one is taken as the higher, so that cuts decide nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.counting.kernel import combine
from fatigue_udfs.jit import compiled, compiled_finite, greater, lesser
from fatigue_udfs.recordings.times import DATED_NS

VALUE, TIME_US, SPEED_KMH, LATITUDE, LONGITUDE, SOURCE = range(6)
"""The fields of a point."""

APART_S = 2.0
"""Turning points nearer than this belong to one event."""

_SEARCHED = 128  # extremes are found with vectors, and then looked for among this many


def candidates(per_day: int) -> int:
    """How many cycles are kept, since several may be one event."""
    return 4 * per_day + 8


@compiled_finite
def _span(values: Samples) -> tuple[float, float, float]:
    """The lowest value, the highest and the sum."""
    low, high, total = values[0], values[0], 0.0
    for k in range(len(values)):
        low, high, total = lesser(low, values[k]), greater(high, values[k]), total + values[k]
    return low, high, total


@compiled
def _extremes(values: Samples) -> tuple[int, int, float]:
    """Where the lowest value first is, where the highest last is, and the sum."""
    low, high, total, at_low, at_high = np.inf, -np.inf, 0.0, 0, 0
    for start in range(0, len(values), _SEARCHED):
        own_low, own_high, own_total = _span(values[start : start + _SEARCHED])
        at_low = start if own_low < low else at_low
        at_high = start if own_high >= high else at_high
        low, high, total = min(low, own_low), max(high, own_high), total + own_total
    at_high = min(at_high + _SEARCHED, len(values)) - 1
    while values[at_low] > low:
        at_low += 1
    while values[at_high] < high:
        at_high -= 1
    return at_low, at_high, total


@compiled
def second_extremes(
    x: Samples, y: Samples, wx: float, wy: float, edges: IntArray
) -> tuple[IntArray, FloatArray, float]:
    """The rows and values of each second's extremes of `wx x + wy y`, and the sum of all."""
    rows, extremes = np.empty(2 * len(edges), np.int64), np.empty(2 * len(edges))
    values, count, total = np.empty(len(x)), 0, 0.0
    for k in range(len(edges) - 1):
        start, stop = edges[k], edges[k + 1]
        if start < stop:
            if wx == 1 and wy == 0:
                low, high, block_total = _extremes(x[start:stop])
            else:
                combine(x[start:stop], y[start:stop], wx, wy, values)
                low, high, block_total = _extremes(values[: stop - start])
            for row in (start + min(low, high), start + max(low, high)):
                rows[count], extremes[count] = row, wx * x[row] + wy * y[row]
                count += 1
            count, total = count - (low == high), total + block_total
    return rows[:count], extremes[:count], total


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


@compiled
def _counted(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    pairs, residual = _rainflow(points[:, VALUE].copy())
    return points[pairs].reshape(len(pairs) // 2, 2, points.shape[1]), points[residual]


@compiled
def _largest(cycles: FloatArray, most: int) -> FloatArray:
    """The largest first, and the earlier of two equal ones."""
    ranges, times = np.abs(cycles[:, 0, VALUE] - cycles[:, 1, VALUE]), cycles[:, 0, TIME_US]
    order = np.empty(most + 1, np.int64)
    for new in range(len(cycles)):
        k = min(new, most)
        while k and (-ranges[new], times[new]) < (-ranges[order[k - 1]], times[order[k - 1]]):
            order[k] = order[k - 1]
            k -= 1
        order[k] = new
    return cycles[order[: min(len(cycles), most)]]


@compiled
def _one_second_once(points: FloatArray, joint: int) -> FloatArray:
    """Two stretches' points end to end. A second that they share keeps only its two extremes."""
    if not 0 < joint < len(points):
        return points
    before, after = points[joint - 1, TIME_US], points[joint, TIME_US]
    if before > after or before // 1e6 != after // 1e6:
        return points
    kept, low, high = np.ones(len(points), np.bool_), -1, -1
    for k in range(max(joint - 2, 0), min(joint + 2, len(points))):
        if points[k, TIME_US] // 1e6 == after // 1e6:
            kept[k] = False
            low = k if low < 0 or points[k, VALUE] < points[low, VALUE] else low
            high = k if high < 0 or points[k, VALUE] >= points[high, VALUE] else high
    kept[low] = kept[high] = True
    return points[np.flatnonzero(kept)]


_Arrays = tuple[FloatArray, FloatArray, IntArray]


@compiled
def _joined(earlier: _Arrays, later: _Arrays, most: int) -> _Arrays:
    """The points, cycles and ends of two `Traces` in turn, with all that closes counted."""
    fields, cases = earlier[0].shape[1], len(earlier[2]) - 1
    points = np.empty((len(earlier[0]) + len(later[0]), fields))
    cycles, ends = np.empty((cases * most, 2, fields)), np.zeros((cases + 1, 2), np.int64)
    for k in range(cases):
        a, b = earlier[2][k : k + 2], later[2][k : k + 2]
        case_points = np.concatenate((earlier[0][a[0, 0] : a[1, 0]], later[0][b[0, 0] : b[1, 0]]))
        case_points = _one_second_once(case_points, a[1, 0] - a[0, 0])
        closed, residual = _counted(case_points[2:-2])
        kept = np.concatenate((case_points[:2], residual, case_points[2:][-2:]))
        known = earlier[1][a[0, 1] : a[1, 1]], later[1][b[0, 1] : b[1, 1]]
        largest = _largest(np.concatenate((closed, known[0], known[1])), most)
        ends[k + 1, 0], ends[k + 1, 1] = ends[k, 0] + len(kept), ends[k, 1] + len(largest)
        _copy(kept.ravel(), points[ends[k, 0] :].ravel())
        _copy(largest.ravel(), cycles[ends[k, 1] :].ravel())
    return points[: ends[-1, 0]].copy(), cycles[: ends[-1, 1]].copy(), ends


@compiled
def _copy(source: FloatArray, target: FloatArray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@dataclass(frozen=True, eq=False)
class Traces:
    """For each load case in turn, its largest closed `cycles` and the `points` that are still open.

    `cycles` has shape (cycles, 2, fields). Row k of `ends` says where load case k starts in
    `points` and in `cycles`. Its first two points and its last two are never counted, since more
    samples of their seconds may come. `sums` has the sum and the number of its samples.
    """

    points: FloatArray
    cycles: FloatArray
    ends: IntArray
    sums: FloatArray

    @classmethod
    def of(cls, points: FloatArray, sizes: Sequence[int], sums: FloatArray, most: int) -> "Traces":
        """Count the load cases' turning points, given end to end with each one's `sizes`."""
        none, ends = np.empty((0, 2, points.shape[1])), np.zeros((len(sizes) + 1, 2), np.int64)
        nothing = points[:0], none, ends.copy()
        ends[1:, 0] = np.cumsum(sizes)
        return cls(*_joined(nothing, (points, none, ends), most), sums)

    def then(self, later: "Traces", most: int) -> "Traces":
        """Join these traces with those of the driving that comes next."""
        first, second = ((trace.points, trace.cycles, trace.ends) for trace in (self, later))
        return Traces(*_joined(first, second, most), self.sums + later.sums)

    def from_source(self, source: int) -> "Traces":
        """A copy in which every point has this number as its SOURCE."""
        points, cycles = self.points.copy(), self.cycles.copy()
        points[:, SOURCE] = cycles[..., SOURCE] = source
        return Traces(points, cycles, self.ends, self.sums)

    def sources(self) -> set[int]:
        """The numbers that its points have as their SOURCE."""
        sources = np.append(self.points[:, SOURCE], self.cycles[..., SOURCE])
        return set(np.unique(sources).astype(np.int64).tolist())

    def events(self, case: int, per_day: int) -> Iterator[tuple[float, list[float]]]:
        """A load case's largest cycles that are events of their own: each range, and its point.

        That is the one further from the mean. If a larger event has taken it, it is the other,
        provided that is at least half as far out. The residual is closed by repeating it.
        """
        points, known = (slice(*bounds) for bounds in self.ends[case : case + 2].T.tolist())
        closed, residual = _counted(self.points[points])
        if not len(residual):
            return
        top = len(residual) - 1 - int(residual[::-1, VALUE].argmax())
        repeated, rest = _counted(np.concatenate([residual[top:], residual[: top + 1]]))
        last = rest[: len(rest) // 2 * 2].reshape(-1, 2, rest.shape[1])
        cycles = np.concatenate([self.cycles[known], closed, repeated, last])
        cycles = _largest(cycles, candidates(per_day))
        mean, taken = float(self.sums[case, 0] / self.sums[case, 1]), list[list[float]]()
        for cycle in map(np.ndarray.tolist, cycles):
            size = abs(cycle[0][VALUE] - cycle[1][VALUE])
            if not size or len(taken) == per_day:
                return
            outer, inner = sorted(cycle, key=lambda point: -abs(point[VALUE] - mean))
            far_enough = 2 * abs(inner[VALUE] - mean) >= abs(outer[VALUE] - mean)
            for point in (outer, inner) if far_enough else (outer,):
                if not any(_together(point, other) for other in taken):
                    taken.append(point)
                    yield size, point
                    break


def _together(point: list[float], other: list[float]) -> bool:
    """Times that count from a recording's own start, and so are small, say nothing of others."""
    one_clock = point[TIME_US] * 1000 >= DATED_NS or point[SOURCE] == other[SOURCE]
    return one_clock and abs(point[TIME_US] - other[TIME_US]) < APART_S * 1e6
