"""A sample of lives' density and percentiles by saddlepoint (Yang et al., equations 16-23).

The curve is traced along the saddlepoint t, where the life is K'(t), so nothing is solved for.
The density is Daniels's and the distribution function is Lugannani and Rice's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.life.moments import moments_of

_T = np.sinh(np.linspace(-3.5, 3.5, 400))  # for a standardised variable; 0 is not among them


@dataclass(frozen=True, eq=False)
class Saddlepoint:
    """The density per hour and the distribution function at `life_h`.

    `distance` is the largest difference from the sample's own distribution function.
    """

    method: str
    life_h: FloatArray
    density: FloatArray
    probability: FloatArray
    distance: float

    def quantiles(self, probabilities: Sequence[float]) -> FloatArray:
        """Lives in hours; NaN where the approximation does not reach."""
        known, wanted = special.ndtri(self.probability), special.ndtri(probabilities)
        return np.asarray(np.exp(np.interp(wanted, known, np.log(self.life_h), np.nan, np.nan)))


def _four_cumulants(standard: FloatArray) -> FloatArray:
    """The cumulant generating function K of a standardised sample, from its first four cumulants.

    The rows are K, K' and K'' at each point of `_T`.
    """
    moments = moments_of(standard)
    series = Polynomial([0, 0, 1 / 2, moments.skewness / 6, (moments.kurtosis - 3) / 24])
    return np.array([series.deriv(order)(_T) for order in range(3)])


def _empirical(standard: FloatArray) -> FloatArray:
    """The cumulant generating function K of a standardised sample, as log(mean(exp(t * x))).

    It serves samples that four cumulants describe badly. The rows are K, K' and K'' at each point
    of `_T`.
    """
    columns = []
    for t in _T:
        shift = (t * standard).max()
        weights = np.exp(t * standard - shift)
        total = weights.sum()
        mean = weights @ standard / total
        variance = weights @ (standard - mean) ** 2 / total
        columns.append((shift + math.log(total / len(standard)), mean, variance))
    return np.array(columns).T


_METHODS = {
    "four cumulants of life": (_four_cumulants, False),
    "four cumulants of log-life": (_four_cumulants, True),
    "empirical generating function of log-life": (_empirical, True),
}


def _trace(method: str, lives_h: FloatArray) -> Saddlepoint | None:
    """The stretch about t = 0 on which the approximation is a distribution, if there is one."""
    generating, logarithmic = _METHODS[method]
    finite = np.sort(lives_h[np.isfinite(lives_h)])
    values = np.log(finite) if logarithmic else finite
    k, place, curvature = generating((values - values.mean()) / values.std())
    with np.errstate(all="ignore"):
        w = np.sign(_T) * np.sqrt(2 * (_T * place - k))
        normal = np.exp(-(w**2) / 2) / math.sqrt(2 * math.pi)
        probability = special.ndtr(w) + normal * (1 / w - 1 / (_T * np.sqrt(curvature)))
        density = normal / np.sqrt(curvature) / values.std()
        life = values.mean() + values.std() * place
        if logarithmic:
            life, density = np.exp(life), density / np.exp(life)
        sound = (life > 0) & (np.abs(w) < 5) & (probability > 0) & (probability < 1)
        linked = sound[1:] & sound[:-1] & (np.diff(probability) > 0) & (np.diff(life) > 0)
    breaks, middle = np.flatnonzero(~linked), len(_T) // 2 - 1
    if not linked[middle]:
        return None
    first = breaks[breaks < middle].max(initial=-1) + 1
    kept = slice(first, breaks[breaks > middle].min(initial=len(linked)) + 1)
    life, density, probability = life[kept], density[kept], probability[kept]
    failing = len(finite) / len(lives_h)
    density *= failing * (probability[-1] - probability[0]) / np.trapezoid(density, life)
    ranks = (np.arange(len(finite)) + 0.5) / len(finite)
    distance = float(np.abs(np.interp(finite, life, probability) - ranks).max())
    return Saddlepoint(method, life, density, failing * probability, failing * distance)


def saddlepoint(lives_h: FloatArray, probabilities: Sequence[float]) -> Saddlepoint | None:
    """The first method that reaches these probabilities and fits the sample, or else the closest.

    Infinite lives take their share of the probability. With under ten finite lives, or no
    scatter among them, there is no approximation.
    """
    finite = lives_h[np.isfinite(lives_h)]
    if len(finite) < 10 or np.ptp(finite) <= 1e-9 * finite.max():
        return None
    estimates = []
    for method in _METHODS:
        if curve := _trace(method, lives_h):
            reaches = np.isfinite(curve.quantiles(probabilities)).all()
            if reaches and curve.distance < 1.36 / math.sqrt(len(lives_h)):  # Kolmogorov, 5%
                return curve
            estimates.append(curve)
    return min(estimates, key=lambda curve: curve.distance, default=None)
