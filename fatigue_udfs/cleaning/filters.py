"""Moving means and slopes of one channel, the same to the last bit wherever its file is cut."""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.jit import compiled, compiled_in_place
from fatigue_udfs.recordings.gaps import rows_before


@compiled
def without_drift(
    time_ns: IntArray, values: Samples, bounds: IntArray, half_ns: int, level: float
) -> FloatArray:
    """The values less their mean over `half_ns` either side, plus `level`. Holes stay NaN.

    The running sum starts afresh on a grid of the clock, `half_ns / 2` apart, so that its rounding
    does not depend on where the signal began.
    """
    result, block_ns = np.full(len(values), np.nan), max(half_ns // 2, 1)
    for first, stop in bounds:
        oldest = newest = first
        restart_ns, shift, total, count = time_ns[first], 0.0, 0.0, 0
        for row in range(first, stop):
            if np.isnan(values[row]):
                continue
            restarts = time_ns[row] >= restart_ns
            while time_ns[oldest] < time_ns[row] - half_ns:
                if oldest < newest and not np.isnan(values[oldest]):
                    total, count = total - (values[oldest] - shift), count - 1
                oldest += 1
            if restarts:
                restart_ns = (time_ns[row] // block_ns + 1) * block_ns
                newest, shift, total, count = oldest, values[row], 0.0, 0
            while newest < stop and time_ns[newest] <= time_ns[row] + half_ns:
                if not np.isnan(values[newest]):
                    total, count = total + (values[newest] - shift), count + 1
                newest += 1
            result[row] = values[row] - shift - total / count + level
    return result


_LOOK_AHEAD = 4


@compiled_in_place
def _interpolated(times: FloatArray, values: Samples, at: float, k: int) -> tuple[float, int]:
    """The value on the line through the samples, and the sample before it, which is k or later.

    The times end in _LOOK_AHEAD infinities. On an uneven clock a loop's length is hard to predict,
    so the usual few samples are passed without one.
    """
    passed = 0
    for ahead in range(1, _LOOK_AHEAD + 1):
        passed += times[np.uint64(k + ahead)] <= at
    k += passed
    while passed == _LOOK_AHEAD and times[k + 1] <= at:
        k += 1
    this, following = np.uint64(k), np.uint64(min(k + 1, len(values) - 1))
    slope = (values[following] - values[this]) / (times[np.uint64(k + 1)] - times[this])
    return slope * (at - times[this]) + values[this], k


@compiled_in_place
def _rates_of_run(times: FloatArray, values: Samples, half_ns: int, rates: FloatArray) -> None:
    """Fill in one run's rates. Its times count from its first sample."""
    last_ns = times[len(values) - 1] - half_ns
    first, stop = rows_before(times, float(half_ns)), rows_before(times, last_ns)
    while times[stop] <= last_ns:
        stop += 1
    earlier = later = int(first - first)
    for k in range(first, stop):
        before, after = times[k] - half_ns, times[k] + half_ns
        at_before, earlier = _interpolated(times, values, before, earlier)
        at_after, later = _interpolated(times, values, after, later)
        rates[k] = (at_after - at_before) * 1e9 / (after - before)
    if first < stop:
        rates[:first], rates[stop:] = rates[first], rates[stop - 1]


@compiled
def rate_of_change(
    time_ns: IntArray, values: Samples, bounds: IntArray, half_ns: int
) -> FloatArray:
    """The change per second over `half_ns` either side.

    Over a shorter time, a slow logger's steps would look like violent driving. So where the window
    does not fit, at either end of a run, the nearest rate is held, which adds no cycle. It is NaN
    outside the runs between `bounds`, and in a run that is shorter than the window.
    """
    rates, times = np.full(len(values), np.nan), np.empty(len(values) + _LOOK_AHEAD)
    for first, stop in bounds:
        if first < stop:
            run_ns, since_ns = time_ns[first:stop], times[: stop - first + _LOOK_AHEAD]
            for k in range(len(run_ns)):
                since_ns[k] = run_ns[k] - run_ns[0]
            since_ns[len(run_ns) :] = np.inf
            _rates_of_run(since_ns, values[first:stop], half_ns, rates[first:stop])
    return rates
