"""`Fleet` with no Spark: its runs, its snapshots and its tables."""

import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fatigue_udfs as ff

SETTINGS = {
    "path_pattern": "{vehicle_id}/{}",
    "channels": {"fz": {"unit": "N"}},
    "contexts": {"b4": {"weights": {"fz": 1}, "exponent": 4}},
}
CONFIG = ff.Config(**SETTINGS)


def deliver(landing, day, vehicles=range(12)):
    """Ten kilometres for each vehicle, in which a higher number has larger loads."""
    for k in vehicles:
        rng, path = np.random.default_rng([day, k]), landing / f"car-{k}" / f"{day}.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        times = pd.date_range(f"2025-03-0{day} 08:00", periods=601, freq="s", tz="UTC")
        loads = rng.normal(0, 100 + 4 * k, len(times))
        pd.DataFrame({"time": times, "speed": 60.0, "fz": loads}).to_parquet(path)
    return landing


@pytest.fixture
def cars(tmp_path):
    cars = ff.Fleet(tmp_path / "lake")
    cars.ingest(deliver(tmp_path / "landing", 1), CONFIG)
    return cars


def distance_km(cars):
    return cars["vehicle_damage"]["distance_km"].sum()


def test_a_view_stays_at_its_snapshot_until_it_writes_or_is_refreshed(cars, tmp_path):
    reader = ff.Fleet(tmp_path / "lake")
    first_run = reader["runs"]["run_id"].item()
    result = cars.ingest(deliver(tmp_path / "landing", 2))
    assert result.to_frame()["outcome"].value_counts()["counted"] == 12
    assert [distance_km(cars), distance_km(reader)] == pytest.approx([240, 120])
    assert distance_km(reader.refresh()) == pytest.approx(240)
    earlier = cars.at(first_run)
    assert distance_km(earlier) == pytest.approx(120)
    assert len(earlier.status()["runs"]) == 1
    for change in (earlier.fit, earlier.maintain, earlier.reprocess):
        with pytest.raises(ff.ConfigError, match="earlier state"):
            change()


def test_ingest_imports_no_spark_and_shows_its_progress(tmp_path):
    deliver(tmp_path / "landing", 1, [0])
    (tmp_path / "fleet.yaml").write_text(json.dumps(SETTINGS))
    (tmp_path / "night.py").write_text(
        "import sys\nimport fatigue_udfs as ff\n"
        "print(ff.Fleet('lake').ingest('landing', 'fleet.yaml').samples, 'pyspark' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "night.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "601 False\n", done.stderr
    assert "Counting" in done.stderr


def test_a_fit_with_one_key_keeps_the_lakes_other_settings(tmp_path):
    cars = ff.Fleet(tmp_path / "lake")
    cars.ingest(
        deliver(tmp_path / "landing", 1), ff.Config(**SETTINGS, severity={"cohorts": ["a"]})
    )
    ids = [f"car-{k}" for k in range(12)]
    cars.load_attributes(pd.DataFrame({"vehicle_id": ids, "a": ["x", "y"] * 6}))
    fit = cars.fit(ff.Config(objectives={"lifetime_km": 100_000}))
    assert set(cars["cohort_objectives"]["cohort"]) == {"x", "y"}
    assert cars["objectives"]["lifetime_km"].item() == 100_000
    pd.testing.assert_frame_equal(cars.magnitudes, fit.magnitudes.sort_index())
    assert list(cars.magnitudes.columns) == ["b4"]


def test_export_writes_the_format_that_the_name_says(cars, tmp_path, cli):
    done = cli(
        "export", "vehicle_damage", "--lake", tmp_path / "lake", "--out", tmp_path / "x.xlsx"
    )
    assert done.status == 0
    headers, *rows = openpyxl.load_workbook(tmp_path / "x.xlsx").active.values
    assert sum(row[headers.index("distance_km")] for row in rows) == pytest.approx(120)
    assert cars.export("vehicle_damage", tmp_path / "x.parquet", vehicle_id="car-3") == 1
    assert pd.read_parquet(tmp_path / "x.parquet")["vehicle_id"].item() == "car-3"


def test_results_are_tables_plain_data_and_safe_html(cars, tmp_path):
    landing = deliver(tmp_path / "landing", 2, [0])
    (landing / "car-0/<b>.csv").write_text("no samples")
    results = [cars.dry_run(landing), cars.ingest(landing), cars.status(), cars.status().check()]
    results += [cars.fit(), cars.target(), cars.target().rig(), cars.maintain()]
    for result in results:
        assert isinstance(result.to_frame(), pd.DataFrame)
        json.dumps(result.to_dict(), allow_nan=False)
        assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;.csv" in results[1]._repr_html_()


def test_a_plan_is_the_same_target_as_its_table(cars, tmp_path):
    from fatigue_udfs import validation

    cars.fit()
    modes = {"weld": {"context": "b4", "strength": {"cov": 0.1}}}
    study = validation.PlanStudy(failure_probability=1e-6, modes=modes, test={"cycles": 1e6})
    plan = cars.test_plan(study, name="arm")
    validation.write_targets(plan, tmp_path / "targets.csv")
    direct, from_file = cars.target(plan=plan), cars.target(plan=tmp_path / "targets.csv")
    assert (direct.magnitudes, direct.claim) == (from_file.magnitudes, from_file.claim)
    assert direct.name.startswith("arm (test plan")
    assert cars.sign_off().verdict == "not tested"
