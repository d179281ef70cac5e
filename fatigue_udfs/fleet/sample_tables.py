"""Tables with one row per sample, in any order. Each vehicle's UTC day is one recording."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from itertools import chain, groupby, pairwise
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession, types
from pyspark.sql import functions as F

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.fleet.sql import hadoop_url, quoted
from fatigue_udfs.fleet.versions import arrow_schema, from_arrow
from fatigue_udfs.ingestion.count_task import CountOutcome, CountTask
from fatigue_udfs.ingestion.discovery import DATAFRAME, TABLE
from fatigue_udfs.ingestion.jobs import Job
from fatigue_udfs.lake.schemas.columns import INT64, STRING
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.links import Link
from fatigue_udfs.recordings.columns import DAY_NS, NANOSECONDS
from fatigue_udfs.recordings.versions import RecordingVersion

if TYPE_CHECKING:
    from fatigue_udfs.fleet.engine import SparkEngine

_JOB, _CHECKSUM = "__job", "__checksum"
_VEHICLE, _DAY = "__vehicle", "__day"
_EPOCH, _NO_DAY, _LAST_DAY = date(1970, 1, 1), -100_000, 100_000
_TASK_ROWS = 4_000_000


def _column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


def _key(path: str) -> tuple[str, int]:
    vehicle_id, day, *_ = path.rpartition("#")[2].split("/")
    return unquote(vehicle_id), (date.fromisoformat(day) - _EPOCH).days


def _by_job(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[int, pa.RecordBatch]]:
    """The batches, cut wherever their job changes."""
    for batch in filter(len, batches):
        jobs = batch[_JOB].to_numpy()
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(jobs)) + 1), len(jobs)]):
            yield int(jobs[start]), batch.slice(start, stop - start)


def _distinct(batches: Iterable[pa.RecordBatch], outcome: CountOutcome) -> Iterator[pa.RecordBatch]:
    """The batches less the rows that repeat the one before in every column, which are counted."""
    last = None
    for batch in batches:
        checksums = batch[_CHECKSUM].to_numpy()
        new = np.append(checksums[0] != last, checksums[1:] != checksums[:-1])
        last = checksums[-1]
        outcome.repeated_samples += int((~new).sum())
        yield batch if new.all() else batch.filter(new)


def _count_sorted(
    task: CountTask, jobs: dict[int, Job], rows: Iterable[pa.RecordBatch]
) -> Iterator[Any]:
    def link(job: Job, rows_of_job: Iterator[Any], outcome: CountOutcome) -> Link:
        first, rest = next(rows_of_job)[1], (batch for _, batch in rows_of_job)
        distinct = _distinct(chain([first], rest), outcome)
        return task.counter.of_rows(job.number, first.schema, distinct, job.kept, job.purpose)

    by_job = groupby(_by_job(rows), lambda pair: pair[0])
    return task.of(
        [(jobs[number], partial(link, jobs[number], rows_of_job))] for number, rows_of_job in by_job
    )


class SparkSampleTable:
    """The recordings in one Delta table, or in the caller's DataFrame.

    A table's day that changes is counted again, like a file replaced in place. A DataFrame has no
    name to know it by, so its days are named by their content, and overlap like files.
    """

    def __init__(self, engine: "SparkEngine", name: str, counter: PieceCounter) -> None:
        self.name, self._engine, self.version = name, engine, dict[str, int]()
        if name == DATAFRAME and engine.samples is not None:
            frame = engine.samples
        else:
            frame, version = _table_at(engine.spark, name)
            (detail,) = engine.spark.sql(
                f"DESCRIBE DETAIL {_sql_name(engine.spark, name)}"
            ).collect()
            self.version[detail["id"]] = version
        self._frame = frame
        self._per_day = DAY_NS // NANOSECONDS[counter.config.units.time]
        try:
            self._columns = counter.sample_columns(arrow_schema(frame))
        except DataError as error:
            raise ConfigError(f"{name}: {error}") from None
        self._kind = frame.schema[self._columns.time].dataType
        if not isinstance(
            self._kind, types.NumericType | types.TimestampType | types.TimestampNTZType
        ):
            raise ConfigError(f'{name}: cast "{self._columns.time}" to a timestamp or a number.')

    def _keyed(self, frame: DataFrame) -> DataFrame:
        time, used = _column(self._columns.time), [*map(_column, self._columns.used)]
        if isinstance(self._kind, types.TimestampType):
            day = F.floor(F.unix_micros(time) / 86_400e6)
        elif isinstance(self._kind, types.TimestampNTZType):
            day = F.unix_date(time.cast("date")).cast("long")
        else:
            day = F.when(~F.isnan(time), F.floor(time.cast("double") / self._per_day))
        vehicle_id = F.trim(_column(self._columns.vehicle_id).cast("string"))
        # xxhash64 skips nulls, so a value that moves into a null column would go unseen.
        nulls = F.concat(*(F.when(each.isNull(), "1").otherwise("0") for each in used))
        checksum = F.xxhash64(*used, F.when(nulls.contains("1"), nulls))
        return frame.select(
            *used,
            F.coalesce(vehicle_id, F.lit("")).alias(_VEHICLE),
            F.coalesce(day, F.lit(_NO_DAY)).alias(_DAY),
            checksum.alias(_CHECKSUM),
        )

    def _rows_of(self, keys: Sequence[tuple[str, int]], jobs: Sequence[int]) -> DataFrame:
        """The rows of these days. The bound on time lets Spark pass over older files."""
        vehicles, days = zip(*keys, strict=True)
        frame, first = self._frame, min(days) - 1
        if first > _NO_DAY:
            numeric = isinstance(self._kind, types.NumericType)
            bound = first * self._per_day if numeric else str(_EPOCH + timedelta(first))
            limit = F.lit(bound) if numeric else F.lit(bound).cast(self._kind)
            frame = frame.where(_column(self._columns.time) >= limit)
        chosen = pa.table(
            [pa.array(vehicles, STRING), days, pa.array(jobs, INT64)], [_VEHICLE, _DAY, _JOB]
        )
        wanted = F.broadcast(from_arrow(frame.sparkSession, chosen))
        return self._keyed(frame).join(wanted, [_VEHICLE, _DAY], "inner")

    def _describe(self, rows: DataFrame) -> list[RecordingVersion]:
        checksum = F.sum(F.shiftrightunsigned(_CHECKSUM, 1).cast("decimal(38)")) % 2**62
        days = rows.groupBy(_VEHICLE, _DAY).agg(F.count("*"), checksum.cast("long"))
        described = []
        for vehicle_id, day, size, digest in days.collect():
            if not _NO_DAY <= day <= _LAST_DAY:
                raise ConfigError(
                    f'{self.name}: "{self._columns.time}" holds times that are no dates. If they '
                    "count in ms, us or ns, set `units.time`."
                )
            path = f"{self.name}#{quote(vehicle_id, safe='')}/{_EPOCH + timedelta(day)}"
            path += f"/{digest:016x}" if self.name == DATAFRAME else ""
            described.append(RecordingVersion(path, size, digest, self.name))
        return sorted(described, key=lambda recording: recording.path)

    def _days(self, keys: Collection[tuple[str, int]]) -> list[RecordingVersion]:
        return self._describe(self._rows_of(list(keys), range(len(keys)))) if keys else []

    def listed(self, versions_read: Callable[[str], int | None]) -> list[RecordingVersion]:
        """The days that have gained rows since the table was last read, or else every day."""
        for version in (v for v in map(versions_read, self.version) if v is not None):
            with suppress(ConfigError, PySparkException):  # that version is gone: look at every row
                return self._listed_since(version)
        return self._describe(self._keyed(self._frame))

    def _listed_since(self, version: int) -> list[RecordingVersion]:
        earlier, _ = _table_at(self._frame.sparkSession, self.name, version)
        added = set(self._frame.inputFiles()) - set(earlier.inputFiles())
        if not added:
            return []
        names = [unquote(path).rpartition("/")[2] for path in added]
        rows = self._keyed(self._frame.where(F.col("_metadata.file_name").isin(names)))
        return self._days([*map(tuple, rows.select(_VEHICLE, _DAY).distinct().collect())])

    def current(self, paths: Collection[str]) -> list[RecordingVersion]:
        """Look these days up again, and return the ones that still have rows."""
        return [day for day in self._days({*map(_key, paths)}) if day.path in paths]

    def count(self, jobs: Sequence[Job], task: CountTask) -> list[Any]:
        """Count the jobs' days. Arrow keeps times exact, where pandas would localise them."""
        by_number = {job.number: job for job in jobs}
        rows = self._rows_of([_key(job.recording.path) for job in jobs], list(by_number))
        tasks = max(self._engine.slots, sum(job.size_bytes for job in jobs) // _TASK_ROWS)
        in_order = (
            rows.drop(_VEHICLE, _DAY)
            .repartition(min(tasks, len(jobs)), _JOB)
            .sortWithinPartitions(_JOB, _column(self._columns.time), _CHECKSUM)
        )
        return self._engine.collect(in_order, partial(_count_sorted, task, by_number), arrow=True)


def _sql_name(spark: SparkSession, name: str) -> str:
    if name.startswith(TABLE):
        return quoted(name.removeprefix(TABLE))
    return "delta.`" + hadoop_url(spark, name).replace("`", "``") + "`"


def _table_at(spark: SparkSession, name: str, version: int | None = None) -> tuple[DataFrame, int]:
    """One version of a Delta table at a location or in `table:NAME`; by default the latest."""
    sql_name = _sql_name(spark, name)
    try:
        if version is None:
            version = int(spark.sql(f"DESCRIBE HISTORY {sql_name} LIMIT 1").collect()[0]["version"])
        return spark.read.option("versionAsOf", version).table(sql_name), version
    except PySparkException as error:
        raise ConfigError(
            f"{name} cannot be read as a Delta table ({str(error)[:200]}). Check its name, or "
            "pass a DataFrame."
        ) from None
