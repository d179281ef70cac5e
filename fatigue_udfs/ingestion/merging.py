"""Joining each vehicle's pieces in time order, and writing the tables that follow from them."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.errors import DataError
from fatigue_udfs.ingestion.checkpoints import KEPT_DAYS, checkpoint_id
from fatigue_udfs.lake.codec import damage_batches, state_rows
from fatigue_udfs.lake.parquet import DataFile, FileWriter, Row, to_batches
from fatigue_udfs.lake.schemas.breakdown import BREAKDOWN_TABLES, EVENTS, HISTOGRAMS, PLACE_DAMAGE
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import (
    DAMAGE_TABLES,
    OPEN_COUNTS,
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
from fatigue_udfs.pieces.periods import Timeline, VehicleState
from fatigue_udfs.pieces.piece import Piece

MERGED_TABLES = (OPEN_COUNTS, *DAMAGE_TABLES, *PERIOD_TABLES, *BREAKDOWN_TABLES)

_PERIOD_ROWS = 2000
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


class Merger:
    """Writes the MERGED_TABLES of one vehicle after another, into `folders` by table."""

    def __init__(self, config: Config, units: Units, folders: Mapping[str, str]) -> None:
        self.config, self.units = config, units
        self._cases = load_cases(resolve_contexts(config))
        self._writers = {t.name: FileWriter(folders[t.name], t.schema) for t in MERGED_TABLES}
        rules = config.labelling.rules if config.labelling else ()
        summed = (SEGMENT_DAMAGE, VEHICLE_DAMAGE) if any(rule.when for rule in rules) else ()
        self._unknown_rows, self._damage = 0, {table.name: Counter[str]() for table in summed}

    def add(self, vehicle_id: str, start: VehicleState, pieces: Iterable[Piece]) -> None:
        """Merge the pieces, which come in order, onto the vehicle's state before them."""
        try:
            for table, batch in self._batches(vehicle_id, start, pieces):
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

    def _batches(
        self, vehicle_id: str, start: VehicleState, pieces: Iterable[Piece]
    ) -> Iterator[tuple[Table, pa.RecordBatch]]:
        cases, settings = self._cases, self.config.counting
        unit_of = {case.name: case.unit(self.units) for case in cases}
        timeline = Timeline(cases, self.config, start)
        day_ends = deque[VehicleState](maxlen=KEPT_DAYS)

        def batches(table: Table, new: Iterable[Row]) -> Iterator[tuple[Table, pa.RecordBatch]]:
            return ((table, batch) for batch in to_batches(new, table.schema))

        def periods() -> Iterator[tuple[Table, pa.RecordBatch]]:
            for table, done in (
                (DAILY_DAMAGE, timeline.days),
                (JOURNEY_DAMAGE, timeline.journeys),
                (EVENTS, timeline.events),
            ):
                yield from batches(
                    table,
                    (r | {"vehicle_id": vehicle_id, "unit": unit_of[r["load_case"]]} for r in done),
                )
                done.clear()
            for keys, places in timeline.places:
                yield PLACE_DAMAGE, _place_batch(places, keys | {"vehicle_id": vehicle_id}, unit_of)
            timeline.places.clear()

        for piece in pieces:
            if timeline.ends_day(piece):
                day_ends.append(timeline.state())
            timeline.add(piece)
            if timeline.places or len(timeline.journeys) >= _PERIOD_ROWS:
                yield from periods()
        state = timeline.state()
        timeline.close()
        yield from periods()
        if parts := list(filter(len, timeline.histogram_parts())):
            histograms = pa.concat_tables(parts, promote_options="default")
            yield HISTOGRAMS, _with_keys(histograms, {"vehicle_id": vehicle_id})
        yield from batches(OPEN_COUNTS, state_rows(vehicle_id, state))
        yield from damage_batches(vehicle_id, state.totals, cases, settings.residual, self.units)
        for day_end in (each for each in day_ends if not each.totals[None].end.own_clock):
            key = {"checkpoint": checkpoint_id(vehicle_id, day_end.totals[None].end.end_ns)}
            yield from batches(
                CHECKPOINTS, ({**row, **key} for row in state_rows(vehicle_id, day_end))
            )
