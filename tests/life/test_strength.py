"""Strength from tests, and lives from a table alone, against published and peers' fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_udfs import DataError
from fatigue_udfs.life import fit_lives, fit_strength


def test_the_laminate_panels_have_meekers_slope_and_scatter(cli, public_data):
    fit = cli("strength", public_data / "meeker/laminatepanel.csv", "--json").json
    assert (fit["slope"], fit["log_life_std"]) == pytest.approx((16.0508, 0.52253), rel=1e-4)
    logs = np.log(pd.DataFrame(fit["curve"])[::-1])
    at_300 = np.exp(np.interp(np.log(300), logs["median_load"], logs["cycles"]))
    assert at_300 == pytest.approx(2_460_927, rel=1e-4)


def test_the_knee_agrees_with_pylife(public_data, caplog):
    from pylife.materialdata import woehler

    path = public_data / "pylife_woehler/fatigue-data-plain.csv"
    rows = pd.read_csv(path, sep="\t").set_axis(["load", "cycles"], axis="columns")
    peer = woehler.MaxLikeFull(woehler.determine_fractures(rows, 1e7).fatigue_data).analyze()
    fit = fit_strength(path, knee=True)
    assert "are taken as run-outs" in caplog.text
    assert fit.endurance_limit.estimate == pytest.approx(peer["SD"], rel=0.01)
    assert fit.slope.lower < peer["k_1"] < fit.slope.upper
    assert fit.plot().figure.axes[0].lines


def test_intervals_without_run_outs_are_the_likelihood_ratios_closed_form(tmp_path):
    rng, loads = np.random.default_rng(0), np.repeat([100.0, 140, 200], 10)
    cycles = 1e6 * (100 / loads) ** 5 * rng.lognormal(0, 0.4, 30)
    pd.DataFrame({"load": loads, "cycles": cycles, "failed": "yes"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    line, fit = stats.linregress(np.log(loads), np.log(cycles)), fit_strength(tmp_path / "t.csv")
    reach = line.stderr * np.sqrt(28 * np.expm1(stats.chi2.ppf(0.9, 1) / 30))
    ends = [-line.slope - reach, -line.slope + reach]
    assert [fit.slope.lower, fit.slope.upper] == pytest.approx(ends, rel=1e-4)
    assert (fit.curve["safe_load"] < fit.curve["median_load"]).all()


def test_a_staircase_finds_the_limit_that_it_was_drawn_from(tmp_path):
    level, rows = 0, []
    for limit in np.random.default_rng(0).lognormal(np.log(200), 0.08, 2000):
        rows.append((190 + 12 * level, "failed" if 190 + 12 * level > limit else "run-out"))
        level += -1 if rows[-1][1] == "failed" else 1
    pd.DataFrame(rows, columns=["stress", "result"]).to_csv(tmp_path / "t.csv", index=False)
    fit = fit_strength(tmp_path / "t.csv")
    assert fit.endurance_limit.estimate == pytest.approx(200, rel=0.01)
    assert (fit.slope, fit.strength_cov.estimate) == (None, pytest.approx(0.08, rel=0.1))


def test_tests_that_cannot_show_a_scatter_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("stress,result\n200,failed\n180,run-out\n200,failed\n")
    with pytest.raises(DataError, match="a run-out at a higher load"):
        fit_strength(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("name", "shape", "scale"), [("shockabsorber", 3.160, 27_719), ("bearingcage", 2.0353, 11_792)]
)
def test_a_table_alone_gives_the_published_weibull(cli, public_data, name, shape, scale):
    fit = cli("failures", path := public_data / f"meeker/{name}.csv", "--json").json
    assert (fit["shape"]["estimate"], fit["scale"]["estimate"]) == pytest.approx(
        (shape, scale), rel=3e-4
    )
    assert fit_lives(path, distribution="lognormal").distribution == "lognormal"
