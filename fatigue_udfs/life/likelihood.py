"""Maximum-likelihood estimates of a few parameters, with likelihood-ratio intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.life.field.result import Interval

_FARTHEST = 5.0  # in any log parameter, where the data set no bound

Quantity = Callable[[FloatArray], float]


@dataclass(frozen=True)
class LikelihoodPeak:
    """A likelihood's peak. Intervals are a quantity's extremes where the likelihood is near it."""

    log_likelihood: Quantity
    peak: FloatArray

    @classmethod
    def of(cls, log_likelihood: Quantity, start: list[float]) -> "LikelihoodPeak":
        """Climb from these parameters."""
        options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 20_000}
        best = optimize.minimize(
            lambda at: -log_likelihood(at), start, method="Nelder-Mead", options=options
        )
        return cls(log_likelihood, best.x)

    @cached_property
    def _axes(self) -> FloatArray:
        """Steps of one standard error along each axis of the likelihood's peak."""
        steps, curvature = 1e-3 * np.eye(len(self.peak)), np.empty((len(self.peak),) * 2)
        for i, k in np.ndindex(curvature.shape):
            corners = ((a * b, a * steps[i] + b * steps[k]) for a in (-1, 1) for b in (-1, 1))
            curvature[i, k] = (
                -sum(s * self.log_likelihood(self.peak + at) for s, at in corners) / 4e-6
            )
        values, vectors = np.linalg.eigh(curvature)
        return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-2)))

    def _rises(self, quantity: Quantity) -> FloatArray:
        """The quantity's change over one standard error along each axis."""
        near = np.array([quantity(self.peak + 1e-3 * axis) for axis in self._axes.T])
        return np.asarray((near - quantity(self.peak)) / 1e-3)

    def extreme(self, quantity: Quantity, deviations: float) -> float:
        """The quantity's one-sided bound, so many deviations above its estimate or below it.

        The search is over directions from the peak, so it never leaves the likelihood's contour.
        """
        floor, sign = self.log_likelihood(self.peak) - deviations**2 / 2, np.sign(deviations)

        def on_contour(direction: FloatArray) -> float:
            ray = self._axes @ direction / np.linalg.norm(direction)
            length = _FARTHEST / np.abs(ray).max()

            def excess(at: float) -> float:
                return max(self.log_likelihood(self.peak + at * ray) - floor, -50)

            length = optimize.brentq(excess, 0, length) if excess(length) < 0 else length
            return float(-sign * quantity(self.peak + length * ray))

        start = sign * self._rises(quantity) / self.error(quantity)
        return float(
            -sign * optimize.minimize(on_contour, start, method="BFGS", options={"eps": 1e-5}).fun
        )

    def error(self, quantity: Quantity) -> float:
        """The quantity's standard error, from the curvature at the peak."""
        return float(np.linalg.norm(self._rises(quantity)))

    def interval(self, log_quantity: Quantity, confidence: float) -> Interval:
        """The estimate and the two-sided interval of a quantity that is given by its logarithm."""
        reach = special.ndtri((1 + confidence) / 2)
        ends = (self.extreme(log_quantity, side * reach) for side in (-1, 1))
        return Interval(*np.exp([log_quantity(self.peak), *ends]).tolist())
