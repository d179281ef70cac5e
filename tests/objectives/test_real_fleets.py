"""Simulated journeys of known truth: short, unequal and faulty records."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from fatigue_udfs import Config, ConfigError, DataError
from fatigue_udfs.objectives import fit_damage, fit_lake, fit_magnitudes, stored_model
from fatigue_udfs.simulation.journeys import SimulatedDrivers, TrueLaw, summed, with_fault
from tests.lakes import assert_erased, maintain, read
from tests.objectives.test_fit import ideal_sample
from tests.small_lakes import append, record_run

pytestmark = pytest.mark.slow

CONTEXTS = {"b4_x": ("x", 4), "b4_z": ("z", 4), "b8_z": ("z", 8)}
SETTINGS = {name: {"weights": {c: 1}, "exponent": m} for name, (c, m) in CONTEXTS.items()}
DRIVERS = SimulatedDrivers(((1.0, stats.lognorm(0.12)),), event_km=150)
FACTORS = np.random.default_rng(0).permutation(np.exp(ideal_sample(600, 0, 0.12)))
MIX_KM = np.geomspace(20_000, 5, 600)


@cache
def journeys():
    return DRIVERS.journeys(FACTORS, MIX_KM, CONTEXTS, 0)


def fit(rows, objectives=None, attributes=None, **severity):
    config = Config(contexts=SETTINGS, severity=severity, objectives=objectives)
    damage = summed(rows, *["segment"] * ("trip" in severity))
    return fit_damage(damage, config, journeys=rows, attributes=attributes)


@cache
def sound():
    return fit(journeys())


def faults(found):
    return sorted(found.findings[["vehicle_id", "kind", "left_out"]].itertuples(False, None))


def test_unequal_records_give_the_strength_needed_and_the_plain_estimator_more():
    rows, plain = sound().objectives, fit(journeys(), estimator="plain").objectives
    for context in ("b4_z", "b8_z"):
        needed = TrueLaw(DRIVERS, CONTEXTS[context][1]).strength_needed()
        assert rows["design_strength"][context] == pytest.approx(needed, rel=0.03)
        assert needed < rows["design_strength_upper"][context] < 1.1 * needed
    assert plain["design_strength"]["b8_z"] > 1.06 * needed
    assert (set(rows["chance_treatment"]), sound().warnings, faults(sound())) == (
        {"corrected"},
        [],
        [],
    )
    assert "It has been taken out" in " ".join(sound().trust)
    np.testing.assert_allclose(
        rows["equivalent_range"] ** rows["exponent"] * 1e6,
        rows["design_strength"] ** rows["exponent"],
    )


def test_a_trip_is_corrected_too():
    trip = {"city": 0.7, "highway": 0.3}
    rows = fit(journeys(), trip=trip).objectives
    found = rows["design_strength"]["b8_z"]
    assert set(rows["chance_treatment"]) == {"corrected"}
    assert found == pytest.approx(TrueLaw(DRIVERS, 8, (0.7, 0.3, 0)).strength_needed(), rel=0.06)


def test_short_records_are_shrunk_and_intervals_hold_the_truth():
    vehicles = sound().vehicles.loc[[f"car-{k}" for k in range(600)]]
    width = vehicles["global_severity_upper"] - vehicles["global_severity_lower"]
    assert width[-100:].mean() > 4 * width[:100].mean()
    assert vehicles["global_severity"][-100:].std() < 0.8 * vehicles["global_severity"][:100].std()
    truth = np.log(FACTORS[-300:]) / 0.12  # all but the road mix and the channels' own scatter
    inside = (abs(vehicles["global_severity"] - np.log(FACTORS) / 0.12) < width / 2)[-len(truth) :]
    assert inside.mean() > 0.75


def test_the_distance_for_a_cov_is_about_that_of_the_simulated_process():
    alike = SimulatedDrivers(DRIVERS.groups, 0, road_mix=(6e4, 6e4, 1e4), event_km=150)
    runs = summed(alike.journeys(np.ones(400), np.full(400, 1000.0), {"b4_z": ("z", 4)}, 1))
    needed_km = 1000 * (stats.variation(runs["pseudo_damage"]) / 0.1) ** 2
    assert sound().objectives["distance_for_cov_km"]["b4_z"] == pytest.approx(needed_km, rel=0.35)


def test_records_too_short_to_tell_keep_the_cautious_bound_and_say_so():
    rows = DRIVERS.journeys(FACTORS[:150], np.full(150, 40.0), CONTEXTS, 0)
    found, plain = fit(rows), fit(rows, estimator="plain")
    assert (
        found.objectives["design_strength_upper"] >= plain.objectives["design_strength_upper"]
    ).all()
    assert "too short" in dict(found.warnings)["short_distances"]
    assert found.objectives["chance_treatment"]["b8_z"] == "too_short"


def test_each_kind_of_fault_is_named_and_moves_no_design():
    rows, z = journeys(), ["b4_z", "b8_z"]
    for vehicle, contexts, fault in (
        (3, z, {"gain": 9.81}), (50, z, {"gain": 0}), (7, z, {"spike": 1e5}),
        (90, ["b4_x"], {"gain": 2}), (120, z, {"gain": 0.4}), (120, ["b4_x"], {"gain": 2.5}),
    ):  # fmt: skip
        rows = with_fault(rows, f"car-{vehicle}", contexts, **fault)
    later = (
        (rows["vehicle_id"] == "car-20")
        & (rows["start_time"].dt.month > 7)
        & (rows["context"] == "b4_x")
    )
    found = fit(rows.assign(pseudo_damage=rows["pseudo_damage"] * np.where(later, 1000.0**4, 1)))
    kinds = {v: kind for v, kind, left_out in faults(found) if left_out}
    assert kinds.pop("car-20") in ("wrong_gain", "changing_gain")
    assert kinds == {
        "car-3": "wrong_gain", "car-50": "dead_channel", "car-7": "spike", "car-90": "wrong_gain",
        "car-120": "swapped_channel",
    }  # fmt: skip
    assert list(found.left_out) == ["car-120"]
    rows, before = found.objectives, sound().objectives["design_strength"]
    np.testing.assert_allclose(rows["design_strength"], before, rtol=0.02)
    assert (rows["design_strength_unscreened"] > 1.5 * before).all()
    assert "g and m/s²" in found.findings.set_index("vehicle_id")["message"]["car-3"]


@pytest.mark.parametrize(
    "factors",
    [
        np.where(np.arange(600) % 40 == 0, 2.2, 1) * FACTORS,
        np.where(np.arange(600) == 0, 2.2, FACTORS),
        np.random.default_rng(0).permutation(stats.fisk(7).ppf((np.arange(600) + 0.5) / 600)),
    ],
)
def test_truly_severe_drivers_stay_in(factors):
    found = fit(DRIVERS.journeys(factors, MIX_KM / 4, CONTEXTS, 0))
    assert not found.findings["left_out"].any()
    assert (found.objectives["design_strength"] > 1.1 * sound().objectives["design_strength"]).all()


def needed(survival):
    """The mean of a normal strength, with a CoV of 0.1, that fails once in a million."""
    z = np.linspace(-8, 8, 801)

    def risk(mean):
        return np.trapezoid(survival(mean * (1 + 0.1 * z)) * stats.norm.pdf(z), z)

    return optimize.brentq(lambda mean: np.log(risk(mean) / 1e-6), 1, 30)


def test_a_heavy_tail_is_designed_on_and_stored():
    law = stats.fisk(12)
    found = fit_magnitudes(pd.DataFrame({"c": law.ppf((np.arange(800) + 0.5) / 800)}))
    assert found.objectives["design_strength"]["c"] == pytest.approx(needed(law.sf), rel=0.04)
    again = type(found.model).from_dict(found.model.to_dict()).marginal("c")
    assert again.quantile(1 - 1e-5) == pytest.approx(law.isf(1e-5), rel=0.03)
    assert found.tables["part_risk"]["part_risk"].iloc[0] == pytest.approx(1e-6, rel=0.01)


@pytest.mark.parametrize("correlation", [0, -0.5])
def test_a_random_lifetime_distance_meets_the_closed_form(correlation):
    table = pd.DataFrame({"b4_x": np.exp(ideal_sample(400, 0, 0.12))})
    config = Config(objectives={"lifetime_sigma": 0.4, "lifetime_correlation": correlation})
    sigma = (0.12**2 + 0.1**2 + 2 * correlation * 0.12 * 0.1) ** 0.5
    found = fit_magnitudes(table, config).objectives["design_strength"]["b4_x"]
    assert found == pytest.approx(needed(stats.lognorm(sigma).sf), rel=0.005)


def test_a_lifetime_sigma_of_0_4_needs_12_percent_more_strength():
    table = pd.DataFrame({"b4_x": np.exp(ideal_sample(400, 0, 0.12))})
    fixed, random = (
        fit_magnitudes(table, Config(objectives={"lifetime_sigma": sigma})).objectives
        for sigma in (0, 0.4)
    )
    ratio = random["design_strength"]["b4_x"] / fixed["design_strength"]["b4_x"]
    assert ratio == pytest.approx(1.123, abs=5e-3)


def test_a_random_road_mix_meets_that_of_the_drivers_own():
    rows = DRIVERS.journeys(FACTORS[:200], np.full(200, 5000.0), {"b4_z": ("z", 4)}, 0)
    trip = dict(zip(("city", "highway", "rough"), DRIVERS.road_mix, strict=True))
    designs = [
        fit(rows, trip=trip, **more).objectives["design_strength"]["b4_z"]
        for more in (
            {},
            {"trip_concentration": 13},
            {"trip_concentration": 13, "trip_correlation": 0.6},
        )
    ]
    truth = [TrueLaw(DRIVERS, 4, mix).strength_needed() for mix in ((6 / 13, 6 / 13, 1 / 13), None)]
    assert designs[1] / designs[0] == pytest.approx(truth[1] / truth[0], abs=0.02)
    assert designs[2] > 1.05 * designs[1]


def test_the_lifetime_distance_comes_from_the_fleets_own_use():
    rows, scores = (
        DRIVERS.journeys(FACTORS[:200], np.full(200, 5000.0), CONTEXTS, 0),
        np.log(FACTORS) / 0.12,
    )
    logs = 0.4 * (0.5 * scores + 0.75**0.5 * np.random.default_rng(1).standard_normal(600))[:200]
    first = rows["start_time"].min()
    days = (rows["start_time"] - first) * np.exp(-logs)[rows["vehicle_id"].cat.codes]
    found = fit(rows.assign(start_time=first + days), {"service_years": 10}).objectives.iloc[0]
    assert found["lifetime_km"] == pytest.approx(50 * 3652.5 * np.exp(logs.mean()), rel=0.03)
    assert found["lifetime_sigma"] == pytest.approx(logs.std(), abs=0.02)
    assert found["lifetime_correlation"] == pytest.approx(0.5, abs=0.12)
    with pytest.raises(DataError, match="needs 10 vehicles with dated journeys"):
        fit(rows.assign(start_time=first + days / 100), {"service_years": 10})


def test_undated_driving_is_no_part_of_the_use_per_day():
    dated = DRIVERS.journeys(FACTORS[:40], np.full(40, 5000.0), CONTEXTS, 0)
    own = dated[dated["context"] == "b4_z"].groupby("vehicle_id", observed=True)
    days = (own["start_time"].max() - own["start_time"].min()) / pd.Timedelta(days=1)
    expected = stats.gmean(own["distance_km"].sum() / days * 3652.5)
    undated = dated.assign(start_time=dated["start_time"].mask(dated["distance_km"] > 0))
    found = fit(pd.concat([dated, undated], ignore_index=True), {"service_years": 10})
    assert found.objectives["lifetime_km"].iloc[0] == pytest.approx(expected)
    assert "40 vehicles" in dict(found.warnings)["undated_driving"]


def test_cohorts_are_compared_and_weighted_to_a_market():
    cars, vans = np.exp(ideal_sample(400, 0, 0.1)), 1.5 * np.exp(ideal_sample(100, 0, 0.1))
    table = pd.DataFrame({"c": [*cars, *vans, 1.0]})
    models = pd.DataFrame({"model": ["car"] * 400 + ["van"] * 100 + ["bus"]})

    def fitted(**severity):
        return fit_magnitudes(table, Config(severity=severity), attributes=models)

    found = fitted(cohorts=["model"], market={"model": {"car": 1, "van": 3}})
    law = stats.lognorm(0.1)
    truth = needed(lambda at: 0.25 * law.sf(at) + 0.75 * law.sf(at / 1.5))
    assert found.objectives["design_strength"]["c"] == pytest.approx(truth, rel=0.02)
    assert found.vehicles["weight"][models["model"].rename(str) == "van"].sum() == pytest.approx(
        0.75
    )
    assert "no share" in found.left_out["500"]
    rows = found.tables["cohort_objectives"].set_index("cohort")
    for name, width in (("median", 0.06), ("design", 0.4)):
        low, high = rows.loc["van", [f"{name}_ratio_lower", f"{name}_ratio_upper"]]
        assert 1.5 * (1 - width) < low < 1.5 < high < 1.5 * (1 + width)
    assert (rows["compared_with"]["van"], pd.isna(rows["design_strength"]["bus"])) == ("car", True)
    with pytest.raises(ConfigError, match="no usable vehicle has the model vna"):
        fitted(market={"model": {"car": 1, "vna": 1}})
    with pytest.raises(ConfigError, match=r'attribute "modle"\. Did you mean "model"'):
        fitted(cohorts=["modle"])


@pytest.fixture
def lake(tmp_path):
    """44 cars, of which car-33 has a wrong gain. `v.csv` beside it has a market for most."""
    lake = tmp_path / "lake"
    rows = DRIVERS.journeys(FACTORS[:44], np.full(44, 3000.0), CONTEXTS, 0)
    rows = with_fault(rows, "car-33", ["b4_z", "b8_z"], gain=9.81).astype(
        {"vehicle_id": str, "context": str}
    )
    append(lake, "journey_damage", **rows.drop(columns="segment"))
    append(lake, "vehicle_damage", **summed(rows))
    record_run(lake, Config(contexts=SETTINGS))
    lines = [f"car-{k};{'<b>EU' if k % 2 else '007'}" for k in range(1, 45)]
    (tmp_path / "v.csv").write_text("\n".join(["Vehicle ID;sales market", *lines]))
    return lake


@pytest.mark.slow
def test_loading_attributes_names_the_vehicles_that_only_one_side_has(cli, lake, tmp_path):
    said = cli("vehicles", tmp_path / "v.csv", "--lake", lake)
    assert "007 (22)" in said.out
    assert "no counted recording in the lake: 1 vehicle (car-44)" in said.err
    assert "no attributes: 1 vehicle (car-0)" in said.err


@pytest.mark.slow
def test_a_fit_names_the_faulty_channel_and_stores_the_finding(cli, lake):
    out = " ".join(cli("fit", "--lake", lake, "--full").out.split())
    assert all(text in out for text in ("design with faults", "car-33: z reads", "How far"))
    findings = read(lake, "findings")[["vehicle_id", "kind", "stage"]]
    assert findings.to_numpy().tolist() == [["car-33", "wrong_gain", "fit"]]


@pytest.mark.slow
def test_cohorts_reach_the_output_the_report_and_an_export_as_text(cli, lake, tmp_path):
    cli("vehicles", tmp_path / "v.csv", "--lake", lake)
    (path := tmp_path / "c.yaml").write_text("severity: {cohorts: [sales market]}")
    assert "Cohorts" in cli("fit", "--lake", lake, "--config", path, "--full").out
    assert cli("report", "--lake", lake, "--out", tmp_path / "r.html").status == 0
    assert "sales market: &lt;b&gt;EU" in (tmp_path / "r.html").read_text()
    assert cli("export", "vehicles", "--lake", lake, "--out", tmp_path / "out").status == 0


@pytest.mark.slow
def test_a_user_overrules_the_screening_both_ways(lake):
    screened = fit_lake(lake).objectives["design_strength"]["b4_z"]
    kept = fit_lake(lake, Config(severity={"keep": {"car-33": "z"}, "leave_out": ["car-2"]}))
    assert faults(kept) == [
        ("car-2", "left_out_by_user", True),
        ("car-33", "sets_objective", False),
        ("car-33", "wrong_gain", False),
    ]
    assert kept.objectives["design_strength"]["b4_z"] > 2 * screened
    assert len(read(lake, "findings")) == 3


@pytest.mark.slow
def test_erasing_a_doubted_vehicle_leaves_the_model(cli, lake, tmp_path):
    cli("vehicles", tmp_path / "v.csv", "--lake", lake)
    fit_lake(lake)
    fit_lake(lake, Config(severity={"keep": {"car-33": "z"}}))
    maintain(lake, erase_vehicle="car-33")
    assert_erased(lake, "car-33")
    assert stored_model(lake).contexts == tuple(CONTEXTS)


@pytest.mark.parametrize(("gain", "left_out"), [(1, []), (2, [0])])
def test_a_driver_who_is_severe_in_bends_alone_is_told_from_a_wrong_gain(gain, left_out):
    """Two lateral channels follow the driver, and four vertical ones the road."""
    rng, cornering = np.random.default_rng(0), np.append(0.62, ideal_sample(43, 0, 0.1))
    logs = {f"y{k}": cornering + rng.normal(0, 0.02, 44) for k in range(2)}
    logs |= {f"z{k}": rng.normal(0, 0.03, 44) for k in range(4)}
    table = np.exp(pd.DataFrame(logs))
    table.loc[0, "y0"] *= gain
    config = Config(contexts={c: {"weights": {c: 1}, "exponent": 4} for c in table})
    rows = (
        table.rename_axis("vehicle_id").melt(var_name="context", ignore_index=False).reset_index()
    )
    damage = rows.assign(pseudo_damage=rows["value"] ** 4, exponent=4.0, distance_km=250_000.0)
    found = fit_damage(damage.astype({"vehicle_id": str}), config).findings
    assert list(found["vehicle_id"][found["left_out"].astype(bool)].astype(int)) == left_out


def test_the_bound_covers_a_heavy_tail_that_the_fleet_only_hints_at():
    law = stats.fisk(12)
    shares = (np.arange(300) + 0.5) / 300
    halfway = np.sqrt(law.ppf(shares) * stats.lognorm(0.15).ppf(shares))
    found = fit_magnitudes(pd.DataFrame({"c": halfway})).objectives
    assert found["tail_exponent"].isna().all()
    assert (
        found["design_strength"]["c"] < needed(law.sf) < 1.05 * found["design_strength_upper"]["c"]
    )
