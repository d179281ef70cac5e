"""One position for each second of the clock, from fixes that may be lost, zero or far off."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.batch import POSITION, POSITION_LIMITS_DEG, Batch
from fatigue_udfs.recordings.side_channels import readings_of

HELD_S = JUDGED_S = 5
"""A fix stands for so many seconds after it, and is judged by so many either side."""

_JUMP_M = 400.0  # more than JUDGED_S of driving
_M_PER_DEGREE = 111_195.0


@compiled
def _first_of_each_second(values: Samples, edges: IntArray, limit_deg: float) -> FloatArray:
    """Between each two `edges`, the first coordinate that is possible; 0 only if all such are."""
    firsts = np.full(len(edges) - 1, np.nan)
    for second in range(len(firsts)):
        for row in range(edges[second], edges[second + 1]):
            if abs(values[row]) <= limit_deg:
                firsts[second] = values[row]
                if values[row]:
                    break
    return firsts


@compiled
def _fill(values: Samples, starts: IntArray, by_second: FloatArray) -> None:
    for second in range(len(by_second)):
        values[starts[second] : starts[second + 1]] = by_second[second]


def hold_position(stretch: Batch) -> None:
    """Give every row the position of its second, or NaN if that has none.

    It is the second's first fix, or else the last second's that had one. (0, 0) is no fix, nor is
    one that lies far from half of those around it or more.
    """
    first_s, last_s = stretch.time_ns[[0, -1]] // 10**9
    seconds_ns = np.arange(first_s, last_s + 2) * 10**9
    starts = np.searchsorted(stretch.time_ns, seconds_ns)
    fixes = np.full((2, len(starts)), np.nan)  # the last column stands for no fix
    for coordinate, (name, limit_deg) in zip(fixes, POSITION_LIMITS_DEG.items(), strict=True):
        time_ns, values = stretch.time_ns, stretch.channels[name]
        if name in stretch.beside:
            time_ns, values = readings_of(stretch, name)
        coordinate[:-1] = _first_of_each_second(
            values, np.searchsorted(time_ns, seconds_ns), limit_deg
        )
    is_fix = abs(fixes).sum(axis=0) > 0
    fixes[:, ~is_fix], seconds = np.nan, np.flatnonzero(is_fix)
    padded = np.pad(fixes, ((0, 0), (JUDGED_S, JUDGED_S)), constant_values=np.nan)
    around = sliding_window_view(padded, 2 * JUDGED_S + 1, axis=1)[:, seconds]
    apart = (around - fixes[:, seconds, None] + 180) % 360 - 180
    apart[1] *= np.cos(np.radians(fixes[0, seconds, None]))
    near = (np.hypot(*apart) * _M_PER_DEGREE < _JUMP_M).sum(axis=1)
    seconds = seconds[2 * near > np.isfinite(apart[0]).sum(axis=1)]
    latest = np.full(len(starts) - 1, -1)
    latest[seconds] = seconds
    latest = np.maximum.accumulate(latest)
    latest[np.arange(len(starts) - 1) - latest > HELD_S] = -1
    for name, coordinate in zip(POSITION, fixes, strict=True):
        _fill(stretch.channels[name], starts, coordinate[latest])
