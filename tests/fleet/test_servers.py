"""The tour against real servers on loopback: Spark Connect, SeaweedFS for S3, and Azurite."""

import base64
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyspark
import pytest

from fatigue_udfs.fleet.jars import delta_jars
from fatigue_udfs.fleet.session import DELTA_SETTINGS
from fatigue_udfs.storage.files import entries, filesystem, open_file
from tests.buckets import Bucket, free_port, server
from tests.lakes import assert_erased
from tests.tour import SECRET, Tour, in_new_process

pytestmark = pytest.mark.platform

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.fixture
def spark_submit(monkeypatch):
    """The start of a command that runs Spark on loopback."""
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("SPARK_HOME", pyspark.__path__[0])
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    return [f"{pyspark.__path__[0]}/bin/spark-submit", "--master", "local[2]", *conf({
        "spark.driver.host": "127.0.0.1", "spark.ui.enabled": "false",
    })]  # fmt: skip


def conf(settings):
    return [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not on PATH: see docs/platforms.md")


def assert_erased_from_store(lake, folder):
    for key, info in entries(lake, recursive=True).items():
        if info.is_file:
            (copy := folder / "copy" / key).parent.mkdir(parents=True, exist_ok=True)
            with open_file(f"{lake}/{key}") as file:
                copy.write_bytes(file.read())
    assert list(folder.glob("copy/pieces/*.parquet"))
    assert_erased(folder / "copy", SECRET)


SLOW_TASKS = """
import logging, time
from fatigue_udfs.fleet import spark_session
from fatigue_udfs.fleet.engine import SparkEngine
logging.basicConfig(level=logging.INFO)
SparkEngine(spark_session()).run(lambda seconds: [time.sleep(seconds)], [1] * 30)
"""


@pytest.mark.parametrize("place", ["folder", "catalog"])
def test_spark_connect(spark_submit, tmp_path, monkeypatch, place):
    if pyspark.__version__ < "4":
        pytest.skip("pyspark 3.5 comes with no Connect server")
    port = free_port()
    settings = DELTA_SETTINGS | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.driver.extraClassPath": os.pathsep.join(map(str, delta_jars())),
        "spark.sql.shuffle.partitions": 2,
        "spark.databricks.delta.snapshotPartitions": 2,
    }
    main_class = "org.apache.spark.sql.connect.service.SparkConnectServer"
    command = [*spark_submit, *conf(settings), "--class", main_class, "spark-internal"]
    with server(command, port, tmp_path / "connect.log"):
        monkeypatch.setenv("SPARK_REMOTE", f"sc://127.0.0.1:{port}")
        tour = Tour(in_new_process, tmp_path, str(tmp_path / "lake"))
        if place == "catalog":
            sql = f"CREATE SCHEMA fleet LOCATION '{tour.lake}'"
            script = f"from fatigue_udfs.fleet import spark_session; spark_session().sql({sql!r})"
            subprocess.run([sys.executable, "-c", script], check=True)
            tour.lake = "catalog:fleet"
        tour.whole()
        slow = subprocess.run(
            [sys.executable, "-c", SLOW_TASKS], capture_output=True, text=True, check=True
        )
    assert " tasks), about " in slow.stderr
    assert_erased(tmp_path / "lake", SECRET)


@pytest.fixture
def seaweed(tmp_path, monkeypatch):
    """A bucket of SeaweedFS."""
    ports = {name: free_port() for name in ("master", "volume", "filer", "s3")}
    command = [program("weed"), "server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3"]
    command += [f"-dir={tmp_path}", "-s3.port.iceberg=0", "-master.telemetry=false"]
    command += ["-master.volumeSizeLimitMB=64", "-volume.max=40"]
    for name, port in ports.items():
        command += [f"-{name}.port={port}", f"-{name}.port.grpc={free_port()}"]
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint := f"http://127.0.0.1:{ports['s3']}")
    with server(command, ports["s3"], tmp_path / "weed.log"):
        yield Bucket.create(endpoint)


def test_s3_through_spark_submit_with_a_kill_and_two_writers(seaweed, spark_submit, tmp_path):
    def submit(job, *arguments):
        return subprocess.Popen(
            [*spark_submit, JOBS / f"{job}.py", *map(str, arguments)],
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True,
        )  # fmt: skip

    def run(command, *arguments):
        if command not in ("ingest", "fit", "maintain"):
            return in_new_process(command, *arguments)
        with submit(command, *arguments) as job:
            said = job.stdout.read()
        assert job.returncode == 0, said[-5000:]
        return said

    tour = Tour(run, tmp_path, f"{seaweed.url}/lake", f"{seaweed.url}/landing")
    tour.ingest(1)
    nightly = "ingest", tour.landing, "--lake", tour.lake

    tour.deliver(2)
    with submit(*nightly) as killed:
        while len(seaweed.files("lake/recordings/_delta_log/0")) < 2 and killed.poll() is None:
            time.sleep(0.01)
        os.killpg(killed.pid, signal.SIGKILL)
    tour.ingest()  # which waits for the dead run's lease to end

    tour.deliver(0)
    with submit(*nightly) as first, submit(*nightly) as second:
        said = first.stdout.read() + second.stdout.read()
    assert "another run is writing" in said
    assert said.count("\n1 recording counted") <= 1
    tour.ingest()
    tour.analyse()
    tour.erase()
    assert_erased_from_store(tour.lake, tmp_path)


def test_azure(tmp_path, monkeypatch):
    port, key = free_port(), base64.b64encode(b"dummy").decode()
    command = [program("azurite-blob"), "--blobHost", "127.0.0.1", "--blobPort", str(port)]
    command += ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"]
    monkeypatch.setenv("AZURITE_ACCOUNTS", f"dummy:{key}")
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", key)
    monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", f"http://127.0.0.1:{port}/dummy")
    monkeypatch.setenv("AZURE_STORAGE_USE_EMULATOR", "true")  # Azurite cannot list from an offset
    monkeypatch.setenv("AZURITE_BLOB_STORAGE_URL", f"http://127.0.0.1:{port}")
    root = "abfss://fleet@dummy.dfs.core.windows.net"
    with server(command, port, tmp_path / "azurite.log"):
        store, container = filesystem(root)
        store.create_dir(container)
        tour = Tour(in_new_process, tmp_path, f"{root}/lake", f"{root}/landing")
        tour.whole()
        assert_erased_from_store(tour.lake, tmp_path)
