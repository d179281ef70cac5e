"""Joining each vehicle's pieces in time order, and writing the tables that follow from them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.errors import DataError
from fatigue_udfs.ingestion.checkpoints import KEPT_DAYS, checkpoint_id
from fatigue_udfs.lake.codec import MATRIX_ROWS, damage_batches, pieces_to_merge, state_rows
from fatigue_udfs.lake.parquet import DataFile, FileWriter, Row, to_batches
from fatigue_udfs.lake.schemas.breakdown import (
    BREAKDOWN_TABLES,
    EVENTS,
    HISTOGRAMS,
    PLACE_DAMAGE,
    REVERSAL_COVERAGE,
    REVERSALS,
)
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import (
    DAMAGE_TABLES,
    OPEN_COUNTS,
    RAINFLOW_MATRICES,
    SEGMENT_DAMAGE,
    VEHICLE_DAMAGE,
)
from fatigue_udfs.lake.schemas.periods import (
    CHECKPOINTS,
    DAILY_DAMAGE,
    JOURNEY_DAMAGE,
    PERIOD_TABLES,
)
from fatigue_udfs.lake.units import Units
from fatigue_udfs.pieces.periods import KeptRows, Timeline, VehicleState
from fatigue_udfs.pieces.totals import in_handfuls
from fatigue_udfs.recordings.times import DATED_NS

MERGED_TABLES = (OPEN_COUNTS, *DAMAGE_TABLES, *PERIOD_TABLES, *BREAKDOWN_TABLES)

_Rows = tuple[Table, pa.Table | pa.RecordBatch]
_KEY_TYPES = {field.name: field.type for field in PLACE_DAMAGE.schema}


class MergeResult(NamedTuple):
    """A task's files by table, and how many of its vehicles' days are unknown.

    Where conditions label segments, `damage` has the sums of two tables, by table and context.
    """

    files: dict[str, list[DataFile]]
    unknown_days: int
    damage: dict[str, Counter[str]]


def _with_keys(rows: pa.Table, keys: Row) -> pa.RecordBatch:
    for name, value in keys.items():
        rows = rows.append_column(name, pa.repeat(pa.scalar(value, _KEY_TYPES[name]), len(rows)))
    return rows.combine_chunks().to_batches()[0]


def _place_batch(places: pa.Table, keys: Row, unit_of: Units) -> pa.RecordBatch:
    """Rows of `place_damage`. They are many, so they are made by column."""
    cases = pc.index_in(places["load_case"], pa.array(list(unit_of)))
    places = places.append_column("unit", pa.array(unit_of.values(), pa.string()).take(cases))
    return _with_keys(places, keys)


def _reversal_rows(vehicle_id: str, kept: KeptRows) -> pa.Table:
    time_ns, loads, size = kept.rows.time_ns, kept.rows.loads, len(kept.rows)
    edges = pa.array(np.arange(size + 1, dtype=np.int32) * loads.shape[1])
    is_undated = (time_ns < DATED_NS) | bool(kept.path)
    columns = {
        "vehicle_id": pa.repeat(vehicle_id, size),
        "time": pa.array(time_ns // 1000, pa.timestamp("us", "UTC"), mask=is_undated),
        "time_ns": time_ns,
        "path": pa.repeat(pa.scalar(kept.path, pa.string()), size),
        "loads": pa.ListArray.from_arrays(edges, loads.ravel()),
        "settled_ns": pa.nulls(size, pa.int64()) if kept.settled_ns is None else kept.settled_ns,
    }
    return pa.table(columns, schema=REVERSALS.schema)


def _coverage_row(vehicle_id: str, state: VehicleState, config: Config) -> Iterator[Row]:
    if state.breakdown and (coverage := state.breakdown.coverage).samples:
        since_ns = coverage.since_ns or 0
        yield {
            "vehicle_id": vehicle_id,
            "channels": sorted(config.gates),
            "samples": coverage.samples,
            "distance_km": coverage.distance_km,
            "since": since_ns // 1000 if since_ns >= DATED_NS else None,
            "is_whole": coverage.samples == state.totals[None].samples,
        }


class Merger:
    """Writes the MERGED_TABLES of one vehicle after another, into `folders` by table."""

    def __init__(self, config: Config, units: Units, folders: Mapping[str, str]) -> None:
        self.config, self.units = config, units
        self._cases = load_cases(resolve_contexts(config))
        self._unit_of = {case.name: case.unit(units) for case in self._cases}
        contexts = [
            {"context": name, "load_case": case.name, "exponent": m, "unit": case.unit(units)}
            for case in self._cases
            for name, m in zip(case.contexts, case.exponents, strict=True)
        ]
        self._contexts = pa.Table.from_pylist(
            contexts, pa.schema(map(DAILY_DAMAGE.schema.field, contexts[0]))
        )
        schemas = {t.name: t.schema for t in MERGED_TABLES} | {RAINFLOW_MATRICES.name: MATRIX_ROWS}
        self._writers = {name: FileWriter(folders[name], schemas[name]) for name in schemas}
        rules = config.labelling.rules if config.labelling else ()
        summed = (SEGMENT_DAMAGE, VEHICLE_DAMAGE) if any(rule.when for rule in rules) else ()
        self._unknown_rows, self._damage = 0, {table.name: Counter[str]() for table in summed}

    def add_rows(self, table: Table, rows: pa.Table) -> None:
        """Write rows that no piece gave."""
        self._writers[table.name].add(rows)

    def add(
        self, vehicle_id: str, start: VehicleState, pieces: pa.Table, replaced: Collection[str] = ()
    ) -> None:
        """Merge rows of `pieces`, which are in order, onto the vehicle's state before them.

        In the `replaced` load cases, the vehicle's readouts stand for it. They give its rows of
        damage there, and its row of `open_counts`.
        """
        try:
            for table, batch in self._batches(vehicle_id, start, pieces, keeps_state=not replaced):
                if replaced and table in (*DAMAGE_TABLES, DAILY_DAMAGE, JOURNEY_DAMAGE):
                    is_replaced = pc.is_in(batch["load_case"], pa.array(list(replaced)))
                    batch = batch.filter(pc.invert(is_replaced))
                self._writers[table.name].add(batch)
                self._unknown_rows += batch["samples"].null_count if table is DAILY_DAMAGE else 0
                for row in batch.to_pylist() if table.name in self._damage else ():
                    self._damage[table.name][row["context"]] += row["pseudo_damage"] or 0
        except DataError as error:
            raise DataError(f'Vehicle "{vehicle_id}": {error}') from None

    def close(self) -> MergeResult:
        """Finish the files."""
        files = {name: writer.close() for name, writer in self._writers.items()}
        contexts = len(resolve_contexts(self.config))
        return MergeResult(files, self._unknown_rows // contexts, self._damage)

    def _labelled(self, periods: pa.Table, vehicle_id: str, table: Table) -> pa.Table:
        """Rows of days or journeys, with the names that go with each context's number."""
        labels = self._contexts.take(periods["context"])
        columns = {
            **dict(zip(periods.schema.names, periods.columns, strict=True)),
            **dict(zip(labels.schema.names, labels.columns, strict=True)),
            "vehicle_id": pa.repeat(pa.scalar(vehicle_id, pa.string()), len(periods)),
        }
        return pa.table(columns, schema=table.schema)

    def _finished_rows(self, vehicle_id: str, timeline: Timeline) -> Iterator[_Rows]:
        for table, parts in ((DAILY_DAMAGE, timeline.days), (JOURNEY_DAMAGE, timeline.journeys)):
            yield from ((table, self._labelled(rows, vehicle_id, table)) for rows in parts)
            parts.clear()
        events = (
            row | {"vehicle_id": vehicle_id, "unit": self._unit_of[row["load_case"]]}
            for row in timeline.events
        )
        yield from ((EVENTS, batch) for batch in to_batches(events, EVENTS.schema))
        for keys, places in timeline.places:
            keys |= {"vehicle_id": vehicle_id}
            yield PLACE_DAMAGE, _place_batch(places, keys, self._unit_of)
        yield from ((REVERSALS, _reversal_rows(vehicle_id, kept)) for kept in timeline.reversals)
        timeline.reversals.clear()
        timeline.events.clear()
        timeline.places.clear()

    def _batches(
        self, vehicle_id: str, start: VehicleState, pieces: pa.Table, *, keeps_state: bool
    ) -> Iterator[_Rows]:
        timeline = Timeline(self._cases, self.config, start, KEPT_DAYS)
        handfuls = list(in_handfuls(pieces))
        for rows in handfuls:
            timeline.add(pieces_to_merge(rows), is_last=rows is handfuls[-1])
            yield from self._finished_rows(vehicle_id, timeline)
        if parts := list(filter(len, timeline.histogram_parts())):
            histograms = pa.concat_tables(parts, promote_options="default")
            yield HISTOGRAMS, _with_keys(histograms, {"vehicle_id": vehicle_id})
        state, residual = timeline.state(), self.config.counting.residual
        yield from damage_batches(vehicle_id, state.totals, self._cases, residual, self.units)
        self._writers[REVERSAL_COVERAGE.name].add_rows(
            _coverage_row(vehicle_id, state, self.config)
        )
        if not keeps_state:
            return
        self._writers[OPEN_COUNTS.name].add_rows(state_rows(vehicle_id, state))
        for day_end in (each for each in timeline.day_ends if not each.totals[None].end.own_clock):
            key = {"checkpoint": checkpoint_id(vehicle_id, day_end.totals[None].end.end_ns)}
            day_rows = ({**row, **key} for row in state_rows(vehicle_id, day_end))
            self._writers[CHECKPOINTS.name].add_rows(day_rows)
