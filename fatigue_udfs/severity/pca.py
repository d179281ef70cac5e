"""Principal components of standardised variables."""

from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray

_SMALLEST_SCALE = 1e-9


@dataclass(frozen=True, eq=False)
class Components:
    """Scores are `axes` times the standardised variables. `axes` is (components, variables).

    `eigenvalues` covers every component, kept or not. `names` has one entry per axis, which is
    None unless `axis_names.named` found one.
    """

    centre: FloatArray
    scale: FloatArray
    axes: FloatArray
    eigenvalues: FloatArray
    names: tuple[str | None, ...]

    def standardised(self, values: FloatArray) -> FloatArray:
        """Values of shape (individuals, variables), centred and scaled."""
        return (values - self.centre) / self.scale

    def scores(self, values: FloatArray) -> FloatArray:
        """Shape (individuals, components), from shape (individuals, variables)."""
        return values @ (self.axes / self.scale).T - self.axes @ (self.centre / self.scale)

    @property
    def loadings(self) -> FloatArray:
        """Each axis's correlation with each variable, if all variables have the same weight."""
        return np.asarray(self.axes * np.sqrt(self.eigenvalues[: len(self.axes), None]))


def principal_components(
    values: FloatArray,
    most: int | None = None,
    weights: FloatArray | float = 1.0,
    shares: FloatArray | None = None,
) -> Components:
    """The first `most` components, or all, less those without variance.

    Variances have divisor n, and each variable's counts `weights` times. Each axis points the way
    in which its loadings add up to more than 0, so a higher first score is a more severe driver.
    `shares` are the individuals' weights, of sum 1.
    """
    shares = np.full(len(values), 1 / len(values)) if shares is None else shares
    centre = shares @ values
    centred = values - centre
    covariance = centred.T * shares @ centred
    smallest = _SMALLEST_SCALE * np.where(centre, np.abs(centre), 1.0)
    scale = np.maximum(np.sqrt(covariance.diagonal()), smallest) / np.sqrt(weights)
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    eigenvalues, axes = np.maximum(eigenvalues[::-1], 0.0), vectors.T[::-1]
    axes = axes[eigenvalues >= 1e-10 * eigenvalues[0]][:most]
    sums = axes.sum(axis=1)
    leading = axes[np.arange(len(axes)), np.abs(axes).round(9).argmax(axis=1)]
    signs = np.sign(np.where(np.abs(sums) > 1e-9, sums, leading))
    return Components(centre, scale, axes * signs[:, None], eigenvalues, (None,) * len(axes))
