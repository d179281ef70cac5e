"""Planning some vehicles, and carrying the plans out until each one's counts are as planned."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.jobs import Job
from fatigue_udfs.ingestion.migration import with_format_1_digests
from fatigue_udfs.ingestion.rereading import Obstacles, chains_for, compare, recount
from fatigue_udfs.ingestion.vehicle_ledgers import VehicleLedger, read_ledgers
from fatigue_udfs.lake.stored_files import StoredFile
from fatigue_udfs.planning.arrivals import outlasts_a_failure, with_arrivals
from fatigue_udfs.planning.entries import Entry, Failure, Specification
from fatigue_udfs.planning.overlaps import Overlap
from fatigue_udfs.planning.plan import VehiclePlan
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.planning.window import PlanWindow, window_for
from fatigue_udfs.planning.withdrawals import Withheld


class DayCount(NamedTuple):
    """A count of a day in a table of samples, which only the driver can have made."""

    path: str
    specification: Specification


DayCounts = Mapping[DayCount, tuple[int, ...] | Verdict]
"""Those that the driver has tried: the job numbers of each, or why it failed."""


@dataclass
class Settling:
    """The planning of one task. `postponed` has, by vehicle, the counts that it waits for."""

    rules: Rules
    counts: Counts
    ledger: Sequence[StoredFile]
    afresh: bool
    day_counts: DayCounts
    postponed: dict[str, dict[DayCount, Job]] = field(default_factory=dict)
    recounted: set[str] = field(default_factory=set)
    _incomparable: set[tuple[str, ...]] = field(default_factory=set)

    def settle(self, vehicles: Sequence[VehicleLedger]) -> None:
        """Give each vehicle its final `entries`, unless it has to be postponed."""
        waiting = list(vehicles)
        while waiting:
            read_ledgers(waiting, self.ledger)
            begun = [vehicle for vehicle in waiting if self._begin(vehicle)]
            self._carry_out(begun)
            done = {v.vehicle_id for v in begun if v.vehicle_id in self.postponed or _holds(v)}
            waiting = [vehicle for vehicle in waiting if vehicle.vehicle_id not in done]
            for vehicle in waiting:
                vehicle.read_further_back()

    def _begin(self, vehicle: VehicleLedger) -> bool:
        """Take the arrivals in. False if too little of the ledger has been read."""
        stored = {} if self.afresh else vehicle.stored
        entries = with_arrivals(stored, with_format_1_digests(vehicle.arrivals, stored))
        window: PlanWindow | None = PlanWindow()
        if (from_ns := vehicle.read_from_ns) is not None:
            window = window_for(entries, [a.path for a in vehicle.arrivals], from_ns, self.rules)
        if not window:
            return False
        vehicle.window, vehicle.failures = window, {}
        vehicle.entries = {
            path: replace(entry, obstacle=None)
            if entry.obstacle and window.is_open(entry)
            else entry
            for path, entry in entries.items()
        }
        vehicle.jobs = {
            arrival.path: arrival.jobs
            for arrival in vehicle.arrivals
            if arrival.entry and arrival.path in entries and not entries[arrival.path].failure
        }
        return True

    def _carry_out(self, vehicles: Sequence[VehicleLedger]) -> None:
        """Each round makes comparisons or counts, or learns of a file that cannot be read."""
        while vehicles:
            comparisons, recounts, unsettled = [], [], []
            for vehicle in vehicles:
                plan = VehiclePlan(vehicle.entries, self.rules, vehicle.withdrawals)
                overlaps = [each for each in plan.uncompared if self._is_due(each, vehicle)]
                if overlaps:
                    comparisons.append((vehicle, overlaps))
                elif _keep_whole_versions(vehicle, plan, afresh=self.afresh):
                    pass
                elif not (wanted := _open_counts(vehicle, plan)):
                    _decide(vehicle, plan)
                    continue
                elif days := {p: s for p, s in wanted.items() if _is_day(vehicle.entries[p])}:
                    self._take_days(vehicle, plan, days)
                else:
                    recounts.append((vehicle, plan, wanted))
                unsettled.append(vehicle)
            self._compare(comparisons)
            self._recount(recounts)
            vehicles = [each for each in unsettled if each.vehicle_id not in self.postponed]

    def _is_due(self, overlap: Overlap, vehicle: VehicleLedger) -> bool:
        is_open = any(vehicle.window.is_open(vehicle.entries[f.path]) for f in overlap[:2])
        return is_open and _key(overlap) not in self._incomparable

    def _compare(self, comparisons: Sequence[tuple[VehicleLedger, list[Overlap]]]) -> None:
        vehicles = {vehicle.vehicle_id: vehicle for vehicle, _ in comparisons}
        overlaps = [overlap for _, some in comparisons for overlap in some]
        compared, obstacles = compare(overlaps, self.counts.counter.plan)
        self._incomparable |= {*map(_key, overlaps)} - {_key(overlap) for overlap, _ in compared}
        for overlap, relation in compared:
            entries = vehicles[overlap.first.vehicle_id].entries
            for facts, other in (overlap[:2], overlap[1::-1]):
                known = {**entries[facts.path].comparisons, other.digest: relation}
                entries[facts.path] = replace(entries[facts.path], comparisons=known)
        _note_obstacles(vehicles.values(), obstacles)

    def _recount(
        self, recounts: Sequence[tuple[VehicleLedger, VehiclePlan, dict[str, Specification]]]
    ) -> None:
        if not recounts:
            return
        jobs, obstacles = recount([(plan.possible, w) for _, plan, w in recounts], self.counts)
        _note_obstacles((vehicle for vehicle, *_ in recounts), obstacles)
        self.recounted.update(jobs)
        for vehicle, _, wanted in recounts if jobs else ():
            for path, specification in wanted.items():
                _take_count(vehicle, path, specification, jobs[path])

    def _take_days(
        self, vehicle: VehicleLedger, plan: VehiclePlan, wanted: Mapping[str, Specification]
    ) -> None:
        for path, specification in wanted.items():
            outcome = self.day_counts.get(day := DayCount(path, specification))
            if outcome is None:
                ((job,),) = chains_for([(plan.possible, wanted)], [path], "epoch")
                self.postponed.setdefault(vehicle.vehicle_id, {})[day] = job
            elif isinstance(outcome, Verdict):
                _note_obstacles([vehicle], {path: outcome})
            else:
                _take_count(vehicle, path, specification, outcome)


def _key(overlap: Overlap) -> tuple[str, ...]:
    return overlap.first.vehicle_id, overlap.first.path, overlap.second.path


def _is_day(entry: Entry) -> bool:
    return bool(entry.facts.recording.source)


def _open_counts(vehicle: VehicleLedger, plan: VehiclePlan) -> dict[str, Specification]:
    wanted = plan.to_count.items()
    return {path: each for path, each in wanted if vehicle.window.is_open(vehicle.entries[path])}


def _take_count(
    vehicle: VehicleLedger, path: str, specification: Specification, jobs: tuple[int, ...]
) -> None:
    vehicle.entries[path] = replace(vehicle.entries[path], specification=specification)
    vehicle.jobs[path] = jobs


def _note_obstacles(vehicles: Iterable[VehicleLedger], obstacles: Obstacles) -> None:
    for vehicle in vehicles if obstacles else ():
        for path in obstacles.keys() & vehicle.entries.keys():
            vehicle.entries[path] = replace(vehicle.entries[path], obstacle=obstacles[path])


def _keep_whole_versions(vehicle: VehicleLedger, plan: VehiclePlan, *, afresh: bool) -> bool:
    """Put back any whole file's count that a partial version without partners would displace."""
    restored = {}
    for path in vehicle.jobs.keys() & vehicle.stored.keys() if not afresh else ():
        before, verdict = vehicle.stored[path], plan.verdict(path)
        if verdict.cause is Cause.INCOMPLETE and before.samples and not before.facts.held:
            failure = Failure(vehicle.entries[path].facts.recording, verdict)
            restored[path] = replace(before, failure=failure)
    vehicle.entries |= restored
    vehicle.jobs = {path: jobs for path, jobs in vehicle.jobs.items() if path not in restored}
    return bool(restored)


_KEPT_APART = (Cause.WITHDRAWN, Cause.OTHER_UNIT, Cause.SNIPPET)


def _decide(vehicle: VehicleLedger, plan: VehiclePlan) -> None:
    """Give the open entries their decisions, and let go of what nothing will ever need."""
    for path, decision in plan.decisions().items():
        if not vehicle.window.is_open(vehicle.entries[path]):
            continue
        entry = vehicle.entries[path] = replace(vehicle.entries[path], decision=decision)
        keeps_its_pieces = decision.verdict.cause in _KEPT_APART
        if entry.failure and not outlasts_a_failure(entry):
            vehicle.failures[path] = entry.failure
            del vehicle.entries[path]
        elif path in vehicle.jobs and Withheld() in decision.withheld and not keeps_its_pieces:
            vehicle.entries[path] = replace(entry, specification=None)
            vehicle.jobs[path] = ()


def _holds(vehicle: VehicleLedger) -> bool:
    """Whether the plan of a part of the ledger is sure to be what the whole would give."""
    if vehicle.read_from_ns is None:
        return True
    for path, before in vehicle.stored.items():
        entry = vehicle.entries.get(path)
        if not vehicle.window.is_open(before):
            if entry is None or entry.obstacle != before.obstacle:
                return False
        elif any(finding.kind == "sent_twice" for finding in before.decision.findings) or (
            entry != before
            and not (
                entry and vehicle.window.may_change(entry) and entry.is_counted <= before.is_counted
            )
        ):
            return False
    return all(vehicle.entries[arrival.path].is_dated for arrival in vehicle.arrivals)
