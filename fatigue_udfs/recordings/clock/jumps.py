"""A clock that jumps back: a wild timestamp, a counter that wraps, midnight, or a new trip."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.config.recording import Counting
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.batch import Batch, concat_batches
from fatigue_udfs.recordings.clock.stage import Stage, rises, same_values, tail
from fatigue_udfs.recordings.columns import DAY_NS
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.times import DATED_NS, LATEST_NS

_NEIGHBOURS = 64
_MOST_WILD_ROWS, _MOST_WILD_AT_AN_END = 30, 3
_FAR_STEPS = 10
_YEAR_NS = 365 * DAY_NS
_MOST_UNEXPLAINED = 2000
_PERIODS_NS = {
    **{2**bits * 10**power: f"{bits}-bit" for bits in (16, 24, 31, 32) for power in range(10)},
    DAY_NS // 2: "12-hour",
    DAY_NS: "",
    7 * DAY_NS: "weekly",
}
_MESSAGES = {
    "wild": "times far from their neighbours' are replaced by times between those ({}).",
    "wrap": "its clock is a counter that wraps, and is continued ({}).",
    "trip": "its time restarts ({}), so it is counted as several trips, one after another. If "
    "they are of several vehicles, set `columns.vehicle_id`.",
    "copy": "a trip starts with the very samples of the one before ({}), and both are counted: "
    "if it is a copy, remove it.",
}


class Restart(Finding):
    """The finding that a recording's time starts again, so that its trips are laid end to end."""


@dataclass(frozen=True)
class _Jump:
    """A step back, at place `at` of `line`. `step_ns` is the usual step near it."""

    line: IntArray
    at: int
    step_ns: int

    @property
    def size_ns(self) -> int:
        return int(self.line[self.at - 1] - self.line[self.at])

    @property
    def far_ns(self) -> int:
        return _FAR_STEPS * self.step_ns


def needs_no_repair(time_ns: IntArray) -> bool:
    """Whether all the times of a recording rise, with no leap that could be a wild timestamp."""
    return rises(time_ns, None) and int(time_ns[-1]) - int(time_ns[0]) <= _YEAR_NS


def _usual_step_ns(time_ns: IntArray) -> int:
    steps = np.diff(time_ns)
    rising = np.sort(steps[steps > 0])  # np.median takes ten times as long on a few values
    middle = rising[(len(rising) - 1) // 2 : len(rising) // 2 + 1].tolist()
    return int(sum(middle) // len(middle)) if middle else 0


def _retime(line: IntArray, start: int, stop: int, step_ns: int) -> None:
    """Give these rows even times between their neighbours', or at an end, the usual step."""
    places = np.arange(1, stop - start + 1)
    if start and stop < len(line):
        step_ns = (line[stop] - line[start - 1]) // (stop - start + 1)
    if start:
        line[start:stop] = line[start - 1] + places * step_ns
    else:
        line[:stop] = line[stop] - places[::-1] * step_ns
        line[0] *= not 0 < line[0] < step_ns / 2  # a clock that starts at 0 still does


class Jumps(Stage):
    """Explains each step back by the rows around it. One that it cannot explain stays."""

    def __init__(self, settings: Counting, findings: list[Finding], *, times_of_day: bool) -> None:
        self._settings, self._findings, self._times_of_day = settings, findings, times_of_day
        self._held: list[Batch] = []
        self._past: IntArray = np.empty(0, np.int64)
        self._past_segment = self._shift_ns = self._unexplained = 0
        self._trip: Batch | None = None
        self._counts: Counter[str] = Counter()
        self._first_rows: dict[str, int] = {}

    def add(self, batch: Batch) -> Iterator[Batch]:
        """Take in the next rows."""
        if self._shift_ns:
            batch = replace(batch, time_ns=batch.time_ns + self._shift_ns)
        block = concat_batches([*self._held, batch])
        if self._is_sound(block.time_ns):
            self._held = []
            yield self._given(block)
        else:
            yield from self._judged(block, final=False)

    def finish(self) -> Iterator[Batch]:
        """The rows that are still held."""
        if self._held:
            yield from self._judged(self._held[0], final=True)
        for kind, count in self._counts.items():
            times = f"{count:,} times, first " * (count > 1)
            where = f"{times}in data row {self._first_rows[kind] + 1}"
            finding = Restart if kind == "trip" else Finding
            self._findings.append(finding("clock", _MESSAGES[kind].format(where)))

    def _is_sound(self, time_ns: IntArray) -> bool:
        """Whether time never steps back, and no jump at an end may yet turn out to be wild."""
        last = np.concatenate([self._past, time_ns[-_NEIGHBOURS:]])[-_NEIGHBOURS:]
        first_ns = self._past[-1] if len(self._past) else time_ns[0]
        return bool(
            len(last) > _MOST_WILD_ROWS
            and time_ns[0] - first_ns >= 0
            and time_ns[: _MOST_WILD_ROWS + 1][-1] - first_ns < _YEAR_NS
            and np.diff(last).max() <= _FAR_STEPS * _usual_step_ns(last)
            and (time_ns[1:] >= time_ns[:-1]).all()
        )

    def _given(self, block: Batch) -> Batch:
        self._trip = self._trip or tail(block[:_NEIGHBOURS], 0)[0]
        self._past = np.concatenate([self._past, block.time_ns[-_NEIGHBOURS:]])[-_NEIGHBOURS:]
        self._past_segment = int(block.segments[-1])
        return block

    def _note(self, kind: str, block: Batch, row: int) -> None:
        self._counts[kind] += 1
        self._first_rows.setdefault(kind, int(block.rows[row]))

    def _judged(self, block: Batch, *, final: bool) -> Iterator[Batch]:
        given, line = len(self._past), np.concatenate([self._past, block.time_ns])
        block = replace(block, time_ns=line[given:])
        judged = len(line) if final else len(line) - _NEIGHBOURS
        ready = len(block) if final else judged - given - _MOST_WILD_ROWS
        if ready > 0:
            self._wild_ends(line, block, first=not given, last=final)
            for at in np.flatnonzero(line[1:judged] < line[: judged - 1]) + 1:
                if (
                    at >= given
                    and line[at] < line[at - 1]
                    and self._unexplained < _MOST_UNEXPLAINED
                ):
                    step_ns = _usual_step_ns(line[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS])
                    jump = _Jump(line, int(at), step_ns)
                    self._unexplained += not (step_ns and self._explain(jump, block, final=final))
        self._held = tail(block, max(ready, 0))
        if ready > 0:
            yield self._given(block[:ready])

    def _wild_ends(self, line: IntArray, block: Batch, *, first: bool, last: bool) -> None:
        """Mend first rows from before the clock was set, and last rows that are years ahead."""
        leaps = np.flatnonzero(np.diff(line) > _YEAR_NS) + 1
        given = len(line) - len(block)
        if first and len(leaps) and (at := int(leaps[0])) <= min(_MOST_WILD_ROWS, len(line) // 4):
            later = line[at : at + _NEIGHBOURS]
            if later.min() - line[at - 1] > _YEAR_NS and (step_ns := _usual_step_ns(later)):
                _retime(line, 0, at, step_ns)
                self._note("wild", block, 0)
        at = int(leaps[-1]) if len(leaps) else 0
        if last and at >= max(len(line) - _MOST_WILD_AT_AN_END, given, _FAR_STEPS):
            earlier = line[at - _FAR_STEPS : at]
            if line[at] - earlier.max() > _YEAR_NS and (step_ns := _usual_step_ns(earlier)):
                _retime(line, at, len(line), step_ns)
                self._note("wild", block, at - given)

    def _explain(self, jump: _Jump, block: Batch, *, final: bool) -> bool:
        line, row = jump.line, jump.at - (len(jump.line) - len(block))
        trip = self._trip = self._trip or tail(block[: min(row, _NEIGHBOURS)], 0)[0]
        if block.segments[row] != (block.segments[row - 1] if row else self._past_segment):
            # Rows may be grouped by segment. Only a step back to the very start is a new trip.
            if abs(line[jump.at] - trip.time_ns[0]) < jump.step_ns / 2:
                self._restart(jump, block, row, trip)
            return True
        if wild := self._wild_rows(jump, row, final=final):
            _retime(line, wild.start, wild.stop, jump.step_ns)
            self._note("wild", block, row + wild.start - jump.at)
            self._trip = trip if wild.start else None
            return True
        for period_ns, name in _PERIODS_NS.items():
            is_midnight = self._times_of_day and period_ns == DAY_NS and jump.size_ns > DAY_NS // 2
            fits = (
                0 <= period_ns - jump.size_ns <= 3 * jump.step_ns and period_ns > 10 * jump.far_ns
            )
            if is_midnight or fits:
                self._shift(jump, period_ns)
                if name:
                    self._note("wrap", block, row)
                return True
        return self._restart(jump, block, row, trip)

    def _wild_rows(self, jump: _Jump, row: int, *, final: bool) -> range | None:
        """The few rows that are far out of line, if the others go on as if they were not there."""
        line, at, far_ns = jump.line, jump.at, jump.far_ns
        if jump.size_ns <= far_ns:
            return None
        after, before = line[at : at + _MOST_WILD_ROWS + 1], line[max(at - _NEIGHBOURS, 0) : at]
        early = int(np.argmax(after >= line[at - 1] - far_ns))
        if early and after[early] >= line[at - 1]:
            # A row that was merely sent late leaves no room where it stands.
            room = after[early] - line[at - 1] >= (early + 0.5) * jump.step_ns
            if room or jump.size_ns > DAY_NS or (np.diff(before) == 0).any():
                return range(at, at + early)
        late = int(np.argmax(np.append(before[::-1], line[at]) <= line[at] + far_ns))
        if late <= min(_MOST_WILD_ROWS, row):
            if late < at and line[at - late - 1] <= line[at]:
                return range(at - late, at)
            few = late <= _MOST_WILD_AT_AN_END or jump.size_ns > _YEAR_NS
            if late == at and few and len(after) > _FAR_STEPS and jump.size_ns < LATEST_NS:
                return None if self._wraps_at_once(jump) else range(at)
        is_unset = line[at] == self._shift_ns or jump.size_ns > DAY_NS
        if final and is_unset and (len(after) == 1 or (len(after) <= 3 and after[-1] == after[0])):
            return range(at, len(line))
        return None

    @staticmethod
    def _wraps_at_once(jump: _Jump) -> bool:
        return any(0 <= period - jump.size_ns <= 3 * jump.step_ns for period in _PERIODS_NS)

    def _restart(self, jump: _Jump, block: Batch, row: int, trip: Batch) -> bool:
        """Start a new trip, if a clock with no date goes back to where it began and runs on."""
        line, at, start_ns = jump.line, jump.at, int(trip.time_ns[0])
        ends = int(line[at - 1]) - self._shift_ns, int(line[at]) - self._shift_ns
        before, after = (np.diff(line[k:][:_NEIGHBOURS]) for k in (max(at - _NEIGHBOURS, 0), at))
        frozen = not after.any() and before[:-1].all()
        from_start = (
            line[at] - start_ns <= (line[at - 1] - start_ns) / 10 or ends[1] <= ends[0] / 10
        )
        undated = self._settings.time_origin == "recording" or (ends[0] < DATED_NS and from_start)
        runs_on = not frozen and np.count_nonzero(after[:_FAR_STEPS] < 0) == 0
        if not (undated and runs_on and jump.size_ns > jump.far_ns):
            return False
        self._shift(jump, ends[0] - ends[1] + trip_gap_ns(self._settings))
        self._note("trip", block, row)
        (self._trip,) = tail(block[row : row + _NEIGHBOURS], 0)
        rows = np.arange(min(len(trip), len(self._trip)))
        both = concat_batches([trip, self._trip])
        varies = not same_values(both, rows, rows * 0).all()
        if varies and same_values(both, rows, rows + len(trip)).all():
            self._note("copy", block, row)
        return True

    def _shift(self, jump: _Jump, shift_ns: int) -> None:
        if int(jump.line[jump.at]) + shift_ns >= LATEST_NS or self._shift_ns >= LATEST_NS // 2:
            raise DataError(
                "its time restarts too often to leave a gap at each trip: lower "
                "`counting.max_gap_s`, or give each trip a file of its own."
            )
        jump.line[jump.at :] += shift_ns
        self._shift_ns += shift_ns


def trip_gap_ns(settings: Counting) -> int:
    """The time left between two trips of one file: just enough that it adds no distance."""
    return round(settings.max_gap_s * 1e9) + 10**9
