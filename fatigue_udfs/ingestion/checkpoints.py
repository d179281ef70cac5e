"""Where each vehicle's merge starts, so that a late file costs days of history and not years."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.lake.schemas.periods import CHECKPOINTS

KEPT_DAYS = 7
"""A vehicle keeps the checkpoints of at least so many of its latest days of driving."""


def checkpoint_id(vehicle_id: str, end_ns: int) -> str:
    """The key of a checkpoint. Time leads, so that files of other days can be skipped."""
    return f"{end_ns:020}/{vehicle_id}"


@dataclass
class MergeStarts:
    """The stored states that the merge carries on from, and the stored rows that it replaces.

    `pieces`, `days` and `journeys` give by vehicle the time from which stored pieces are read
    again, and from which stored periods end and are replaced. `reversals` gives that from which
    the stored ones had settled. A time of None means all of them.
    """

    open_counts: list[str] = field(default_factory=list)
    checkpoints: list[str] = field(default_factory=list)
    dropped_checkpoints: list[str] = field(default_factory=list)
    pieces: dict[str, int | None] = field(default_factory=dict)
    days: dict[str, int | None] = field(default_factory=dict)
    journeys: dict[str, int | None] = field(default_factory=dict)
    reversals: dict[str, int | None] = field(default_factory=dict)

    def update(self, other: "MergeStarts") -> None:
        """Take in what other vehicles' merges replace."""
        self.dropped_checkpoints += other.dropped_checkpoints
        self.days |= other.days
        self.journeys |= other.journeys
        self.reversals |= other.reversals


def merge_starts(
    read: Callable[[Table, KeyFilter, Sequence[str]], Iterable[pa.Table]],
    vehicles: Collection[str],
    late: Mapping[str, int | None],
) -> MergeStarts:
    """Start from `open_counts`, or a `late` vehicle from its last checkpoint before that time."""
    where, starts, stored = KeyFilter.of("vehicle_id", vehicles), MergeStarts(), defaultdict(set)
    keys = read(CHECKPOINTS, where, ["vehicle_id", "checkpoint"])
    for row in (row for rows in keys for row in rows.to_pylist()):
        stored[row["vehicle_id"]].add(int(row["checkpoint"].partition("/")[0]))
    counts = read(OPEN_COUNTS, where, ["vehicle_id", "segment", "own_clock", "end_ns"])
    lives = {
        r["vehicle_id"]: r for rows in counts for r in rows.to_pylist() if r["segment"] is None
    }
    for vehicle_id in vehicles:
        ends, life = sorted(stored[vehicle_id]), lives.get(vehicle_id)
        if vehicle_id in late:
            changed_ns = late[vehicle_id]
            valid = [end for end in ends if changed_ns is not None and end < changed_ns]
            end_ns = valid.pop() if valid else None  # the merge writes this one again
            starts.checkpoints += [] if end_ns is None else [checkpoint_id(vehicle_id, end_ns)]
            starts.pieces[vehicle_id] = None if end_ns is None else end_ns + 1
            starts.days[vehicle_id] = starts.journeys[vehicle_id] = end_ns
            starts.reversals[vehicle_id] = starts.pieces[vehicle_id]
        else:
            valid = ends
            if life:
                starts.open_counts.append(vehicle_id)
                starts.days[vehicle_id] = None if life["own_clock"] else life["end_ns"]
                starts.journeys |= {} if life["own_clock"] else {vehicle_id: life["end_ns"]}
                starts.reversals |= {} if life["own_clock"] else {vehicle_id: life["end_ns"] + 1}
        dropped = set(ends) - set(valid[-KEPT_DAYS:])
        starts.dropped_checkpoints += [checkpoint_id(vehicle_id, end) for end in dropped]
    return starts
