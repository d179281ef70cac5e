"""A simulated fleet on shared roads: its planted defects, its drivers, and its report."""

import json
import shutil
from types import SimpleNamespace

import h3
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from fatigue_udfs import Config, ConfigError
from fatigue_udfs.explore import largest_events, lifetime_hours, rank_places
from fatigue_udfs.objectives import fit_lake, store_attributes
from fatigue_udfs.report import write_report, write_sign_off
from fatigue_udfs.simulation.fleet import simulate_fleet
from fatigue_udfs.validation import PlanStudy, plan_test, sign_off, store_test_plan
from tests.lakes import ingest, read
from tests.small_lakes import SCRIPT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("shared_roads")]

CONFIG = Config(
    contexts={
        f"b{m}_F{a.upper()}": {"weights": {f"f{a}_fl": 1}, "exponent": m}
        for a, m in (("y", 4), ("z", 8))
    },
    columns={"latitude": "lat", "longitude": "lon"},
    histograms={"speeds": {"speed": 10}},
    events={"per_day": 2},
    severity={"max_cores": 1, "screening": False},
)
VERTICAL, LATERAL = "Front left wheel, vertical (b8_FZ)", "Front left wheel, lateral (b4_FY)"
HOSTILE = f"{SCRIPT}<a href='x'>%{{y}}"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roads")
    days = simulate_fleet(folder / "landing", 11, 2, 6, shared_roads=True)
    for path in (day / "sim-0011.parquet" for day in days):
        rows = pd.read_parquet(path)
        rows.assign(vehicle_id=HOSTILE, fz_fl=1.5 * rows["fz_fl"]).to_parquet(path)
    ingest(days, folder / "lake", CONFIG)
    truth = (pd.read_csv(folder / "landing" / f"_{name}.csv") for name in ("defects", "drivers"))
    return SimpleNamespace(lake=folder / "lake", defects=next(truth), drivers=next(truth))


def metres(rows, defects):
    """From each row to each defect."""
    points = (t[["latitude", "longitude"]].to_numpy() for t in (rows, defects))
    here, there = points
    return np.array([[h3.great_circle_distance(a, b, "m") for b in there] for a in here])


def test_planted_potholes_and_rough_stretches_are_found_again(fleet):
    potholes = fleet.defects.query("kind == 'pothole'")
    apart = metres(largest_events(fleet.lake, "FZ"), potholes)
    assert (apart[:20].min(axis=1) < 50).all()
    assert (apart.min(axis=0) < 50).all()
    cells = rank_places(fleet.lake, "b8_FZ").cells
    assert (metres(cells[:4], fleet.defects).min(axis=1) < 220).all()
    assert (metres(cells[: len(cells) // 3], fleet.defects).min(axis=0) < 220).all()


def test_places_of_too_few_vehicles_are_counted_and_kept_out_of_the_map(fleet, cli, tmp_path):
    said = cli(
        "places", "b8_FZ", "--lake", fleet.lake, "--min-vehicles", 11, "--out", tmp_path / "p.json"
    )
    features = json.loads((tmp_path / "p.json").read_text())["features"]
    assert {own["properties"]["vehicles"] for own in features} == {11}
    assert (
        f"Hidden: {read(fleet.lake, 'place_damage')['cell'].nunique() - len(features)} cells"
        in said.out
    )
    first = features[0]
    assert h3.geo_to_cells(first["geometry"], 9) == [first["properties"]["cell"]]


def test_a_hard_driver_is_told_from_a_hard_road(fleet):
    drivers = rank_places(fleet.lake, "b8_FZ").drivers
    assert drivers["driver_factor"][HOSTILE] / drivers["driver_factor"].median() == pytest.approx(
        1.5, abs=0.2
    )
    assert drivers["road_factor"][HOSTILE] == pytest.approx(1, abs=0.15)
    cornering = fleet.drivers.set_index("vehicle_id")["cornering_ms2"]
    assert rank_places(fleet.lake, "b4_FY").drivers["driver_factor"].corr(cornering) > 0.9


def test_lifetime_hours_add_up_to_the_lifetime_at_each_vehicles_mean_speed(fleet, cli):
    whole = (
        read(fleet.lake, "vehicle_damage")
        .groupby("vehicle_id")[["duration_s", "distance_km"]]
        .max()
    )
    expected = 250_000 * whole["duration_s"] / whole["distance_km"] / 3600
    hours = lifetime_hours(fleet.lake, "speeds")
    np.testing.assert_allclose(hours.sum(), expected)
    classes = cli("histogram", "speeds", "--lake", fleet.lake, "--json").json["classes"]
    assert [own["p50"] for own in classes] == pytest.approx(np.median(hours, axis=1))


@pytest.fixture(scope="module")
def report(fleet):
    ids = list(read(fleet.lake, "vehicle_damage")["vehicle_id"].unique())
    store_attributes(fleet.lake, pd.DataFrame({"<i>use": ["<b>taxi"] * 4 + ["own"] * 7}, ids))
    fit_lake(fleet.lake)
    return write_report(fleet.lake, fleet.lake.parent / "report.html")


@pytest.mark.parametrize("width", [1280, 380])
def test_the_report_fits_the_screen_and_keeps_users_text_as_text(report, open_report, width):
    page = open_report(report, viewport={"width": width, "height": 900})
    page.select_option("#context", label=VERTICAL)
    page.get_by_role("button", name=HOSTILE).click()
    page.locator("section > details").evaluate_all("folds => folds.forEach(f => f.open = true)")
    expect(page.locator("#vehicle-name")).to_have_text(HOSTILE)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    assert page.title() == "Fleet fatigue report"
    assert page.locator("main a, main i, main b:text('taxi')").count() == 0
    page.locator("#magnitudes .point").first.hover(force=True)
    expect(page.locator("#magnitudes .hovertext")).to_contain_text(HOSTILE)


def test_the_report_lists_vehicles_by_severity_and_by_cohort(fleet, report, open_report):
    names = (page := open_report(report)).locator("#vehicle-list tbody button")
    severity = read(fleet.lake, "vehicle_severity").sort_values("global_severity")
    assert names.all_inner_texts() == list(severity["vehicle_id"][::-1])
    page.select_option("#cohort", label="<i>use: <b>taxi")
    expect(names).to_have_count(4)


def test_a_vehicles_page_has_its_days_and_events(fleet, report, open_report):
    page = open_report(report)
    page.select_option("#context", label=VERTICAL)
    page.get_by_role("button", name=HOSTILE).click()
    largest = largest_events(fleet.lake, "FZ", HOSTILE).iloc[0]
    expect(page.locator("#events td").first).to_have_text(f"{largest['time']:%Y-%m-%d %H:%M:%S}")
    expect(page.locator("#days .scatterlayer .point")).to_have_count(2)
    expect(page.locator("#trend .scatterlayer .point")).to_have_count(2)


def test_journeys_are_ranked_in_the_context_shown(fleet, report, open_report):
    damage = read(fleet.lake, "journey_damage").pivot_table(
        "pseudo_damage", ["vehicle_id", "start_time"], "context"
    )
    hardest = damage.groupby("vehicle_id").idxmax().map(lambda key: key[1])
    vehicle_id = hardest.index[hardest["b4_FY"] != hardest["b8_FZ"]][0]
    (page := open_report(report)).get_by_role("button", name=vehicle_id).click()
    for context, label in (("b4_FY", LATERAL), ("b8_FZ", VERTICAL)):
        page.select_option("#context", label=label)
        start = f"{hardest[context][vehicle_id]:%Y-%m-%d %H:%M:%S}"
        expect(page.locator("#journeys td").first).to_have_text(start)


def test_the_map_follows_the_cohort_and_lists_its_hardest_place(fleet, report, open_report):
    page = open_report(report)
    page.select_option("#context", label=VERTICAL)
    expect(page.locator("#map .point")).to_have_count(len(rank_places(fleet.lake, "b8_FZ").cells))
    page.select_option("#cohort", label="<i>use: own")
    members = page.locator("#vehicle-list tbody button").all_inner_texts()
    rows = read(fleet.lake, "place_damage").query("context == 'b8_FZ'")
    rows = rows[rows["vehicle_id"].isin(members)]
    shares = rows.groupby("cell")["pseudo_damage"].sum() / rows["pseudo_damage"].sum()
    page.emulate_media(media="print")
    cells = page.locator("#hardest-places tbody tr").first.locator("td").all_inner_texts()
    assert h3.latlng_to_cell(*map(float, cells[1].split(",")), 9) == shares.idxmax()
    assert float(cells[2].rstrip("%")) == pytest.approx(100 * shares.max(), abs=0.5)
    page.select_option("#cohort", label="<i>use: <b>taxi")  # too few vehicles to stay anonymous
    expect(page.locator("#map .point")).to_have_count(0)


def test_a_test_plan_takes_its_usage_from_a_histogram(fleet):
    rows = read(fleet.lake, "histograms")
    fast_h = rows.query("x_lower >= 50").groupby("vehicle_id")["duration_s"].sum() / 3600
    logs = np.log(40 * fast_h * 250_000 / rows.groupby("vehicle_id")["distance_km"].sum())
    sigma = max(logs.std(), (logs.quantile(0.9) - logs.mean()) / 1.2815515655)

    def study(cycles):
        wear = {"cycles": cycles, "strength": {"distribution": "lognormal", "sigma": 0.3}}
        return PlanStudy(modes={"wear": wear}, failure_probability=0.01)

    asked = study({"histogram": "speeds", "within": {"speed": [50, None]}, "per_hour": 40})
    mean = np.exp(logs.mean() + 2.326347874 * np.hypot(sigma, 0.3) + 0.3**2 / 2)
    assert plan_test(asked, fleet.lake).modes["wear"].mean_strength == pytest.approx(mean, 1e-5)
    with pytest.raises(ConfigError, match="give --lake"):
        plan_test(asked)
    cycles = {"histogram": "speeds", "within": {"speed": [55, None]}, "per_hour": 1}
    with pytest.raises(ConfigError, match="55 is no edge"):
        plan_test(study(cycles), fleet.lake)


def test_hours_stand_for_the_lifetime_of_the_fit(cli, fleet, tmp_path):
    lake = shutil.copytree(fleet.lake, tmp_path / "lake")
    fit_lake(lake, Config(severity=CONFIG.severity, objectives={"lifetime_km": 1000}))
    driven = read(lake, "histograms").groupby("vehicle_id")[["duration_s", "distance_km"]].sum()
    expected = 1000 * driven["duration_s"] / 3600 / driven["distance_km"]
    assert dict(lifetime_hours(lake, "speeds").sum()) == pytest.approx(dict(expected))
    said = cli("histogram", "speeds", "--lake", lake).out
    assert ("Hours in 1,000 km" in said, "speed (km/h)" in said) == (True, True)


def test_heavier_use_outdates_a_sign_off_that_rests_on_a_histogram(fleet, tmp_path):
    lake = shutil.copytree(fleet.lake, tmp_path / "lake")
    wear = {"cycles": {"histogram": "speeds", "per_hour": 40}, "strength": {"cov": 0.1}}
    asked = {"name": "pump", "modes": {"wear": wear}, "failure_probability": 0.01, "parts": 6}
    cycles = 1.01 * plan_test(PlanStudy(**asked), lake).test.test_cycles
    study = PlanStudy(**asked, result={"parts": 6, "cycles": cycles})
    store_test_plan(lake, study, plan_test(study, lake))
    assert (found := sign_off(lake)).verdict == "shown"
    assert "since the test was planned" in found.since

    rows = pd.read_parquet(min((fleet.lake.parent / "landing").rglob("sim-0001.parquet")))
    rows.assign(vehicle_id="slow", speed=rows["speed"] / 3).to_parquet(tmp_path / "slow.parquet")
    ingest([tmp_path / "slow.parquet"], lake, CONFIG)
    assert (found := sign_off(lake)).verdict == "outdated"
    assert "current histograms" in write_sign_off(lake, found, tmp_path / "a.html").read_text()
