"""The job's two stages on DataFrames, for a caller who wants no lake."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import groupby, pairwise
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.counting.packing import unpack
from fatigue_udfs.counting.summary import fits_case
from fatigue_udfs.errors import DataError
from fatigue_udfs.fleet.engine import SparkEngine
from fatigue_udfs.fleet.errors import translate_spark_errors
from fatigue_udfs.fleet.sql import conform
from fatigue_udfs.fleet.versions import is_frame
from fatigue_udfs.ingestion.count_task import CountTask
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.discovery import DATAFRAME, source_names
from fatigue_udfs.ingestion.readings import Reading
from fatigue_udfs.ingestion.recording_rows import recording_row
from fatigue_udfs.lake.codec import PIECE_COLUMNS, damage_batches, pieces_to_merge
from fatigue_udfs.lake.schemas.columns import INT64, Table
from fatigue_udfs.lake.schemas.counts import DAMAGE_TABLES, PIECES
from fatigue_udfs.lake.units import configured_units
from fatigue_udfs.pieces.class_widths import warn_of_unsuitable_widths
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.counts_column import packed_counts
from fatigue_udfs.pieces.piece_table import codes_of, items_of
from fatigue_udfs.pieces.totals import in_handfuls, merge_vehicle
from fatigue_udfs.planning.entries import Decision, Failure
from fatigue_udfs.planning.partners import incomplete
from fatigue_udfs.planning.verdicts import Verdict
from fatigue_udfs.recordings.listing import list_recordings
from fatigue_udfs.storage.locations import StrPath

_Batches = Iterator[pa.RecordBatch]
_PIECE = pa.schema(column for column in PIECES.schema if column.name != "run_id")


@dataclass(frozen=True)
class CountedRecordings:
    """What `count_recordings` gives. Copies and overlaps are still in, unlike in `ingest`.

    Attributes
    ----------
    pieces
        The counts of the recordings that could be read, with the columns of the `pieces` table.
    files
        A row on each recording, with the columns of the `recordings` table.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark, path = fleet.spark_session(), "demo/landing/2025-03-03/sim-0011.parquet"
    >>> with fleet.count_recordings(spark, path) as counted:
    ...     print(counted.files[0]["status"])
    counted
    """

    pieces: DataFrame
    files: list[dict[str, Any]]


@dataclass(frozen=True)
class DamageTables:
    """DataFrames with the columns of the lake's tables of the same names.

    Attributes
    ----------
    segment_damage
        Damage by vehicle, road segment and context.
    vehicle_damage
        Damage by vehicle and context, over all its driving.
    rainflow_matrices
        Cycles by range and mean.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark = fleet.spark_session()
    >>> tables = fleet.merge_pieces(spark.read.format("delta").load("demo/lake/pieces"))
    >>> "pseudo_damage" in tables.vehicle_damage.columns
    True
    """

    segment_damage: DataFrame
    vehicle_damage: DataFrame
    rainflow_matrices: DataFrame


@dataclass(frozen=True)
class _CachingEngine(SparkEngine):
    """With no lake to write to, the batches of pieces that tasks yield stay in Spark's cache."""

    cached: list[DataFrame] = field(default_factory=list)

    def fetch(self, results: DataFrame) -> list[Any]:
        self.cached.append(results)
        with suppress(PySparkException):  # serverless compute has no cache, and counts again
            results.persist()
        return super().fetch(results.where("NOT is_batch"))


def _pieces_of(jobs: set[int], batches: _Batches) -> _Batches:
    standing = pa.array(list(jobs), INT64)
    for pieces in (pickle.loads(value.as_py()) for batch in batches for value in batch["result"]):
        yield pieces.filter(pc.is_in(pieces["job"], standing)).select(_PIECE.names)


def _file_row(reading: Reading) -> dict[str, Any]:
    """The recording's row, as it would be if it were the only one."""
    entries = []
    for entry in reading.entries():
        facts = entry.facts
        verdict = incomplete(facts) if facts.held else Verdict()
        decision = Decision(verdict, own_clock=facts.spans[0].own_clock)
        entries.append(
            replace(entry, decision=decision, samples=0 if facts.held else facts.samples)
        )
    row = recording_row(entries, reading.failure and Failure(reading.recording, reading.failure))
    return row | {"warnings": [*row["warnings"], *map(str, reading.count_warnings)]}


@contextmanager
def count_recordings(
    spark: SparkSession,
    sources: Iterable[StrPath] | StrPath | DataFrame,
    config: Config | None = None,
) -> Iterator[CountedRecordings]:
    """Count recordings on Spark, with no lake.

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    sources
        Files, folders or URLs; or one DataFrame of samples.
    config
        The settings. The default is `Config()`.

    Yields
    ------
    CountedRecordings
        The pieces stay cached until the `with` block ends.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark, path = fleet.spark_session(), "demo/landing/2025-03-03/sim-0011.parquet"
    >>> with fleet.count_recordings(spark, path) as counted:
    ...     print(len(counted.files))
    1
    """
    engine = _CachingEngine(spark, sources if is_frame(sources) else None)
    counts = Counts(engine, CountTask(PieceCounter(config or Config()), store=iter))
    try:
        with translate_spark_errors(spark):
            if is_frame(sources):
                recordings = counts.table(DATAFRAME).listed(lambda _: None)
            else:
                names = source_names(cast("Iterable[StrPath]", sources))
                recordings = list_recordings(names, counts.config.exclude).recordings
            readings = counts.count(recordings).values()
        warn_of_unsuitable_widths(counts.counter.cases, counts.largest_ranges)
        none = spark.createDataFrame([], "is_batch boolean, result binary")
        batches = reduce(DataFrame.union, engine.cached, none).where("is_batch")
        unpack = partial(_pieces_of, {job for reading in readings for job in reading.jobs})
        pieces = batches.mapInArrow(unpack, from_arrow_schema(_PIECE))
        yield CountedRecordings(pieces, [*map(_file_row, readings)])
    finally:
        for frame in engine.cached:
            with suppress(PySparkException):
                frame.unpersist()


def _require_alike(
    pieces: pa.Table, cases: tuple[LoadCase, ...], units: dict[str, str]
) -> pa.Table:
    """Refuse pieces that other settings counted. `units` gathers those of the pieces so far."""
    packed_counts(pieces["counts"].combine_chunks(), cases)  # it refuses other contexts
    for counts in pieces["counts"].to_pylist():
        if not all(map(fits_case, unpack(counts), cases)):
            raise DataError(
                "its pieces have other class widths or exponents: pass the configuration that "
                "counted them."
            )
    stated = pa.Table.from_struct_array(items_of(pieces, "units")[1]).drop_null()
    for row in stated.group_by(["channel", "unit"], use_threads=False).aggregate([]).to_pylist():
        channel, unit = row["channel"], row["unit"]
        if units.setdefault(channel, unit) != unit:
            raise DataError(
                f"its pieces have {channel} in {units[channel]} and in {unit}: count them again "
                f"with `channels.{channel}.count_in`."
            )
    return pieces


def _by_vehicle(batches: _Batches) -> Iterator[tuple[str, pa.Table]]:
    for batch in batches:
        pieces = pieces_to_merge(pa.table(batch))
        codes, vehicle_ids = codes_of(pieces["vehicle_id"])
        edges = np.searchsorted(codes, np.arange(len(vehicle_ids) + 1)).tolist()
        for vehicle_id, (start, stop) in zip(vehicle_ids, pairwise(edges), strict=True):
            yield from ((vehicle_id, rows) for rows in in_handfuls(pieces[start:stop]))


def _damage(config: Config, table: Table, batches: _Batches) -> _Batches:
    cases, settings = load_cases(resolve_contexts(config)), config.counting
    for vehicle_id, parts in groupby(_by_vehicle(batches), lambda pair: pair[0]):
        stated: dict[str, str] = {}
        try:
            pieces = (_require_alike(rows, cases, stated) for _, rows in parts)
            totals = merge_vehicle(pieces, cases, settings)
        except DataError as error:
            raise DataError(f'Vehicle "{vehicle_id}": {error}') from None
        units = {**configured_units(config), **stated}
        damage = damage_batches(vehicle_id, totals, cases, settings.residual, units)
        yield from (batch for kind, batch in damage if kind == table)


def merge_pieces(pieces: DataFrame, config: Config | None = None) -> DamageTables:
    """Merge any selection of pieces into tables of damage.

    Parameters
    ----------
    pieces
        Rows of `pieces`. Those of one vehicle must not overlap in time.
    config
        The settings that counted them.

    Returns
    -------
    DamageTables
        Lazy DataFrames.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark, path = fleet.spark_session(), "demo/landing/2025-03-03/sim-0011.parquet"
    >>> with fleet.count_recordings(spark, path) as counted:
    ...     print(fleet.merge_pieces(counted.pieces).vehicle_damage.count())
    26
    """
    in_order = (
        pieces.select(*(name for name in PIECE_COLUMNS if name in pieces.columns))
        .repartition("vehicle_id")
        .sortWithinPartitions("vehicle_id", F.asc_nulls_last("sequence"), "start_ns")
    )

    def merged(table: Table) -> DataFrame:
        merge = partial(_damage, config or Config(), table)
        return conform(in_order.mapInArrow(merge, from_arrow_schema(table.schema)), table.schema)

    return DamageTables(*map(merged, DAMAGE_TABLES))
