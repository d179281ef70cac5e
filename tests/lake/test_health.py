from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fatigue_udfs.lake.health import Limits, health_checks
from fatigue_udfs.lake.snapshot import snapshot_of
from fatigue_udfs.objectives import fit_lake
from tests.drives import CONFIG, START_S, drive
from tests.lakes import ingest, read, write
from tests.tour import night

LIMITS = Limits(36, 7, 0.05, 3, 7)


def failing(lake, days_later=0):
    now = datetime.now(UTC) + timedelta(days_later)
    checks = health_checks(snapshot_of(lake), "ok", LIMITS, now)
    return {name: check for name, check in checks.items() if not check.passed}


def test_a_job_that_has_stopped_is_noticed_and_then_its_silent_fleet(whole):
    assert not failing(whole, 1.4)
    assert set(failing(whole, 1.6)) == {"age"}
    assert set(failing(whole, 7.1)) == {"age", "silent_vehicles"}


def test_vehicles_that_fell_silent_are_named_but_not_those_long_retired(tmp_path):
    last_days = {"driving": 40, "on holiday": 34, "silent": 32, "retired": 5, "future": 40_000}
    drives = [drive(name, 50, day, START_S + 86_400 * day) for name, day in last_days.items()]
    ingest(
        [write(tmp_path, f"{k}.csv", d) for k, d in enumerate(drives)], tmp_path / "lake", CONFIG
    )
    assert failing(tmp_path / "lake")["silent_vehicles"].vehicle_ids == ["silent"]


@pytest.mark.parametrize(("corrupt", "status"), [(4, 0), (5, 4)])
def test_a_jump_in_quarantined_files(cli, copy_of_whole, tmp_path, corrupt, status):
    for k in range(corrupt):
        (tmp_path / f"{k}.parquet").write_text(f"corrupt {k}")
    ingest(list(tmp_path.glob("*.parquet")), copy_of_whole)
    ingest(list(tmp_path.glob("*.parquet")), copy_of_whole)  # a retry must not hide it
    assert cli("status", "--lake", copy_of_whole).status == 0
    checked = cli("status", "--lake", copy_of_whole, "--check")
    assert (checked.status, "FAILED quarantined" in checked.out) == (status, bool(status))


def test_a_jump_in_findings(copy_of_whole, tmp_path):
    drives = [drive(f"v{k}", seed=9 + k) for k in range(5)]
    dirty = [own.assign(x=own.x.where(own.index % 50 > 0, -9999.0)) for own in drives]
    ingest([write(tmp_path, f"{k}.csv", own) for k, own in enumerate(dirty)], copy_of_whole)
    assert failing(copy_of_whole)["findings"].value == len(read(copy_of_whole, "findings")) >= 5


@pytest.mark.slow
def test_a_model_is_stale_a_week_after_newer_driving(tmp_path):
    ingest(write(tmp_path, "0.parquet", night(0)), lake := tmp_path / "lake", CONFIG)
    fit_lake(lake)
    assert "model" not in failing(lake, 30)
    ingest(write(tmp_path, "1.parquet", night(1)), lake)
    assert ("model" in failing(lake, 6.9), "model" in failing(lake, 7.1)) == (False, True)


def test_prometheus_reads_the_metrics(cli, fleet, tmp_path):
    ingest(write(tmp_path, "a.parquet", fleet), lake := tmp_path / 'a "lake"', CONFIG)
    done = cli("status", "--lake", lake, "--prometheus", tmp_path / "f.prom", "--max-age-hours", 0)
    families = text_string_to_metric_families((tmp_path / "f.prom").read_text())
    found = {}
    for sample in (sample for family in families for sample in family.samples):
        assert sample.labels.pop("lake") == str(lake)
        found[sample.name.removeprefix("fleet_fatigue_"), *sample.labels.values()] = sample.value
    assert done.status == 0
    assert (found["check_passed", "age"], found["check_passed", "model"]) == (0, 1)
    assert (found["samples",], found["recordings", "counted"]) == (len(fleet), 1)
    assert found["stage_seconds", "count"] > 0


@pytest.mark.slow
def test_a_runs_stages_add_up_to_its_time(fleet, tmp_path):
    ingest(write(tmp_path, "a.parquet", fleet), lake := tmp_path / "lake", CONFIG)
    (run,) = read(lake, "runs").itertuples()
    stages = ["discover", "count", "resolve", "merge", "prepare", "publish"]
    assert list(dict(run.stage_seconds)) == stages
    seconds = (run.finished_at - run.started_at) / pd.Timedelta(seconds=1)
    assert sum(dict(run.stage_seconds).values()) == pytest.approx(seconds, rel=0.1)
