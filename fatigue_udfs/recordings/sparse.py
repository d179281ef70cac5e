"""Recordings whose silence is no gap: channels sent on change, and distance from an odometer.

Rows with no sample are put into a long step, so that it is not cut out. Cleaning then holds the
channels that are sent on change over them. Any other load is unknown there, so the distance goes
to its `skipped_km`, and never dilutes its damage.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.batch import ODOMETER, SPEED, Batch, concat_batches
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.required_channels import Plan

_LONGEST_DRIVEN_GAP_NS = 6 * 3600 * 10**9
_FASTEST_KMH, _COARSEST_KM = 300.0, 1.7
"""An odometer may step by one mile at once, and beyond that no faster than a car drives."""


class _Odometer:
    """Sums one vehicle's distance from its readings, less the steps that no car can drive."""

    def __init__(self) -> None:
        self.false_steps, self.unplaced_km = 0, 0.0

    def steps_km(self, time_ns: IntArray, readings: FloatArray) -> FloatArray:
        """The distance from each row to the next. Each rise is spread over the time that it took.

        A rise across a long pause, such as a night, is not placed.
        """
        rows = np.flatnonzero(np.isfinite(readings))
        rows = rows[np.diff(readings[rows], prepend=np.nan) != 0]
        steps_ns = np.diff(time_ns)
        driven_ns = np.append(0, np.cumsum(steps_ns * (steps_ns <= _LONGEST_DRIVEN_GAP_NS)))
        rises, hours = np.diff(readings[rows]), np.diff(driven_ns[rows]) / 3.6e12
        is_possible = (rises > 0) & (rises <= _COARSEST_KM + _FASTEST_KMH * hours)
        is_paused = np.diff(time_ns[rows]) > np.diff(driven_ns[rows])
        is_placed = is_possible & (hours > 0) & ~(is_paused & (rises > _COARSEST_KM))
        self.unplaced_km += float(rises[is_paused & ~is_placed & (rises > 0)].sum())
        self.false_steps += int(np.count_nonzero(~is_possible & ~is_paused))
        if not len(rows):
            return np.zeros(len(steps_ns))
        driven_km = np.append(0, np.cumsum(rises * is_placed))
        return np.asarray(np.diff(np.interp(driven_ns, driven_ns[rows], driven_km)))

    def notes(self) -> Iterator[str]:
        """What the user is told."""
        if self.false_steps:
            message = (
                f"the odometer falls, or leaps as no car can, {self.false_steps:,} times. Those "
                "steps add no distance: check its unit, and the vehicle's id."
            )
            yield Finding("odometer", message)
        if self.unplaced_km >= 1:
            yield f"left out {self.unplaced_km:,.0f} km that the odometer shows over long pauses."


def _filled_line(time_ns: IntArray, is_filled: BoolArray, step_ns: int) -> IntArray:
    """The times, with more at most `step_ns` apart in the steps that are to be filled."""
    counts = np.append(np.where(is_filled, -(-np.diff(time_ns) // step_ns), 1), 1)
    limits.require_within(int(counts.sum()), limits.HELD_ROWS, "seconds in a few rows")
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.asarray(np.repeat(time_ns, counts) + within * step_ns)


def _on_line(batch: Batch, line_ns: IntArray) -> Batch:
    """The batch on these times. A new row has the number and the segment of the row before."""
    before = np.searchsorted(batch.time_ns, line_ns, "right") - 1
    spread = batch.on_line(line_ns)
    return replace(spread, rows=np.asarray(batch.rows)[before], segments=batch.segments[before])


def _speeds_kmh(line_ns: IntArray, driven_km: FloatArray, max_gap_ns: int) -> FloatArray:
    """Speeds whose trapezoids add up to the distance, stretch by stretch."""
    steps_ns = np.diff(line_ns)
    is_driven = steps_ns <= max_gap_ns
    km, hours = (np.pad(each * is_driven, 1) for each in (np.diff(driven_km), steps_ns / 3.6e12))
    return np.asarray((km[:-1] + km[1:]) / np.maximum(hours[:-1] + hours[1:], 1e-15))


def _filled(batch: Batch, plan: Plan, odometer: _Odometer) -> Batch:
    time_ns, max_gap_s = batch.time_ns, plan.config.counting.max_gap_s
    steps_ns, max_gap_ns = np.diff(time_ns), round(max_gap_s * 1e9)
    step_ns = round(min(max_gap_s / 2, 1) * 1e9)
    readings, batch = batch.channels.get(ODOMETER), batch.only(batch.channels.keys() - {ODOMETER})
    if (steps_ns <= 0).any():  # the count refuses it, and says where
        return batch
    is_filled = np.zeros(len(steps_ns), bool)
    if plan.on_change.keys() >= batch.channels.keys() - plan.side_channels:
        is_filled = steps_ns <= min(plan.on_change.values(), default=0) * 1e9
    if readings is not None:
        steps_km = odometer.steps_km(time_ns, np.asarray(readings, float))
        is_filled |= (steps_km > 0) & (steps_ns > max_gap_ns)
    if (is_filled := is_filled & (steps_ns > step_ns)).any():
        batch = _on_line(batch, _filled_line(time_ns, is_filled, step_ns))
    if readings is not None:
        since_start = (batch.time_ns - time_ns[0], time_ns - time_ns[0])
        driven_km = np.interp(*since_start, np.append(0, np.cumsum(steps_km)))
        speeds = _speeds_kmh(batch.time_ns, driven_km, max_gap_ns)
        if SPEED in batch.channels:
            known_ns = batch.time_ns[~np.isnan(batch.channels[SPEED])]
            edges_ns = np.concatenate([[-(2**61)], known_ns, [2**62]])
            after = np.searchsorted(known_ns, batch.time_ns) + 1
            is_silent = edges_ns[after] - edges_ns[after - 1] > max_gap_ns
            is_silent &= np.isnan(batch.channels[SPEED])
            speeds = np.where(is_silent, speeds, batch.channels[SPEED])
        batch.channels[SPEED], batch.holes[SPEED] = speeds, np.isnan(speeds)
    return replace(batch, holes={name: rows for name, rows in batch.holes.items() if rows.any()})


def with_rows_between(batches: Iterable[Batch], plan: Plan, notes: list[str]) -> Iterator[Batch]:
    """The batches with their silent steps filled, and with speed in place of an odometer."""
    last_rows, odometer = dict[str, Batch](), _Odometer()
    for batch in batches:
        last = last_rows.get(batch.vehicle_id)
        rows = concat_batches([last, batch]) if last else batch
        last_rows[batch.vehicle_id] = concat_batches([rows[-1:], rows[:0]])
        if ODOMETER in rows.channels and len(read := rows.own_rows(ODOMETER)):
            last_rows[batch.vehicle_id].channels[ODOMETER][0] = rows.channels[ODOMETER][read[-1]]
            last_rows[batch.vehicle_id].holes.pop(ODOMETER, None)
        filled = _filled(rows, plan, odometer)
        yield filled[1:] if last else filled
    notes += [note for note in odometer.notes() if note not in notes]
