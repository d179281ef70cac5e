"""The distribution of lifetime magnitudes across drivers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from fatigue_udfs.arrays import FloatArray


def to_scale(magnitudes: ArrayLike, power: ArrayLike, reference: ArrayLike) -> FloatArray:
    """The Box-Cox transform of magnitude / reference: its logarithm at power 0."""
    return np.asarray(special.boxcox(np.divide(magnitudes, reference), power))


def from_scale(values: ArrayLike, power: ArrayLike, reference: ArrayLike) -> FloatArray:
    """The inverse of `to_scale`. Values below those of any magnitude give 0."""
    with np.errstate(divide="ignore"):
        values = np.maximum(values, -1 / np.abs(power))
    return np.asarray(np.multiply(reference, special.inv_boxcox(values, power)))


class ParetoTail(NamedTuple):
    """A `share` of drivers lies above `threshold`, and it falls as magnitude^-`exponent`."""

    threshold: float
    share: float
    exponent: float

    def exceedance(self, magnitudes: ArrayLike) -> FloatArray:
        """The share of drivers that the tail puts above each magnitude."""
        ratios = np.maximum(np.divide(magnitudes, self.threshold), 1)
        return np.asarray(self.share * ratios**-self.exponent)

    def magnitudes(self, exceedances: ArrayLike) -> FloatArray:
        """The inverse of `exceedance`; 0 for a share of drivers that the tail does not hold."""
        ratios = self.share / np.maximum(exceedances, 1e-300)
        return np.where(ratios > 1, self.threshold * ratios ** (1 / self.exponent), 0.0)


@dataclass(frozen=True, eq=False)
class Stress:
    """A mixture of normal cores on the scale of `to_scale`. The arrays have one value per core.

    With a `tail`, the share of drivers above a magnitude is the cores' or the tail's, if larger.
    """

    weights: FloatArray
    means: FloatArray
    stds: FloatArray
    power: float
    reference: float
    tail: ParetoTail | None = None

    @classmethod
    def of_normals(cls, weights: ArrayLike, means: ArrayLike, stds: ArrayLike) -> "Stress":
        """A mixture that is normal in the magnitude itself."""
        weights, means, stds = (np.array(v, float, ndmin=1) for v in (weights, means, stds))
        return cls(weights, means - 1, stds, 1.0, 1.0)

    def _standardised(self, magnitudes: ArrayLike) -> FloatArray:
        values = to_scale(np.maximum(magnitudes, 0), self.power, self.reference)
        return (values[..., None] - self.means) / self.stds

    def core_magnitudes(self, deviations: ArrayLike) -> FloatArray:
        """Each core's magnitude at so many standard deviations; the last axis is the core."""
        values = self.means + np.multiply.outer(deviations, self.stds)
        return from_scale(values, self.power, self.reference)

    def core_exceedance(self, magnitudes: ArrayLike) -> FloatArray:
        """Each core's probability of a higher magnitude; the last axis is the core."""
        return np.asarray(special.ndtr(-self._standardised(magnitudes)))

    def exceedance(self, magnitudes: ArrayLike) -> FloatArray:
        """The share of drivers with a higher magnitude."""
        cores = self.core_exceedance(magnitudes) @ self.weights
        return np.maximum(cores, self.tail.exceedance(magnitudes)) if self.tail else cores

    def with_tail(self, magnitudes: FloatArray) -> FloatArray:
        """Magnitudes drawn from the cores alone, moved out to the same rank in the whole law."""
        if not self.tail:
            return magnitudes
        ranks = self.core_exceedance(magnitudes) @ self.weights
        return np.maximum(magnitudes, self.tail.magnitudes(ranks))

    def log_density(self, magnitudes: ArrayLike) -> FloatArray:
        """The logarithm of the density of positive magnitudes."""
        standardised = np.moveaxis(self._standardised(magnitudes), -1, 0)
        cores = zip(np.log(self.weights / self.stds), standardised, strict=True)
        density = reduce(np.logaddexp, (height - z**2 / 2 for height, z in cores))
        slope = (self.power - 1) * np.log(np.divide(magnitudes, self.reference))
        constant = np.log(self.reference * np.sqrt(2 * np.pi))
        cores_density = np.asarray(density + slope - constant)
        if not self.tail:
            return cores_density
        at, shares = np.asarray(magnitudes, float), self.tail.exceedance(magnitudes)
        with np.errstate(divide="ignore"):
            of_tail = np.log(self.tail.exponent * shares * (at > self.tail.threshold) / at)
        return np.where(shares > self.core_exceedance(at) @ self.weights, of_tail, cores_density)

    def quantile(self, probability: float) -> float:
        """The magnitude that this share of drivers stays below."""
        if self.tail:
            of_cores = replace(self, tail=None).quantile(probability)
            return max(of_cores, float(self.tail.magnitudes(1 - probability)))
        cores = self.core_magnitudes(special.ndtri(probability))
        low, high = float(cores.min()), float(cores.max())

        def excess(magnitude: float) -> float:
            return float(self.exceedance(magnitude)) - (1 - probability)

        if excess(low) <= 0 or excess(high) >= 0:
            return low if excess(low) <= 0 else high
        return float(optimize.brentq(excess, low, high, xtol=1e-14 * high))


@dataclass(frozen=True, eq=False)
class JointStress:
    """Several contexts' magnitudes: multivariate normal cores on the scale of `to_scale`.

    Shapes are (cores,), (cores, contexts), (cores, contexts, contexts) and (contexts,). `tails`
    has a `ParetoTail` in each row, with a share of 0 for a context that has none.
    """

    weights: FloatArray
    means: FloatArray
    covariances: FloatArray
    power: float
    reference: FloatArray
    tails: FloatArray | None = None

    def marginal(self, k: int) -> Stress:
        """The k-th context alone."""
        stds = np.sqrt(self.covariances[:, k, k])
        tail = None if self.tails is None else ParetoTail(*self.tails[k].tolist())
        reference, tail = float(self.reference[k]), tail if tail and tail.share else None
        return Stress(self.weights, self.means[:, k], stds, self.power, reference, tail)

    def marginals(self) -> list[Stress]:
        """Each context alone."""
        return [self.marginal(k) for k in range(len(self.reference))]

    def select(self, ks: Sequence[int]) -> "JointStress":
        """These contexts, in this order."""
        at = np.array(ks)
        covariances = self.covariances[:, at][:, :, at]
        tails = None if self.tails is None else self.tails[at]
        return JointStress(
            self.weights, self.means[:, at], covariances, self.power, self.reference[at], tails
        )
