"""Failure regions that one search misses, the risk of all constraints, and correlated variables."""

import numpy as np
import openturns as ot
import pytest
import yaml
from scipy import optimize, stats

from fatigue_udfs import ConfigError
from fatigue_udfs.optimisation import DesignStudy, Variable, form, importance_sampling, optimise
from fatigue_udfs.optimisation.examples import benchmark
from fatigue_udfs.optimisation.surface import Quadratic, nested_plans
from tests.optimisation.test_analysis import PAIR, PROBLEMS, THEIRS

NORMAL = stats.norm
STANDARD = {"mean": 0, "std": 1}


def smallest_d(variables, margin, beta=3, **settings):
    """The least d at which margin(d, x) holds, for standard normal x."""
    study = DesignStudy(
        variables={"d": {"mean": 8, "bounds": [0, 12]}}
        | {f"x{k}": STANDARD for k in range(variables)},
        minimise="d",
        constraints=[{"response": "g", "above": 0, "beta": beta}],
        confirmation={"response_samples": 0},
        **settings,
    )
    return optimise(study, lambda d, **x: margin(d, np.array([*x.values()])))


def test_both_tails_of_a_margin_move_the_design(cli, tmp_path):
    (tmp_path / "model.py").write_text("def g(d, x):\n    return d - abs(x)\n")
    study = {
        "variables": {"d": {"mean": 5, "bounds": [0, 10]}, "x": STANDARD},
        "model": {"function": "model.py:g"},
        "minimise": "d",
        "constraints": [{"response": "g", "above": 0, "beta": 3}],
        "confirmation": {"response_samples": 0},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    result = cli("rbdo", tmp_path / "study.yaml", "--no-cache", "--json").json
    (found,) = result["constraints"]
    assert result["design"] == pytest.approx([NORMAL.isf(NORMAL.sf(3) / 2)], abs=0.015)
    assert (found["confirmed"], len(found["regions"])) == (True, 2)
    assert "was held to 3.2" in cli("rbdo", tmp_path / "study.yaml", "--no-cache").out


SHAPES = {
    "a far steeper second mode": (
        15,
        lambda d, x: min(d - x[0], 1000 * (d / 2 + x[1:].sum() / np.sqrt(14))),
        lambda d: 1 - NORMAL.cdf(d) * NORMAL.cdf(d / 2),
    ),
    "eight faces": (4, lambda d, x: d - abs(x).max(), lambda d: 1 - (1 - 2 * NORMAL.sf(d)) ** 4),
    "a circle": (2, lambda d, x: d - np.hypot(*x), stats.chi(2).sf),
    "a sphere": (6, lambda d, x: d - np.linalg.norm(x), stats.chi(6).sf),
    "a parabola": (
        2,
        lambda d, x: d - x[0] - (x[1] - 0.1) ** 2 / 2,
        lambda d: NORMAL.expect(lambda y: NORMAL.sf(d - (y - 0.1) ** 2 / 2)),
    ),
    "a step": (2, lambda d, x: d - x[0] if x[1] > -d else -1, lambda d: 1 - NORMAL.cdf(d) ** 2),
    "a mode that d cannot change": (
        2,
        lambda d, x: min(d - x[0], 5 * (3.15 + x[1])),
        lambda d: 1 - NORMAL.cdf(d) * NORMAL.cdf(3.15),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_true_risk_of_the_design_is_the_target(shape):
    variables, margin, risk = SHAPES[shape]
    result = smallest_d(variables, margin)
    assert NORMAL.isf(risk(result.design["d"])) == pytest.approx(3, abs=0.05)
    assert result.constraints[0].confirmed


def test_a_surface_finds_the_other_tail_at_beta_6():
    result = smallest_d(1, lambda d, x: d - abs(x[0]), 6, surface={})
    assert result.design["d"] == pytest.approx(NORMAL.isf(NORMAL.sf(6) / 2), abs=0.015)


def test_each_region_moves_its_own_design_variable():
    side = {"mean": 8, "bounds": [0, 12]}
    study = DesignStudy(
        variables={"a": side, "b": side, "x": STANDARD},
        minimise={"a": 1, "b": 1},
        constraints=[{"response": "g", "above": 0, "beta": 3}],
    )
    a, b = optimise(study, lambda a, b, x: min(a - x, 100 * (b + 1 + x))).design.values()
    assert (a, b + 1) == pytest.approx([NORMAL.isf(NORMAL.sf(3) / 2)] * 2, abs=0.02)


def test_a_risk_that_no_design_removes_is_not_confirmed(caplog):
    (found,) = smallest_d(2, lambda d, x: min(d - x[0], 5 * (2.5 + x[1]))).constraints
    assert (found.confirmed, found.form.beta) == (False, pytest.approx(2.5))
    assert "no design variable changes it" in caplog.text


def test_a_given_design_is_assessed_in_every_region():
    study = DesignStudy(
        variables={"x": STANDARD}, constraints=[{"response": "g", "above": 0, "beta": 3}]
    )
    (found,) = optimise(study, lambda x: min(4 - x, 10 * (2 + x))).constraints
    assert found.sampled.probability == pytest.approx(NORMAL.sf(4) + NORMAL.sf(2), rel=0.03)
    assert (found.confirmed, found.performance) == (False, pytest.approx(-10))


def test_a_model_need_not_work_at_the_probes(caplog):
    result = smallest_d(1, lambda d, x: d - x[0] if x[0] > -4 else 1 / 0)
    assert result.design["d"] == pytest.approx(3)
    assert "gave no result at" in caplog.text


def test_importance_sampling_covers_the_four_branch_system():
    def limit(a, b):
        return min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / np.sqrt(2), 7 / np.sqrt(2) - abs(a - b))

    exact = 2 * NORMAL.sf(3.5) + NORMAL.expect(
        lambda v: 2 * NORMAL.sf(3 + 0.2 * v**2), lb=-3.5, ub=3.5
    )
    assert importance_sampling(limit, PAIR, 4000).probability == pytest.approx(exact, rel=0.04)


def their_event(function, joint):
    model = ot.SymbolicFunction([f"x{k + 1}" for k in range(joint.getDimension())], [function])
    return ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(joint)), ot.Less(), 0)


def their_probability(event):
    ot.RandomGenerator.SetSeed(0)
    sampling = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    sampling.setBlockSize(100_000)
    sampling.setMaximumOuterSampling(20)
    sampling.setMaximumCoefficientOfVariation(0)
    sampling.run()
    return sampling.getResult().getProbabilityEstimate()


@pytest.mark.slow
def test_a_target_for_all_correlated_constraints_is_met_by_openturns_count(conf):
    settings = yaml.safe_load((conf / "rbdo_benchmark.yaml").read_text())
    pair = [{"between": ["x1", "x2"], "coefficient": -0.5}]
    result = optimise(DesignStudy(**settings, correlations=pair, system={"beta": 3}), benchmark)
    correlation = ot.CorrelationMatrix([[1, -0.5], [-0.5, 1]])
    joint = ot.Normal([*result.design.values()], [0.3] * 2, correlation)
    limits = "x1^2*x2/20-1, (x1+x2-5)^2/30+(x1-x2-12)^2/120-1, 80/(x1^2+8*x2+5)-1"
    theirs = their_probability(their_event(f"min({limits})", joint))
    assert result.system.sampled.probability == pytest.approx(theirs, rel=0.06)
    assert theirs == pytest.approx(NORMAL.sf(3), rel=0.08)
    assert result.system.confirmed


@pytest.mark.parametrize("surface", [None, {}])
def test_constraints_that_fail_together_count_once(surface):
    study = DesignStudy(
        variables={"a": STANDARD, "b": STANDARD},
        correlations=[{"between": ["a", "b"], "coefficient": 0.9}],
        constraints=[{"response": name, "below": 3, "beta": 3} for name in "ab"],
        surface=surface,
    )
    system = optimise(study, lambda a, b: {"a": a, "b": b}).system
    both = ot.Normal([0, 0], ot.CovarianceMatrix([[1, 0.9], [0.9, 1]])).computeCDF([-3, -3])
    assert system.sampled.probability == pytest.approx(2 * NORMAL.sf(3) - both, rel=0.03)
    assert system.confirmed is None


def test_form_with_correlated_variables_agrees_with_openturns():
    limit, laws = PROBLEMS["shaft"]
    marginals = [THEIRS[kind](mean, std) for kind, mean, std in laws.values()]
    normal = ot.CorrelationMatrix(4)
    normal[2, 3], normal[0, 2] = 0.7, -0.3
    joint = ot.JointDistribution(marginals, ot.NormalCopula(normal))
    ot.RandomGenerator.SetSeed(0)
    pearson = joint.getSample(400_000).computeLinearCorrelation()
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    theirs = ot.FORM(solver, their_event("x1-32/(pi_*x2^3)*sqrt(x3^2+(0.866*x4)^2)", joint))
    theirs.run()
    ours = form(
        limit,
        {k: Variable(distribution=d, mean=m, std=s) for k, (d, m, s) in laws.items()},
        correlations={("m", "t"): pearson[2, 3], ("s", "m"): pearson[0, 2]},
    )
    assert ours.beta == pytest.approx(theirs.getResult().getHasoferReliabilityIndex(), abs=3e-3)


def test_a_correlation_holds_as_a_log_normals_shape_changes():
    study = DesignStudy(
        variables={
            "r": {"distribution": "lognormal", "mean": 90, "std": 8, "bounds": [20, 100]},
            "s": {"distribution": "lognormal", "mean": 20, "cov": 0.4},
        },
        correlations=[{"between": ["r", "s"], "coefficient": 0.6}],
        minimise="r",
        constraints=[{"response": "g", "above": 0, "beta": 3}],
        confirmation={"samples": 0, "response_samples": 0},
    )

    def beta(mean):
        r, s, both = np.log1p([(8 / mean) ** 2, 0.16, 0.6 * 0.4 * 8 / mean])
        return (np.log(mean / 20) - r / 2 + s / 2) / np.sqrt(r + s - 2 * both)

    exact = optimize.brentq(lambda mean: beta(mean) - 3, 20, 100)
    assert optimise(study, lambda r, s: r - s).design["r"] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ({("a", "B"): 0.5}, 'Did you mean "b"'),
        ({("a", "fixed"): 0.5}, "no variable with a `std`"),
        ({("a", "b"): 0.5, ("b", "a"): 0.5}, "given twice"),
        ({("a", "b"): 0.8, ("a", "skewed"): 0.8}, "contradict each other"),
        ({("a", "skewed"): 0.9}, "from -0.833 to 0.833"),  # sqrt(ln 2)
    ],
)
def test_impossible_correlations_are_refused(correlations, message):
    skewed = Variable(distribution="lognormal", mean=1, cov=1)
    variables = PAIR | {"fixed": Variable(mean=1), "skewed": skewed}
    with pytest.raises(ConfigError, match=message):
        form(lambda **x: 3 - x["a"], variables, correlations=correlations)


@pytest.mark.parametrize("variables", [3, 6, pytest.param(15, marks=pytest.mark.slow)])
def test_a_plan_of_many_variables_determines_a_quadratic(variables):
    rng = np.random.default_rng(0)
    matrix, points = rng.normal(size=(variables, variables)), rng.normal(size=(5, variables))

    def quadratic(x):
        return np.sum((x @ matrix + 1) * x, axis=1, keepdims=True)

    plans = list(nested_plans(np.outer([-3.0, 3.0], np.ones(variables)), 7))
    assert list(map(len, plans)) == [1 + k * (variables * (variables + 1) + 2) for k in (1, 2, 3)]
    surface = Quadratic(plans[0], quadratic(plans[0]))
    assert surface(points) == pytest.approx(quadratic(points))
    assert np.abs(surface.left_out).max() < 1e-8


@pytest.mark.slow
def test_fifteen_design_variables_reach_their_closed_form_on_a_surface():
    """Minimise the sum of the means, with the sum of weight / x below 60."""
    weights = np.linspace(1, 4, 15)
    study = DesignStudy(
        variables={f"x{k}": {"mean": 1, "cov": 0.001, "bounds": [0.3, 1.5]} for k in range(15)},
        minimise={f"x{k}": 1 for k in range(15)},
        constraints=[{"response": "g", "below": 60, "beta": 3}],
        surface={},
    )
    result = optimise(study, lambda **x: np.sum(weights / [*x.values()]))
    exact = np.sqrt(weights) * np.sqrt(weights).sum() / 60
    assert [*result.design.values()] == pytest.approx(exact, rel=0.01)
    assert result.constraints[0].confirmed
    assert result.evaluations.by_stage["plan"] <= 727
