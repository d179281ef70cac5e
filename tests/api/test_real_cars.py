"""The backtest, `explain` and the intervals of `remaining`, on a year of real cars."""

import shutil

import numpy as np
import pandas as pd
import pytest

import fatigue_udfs as ff
from fatigue_udfs.life import Part

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real_cars")]

CONFIG = ff.Config(
    path_pattern="{vehicle_id}/{}",
    channels={"ax": {"from_speed_s": 3}},
    contexts={"b4_ax": {"weights": {"ax": 1}, "exponent": 4}},
)
CURVE = {"measure": "amplitude", "stress_mpa": 100, "cycles": 2e6, "slope": 4}
PART = Part(load_case="ax", mpa_per_load=30, curve=CURVE)


@pytest.fixture(scope="module")
def cars(public_data, tmp_path_factory):
    """Each car's first half of trips is fitted. Then come the rest, and ten more cars."""
    folder = tmp_path_factory.mktemp("cars")
    paths = sorted(p for p in (public_data / "ved/cars").glob("*.parquet") if p.stem != "356")
    for k, path in enumerate(paths):
        rows = pd.read_parquet(path, columns=["time", "trip", "speed"])
        trips = rows["trip"].unique()
        is_early = rows["trip"].isin(trips[: len(trips) // 2]) & (k >= 10)
        for name, part in (("early", rows[is_early]), ("late", rows[~is_early])):
            if len(part):
                (folder / name / path.stem).mkdir(parents=True)
                part.to_parquet(folder / name / path.stem / "drive.parquet")
    fleet = ff.Fleet(folder / "lake")
    fleet.ingest(folder / "early", CONFIG)
    first = fleet.fit()
    early = fleet.at(fleet["runs"].sort_values("started_at")["run_id"].iloc[-1])
    fleet.ingest(folder / "late")
    fleet.withdraw("A taxi", vehicle_id="218")
    return fleet, early, first, fleet.fit(ff.Config(objectives={"lifetime_km": 500_000}))


def test_the_distance_is_the_datasets_own(cars):
    fleet = cars[0]
    before = fleet.at(fleet.read("runs", command="ingest")["finished_at"].max())
    assert before["vehicle_damage"]["distance_km"].sum() == pytest.approx(84_268, rel=1e-4)


def test_the_interval_on_remaining_life_holds_later_damage(cars):
    fleet, early, *_ = cars
    then, now = (each.remaining(PART).to_frame() for each in (early, fleet))
    then = then.dropna(subset="remaining_km_lower").query("distance_km > 20").drop("218")
    later = now.loc[then.index, ["consumed", "distance_km"]] - then[["consumed", "distance_km"]]
    left_km = (1 - then["consumed"]) * later["distance_km"] / later["consumed"]
    held = left_km.between(then["remaining_km_lower"], then["remaining_km_upper"])
    assert 0.85 <= held.mean() <= 0.95


def test_the_backtest_is_stored_and_leads_what_is_said_of_trust(cars, tmp_path, cli):
    lake = shutil.copytree(str(cars[0].snapshot.lake), tmp_path / "lake")
    claims = cli("backtest", "--lake", lake, "--json").json["claims"]
    assert 0.85 <= claims["vehicle_interval"]["found"] <= 0.95
    assert claims["bound"]["fails_in"] == []
    assert claims["half_fleets"]["found"] < 1.35
    fleet = ff.Fleet(lake)
    assert fleet.status()["model"]["up_to_date"]
    assert "claims held on the fleet" in fleet.report(tmp_path / "r.html").read_text()
    assert fleet.fit().trust[0].startswith("Backtest of another model of this fleet: ")


def test_explain_leads_from_one_model_to_the_next(cars):
    fleet, _, first, last = cars
    result = fleet.explain("b4_ax", since=first.model_id, top=1)
    steps = result.steps.set_index("cause")
    ends = [fit.objectives["design_strength"].item() for fit in (first, last)]
    assert list(steps["design_strength"].iloc[[0, -1]]) == pytest.approx(ends)
    assert steps["change"]["settings or release"] == pytest.approx(2**0.25 - 1, abs=2e-3)
    assert (steps["change"][2:] != 0).all()
    upper = last.objectives["design_strength_upper"].item()
    assert np.prod(list(result.margin.values())) == pytest.approx(upper / ends[1])


def test_explain_gives_the_fit_that_leaving_the_vehicle_out_does(cars, tmp_path):
    fleet = ff.Fleet(shutil.copytree(str(cars[0].snapshot.lake), tmp_path / "lake"))
    trial = fleet.explain("b4_ax", top=1).without.iloc[0]
    fleet.withdraw("A trial", vehicle_id=trial["vehicle_id"])
    fit = fleet.fit(ff.Config(objectives={"lifetime_km": 500_000}))
    assert fit.objectives["design_strength"].item() == pytest.approx(
        trial["design_strength"], rel=2e-3
    )


def test_the_cars_with_a_stale_speed_are_said_to_set_the_objective(cars):
    """The logger of some cars shows 0 km/h for half a minute, and then 50."""
    fleet, *_, fit = cars
    assert '"stale_speed"' in dict(fit.warnings)["doubted_recordings"]
    (row,) = fleet.explain("ax", top=1).without.dropna(subset="group").itertuples()
    assert row.design_strength_upper < 0.95 * fit.objectives["design_strength_upper"]["b4_ax"]
