"""A lake through Spark's Delta: one in a catalog, or with tables that delta-rs cannot write."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.fleet.errors import translate_spark_errors
from fatigue_udfs.fleet.mixed_lake import MixedLake
from fatigue_udfs.fleet.session import OLD_VERSIONS, SCRATCH_PREFIX, STRICT_READS, settings
from fatigue_udfs.lake.delta import FolderLake, delete_log_before_checkpoint, lake_location
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.lock import folder_elsewhere
from fatigue_udfs.lake.protocol import APPLICATION, CATALOG, Change, Commit, Lake, RunTasks
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import LOG_PROPERTIES, PROPERTIES, STRING, Table, with_text
from fatigue_udfs.lake.transaction import run_concurrently
from fatigue_udfs.storage import StrPath, entries, is_url, locate

MOST_LITERALS = 1000
"""Beyond this many keys, a join is quicker than a list in the query."""

_SETTINGS = (
    OLD_VERSIONS
    | STRICT_READS
    | {
        "parquet.page.verify-checksum.enabled": "true",
        # New rows need not be among those that they replace.
        "spark.databricks.delta.replaceWhere.constraintCheck.enabled": "false",
        # This check protects concurrent writers, whom the lake's lock already keeps out.
        "spark.databricks.delta.retentionDurationCheck.enabled": "false",
        # By default, vacuuming any table takes 10,000 tasks.
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": "16",
    }
)


def quoted(name: str) -> str:
    """A name of one to three parts, as SQL."""
    if not re.fullmatch(r"[\w-]+(\.[\w-]+){0,2}", name):
        raise ConfigError(f'"{name}" is no catalog name: give plain parts, such as main.fleet.')
    return ".".join(f"`{part}`" for part in name.split("."))


def hadoop_url(spark: SparkSession, location: str) -> str:
    """A location as Spark's file systems spell it. EMR and Databricks have an s3 of their own."""
    if not is_url(location):
        return f"file:{location}"
    hosted = spark.conf.get("spark.databricks.clusterUsageTags.sparkVersion", None)
    return location if hosted or "amzn" in spark.version else re.sub("^s3:", "s3a:", location)


def conform(frame: DataFrame, schema: pa.Schema) -> DataFrame:
    """These columns in this order, with their comments and units. One that it lacks is null."""
    present = set(frame.columns)
    return frame.select(
        *(
            (F.col(f.name) if f.name in present else F.lit(None).cast(kind.dataType)).alias(
                f.name, metadata={key.decode(): text.decode() for key, text in f.metadata.items()}
            )
            for f, kind in zip(schema, from_arrow_schema(schema), strict=True)
        )
    )


def _sql_in(column: str, values: Collection[str]) -> str:
    """A SQL condition. Values go in as hexadecimal, so no text can be read as SQL."""
    literals = ", ".join(f"CAST(X'{value.encode().hex()}' AS STRING)" for value in values)
    return f"{column} IN ({literals})"


def _region(where: KeyFilter) -> str:
    """A SQL condition that holds for all of the chosen rows, and by which files can be skipped."""
    keys = _sql_in(where.column, where.keys) if len(where.keys) <= MOST_LITERALS else "true"
    return keys if where.earliest is None else f"{keys} AND {where.time_column} >= {where.earliest}"


def _by_keys(frame: DataFrame, where: KeyFilter, how: str) -> DataFrame:
    """Within the filter's region, the chosen rows (left_semi) or the others (left_anti)."""
    keys = frame.sparkSession.createDataFrame(where.arrow.rename_columns(["__key", "__since"]))
    in_time = f" AND (__since IS NULL OR {where.time_column} >= __since)" * bool(where.time_column)
    chosen = F.expr(f"{where.column} = __key{in_time}")
    return frame.where(_region(where)).join(F.broadcast(keys), chosen, how)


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
    def _working(self) -> Iterator[None]:
        with translate_spark_errors(self.spark), settings(self.spark, _SETTINGS):
            yield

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
            rows = (_by_keys(frame, where, "left_semi") if where else frame).toArrow()
        yield rows.cast(schema)

    def files(self, table: Table, where: KeyFilter, scratch: str) -> list[str]:
        folder = f"{scratch}/{table.name}"
        with self._working():
            rows = _by_keys(conform(self.frame(table), table.schema), where, "left_semi")
            rows.write.parquet(hadoop_url(self.spark, folder))
        return [f"{folder}/{name}" for name in entries(folder) if name.endswith(".parquet")]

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
        with self._working():
            reader = self.spark.read.schema(from_arrow_schema(table.schema))
            rows = conform(reader.parquet(*paths), table.schema)
            if not self.has(table):  # the commit that creates a catalog table takes no mark
                self._save(rows.limit(0), table, "append", PROPERTIES | LOG_PROPERTIES)
            if isinstance(change.replaced, KeyFilter):
                kept = _by_keys(self.frame(table), change.replaced, "left_anti")
                rows = rows.unionByName(kept, allowMissingColumns=True)
                mark["replaceWhere"] = _region(change.replaced)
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
        properties = ", ".join(f"'{key}' = '{value}'" for key, value in LOG_PROPERTIES.items())
        self._sql(table, f"ALTER TABLE TABLE_NAME SET TBLPROPERTIES ({properties})")

    def restore(self, table: Table, version: int) -> None:
        try:
            self._sql(table, f"RESTORE TABLE TABLE_NAME TO VERSION AS OF {version}")
        except PySparkException as error:
            raise DataError(f"{self}: {table.name} has lost version {version} ({error}).") from None

    def compact(self, table: Table, run_tasks: RunTasks) -> None:
        self._sql(table, "OPTIMIZE TABLE_NAME")

    def vacuum(self, table: Table, retain_hours: float) -> None:
        self._sql(table, f"VACUUM TABLE_NAME RETAIN {retain_hours:f} HOURS")

    def forget(self, table: Table) -> None:
        interval = "ALTER TABLE TABLE_NAME SET TBLPROPERTIES ('delta.checkpointInterval' = '{}')"
        self._sql(table, "REORG TABLE TABLE_NAME APPLY (PURGE)")  # rows under deletion vectors
        self.vacuum(table, 0)
        self._sql(
            table, interval.format(1), interval.format(LOG_PROPERTIES["delta.checkpointInterval"])
        )
        if self.has(table):
            (detail,) = self.spark.sql(f"DESCRIBE DETAIL {self.sql_name(table)}").collect()
            delete_log_before_checkpoint(locate(detail["location"]))


def spark_lake(spark: SparkSession, lake: StrPath) -> Lake:
    """The lake at a path or URL, or the one in the existing schema `catalog:SCHEMA`.

    Spark's Delta is slow to start, so at a path it serves only the tables that need it.
    """
    if not str(lake).startswith(CATALOG):
        folder = FolderLake(lake_location(lake))
        plain = run_concurrently(folder.is_plain, TABLES.values())
        others = frozenset(
            name for name, is_plain in zip(TABLES, plain, strict=True) if not is_plain
        )
        return MixedLake(folder, SparkLake(spark, folder.location), others) if others else folder
    schema = str(lake).removeprefix(CATALOG)
    exists = spark.catalog.databaseExists(quoted(schema))
    location = spark.catalog.getDatabase(quoted(schema)).locationUri if exists else ""
    if not exists or f"/{SCRATCH_PREFIX}" in (location or ""):
        raise ConfigError(
            f"This Spark session has no lasting schema {schema}. Create it first, on a cluster "
            "with a metastore, or give the lake a path."
        )
    return SparkLake(spark, locate(location) if location else f"unknown://{schema}", schema)
