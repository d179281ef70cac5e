"""The commands that write a lake, as functions on the caller's session."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime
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
from fatigue_udfs.ingestion.withdraw import Subject
from fatigue_udfs.ingestion.withdraw import withdraw as withdraw_from_lake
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

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    sources
        Files, folders, URLs, or Delta tables of samples by location or as `table:NAME`; or one
        DataFrame of samples.
    lake
        A path, a URL or `catalog:SCHEMA`.
    config
        The settings. The default is the lake's own, or for a new lake `Config()`.

    Returns
    -------
    IngestResult
        What was counted, and what was not and why.

    Raises
    ------
    ConfigError
        If the settings would count differently from the lake's.
    SetupError
        If another run is writing the lake.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark, path = fleet.spark_session(), "demo/landing/2025-03-03/sim-0011.parquet"
    >>> len(fleet.ingest(spark, path, "new_lake").counted)
    1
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
    """Count the lake's recordings again, from the raw files.

    A missing recording keeps its count. With new counting settings it cannot, so the run is
    refused.

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    lake
        A path, a URL or `catalog:SCHEMA`.
    config
        New settings. The default is the lake's own.
    vehicles
        Only these vehicles.
    since
        The first UTC date to count again.
    until
        The last one.
    allow_loss
        Count everything again, and drop the counts of recordings that are gone.

    Returns
    -------
    IngestResult
        What was counted again.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark = fleet.spark_session()
    >>> fleet.reprocess(spark, "demo/lake", vehicles=["sim-0002"]).vehicles
    1
    """
    choice = Choice([vehicles] if isinstance(vehicles, str) else vehicles, since, until)
    with opened_to_write(spark, lake) as opened:
        return reprocess_lake(SparkEngine(spark), opened, config, choice, allow_loss=allow_loss)


def withdraw(
    spark: SparkSession,
    lake: StrPath,
    reason: str | None = None,
    *,
    path: StrPath | None = None,
    vehicle_id: str | None = None,
    channel: str | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    undo: bool = False,
) -> IngestResult:
    """Take a file, a vehicle, or a channel or time span of either, out of every table of damage.

    It needs no raw file, and holds for later nights and for `reprocess`.

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    lake
        A path, a URL or `catalog:SCHEMA`.
    reason
        Why. It is kept in `withdrawals`, and shown on sign-off pages.
    path
        The recording. Its exact copies go with it.
    vehicle_id
        The vehicle.
    channel
        Only the contexts and histograms that use this channel.
    since
        Only from this instant on. A time with no zone is UTC.
    until
        Only up to this instant, which is included.
    undo
        Put back what was withdrawn with these same conditions.

    Returns
    -------
    IngestResult
        The recordings that are now withdrawn whole or in part, and any that were counted again.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark, path = fleet.spark_session(), "demo/landing/2025-03-03/sim-0011.parquet"
    >>> _ = fleet.ingest(spark, path, "crash_lake")
    >>> len(fleet.withdraw(spark, "crash_lake", "An accident", path=path).withdrawn)
    1
    """
    subject = Subject(vehicle_id, None if path is None else str(path), channel, since, until)
    with opened_to_write(spark, lake) as opened:
        return withdraw_from_lake(SparkEngine(spark), opened, subject, reason, undo=undo)


def maintain(
    spark: SparkSession,
    lake: StrPath,
    *,
    retain_hours: float = 168.0,
    erase_vehicle: str | None = None,
) -> maintenance.MaintainResult:
    """Compact every table, and delete the files that no recent version needs.

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    lake
        A path, a URL or `catalog:SCHEMA`.
    retain_hours
        How long earlier versions stay readable.
    erase_vehicle
        Remove this vehicle from every table, and bar it from later runs. All earlier versions of
        the tables go with it.

    Returns
    -------
    MaintainResult
        The `tables` that were dealt with, and an erased vehicle's `raw_recordings`, which are never
        touched.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark = fleet.spark_session()
    >>> "pieces" in fleet.maintain(spark, "demo/lake").tables
    True
    """
    with opened_to_write(spark, lake) as opened:
        return maintenance.maintain(
            SparkEngine(spark), opened, retain_hours=retain_hours, erase_vehicle=erase_vehicle
        )
