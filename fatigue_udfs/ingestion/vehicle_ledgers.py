"""Reading as much of each vehicle's ledger as its plan needs, in the task that has the vehicle."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.ingestion.ledger import entry_from
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.planning.arrivals import Arrival
from fatigue_udfs.planning.entries import Entry, Failure
from fatigue_udfs.planning.window import PlanWindow
from fatigue_udfs.planning.withdrawals import LATEST_NS, Withdrawal

CONTEXT_ENTRIES = 32
"""So many entries from before a night's new recordings are read at first."""

_GROUP_ENTRIES = 20_000


@dataclass
class VehicleLedger:
    """One vehicle's ledger on its way through a task.

    Attributes
    ----------
    context
        How many earlier entries to read; None for the whole ledger.
    ends_ns
        The last times of all its stored entries, in order.
    stored, entries
        By path, the entries as they were read, and as they are to be.
    jobs
        By path, the numbers that the pieces of this run's standing count carry.
    failures
        By path, all that is left of the entries whose old counts are no longer needed.
    """

    vehicle_id: str
    arrivals: list[Arrival] = field(default_factory=list)
    withdrawals: list[Withdrawal] = field(default_factory=list)
    context: int | None = None
    ends_ns: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    stored: dict[str, Entry] = field(default_factory=dict)
    entries: dict[str, Entry] = field(default_factory=dict)
    window: PlanWindow = field(default_factory=PlanWindow)
    jobs: dict[str, tuple[int, ...]] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)

    @property
    def only_gains_dated_recordings(self) -> bool:
        """Whether its news is of the one kind that leaves most of its ledger alone."""
        return bool(self.arrivals) and all(
            each.entry and each.entry.facts.spans[0].dated and not each.is_known
            for each in self.arrivals
        )

    @property
    def _first_read(self) -> int:
        """The place in `ends_ns` of the first entry to read."""
        if self.context is None:
            return 0
        first_ns = min(each.entry.facts.first_ns for each in self.arrivals if each.entry)
        return max(int(np.searchsorted(self.ends_ns, first_ns)) - self.context, 0)

    @property
    def read_from_ns(self) -> int | None:
        """The entries that end at this time or later are read; with None, all of them."""
        return int(self.ends_ns[self._first_read]) if self._first_read else None

    def read_further_back(self) -> None:
        """Start again, with more of the ledger."""
        self.context = self.context and 8 * self.context


def survey_ledgers(vehicles: Mapping[str, VehicleLedger], files: Sequence[StoredFile]) -> None:
    """Go over a few columns of these vehicles' whole ledgers, to see how much must be read.

    A new recording that repeats the values of one from long ago needs all of its vehicle's.
    """
    arrived = (each.entry.facts for v in vehicles.values() for each in v.arrivals if each.entry)
    marks = [mark for facts in arrived if facts.profile for mark in facts.profile.marks]
    new_marks, where = pa.array(marks, pa.int64()), KeyFilter.of("vehicle_id", vehicles)
    ends: dict[str, list[IntArray]] = defaultdict(list)
    repeated_ns: dict[str, int] = {}
    for rows in read_stored(files, VEHICLE_RECORDINGS, where, ["vehicle_id", "last_ns", "marks"]):
        grouped = rows.group_by("vehicle_id", use_threads=False).aggregate([("last_ns", "list")])
        for vehicle_id, times in zip(grouped["vehicle_id"], grouped["last_ns_list"], strict=True):
            ends[vehicle_id.as_py()].append(times.values.to_numpy())
        lists = rows["marks"].combine_chunks()
        repeats = pc.list_parent_indices(lists).filter(pc.is_in(lists.flatten(), new_marks))
        for row in rows.select(["vehicle_id", "last_ns"]).take(repeats.unique()).to_pylist():
            earliest_ns = repeated_ns.get(row["vehicle_id"], LATEST_NS)
            repeated_ns[row["vehicle_id"]] = min(row["last_ns"], earliest_ns)
    for vehicle_id, parts in ends.items():
        vehicle = vehicles[vehicle_id]
        vehicle.ends_ns = np.sort(np.concatenate(parts))
        if repeated_ns.get(vehicle_id, LATEST_NS) < (vehicle.read_from_ns or 0):
            vehicle.context = None


def in_groups(vehicles: Iterable[VehicleLedger]) -> Iterator[list[VehicleLedger]]:
    """The vehicles in groups whose entries fit in memory together."""
    group, entries = list[VehicleLedger](), 0
    for vehicle in vehicles:
        group.append(vehicle)
        entries += len(vehicle.ends_ns) - vehicle._first_read + len(vehicle.arrivals)
        if entries >= _GROUP_ENTRIES:
            yield group
            group, entries = [], 0
    if group:
        yield group


def read_ledgers(vehicles: Collection[VehicleLedger], files: Sequence[StoredFile]) -> None:
    """Give each vehicle the `stored` entries that it asks for."""
    by_id = {vehicle.vehicle_id: vehicle for vehicle in vehicles if len(vehicle.ends_ns)}
    for vehicle in by_id.values():
        vehicle.stored = {}
    where = KeyFilter("vehicle_id", {k: v.read_from_ns for k, v in by_id.items()}, "last_ns")
    for rows in read_stored(files, VEHICLE_RECORDINGS, where):
        for row in rows.to_pylist():
            by_id[row["vehicle_id"]].stored[row["path"]] = entry_from(row)


def with_moved_paths(
    withdrawals: Iterable[Withdrawal], arrivals: Iterable[Arrival]
) -> list[Withdrawal]:
    """The withdrawals, with the new path of any file that has moved."""
    moved = {each.moved_from: each.path for each in arrivals if each.moved_from}
    return [replace(w, path=moved[w.path]) if w.path in moved else w for w in withdrawals]
