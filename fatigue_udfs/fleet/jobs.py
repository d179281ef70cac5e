"""The commands that write a lake, as functions on the caller's session."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from typing import cast

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from fatigue_udfs.config.root import Config
from fatigue_udfs.fleet.catalog import spark_lake
from fatigue_udfs.fleet.engine import SparkEngine
from fatigue_udfs.fleet.errors import translate_spark_errors
from fatigue_udfs.fleet.sql import hadoop_url
from fatigue_udfs.fleet.versions import is_frame
from fatigue_udfs.ingestion import maintenance, pipeline
from fatigue_udfs.ingestion.discovery import DATAFRAME, source_names
from fatigue_udfs.ingestion.reprocess import Choice
from fatigue_udfs.ingestion.reprocess import reprocess as reprocess_lake
from fatigue_udfs.ingestion.result import IngestResult
from fatigue_udfs.lake.mixed_lake import MixedLake
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.storage.locations import StrPath, is_url


@contextmanager
def opened_to_write(spark: SparkSession, name: StrPath) -> Iterator[Lake]:
    """The lake. Afterwards, whatever the session has cached of it is read again."""
    with translate_spark_errors(spark):
        yield (lake := spark_lake(spark, name))
    if isinstance(lake, MixedLake) and not is_url(lake.location):
        with suppress(PySparkException):  # serverless compute has no cache
            spark.catalog.refreshByPath(hadoop_url(spark, lake.location))


def ingest(
    spark: SparkSession,
    sources: Iterable[StrPath] | StrPath | DataFrame,
    lake: StrPath,
    config: Config | None = None,
) -> IngestResult:
    """Count what is new in the sources into the lake, and update those vehicles' damage.

    A source is a file, a folder, a URL, or a Delta table of samples by location or as
    `table:NAME`; or pass one DataFrame of samples. The lake is a path, a URL or `catalog:SCHEMA`.
    With no `config`, the lake's own is used, or for a new lake the defaults.
    """
    if is_frame(sources):
        engine, names = SparkEngine(spark, sources), [DATAFRAME]
    else:
        engine, names = SparkEngine(spark), source_names(cast("Iterable[StrPath]", sources))
    with opened_to_write(spark, lake) as opened:
        return pipeline.ingest(engine, names, opened, config)


def reprocess(
    spark: SparkSession,
    lake: StrPath,
    config: Config | None = None,
    *,
    vehicles: Collection[str] = (),
    since: date | None = None,
    until: date | None = None,
    allow_loss: bool = False,
) -> IngestResult:
    """Recount the lake's recordings: all, or those of some vehicles or UTC dates, ends included.

    A missing recording keeps its count. With new counting settings it cannot, so the run is
    refused unless `allow_loss` is set; that also recounts everything, and drops what is gone.
    """
    choice = Choice([vehicles] if isinstance(vehicles, str) else vehicles, since, until)
    with opened_to_write(spark, lake) as opened:
        return reprocess_lake(SparkEngine(spark), opened, config, choice, allow_loss=allow_loss)


def maintain(
    spark: SparkSession,
    lake: StrPath,
    *,
    retain_hours: float = 168.0,
    erase_vehicle: str | None = None,
) -> maintenance.MaintainResult:
    """Compact every table, and delete the files that no version of the last hours needs.

    `erase_vehicle` removes that vehicle from every table and bars it from later runs. All earlier
    versions of the tables go with it. Raw recordings are never touched.
    """
    with opened_to_write(spark, lake) as opened:
        return maintenance.maintain(
            SparkEngine(spark), opened, retain_hours=retain_hours, erase_vehicle=erase_vehicle
        )
