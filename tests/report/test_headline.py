"""The report's first table, against what the lake was built from."""

import shutil

import pandas as pd
import pytest

from fatigue_udfs import Config, Fleet
from fatigue_udfs.config.root import context_names
from fatigue_udfs.counting.laws import Ageing, Revolutions
from fatigue_udfs.objectives import fit_lake
from fatigue_udfs.report.headline import headlines
from fatigue_udfs.report.scales import LoadScale
from fatigue_udfs.report.source import Frames
from tests.small_lakes import append, record_run, small_lake


def rows_of(lake):
    return {row.context: row for row in headlines(Frames(lake))}


def test_the_default_contexts_have_a_name_for_each_load():
    names = context_names(Config())
    assert (len(names), len(set(names.values()))) == (26, 20)
    assert names["b4_FZ_f45"] == names["b8_FZ_f45"] == "Front axle, vertical, both wheels together"
    assert names["b4_FX_r90"] == "Rear right wheel, longitudinal"


def test_a_label_names_each_context_that_its_settings_stand_for():
    turns = {"speed": "motor", "flanks": "apart"}
    gear = {"weights": {"torque": 1}, "exponent": 3, "revolutions": turns, "label": "Pinion"}
    config = Config(contexts={"gear": gear, "other": {"weights": {"x": 1}, "exponent": 4}})
    expected = {"gear_driving": "Pinion, driving", "gear_coasting": "Pinion, coasting"}
    assert context_names(config) == expected


def test_hours_and_turns_are_not_shown_as_ranges_of_cycles():
    hours = LoadScale.of("h", 1, Ageing(1.2, 100), 1e6, 5000)
    assert hours.show(5432) + hours.remark == "5,430 h of driving at 100 °C"
    turns = LoadScale.of("Nm", 3, Revolutions("motor"), 1e6, 5e4)
    assert turns.show(5e4) + turns.remark == "500 Nm for 1,000,000 turns"


@pytest.mark.slow
def test_the_load_to_design_to_is_the_bound_over_a_million_cycles(fitted):
    bound = fitted.fit.objectives["design_strength_upper"]["b4_fz_fl"]
    size, unit = rows_of(fitted.lake)["b4_fz_fl"].design_to.split()
    assert (float(size), unit) == (float(f"{bound / 10**1.5 / 1000:.3g}"), "kN")


@pytest.mark.slow
def test_a_small_fleet_is_cautious_and_a_failed_backtest_asks_for_a_check(fitted, tmp_path):
    lake = shutil.copytree(fitted.lake, tmp_path / "lake")
    failed = {"claim": "above_90", "claimed": 0.1, "found": 0.3, "holds": False}
    append(lake, "backtests", model_id=[fitted.fit.model_id], context="b4_fx_fl", **failed)
    record_run(lake, Frames(lake).config)
    rows = rows_of(lake)
    assert (rows["b4_fx_fl"].trust, rows["b4_fx_fl"].verdict) == ("Check", "failed a backtest")
    assert rows["b4_fy_fl"].trust == "Cautious"


@pytest.mark.slow
def test_only_a_trip_that_needs_more_than_the_bound_shows_on_its_row(tmp_path):
    """The rough road has twice the intensity of the city."""
    trips = {"town": {"segments": {"city": 1}}}
    trips["rough"] = {"segments": {"_<b>$x^$\x07 道": 1}, "lifetime_km": 4_000_000}
    small_lake(tmp_path, severity={"trips": trips, "max_cores": 1})
    row = fit_lake(tmp_path).objectives.loc["b4_fx_fl"]
    needed = row["design_strength"] * 16**0.25 * 2 / ((100 + 300 * 2**4) / 400) ** 0.25
    use, more = rows_of(tmp_path)["b4_fx_fl"].harder_use.split(": ")
    assert use == "rough"
    assert int(more[:-1]) == pytest.approx(100 * needed / row["design_strength_upper"] - 100, abs=2)


@pytest.mark.slow
def test_a_row_says_why_its_objective_moved(fitted, tmp_path):
    lake = shutil.copytree(fitted.lake, tmp_path / "lake")
    fit_lake(lake, Config(objectives={"lifetime_km": 500_000}))  # 2^(1/4) is 1.189
    reasons = " ".join(rows_of(lake)["b4_fx_fl"].reasons)
    assert "best estimate by +18.9%: settings or release +18.9%." in reasons


@pytest.mark.slow
def test_status_lists_duplicates_after_the_files_that_need_attention(tmp_path):
    small_lake(tmp_path)
    append(tmp_path, "recordings", path=["/0.csv"], status="duplicate", reason="A copy.")
    record_run(tmp_path)
    listed = pd.DataFrame(Fleet(tmp_path).status()["not_counted"])
    assert listed["status"].tolist() == ["quarantined", "duplicate"]


@pytest.mark.slow
def test_findings_on_the_vehicles_that_set_an_objective_ask_for_a_check(tmp_path):
    hardest = small_lake(tmp_path, vehicles=16, channels=["fx_fl"])["b4_fx_fl"].nlargest(3).index
    append(tmp_path, "findings", vehicle_id=hardest, kind="stuck", stage="count")
    record_run(tmp_path, Frames(tmp_path).config)
    fit_lake(tmp_path)
    row = rows_of(tmp_path)["b4_fx_fl"]
    assert (row.trust, row.verdict) == ("Check", "hardest cars in doubt")
    assert "severity." not in " ".join(row.reasons)


@pytest.mark.slow
def test_a_row_says_when_its_model_has_not_been_backtested(fitted):
    assert any("has not been checked" in text for text in rows_of(fitted.lake)["b4_fx_fl"].reasons)
