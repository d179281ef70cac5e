"""Speeds that no road vehicle has, or leaps to. A finding changes no number."""

from collections.abc import Iterator

import numpy as np

from fatigue_udfs.arrays import IntArray, Samples
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.batch import SPEED
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.survey.faults import ChannelSamples

_FASTEST_KMH, _LEAP_KMH, _LEAP_BACK_NS = 260.0, 60.0, 10 * 10**9
_STALE_KMH = 45.0  # in a second, which is more than tyres can give


@compiled
def _leaps(time_ns: IntArray, speed_kmh: Samples, least_kmh: float) -> IntArray:
    """The rows after which speed changes by more than that in a second, or in a shorter step."""
    rows, count = np.empty(len(speed_kmh), np.int64), 0
    for row in range(len(speed_kmh) - 1):
        step_kmh = np.abs(speed_kmh[row + 1] - speed_kmh[row])
        if step_kmh > least_kmh:
            seconds = max((time_ns[row + 1] - time_ns[row]) / 1e9, 1.0)
            if step_kmh / seconds > least_kmh:
                rows[count], count = row, count + 1
    return rows[:count]


def _stale_speed(signal: ChannelSamples) -> Iterator[Finding]:
    """A speed that stood still and then leaps as no car can, where loads are derived from it."""
    time_ns, values = signal.time_ns, signal.values
    rows = _leaps(time_ns, values, _STALE_KMH)
    rows = rows[(rows > 0) & (values[rows] == values[rows - 1])]
    if len(rows):
        row = rows[np.abs(values[rows + 1] - values[rows]).argmax()]
        seconds = (time_ns[row + 1] - time_ns[row]) / 1e9
        yield Finding(
            "stale_speed",
            f"speed holds its value and then leaps in {len(rows):,} of its rows, as from "
            f"{values[row]:.0f} to {values[row + 1]:.0f} km/h in {seconds:.2g} "
            "s. The logger had not updated it, and the acceleration derived there is false. `fit` "
            "says if such vehicles set an objective.",
        )


def speed_faults(signal: ChannelSamples, plan: Plan) -> Iterator[Finding]:
    """A speed that no road vehicle has, or leaps to and from."""
    scan, values = signal.scan, signal.values
    if any(name == SPEED for _, name in plan.on_channels(plan.config.cleaning.spikes)):
        return
    leaps = 0
    if scan.largest_step > _LEAP_KMH:
        rows = _leaps(signal.time_ns, values, _LEAP_KMH)
        soon = np.diff(signal.time_ns[rows]) < _LEAP_BACK_NS
        leaps = int((soon & (np.diff(np.sign(values[rows + 1] - values[rows])) != 0)).sum())
    if not leaps and plan.derived and scan.largest_step > _STALE_KMH:
        yield from _stale_speed(signal)
    if leaps:
        message = (
            f"speed leaps up and down by over {_LEAP_KMH:g} km/h in a second, {leaps:,} times, so "
            "the distance is wrong there: set `cleaning.spikes: {channels: [speed], height: 30, "
            "samples: 3}`, or list the false value under `cleaning.sentinels`."
        )
        yield Finding("impossible_speed", message)
    elif scan.high > _FASTEST_KMH:
        message = (
            f"speed reaches {scan.high:.0f} km/h. If that is not so, the distance is too long: "
            "correct `units.speed`, or list the value under `cleaning.sentinels`."
        )
        yield Finding("impossible_speed", message)
