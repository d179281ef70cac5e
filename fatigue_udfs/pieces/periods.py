"""A vehicle's days and journeys: two more totals that its pieces are joined into."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.joining import PERIOD, case_arrays, period_damages
from fatigue_udfs.counting.residual import policy_number
from fatigue_udfs.pieces.breakdown.packing import piece_breakdown
from fatigue_udfs.pieces.breakdown.reversals import Coverage, OpenReversals, Reversals
from fatigue_udfs.pieces.breakdown.stretch import Breakdown, Breaker
from fatigue_udfs.pieces.breakdown.vehicle import VehicleBreakdown
from fatigue_udfs.pieces.data_loss import Skipped
from fatigue_udfs.pieces.days import NO_DAY, date_of, day_numbers
from fatigue_udfs.pieces.period_rows import NO_TIME, Periods, day_rows, journey_rows
from fatigue_udfs.pieces.piece_table import codes_of
from fatigue_udfs.pieces.totals import NextPieces, Total, Totals


@dataclass(frozen=True)
class Period:
    """A day or a journey so far. It has no `start_ns` if it starts on a recording's own clock.

    For a day, `damage_before` is the whole life's damage at its start, context by context.
    """

    total: Total
    start_ns: int | None
    damage_before: FloatArray | None = None


@dataclass(frozen=True)
class VehicleState:
    """All that a merge needs to carry on after a vehicle's pieces so far."""

    totals: Totals = field(default_factory=dict)
    day: Period | None = None
    journey: Period | None = None
    breakdown: VehicleBreakdown | None = None


class KeptRows(NamedTuple):
    """Reversals with their `settled_ns`, or with the `path` of a recording on its own clock."""

    rows: Reversals
    settled_ns: IntArray | None
    path: str | None


class _Division:
    """Pieces divided into periods of one kind. The one that was `open` before them is the first.

    `begins` says of each piece whether it begins a period.
    """

    def __init__(self, pieces: NextPieces, open_period: Period | None, begins: BoolArray) -> None:
        self._pieces, self._open, self.begins = pieces, open_period, begins
        begins[:1] |= not open_period
        self.firsts = np.flatnonzero(begins)
        self.numbers: IntArray = np.cumsum(begins) - (not open_period)
        self.count = len(self.firsts) + bool(open_period)

    def damages(self, earlier: Total | None, policy: int, *, accumulates: bool) -> FloatArray:
        """The damage by period and context. The count `earlier` joins the first period."""
        edges = np.append(self.firsts, len(self._pieces)) + bool(earlier)
        edges = np.append(0, edges if self._open else edges[1:])
        counts = self._pieces.packed_after(earlier, slice(None))
        return period_damages(counts, edges, case_arrays(self._pieces.cases), policy, accumulates)

    def periods(self, policy: int, has_step: BoolArray) -> Periods:
        """Each period alone. If a piece `has_step`, that goes to the earlier piece's period."""
        pieces, earlier = self._pieces, self._open
        has_step = has_step & (self.numbers >= self.begins)
        of_steps = self.numbers[has_step] - self.begins[has_step]
        extents = pieces.extents.totals(self.numbers, self.count)
        extents += pieces.steps[has_step].totals(of_steps, self.count)
        start_ns = np.where(pieces.own_clock, NO_TIME, pieces.start_ns)[self.firsts]
        lasts = np.append(self.firsts, len(pieces))[0 if earlier else 1 :]
        end = earlier and earlier.total.end
        end_ns = np.append(end.end_ns if end else 0, pieces.end_ns)[lasts]
        own_clock = np.append(bool(end and end.own_clock), pieces.own_clock)[lasts]
        if earlier:
            total = earlier.total
            start_ns = np.append(
                NO_TIME if earlier.start_ns is None else earlier.start_ns, start_ns
            )
            extents.samples[0] += total.samples
            extents.duration_ns[0] += total.duration_ns
            extents.distance_km[0] += np.nan if total.distance_km is None else total.distance_km
            for k, case in enumerate(pieces.cases):
                skipped = total.losses.skipped.get(case.name, Skipped())
                extents.skipped_samples[0, k] += skipped.samples
                extents.skipped_ns[0, k] += skipped.duration_ns
                extents.skipped_km[0, k] += skipped.distance_km
        damages = self.damages(earlier.total if earlier else None, policy, accumulates=False)
        return Periods(start_ns, np.where(own_clock, NO_TIME, end_ns), extents, damages)

    def open_after(self, stop: int) -> Period | None:
        """The period that is open once the pieces before `stop` are joined."""
        pieces, begun = self._pieces, self.firsts[self.firsts < stop]
        if len(begun):
            first = int(begun[-1])
            rows = np.arange(first, stop)
            total = pieces.total_after(None, rows, rows[1:], PERIOD)
            return Period(total, None if pieces.own_clock[first] else int(pieces.start_ns[first]))
        if not (self._open and stop):
            return self._open
        total = pieces.total_after(self._open.total, np.arange(stop), np.arange(stop), PERIOD)
        return replace(self._open, total=total)


class Timeline:
    """Joins one vehicle's pieces in time order, and gathers a row for each period and context.

    The step between two pieces goes to the earlier one's day, so days' distances add up to the
    vehicle's. All driving with no date is one period with no day, ahead of the others. Take the
    finished rows out of `days`, `journeys`, `events`, `places` and `reversals` as they come.
    `day_ends` has the state at the end of each of the last `kept_days` days but the open one.
    """

    def __init__(
        self, cases: tuple[LoadCase, ...], config: Config, state: VehicleState, kept_days: int
    ) -> None:
        self._cases, self._settings, self._state = cases, config.counting, state
        self._breaker, self._breakdown = Breaker(config, cases), state.breakdown
        self._kept_days, self._policy = kept_days, policy_number(config.counting.residual)
        self._own_clock_path: str | None = None
        self.day_ends = deque[VehicleState](maxlen=kept_days)
        self.days: list[pa.Table] = []
        self.journeys: list[pa.Table] = []
        self.events: list[dict[str, Any]] = []
        self.places: list[tuple[dict[str, Any], pa.Table]] = []
        self.reversals: list[KeptRows] = []

    def _into_days(self, pieces: NextPieces) -> _Division:
        zone = self._settings.day_timezone
        before = np.where(pieces.own_clock_before, NO_DAY, day_numbers(pieces.end_before_ns, zone))
        begins = ~pieces.own_clock & (day_numbers(pieces.start_ns, zone) != before)
        return _Division(pieces, self._state.day, begins)

    def _into_journeys(self, pieces: NextPieces) -> tuple[_Division, np.ndarray]:
        """Divide the pieces into journeys. Also gives undated pieces' paths, the previous first."""
        gap_ns = round(max(self._settings.journey_gap_s, self._settings.max_gap_s) * 1e9)
        begins = pieces.start_ns - pieces.end_before_ns > gap_ns
        paths = np.full(len(pieces) + 1, self._own_clock_path)
        paths[1:] = None
        if pieces.own_clock.any():
            codes, names = codes_of(pieces.table["path"])
            paths[1:][pieces.own_clock] = np.array(names, object)[codes[pieces.own_clock]]
        begins = np.where(
            pieces.own_clock | pieces.own_clock_before, paths[1:] != paths[:-1], begins
        )
        return _Division(pieces, self._state.journey, begins), paths

    def add(self, table: pa.Table, *, is_last: bool) -> None:
        """Join the pieces that come next. After the last, the open day and journey get rows too."""
        state, zone = self._state, self._settings.day_timezone
        pieces = NextPieces(table, self._cases, self._settings, state.totals.get(None))
        days, (journeys, paths) = self._into_days(pieces), self._into_journeys(pieces)
        if not days.count:
            return
        ended = slice(None if is_last else -1)

        life_damages = days.damages(state.totals.get(None), self._policy, accumulates=True)
        at_first = state.day.damage_before if state.day else None
        before = np.vstack([0 * life_damages[0] if at_first is None else at_first, life_damages])
        whole_days = days.periods(self._policy, pieces.abuts)
        self.days.append(day_rows(whole_days[ended], np.diff(before, axis=0)[ended], zone))
        if journeys.count:
            whole_journeys = journeys.periods(self._policy, pieces.abuts & ~journeys.begins)
            of_journeys = paths[np.append(0, journeys.firsts + 1)[-journeys.count :]]
            self.journeys.append(journey_rows(whole_journeys[ended], of_journeys[ended]))

        day_ends = days.firsts[0 if state.day else 1 :][-self._kept_days :].tolist()
        totals = state.totals
        for start, stop in pairwise([0, *day_ends, len(pieces)]):
            self._break_down(pieces, range(start, stop), days, whole_days)
            totals, day = pieces.totals_after(totals, start, stop), days.open_after(stop)
            if day and stop and days.numbers[stop - 1]:
                day = replace(day, damage_before=before[days.numbers[stop - 1]])
            self._state = VehicleState(totals, day, journeys.open_after(stop))
            self._own_clock_path = paths[stop]
            if stop < len(pieces):
                self.day_ends.append(self.state())
        if is_last and self._breakdown:
            self._end_day_of_breakdown(whole_days, days.count - 1)

    def _break_down(
        self, pieces: NextPieces, rows: range, days: _Division, whole_days: Periods
    ) -> None:
        """Join these pieces' histograms, events and visits, if there are any."""
        stored = pieces.table["breakdown"]
        if not self._breakdown and stored.null_count == len(stored):
            return
        some = pieces.table.select(["breakdown", "path"]).slice(rows.start, len(rows))
        for row, piece in zip(rows, some.to_pylist(), strict=True):
            breakdown = self._breakdown
            if breakdown and pieces.abuts[row]:
                step_ns, km = int(pieces.steps.duration_ns[row]), pieces.steps.distance_km[row]
                segment = pieces.segment_names[pieces.segments_before[row]]
                breakdown = breakdown.with_step(segment, step_ns, 0 if np.isnan(km) else float(km))
            if breakdown and days.begins[row] and days.numbers[row]:
                self._breakdown = breakdown
                self._end_day_of_breakdown(whole_days, int(days.numbers[row]) - 1)
                breakdown = VehicleBreakdown(breakdown.segments, coverage=breakdown.coverage)
            if breakdown or piece["breakdown"]:
                of_piece = piece_breakdown(piece["breakdown"]) or Breakdown()
                self._breakdown = (breakdown or VehicleBreakdown()).then(
                    self._breaker,
                    of_piece,
                    pieces.segment_names[pieces.segments[row]],
                    piece["path"],
                    abuts=bool(pieces.abuts[row]),
                )
                if of_piece.reversals is not None:
                    self._slice(of_piece.reversals, pieces, row, piece["path"])

    def _slice(self, reversals: Reversals, pieces: NextPieces, row: int, path: str) -> None:
        """Let a piece's reversals stand that are still turning points beside its neighbours'."""
        assert self._breakdown
        gates, before = self._breaker.config.gates, self._breakdown.coverage
        if pieces.own_clock[row]:
            self.reversals.append(KeptRows(reversals.sliced(gates), None, path))
            still_open, since_ns = None, None
        else:
            earlier = self._breakdown.open_reversals or OpenReversals.before_any_row(len(gates))
            kept, still_open = earlier.then(reversals, gates)
            self.reversals.append(KeptRows(kept, kept.time_ns, None))
            since_ns = before.since_ns or int(pieces.start_ns[row])
        km = np.nan_to_num(pieces.extents.distance_km[row] + pieces.steps.distance_km[row])
        samples = before.samples + int(pieces.extents.samples[row])
        coverage = Coverage(samples, before.distance_km + float(km), since_ns)
        self._breakdown = replace(self._breakdown, open_reversals=still_open, coverage=coverage)

    def _end_day_of_breakdown(self, whole_days: Periods, day: int) -> None:
        assert self._breakdown
        ends_ns: IntArray = np.array([whole_days.start_ns[day], whole_days.end_ns[day]])
        first, last = map(date_of, day_numbers(ends_ns, self._settings.day_timezone).tolist())
        keys = {"day": first and last, "end_ns": None if ends_ns[1] == NO_TIME else int(ends_ns[1])}
        self.events += [row | keys for row in self._breakdown.event_rows(self._breaker)]
        if self._breakdown.open_reversals:
            last_rows = self._breakdown.open_reversals.unwritten
            self.reversals.append(
                KeptRows(last_rows, np.full(len(last_rows), ends_ns[1] + 1), None)
            )
        if places := pa.table(self._breakdown.place_columns(self._breaker)):
            self.places.append((keys, places))

    def state(self) -> VehicleState:
        """The state now. A recording on its own clock arrives whole, so its journey is left out."""
        self._breakdown = self._breakdown and self._breakdown.compact()
        journey = None if self._own_clock_path else self._state.journey
        return replace(self._state, journey=journey, breakdown=self._breakdown)

    def histogram_parts(self) -> Iterator[pa.Table]:
        """The rows of `histograms` so far."""
        return (self._breakdown or VehicleBreakdown()).histogram_parts(self._breaker)
