"""Moving means and slopes of one channel, the same to the last bit wherever its file is cut."""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.jit import compiled, compiled_in_place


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


@compiled_in_place
def _interpolated(times: FloatArray, values: Samples, at: float, k: int) -> tuple[float, int]:
    """The value on the line through the samples, and the sample before it, which is k or later."""
    while k + 1 < len(times) and times[k + 1] <= at:
        k += 1
    if times[k] == at:
        return values[k], k
    return (values[k + 1] - values[k]) / (times[k + 1] - times[k]) * (at - times[k]) + values[k], k


@compiled
def rate_of_change(
    time_ns: IntArray, values: Samples, bounds: IntArray, half_ns: int
) -> FloatArray:
    """The change per second over `half_ns` either side.

    Over a shorter time, a slow logger's steps would look like violent driving. So where the window
    does not fit, at either end of a run, the nearest rate is held, which adds no cycle. It is NaN
    outside the runs between `bounds`, and in a run that is shorter than the window.
    """
    rates, times = np.full(len(values), np.nan), np.empty(len(values))
    for first, stop in bounds:
        since_ns, run, earlier, later = (
            times[first:stop],
            values[first:stop],
            first - first,
            first - first,
        )
        for k in range(len(run)):
            since_ns[k] = time_ns[first + k] - time_ns[first]
        for k in range(len(run)):
            before, after = since_ns[k] - half_ns, since_ns[k] + half_ns
            if before < 0 or after > since_ns[-1]:
                rates[first + k] = rates[first + k - 1] if k else np.nan
                continue
            at_before, earlier = _interpolated(since_ns, run, before, earlier)
            at_after, later = _interpolated(since_ns, run, after, later)
            if k and since_ns[k - 1] < half_ns:
                rates[first : first + k] = (at_after - at_before) * 1e9 / (after - before)
            rates[first + k] = (at_after - at_before) * 1e9 / (after - before)
    return rates
