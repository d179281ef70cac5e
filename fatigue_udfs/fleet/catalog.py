"""A lake through Spark's Delta: one in a catalog, or with tables that delta-rs cannot write."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.fleet.engine import SparkEngine
from fatigue_udfs.fleet.errors import translate_spark_errors
from fatigue_udfs.fleet.session import OLD_VERSIONS, SCRATCH_PREFIX, STRICT_READS, settings
from fatigue_udfs.fleet.sql import by_keys, chosen, conform, hadoop_url, quoted, region, selected
from fatigue_udfs.fleet.versions import activate, to_arrow
from fatigue_udfs.lake.delta import FolderLake, lake_location
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.lock import folder_elsewhere
from fatigue_udfs.lake.log_erasure import delete_log_before_checkpoint
from fatigue_udfs.lake.mixed_lake import MixedLake
from fatigue_udfs.lake.protocol import APPLICATION, CATALOG, Change, Commit, Lake, RunTasks
from fatigue_udfs.lake.retention import DEFAULT_HOURS, longer_retention
from fatigue_udfs.lake.schemas.columns import LOG_PROPERTIES, PROPERTIES, STRING, Table, with_text
from fatigue_udfs.lake.selection import RowTask, Selection
from fatigue_udfs.lake.stored_files import StoredFile, key_bounds
from fatigue_udfs.storage.files import entries
from fatigue_udfs.storage.locations import StrPath, locate

log = logging.getLogger(__name__)

_REMEMBERS_FROM = "fleet-fatigue.vacuumSafeFrom"
_FEW_KEYS = 250
_ROWS_ANYWHERE = "spark.databricks.delta.replaceWhere.constraintCheck.enabled"
_ANY_RETENTION = "spark.databricks.delta.retentionDurationCheck.enabled"
DELETE_BY_VECTOR = "spark.databricks.delta.delete.deletionVectors.persistent"
_SETTINGS = (
    OLD_VERSIONS
    | STRICT_READS
    | {
        "parquet.page.verify-checksum.enabled": "true",
        # New rows need not be among those that they replace.
        _ROWS_ANYWHERE: "false",
        # This check protects concurrent writers, whom the lake's lock already keeps out.
        _ANY_RETENTION: "false",
        # Delta 3.3 and 4.0 fail to write deletion vectors for a table with a column `path`.
        DELETE_BY_VECTOR: "false",
        # By default, vacuuming any table takes 10,000 tasks.
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": "16",
    }
)


@dataclass(frozen=True)
class SparkLake:
    """A `Lake` as one session sees it: at a `location`, or in the catalog's `schema`."""

    spark: SparkSession
    location: str
    schema: str | None = None

    def __str__(self) -> str:
        return f"{CATALOG}{self.schema}" if self.schema else self.location

    @property
    def work_folder(self) -> str:
        elsewhere = self.schema and folder_elsewhere(self.location)
        return f"{elsewhere}-files" if elsewhere else self.location

    @contextmanager
    def _working(self) -> Iterator[set[str]]:
        activate(self.spark)
        with translate_spark_errors(self.spark), settings(self.spark, _SETTINGS) as in_force:
            yield in_force

    def check_writable(self) -> None:
        """Spark commits wherever it can write."""

    def sql_name(self, table: Table) -> str:
        """The table in a SQL statement."""
        if self.schema:
            return quoted(f"{self.schema}.{table.name}")
        return f"delta.`{hadoop_url(self.spark, f'{self.location}/{table.name}')}`"

    def _sql(self, table: Table, *statements: str) -> None:
        with self._working():
            for statement in statements if self.has(table) else ():
                self.spark.sql(statement.replace("TABLE_NAME", self.sql_name(table)))

    def has(self, table: Table) -> bool:
        """Whether the table has had its first commit."""
        if self.schema:
            return self.spark.catalog.tableExists(self.sql_name(table))
        return any(self.commits(table))

    def frame(self, table: Table, version: int | None = None) -> DataFrame:
        """An existing table as it is stored, at a version or else following its latest."""
        reader = self.spark.read.format("delta")
        reader = reader if version is None else reader.option("versionAsOf", version)
        if self.schema:
            return reader.table(self.sql_name(table))
        return reader.load(hadoop_url(self.spark, f"{self.location}/{table.name}"))

    def commits(self, table: Table) -> Iterator[Commit]:
        if not self.schema:
            yield from FolderLake(self.location).commits(table)
        elif self.has(table):
            history = self.spark.sql(f"DESCRIBE HISTORY {self.sql_name(table)}")
            rows = history.selectExpr("version", "CAST(timestamp AS DOUBLE)", "userMetadata")
            yield from sorted((Commit(*row) for row in rows.collect()), reverse=True)

    def scan(
        self, table: Table, schema: pa.Schema, version: int, where: KeyFilter | None
    ) -> Iterator[pa.Table]:
        with self._working():
            frame = conform(self.frame(table, version), with_text(schema, STRING))
            rows = to_arrow(chosen(frame, where) if where else frame, with_text(schema, STRING))
        yield rows.cast(schema)

    def select(self, selection: Selection, version: int) -> pa.Table:
        with self._working():
            frame = selected(self.frame(selection.table, version), selection)
            return to_arrow(frame, selection.schema)

    def reduce(
        self, selection: Selection, version: int, task: RowTask, by: str | None
    ) -> list[Any]:
        schema = selection.schema

        def typed(batches: Iterable[pa.RecordBatch]) -> Iterable[Any]:
            return task(batch.cast(schema) for batch in batches)

        with self._working():
            frame = selected(self.frame(selection.table, version), selection)
            shares = frame.repartition(by) if by else frame
            return SparkEngine(self.spark).collect(shares, typed, arrow=True)

    def has_plain_files(self, table: Table) -> bool:
        return False

    def files(
        self, table: Table, where: KeyFilter | None, scratch: str, columns: Sequence[str] = ()
    ) -> list[StoredFile]:
        """The copies are sorted by the filter's key, so that a task can pass over most of them."""
        if not self.has(table) or (where and not where.since):
            return []
        folder = f"{scratch}/{table.name}-{uuid4().hex}"
        with self._working():
            rows = conform(self.frame(table), table.schema)
            rows = (chosen(rows, where) if where else rows).select(*columns or rows.columns)
            rows = rows.sort(where.column) if where and len(where.since) > _FEW_KEYS else rows
            rows.write.parquet(hadoop_url(self.spark, folder))
        return [
            StoredFile(f"{folder}/{name}", info.size, key_bounds(f"{folder}/{name}", where))
            for name, info in entries(folder).items()
            if name.endswith(".parquet")
        ]

    def prepare(self, table: Table, change: Change, folder: str, run_tasks: RunTasks) -> Change:
        return change

    def publish(
        self, table: Table, change: Change, folder: str, run: tuple[str, int] | None = None
    ) -> None:
        mark = (
            {"userMetadata": run[0], "txnAppId": APPLICATION, "txnVersion": str(run[1])}
            if run
            else {}
        )
        paths = [hadoop_url(self.spark, f"{folder}/{file.name}") for file in change.added]
        with self._working() as in_force:
            reader = self.spark.read.schema(from_arrow_schema(table.schema))
            rows = conform(reader.parquet(*paths), table.schema)
            if not self.has(table):  # the commit that creates a catalog table takes no mark
                self._save(rows.limit(0), table, "append", PROPERTIES | LOG_PROPERTIES)
            if isinstance(change.replaced, KeyFilter):
                within = region(change.replaced) if _ROWS_ANYWHERE in in_force else "true"
                kept = by_keys(self.frame(table).where(within), change.replaced, "left_anti")
                rows = rows.unionByName(kept, allowMissingColumns=True)
                mark["replaceWhere"] = within
            elif change.replaced:
                mark["replaceWhere"] = "true"
            self._save(rows, table, "overwrite" if change.replaced else "append", mark)

    def _save(self, rows: DataFrame, table: Table, mode: str, options: dict[str, str]) -> None:
        writer = rows.write.format("delta").mode(mode).options(mergeSchema="true", **options)
        if self.schema:
            writer.saveAsTable(self.sql_name(table))
        else:
            writer.save(hadoop_url(self.spark, f"{self.location}/{table.name}"))

    def upgrade(self, table: Table) -> None:
        if self.has(table):
            self.publish(table, Change([]), self.work_folder)  # which adds the new columns
        self._set_properties(table, LOG_PROPERTIES)

    def restore(self, table: Table, version: int) -> None:
        try:
            self._sql(table, f"RESTORE TABLE TABLE_NAME TO VERSION AS OF {version}")
        except PySparkException as error:
            raise DataError(f"{self}: {table.name} has lost version {version} ({error}).") from None

    def compact(self, table: Table, run_tasks: RunTasks) -> None:
        self._sql(table, "OPTIMIZE TABLE_NAME")

    def vacuum(self, table: Table, retain_hours: float) -> None:
        vacuum = f"VACUUM TABLE_NAME RETAIN {retain_hours:f} HOURS"
        if retain_hours > DEFAULT_HOURS and not self._remembers(table, math.ceil(retain_hours)):
            return
        with self._working() as in_force:
            if _ANY_RETENTION in in_force or not self.has(table):
                self._sql(table, vacuum)
                return
        # Where the check cannot be turned off, the table's own limit is lowered for a moment.
        key = "delta.deletedFileRetentionDuration"
        before = self._detail(table)["properties"].get(key, "interval 1 week")
        limit = f"ALTER TABLE TABLE_NAME SET TBLPROPERTIES ('{key}' = '{{}}')"
        try:
            self._sql(table, limit.format(f"interval {math.floor(retain_hours)} hours"), vacuum)
        finally:
            self._sql(table, limit.format(before))

    def _remembers(self, table: Table, hours: int) -> bool:
        """Whether the log knows every file removed in the last hours. If not, it will in time."""
        if not self.has(table):
            return False
        properties, now_s = self._detail(table)["properties"], time.time()
        if longer := longer_retention(properties, hours):
            longer[_REMEMBERS_FROM] = str(round(now_s + 3600 * (hours - DEFAULT_HOURS)))
            self._set_properties(table, longer)
        if waits := now_s < float((properties | longer).get(_REMEMBERS_FROM, 0)):
            log.info("%s keeps all its files until its log covers the retention", table.name)
        return not waits

    def _set_properties(self, table: Table, properties: Mapping[str, str]) -> None:
        pairs = ", ".join(f"'{key}' = '{value}'" for key, value in properties.items())
        self._sql(table, f"ALTER TABLE TABLE_NAME SET TBLPROPERTIES ({pairs})")

    def _detail(self, table: Table) -> Any:
        return self.spark.sql(f"DESCRIBE DETAIL {self.sql_name(table)}").collect()[0]

    def forget(self, table: Table) -> None:
        interval = "ALTER TABLE TABLE_NAME SET TBLPROPERTIES ('delta.checkpointInterval' = '{}')"
        self._sql(table, "REORG TABLE TABLE_NAME APPLY (PURGE)")  # rows under deletion vectors
        self.vacuum(table, 0)
        self._sql(
            table, interval.format(1), interval.format(LOG_PROPERTIES["delta.checkpointInterval"])
        )
        if self.has(table):
            delete_log_before_checkpoint(self._detail(table)["location"])


def spark_lake(spark: SparkSession, lake: StrPath) -> Lake:
    """Open a lake that needs Spark, such as one in a catalog.

    Spark's Delta is slow to start, so at a path it serves only the tables that need it.

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    lake
        A path, a URL, or `catalog:SCHEMA` for a schema that exists.

    Returns
    -------
    Lake
        An opened lake, for any function that takes one.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark = fleet.spark_session()
    >>> from fatigue_udfs.lake import open_tables
    >>> len(open_tables(fleet.spark_lake(spark, "demo/lake"))["objectives"])
    26
    """
    if not str(lake).startswith(CATALOG):
        folder = FolderLake(lake_location(lake))
        return MixedLake(folder, lambda: SparkLake(spark, folder.location))
    schema = str(lake).removeprefix(CATALOG)
    exists = spark.catalog.databaseExists(quoted(schema))
    location = spark.catalog.getDatabase(quoted(schema)).locationUri if exists else ""
    if not exists or f"/{SCRATCH_PREFIX}" in (location or ""):
        raise ConfigError(
            f"This Spark session has no lasting schema {schema}. Create it first, on a cluster "
            "with a metastore, or give the lake a path."
        )
    with suppress(ConfigError):  # a place that only Spark reaches, such as dbfs:/user/hive
        if location:
            return SparkLake(spark, locate(location), schema)
    return SparkLake(spark, f"managed://{schema}", schema)
