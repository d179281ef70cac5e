"""Every step, in order and in place, on a block of samples. No step looks across a gap."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.cleaning.auxiliary import hold_last_value
from fatigue_udfs.cleaning.faults import any_beyond, mark_spikes, mark_stuck
from fatigue_udfs.cleaning.filters import rate_of_change, without_drift
from fatigue_udfs.cleaning.formulas import Calculator
from fatigue_udfs.cleaning.holes import Bridging
from fatigue_udfs.cleaning.lanes import LANES
from fatigue_udfs.cleaning.low_pass import extents_ns, low_pass
from fatigue_udfs.cleaning.position import HELD_S, JUDGED_S, hold_position
from fatigue_udfs.cleaning.road_labels import labelled
from fatigue_udfs.cleaning.slow_speed import spanning, spread
from fatigue_udfs.cleaning.virtual_sensor import (
    BEYOND_TRAINING,
    sensed,
    sensor_reach_s,
    trusted_ranges,
)
from fatigue_udfs.config.cleaning import LowPass, Spikes, Step, Stuck
from fatigue_udfs.config.root import Config
from fatigue_udfs.config.sensor import VirtualSensor
from fatigue_udfs.config.units import factor
from fatigue_udfs.counting.laws import SECONDS
from fatigue_udfs.recordings.batch import LONGEST_BRIDGE_S, POSITION, SPEED, Batch
from fatigue_udfs.recordings.gaps import marked_rows, near
from fatigue_udfs.recordings.required_channels import Plan


def bridging_of(config: Config) -> Bridging:
    """The configuration's rule for holes."""
    longest_s = min(config.counting.max_gap_s, LONGEST_BRIDGE_S)
    return Bridging(round(config.cleaning.bridge_s * 1e9), round(longest_s * 1e9))


def joining_step_ns(plan: Plan) -> int:
    """The longest step across which a sample can affect the next one's result."""
    longest_ns = bridging_of(plan.config).longest_ns
    return round(plan.config.counting.max_gap_s * 1e9) if plan.adds_up else longest_ns


def _row_seconds(time_ns: IntArray, longest_ns: int) -> FloatArray:
    steps_ns = np.diff(time_ns, append=time_ns[-1])
    return np.where(steps_ns <= longest_ns, steps_ns / 1e9, 0.0)


def reach_ns(plan: Plan) -> int:
    """How far in time a sample can affect another's result."""
    config, cleaning = plan.config, plan.config.cleaning
    gap_s, sensor = bridging_of(config).longest_ns / 1e9, config.virtual_sensor
    # Judging a hole takes the hole and one step beyond, once for each stage that has stretches.
    stages = 1 + bool(cleaning.on_signals) + bool(plan.derived) + bool(sensor)
    stages += bool(plan.formulas) * (1 + bool(sensor))
    reach_s = (
        2 * gap_s * stages
        + sum(step.duration_s for step in cleaning.stuck)
        + sum(step.samples * gap_s for step in cleaning.spikes)
        + sum(0.75 * step.window_s for step in cleaning.drift)
        + sum(sum(extents_ns(step)) / 1e9 for step in cleaning.low_pass)
        + max((channel.from_speed_s or 0 for channel in plan.derived.values()), default=0)
        + (sensor_reach_s(sensor) if sensor else 0)
        + max((step.margin_s for step in cleaning.incidents), default=0)
        + (config.labelling.reach_s if config.labelling else 0)
        + max(plan.held_s.values(), default=0)
        + (joining_step_ns(plan) / 1e9 if plan.adds_up else 0)
    )
    # The position takes no part in the other steps, so its reach does not add to theirs.
    return round(max(reach_s, (HELD_S + JUDGED_S + 2) * plan.has_position) * 1e9)


class _Steps:
    """The steps on one stretch, for whichever of their channels it has."""

    def __init__(self, stretch: Batch, plan: Plan, bridging: Bridging) -> None:
        self._stretch, self._plan, self._bridging = stretch, plan, bridging

    def _channels(self, step: Step) -> list[str]:
        return [n for _, n in self._plan.on_channels([step]) if n in self._stretch.channels]

    def _tally(self, name: str, step: str, samples: BoolArray) -> None:
        """Record that a step touched these samples of the channel."""
        known = self._stretch.cleaned.get((name, step))
        self._stretch.cleaned[name, step] = samples if known is None else samples | known

    def _note(self, name: str, step: str, rows: BoolArray) -> None:
        """Record that a step touched the channel's own samples among these rows."""
        holes = self._stretch.holes.get(name)
        self._tally(name, step, rows if holes is None else rows > holes)

    def _remove(self, name: str, step: str, rows: BoolArray) -> None:
        stretch = self._stretch
        self._note(name, step, rows)
        stretch.holes[name] = rows | stretch.holes[name] if name in stretch.holes else rows
        stretch.channels[name][marked_rows(rows)] = np.nan

    def remove_faults(self) -> None:
        stretch, cleaning = self._stretch, self._plan.config.cleaning
        steps: list[Stuck | Spikes] = [*cleaning.stuck, *cleaning.spikes]
        is_fault = np.zeros(len(stretch), bool)
        # All the steps of one channel in turn, while it is in the cache.
        for step, name in sorted(self._plan.on_channels(steps), key=lambda pair: pair[1]):
            if (values := stretch.channels.get(name)) is None:
                continue
            bounds = self._bridging.bounds(stretch, name)
            if isinstance(step, Stuck):
                duration_ns = round(step.duration_s * 1e9) - 1
                any_found = mark_stuck(stretch.time_ns, values, bounds, duration_ns, is_fault)
            else:
                any_found = mark_spikes(values, bounds, step.samples, step.height, is_fault)
            if any_found:
                self._remove(name, "stuck" if isinstance(step, Stuck) else "spikes", is_fault)
                is_fault = np.zeros(len(stretch), bool)

    def remove_drift(self) -> None:
        stretch = self._stretch
        for step in self._plan.config.cleaning.drift:
            for name in self._channels(step):
                bounds, half_ns = self._bridging.bounds(stretch, name), round(step.window_s * 5e8)
                values = without_drift(
                    stretch.time_ns, stretch.channels[name], bounds, half_ns, step.level
                )
                stretch.channels[name] = np.abs(values) if name == SPEED else values
                self._note(name, "drift", np.ones(len(stretch), bool))

    def _low_pass(self, step: LowPass, names: list[str]) -> None:
        stretch = self._stretch
        no_holes = np.zeros(len(stretch), bool)
        holes = [stretch.holes.get(name, no_holes) for name in names]
        for name in stretch.holes.keys() & names:
            self._bridging.fill(stretch, name)
        channels = [stretch.channels[name] for name in names]
        bounds = [self._bridging.bounds(stretch, name) for name in names]
        done = low_pass(stretch.time_ns, channels, holes, bounds, step)
        for name, samples in zip(names, done, strict=True):
            self._tally(name, "low_pass", samples)
        if SPEED in names:
            np.abs(stretch.channels[SPEED], out=stretch.channels[SPEED])

    def low_pass(self) -> None:
        for step in self._plan.config.cleaning.low_pass:
            names = self._channels(step)
            for first in range(0, len(names), LANES):
                self._low_pass(step, names[first : first + LANES])

    def add(self, name: str, values: FloatArray) -> None:
        """Add a channel that is NaN where it has no sample, with its short holes bridged."""
        self._stretch.channels[name] = values
        if (holes := np.isnan(values)).any():
            self._stretch.holes[name] = holes
            self._bridging.fill(self._stretch, name)

    def derive_from_speed(self) -> None:
        stretch = self._stretch
        for name, channel in self._plan.derived.items() if SPEED in stretch.channels else ():
            rows: slice | IntArray = slice(None)
            bounds, half_ns = (
                self._bridging.bounds(stretch, SPEED),
                (channel.from_speed_s or 0) * 5e8,
            )
            if SPEED in stretch.holes:
                bounds = np.searchsorted(rows := stretch.own_rows(SPEED), bounds)
            values, speed_ms = np.full(len(stretch), np.nan), stretch.channels[SPEED][rows] / 3.6
            values[rows] = rate_of_change(stretch.time_ns[rows], speed_ms, bounds, round(half_ns))
            self.add(name, values * (factor("m/s²", channel.count_in or "m/s²") or 1))

    def on_signals(self) -> None:
        """Take the steps that need no other channel."""
        self.remove_faults()
        self.remove_drift()
        self.low_pass()
        for name in self._stretch.holes:
            self._bridging.fill(self._stretch, name)
        self.derive_from_speed()

    def calculate(self) -> None:
        """Add the calculated channels whose inputs are there by now."""
        channels, calculator = self._stretch.channels, Calculator(self._stretch, self._plan)
        for name in self._plan.formulas:
            if name not in channels and self._plan.inputs_of(name) <= channels.keys():
                self.add(name, calculator.samples(name))

    def cut_incidents(self) -> None:
        stretch, time_ns = self._stretch, self._stretch.time_ns
        cut = np.zeros(len(stretch), bool)
        for step, name in self._plan.on_channels(self._plan.config.cleaning.incidents):
            values, margin_ns = stretch.channels[name], round(step.margin_s * 1e9)
            low = -np.inf if step.below is None else step.below
            high = np.inf if step.above is None else step.above
            if any_beyond(values, low, high):
                beyond = (values < low) | (values > high)
                cut |= near(time_ns, self._bridging.edges(stretch), beyond, margin_ns)
        for name in stretch.channels.keys() - {SPEED, *POSITION} if cut.any() else ():
            self._remove(name, "incidents", cut)

    def mark_untrained(self, sensor: VirtualSensor) -> None:
        for name, low, high in trusted_ranges(sensor):
            values = self._stretch.channels.get(name)
            if values is not None and any_beyond(values, low, high):
                self._note(name, BEYOND_TRAINING, (values < low) | (values > high))


def clean(stretch: Batch, plan: Plan) -> Batch:
    """The stretch cleaned, with short holes bridged and with its derived channels and labels.

    Its channels must be float64 arrays that nothing else uses. Where speed stays unknown it becomes
    0, so that no distance is made up.
    """
    config, bridging = plan.config, bridging_of(plan.config)
    steps, edges = _Steps(stretch, plan, bridging), bridging.edges(stretch)
    if plan.has_position:
        for start, stop in pairwise(edges.tolist()):
            hold_position(stretch[start:stop])
        for name in POSITION:
            stretch.holes.pop(name, None)
    for name, longest_s in plan.held_s.items():
        hold_last_value(stretch, name, edges, longest_s)
    steps.on_signals()
    if stretch.slow_speed is not None:
        speed = spanning(stretch.slow_speed, stretch.time_ns, bridging.longest_ns)
        _Steps(speed, plan, replace(bridging_of(config), ends_at_gaps=False)).on_signals()
        spread(speed, stretch)
    steps.calculate()
    measured = plan.predictable & stretch.channels.keys()
    sensor = None if measured and measured == plan.predictable else config.virtual_sensor
    for name, values in sensed(stretch, sensor, bridging).items() if sensor else ():
        if name not in measured:
            steps.add(name, values)
    steps.calculate()
    steps.cut_incidents()
    if sensor:
        steps.mark_untrained(sensor)
    segments = stretch.segments
    if config.labelling:
        segments = labelled(stretch, edges, config.labelling, Calculator(stretch, plan).values)
    if SPEED in stretch.holes:
        stretch.note(SPEED, "unknown", unknown := np.isnan(stretch.channels[SPEED]))
        stretch.channels[SPEED][unknown] = 0.0
    if plan.adds_up:
        stretch.channels[SECONDS] = _row_seconds(stretch.time_ns, joining_step_ns(plan))
    return replace(stretch, segments=segments, slow_speed=None, beside={})
