import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_udfs import Config, ConfigError, DataError
from fatigue_udfs.objectives import fit_magnitudes, part_risk, part_strengths


def ideal_sample(drivers, mean, std):
    return stats.norm.ppf((np.arange(drivers) + 0.5) / drivers, mean, std)


@pytest.mark.slow
def test_a_fleet_with_the_computed_cases_severe_core_gets_its_objective(cli, tmp_path):
    values = [*ideal_sample(820, 1.6, 0.1), *ideal_sample(180, 2.40, 2.40 * 0.041)]
    pd.DataFrame({"b4_FZ_f45": values}).to_csv(tmp_path / "m.csv", index_label="driver")
    (tmp_path / "c.yaml").write_text(f"objectives: {{pass_probability: {stats.norm.cdf(-3)}}}")
    printed = cli(
        "fit", "--magnitudes", tmp_path / "m.csv", "--config", tmp_path / "c.yaml", "--json"
    )
    found = printed.json["objectives"]["b4_FZ_f45"]
    assert found["design_strength"] == pytest.approx(4.36721, rel=2e-3)
    assert found["validation_magnitude"] == pytest.approx(3.05705, rel=2e-3)
    assert found["design_strength"] < found["design_strength_upper"] < 4.5


def test_ten_vehicles_are_enough_and_their_order_does_not_matter():
    table = pd.DataFrame({"c": ideal_sample(10, 100, 10)})
    first, second = fit_magnitudes(table), fit_magnitudes(table[::-1])
    assert first.model_id == second.model_id
    assert first.objectives.loc["c", "design_strength"] > table["c"].max()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            [*range(1, 10), np.nan],
            r"needs 10 vehicles, and 9 can be used. Left out: 9 \(no positive",
        ),
        ([5.0] * 12, "same magnitude"),
        (list("abcdefghijkl"), "not numeric"),
    ],
)
def test_a_fleet_that_cannot_be_fitted_says_why(values, message):
    with pytest.raises(DataError, match=message):
        fit_magnitudes(pd.DataFrame({"c": values}))


def fit_with(values, **sections):
    return fit_magnitudes(pd.DataFrame(values), Config.model_validate(sections))


@pytest.mark.slow
def test_a_fixed_quantile_gives_the_pass_probability():
    values = {"c": ideal_sample(200, 100, 10)}
    fit = fit_with(values, severity={"power": 1}, objectives={"validation_quantile": 0.999})
    found, load = fit.objectives.loc["c"], stats.norm.ppf(0.999, 100, values["c"].std())
    assert found["validation_magnitude"] == pytest.approx(load, rel=1e-4)
    broken = stats.norm.cdf(load, found["design_strength"], 0.1 * found["design_strength"])
    assert found["pass_probability"] == pytest.approx(broken, rel=1e-2)
    back = fit_with(values, severity={"power": 1}, objectives={"pass_probability": broken})
    assert back.objectives.loc["c", "validation_quantile"] == pytest.approx(0.999, abs=1e-5)
    with pytest.raises(ValueError, match="only one"):
        fit_with(values, objectives={"validation_quantile": 0.999, "pass_probability": 0.01})


def test_the_bound_of_a_log_normal_fleet_is_about_the_exact_tolerance_limit():
    logs, z = ideal_sample(44, 0, 0.2), stats.norm.isf(1e-6)
    fit = fit_with({"c": np.exp(logs)}, severity={"power": 0}, objectives={"strength_cov": 1e-4})
    limit = stats.nct.ppf(0.9, 43, z * 44**0.5) / 44**0.5 * logs.std(ddof=1)
    assert np.log(fit.objectives.loc["c", "design_strength_upper"]) == pytest.approx(
        limit, rel=0.03
    )
    assert [kind for kind, _ in fit.warnings] == ["few_vehicles"]


@pytest.mark.parametrize(
    ("law", "warns"),
    [
        (stats.fisk(12), True),
        (stats.pareto(6), True),
        (stats.lognorm(0.3), False),
        (stats.gamma(9), False),
    ],
)
@pytest.mark.slow
def test_a_heavy_tail_gets_a_warning(law, warns):
    fit = fit_with({"c": law.rvs(1000, random_state=0)})
    assert ("heavy_tail" in dict(fit.warnings)) == warns


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "kinds"), [(1000, {"outliers", "heavy_tail"}), (0.01, {"low_outliers"})]
)
def test_one_wild_vehicle_is_left_out_or_with_the_plain_estimator_gets_a_warning(value, kinds):
    values = {"c": [*ideal_sample(199, 100, 10), value]}
    assert list(fit_with(values).left_out) == ["199"]
    assert kinds & set(dict(fit_with(values, severity={"estimator": "plain"}).warnings))


def test_a_part_is_weaker_than_its_contexts_and_its_own_strengths_meet_the_target():
    table = dict(zip("abc", np.random.default_rng(0).lognormal(0, 0.1, (3, 150)), strict=True))
    fit = fit_with(table, objectives={"parts": {"arm": ["c", "a"]}})
    rows = fit.tables["part_risk"].set_index(["design", "context"])
    assert list(rows.loc["per_context", "part_risk"]) == pytest.approx([2e-6] * 2, rel=0.01)
    assert list(rows.loc["whole_part", "context_risk"]) == pytest.approx([5e-7] * 2, rel=0.01)
    assert (rows["strength_upper"] > rows["strength"]).all()
    assert part_risk(fit.model, {"a": 2, "b": 9})["share"]["a"] == pytest.approx(1)
    with pytest.raises(ConfigError, match='no context "d"'):
        part_strengths(fit.model, ["a", "d"])


@pytest.mark.slow
def test_a_part_that_no_normal_strength_can_serve_is_named():
    table = dict(zip("ab", np.random.default_rng(1).lognormal(0, 0.1, (2, 20)), strict=True))
    fit = fit_with(table, objectives={"strength_cov": 0.208})
    assert "all contexts" in dict(fit.warnings)["part_unattainable"]
    assert set(fit.tables["part_risk"]["design"]) == {"per_context"}


@pytest.mark.parametrize("key", ["validation_failure_share", "pass_probability"])
def test_the_share_that_the_validation_load_breaks_has_two_names(key):
    table = pd.DataFrame({"c": np.exp(ideal_sample(100, 0, 0.1))})
    row = fit_magnitudes(table, Config(objectives={key: 0.05})).objectives.loc["c"]
    assert row["validation_magnitude"] / row["design_strength"] == pytest.approx(1 - 0.16449, 1e-4)
    assert row["validation_failure_share"] == row["pass_probability"] == 0.05
