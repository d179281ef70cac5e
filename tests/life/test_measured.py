"""A measured strength in place of the assumed one."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_udfs import Config, ConfigError, Fleet
from fatigue_udfs.cli import main
from fatigue_udfs.life import Part, fit_strength
from fatigue_udfs.objectives import fit_magnitudes
from fatigue_udfs.validation import PlanStudy, plan_test
from tests.manual import ROOT

TESTS = ROOT / "conf/demo_tests.csv"


def test_with_no_run_outs_the_sample_is_that_of_least_squares(tmp_path):
    loads = np.tile([100, 200, 400], 5)
    cycles = 1e6 * (loads / 100) ** -5.0 * np.random.default_rng(0).lognormal(0, 0.4, 15)
    rows = pd.DataFrame({"load": loads, "cycles": cycles, "failed": True})
    rows.to_csv(path := tmp_path / "tests.csv", index=False)
    measured = fit_strength(path).measured
    (slope, _), (squares,), *_ = np.polyfit(np.log(loads), np.log(cycles), 1, full=True)
    assert measured.cov == pytest.approx((squares / 13) ** 0.5 / -slope, rel=0.01)
    assert measured.degrees_of_freedom == pytest.approx(13, abs=0.5)
    with pytest.raises(ConfigError, match="--stress"):
        measured.safe_curve()


def fitted(drivers, freedom):
    magnitudes = np.exp(11 + 0.1 * stats.norm.ppf((np.arange(drivers) + 0.5) / drivers))
    strength = {"strength_distribution": "lognormal", "strength_degrees_of_freedom": freedom}
    config = Config(objectives=strength, severity={"power": 0, "max_cores": 1})
    return fit_magnitudes(pd.DataFrame({"b4_X": magnitudes}), config)


def test_the_bound_of_a_large_fleet_is_the_design_for_the_widest_scatter():
    fit, spread = fitted(3000, 10), np.log1p(0.1**2) * 10 / stats.chi2.ppf(0.1, 10)
    needed = np.exp(11 + spread / 2 + stats.norm.isf(1e-6) * np.sqrt(0.1**2 + spread))
    assert fit.objectives["design_strength_upper"].item() == pytest.approx(needed, rel=0.005)
    assert "More tested parts would narrow it" in " ".join(fit.trust)


def test_a_small_fleet_with_many_tested_parts_needs_vehicles():
    assert "More vehicles would narrow it" in " ".join(fitted(20, 300).trust)
    assert "tested parts" not in " ".join(fitted(20, None).trust)


@pytest.mark.parametrize(("risk", "end"), [(1e-6, 0.1), (0.1, 0.9)])
def test_a_plan_takes_the_end_of_the_scatter_that_asks_for_more(risk, end):
    usage = {"distribution": "lognormal", "median": 10, "sigma": 0.3}
    strength = {"distribution": "lognormal", "sigma": 0.1, "degrees_of_freedom": 8}
    modes = {"hook": {"force": usage, "strength": strength}}
    if risk < 0.1:
        usage["sigma"] = 0.05
    study = PlanStudy(
        modes=modes, failure_probability=risk, confidence=0.9, rule="classical", parts=6
    )
    sigma = 0.1 * (8 / stats.chi2.ppf(end, 8)) ** 0.5
    median = 10 * np.exp(stats.norm.isf(risk) * np.hypot(usage["sigma"], sigma))
    level = median * np.exp(sigma * stats.norm.ppf(1 - 0.1 ** (1 / 6)))
    assert plan_test(study).test.test_forces["force"] == pytest.approx(level, rel=1e-4)


def test_the_curve_lies_under_every_safe_load_and_touches_one():
    fit = fit_strength(TESTS)
    used = fit.measured.curve.cycle_damage(2 * fit.curve["safe_load"]) * fit.curve["cycles"]
    assert used.min() == pytest.approx(1)


def test_the_file_serves_fit_test_plan_and_remaining(demo_copy, tmp_path, capsys):
    def run(*words):
        capsys.readouterr()
        main([*map(str, words), "--json"])
        return json.loads(capsys.readouterr().out)

    given = ["--lake", demo_copy, "--strength", path := tmp_path / "strength.yaml"]
    freedom = run("strength", TESTS, "--out", path)["degrees_of_freedom"]
    row = run("fit", *given)["objectives"]["b4_FZ_f45"]
    assert (row["strength_degrees_of_freedom"], row["strength_distribution"]) == (
        freedom,
        "lognormal",
    )
    assert "few tested parts" in str(Fleet(demo_copy).explain("b4_FZ_f45", top=1).to_dict())
    plan = run("test-plan", ROOT / "conf/demo_knuckle.yaml", *given, "--bound")
    assert all(mode["strength_cov"] > row["strength_cov"] for mode in plan["modes"].values())
    worst = run("remaining", ROOT / "conf/demo_part.yaml", *given)["vehicles"][0]
    part = Part(
        load_case="FZ_f0",
        mpa_per_load=0.025,
        curve=fit_strength(TESTS).measured.curve,
        mean_stress={"method": "goodman", "ultimate_mpa": 800},
    )
    assert worst["consumed"] == pytest.approx(Fleet(demo_copy).remaining(part)[0].consumed)
    assumed = Fleet(demo_copy).fit(Config(objectives={"strength_cov": 0.1}))
    assert assumed.objectives["margin_of_scatter"].isna().all()
