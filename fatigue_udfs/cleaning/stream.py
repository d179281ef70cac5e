"""Cleaning a signal of any length, from any number of files, in bounded memory.

No step looks further than a known reach. So rows are cleaned with that much signal either side of
them, and come out as they would from one long recording.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import groupby, pairwise
from typing import Generic, TypeVar

import numpy as np

from fatigue_udfs.cleaning.gathering import LARGE_ROWS, Gathering
from fatigue_udfs.cleaning.steps import bridging_of, clean, reach_ns
from fatigue_udfs.recordings.batch import Batch, joined_copy
from fatigue_udfs.recordings.formats.reader import batch_rows
from fatigue_udfs.recordings.gaps import ANY_STEP_NS, stretch_edges
from fatigue_udfs.recordings.required_channels import Plan

Source = TypeVar("Source")


class _Stream(Generic[Source]):
    """One vehicle's rows that are still needed, in order. The first `_given` are passed on.

    They are cleaned in one call, however many gaps they have.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._reach_ns = plan, reach_ns(plan)
        self._gap_ns = bridging_of(plan.config).longest_ns
        self.held: list[tuple[Source, Batch]] = []
        self._rows = self._given = self._kept = 0
        self._gathering = Gathering()

    def _longest_step_ns(self, batch: Batch) -> int:
        """Speed at its own times is read off stretch by stretch.

        So is the virtual sensor, since the recordings in a call that it refuses all fail together.
        """
        is_apart = batch.slow_speed is not None or self._plan.config.virtual_sensor
        return self._gap_ns if is_apart else ANY_STEP_NS

    def _follows(self, batch: Batch) -> bool:
        last = self.held[-1][1]
        longest_ns = min(self._longest_step_ns(last), self._longest_step_ns(batch))
        in_step = 0 < batch.time_ns[0] - last.time_ns[-1] <= longest_ns
        return in_step and last.all_channels == batch.all_channels

    def _rising(self, batch: Batch) -> list[Batch]:
        """The rows in runs that can be cleaned in one call."""
        edges = stretch_edges(batch.time_ns, self._longest_step_ns(batch))
        return [batch] if len(edges) == 2 else [batch[a:b] for a, b in pairwise(edges.tolist())]

    def _parts(self, start: int, stop: int) -> Iterator[tuple[Source, Batch]]:
        for source, batch in self.held:
            if start <= 0 and stop >= len(batch):
                yield source, batch
            elif start < len(batch) and stop > 0:
                yield source, batch[max(start, 0) : stop]
            start, stop = start - len(batch), stop - len(batch)

    def _keep(self, start: int, given: int) -> None:
        """Hold the rows from `start` on. Copies of them let their batches go."""
        self.held = [(s, joined_copy([b])) for s, b in self._parts(start, self._rows)]
        self._rows = self._kept = self._rows - start
        self._given, self._gathering = given - start, Gathering()

    def add(self, source: Source, batch: Batch, rows: int) -> Iterator[tuple[Source, Batch]]:
        """Take the next rows, and clean what is ready once so many `rows` are held."""
        plain = not (self._plan.has_memory or batch.holes or batch.slow_speed is not None)
        if plain and self._rows == self._given:
            # Nothing can change these rows, but a hole that follows is judged by the last two.
            yield source, batch
            for run in self._rising(batch[-2:]):
                self.held = self.held if self.held and self._follows(run) else []
                self.held.append((source, run))
            self._rows = sum(len(part) for _, part in self.held)
            self._keep(max(self._rows - 2, 0), self._rows)
            return
        for run in self._rising(batch):
            if self.held and not self._follows(run):
                yield from self.flush(final=True)
            self.held.append((source, run))
            self._rows += len(run)
            if len(run) >= LARGE_ROWS:
                sources, batches = zip(*self.held, strict=True)
                self.held = list(zip(sources, self._gathering.copied(batches, rows), strict=True))
        if self._rows >= max(3 * self._kept, rows):
            yield from self.flush(final=False)

    def flush(self, *, final: bool) -> Iterator[tuple[Source, Batch]]:
        """Clean and pass on the rows that later ones cannot change; if `final`, all."""
        if self._given == self._rows:
            self._keep(self._rows, self._rows)
            return
        stretch = self._gathering.joined([batch for _, batch in self.held])
        row, time_ns = self._given, stretch.time_ns
        start = ready = self._rows
        if not final:
            ready = max(int(np.searchsorted(time_ns, time_ns[-1] - self._reach_ns)), row)
            start = int(np.searchsorted(time_ns, time_ns[ready] - self._reach_ns))
        due = list(self._parts(row, ready))
        self._keep(start, ready)  # before cleaning changes those rows
        stretch = clean(stretch, self._plan) if due else stretch
        for source, of_source in groupby(due, lambda part: part[0]):
            parts = [batch for _, batch in of_source]
            first, row = row, row + sum(map(len, parts))
            yield source, stretch.excerpt(first, row, parts[-1].segment_names)


class Cleaner(Generic[Source]):
    """Cleans batches as one signal wherever they abut, and gives each row back with its source.

    A vehicle's rows come out in the order in which they went in. With no step configured, a batch
    with no hole passes untouched.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._streams = plan, dict[str, _Stream[Source]]()

    def add(self, source: Source, batch: Batch) -> Iterator[tuple[Source, Batch]]:
        """Take the next rows, and yield those that are ready."""
        if batch.vehicle_id not in self._streams:
            self._streams[batch.vehicle_id] = _Stream(self._plan)
        rows = batch_rows(8 * len(batch.channels)) // len(self._streams)
        return self._streams[batch.vehicle_id].add(source, batch, rows)

    def finish(self, but_for: Collection[str] = ()) -> Iterator[tuple[Source, Batch]]:
        """End each vehicle's signal, and yield the rest of it."""
        for vehicle_id in [vehicle_id for vehicle_id in self._streams if vehicle_id not in but_for]:
            yield from self._streams[vehicle_id].flush(final=True)
            del self._streams[vehicle_id]


def cleaned(batches: Iterable[Batch], plan: Plan) -> Iterator[Batch]:
    """One recording's rows, cleaned by themselves."""
    cleaner = Cleaner[None](plan)
    for batch in batches:
        yield from (rows for _, rows in cleaner.add(None, batch))
    yield from (rows for _, rows in cleaner.finish())
