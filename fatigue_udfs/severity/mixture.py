"""Gaussian mixtures of principal scores."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.reliability.stress import Stress
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.em import EM

# Overlapping groups move slowly: at 1e-5 they end with a tail that is wrong by a factor of 2.
_TOLERANCE, _CYCLES = 1e-8, 300
_SEVERE_SHARE = 0.02
# A mixture whose BIC is worse by less is still worth finishing. Noise hides cores further.
_NEAR_MISS, _NEAR_MISS_IF_BLURRED = 10.0, 25.0


def _free_parameters(cores: int, size: int, tied: bool) -> float:
    return cores * (size + 1) - 1 + (1 if tied else cores) * size * (size + 1) / 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """Cores from the mildest to the most severe. `tied` cores share one covariance.

    Shapes are (cores,), (cores, components) and (cores, components, components). `bic` is the
    Bayesian information criterion on the scores that were fitted; lower is better.
    """

    weights: FloatArray
    means: FloatArray
    covariances: FloatArray
    tied: bool
    bic: float

    def memberships(self, scores: FloatArray) -> FloatArray:
        """Each driver's probability of each core, shape (drivers, cores)."""
        roots = np.linalg.cholesky(self.covariances)
        whitened = np.linalg.inv(roots) @ (scores.T - self.means[..., None])
        heights = np.log(self.weights) - np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
        return np.asarray(special.softmax(heights[:, None] - (whitened**2).sum(axis=1) / 2, 0).T)

    def along(self, direction: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cores' means and standard deviations, projected on a unit vector."""
        return self.means @ direction, np.sqrt(self.covariances @ direction @ direction)

    def quantile_along(self, direction: FloatArray, probability: float) -> float:
        """A quantile of the scores' projection on a unit vector."""
        means, stds = self.along(direction)
        shift = float((40 * stds - means).max())  # a stress is never negative
        return Stress.of_normals(self.weights, means + shift, stds).quantile(probability) - shift


def hard_memberships(labels: IntArray) -> FloatArray:
    """Memberships, shape (drivers, clusters), that are 1 in a driver's cluster."""
    return np.asarray(labels[:, None] == np.unique(labels), float)


def fit_mixture(
    em: EM, drivers: Drivers, start: FloatArray, tied: bool, bic_to_beat: float = math.inf
) -> Mixture:
    """The mixture that EM reaches from memberships of shape (drivers, cores).

    EM stops early if it has no prospect of `bic_to_beat`.
    """
    size, cores = drivers.size, start.shape[1]
    penalty = _free_parameters(cores, em.size, tied) * math.log(size)
    state, likelihood = em.run(
        em.state(start.T[None] * drivers.weights),
        tied,
        drivers.weights[None],
        _TOLERANCE,
        _CYCLES if cores > 1 else 1,
        (penalty - bic_to_beat) / (2 * size),
    )
    weights, means, covariances = (part[0] for part in em.parameters(state, tied))
    order, bic = means[:, 0].argsort(), float(penalty - 2 * size * likelihood[0])
    return Mixture(weights[order], means[order], covariances[order], tied, bic)


def is_populated(mixture: Mixture, drivers: float) -> bool:
    """A core needs 3 drivers, and 3 more per component to have a covariance of its own."""
    fewest = 3 if mixture.tied else 3 + 3 * mixture.means.shape[1]
    return bool(mixture.weights.min() * drivers > fewest - 0.5)


def _with_severe_core(mixture: Mixture, scores: FloatArray) -> FloatArray:
    """Memberships with one more core, of the most severe drivers: k-means overlooks a few."""
    count = max(round(_SEVERE_SHARE * len(scores)), 3)
    severe = scores[:, :1] >= np.partition(scores[:, 0], -count)[-count]
    return np.hstack([mixture.memberships(scores) * ~severe, severe])


def likely_mixtures(
    scores: FloatArray, drivers: Drivers, partitions: list[IntArray]
) -> list[Mixture]:
    """Mixtures started from partitions into 1, 2, ... clusters: the lowest BIC and its rivals."""
    em, size = EM(scores), drivers.size
    near = _NEAR_MISS_IF_BLURRED if drivers.blur else _NEAR_MISS
    mixtures = [fit_mixture(em, drivers, np.ones((len(scores), 1)), tied=True)]
    for labels in partitions[1:]:
        before, clusters = mixtures[0], hard_memberships(labels)
        for start in (clusters, _with_severe_core(before, scores)):
            for tied in (True, False) if size >= start.shape[1] * (3 + 3 * em.size) else (True,):
                mixture = fit_mixture(em, drivers, start, tied, mixtures[0].bic + near)
                new = all(abs(mixture.bic - other.bic) > 0.05 for other in mixtures)
                if new and is_populated(mixture, size):
                    mixtures = sorted([*mixtures, mixture], key=lambda mixture: mixture.bic)
        if mixtures[0] is before and clusters.shape[1] > 2:
            break
    return [mixture for mixture in mixtures if mixture.bic < mixtures[0].bic + near]
