"""The second task: for each of a range of vehicles, plan, count again, merge, and write."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fatigue_udfs.ingestion import vehicle_ledgers
from fatigue_udfs.ingestion.checkpoints import MergeStarts, merge_starts
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.engine import IN_PROCESS
from fatigue_udfs.ingestion.jobs import Job
from fatigue_udfs.ingestion.ledger import arrival_from
from fatigue_udfs.ingestion.merging import Merger, MergeResult
from fatigue_udfs.ingestion.night import PIECES_KIND, READOUTS_KIND, Night
from fatigue_udfs.ingestion.parcels import Parcel, RowsByVehicle
from fatigue_udfs.ingestion.readout_share import ShareReadouts
from fatigue_udfs.ingestion.settling import DayCount, DayCounts, Settling
from fatigue_udfs.ingestion.vehicle_entries import EntryChanges, EntryWriter
from fatigue_udfs.ingestion.vehicle_ledgers import (
    VehicleLedger,
    in_groups,
    survey_ledgers,
    with_moved_paths,
)
from fatigue_udfs.ingestion.vehicle_pieces import (
    PieceChanges,
    SortedPieces,
    in_merge_order,
    joined,
    of_paths,
    piece_changes,
    rows_where,
    sort_out,
    standing,
    to_sort_again,
)
from fatigue_udfs.lake.codec import state_from
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import DataFile, FileWriter
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS, PIECES
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHHELD_PIECES
from fatigue_udfs.lake.schemas.periods import CHECKPOINTS
from fatigue_udfs.lake.schemas.readouts import READOUTS
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.lake.units import Units
from fatigue_udfs.planning.entries import Entry
from fatigue_udfs.planning.rules import Rules

_FIRST_RECOUNT_JOB = 1 << 40  # beyond the job numbers of any first count


@dataclass(frozen=True)
class Share:
    """One task's vehicles, and by table the stored files that may have their rows.

    Attributes
    ----------
    replanned
        The vehicles whose whole ledger is planned again, though they may have no news.
    history
        Where Spark has to copy stored pieces and checkpoints for the tasks: by vehicle, the time
        from which it has done so. None if the tasks read the tables' own files.
    """

    vehicle_ids: Sequence[str]
    files: Mapping[str, Sequence[StoredFile]]
    replanned: Collection[str] = ()
    history: Mapping[str, int | None] | None = None
    day_counts: DayCounts = field(default_factory=dict)

    def read(
        self, table: Table, where: KeyFilter, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """The chosen rows of a table."""
        return read_stored(self.files.get(table.name, ()), table, where, columns)

    def has_history(self, vehicle_id: str, since_ns: int | None) -> bool:
        """Whether the vehicle's stored pieces from that time on can be read."""
        if self.history is None:
            return True
        copied_ns = self.history.get(vehicle_id, 2**63)
        return copied_ns is None or (since_ns is not None and copied_ns <= since_ns)


@dataclass
class VehicleResult:
    """The files that a task has written, and the stored rows that they replace.

    Attributes
    ----------
    updated, changed, remerged
        The vehicles that are merged, how many of them have other pieces now, and how many had
        late or replaced data.
    needed_days, needed_history
        The vehicles that are left for another round, by what the driver must first provide: counts
        of tables' days, or copies of stored pieces from a time on.
    """

    merged: MergeResult
    entries: EntryChanges
    files: dict[str, list[DataFile]]
    replaced: dict[str, dict[str, int | None]]
    starts: MergeStarts
    updated: list[str]
    changed: int
    remerged: int
    recounted: int
    needed_days: dict[str, dict[DayCount, Job]]
    needed_history: dict[str, int | None]


@dataclass(frozen=True)
class VehicleTask:
    """`units` are the fleet's, and `stored_units` those that rows are labelled with.

    With `merges_all`, every vehicle is merged from its first piece, since those labels change. The
    stored readouts of the `void_readouts` paths give way to new ones.
    """

    night: Night
    units: Units
    stored_units: Units
    merges_all: bool = False
    void_readouts: Collection[str] = ()

    def __call__(self, share: Share, parcels: Iterable[Parcel]) -> Iterator[VehicleResult]:
        """Deal with the share's vehicles, given the pieces and the news of the first counts."""
        work = _Work(self, share)
        for group in in_groups(work.vehicles(parcels)):
            work.update(group)
        yield work.result()


class _Work:
    """The state of one task."""

    def __init__(self, task: VehicleTask, share: Share) -> None:
        self._task, self._share, self._night = task, share, (night := task.night)
        self._counted = RowsByVehicle()
        count_task = replace(night.staged_count, store=self._hold)
        self._settling = Settling(
            Rules.of(night.counter.plan, task.units),
            Counts(IN_PROCESS, count_task, first_job=_FIRST_RECOUNT_JOB),
            share.files[VEHICLE_RECORDINGS.name],
            night.afresh,
            share.day_counts,
        )
        self._merger = Merger(night.config, task.stored_units, night.folders)
        self._entries, self._readouts = EntryWriter(night), ShareReadouts(night)
        self._writers = {
            table.name: FileWriter(night.folders[table.name], table.schema)
            for table in (PIECES, WITHHELD_PIECES)
        }
        self._replaced: dict[str, dict[str, int | None]] = {name: {} for name in self._writers}
        self._starts, self._updated = MergeStarts(), list[str]()
        self._changed = self._remerged = 0
        self._needed_history: dict[str, int | None] = {}

    def _hold(self, batches: Iterable[pa.RecordBatch]) -> list[None]:
        for batch in batches:
            self._counted.add(pa.table(batch))
        return []

    def vehicles(self, parcels: Iterable[Parcel]) -> list[VehicleLedger]:
        """The share's vehicles with their news, each knowing how much of its ledger to read."""
        vehicles = {vehicle_id: VehicleLedger(vehicle_id) for vehicle_id in self._share.vehicle_ids}
        new_readouts = []
        for kind, rows in parcels:
            if kind == PIECES_KIND:
                self._counted.add(rows)
                continue
            if kind == READOUTS_KIND:
                new_readouts.append(rows)
                continue
            for row in (row for row in rows.to_pylist() if row["vehicle_id"] in vehicles):
                vehicles[row["vehicle_id"]].arrivals.append(arrival_from(row))
        if self._night.config.readouts:
            vehicles = self._with_readouts(vehicles, new_readouts)
        withdrawals = defaultdict(list)
        for withdrawal in self._night.withdrawals:
            withdrawals[withdrawal.vehicle_id].append(withdrawal)
        for vehicle_id, vehicle in vehicles.items():
            vehicle.arrivals.sort(key=lambda arrival: arrival.path)
            concerning = [*withdrawals[None], *withdrawals[vehicle_id]]
            vehicle.withdrawals = with_moved_paths(concerning, vehicle.arrivals)
            withdraws_files = any(w.path and w.vehicle_id for w in withdrawals[vehicle_id])
            is_whole = self._night.afresh or vehicle_id in self._share.replanned or withdraws_files
            if vehicle.only_gains_dated_recordings and not is_whole:
                vehicle.context = vehicle_ledgers.CONTEXT_ENTRIES
        survey_ledgers(vehicles, self._share.files[VEHICLE_RECORDINGS.name])
        return list(vehicles.values())

    def _with_readouts(
        self, vehicles: Mapping[str, VehicleLedger], new: Sequence[pa.Table]
    ) -> dict[str, VehicleLedger]:
        """Work through the share's readouts. Return the vehicles that have recordings."""
        share, task = self._share, self._task
        where = KeyFilter.of("vehicle_id", vehicles)
        stored = share.read(READOUTS, where)
        self._readouts.load(vehicles, stored, new, task.void_readouts, task.stored_units)
        ledgers = share.read(VEHICLE_RECORDINGS, where, ["vehicle_id"])
        recorded = {name for rows in ledgers for name in rows["vehicle_id"].unique().to_pylist()}
        recorded |= {name for name, vehicle in vehicles.items() if vehicle.arrivals}
        alone = sorted(self._readouts.vehicle_ids - recorded)
        self._updated += alone
        self._changed += len(alone)
        self._starts.days |= dict.fromkeys(alone)
        self._starts.journeys |= dict.fromkeys(alone)
        return {name: vehicle for name, vehicle in vehicles.items() if name in recorded}

    def _stored(self, vehicle: VehicleLedger) -> Mapping[str, Entry]:
        return {} if self._night.afresh else vehicle.stored

    def _merges_afresh(self, vehicle_id: str) -> bool:
        """Whether recordings or readouts stand for a vehicle is decided on its whole life."""
        return self._task.merges_all or vehicle_id in self._readouts.vehicle_ids

    def _merge_starts(self, changes: Mapping[str, PieceChanges]) -> MergeStarts:
        late = {vehicle_id: each.late[0] for vehicle_id, each in changes.items() if each.late}
        late |= dict.fromkeys(filter(self._merges_afresh, changes))
        updated = [v for v, each in changes.items() if each.is_updated or self._merges_afresh(v)]
        return merge_starts(self._share.read, updated, late)

    def update(self, group: Sequence[VehicleLedger]) -> None:
        """Plan these vehicles together, and then write each one's rows."""
        self._settling.settle(group)
        ready = {v.vehicle_id: v for v in group if v.vehicle_id not in self._settling.postponed}
        changes = {key: piece_changes(v, self._stored(v)) for key, v in ready.items()}
        starts, share = self._merge_starts(changes), self._share
        if needed := {v: t for v, t in starts.pieces.items() if not share.has_history(v, t)}:
            self._needed_history |= needed
            changes = {key: each for key, each in changes.items() if key not in needed}
            starts = self._merge_starts(changes)
        self._starts.update(starts)
        self._changed += sum(
            each.is_updated or key in self._readouts.vehicle_ids for key, each in changes.items()
        )
        self._remerged += sum(bool(each.late) for each in changes.values())
        states = [
            *share.read(OPEN_COUNTS, KeyFilter.of("vehicle_id", starts.open_counts)),
            *share.read(CHECKPOINTS, KeyFilter.of("checkpoint", starts.checkpoints)),
        ]
        held_states = RowsByVehicle.of(states)
        where = KeyFilter("vehicle_id", starts.pieces, "start_ns")
        stored = RowsByVehicle.of(share.read(PIECES, where))
        rewritten = (v for v, each in changes.items() if WITHHELD_PIECES.name in each.replaced)
        withheld = RowsByVehicle.of(
            share.read(WITHHELD_PIECES, KeyFilter.of("vehicle_id", rewritten))
        )
        for key, change in changes.items():
            kept, new = self._write_pieces(
                ready[key], change, joined(stored.take(key)), joined(withheld.take(key))
            )
            if change.is_updated or self._merges_afresh(key):
                if starts.pieces.get(key) is not None:  # the checkpoint holds the undated ones
                    kept = rows_where(kept, np.asarray(kept["sequence"].is_null()))
                start = state_from(r for rows in held_states.take(key) for r in rows.to_pylist())
                pieces = in_merge_order(joined([kept, new.counted]))
                self._merger.add(key, start, pieces, self._readouts.won_from(key, pieces))
                self._updated.append(key)
            self._entries.add(ready[key], {*ready[key].jobs, *change.resorted.values()}, new)
            ready[key].stored = ready[key].entries = {}
            ready[key].arrivals = []

    def _write_pieces(
        self, vehicle: VehicleLedger, change: PieceChanges, stored: pa.Table, withheld: pa.Table
    ) -> tuple[pa.Table, SortedPieces]:
        """Return the stored pieces that were read and still count, and those that are new."""
        parts = list(standing(self._counted.take(vehicle.vehicle_id), vehicle.jobs))
        if change.resorted:
            parts.append(to_sort_again(stored, withheld, change.resorted))
        new = sort_out(in_merge_order(joined(parts)), vehicle.entries, self._night.counter)
        kept = {PIECES.name: stored, WITHHELD_PIECES.name: withheld}
        for name, since_ns in change.replaced.items():
            kept[name] = rows = rows_where(kept[name], ~of_paths(kept[name], change.void))
            if since_ns is not None:
                rows = rows_where(rows, rows["start_ns"].to_numpy() >= since_ns)
            self._writers[name].add(rows)
            self._replaced[name][vehicle.vehicle_id] = since_ns
        self._writers[PIECES.name].add(new.counted)
        self._writers[WITHHELD_PIECES.name].add(new.withheld)
        return kept[PIECES.name], new

    def result(self) -> VehicleResult:
        """Finish the files."""
        put_off = {*self._settling.postponed, *self._needed_history}
        files, ledger = self._readouts.close(self._merger, put_off)
        entries = self._entries.close()
        entries.ledger.update(ledger)
        return VehicleResult(
            self._merger.close(),
            entries,
            files | {name: writer.close() for name, writer in self._writers.items()},
            self._replaced,
            self._starts,
            self._updated,
            self._changed,
            self._remerged,
            len(self._settling.recounted),
            self._settling.postponed,
            self._needed_history,
        )
