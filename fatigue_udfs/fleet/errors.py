"""Turning the Spark failures that a user can put right into plain messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from fatigue_udfs.errors import DataError, SetupError
from fatigue_udfs.fleet.jars import delta_coordinate
from fatigue_udfs.fleet.session import DELTA_SETTINGS
from fatigue_udfs.lake.parquet import DAMAGED

_NO_DELTA = re.compile(
    r"DATA_SOURCE_NOT_FOUND|DELTA_CONFIGURE_SPARK_SESSION|Cannot find catalog plugin.*DeltaCatalog"
)
_UNREAD = re.compile(
    r"(?:FAILED_READ_FILE.*?|error while) reading file (\S+)\.\s|(\S+) is not a Parquet file"
)


@contextmanager
def translate_spark_errors(spark: SparkSession) -> Iterator[None]:
    """Re-raise known failures as our own errors. Others keep their stack trace."""
    try:
        yield
    except (PySparkException, Py4JError) as error:
        text = str(error)
        if _NO_DELTA.search(text):
            settings = " ".join(f"--conf {key}={value}" for key, value in DELTA_SETTINGS.items())
            raise SetupError(
                "This Spark session has no Delta Lake. Start it with --packages "
                f"{delta_coordinate(spark.version)} (with no network, --jars and the files that "
                f"`fleet-fatigue jars` lists) and {settings}"
            ) from None
        if module := re.search(r"No module named '([\w.]+)'", text):
            raise SetupError(
                f"The executors' Python lacks {module[1]}. Install fleet-fatigue on every node or "
                "ship its environment with --archives, and point PYSPARK_PYTHON to it."
            ) from None
        if missing := re.search(
            r'Class (\S+FileSystem) not found|No FileSystem for scheme "(\w+)', text
        ):
            raise SetupError(
                f"This Spark has no connector for the store ({missing[1] or missing[2]}). Give the "
                "lake a local path, or use spark-submit with the connector: for S3, --packages "
                "org.apache.hadoop:hadoop-aws:VERSION, with the version of Spark's own Hadoop."
            ) from None
        if unread := _UNREAD.search(text):
            path = unquote(unread[1] or unread[2])
            raise DataError(f"{path} cannot be read, or {DAMAGED}") from None
        if ours := re.search(r"fatigue_udfs\.errors\.(Data|Setup)Error: (.*)", text):
            raise (DataError if ours[1] == "Data" else SetupError)(ours[2]) from None
        raise
