import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, ConfigError
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.counts import (
    PIECES,
    RAINFLOW_MATRICES,
    SEGMENT_DAMAGE,
    VEHICLE_DAMAGE,
)
from fatigue_udfs.lake.schemas.models import MODEL_TABLES
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives import fit_damage, fit_lake, stored_model
from tests.lakes import append

RNG = np.random.default_rng(0)
IDS = [f"car-{k:02}" for k in range(24)]
SEVERITY = dict(zip(IDS, RNG.normal([1] * 19 + [1.8] * 5, 0.06), strict=True))
LEVELS = {("city", "FX"): 3, ("city", "FZ"): 1, ("rough", "FX"): 1, ("rough", "FZ"): 3}

# Each vehicle drives 10 km of each segment, with 1,000 cycles of Rayleigh ranges.
SCALES = pd.DataFrame(
    [(v, *key, SEVERITY[v] * LEVELS[key] * RNG.lognormal(0, 0.03)) for v in IDS for key in LEVELS],
    columns=["vehicle_id", "segment", "load_case", "scale"],
)
DAMAGE = SCALES.assign(
    context="b4_" + SCALES["load_case"],
    exponent=4.0,
    distance_km=10.0,
    pseudo_damage=2000 * SCALES["scale"] ** 4,
)
MATRICES = (
    SCALES.merge(pd.DataFrame({"range_class": range(1, 200)}), "cross")
    .assign(
        range_upper=lambda t: t["range_class"] / 10,
        cycles=lambda t: (
            np.round(1000 * np.exp(-(((t["range_upper"] - 0.1) / t["scale"]) ** 2)))
            - np.round(1000 * np.exp(-((t["range_upper"] / t["scale"]) ** 2)))
        ),
    )
    .query("cycles > 0")
)
CONTEXTS = {f"b4_F{a.upper()}": {"weights": {f"f{a}_fl": 1}, "exponent": 4} for a in "xz"}
SETTINGS = {
    "trip": {"city": 1, "rough": 1},
    "trips": {
        "urban": {"segments": {"city": 1}},
        "short": {"segments": {"city": 1, "rough": 1}, "lifetime_km": 250_000 / 16},
    },
}


def make_lake(folder):
    lake, sums = FolderLake(str(folder)), ["distance_km", "pseudo_damage"]
    whole = DAMAGE.groupby(["vehicle_id", "context", "exponent"], as_index=False)[sums].sum()
    pieces = DAMAGE.query("load_case == 'FX'").eval("speed_p90_kmh = 50 * scale")
    parked = {"vehicle_id": "parked", "context": "b4_FX", "exponent": 4.0}
    for table, rows in (
        (SEGMENT_DAMAGE, DAMAGE.to_dict("records")),
        (VEHICLE_DAMAGE, [*whole.to_dict("records"), parked]),
        (RAINFLOW_MATRICES, MATRICES.to_dict("records")),
        (PIECES, pieces.to_dict("records")),
        (RUNS, [runs.finished(runs.started("ingest", Config(contexts=CONTEXTS)), "succeeded")]),
    ):
        append(lake, table, table.from_rows(rows))
    return lake


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    lake = make_lake(tmp_path_factory.mktemp("lake"))
    fit_lake(lake, Config(severity=SETTINGS, objectives={"strength_degrees_of_freedom": 30}))
    return lake


def read(lake, name):
    return Snapshot(lake).read(TABLES[name]).to_pandas()


def test_every_column_of_every_table_is_filled_for_one_model(lake):
    (model_id,) = set(read(lake, "objectives")["model_id"])
    of_journeys_or_faults = (
        "severity_(lower|upper)|chance_share|_for_cov|more_dist|unscreened|^tail|drift|calibrat"
    )
    of_cohorts_or_faults = ("cohort_objectives", "rejected_signals")
    for table in (table for table in MODEL_TABLES if table.name not in of_cohorts_or_faults):
        rows = read(lake, table.name)
        rows = rows.drop(columns=rows.filter(regex=of_journeys_or_faults).columns)
        assert set(rows["model_id"]) == {model_id}, table.name
        assert rows.notna().any().all(), table.name
    assert read(lake, "severe_missions").groupby("mission").size().tolist() == [2] * 4


def test_severe_drivers_are_found_and_no_warning_names_a_vehicle(lake):
    vehicles = read(lake, "vehicle_severity").set_index("vehicle_id").sort_index()
    assert list(vehicles.index[vehicles["severe_probability"] > 0.5]) == IDS[19:]
    assert "min_distance_km" in vehicles.loc["parked", "left_out"]
    warnings = read(lake, "fit_warnings")
    kinds = {"left_out", "few_vehicles", "short_distances", "thin_core", "harder_trip"}
    assert set(warnings["kind"]) == kinds
    assert not warnings["message"].str.contains("parked|car-").any()


def test_trips_stand_side_by_side_with_the_most_conservative(lake):
    rows = read(lake, "trip_objectives")
    hardest = rows[rows["most_conservative"]].set_index("context")["trip"]
    assert hardest.to_dict() == {"b4_FX": "urban", "b4_FZ": "reference"}
    strengths = rows.pivot_table("design_strength", "context", "trip")
    np.testing.assert_allclose(strengths["short"], strengths["reference"] / 2, rtol=1e-5)


def test_speed_is_a_supplementary_variable_of_each_analysis(lake):
    speeds = read(lake, "axis_loadings").query("supplementary and axis == 1")
    assert speeds.groupby("analysis").size().to_dict() == {"mfa": 2, "model": 2, "segment": 2}
    assert speeds["correlation"].min() > 0.95


def test_the_place_command_puts_a_fitted_vehicle_where_the_fit_did(lake, cli, tmp_path):
    last = read(lake, "vehicle_severity").set_index("vehicle_id").loc[IDS[-1]]
    table = pd.DataFrame([last["magnitudes"]], ["new"], list(stored_model(lake).contexts))
    table.to_csv(tmp_path / "m.csv")
    placed = cli("place", tmp_path / "m.csv", "--lake", lake, "--json").json["placed"]["new"]
    assert placed["global_severity"] == pytest.approx(last["global_severity"])
    assert "harder drivers" in cli("place", tmp_path / "m.csv", "--lake", lake).out
    table[["b4_FX"]].to_csv(tmp_path / "m.csv")
    refused = cli("place", tmp_path / "m.csv", "--lake", lake)
    assert (refused.status, "m.csv: No magnitude is given for b4_FZ" in refused.err) == (1, True)


@pytest.mark.slow
def test_a_second_fit_replaces_the_tables_and_keeps_the_first_model(cli, tmp_path):
    lake, path = make_lake(tmp_path / "lake"), tmp_path / "c.yaml"
    path.write_text("severity: {extrapolation: heuler, trips: {urban: {segments: {city: 1}}}}")
    assert "most conservative" in cli("fit", "--lake", lake, "--config", path, "--full").out
    first = read(lake, "objectives")
    assert list(first["extrapolation_ratio"]) == pytest.approx([1, 1], abs=0.02)
    second = cli("fit", "--lake", lake, "--json").json
    assert set(read(lake, "trip_objectives")["trip"]) == {"reference"}
    assert second["model_id"] != first["model_id"][0]
    assert stored_model(lake, first["model_id"][0]).contexts == ("b4_FX", "b4_FZ")


@pytest.mark.slow
def test_a_pareto_tail_of_rayleigh_ranges_changes_little_on_plain_tables():
    config = Config.model_validate({"severity": {"extrapolation": "pareto", "trip": {"city": 1}}})
    matrices = MATRICES.query("vehicle_id != 'car-00' or range_class < 3")
    fit = fit_damage(DAMAGE.sample(frac=1, random_state=0), config, matrices=matrices)
    assert list(fit.objectives["extrapolation_ratio"]) == pytest.approx([1, 1], abs=0.02)
    assert dict(fit.warnings)["direct_extrapolation"].startswith("4 of 96 spectra")
    with pytest.raises(ConfigError, match="rainflow_matrices"):
        fit_damage(DAMAGE, config)


@pytest.mark.slow
def test_a_rare_segment_is_skipped_in_the_analysis_and_named():
    fit = fit_damage(pd.concat([DAMAGE, DAMAGE[:2].assign(segment="track")]))
    assert "track" in dict(fit.warnings)["segments_skipped"]
    assert set(fit.tables["segment_similarity"]["segment"]) == {"city", "rough"}


def test_an_error_in_a_trip_names_the_trip():
    config = Config.model_validate({"severity": {"trips": {"x": {"segments": {"cty": 1}}}}})
    with pytest.raises(ConfigError, match=r'trips\.x: .*Did you mean "city"'):
        fit_damage(DAMAGE, config)
