"""The risk of a part that fails when any of its contexts does (thesis VI.3).

The part's risk is the sum over contexts of P(k fails) E[1 / failures | k fails]. Quadrature gives
the first factor, and the second lies between 1 / contexts and 1, so a few thousand draws estimate
it however rare failure is. Strengths are independent between contexts.
"""

from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.reliability.interference import design_strengths, failure_probability
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.reliability.stress import JointStress, from_scale

_DEVIATIONS = np.linspace(-11, 11, 8801)
_FEWEST_DRAWS, _ALL_DRAWS = 500, 40_000
_ROUNDS, _CLOSE_ENOUGH = 20, 0.003


@dataclass(frozen=True, eq=False)
class SystemRisk:
    """A part's failure probability, with the standard error of its sampling.

    `alone` is each context's own risk. `shares` add up to 1: a failure in several contexts at
    once is split evenly between them.
    """

    probability: float
    standard_error: float
    alone: FloatArray
    shares: FloatArray


def _drivers_given_failure(
    stress: JointStress, k: int, mean: float, strength: Strength, draws: int, seed: int
) -> FloatArray:
    """Magnitudes, shape (draws, contexts), of drivers under whom context k has failed."""
    rng = np.random.default_rng([seed, k])
    marginals = stress.marginals()
    loads = marginals[k].with_tail(marginals[k].core_magnitudes(_DEVIATIONS))
    broken = strength.cdf(loads.T / mean)
    mass = (stress.weights[:, None] * np.exp(-(_DEVIATIONS**2) / 2) * broken).cumsum()
    picks = np.searchsorted(mass, (np.arange(draws) + rng.random(draws)) / draws * mass[-1])
    cores, steps = np.unravel_index(picks, broken.shape)
    values = rng.standard_normal((draws, len(stress.reference)))
    for core, covariance in enumerate(stress.covariances):
        slopes, rows = covariance[k] / np.sqrt(covariance[k, k]), cores == core
        variances, vectors = np.linalg.eigh(covariance - np.outer(slopes, slopes))
        rest = values[rows] * np.sqrt(np.maximum(variances, 0)) @ vectors.T
        values[rows] = stress.means[core] + np.outer(_DEVIATIONS[steps[rows]], slopes) + rest
    drawn = from_scale(values, stress.power, stress.reference).T
    return np.column_stack(
        [marginal.with_tail(m) for marginal, m in zip(marginals, drawn, strict=True)]
    )


def system_risk(
    stress: JointStress, mean_strengths: FloatArray, strength: Strength, seed: int = 0
) -> SystemRisk:
    """P(the magnitude exceeds the strength in any context), for one mean strength per context."""
    pairs = zip(stress.marginals(), mean_strengths, strict=True)
    alone = np.array([failure_probability(one, mean, strength) for one, mean in pairs])
    if not alone.any():
        return SystemRisk(0.0, 0.0, alone, np.full(len(alone), np.nan))
    portions, errors = np.zeros((2, len(alone)))
    for k in np.flatnonzero(alone).tolist():
        draws = max(_FEWEST_DRAWS, round(_ALL_DRAWS * alone[k] / alone.sum()))
        drivers = _drivers_given_failure(stress, k, mean_strengths[k], strength, draws, seed)
        deviations = np.random.default_rng([seed, k, 1]).standard_normal(drivers.shape)
        failed = drivers > mean_strengths * strength.at_deviations(deviations)
        failed[:, k] = True
        blame = 1 / failed.sum(axis=1)
        portions[k], errors[k] = alone[k] * blame.mean(), alone[k] * blame.std() / np.sqrt(draws)
    total = float(portions.sum())
    return SystemRisk(min(total, 1.0), float(np.linalg.norm(errors)), alone, portions / total)


def allowed_context_risk(
    stress: JointStress, probability: float, strength: Strength, seed: int = 0
) -> float:
    """The risk which, designed for in every context, gives the whole part `probability`."""
    marginals, allowed = stress.marginals(), probability / len(stress.reference)
    for _ in range(_ROUNDS):
        strengths = design_strengths(marginals, allowed, strength)
        ratio = probability / system_risk(stress, strengths, strength, seed).probability
        allowed = min(allowed * ratio, probability)
        if abs(ratio - 1) < _CLOSE_ENOUGH:
            break
    return allowed
