"""Stress against strength, where stress is cycles, a force, or both (Lachgar et al., II.E)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.validation.plans.study import CustomerUsage, Scatter

# Beyond 9 standard deviations lies 1e-19, far below the smallest risk that a study may ask for.
_DEVIATIONS = np.linspace(-9, 9, 241)
_WEIGHTS = special.softmax(-(_DEVIATIONS**2) / 2)


def scatter_of(given: Scatter | CustomerUsage) -> Strength:
    """The distribution in units of its mean, from whichever measure of scatter is given."""
    if given.shape:
        logs = special.gammaln(1 + np.array([2, 1]) / given.shape)
        return Strength(math.sqrt(math.expm1(logs[0] - 2 * logs[1])), "weibull")
    if given.sigma:
        return Strength(math.sqrt(math.expm1(given.sigma**2)), "lognormal")
    if isinstance(given, Scatter):
        return Strength(given.cov or math.nan, given.distribution)
    kind = "normal" if given.distribution == "constant" else given.distribution
    return Strength((given.std or 0) / (given.mean or math.nan), kind)


@dataclass(frozen=True)
class Factor:
    """`size` times a variable of mean 1 to a power; just `size` if it has no scatter."""

    size: float
    scatter: Strength | None = None
    power: float = 1.0

    @classmethod
    def of(cls, usage: CustomerUsage, power: float = 1.0, unit: float = 1.0) -> "Factor":
        """The usage, in this unit, to this power."""
        mean = usage.mean or math.nan
        if usage.median and usage.sigma:
            mean = usage.median * math.exp(usage.sigma**2 / 2)
        elif usage.scale and usage.shape:
            mean = usage.scale * math.gamma(1 + 1 / usage.shape)
        scatter = None if usage.distribution == "constant" else scatter_of(usage)
        return cls((mean / unit) ** power, scatter, power)


def _values(scatter: Strength, power: float) -> FloatArray:
    return np.asarray(np.maximum(scatter.at_deviations(_DEVIATIONS), 0) ** power)


def _spread(scatter: Strength, power: float) -> float:
    low, high = scatter.at_deviations([0.0, 1.0])
    return power * math.log(high / low)


def risk(factors: Sequence[Factor], strength: Strength, mean_strength: float) -> float:
    """P(the product of the factors > strength). A normal usage below 0 is none.

    The widest variable enters through its distribution function, which is then smooth on the
    quadrature's grid over the others.
    """
    level = math.prod(factor.size for factor in factors) / mean_strength
    others = sorted(((f.scatter, f.power) for f in factors if f.scatter), key=lambda f: _spread(*f))
    widest = others.pop() if others and _spread(*others[-1]) > _spread(strength, 1) else None
    loads = reduce(np.multiply.outer, (_values(*factor) for factor in others), np.array(level))
    if widest is None:
        risks = strength.cdf(loads)
    else:
        strengths = strength.at_deviations(_DEVIATIONS)
        with np.errstate(over="ignore"):
            ratios = np.multiply.outer(1 / np.maximum(loads, 1e-150), np.maximum(strengths, 0))
            risks = np.where(strengths > 0, 1 - widest[0].cdf(ratios ** (1 / widest[1])), 1.0)
    while risks.ndim:
        risks = np.asarray(risks @ _WEIGHTS)
    return float(risks)
