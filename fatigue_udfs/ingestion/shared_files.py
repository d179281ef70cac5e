"""The row of `recordings` for a file of several vehicles, whose entries lie in different tasks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial

import pyarrow as pa

from fatigue_udfs.ingestion.engine import IN_PROCESS, Engine
from fatigue_udfs.ingestion.ledger import ARRIVALS, arrival_from, arrival_row, entry_from
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.parcels import Parcel, ParcelFile, by_range
from fatigue_udfs.ingestion.recording_rows import LedgerChanges, LedgerWriter
from fatigue_udfs.lake import delta
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import BOOL
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.planning.arrivals import Arrival
from fatigue_udfs.planning.entries import Entry
from fatigue_udfs.quick_classes import quick_dataclass

UPDATES_KIND = "updates"
_FLAGS = ("is_counted_now", "is_news", "warns")
UPDATES = pa.schema([*ARRIVALS, *((name, BOOL) for name in _FLAGS)])
_STORED_KIND = "stored"
_TASK_BYTES = 64 << 20


@quick_dataclass
class Update:
    """What a run made of one vehicle's part of a recording. With no entry, that part is gone.

    It is `news` unless the recording has only moved, or was missing and has stayed as it was. It
    `warns` unless an earlier run has given the same warnings.
    """

    state: Arrival
    is_counted_now: bool = False
    is_news: bool = True
    warns: bool = True

    def row(self) -> Row:
        """This update as a row of the table UPDATES."""
        return arrival_row(self.state) | {name: getattr(self, name) for name in _FLAGS}


def write_updates(
    writer: LedgerWriter, updates: Sequence[Update], others: Iterable[Entry] = ()
) -> None:
    """Write one file's rows, from its updates and the entries that its other vehicles keep."""
    entries = [*others, *(each.state.entry for each in updates if each.state.entry)]
    writer.add(
        sorted(entries, key=lambda entry: entry.facts.vehicle_id),
        next((each.state.failure for each in updates if each.state.failure), None),
        counted_now={each.state.vehicle_id for each in updates if each.is_counted_now},
        is_news=any(each.is_news for each in updates),
        warns=any(each.warns for each in updates),
    )


def _send(
    splitters: Sequence[str], where: KeyFilter, file: ParcelFile | StoredFile
) -> Iterator[tuple[int, Parcel]]:
    parcels: Iterable[Parcel] = (
        file
        if isinstance(file, ParcelFile)
        else (Parcel(_STORED_KIND, rows) for rows in read_stored([file], VEHICLE_RECORDINGS, where))
    )
    for parcel in parcels:
        yield from by_range(parcel, parcel.rows["path"], splitters)


def _join(night: Night, _: None, parcels: Iterable[Parcel]) -> Iterator[LedgerChanges]:
    updates: dict[str, dict[str, Update]] = defaultdict(dict)
    stored: dict[str, list[Entry]] = defaultdict(list)
    for kind, rows in parcels:
        for row in rows.to_pylist():
            if kind == _STORED_KIND:
                stored[row["path"]].append(entry_from(row))
            else:
                update = Update(arrival_from(row), *(row[name] for name in _FLAGS))
                updates[row["path"]][row["vehicle_id"]] = update
    writer = LedgerWriter(night.folders, night.run_id, night.most_listed)
    for path, by_vehicle in sorted(updates.items()):
        others = (entry for entry in stored[path] if entry.facts.vehicle_id not in by_vehicle)
        write_updates(writer, [by_vehicle[key] for key in sorted(by_vehicle)], others)
    yield writer.close()


def join_shared_files(
    engine: Engine, night: Night, updates: Sequence[ParcelFile], paths: Collection[str],
    stored: Sequence[StoredFile], where: KeyFilter,
) -> list[LedgerChanges]:  # fmt: skip
    """Write the rows of these paths. `where` chooses the `stored` entries that may be needed."""
    new_bytes, in_order = sum(file.size_bytes for file in updates), sorted(paths)
    tasks = min(1 + new_bytes // _TASK_BYTES, len(in_order))
    splitters = [in_order[len(in_order) * k // tasks] for k in range(1, tasks)]
    is_small = new_bytes + sum(file.size_bytes for file in stored) <= delta.DRIVER_BYTES
    return (IN_PROCESS if is_small else engine).shuffle(
        partial(_send, splitters, where), [*updates, *stored], partial(_join, night), [None] * tasks
    )
