"""Going on with a test that did not show its objective."""

from functools import cache

import numpy as np
import pytest

from fatigue_udfs import ConfigError
from fatigue_udfs.validation import PlanStudy, plan_test

PARTS, COV, EXPONENT, CYCLES = 8, 0.1, 4, 100_000
WELD = {"force": 10, "cycles": 10_000, "exponent": EXPONENT, "strength": {"cov": COV}}


def planned(reserve, **keys):
    study = {"failure_probability": 1e-3, "confidence": 0.8, "rule": "classical", "parts": PARTS}
    study |= {"modes": {"weld": WELD}, "trade_off": {"parts": [], "confidences": []}}
    return plan_test(PlanStudy(**study | keys, reserve=reserve))


@cache
def judged(reserve, failures, length=None, added=0, later=0, force_factor=1, confidence=0.8):
    force = planned(reserve).test.test_forces["force"] * force_factor
    result = {"parts": PARTS, "failures": failures, "cycles": CYCLES, "force": force}
    if length:
        result["continued"] = {"length": length, "parts": added, "failures": later}
    return planned(reserve, result=result, confidence=confidence)


def share_passing(reserve, choice, strength_ratio, force_factor=1, confidence=0.8):
    """Of simulated campaigns that go on as advised, with the verdict as the product gives it."""
    plan, rng = planned(reserve), np.random.default_rng(0)
    force = plan.test.test_forces["force"] * force_factor
    mean = plan.modes["weld"].mean_strength * strength_ratio
    lives = (rng.normal(mean, COV * mean, (40_000, PARTS + 200)) / force) ** EXPONENT
    first, passed = (lives[:, :PARTS] < 1).sum(axis=1), 0
    for failures in range(4):
        own, verdict = (
            lives[first == failures],
            judged(reserve, failures, force_factor=force_factor),
        )
        if not verdict.next_steps:
            passed += len(own) * verdict.shown["weld"].meets_objective
            continue
        step = choice(verdict.next_steps)
        later = (own[:, : PARTS + step.parts] < step.length).sum(axis=1) - failures
        for count in range(3):
            again = judged(
                reserve, failures, step.length, step.parts, count, force_factor, confidence
            )
            passed += (later == count).sum() * again.shown["weld"].meets_objective
    return passed / len(lives)


def cheapest(steps):
    return steps[0]


def most_parts(steps):
    return max(steps, key=lambda step: step.parts)


@pytest.mark.parametrize("choice", [cheapest, most_parts])
@pytest.mark.parametrize(("reserve", "force_factor"), [(0.5, 1), (0, 0.95)])
def test_a_design_on_the_limit_passes_as_seldom_as_is_stated(choice, reserve, force_factor):
    assert 0.15 < share_passing(reserve, choice, 1, force_factor) < 0.204
    assert share_passing(reserve, choice, 0.95, force_factor) < 0.1


def test_with_no_reserve_the_confidence_that_is_left_is_stated_and_true():
    verdict = judged(0, 1)
    step = verdict.next_steps[0]
    assert step.confidence == pytest.approx(0.78)
    assert "--confidence 0.78" in verdict.warnings[-1]
    assert not judged(0, 1, step.length, step.parts).shown["weld"].meets_objective
    assert 0.21 < share_passing(0, cheapest, 1, confidence=0.78) < 0.224


@pytest.mark.parametrize("failures", [1, 2])
def test_each_step_is_just_enough_and_the_first_is_cheapest(failures):
    steps = judged(0.5, failures).next_steps
    assert {(step.length == 1, step.parts == 0) for step in steps} >= {(True, False), (False, True)}
    assert steps[0].further_tests == min(step.further_tests for step in steps)
    for step in steps:
        less = (step.length - 0.02, step.parts) if step.length > 1 else (1, step.parts - 1)
        verdicts = (judged(0.5, failures, *each) for each in ((step.length, step.parts), less))
        assert [verdict.shown["weld"].meets_objective for verdict in verdicts] == [True, False]


def test_an_overload_is_not_shown_by_running_longer():
    modes = {"hook": {"force": 10, "strength": {"cov": COV}}}
    force = planned(0.5, modes=modes).test.test_forces["force"]
    result = {"parts": PARTS, "failures": 1, "force": force}
    assert [step.length for step in planned(0.5, modes=modes, result=result).next_steps] == [1]


def test_cycles_to_failure_refute_the_scatter_as_shares_do():
    def verdict(cycles_to_failure):
        result = {"parts": 12, "failures": 2, "cycles": CYCLES, "force": 20}
        return planned(0, result=result | {"cycles_to_failure": cycles_to_failure})

    assert verdict([80_000, 90_000]).shown["weld"].meets_objective
    early = verdict([2_000, 5_000])
    assert (early.shown["weld"].refuted, early.next_steps) == (True, ())
    with pytest.raises(ConfigError, match="whole test"):
        verdict([2_000, 2 * CYCLES])
