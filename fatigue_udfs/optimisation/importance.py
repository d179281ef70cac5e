"""Importance sampling about all of a limit state's failure regions, and the risk of any failure."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.optimisation.regions import Regions
from fatigue_udfs.optimisation.sampling import Estimate, bounded, screened, spread_evenly
from fatigue_udfs.optimisation.subsets import failed_population
from fatigue_udfs.optimisation.variables import Function, Space

log = logging.getLogger(__name__)

ONE_SIDED_95 = 1.645


@dataclass(frozen=True, eq=False)
class _Cloud:
    """A normal law to draw `share` of the samples from. `spread` is its Cholesky factor."""

    centre: FloatArray
    spread: FloatArray
    share: float

    def log_density(self, deviations: FloatArray) -> FloatArray:
        whitened = np.linalg.solve(self.spread, (deviations - self.centre).T)
        return np.asarray(-np.sum(whitened**2, axis=0) / 2 - np.log(np.diag(self.spread)).sum())


@dataclass(frozen=True, eq=False)
class SampledPoints:
    """The points of each cloud. A failed point's weight is its likelihood ratio; others have 0."""

    points: list[FloatArray]
    weights: FloatArray
    estimate: Estimate


def _mean_and_error(weights: FloatArray) -> tuple[float, float]:
    mean = float(weights.mean())
    return mean, mean * float((weights / mean).std()) / math.sqrt(len(weights)) if mean else 0.0


def _estimate(weights: FloatArray, distance: float) -> Estimate:
    """`distance` is that of the nearest cloud from the medians, or NaN if one is widened."""
    samples, failures = len(weights), int(np.count_nonzero(weights))
    probability, error = _mean_and_error(weights)
    if distance and probability:
        upper = probability + ONE_SIDED_95 * error
    else:  # Clopper and Pearson's bound, of the probability that lies as far out as the centre
        share = special.betaincinv(failures + 1, max(samples - failures, 1e-9), 0.95)
        upper = share * 2 * special.ndtr(-np.nan_to_num(distance))
    cov = error / probability if probability else math.nan
    return bounded(probability, cov, upper, failures, samples)


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws `samples` at one design. With `screen`, a local quadratic spares true runs."""

    space: Space
    design: FloatArray
    samples: int
    screen: bool = False

    def _fails(self, limit: Function, points: Sequence[FloatArray]) -> BoolArray:
        values = (screened(limit, each) if self.screen else limit(each) for each in points)
        return np.concatenate([each < 0 for each in values])

    def _sample(self, limit: Function, clouds: Sequence[_Cloud], seed: int) -> SampledPoints:
        shares = np.cumsum([0, *(cloud.share for cloud in clouds)])
        edges = np.round(self.samples * shares / shares[-1]).astype(int)
        normals = np.split(spread_evenly(len(self.space.random), self.samples, seed), edges[1:-1])
        used = [
            (cloud, standard)
            for cloud, standard in zip(clouds, normals, strict=True)
            if len(standard)
        ]
        drawn = [cloud.centre + standard @ cloud.spread.T for cloud, standard in used]
        points, every = [self.space.points(self.design, u) for u in drawn], np.vstack(drawn)
        parts = [
            c.log_density(every) + math.log(len(standard) / self.samples) for c, standard in used
        ]
        ratios = np.exp(-np.sum(every**2, axis=1) / 2 - special.logsumexp(parts, axis=0))
        weights = self._fails(limit, points) * ratios
        wide = any((np.diag(cloud.spread) != 1).any() for cloud in clouds)
        distance = math.nan if wide else min(float(np.linalg.norm(c.centre)) for c in clouds)
        return SampledPoints(points, weights, _estimate(weights, distance))

    def about(self, limit: Function, centre: FloatArray, seed: int) -> SampledPoints:
        """Sampling about one point. At the origin, that is plain Monte Carlo."""
        return self._sample(limit, [_Cloud(centre, np.eye(len(centre)), 1.0)], seed)

    def in_regions(self, limit: Function, regions: Regions, seed: int) -> SampledPoints:
        """Sampling about each region's most probable point, or about the medians if those fail.

        If the failures do not gather at those points, subset simulation finds where they do, and
        most of the samples are drawn from normal laws that are as wide as they are.
        """
        design_points, variables = regions.found, len(self.space.random)
        if design_points[0].beta <= 0:
            return self.about(limit, np.zeros(variables), seed)
        first_order, unit = sum(each.probability for each in design_points), np.eye(variables)
        clouds = [
            _Cloud(
                each.deviations,
                unit,
                0.8 * each.probability / first_order + 0.2 / len(design_points),
            )
            for each in design_points
        ]
        if regions.complete:
            estimate = (sample := self._sample(limit, clouds, seed)).estimate
            # On a plane, samples * cov^2 is about 1.25 beta.
            erratic = self.samples * estimate.cov**2 > 4 * (1.25 * design_points[0].beta + 1)
            if not (erratic and estimate.probability > first_order):
                return sample
        log.info("Failures are not near the design points, so subset simulation looks for them.")
        failed = failed_population(
            lambda u: limit(self.space.points(self.design, u)), variables, self.samples // 2, seed
        )
        if len(failed) > 10 * variables:
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(failed.T)))
            # A cloud that is narrower than the variables in any direction has unbounded weights.
            spread = np.linalg.cholesky(axes * np.maximum(variances, 1) @ axes.T)
            clouds.append(_Cloud(failed.mean(axis=0), np.asarray(spread, float), 2.0))
            # Chains that have not mixed cover only part of a domain that surrounds the medians.
            around = math.sqrt(max(float(np.mean(failed**2)), 1))
            clouds.append(_Cloud(np.zeros(variables), around * unit, 2.0))
        return self._sample(limit, clouds, seed)

    def any_failure(self, limits: Sequence[Function], samples: Sequence[SampledPoints]) -> Estimate:
        """The risk that any limit state fails, from each one's own sample.

        A failed point counts in inverse proportion to the number of limit states that fail there,
        so the sum counts each failure once.
        """
        if len(samples) == 1:
            return samples[0].estimate
        probability = variance = unseen = 0.0
        for k, sample in enumerate(samples):
            if not sample.estimate.failures:
                unseen += special.ndtr(-sample.estimate.beta_lower)
                continue
            others = (self._fails(f, sample.points) for j, f in enumerate(limits) if j != k)
            mean, error = _mean_and_error(sample.weights / (1 + np.sum(list(others), axis=0)))
            probability, variance = probability + mean, variance + error**2
        return bounded(
            probability,
            math.sqrt(variance) / probability if probability else math.nan,
            probability + ONE_SIDED_95 * math.sqrt(variance) + unseen,
            sum(sample.estimate.failures for sample in samples),
            sum(sample.estimate.samples for sample in samples),
        )
