"""A stationary standard normal process as a weighted sum of independent normal variables.

In both expansions the variables come in order of their weight, the heaviest first. The
variance of dropped terms is not made up: that would inflate the frequencies that remain.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import fft, linalg

from fatigue_udfs.arrays import FloatArray, IntArray

Correlation = Callable[[int], FloatArray]
"""The correlation at so many lags: 0, 1, 2, ... steps."""


class Expansion(Protocol):
    """`covariance` is what the paths have by lag, once terms are dropped."""

    terms: int
    covariance: FloatArray

    def paths(self, normals: FloatArray) -> FloatArray:
        """Shape (paths, points), from independent variables of shape (paths, terms)."""


def _leading(eigenvalues: FloatArray, share: float) -> IntArray:
    """The fewest terms that hold this share of the variance. Negative ones never count."""
    order = np.argsort(-eigenvalues, kind="stable")
    held = np.cumsum(np.maximum(eigenvalues[order], 0))
    return order[: np.searchsorted(held, min(share, 1 - 1e-12) * held[-1]) + 1]


class KarhunenLoeve:
    """The covariance matrix's eigenvectors.

    The matrix is symmetric about both diagonals, so each eigenvector is even or odd in time.
    Two problems of half the size give them all, for a quarter of the work.
    """

    def __init__(self, correlation: Correlation, points: int, share: float) -> None:
        by_lag, half = correlation(points), (points + 1) // 2
        self._pairs = points // 2
        values, vectors = [], []
        for sign, size in ((1, half), (-1, self._pairs)):
            mirrored = by_lag[::-1][: 2 * size - 1]
            matrix = linalg.toeplitz(by_lag[:size])
            matrix += sign * linalg.hankel(mirrored[:size], mirrored[size - 1 :])
            matrix[self._pairs :] /= np.sqrt(2)  # a middle point is its own mirror image
            matrix[:, self._pairs :] /= np.sqrt(2)
            eigenvalues, modes = linalg.eigh(matrix.T, overwrite_a=True, driver="evd")
            modes[: self._pairs] /= np.sqrt(2)
            values.append(eigenvalues)
            vectors.append(modes * np.copysign(np.sqrt(np.maximum(eigenvalues, 0)), modes[0]))
        kept = _leading(np.concatenate(values), share)
        self.terms, self._is_even = len(kept), kept < half
        self._even = vectors[0][:, kept[self._is_even]]
        self._odd = vectors[1][:, kept[~self._is_even] - half]
        variance = np.sum(vectors[0] ** 2, axis=1)  # above 1 where some eigenvalues were negative
        variance[: self._pairs] += np.sum(vectors[1] ** 2, axis=1)
        self._even /= np.sqrt(variance)[:, None]
        self._odd /= np.sqrt(variance)[: self._pairs, None]
        at = points // 4
        self.covariance = self._join(self._even[[at]], self._odd[[at]])[0, at:]

    def _join(self, for_even: FloatArray, for_odd: FloatArray) -> FloatArray:
        even, odd = for_even @ self._even.T, for_odd @ self._odd.T
        paired, middle = even[:, : self._pairs], even[:, self._pairs :]
        return np.hstack([paired + odd, middle, (paired - odd)[:, ::-1]])

    def paths(self, normals: FloatArray) -> FloatArray:
        """Shape (paths, points), from independent variables of shape (paths, terms)."""
        return self._join(normals[:, self._is_even], normals[:, ~self._is_even])


def _embedding(correlation: Correlation, points: int) -> FloatArray:
    """Eigenvalues of a circulant matrix that holds the covariance matrix in its corner.

    A correlation that is cut off before it has died away makes some negative, so the circle
    grows while that helps.
    """
    half, best, least = fft.next_fast_len(points, real=True), np.empty(0), np.inf
    for growth in (1, 2, 4, 8):
        by_lag = correlation(growth * half + 1)
        values = fft.fft(np.concatenate([by_lag, by_lag[-2:0:-1]])).real
        negative = -np.minimum(values, 0).mean()
        if negative > 0.9 * least:
            break
        best, least = values, negative
        if negative < 1e-4:
            break
    return best


class Circulant:
    """Circulant embedding: one FFT per path, and memory in proportion to the path's length."""

    def __init__(self, correlation: Correlation, points: int, share: float) -> None:
        values = _embedding(correlation, points)
        self._points, self._size, self._kept = points, len(values), _leading(values, share)
        power = np.zeros(self._size)
        power[self._kept] = values[self._kept] / np.maximum(values, 0).sum()
        self._weights, self.terms = np.sqrt(power[self._kept]), len(self._kept)
        self.covariance = fft.rfft(power).real[:points]

    def paths(self, normals: FloatArray) -> FloatArray:
        """Shape (paths, points), from independent variables of shape (paths, terms)."""
        weighted = np.zeros((len(normals), self._size))
        weighted[:, self._kept] = normals * self._weights
        waves = fft.rfft(weighted)[:, : self._points]
        return np.asarray(waves.real - waves.imag)  # Hartley's real basis, cosine plus sine
