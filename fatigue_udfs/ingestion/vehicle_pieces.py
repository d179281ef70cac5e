"""Which of a vehicle's pieces change with its plan, and which of those count."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import BoolArray
from fatigue_udfs.ingestion.parcels import rows_at
from fatigue_udfs.ingestion.vehicle_ledgers import VehicleLedger
from fatigue_udfs.lake.packing import current_counts
from fatigue_udfs.lake.parquet import to_batches
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.pieces.blanking import resting_on, without_channels
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.planning.entries import Entry, Placed
from fatigue_udfs.planning.withdrawals import Withheld
from fatigue_udfs.recordings.paths import natural_key

_Place = tuple[bool, str, int]
"""A stretch's place in a merge: those on clocks of their own by name, then the others by time."""


class PieceChanges(NamedTuple):
    """The changes that a vehicle's plan makes to its stored pieces.

    Attributes
    ----------
    void
        The stored paths whose pieces go, or are sorted out again.
    resorted
        By stored path, the path under which its pieces are sorted out again.
    replaced
        By table name, the time from which the vehicle's stored rows are written again, or None for
        all of them. A table that only gains rows is not named.
    is_updated
        Whether the pieces that count change.
    late
        Empty if the merge can go on from where it was. Otherwise it has the time from which the
        merge starts again, or None for the very beginning.
    """

    void: set[str]
    resorted: dict[str, str]
    replaced: dict[str, int | None]
    is_updated: bool
    late: list[int | None]


def _places(entry: Entry) -> tuple[_Place, _Place]:
    """The first and the last place of the entry's pieces."""
    assert entry.specification
    spans, omitted = entry.facts.spans, entry.specification.omitted
    placed = Placed(entry.facts, spans if omitted else (spans[0], spans[-1]), omitted)
    starts = [start_ns for start_ns, _ in placed.kept()]
    own_clock = entry.specification.own_clock
    name = natural_key(entry.facts.path) if own_clock else ""
    return (not own_clock, name, starts[0]), (not own_clock, name, starts[-1])


def _may_count(entry: Entry) -> bool:
    return bool(entry.specification) and Withheld() not in entry.decision.withheld


def _time_of(place: _Place) -> int | None:
    return place[2] if place[0] else None


def piece_changes(vehicle: VehicleLedger, stored: Mapping[str, Entry]) -> PieceChanges:
    """Compare the vehicle's entries with those that its stored pieces go with."""
    moved = {each.moved_from: each.path for each in vehicle.arrivals if each.moved_from}
    void, resorted = set(), {}
    for path, before in stored.items():
        entry = vehicle.entries.get(new_path := moved.get(path, path))
        if not before.specification:
            continue
        if entry is None or new_path in vehicle.jobs:
            void.add(path)
        elif new_path != path or entry.decision.withheld != before.decision.withheld:
            void.add(path)
            resorted[path] = new_path
    new = (vehicle.entries.get(path) for path in (*vehicle.jobs, *resorted.values()))
    gained = [_places(entry)[0] for entry in new if entry and _may_count(entry)]
    lost = [_places(stored[path])[0] for path in void if stored[path].samples]
    replaced: dict[str, int | None] = {"pieces": _time_of(min(lost))} if lost else {}
    if any(stored[path].decision.withheld for path in void):
        replaced["withheld_pieces"] = None
    kept = (
        _places(entry)[1] for path, entry in stored.items() if entry.samples and path not in void
    )
    is_late = lost or (gained and min(gained) < max(kept, default=min(gained)))
    late = [_time_of(min(gained + lost))] if is_late else []
    return PieceChanges(void, resorted, replaced, bool(gained or lost), late)


def rows_where(rows: pa.Table, chosen: BoolArray) -> pa.Table:
    """The chosen rows."""
    return rows if chosen.all() else rows_at(rows, np.flatnonzero(chosen))


def joined(parts: Iterable[pa.Table]) -> pa.Table:
    """Rows of `pieces` as one table."""
    tables = [part.select(PIECES.schema.names) for part in parts if len(part)]
    return pa.concat_tables(tables) if tables else _NO_PIECES


_NO_PIECES = PIECES.schema.empty_table()


def in_merge_order(pieces: pa.Table) -> pa.Table:
    """Sort pieces for the merge: undated recordings first, by path, then the rest by time."""
    keys = [("sequence", "ascending"), ("start_ns", "ascending")]
    order = pc.sort_indices(pieces.select(["sequence", "start_ns"]), keys)  # nulls come last
    return rows_at(pieces, order.to_numpy().astype(np.int64))


def of_paths(pieces: pa.Table, paths: Collection[str]) -> BoolArray:
    """Whether each piece is of one of these recordings."""
    return np.asarray(pc.is_in(pieces["path"], pa.array(list(paths), pa.string())))


def standing(counted: Iterable[pa.Table], jobs: Mapping[str, Sequence[int]]) -> Iterator[pa.Table]:
    """Select the pieces that these jobs made, from all that this run has counted."""
    wanted = {(path, job) for path, numbers in jobs.items() for job in numbers}
    for rows in counted:
        keys = zip(rows["path"].to_pylist(), rows["job"].to_pylist(), strict=True)
        yield rows_where(rows, np.array([key in wanted for key in keys], bool))


def to_sort_again(stored: pa.Table, withheld: pa.Table, resorted: Mapping[str, str]) -> pa.Table:
    """These recordings' stored and withheld pieces together, under their present paths.

    A piece that counts in some channels only is in both tables, and is whole in `withheld`.
    """
    stored, withheld = (rows_where(rows, of_paths(rows, resorted)) for rows in (stored, withheld))

    def keys(rows: pa.Table) -> Iterator[tuple[str, int]]:
        return zip(rows["path"].to_pylist(), rows["start_ns"].to_pylist(), strict=True)

    whole = set(keys(withheld))
    only_stored = np.array([key not in whole for key in keys(stored)], bool)
    pieces = joined([rows_where(stored, only_stored), withheld])
    paths = [resorted[path] for path in pieces["path"].to_pylist()]
    own_clocks = pieces["sequence"].is_valid().to_pylist()
    sequences = [
        natural_key(p) if own_clock else None
        for p, own_clock in zip(paths, own_clocks, strict=True)
    ]
    for name, values in (("path", paths), ("sequence", sequences)):
        place = PIECES.schema.get_field_index(name)
        pieces = pieces.set_column(place, PIECES.schema.field(name), pa.array(values, pa.string()))
    return pieces


@dataclass
class SortedPieces:
    """Pieces by whether they count, with each recording's samples in them."""

    counted: pa.Table
    withheld: pa.Table
    samples: Counter[str] = field(default_factory=Counter)
    withheld_samples: Counter[str] = field(default_factory=Counter)


def _blanked(pieces: pa.Table, channels: Sequence[set[str]], counter: PieceCounter) -> pa.Table:
    rows = []
    for row, names in zip(pieces.to_pylist(), channels, strict=True):
        row["counts"] = current_counts(row["counts"])
        blank = resting_on(names, counter.plan)
        rows.append(without_channels(row, blank, counter.cases, counter.config.gates))
    return pa.Table.from_batches(to_batches(rows, PIECES.schema), PIECES.schema)


def sort_out(pieces: pa.Table, entries: Mapping[str, Entry], counter: PieceCounter) -> SortedPieces:
    """Apply to each piece what its entry withholds."""
    paths, samples = pieces["path"].to_pylist(), pieces["samples"].to_pylist()
    is_withheld, blank = np.zeros(len(pieces), bool), dict[int, set[str]]()
    if any(entries[path].decision.withheld for path in set(paths)):
        times = zip(pieces["start_ns"].to_pylist(), pieces["end_ns"].to_pylist(), strict=True)
        for k, (start_ns, end_ns) in enumerate(times):
            channels = {
                each.channel
                for each in entries[paths[k]].decision.withheld
                if each.start_ns <= end_ns and start_ns <= each.end_ns
            }
            if None in channels:
                is_withheld[k] = True
            elif channels:
                blank[k] = set(filter(None, channels))
    is_changed = is_withheld.copy()
    is_changed[list(blank)] = True
    counted = [rows_where(pieces, ~is_changed)]
    if blank:
        counted.append(_blanked(rows_at(pieces, np.array([*blank])), [*blank.values()], counter))
    result = SortedPieces(joined(counted), rows_where(pieces, is_changed))
    for path, number, withheld in zip(paths, samples, is_withheld.tolist(), strict=True):
        (result.withheld_samples if withheld else result.samples)[path] += number
    return result
