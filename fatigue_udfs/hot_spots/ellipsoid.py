"""A cheap guess at every plane's utilisation, from a few hundred counted directions.

A magnitude obeys the triangle inequality, as a length does, and is nearly the length of the
weights once they have been stretched along a few axes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray

_PROBES_PER_TERM, _FEWEST_PROBES = 2, 60
_FLATTEST = 1e-6  # the least square of an axis over the greatest, in one step of the fit


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The magnitude of weights w is about the length of `w @ stretch`.

    No probe's was more than `excess` times that length.
    """

    stretch: FloatArray
    excess: float


def _fitted(probes: FloatArray, magnitudes: FloatArray) -> FloatArray:
    """The stretch whose squared lengths are nearest to those of the magnitudes, relatively."""
    size = probes.shape[1]
    terms = (probes[:, :, None] * probes[:, None, :]).reshape(len(probes), -1)
    is_loaded = magnitudes > 1e-12 * magnitudes.max()
    scaled = terms[is_loaded] / magnitudes[is_loaded, None] ** 2
    form = np.linalg.lstsq(scaled, np.ones(len(scaled)))[0].reshape(size, size)
    squares, axes = np.linalg.eigh(form)
    return np.asarray(axes * np.sqrt(np.maximum(np.abs(squares), _FLATTEST * squares.max())))


def fit_ellipsoid(
    magnitudes_of: Callable[[FloatArray], FloatArray], gates: FloatArray
) -> Ellipsoid:
    """Probe twice: first around the gates, then evenly around the first fit's ellipsoid."""
    size, rng = len(gates), np.random.default_rng(0)
    count, stretch = max(_PROBES_PER_TERM * size**2, _FEWEST_PROBES), np.diag(gates)
    for _ in range(2):
        directions = np.vstack([np.eye(size), rng.normal(size=(count, size))])
        probes = directions @ np.linalg.inv(stretch)
        magnitudes = magnitudes_of(probes)
        stretch = stretch @ _fitted(directions, magnitudes)
    lengths = np.linalg.norm(probes @ stretch, axis=1)
    return Ellipsoid(stretch, float((magnitudes / lengths).max()))
