"""Writing what has changed in the ledgers of a task's vehicles."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import pyarrow as pa

from fatigue_udfs.ingestion.first_counts import MISSING
from fatigue_udfs.ingestion.ledger import entry_row, in_parcels
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.parcels import ParcelFile, write_parcels
from fatigue_udfs.ingestion.recording_rows import LedgerChanges, LedgerWriter, notes_of, verdict_of
from fatigue_udfs.ingestion.shared_files import UPDATES, UPDATES_KIND, Update, write_updates
from fatigue_udfs.ingestion.vehicle_ledgers import VehicleLedger
from fatigue_udfs.ingestion.vehicle_pieces import SortedPieces
from fatigue_udfs.lake.parquet import DataFile, FileWriter, Row
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.pieces.diagnostics import Diagnostics
from fatigue_udfs.pieces.piece_table import codes_of
from fatigue_udfs.planning.arrivals import Arrival
from fatigue_udfs.planning.entries import Entry
from fatigue_udfs.planning.verdicts import FileStatus

_HELD_UPDATES = 5000
_MOST_NAMED = 3


@dataclass
class EntryChanges:
    """A task's new rows of the three ledger tables, and what the driver is to say of them.

    Attributes
    ----------
    replaced
        By vehicle, the time from which its entries are written again.
    shared, shared_paths
        The updates of files that have several vehicles. The paths say whether a stored entry of
        the file may be needed too.
    lacking
        By side channel, how many new recordings lack it, and one of them.
    lost, lost_number
        In a run that counts afresh, the recordings whose counts would be dropped: some with their
        reasons, and how many there are.
    moved_withdrawals
        By old path, the new one of each withdrawn file that has moved.
    """

    files: list[DataFile] = field(default_factory=list)
    replaced: dict[str, int | None] = field(default_factory=dict)
    ledger: LedgerChanges = field(default_factory=LedgerChanges)
    shared: list[ParcelFile] = field(default_factory=list)
    shared_paths: dict[str, bool] = field(default_factory=dict)
    lacking: dict[str, tuple[int, str]] = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    lost_number: int = 0
    moved_withdrawals: dict[str, str] = field(default_factory=dict)


def _shown(entry: Entry | None) -> object:
    """The fields of a ledger entry that users see, and whose change is reported to them."""
    return entry and (
        (verdict_of(entry), entry.decision._replace(withheld=()), entry.failure),
        (entry.samples, entry.withheld_samples, entry.count_notes),
        entry.obstacle if entry.obstacle and entry.obstacle.status != FileStatus.DEFERRED else None,
    )


def _lost(vehicle: VehicleLedger) -> Iterator[tuple[str, str]]:
    """The counted recordings that nothing stands for any more, each with the reason."""
    arrivals = {each.moved_from or each.path: each for each in vehicle.arrivals}
    reasons = {}
    for path, arrival in arrivals.items():
        entry = vehicle.entries.get(arrival.path)
        verdict = verdict_of(entry) if entry else arrival.failure and arrival.failure.verdict
        if verdict and verdict.status in (FileStatus.QUARANTINED, FileStatus.DEFERRED):
            reasons[path] = str(verdict.reason)
        elif arrival.is_missing:
            reasons[path] = MISSING
    saved = {entry.facts.digest for path, entry in vehicle.stored.items() if path not in reasons}
    for path, entry in vehicle.stored.items():
        if path in reasons and entry.is_counted and entry.facts.digest not in saved:
            yield path, reasons[path]


class EntryWriter:
    """Takes one vehicle after another."""

    def __init__(self, night: Night) -> None:
        self._night, self._changes, self._shared = night, EntryChanges(), list[Row]()
        self._rows = FileWriter(night.folders[VEHICLE_RECORDINGS.name], VEHICLE_RECORDINGS.schema)
        self._ledger = LedgerWriter(night.folders, night.run_id, night.most_listed)
        config, auxiliary = night.config, night.counter.plan.unjudged
        self._diagnostics = Diagnostics(config.counting, config.virtual_sensor, auxiliary)
        self._withdrawn_paths = {withdrawal.path for withdrawal in night.withdrawals}

    def _count_notes(self, vehicle: VehicleLedger, pieces: pa.Table) -> dict[str, tuple[str, ...]]:
        """The warnings that these pieces give rise to, by the path of their recording."""
        recordings, paths = codes_of(pieces["path"])
        left_out = {}
        for k, decision in enumerate(vehicle.entries[path].decision for path in paths):
            if decision.omitted or decision.withheld:
                left_out[k] = [window[1:] for window in decision.omitted]
                left_out[k] += [each[:2] for each in decision.withheld if not each.channel]
        notes = self._diagnostics.of_recordings(pieces, recordings, left_out)
        return {paths[k]: tuple(of_recording) for k, of_recording in notes.items()}

    def add(
        self, vehicle: VehicleLedger, sorted_paths: Collection[str], pieces: SortedPieces
    ) -> None:
        """Write the vehicle's changes. The pieces of `sorted_paths` have just been sorted out."""
        notes = self._count_notes(vehicle, pieces.counted)
        for path in vehicle.entries.keys() & sorted_paths:
            vehicle.entries[path] = replace(
                vehicle.entries[path],
                samples=pieces.samples[path],
                withheld_samples=pieces.withheld_samples[path],
                count_notes=notes.get(path, ()),
            )
        self._write_entries(vehicle)
        self._write_recordings(vehicle)
        self._note_lacking(vehicle)
        for path, reason in _lost(vehicle) if self._night.afresh else ():
            self._changes.lost_number += 1
            if len(self._changes.lost) < _MOST_NAMED:
                self._changes.lost[path] = reason

    def _write_entries(self, vehicle: VehicleLedger) -> None:
        stored = {} if self._night.afresh else vehicle.stored
        changed = (e.facts.last_ns for path, e in stored.items() if vehicle.entries.get(path) != e)
        if (since_ns := min(changed, default=None)) is not None:
            self._changes.replaced[vehicle.vehicle_id] = since_ns
        self._rows.add_rows(
            entry_row(entry)
            for path, entry in sorted(vehicle.entries.items())
            if (since_ns is not None and entry.facts.last_ns >= since_ns)
            or stored.get(path) != entry
        )

    def _write_recordings(self, vehicle: VehicleLedger) -> None:
        arrivals = {arrival.path: arrival for arrival in vehicle.arrivals}
        moved = {arrival.moved_from for arrival in vehicle.arrivals}
        for path in sorted(arrivals.keys() | vehicle.stored.keys() - moved):
            arrival, entry = arrivals.get(path), vehicle.entries.get(path)
            before = vehicle.stored.get((arrival and arrival.moved_from) or path)
            is_counted_now = bool(vehicle.jobs.get(path))
            is_changed = is_counted_now or _shown(entry) != _shown(before)
            if arrival:
                self._add_arrival(arrival, entry, vehicle, is_counted_now, is_changed)
            elif before and is_changed and not self._night.afresh:
                state = Arrival(
                    vehicle.vehicle_id, before.facts.recording, entry, vehicle.failures.get(path),
                    is_shared=before.facts.vehicles > 1,
                )  # fmt: skip
                self._ledger.changes.replaced += [path] * (not self._night.whole_lake)
                warns = not entry or notes_of(entry) != notes_of(before)
                self._add_update(Update(state, is_counted_now, warns=warns), needs_stored=True)

    def _add_arrival(
        self, arrival: Arrival, entry: Entry | None, vehicle: VehicleLedger, is_counted_now: bool,
        is_changed: bool,
    ) -> None:  # fmt: skip
        state = replace(
            arrival, entry=entry, failure=vehicle.failures.get(arrival.path, arrival.failure)
        )
        is_news = is_changed if arrival.is_missing else True
        if arrival.moved_from:
            is_news = self._night.rereads
            if arrival.moved_from in self._withdrawn_paths:
                self._changes.moved_withdrawals[arrival.moved_from] = arrival.path
        self._add_update(Update(state, is_counted_now, is_news), needs_stored=False)

    def _add_update(self, update: Update, *, needs_stored: bool) -> None:
        if not update.state.is_shared:
            write_updates(self._ledger, [update])
            return
        self._changes.shared_paths[update.state.path] = needs_stored
        self._shared.append(update.row())
        if len(self._shared) >= _HELD_UPDATES:
            self._write_shared()

    def _write_shared(self) -> None:
        parcels = in_parcels(self._shared, UPDATES)
        self._changes.shared += write_parcels(self._night.scratch, UPDATES_KIND, parcels)
        self._shared = []

    def _note_lacking(self, vehicle: VehicleLedger) -> None:
        """Count the new recordings that lack a side channel which no partner has either."""
        instrumented = self._night.counter.plan.instrumented
        for path in (
            arrival.path for arrival in vehicle.arrivals if vehicle.jobs.get(arrival.path)
        ):
            if (entry := vehicle.entries.get(path)) and entry.samples:
                partners = (vehicle.entries.get(other) for other in entry.decision.partners)
                lacks = (partner.facts.lacks for partner in partners if partner)
                for name in set(entry.facts.lacks).intersection(*lacks) - instrumented:
                    number, example = self._changes.lacking.get(name, (0, path))
                    self._changes.lacking[name] = number + 1, min(example, path)

    def close(self) -> EntryChanges:
        """Finish the files."""
        self._write_shared()
        self._changes.files, self._changes.ledger = self._rows.close(), self._ledger.close()
        return self._changes
