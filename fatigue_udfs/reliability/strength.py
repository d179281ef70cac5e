"""The scatter of a part's strength about its mean."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.fit import StrengthDistribution
from fatigue_udfs.errors import ConfigError


@dataclass(frozen=True)
class Strength:
    """A strength of known CoV, in units of its mean.

    >>> round(float(Strength(0.1).quantile(0.001)), 3)
    0.691
    >>> round(float(Strength(0.1, "weibull").quantile(0.001)), 3)
    0.591
    """

    cov: float
    distribution: StrengthDistribution = "normal"

    def __post_init__(self) -> None:
        if self.distribution not in (known := get_args(StrengthDistribution)):
            raise ConfigError(f"Unknown strength {self.distribution!r}: use {', '.join(known)}.")
        if not 1e-6 <= self.cov <= 10:
            raise ConfigError(f"The strength's CoV is {self.cov:g}: give a ratio, such as 0.1.")

    @cached_property
    def _logarithm(self) -> tuple[float, float]:
        """Location and scale of the strength's logarithm: normal, or Gumbel for a Weibull."""
        spread = math.log1p(self.cov**2)
        if self.distribution != "weibull":
            return -spread / 2, math.sqrt(spread)
        scale = optimize.brentq(
            lambda s: special.gammaln(1 + 2 * s) - 2 * special.gammaln(1 + s) - spread,
            self.cov / 10,
            10,
            xtol=1e-15,
        )
        return -float(special.gammaln(1 + scale)), scale

    def at_confidence(self, confidence: float, degrees_of_freedom: float) -> "Strength":
        """The widest strength, at this one-sided confidence, if a sample measured this one.

        >>> round(Strength(0.1).at_confidence(0.9, 10).cov, 3)
        0.144
        """
        widening = degrees_of_freedom / special.chdtri(degrees_of_freedom, confidence)
        spread = min(math.log1p(self.cov**2) * widening, math.log(100))
        return Strength(math.sqrt(math.expm1(spread)), self.distribution)

    def at_deviations(self, deviations: ArrayLike) -> FloatArray:
        """The strength with the probability of so many standard normal deviations."""
        reduced = np.asarray(deviations, float)
        if self.distribution == "normal":
            return np.asarray(1 + self.cov * reduced)
        if self.distribution == "weibull":
            reduced = np.log(-special.log_ndtr(-reduced))
        location, scale = self._logarithm
        return np.asarray(np.exp(location + scale * reduced))

    def quantile(self, probability: ArrayLike) -> FloatArray:
        """The strength that this share of parts stays below. A normal one can be negative."""
        return self.at_deviations(special.ndtri(probability))

    def cdf(self, load: ArrayLike) -> FloatArray:
        """The share of parts that a load of so many mean strengths breaks."""
        if self.distribution == "normal":
            return np.asarray(special.ndtr(np.subtract(load, 1) / self.cov))
        location, scale = self._logarithm
        with np.errstate(divide="ignore", over="ignore"):
            reduced = (np.log(np.maximum(load, 0)) - location) / scale
            if self.distribution == "weibull":
                return np.asarray(-np.expm1(-np.exp(reduced)))
        return np.asarray(special.ndtr(reduced))
