"""What an engineer would see on a plot of one batch. A finding changes no number.

Each test is first put to the channel's `Scan`, so sound samples are not looked at again. A fault
that the configured cleaning removes is not reported.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import BoolArray, IntArray, Samples
from fatigue_udfs.cleaning.faults import mark_stuck
from fatigue_udfs.config.root import unit_of_law
from fatigue_udfs.errors import how_many
from fatigue_udfs.recordings.batch import DRIVING_KMH, POSITION_LIMITS_DEG, SPEED, Batch
from fatigue_udfs.recordings.channel_units import position_column
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.survey.scan import Scan

_FEWEST_SAMPLES, _FEWEST_CLIPPED, _JUDGED_SAMPLES = 50, 5, 4000
_STUCK_S, _STUCK_SAMPLES = 2.0, 20
_CODES = re.compile(r"9{3,}(\.9+)?|3276[678]|6553[456]|(1|3\.4\d*|9\.9\d*)e\+[123]\d")
# How far beyond the range of the other samples a value must lie, in that range's widths.
_FAR_CODE, _FAR_REPEATED, _FAR = 0.3, 1.0, 3.0
_KELVINS = (230.0, 480.0)


class ChannelSamples(NamedTuple):
    """One channel's own samples in a batch. `factor` took the file's values to these."""

    name: str
    time_ns: IntArray
    values: Samples
    scan: Scan
    factor: float


def speed_at(batch: Batch, time_ns: IntArray) -> Samples | None:
    """The known speeds at about these times; None if there are none."""
    source = batch if batch.slow_speed is None else batch.slow_speed
    if SPEED not in source.channels or not len(source):
        return None
    rows = np.minimum(np.searchsorted(source.time_ns, time_ns), len(source) - 1)
    known = source.channels[SPEED][rows]
    return known[~np.isnan(known)] if not np.isnan(known).all() else None


def _runs(marked: BoolArray) -> IntArray:
    """The first row and the stop of each run of marked rows."""
    rows = np.flatnonzero(marked)
    apart = np.diff(rows) > 1
    return np.column_stack([rows[np.append(True, apart)], rows[np.append(apart, True)] + 1])


def _longest_s(signal: ChannelSamples, runs: IntArray) -> float:
    return float((signal.time_ns[runs[:, 1] - 1] - signal.time_ns[runs[:, 0]]).max() / 1e9)


def _stuck_removes(signal: ChannelSamples, runs: IntArray, plan: Plan) -> bool:
    """Whether `cleaning.stuck` removes these runs, but for those that a next file may continue."""
    inner = runs[(runs[:, 0] > 0) & (runs[:, 1] < len(signal.values))]
    shortest_ns = (signal.time_ns[inner[:, 1] - 1] - signal.time_ns[inner[:, 0]]).min(initial=2**62)
    steps = plan.on_channels(plan.config.cleaning.stuck)
    return any(name == signal.name and s.duration_s * 1e9 <= shortest_ns + 1 for s, name in steps)


def _is_at_rest(signal: ChannelSamples, first: int, stop: int) -> bool:
    """Whether a one-sided signal, such as a brake's pressure, has come down to its rest level.

    That is its lowest value, or a highest one of 0, and it gets there and away without a leap.
    """
    level, scan = signal.values[first], signal.scan
    near = 0.02 * (scan.high - scan.low)
    if not (scan.changes and (level <= scan.low + near or -near <= level == scan.high <= near)):
        return False
    beside = signal.values[[max(first - 1, 0), min(stop, scan.samples - 1)]]
    return bool(np.abs(beside - level).max() < 0.5 * (scan.high - scan.low) or level == 0)


def _stuck(signal: ChannelSamples, batch: Batch, plan: Plan) -> Iterator[Finding]:
    name, time_ns, values, scan, _ = signal
    if scan.samples - scan.changes < _STUCK_SAMPLES:
        return
    step_ns = float(np.median(np.diff(time_ns[:1000])))
    # A slow or coarse signal holds each value for a while.
    held = scan.samples / scan.changes if scan.changes else 1
    duration_ns = round(max(_STUCK_S * 1e9, _STUCK_SAMPLES * step_ns * min(held, 50)))
    is_stuck, bounds = np.zeros(scan.samples, bool), np.array([[0, scan.samples]])
    if not mark_stuck(time_ns, values, bounds, duration_ns, is_stuck):
        return
    for first, stop in (runs := _runs(is_stuck)):
        speeds = speed_at(batch, time_ns[first : stop : (stop - first) // 16 + 1])
        if _is_at_rest(signal, first, stop):
            continue
        if speeds is not None and np.median(speeds) < DRIVING_KMH:
            continue
        if not _stuck_removes(signal, runs, plan):
            yield Finding(
                "stuck",
                f'"{name}" stays at exactly {values[first]:g} for '
                f"{(time_ns[stop - 1] - time_ns[first]) / 1e9:,.3g} s"
                f"{'' if speeds is None else ' of driving'}, so its damage there is missing. To "
                f"leave that stretch out, set `cleaning.stuck: {{channels: [{name}], duration_s: "
                f"{duration_ns / 1e9:.3g}}}`.",
            )
        return


def _is_code(value: float) -> bool:
    return value == 0 or bool(_CODES.fullmatch(f"{abs(value):.6g}"))


def _is_incident(name: str, extreme: float, plan: Plan) -> bool:
    """Whether `cleaning.incidents` removes a sample of this value."""
    return any(
        (step.above is not None and extreme > step.above)
        or (step.below is not None and extreme < step.below)
        for step, channel in plan.on_channels(plan.config.cleaning.incidents)
        if channel == name
    )


def _removed(signal: ChannelSamples, gap: float, runs: IntArray, plan: Plan) -> bool:
    """Whether cleaning removes these runs, which lie `gap` from the rest, as spikes or as stuck."""
    longest = int(np.diff(runs).max())
    spikes = (s for s, name in plan.on_channels(plan.config.cleaning.spikes) if name == signal.name)
    return any(step.height < gap and step.samples >= longest for step in spikes) or (
        longest > 1 and _stuck_removes(signal, runs, plan)
    )


def _false_value(
    signal: ChannelSamples, extreme: float, repeats: int, plan: Plan
) -> Iterator[Finding]:
    """An extreme that the signal leaps to, from a range that it is far outside."""
    name, _, values, scan, factor = signal
    if _is_incident(name, extreme, plan):
        return
    is_code, width = _is_code(extreme / factor), scan.high - scan.low
    stands_out = width > 12 * scan.mean_step and abs(extreme - scan.mean) > width / 4
    if not (is_code or repeats > 2 or stands_out):
        return
    far = _FAR_CODE if is_code else _FAR_REPEATED if repeats > 2 else _FAR
    other = scan.low + scan.high - extreme
    if not is_code and repeats <= 2 and (scan.squares / scan.samples) ** 0.5 > width / 12:
        return
    others = values[:: len(values) // _JUDGED_SAMPLES + 1]
    others = others[(others != extreme) & (others != other)]
    if len(others) < _FEWEST_SAMPLES / 2:
        return
    trimmed = 2 + len(others) // 500
    low, high = np.partition(others, [trimmed, -1 - trimmed])[[trimmed, -1 - trimmed]].tolist()
    gap = max(extreme - high, low - extreme)
    if not 0 < far * (high - low) < gap:
        return
    runs = _runs(values == extreme)
    beside = values[np.clip([*runs[:, 0] - 1, *runs[:, 1]], 0, len(values) - 1)]
    if np.abs(beside - extreme).max() < 0.8 * gap or _removed(signal, gap, runs, plan):
        return
    # A wheel that lifts off also has no load, but its signal passes through the values on the way.
    on_the_way = np.count_nonzero(np.abs(values - extreme) < 0.8 * gap) - repeats
    if extreme == 0 and 2 * on_the_way >= len(runs):
        return
    seen = f"{how_many(repeats, 'sample')}, while the others lie in {low:.4g} to {high:.4g}"
    sentinel = f"`cleaning.sentinels: {{channels: [{name}], values: [{extreme / factor:.7g}]}}`"
    if extreme == 0:
        duration_s = _longest_s(signal, runs)
        stuck = f", or `cleaning.stuck` with a `duration_s` under {duration_s:.3g}" * (
            duration_s > 0
        )
        message = (
            f'"{name}" drops to exactly 0 in {seen}, as when a sensor is switched off. Each drop '
            f"counts as a large cycle: to leave them out, set {sentinel}{stuck}."
        )
        yield Finding("dropout", message)
    elif is_code or repeats > 2:
        message = (
            f'"{name}" is {extreme:.7g} in {seen}. It looks like a sentinel for "no measurement", '
            f"and rules the damage: to leave it out, set {sentinel}."
        )
        yield Finding("sentinel", message)
    else:
        message = (
            f'"{name}" leaps to {extreme:.7g} in {seen}, which rules the damage. If it is no real '
            f"load, such as a spike or a row of totals, set `cleaning.spikes: {{channels: "
            f"[{name}], height: {max(high - low, gap / 3):.2g}}}`."
        )
        yield Finding("spike", message)


def _clipped(signal: ChannelSamples, extreme: float, repeats: int) -> Iterator[Finding]:
    """Peaks that pile up at one value, which the signal approaches as it does any other."""
    name, _, values, scan, _ = signal
    if extreme == 0 or 2 * scan.changes < scan.samples:
        return
    near = np.abs(values - extreme) < 0.1 * (scan.high - scan.low)
    # A sampled sine meets the same few levels in each period, but for rounding.
    classes = np.rint((values[near] - extreme) / (1e-4 * (scan.high - scan.low)))
    levels, counts = np.unique(classes[classes != 0], return_counts=True)
    if len(levels) < 4 or repeats < max(4 * counts.max(), counts.sum() / 20):
        return
    if (peaks := len(_runs(values == extreme))) >= 3:
        side = "above" if extreme == scan.high else "below"
        limit = extreme + 1e-4 * (scan.mean - extreme)
        yield Finding(
            "clipped",
            f'"{name}" is cut off at {extreme:.6g} in {peaks:,} peaks, so its damage comes out too '
            "low. Widen the sensor's range; to leave those stretches out, set "
            f"`cleaning.incidents: {{channels: [{name}], {side}: {limit:.7g}}}`.",
        )


def _in_kelvins(signal: ChannelSamples, plan: Plan) -> Iterator[Finding]:
    if unit_of_law(signal.name, plan.config) == "°C":
        yield Finding(
            "unit",
            f'"{signal.name}" is counted in °C, and never falls under {signal.scan.low:.0f}. If '
            "it is in kelvins, count a channel with a `formula` that takes 273.15 from it.",
        )


def load_faults(signal: ChannelSamples, batch: Batch, plan: Plan) -> Iterator[Finding]:
    """A stuck or clipped load, and false values. In an auxiliary channel, sentinels alone."""
    if plan.is_speed(signal.name):  # counted as a channel, though it is no load
        return
    scan, is_load = signal.scan, signal.name not in plan.auxiliary
    if is_load and signal.name not in plan.on_change:
        yield from _stuck(signal, batch, plan)
    if _KELVINS[0] < scan.low <= scan.high < _KELVINS[1] and signal.name in plan.levels:
        yield from _in_kelvins(signal, plan)
    if scan.samples >= _FEWEST_SAMPLES and scan.changes:
        leaps = scan.largest_step > 0.2 * (scan.high - scan.low)
        for extreme, repeats in ((scan.low, scan.at_low), (scan.high, scan.at_high)):
            if leaps and (is_load or (extreme and _is_code(extreme / signal.factor))):
                yield from _false_value(signal, extreme, repeats, plan)
            if is_load and repeats >= _FEWEST_CLIPPED:
                yield from _clipped(signal, extreme, repeats)


def position_faults(name: str, values: Samples, plan: Plan) -> Iterator[Finding]:
    """A coordinate that is mostly out of range, as one in another unit than degrees is."""
    some = values[:: len(values) // 64 + 1]
    if 2 * np.count_nonzero(beyond := np.abs(some) > POSITION_LIMITS_DEG[name]) > len(some):
        yield Finding(
            "position",
            f'column "{position_column(name, plan.config)}" holds {some[beyond][0]:.9g}, which is '
            f"no {name.strip('()')} in degrees, so that driving has no place. Unless the value "
            "stands for a lost fix, send the column in degrees.",
        )
