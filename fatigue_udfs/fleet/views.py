"""A lake's tables as Spark SQL views."""

import logging
import re

from pyspark.sql import SparkSession

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.fleet.catalog import SparkLake, spark_lake
from fatigue_udfs.fleet.session import OLD_VERSIONS, STRICT_READS, setting, settings
from fatigue_udfs.fleet.sql import conform
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.lake.snapshot import AsOf, Snapshot, existing_lake
from fatigue_udfs.storage.locations import StrPath

log = logging.getLogger(__name__)

_NO_RUN_IS_PUBLISHING = """(
    SELECT assert_true(count(*) = 0, 'A run is half published. Wait for it, or run ingest.') IS NULL
    FROM {} WHERE status = 'committed'
)"""


def register_views(
    spark: SparkSession, lake: StrPath, *, as_of: AsOf | None = None, prefix: str = ""
) -> list[str]:
    """Make every table a temporary view of this session.

    If the session ignores corrupt or missing files, that is turned off, with a warning.

    Parameters
    ----------
    spark
        The caller's session, such as that of `spark_session`.
    lake
        A path, a URL or `catalog:SCHEMA`.
    as_of
        A time or a run's id. Without it the views follow the lake, and a query fails while a run is
        half published.
    prefix
        Goes before each name, to compare lakes or times.

    Returns
    -------
    list of str
        The views' names.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark = fleet.spark_session()
    >>> names = fleet.register_views(spark, "demo/lake", prefix="demo_")
    >>> spark.sql("SELECT * FROM demo_objectives").count()
    26
    """
    if not re.fullmatch(r"([A-Za-z_][A-Za-z0-9_]*)?", prefix):
        raise ConfigError(f'"{prefix}" cannot start a view\'s name: use letters, digits and _.')
    opened = existing_lake(spark_lake(spark, lake))
    snapshot = Snapshot(opened, as_of)
    tables = opened if isinstance(opened, SparkLake) else SparkLake(spark, opened.location)
    fixed = as_of is not None or any(map(snapshot.is_behind, TABLES.values()))
    if fixed and as_of is None:
        log.warning(
            "A run has not finished. The views show the lake before it, until you call this again."
        )
    for key, strict in STRICT_READS.items():
        if (setting(spark, key) or strict).lower() != strict:
            log.warning("Setting %s to false: the views would leave out a damaged file.", key)
            spark.conf.set(key, strict)
    with settings(spark, OLD_VERSIONS):
        for name, table in TABLES.items():
            if (version := snapshot.version(table)) is None:
                frame = spark.range(0).drop("id")
            elif fixed or table is RUNS:
                frame = tables.frame(table, version if fixed else None)
            else:
                frame = tables.frame(table).where(
                    _NO_RUN_IS_PUBLISHING.format(tables.sql_name(RUNS))
                )
            conform(frame, table.schema).createOrReplaceTempView(prefix + name)
    return [prefix + name for name in TABLES]
