"""A Weibull or log-normal life by maximum likelihood, with survivors as run-outs.

In both, z = slope * log(life) - offset has a fixed law. The log-likelihood is concave in the offset
and the slope, so it has one peak, and each ray from the peak crosses each contour once.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.errors import DataError

Family = Literal["weibull", "lognormal"]
FAMILIES: tuple[Family, ...] = get_args(Family)

_LOG_ROOT_TAU = math.log(2 * math.pi) / 2
_RAYS, _DRAWS = 90, 233
_STEEPEST = 1e4


def _log_survival(family: Family, z: FloatArray) -> FloatArray:
    return np.asarray(-np.exp(np.minimum(z, 600)) if family == "weibull" else special.log_ndtr(-z))


@dataclass(frozen=True, eq=False)
class _Sample:
    """Log-lives less their `centre`. Parameters are an array of the offset and the slope."""

    family: Family
    centre: float
    failures: FloatArray
    run_outs: FloatArray

    def log_likelihood(self, parameters: FloatArray) -> float:
        offset, slope = parameters
        if slope <= 0:
            return -math.inf
        z = slope * self.failures - offset
        weibull = self.family == "weibull"
        density = z + _log_survival("weibull", z) if weibull else -(z**2) / 2 - _LOG_ROOT_TAU
        survival = _log_survival(self.family, slope * self.run_outs - offset)
        return float(density.sum() + len(z) * math.log(slope) + survival.sum())

    def derivatives(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient, and the Hessian with its sign changed."""
        offset, slope = parameters
        logs = np.concatenate([self.failures, self.run_outs])
        z, failed = slope * logs - offset, np.arange(len(logs)) < len(self.failures)
        if self.family == "weibull":
            first, second = failed - np.exp(z), np.exp(z)
        else:
            hazard = np.exp(-(z**2) / 2 - _LOG_ROOT_TAU - special.log_ndtr(-z))
            first, second = -np.where(failed, z, hazard), np.where(failed, 1, hazard * (hazard - z))
        by = np.array([-np.ones(len(logs)), logs])
        of_failures = np.array([0, len(self.failures) / slope])
        return by @ first + of_failures, (by * second) @ by.T + np.diag(of_failures / slope)

    def peak(self) -> FloatArray:
        """Newton's method, with each step halved until it climbs."""
        here = np.array([0.0, 1 / max(np.ptp(np.append(self.failures, self.run_outs)), 1)])
        for _ in range(200):
            gradient, curvature = self.derivatives(here)
            step, height = np.linalg.solve(curvature, gradient), self.log_likelihood(here)
            if gradient @ step < 1e-10:
                return np.asarray(here + step)
            while self.log_likelihood(here + step) < height:
                step /= 2
            if (here := here + step)[1] > _STEEPEST:
                break
        raise DataError("the failures all came at the same life, so its scatter is unknown")


@dataclass(frozen=True, eq=False)
class CensoredFit:
    """The fitted life. A method that takes `parameters` takes `peak`, or a row of `contour`.

    `log_likelihood` is that of the lives in their own unit.
    """

    _sample: _Sample
    peak: FloatArray
    log_likelihood: float

    @property
    def family(self) -> Family:
        """Which law was fitted."""
        return self._sample.family

    def shape(self, parameters: FloatArray) -> float:
        """A Weibull's shape, or the standard deviation of a log-normal's natural logarithm."""
        return float(parameters[1] if self.family == "weibull" else 1 / parameters[1])

    def scale(self, parameters: FloatArray) -> float:
        """A Weibull's characteristic life, or a log-normal's median."""
        return self._life(parameters, 0.0)

    def quantile(self, parameters: FloatArray, share: float) -> float:
        """The life by which this share of parts has failed."""
        weibull = self.family == "weibull"
        z = math.log(-math.log1p(-share)) if weibull else special.ndtri(share)
        return self._life(parameters, z)

    def _life(self, parameters: FloatArray, z: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self._sample.centre + (z + parameters[0]) / parameters[1]))

    def hazard(self, parameters: FloatArray, lives: ArrayLike) -> FloatArray:
        """The cumulative hazard: minus the logarithm of the share that outlasts each life."""
        with np.errstate(divide="ignore"):
            z = parameters[1] * (np.log(lives) - self._sample.centre) - parameters[0]
        return -_log_survival(self.family, z)

    def _on_rays(self, radii: FloatArray, turns: FloatArray) -> FloatArray:
        """The parameters at which the likelihood ratio's root is each radius, in each direction."""
        sample, top = self._sample, self._sample.log_likelihood(self.peak)
        axes = np.linalg.cholesky(np.linalg.inv(sample.derivatives(self.peak)[1]))

        def excess(length: float, ray: FloatArray, radius: float) -> float:
            drop = top - sample.log_likelihood(self.peak + length * ray)
            return math.sqrt(2 * min(max(drop, 0), 50)) - radius

        on_rays = []
        for radius, angle in zip(radii, 2 * math.pi * turns, strict=True):
            ray, longest = axes @ [math.cos(angle), math.sin(angle)], 1.5 * radius
            while excess(longest, ray, radius) < 0:
                longest *= 2
            on_rays.append(ray * optimize.brentq(excess, 0, longest, (ray, radius), xtol=1e-6))
        return np.asarray(self.peak + on_rays)

    def contour(self, confidence: float) -> FloatArray:
        """Rows of parameters. A quantity's extremes over them are its likelihood-ratio interval."""
        radius = special.ndtri((1 + confidence) / 2)
        return self._on_rays(np.full(_RAYS, radius), np.arange(_RAYS) / _RAYS)

    @cached_property
    def draws(self) -> FloatArray:
        """Rows of parameters that are equally plausible, evenly spread by the golden ratio."""
        places = np.arange(_DRAWS)
        radii = np.sqrt(-2 * np.log((places + 0.5) / _DRAWS))
        return self._on_rays(radii, places * (math.sqrt(5) - 1) / 2)


def fit_censored(lives: FloatArray, failed: BoolArray, family: Family) -> CensoredFit:
    """Fit lives in any unit. Those not `failed` are run-outs; one of length 0 says nothing.

    >>> fit = fit_censored(np.exp([1.0, 2.0, 3.0]), np.ones(3, bool), "lognormal")
    >>> round(math.log(fit.scale(fit.peak)), 6), round(fit.shape(fit.peak) ** 2, 6)
    (2.0, 0.666667)
    """
    if not (lives[failed] > 0).all():
        raise DataError("a part failed at a life of 0")
    logs, run_outs = np.log(lives[failed]), np.log(lives[~failed & (lives > 0)])
    centre = float(logs.mean())
    sample = _Sample(family, centre, logs - centre, run_outs - centre)
    peak = sample.peak()
    return CensoredFit(sample, peak, sample.log_likelihood(peak) - float(logs.sum()))
