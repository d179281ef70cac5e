"""Counting a block of rows, which may hold many pieces of many recordings, in a few calls."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.channels import Alone
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.laws import SECONDS
from fatigue_udfs.counting.matrix import empty_matrix
from fatigue_udfs.jit import compiled
from fatigue_udfs.pieces.batch_count import OwnSamples, count_batch
from fatigue_udfs.pieces.breakdown.stretch import Breaker
from fatigue_udfs.pieces.minutes import minute_cuts
from fatigue_udfs.pieces.parts import CountedParts, PartColumns, Tallies
from fatigue_udfs.pieces.statistics import (
    MAXIMUM,
    Motion,
    piece_moments,
    piece_motion,
    steps_to_km,
)
from fatigue_udfs.recordings.batch import POSITION, SPEED, Batch, concat_batches


@dataclass(eq=False)
class Drive:
    """One vehicle's rows in the recording that has this `key`.

    `anchor` is the time and speed from which its open piece's next acceleration is taken.
    """

    key: int
    vehicle_id: str
    own_clock: bool
    anchor: tuple[int, float] = (0, 0.0)


class CutRows(NamedTuple):
    """A drive's next rows, and those of them at which a part `starts`, from 0 on.

    If the first part goes on with the drive's open piece, `lead` is the time and distance of the
    step to it. `pieces` are the numbers of the parts' pieces.
    """

    drive: Drive
    rows: Batch
    starts: IntArray
    pieces: IntArray
    lead: tuple[int, float] | None


class Block:
    """Rows of drives that have the same channels, end to end."""

    def __init__(self, members: Sequence[CutRows]) -> None:
        self._members, self._batch = members, concat_batches([member.rows for member in members])
        self._sizes = [len(member.starts) for member in members]
        self._first_parts = np.cumsum([0, *self._sizes])
        first_rows = np.cumsum([0, *(len(member.rows) for member in members)])
        starts = np.concatenate([member.starts for member in members])
        self._edges = np.append(starts + np.repeat(first_rows[:-1], self._sizes), first_rows[-1])
        self._pieces = np.concatenate([member.pieces for member in members])
        self._lead_ns, self._lead_km = np.zeros(len(starts), np.int64), np.zeros(len(starts))
        for member, part in zip(members, self._first_parts, strict=False):
            if member.lead:
                self._lead_ns[part], self._lead_km[part] = member.lead

    def _of_drives(self, name: str, kind: type) -> np.ndarray:
        values: np.ndarray = np.array(
            [getattr(member.drive, name) for member in self._members], kind
        )
        return np.repeat(values, self._sizes)

    def _segments(self) -> np.ndarray:
        names = (
            member.rows.segment_names[code]
            for member in self._members
            for code in member.rows.segments[member.starts].tolist()
        )
        return np.array(list(names), object)

    def _motion(self, speed: FloatArray | None) -> Motion:
        """Each piece's distance and speed statistics. This also advances the drives' anchors."""
        if speed is None:
            unknown = np.full(len(self._pieces), np.nan)
            return Motion(unknown, unknown, unknown, empty_matrix(), empty_matrix())
        time_ns, starts = self._batch.time_ns, self._edges[:-1]
        anchors_ns, anchors_kmh = time_ns[starts], speed[starts]
        for member, part in zip(self._members, self._first_parts, strict=False):
            if member.lead:
                anchors_ns[part], anchors_kmh[part] = member.drive.anchor
        fastest_kmh = max(speed.max(), anchors_kmh.max())
        motion = piece_motion(
            time_ns, speed, self._edges, self._pieces, anchors_ns, anchors_kmh, fastest_kmh
        )
        for member, last in zip(self._members, self._first_parts[1:] - 1, strict=True):
            member.drive.anchor = int(anchors_ns[last]), float(anchors_kmh[last])
        return motion

    def _moments(self, sampled: OwnSamples, channels: Sequence[str]) -> FloatArray:
        moments = np.empty((len(self._pieces), len(channels), MAXIMUM + 1))
        for k, name in enumerate(channels):
            moments[:, k] = piece_moments(
                self._batch.channels[name], sampled.holes(name), self._edges
            )
        return moments

    def _cleaned(self, steps: dict[tuple[str, str], int]) -> IntArray:
        """The tally of what cleaning did. A step that is new gets the next number in `steps`."""
        if not (cleaned := self._batch.cleaned):
            return empty_matrix()
        samples = np.array([_sums_between(marks, self._edges) for marks in cleaned.values()])
        touched = samples.sum(axis=1).tolist()
        numbers = [
            steps.setdefault(step, len(steps)) if any_touched else 0
            for step, any_touched in zip(cleaned, touched, strict=True)
        ]
        kinds, parts = np.nonzero(samples)
        return np.column_stack(
            [self._pieces[parts], np.take(numbers, kinds), samples[kinds, parts]]
        )

    def count(
        self, cases: tuple[LoadCase, ...], breaker: Breaker | None,
        steps: dict[tuple[str, str], int],
    ) -> CountedParts:  # fmt: skip
        """Every sample of the fleet is counted here. A DataError leaves the drives as they were."""
        batch, edges, sampled = self._batch, self._edges, OwnSamples(self._batch)
        starts, lasts = edges[:-1], edges[1:] - 1
        speed = np.asarray(batch.channels[SPEED], float) if SPEED in batch.channels else None
        steps_km = np.zeros(len(batch)) if speed is None else steps_to_km(batch.time_ns, speed)
        steps_km[starts] = self._lead_km
        cuts = minute_cuts(batch.time_ns, edges, None if speed is None else steps_km)

        stretches = [batch[start:stop] for start, stop in pairwise(edges)] if breaker else []
        routes = [breaker.route(stretch) for stretch in stretches] if breaker else []
        entries = [s + route.entries for s, route in zip(starts, routes, strict=False) if route]
        counts, skips, visits = count_batch(
            batch, cases, sampled, cuts._replace(visits=entries), steps_km
        )
        breakdowns = np.full(len(starts), None)
        for part, (stretch, route) in enumerate(zip(stretches, routes, strict=True)):
            assert breaker
            counted: Sequence[Alone] = visits[part] if route else ()
            samples = sampled if len(stretches) == 1 else OwnSamples(stretch)
            breakdowns[part] = breaker.of(stretch, samples, route, counted)

        motion, unknown = self._motion(speed), np.full(len(starts), np.nan)
        columns = PartColumns(
            piece=self._pieces,
            key=self._of_drives("key", np.int64),
            vehicle_id=self._of_drives("vehicle_id", object),
            segment=self._segments(),
            own_clock=self._of_drives("own_clock", bool),
            start_ns=batch.time_ns[starts],
            end_ns=batch.time_ns[lasts],
            samples=np.diff(edges),
            lead_ns=self._lead_ns,
            lead_km=self._lead_km,
            distance_km=unknown if speed is None else np.add.reduceat(steps_km, starts),
            first_speed_kmh=unknown if speed is None else speed[starts],
            last_speed_kmh=unknown if speed is None else speed[lasts],
            speed_max_kmh=motion.fastest_kmh,
            speed_sum=motion.speed_sums,
            acceleration_sum=motion.acceleration_sums,
            moments=self._moments(sampled, signal_channels(batch)),
            breakdown=breakdowns,
        )
        tallies = Tallies(motion.speeds, motion.accelerations, self._cleaned(steps))
        return CountedParts(columns, skips, counts, tallies)


def signal_channels(batch: Batch) -> list[str]:
    """The channels whose statistics a piece keeps."""
    return [name for name in batch.channels if name not in (SPEED, SECONDS, *POSITION)]


@compiled
def _sums_between(marks: np.ndarray, edges: IntArray) -> IntArray:
    """The sum of the marks between each two edges. NumPy adds truth values ten times as slowly."""
    sums = np.zeros(len(edges) - 1, np.int64)
    for piece in range(len(sums)):
        of_piece, total = marks[edges[piece] : edges[piece + 1]], np.int32(0)
        for row in range(len(of_piece)):
            total = np.int32(total + np.int32(of_piece[row]))
        sums[piece] = total
    return sums
