"""Going on with a test that did not show its objective, without overstating the confidence.

Confidence is 1 less the chance that a design on the limit passes. A second stage is a second
chance to pass, so the two chances add up. The first stage's is fixed by the failures that it would
have allowed. What is left is shared among the counts of failures that it would not, most of it for
the least. So the second stage may be chosen after the first is known: this is the conditional
error principle of adaptive trials.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.validation.plans.modes import FailureMode
from fatigue_udfs.validation.plans.result import NextStep
from fatigue_udfs.validation.plans.sample_size import confidence_in
from fatigue_udfs.validation.plans.study import Continued, Finished, PlanStudy

_FIRST_SHARE = 0.8  # of what is left, for the least count of failures; and so on for the next
_LEAST_LEFT, _OVERDRAFT = 0.05, 0.1  # of the chance that the study's confidence allows
_LENGTHS = np.unique(np.geomspace(1, 100, 1000).round(2)).tolist()
_MOST_ADDED = 200


def _at_most(failures: IntArray, parts: int, share: float) -> FloatArray:
    """The chance of no more failures than each of these, if this share of all parts fails."""
    return np.asarray(special.bdtr(np.minimum(failures, parts), parts, share))


@dataclass(frozen=True)
class FirstStage:
    """One mode in a finished test, whose parts saw this `level`."""

    mode: FailureMode
    level: float
    test: Finished
    study: PlanStudy

    def _chance_of_at_most(self, failures: int, mean: float) -> float:
        share = float(self.mode.scatter.cdf(self.level / mean))
        if failures < 0:
            return 0.0
        return 1 - confidence_in(share, self.test.parts, failures, self.study.rule)

    @cached_property
    def allowed_failures(self) -> int:
        """The most with which it would have shown the objective; -1 if its level was too low."""
        limit = 1 - self.study.first_confidence + 1e-9

        def is_too_many(count: int) -> bool:
            return self._chance_of_at_most(count, self.mode.mean_strength) > limit

        return bisect_left(range(self.test.parts), True, key=is_too_many) - 1

    @property
    def chance_used(self) -> float:
        """The chance that a design exactly on the limit passes this stage."""
        return self._chance_of_at_most(self.allowed_failures, self.mode.mean_strength)

    def confidence_after(self, then: Continued, mean: float | None = None) -> float:
        """The confidence, after both stages, that the mean strength is the objective's or this."""
        mode, test, mean = self.mode, self.test, mean or self.mode.mean_strength
        levels = self.level * np.array([1, then.length**mode.cycles_power])
        first, whole = mode.scatter.cdf(levels / mean)
        later = min((whole - first) / max(1 - first, 1e-300), 1)
        counts = np.arange(then.failures + 1)
        of_survivors = np.diff(_at_most(counts, test.parts - test.failures, later), prepend=0)
        of_added = _at_most(counts[::-1], then.parts, whole)
        allowed = self.allowed_failures
        used, reached = (self._chance_of_at_most(k, mean) for k in (allowed, test.failures))
        share = _FIRST_SHARE * (1 - _FIRST_SHARE) ** (test.failures - allowed - 1)
        return max(1 - used - float(of_survivors @ of_added) * (reached - used) / share, 0.0)

    def strength_after(self, then: Continued) -> float:
        """The mean strength that both stages show, at the study's confidence."""

        def excess(log_ratio: float) -> float:
            mean = self.mode.mean_strength * math.exp(log_ratio)
            return self.confidence_after(then, mean) - self.study.confidence

        if not excess(-20) > 0 > excess(20):
            return self.mode.mean_strength * 1e-9
        return self.mode.mean_strength * math.exp(optimize.brentq(excess, -20, 20, xtol=1e-12))


def next_steps(stages: Sequence[FirstStage]) -> tuple[NextStep, ...]:
    """Second stages that show these modes' objectives if no more parts fail, the cheapest first.

    One runs only the survivors on, one only adds parts, and one is the cheapest mix of the two.
    """
    test, allowed = stages[0].test, 1 - stages[0].study.confidence
    used = max(stage.chance_used for stage in stages)
    if allowed - used < _LEAST_LEFT * allowed:
        allowed *= 1 + _OVERDRAFT

    def suffices(length: float, parts: int) -> bool:
        then = Continued(length=length, parts=parts)
        return all(stage.confidence_after(then) >= 1 - allowed + 1e-9 for stage in stages)

    def step(length: float, parts: int) -> NextStep:
        cost = (test.parts - test.failures) * (length - 1) + parts * length
        return NextStep(length, parts, round(cost, 2), round(1 - allowed, 12))

    steps = []
    most = bisect_left(range(_MOST_ADDED), True, key=lambda parts: suffices(1, parts))
    if most < _MOST_ADDED:
        steps.append(step(1, most))
    for parts in range(most):
        if steps and parts > min(each.further_tests for each in steps):
            break
        at = bisect_left(_LENGTHS, True, key=lambda length: suffices(length, parts))
        steps += [step(length, parts) for length in _LENGTHS[at : at + 1]]
    steps.sort(key=lambda each: each.further_tests)
    return tuple(s for k, s in enumerate(steps) if not k or s.length == 1 or not s.parts)
