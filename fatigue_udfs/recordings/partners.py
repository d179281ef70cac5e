"""Reading several sources of one recording as one: its files, or its loads and its speed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.batch import (
    LONGEST_BRIDGE_S,
    SPEED,
    Batch,
    concat_batches,
    joined_beside,
)

SAME_INSTANT_NS = 1000  # epoch seconds in a float are exact to a quarter of this

_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1


def _rising(batches: Iterable[Batch]) -> Iterator[Batch]:
    last_ns: dict[str, int] = {}
    for batch in batches:
        before_ns = last_ns.get(batch.vehicle_id, int(batch.time_ns[0]) - 1)
        if (backwards := np.diff(batch.time_ns, prepend=before_ns) <= 0).any():
            raise DataError(
                f"the time repeats or runs backwards in data row "
                f"{batch.rows[int(backwards.argmax())] + 1} of one of its sources: put the rows in "
                "order, or leave such rows out with `cleaning.time_faults: drop`."
            )
        last_ns[batch.vehicle_id] = int(batch.time_ns[-1])
        yield batch


class Cursor:
    """A source's rows that have not been taken yet."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches, self._held = _rising(batches), defaultdict[str, list[Batch]](list)

    def look(self, vehicle_id: str, until_ns: int) -> Batch | None:
        """The vehicle's rows up to that time, if any."""
        held = self._held[vehicle_id]
        while not held or held[-1].time_ns[-1] < until_ns:
            if (batch := next(self._batches, None)) is None:
                break
            self._held[batch.vehicle_id].append(batch)
        parts = [part for batch in held if len(part := batch.between(_EARLIEST_NS, until_ns))]
        return concat_batches(parts) if parts[1:] else next(iter(parts), None)

    def drop(self, vehicle_id: str, until_ns: int) -> None:
        """Let go of the vehicle's rows up to that time."""
        later = (batch.between(until_ns + 1, _LATEST_NS) for batch in self._held[vehicle_id])
        self._held[vehicle_id] = list(filter(len, later))

    def rest(self) -> Iterator[Batch]:
        """All the rows that are left."""
        yield from (batch for held in self._held.values() for batch in held)
        yield from self._batches


def side_by_side(sources: Sequence[Iterable[Batch]]) -> Iterator[list[Batch | None]]:
    """For one vehicle and stretch of time after another, each source's rows in it."""
    cursors = [Cursor(source) for source in sources]
    for k, leader in enumerate(cursors):
        for batch in leader.rest():
            until = batch.vehicle_id, int(batch.time_ns[-1]) + SAME_INSTANT_NS
            yield [*[None] * k, batch, *(cursor.look(*until) for cursor in cursors[k + 1 :])]
            for cursor in cursors[k + 1 :]:
                cursor.drop(*until)


def common_line(batches: Iterable[Batch]) -> IntArray:
    """The times at which any of the batches has a row."""
    line_ns = np.sort(np.concatenate([batch.time_ns for batch in batches]), kind="stable")
    return np.asarray(line_ns[np.append(True, np.diff(line_ns) > SAME_INSTANT_NS)])


class _Labels:
    """Gives rows the segments of whichever sources have any, in one list of names."""

    def __init__(self) -> None:
        self._names: list[str] = []

    def put_on(self, rows: Batch, sources: Iterable[Batch | None]) -> Batch:
        self._names = self._names or list(rows.segment_names)
        times, codes = [], []
        for source in (s for s in sources if s is not None and s.segments.any()):
            self._names += [name for name in source.segment_names if name not in self._names]
            times.append(source.time_ns)
            codes.append(np.array([*map(self._names.index, source.segment_names)])[source.segments])
        if not times:
            return replace(rows, segment_names=self._names)
        line_ns, firsts = np.unique(np.concatenate(times), return_index=True)
        places = np.maximum(np.searchsorted(line_ns, rows.time_ns, "right") - 1, 0)
        segments = np.concatenate(codes)[firsts[places]]
        return replace(rows, segment_names=self._names, segments=segments)


def _merged(parts: Sequence[Batch], channels: Iterable[str]) -> Batch:
    """Rows at every source's times. Where two have a sample of a channel, the first one's stays."""
    line_ns = common_line(parts)
    merged = parts[0].only([]).on_line(line_ns)
    for name in channels:
        merged.channels[name] = np.full(len(line_ns), np.nan)
        merged.holes[name] = np.ones(len(line_ns), bool)
    for part in (part.on_line(line_ns) for part in parts):
        for name, values in part.channels.items():
            np.copyto(merged.channels[name], values, where=merged.holes[name])
            merged.holes[name] &= part.holes[name]
        for key, marks in part.cleaned.items():
            merged.cleaned[key] = np.maximum(marks, merged.cleaned.get(key, 0))
    speeds = (part.slow_speed for part in parts if part.slow_speed is not None)
    return replace(
        merged,
        holes={name: holes for name, holes in merged.holes.items() if holes.any()},
        slow_speed=next(speeds, None),
        beside=joined_beside(parts),
    )


def merge_sources(sources: Sequence[Iterable[Batch]], channels: Sequence[str]) -> Iterator[Batch]:
    """The sources' rows in time order, with all these channels and holes where none has one."""
    labels = _Labels()
    for parts in side_by_side(sources):
        present = [part for part in parts if part is not None]
        rides = all(SPEED not in part.channels for part in present)
        merged = _merged(present, [name for name in channels if name != SPEED or not rides])
        yield labels.put_on(merged, present)


def with_speed(loads: Iterable[Batch], speeds: Iterable[Batch]) -> Iterator[Batch]:
    """The loads, each batch with the `slow_speed` around it, and its labels if they have none."""
    cursor, labels, reach_ns = Cursor(speeds), _Labels(), LONGEST_BRIDGE_S * 10**9
    for batch in loads:
        if SPEED in batch.all_channels:
            yield batch
            continue
        last_ns = int(batch.time_ns.max())
        speed = cursor.look(batch.vehicle_id, last_ns + reach_ns)
        cursor.drop(batch.vehicle_id, last_ns - reach_ns)
        if speed is None:
            speed = batch.only([])[:0]
            speed.channels[SPEED] = np.empty(0)
        labelled = speed.segments.any() and not batch.segments.any()
        yield replace(labels.put_on(batch, [speed]) if labelled else batch, slow_speed=speed)
    for _ in cursor.rest():  # a fault in the rest of the speed is a fault of the recording
        pass
