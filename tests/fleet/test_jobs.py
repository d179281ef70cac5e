"""The job on Spark. What it decides is tested with the local engine, in tests/ingestion."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from deltalake import DeltaTable
from pyspark.errors import PythonException

from fatigue_udfs import DataError, SetupError
from fatigue_udfs.fleet import ingest, maintain, reprocess
from fatigue_udfs.fleet.engine import SparkEngine
from fatigue_udfs.ingestion import discovery, vehicle_stage
from fatigue_udfs.lake import delta
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.transaction import Transaction
from tests import lakes
from tests.drives import CONFIG, START_S, drive
from tests.ingestion.deadly import damaged_matlab
from tests.lakes import (
    assert_holds,
    assert_periods,
    assert_same_damage,
    assert_undisturbed,
    read,
    write,
)


def test_the_engines_take_turns_on_a_lake_as_for_a_large_fleet(spark, fleet, tmp_path, monkeypatch):
    monkeypatch.setattr(delta, "DRIVER_BYTES", 0)
    monkeypatch.setattr(vehicle_stage, "TASK_VEHICLES", 1)
    monkeypatch.setattr(discovery, "DRIVER_FILES", 0)
    monkeypatch.setattr("fatigue_udfs.fleet.engine.FEW_RECEIVERS", 0)
    monkeypatch.setattr("fatigue_udfs.fleet.engine._CLOSURES_BYTES", 0)
    days = [fleet.assign(time=fleet.time + 6200 + k * 86_400, x=fleet.x + k) for k in range(4)]
    gone, mixed, local = drive("Zq-secret-9"), tmp_path / "mixed #1", tmp_path / "local"
    nights = [pd.concat([days[0], gone]), days[3], days[1][:500], pd.concat(days[1:3])[450:]]
    for k, samples in enumerate(nights):
        path = write(tmp_path, f"{k}.parquet", samples)
        lakes.ingest(path, local, CONFIG)
        lakes.ingest(path, mixed) if k == 2 else ingest(spark, path, mixed, CONFIG)
    assert_undisturbed(mixed, local)
    reprocess(spark, mixed, vehicles="007")
    maintain(spark, mixed, erase_vehicle="Zq-secret-9")
    lakes.assert_erased(mixed, "Zq-secret-9")
    assert_holds(read(mixed, "vehicle_damage"), pd.concat(days))
    assert_periods(mixed, pd.concat(days))


def test_a_lake_and_its_recordings_in_a_store_that_spark_has_no_connector_for(
    spark, bucket, whole, fleet
):
    for key, rows in {"1/a.parquet": fleet[100:], "2/late.parquet": fleet[:100]}.items():
        bucket.put(key, rows.to_parquet())
        ingest(spark, f"{bucket.url}/{key[0]}", f"{bucket.url}/lake", CONFIG)
    assert_same_damage(f"{bucket.url}/lake", whole)


@pytest.mark.parametrize(
    "last_sign", ["_staging/*/_scratch/*.arrow", "recordings/_delta_log/*.json"]
)
def test_a_real_sigkill_while_staging_and_while_publishing(spark, whole, tmp_path, last_sign):
    lake, path = tmp_path / "lake", whole.parent / "fleet.parquet"
    (tmp_path / "c.yaml").write_text(CONFIG.model_dump_json())
    command = [sys.executable, "-m", "fatigue_udfs", "ingest", path, "--lake", lake]
    with subprocess.Popen(
        [*command, "--config", tmp_path / "c.yaml"], start_new_session=True
    ) as run:
        while not list(lake.glob("runs/_delta_log/*.json")) and run.poll() is None:
            time.sleep(0.2)
        with pytest.raises(SetupError, match="another run"):
            ingest(spark, path, lake)
        while not list(lake.glob(last_sign)) and run.poll() is None:
            time.sleep(0.001)
        os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == -signal.SIGKILL
    lakes.vacuum(lake)
    ingest(spark, path, lake)
    first = "interrupted" if last_sign.startswith("_staging") else "succeeded"
    assert list(read(lake, "runs").status) == [first, "succeeded"]
    assert_undisturbed(lake, whole)


def test_a_damaged_file_is_an_error_in_a_session_that_ignores_them(spark, copy_of_whole, tmp_path):
    session = spark.newSession()
    session.conf.set("spark.sql.files.ignoreCorruptFiles", "true")
    (file,) = copy_of_whole.glob("pieces/*.parquet")
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(DataError, match=rf"{file.name} is damaged"):
        ingest(
            session, write(tmp_path, "late.csv", drive("7", 50, 9, START_S - 500)), copy_of_whole
        )


def test_spark_skips_files_by_their_statistics_and_a_cache_follows(spark, copy_of_whole, tmp_path):
    pieces = spark.read.format("delta").load(str(copy_of_whole / "pieces")).cache()
    vehicles = pieces.select("vehicle_id").distinct()
    assert vehicles.count() == 3
    ingest(spark, write(tmp_path, "new.csv", drive("zz", 50)), copy_of_whole)
    assert vehicles.count() == 4
    new = pieces.unpersist().where("vehicle_id = 'zz'")
    (own,) = new.collect()
    assert len(new.inputFiles()) == 1
    for name in ("samples", "distance_km", "start_time", "end_ns"):
        new = new.where(new[name] == own[name])
    assert new.count() == 1


def test_an_executor_that_cannot_write_the_lake_says_so(
    spark, whole, copy_of_whole, tmp_path, monkeypatch
):
    monkeypatch.setattr(Transaction, "folder", lambda *_: str(tmp_path / "absent"))
    with pytest.raises(SetupError, match=r"Cannot write to.*absent.*mounted"):
        ingest(spark, write(tmp_path, "new.csv", drive("new")), copy_of_whole)
    assert_undisturbed(copy_of_whole, whole)


def test_the_demo_finds_its_severe_drivers_in_tables_that_need_no_jvm(spark, demo):
    truth = pd.read_csv(demo / "landing/_drivers.csv", index_col=0).population
    found = read(demo / "lake", "vehicle_severity").set_index("vehicle_id").global_severity
    severe = set(truth.index[truth == "severe"])
    models = pd.read_csv(demo / "vehicles.csv", index_col=0)["model"]
    for _, ranked in found.groupby(models):  # an ordinary van can outrank a severe saloon
        expected = severe & {*ranked.index}
        assert set(ranked.nlargest(len(expected)).index) == expected
    for path in (demo / "lake").glob("[!.]*"):
        table = DeltaTable(path)
        assert table.protocol().min_reader_version == 1
        rows = table.to_pyarrow_table(engine="datafusion")
        assert rows.column_names == TABLES[path.name].schema.names
        assert all(field.metadata.keys() >= {"comment", "unit"} for field in table.schema().fields)
    assert spark.read.format("delta").load(str(demo / "lake/objectives")).count() == 26


@pytest.mark.parametrize("spark_retries", [True, False])
def test_a_file_that_crashes_sparks_worker_is_quarantined(
    spark, tmp_path, monkeypatch, spark_retries
):
    if not spark_retries:  # as on a plain local master: the job fails, and a second one is careful
        fetch, failures = SparkEngine.fetch, [PythonException("Python worker exited", "")]

        def fail_once(engine, results):
            if failures:
                raise failures.pop()
            return fetch(engine, results)

        monkeypatch.setattr(SparkEngine, "fetch", fail_once)
    write(tmp_path, "in/good.csv", drive("a"))
    deadly = damaged_matlab(tmp_path / "in/bad.mat", drive("b"))
    result = ingest(spark, tmp_path / "in", tmp_path / "lake", CONFIG)
    assert "crashed the worker" in result.quarantined[deadly]
    assert_holds(read(tmp_path / "lake", "vehicle_damage"), drive("a"))
