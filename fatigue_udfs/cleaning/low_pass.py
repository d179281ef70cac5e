"""Low-pass filtering in blocks of rows by channels, which stay in the cache.

Blocks lie on a fixed grid of the clock. Each is filtered with a margin in which the filter settles,
on an even grid at its samples' usual step. So a block depends on its own samples alone, and jitter
and bridged holes shift nothing. Channels that have the same grid in a block are filtered together.
"""

from collections.abc import Sequence

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray, Samples
from fatigue_udfs.cleaning.butterworth import filter_both_ways
from fatigue_udfs.cleaning.lanes import (
    LANES,
    add_scaled,
    gather_four,
    load,
    scatter_four,
    store,
    subtract,
)
from fatigue_udfs.config.cleaning import LowPass
from fatigue_udfs.jit import compiled, compiled_in_place

Channels = tuple[Samples, ...]
Holes = tuple[BoolArray, ...]

_EVEN = 1e-3  # of a step: rows that lie this near to the grid are taken to be on it


def extents_ns(step: LowPass) -> tuple[int, int]:
    """A block's length and its margin, in which the filter forgets all but 1e-10 of a sample."""
    settling_s = 2.5 * max(step.order, 2) / step.cutoff_hz
    return round(max(2 * settling_s, min(24 * settling_s, 30)) * 1e9), round(settling_s * 1e9)


@compiled_in_place
def _is_even(time_ns: IntArray) -> bool:
    later, unequal = time_ns[1:], 0
    for k in range(len(later)):
        unequal += later[k] - time_ns[k] != later[0] - time_ns[0]
    step_ns, off = (time_ns[-1] - time_ns[0]) / max(len(later), 1), 0
    for k in range(len(time_ns) if unequal else 0):
        off += abs(time_ns[k] - time_ns[0] - k * step_ns) > _EVEN * step_ns
    return off == 0


@compiled_in_place
def _usual_step_ns(time_ns: IntArray, holes: BoolArray, limit_ns: float) -> float:
    """The mean of the steps between samples that are under the limit."""
    total, count, last = 0, 0, 0
    for row in range(1, len(time_ns)):
        if not holes[row]:
            if time_ns[row] - time_ns[last] < limit_ns:
                total, count = total + time_ns[row] - time_ns[last], count + 1
            last = row
    return total / count


@compiled_in_place
def _grid_points(time_ns: IntArray, holes: BoolArray, is_even: bool) -> int:
    """How many points span these rows at the usual step of their samples; 0 if they are too few."""
    missing = np.int32(0)
    for k in range(len(holes)):
        missing = np.int32(missing + np.int32(holes[k]))
    if len(holes) - missing < 3:
        return 0
    if 4 * missing < len(holes) and is_even:
        return len(holes)
    usual_ns = mean_ns = (time_ns[-1] - time_ns[0]) / (len(holes) - missing - 1)
    for _ in range(2):
        usual_ns = _usual_step_ns(time_ns, holes, 1.5 * usual_ns)
    return int((time_ns[-1] - time_ns[0]) / max(usual_ns, mean_ns / 16) + 1.5)


@compiled_in_place
def _members(
    time_ns: IntArray, holes: Holes, runs: IntArray, cursors: IntArray, edges: IntArray,
    members: IntArray,
) -> int:  # fmt: skip
    """List the runs in a block and its margins as first row, stop, grid points and a bit a lane.

    Runs on the same grid share a row of `members`. Returns how many rows that takes.
    """
    outer_start, start, stop, outer_stop = edges[0], edges[1], edges[2], edges[3]
    count, known, is_even = 0, (-1, -1), False
    for lane in range(len(cursors)):
        k = cursors[lane]
        while runs[k, 0] == lane and runs[k, 1] < stop:
            first, end = max(runs[k, 1], outer_start), min(runs[k, 2], outer_stop)
            while first < end and holes[lane][first]:
                first += 1
            while first < end and holes[lane][end - 1]:
                end -= 1
            cursors[lane] += runs[k, 2] <= stop
            k += 1
            if max(first, start) >= min(end, stop):
                continue
            if known != (first, end):
                known, is_even = (first, end), _is_even(time_ns[first:end])
            points, m = _grid_points(time_ns[first:end], holes[lane][first:end], is_even), 0
            while m < count and (members[m, 0], members[m, 1], members[m, 2]) != (
                first,
                end,
                points,
            ):
                m += 1
            members[m, 3] = (members[m, 3] if m < count else 0) | 1 << lane
            members[m, 0], members[m, 1], members[m, 2] = first, end, points
            count = max(count, m + 1)
    return count


@compiled_in_place
def _gather(channels: Channels, first: int, rows: FloatArray) -> None:
    whole = len(rows) - len(rows) % 4
    for row in range(0, whole, 4):
        gather_four(channels, first + row, rows, row)
    for lane in range(LANES):
        for row in range(whole, len(rows)):
            rows[row, lane] = channels[lane][first + row]


@compiled_in_place
def _scatter(
    rows: FloatArray, lanes: int, first: int, channels: Channels, holes: Holes, done: BoolArray
) -> None:
    whole = len(rows) - len(rows) % 4 if lanes + 1 == 1 << len(done) else 0
    for row in range(0, whole, 4):
        scatter_four(channels, first + row, rows, row)
    for lane in range(len(done)):
        if lanes >> lane & 1:
            values, is_hole, marks = channels[lane][first:], holes[lane][first:], done[lane][first:]
            for row in range(whole, len(rows)):
                values[row] = rows[row, lane]
            for row in range(len(rows)):
                marks[row] = not is_hole[row]


@compiled_in_place
def _resample(times: FloatArray, rows: FloatArray, new_times: FloatArray, out: FloatArray) -> None:
    """Interpolate all lanes along straight lines."""
    k = 0
    for row in range(len(new_times)):
        while k + 2 < len(times) and times[k + 1] <= new_times[row]:
            k += 1
        share, before = (new_times[row] - times[k]) / (times[k + 1] - times[k]), load(rows, k)
        store(out, row, add_scaled(before, share, subtract(load(rows, k + 1), before)))


@compiled
def _filtered(
    time_ns: IntArray, channels: Channels, first: int, points: int, margin_ns: int, order: int,
    cutoff_hz: float,
) -> FloatArray:  # fmt: skip
    """The rows from `first` on, at these times, filtered on a grid of so many points."""
    step_ns = (time_ns[-1] - time_ns[0]) / (points - 1)
    padding = min(points - 1, int(margin_ns / step_ns + 0.5))
    padded = np.empty((points + 2 * padding, LANES))
    grid = padded[padding : padding + points]
    on_grid = points == len(time_ns) and _is_even(time_ns)
    rows = grid if on_grid else np.empty((len(time_ns), LANES))
    times, grid_times = np.empty(0 if on_grid else len(rows)), np.empty(0 if on_grid else points)
    for k in range(len(times)):
        times[k] = time_ns[k] - time_ns[0]
    for k in range(len(grid_times)):
        grid_times[k] = k * step_ns
    _gather(channels, first, rows)
    _resample(times, rows, grid_times, grid)
    filter_both_ways(padded, padding, order, cutoff_hz * step_ns / 1e9)
    _resample(grid_times, grid, times, rows)
    return rows


@compiled
def _filter_blocks(
    time_ns: IntArray, channels: Channels, holes: Holes, runs: IntArray, cursors: IntArray,
    blocks: IntArray, margin_ns: int, order: int, cutoff_hz: float, done: BoolArray,
) -> None:  # fmt: skip
    """A block is written back only after the next one, whose margin lies in it, has been read."""
    members, nothing = np.empty((len(runs), 4), np.int64), (np.empty((0, LANES)), 0, 0)
    waiting = [nothing]
    for edges in blocks:
        due, waiting = waiting, [nothing]
        for m in range(_members(time_ns, holes, runs, cursors, edges, members)):
            first, end, points, lanes = members[m, 0], members[m, 1], members[m, 2], members[m, 3]
            own_ns = time_ns[first:end]
            if points and cutoff_hz * (own_ns[-1] - own_ns[0]) / 1e9 < (0.5 - 1e-9) * (points - 1):
                rows = _filtered(own_ns, channels, first, points, margin_ns, order, cutoff_hz)
                start, stop = max(first, edges[1]), min(end, edges[2])
                waiting.append((rows[start - first : stop - first], lanes, start))
        for rows, lanes, start in due:
            _scatter(rows, lanes, start, channels, holes, done)
    for rows, lanes, start in waiting:
        _scatter(rows, lanes, start, channels, holes, done)


def _blocks(time_ns: IntArray, block_ns: int, margin_ns: int) -> IntArray:
    """For each block that has rows: where its margin starts, where it starts, and the two ends."""
    first, last = time_ns[0] // block_ns, time_ns[-1] // block_ns
    dense = last - first < len(time_ns)
    starts_ns = block_ns * (np.arange(first, last + 1) if dense else np.unique(time_ns // block_ns))
    offsets_ns = np.array([-margin_ns, 0, block_ns, block_ns + margin_ns])
    edges = np.searchsorted(time_ns, starts_ns[:, None] + offsets_ns)
    return np.asarray(edges[edges[:, 1] < edges[:, 2]])


def low_pass(
    time_ns: IntArray, channels: Sequence[Samples], holes: Sequence[BoolArray],
    bounds: Sequence[IntArray], step: LowPass,
) -> BoolArray:  # fmt: skip
    """Filter up to LANES contiguous float64 channels in place. Returns which samples of each were.

    Each channel's bridged `holes` must have been filled. `bounds` are each channel's
    runs of samples. A channel stays as it was where it has too few samples, or is too slow to hold
    the cutoff frequency.
    """
    assert all(each.dtype == np.float64 and each.strides == (8,) for each in channels)
    runs = [
        np.column_stack([np.full(len(of_lane), lane), of_lane])
        for lane, of_lane in enumerate(bounds)
    ]
    cursors = np.cumsum([0, *map(len, runs[:-1])])
    runs.append(np.array([[LANES, 0, 0]]))  # it ends the last lane's search
    (block_ns, margin_ns), done = extents_ns(step), np.zeros((len(channels), len(time_ns)), bool)
    holes = [np.require(each, bool, ("C", "W")) for each in holes]
    lanes = [*range(len(channels)), *[0] * (LANES - len(channels))]  # one type, compiled once
    _filter_blocks(
        time_ns, tuple(channels[k] for k in lanes), tuple(holes[k] for k in lanes),
        np.concatenate(runs), cursors,
        _blocks(time_ns, block_ns, margin_ns), margin_ns, step.order, step.cutoff_hz, done,
    )  # fmt: skip
    return done
