"""Objectives for the next model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_udfs import ConfigError, DataError, Fleet, validation
from fatigue_udfs.objectives.attributes import store_attributes

BOUND = "design_strength_upper"


def test_a_stated_factor_carries_the_bound_and_the_tests(demo, tmp_path):
    fleet = Fleet(demo / "lake")
    carried = fleet.carry_over({"FZ_f*": 1.18, "b8_FZ_f45": 1.3})
    ratios = (carried.objectives[BOUND] / fleet["objectives"].set_index("context")[BOUND]).dropna()
    assert ratios.pop("b8_FZ_f45") == pytest.approx(1.3)
    assert ratios.tolist() == pytest.approx([1.18] * 5)
    assert "20 contexts are left out" in carried.warnings[0]
    carried.write(path := tmp_path / "next.csv")
    for bound in (False, True):
        now, then = (fleet.target(bound=bound, plan=plan).magnitudes for plan in (None, path))
        assert then["b4_FZ_f0"] == pytest.approx(1.18 * now["b4_FZ_f0"])


@pytest.mark.parametrize("bound", [False, True])
def test_a_carried_test_is_judged_against_the_carried_objective(demo, tmp_path, bound):
    fleet = Fleet(demo / "lake")
    fleet.carry_over({"*": 1.5}).write(path := tmp_path / "next.csv")
    now, then = (
        fleet.target(bound=bound, plan=plan, contexts="b4_FZ_f45").equivalents(cycles=1e7).evidence
        for plan in (None, path)
    )
    assert then.summary == now.summary


def test_a_modes_load_factor_scales_its_test(demo):
    def force(factor):
        mode = {"context": "b4_FZ_f45", "strength": {"cov": 0.1}, "load_factor": factor}
        study = validation.PlanStudy(modes={"weld": mode}, failure_probability=1e-6, bound=True)
        return validation.plan_test(study, demo / "lake").test.test_forces["FZ_f45"]

    assert force(1.18) == pytest.approx(1.18 * force(None))


@pytest.fixture(scope="module")
def by_mass(tmp_path_factory):
    rng, names = np.random.default_rng(0), [f"car-{k:03}" for k in range(200)]
    mass = pd.Series(rng.uniform(1200, 2000, 200), names)
    loads = 300 * mass**0.8 * rng.lognormal(0, 0.1, 200)
    fleet = Fleet(tmp_path_factory.mktemp("carried") / "lake")
    fleet.fit(magnitudes=pd.DataFrame({"b4_X": loads, "b4_Y": rng.lognormal(11, 0.1, 200)}))
    store_attributes(fleet, pd.DataFrame({"mass": mass, "model": "van"}))
    fleet.refresh()
    return fleet, mass, loads


def test_a_trend_and_its_interval_are_those_of_a_regression(by_mass):
    fleet, mass, loads = by_mass
    line, step = stats.linregress(np.log(mass), np.log(loads)), np.log(1900) - np.log(mass).mean()
    carried = fleet.carry_over({"Y": 1}, attribute="mass", to=1900)
    row, now = carried.objectives.loc["b4_X"], fleet["objectives"].set_index("context").loc["b4_X"]
    assert np.log(row["factor"]) == pytest.approx(line.slope * step)
    half = stats.t.ppf(0.95, 198) * line.stderr * step
    assert np.log(row["factor_upper"] / row["factor"]) == pytest.approx(half, rel=0.15)
    assert row["factor_lower"] < np.exp(0.8 * step) < row["factor_upper"]
    assert row["factor"] < row[BOUND] / now[BOUND] < row["factor_upper"]
    assert carried.warnings == ()


def test_a_value_beyond_the_fleets_is_warned_of(by_mass):
    assert "lies beyond the fleet's" in by_mass[0].carry_over(attribute="mass", to=2400).warnings[0]


@pytest.mark.parametrize(
    ("keys", "error", "text"),
    [
        ({}, ConfigError, "Give factors"),
        ({"attribute": "mass"}, ConfigError, "Give factors"),
        ({"factors": {"Z": 1.1}}, ConfigError, "no load case"),
        ({"factors": {"X": -1}}, ConfigError, "such as 1.18"),
        ({"attribute": "model", "to": 2}, DataError, "is a number"),
    ],
)
def test_what_cannot_be_carried_is_refused(by_mass, keys, error, text):
    with pytest.raises(error, match=text):
        by_mass[0].carry_over(**keys)


def test_fitting_the_lakes_own_scaled_magnitudes_is_warned_of(demo_copy):
    fleet = Fleet(demo_copy)
    fit = fleet.fit(magnitudes=1.18 * fleet.magnitudes[["b4_FX_f45"]])
    assert "`carry-over`" in dict(fit.warnings)["own_vehicles"]
