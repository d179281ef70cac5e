"""Finding a channel's stuck runs and spikes, and loads beyond a threshold.

Faults are rare, so each search passes over sound samples with vector instructions, or skips them,
and looks closely only where one may be. `values` are NaN in holes, and `bounds` are the first row
and the stop of each run of samples with only bridged holes.
"""

import numpy as np

from fatigue_udfs.arrays import BoolArray, IntArray, Samples
from fatigue_udfs.jit import compiled, compiled_in_place
from fatigue_udfs.recordings.gaps import rows_before

_SCREENED_ROWS = 256


@compiled_in_place
def _end_of_run(values: Samples, row: int, limit: int, way: int) -> int:
    """The furthest sample from `row`, short of `limit`, up to which all have its value."""
    end = row
    for other in range(row + way, limit, way):
        if values[other] == values[row]:
            end = other
        elif not np.isnan(values[other]):
            break
    return end


@compiled
def _rows_within(time_ns: IntArray, duration_ns: int, guess: int) -> int:
    """How many rows come before that long after the first. On an even clock the guess is right."""
    end_ns = time_ns[0] + duration_ns
    if 0 < guess < len(time_ns) and time_ns[guess - 1] < end_ns <= time_ns[guess]:
        return guess
    return rows_before(time_ns, end_ns)


@compiled
def mark_stuck(
    time_ns: IntArray, values: Samples, bounds: IntArray, duration_ns: int, is_stuck: BoolArray
) -> bool:
    """Mark the samples of each run of equal values that lasts so long; say if there was one.

    Such a run holds one of any samples that lie `duration_ns` apart, so only those are tried.
    """
    any_found = False
    for first, stop in bounds:
        row, rows_apart = first, first - first
        while row < stop:
            rows_apart = _rows_within(time_ns[row:stop], duration_ns, rows_apart)
            row += rows_apart
            while row < stop and np.isnan(values[row]):
                row += 1
            if row < stop:
                start, end = (
                    _end_of_run(values, row, first - 1, -1),
                    _end_of_run(values, row, stop, 1),
                )
                if time_ns[end] - time_ns[start] >= duration_ns:
                    any_found = True
                    for each in range(start, end + 1):
                        is_stuck[each] = not np.isnan(values[each])
                row = end + 1
    return any_found


@compiled_in_place
def _any_apart(values: Samples, others: Samples, height: float) -> bool:
    """Whether any two at the same place differ by more than `height`, or one is missing."""
    near = 0
    for k in range(len(values)):
        near += abs(values[k] - others[k]) <= height
    return near < len(values)


@compiled_in_place
def _is_spike(values: Samples, row: int, first: int, stop: int, half: int, height: float) -> bool:
    """Whether it is beyond `height` from the median of the `2 * half + 1` samples around it.

    That is so if more than `half` of them are that far from it on one side. Near an end, the
    samples are those nearest to the end.
    """
    above = below = taken = 0
    left, right = row - 1, row + 1
    while taken < 2 * half:
        while left >= first and np.isnan(values[left]):
            left -= 1
        while right < stop and np.isnan(values[right]):
            right += 1
        if left >= first and (taken % 2 == 0 or right == stop):
            other, left = values[left], left - 1
        elif right < stop:
            other, right = values[right], right + 1
        else:
            return False
        above += other - values[row] > height
        below += values[row] - other > height
        taken += 1
    return max(above, below) > half


@compiled_in_place
def mark_spikes(
    values: Samples, bounds: IntArray, half: int, height: float, is_spike: BoolArray
) -> bool:
    """Mark the samples further than `height` from the median around them; say if there was one."""
    any_found = False
    for first, stop in bounds:
        for start in range(first, stop, _SCREENED_ROWS):
            end = min(start + _SCREENED_ROWS, stop)
            # Away from the ends, a spike is that far from one of the `half` samples before it.
            suspect = start == first or end + half > stop
            for back in range(1, half + 1):
                suspect = suspect or _any_apart(values[start:end], values[start - back :], height)
            for row in range(start, end if suspect else start):
                if not np.isnan(values[row]) and _is_spike(values, row, first, stop, half, height):
                    is_spike[row] = any_found = True
    return any_found


@compiled_in_place
def any_beyond(values: Samples, low: float, high: float) -> bool:
    """Whether a sample is below `low` or above `high`."""
    beyond = 0
    for k in range(len(values)):
        beyond += (values[k] < low) | (values[k] > high)
    return beyond > 0
