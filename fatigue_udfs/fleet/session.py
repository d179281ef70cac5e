"""Finding the Spark session that is there, or starting a quiet local one."""

import atexit
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from fatigue_udfs.errors import SetupError
from fatigue_udfs.fleet.jars import delta_jars

log = logging.getLogger(__name__)

SCRATCH_PREFIX = "fleet-fatigue-scratch-"
DELTA_SETTINGS = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
OLD_VERSIONS = {
    "spark.databricks.delta.vacuum.enforceTimeTravelWithinDeletedFileRetentionDuration": "false"
}
"""Delta refuses a version committed over a week ago, though its files are there."""
STRICT_READS = {f"spark.sql.files.ignore{kind}Files": "false" for kind in ("Corrupt", "Missing")}
"""A lake's file that cannot be read is an error. Delta takes these from the session alone."""

_settings_lock, _settings_users = threading.Lock(), Counter[tuple[int, str]]()
_settings_before: dict[tuple[int, str], str | None] = {}


def setting(spark: SparkSession, key: str) -> str | None:
    """A setting's value; None if it has none, or if the platform hides it."""
    try:
        return spark.conf.get(key, None)
    except PySparkException:
        return None


@contextmanager
def settings(spark: SparkSession, values: Mapping[str, str]) -> Iterator[set[str]]:
    """Settings for the block, on a session that may be the user's and that threads share.

    It gives the names of those that are in force: serverless compute refuses most.
    """
    keys = [(id(spark), key) for key in values]
    with _settings_lock:
        for key in (key for key in keys if not _settings_users[key]):
            with suppress(PySparkException):
                before = spark.conf.get(key[1], None)
                spark.conf.set(key[1], values[key[1]])
                _settings_before[key] = before
        _settings_users.update(keys)
        in_force = {key[1] for key in keys if key in _settings_before}
    try:
        yield in_force
    finally:
        with _settings_lock:
            _settings_users.subtract(keys)
            for key in (key for key in keys if key[1] in in_force and not _settings_users[key]):
                if (before := _settings_before.pop(key)) is None:
                    spark.conf.unset(key[1])
                else:
                    spark.conf.set(key[1], before)


def check_java() -> None:
    """Say what to install, where Spark would only say that its gateway exited."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=Path(home, "bin") if home else None)
    remedy = (
        "Install Java 17 or 21 (Debian: apt install openjdk-17-jre-headless; macOS: brew install "
        "openjdk@17), and put it on PATH or set JAVA_HOME to it. Or use --engine local."
    )
    if not java:
        place = f"in JAVA_HOME ({home})" if home else "on PATH"
        raise SetupError(f"Spark needs Java, and there is none {place}. {remedy}")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version or int(version[1]) < 17:
        state = f"is version {version[1]}" if version else "does not run"
        raise SetupError(f"Spark needs Java 17 or later, and {java} {state}. {remedy}")


@contextmanager
def _output_to(path: Path) -> Iterator[None]:
    """Processes started in this block write to `path` for as long as they live."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with path.open("ab") as file:
            for stream in saved:
                os.dup2(file.fileno(), stream)
        yield
    finally:
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)


def _build(values: dict[str, str]) -> SparkSession:
    return SparkSession.Builder().config(map=dict(values)).getOrCreate()


def _java_options() -> str:
    """Keep the optimising compiler for hot loops: query planning never repays it in one run."""
    limits = {
        "Invocation": 100_000,
        "MinInvocation": 20_000,
        "Compile": 300_000,
        "BackEdge": 600_000,
    }
    options = [f"-XX:Tier4{name}Threshold={limit}" for name, limit in limits.items()]
    users_options = (
        os.environ.get(n, "")
        for n in ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS", "SPARK_SUBMIT_OPTS")
    )
    collector = [] if "GC" in "".join(users_options) else ["-XX:+UseParallelGC"]  # Java refuses two
    return " ".join([*options, *collector])


def _local_session() -> SparkSession:
    check_java()
    jars = delta_jars()
    log.info("Starting a local Spark")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    output = Path(os.environ.get("FLEET_FATIGUE_SPARK_LOG") or scratch / "spark.log")
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    values = DELTA_SETTINGS | {
        "spark.app.name": "fleet-fatigue",
        "spark.master": f"local[{cores},2]",  # a task that a file has killed is tried again
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": os.environ.get("SPARK_DRIVER_MEMORY", f"{max(2, cores // 2)}g"),
        "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
        "spark.driver.defaultJavaOptions": _java_options(),
        "spark.python.daemon.module": "fatigue_udfs.spark_daemon",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": str(scratch / "warehouse"),
        # At their defaults (200 and 50) these two make every Delta commit take seconds longer.
        "spark.sql.shuffle.partitions": str(cores),
        "spark.databricks.delta.snapshotPartitions": str(cores),
    }
    try:
        with _output_to(output):
            return _build(values)
    except Exception as error:
        said = output.read_text(errors="replace")[-1500:] if output.is_file() else ""
        raise SetupError(
            f"Spark did not start: {str(error)[:300]}\n{said}\n"
            "Check JAVA_HOME (Java 17 or 21), and unset SPARK_HOME if it names another Spark."
        ) from None


def spark_session() -> SparkSession:
    """The active session, that of spark-submit or Spark Connect, or else a new local one.

    Only a local session gets Delta's JARs from here. It listens on loopback alone.

    Returns
    -------
    SparkSession
        A session.

    Raises
    ------
    SetupError
        If Java or Delta's JARs are missing.

    Examples
    --------
    >>> from fatigue_udfs import fleet
    >>> spark = fleet.spark_session()
    >>> spark.read.format("delta").load("demo/lake/objectives").count()
    26
    """
    if "SPARK_REMOTE" in os.environ:
        try:
            return _build({})
        except ImportError as error:
            raise SetupError(
                f"Spark Connect lacks a package ({error}): pip install 'fleet-fatigue[connect]'."
            ) from None
    if active := SparkSession.getActiveSession():
        return active
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return _local_session()
    SparkContext._ensure_initialized()  # connect to spark-submit's JVM, to see its settings
    submitted = SparkConf()
    return _build(
        {key: value for key, value in DELTA_SETTINGS.items() if not submitted.contains(key)}
    )
