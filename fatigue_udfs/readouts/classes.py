"""Where the cycles lie within a counter's classes, and so what damage one of them does.

A spectrum falls steeply, so most of a class's cycles lie near its lower edge. Their density is
taken to be exponential, with the slope that the neighbouring classes show.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray, IntArray

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_STEEPEST = 4.0  # the change of log density over one class
_TAIL_LENGTHS = 12.0
_EMPTY_CLASS = 0.5  # the cycles that are added to every class before logarithms are taken

Effect = Callable[[FloatArray], FloatArray]
"""The damage of one count, at each of these ranges or levels."""


def axis_edges(classes: FloatArray, second_axis: str | None) -> tuple[FloatArray, FloatArray]:
    """Each class's edges in range or level, and in mean, each of shape (classes, 2).

    A from-to cell gets the class of ranges that is as wide as the cell, around its middle.
    """
    first, second = classes[:, :2], classes[:, 2:]
    if second_axis != "from":
        return first, second
    middles, half_width = first.mean(1) - second.mean(1), (np.diff(first) + np.diff(second)) / 4
    return (np.abs(middles)[:, None] + half_width * [-1, 1]).clip(0), (first + second) / 2


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each vehicle's classes on the axis of range or level, one layout after another.

    Attributes
    ----------
    places
        Each cell's place among these classes.
    limits
        The least and the greatest value that each class can hold. The greatest may be infinite.
    points, weights
        Of shape (classes, nodes): values within the class, and their shares of its counts.
    """

    places: IntArray
    limits: FloatArray
    points: FloatArray
    weights: FloatArray

    def best(self, effect: Effect) -> FloatArray:
        """For each cell, the expected damage of one count."""
        return np.asarray((effect(self.points) * self.weights).sum(axis=1)[self.places])

    def bounds(self, effect: Effect) -> tuple[FloatArray, FloatArray]:
        """For each cell, the least and the most damage of one count."""
        nearest_zero = np.clip(0, self.limits[:, :1], self.limits[:, 1:])
        with np.errstate(invalid="ignore", over="ignore"):
            at_edges = effect(np.hstack([self.limits, nearest_zero]))
        at_edges[np.isposinf(self.limits[:, 1]), 1] = np.inf
        return np.nanmin(at_edges, axis=1)[self.places], np.nanmax(at_edges, axis=1)[self.places]


def _slopes(
    layouts: IntArray, edges: FloatArray, counts: FloatArray, floor: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The slope of the log density in each class, and the edges with the open ones closed."""
    (lower, upper), is_lowest = edges.T.copy(), np.diff(layouts, prepend=-1) != 0
    has_left = ~is_lowest & np.isclose(np.roll(upper, 1), lower)
    has_right = np.roll(has_left, -1)
    widths = upper - lower
    beside = np.where(
        has_left, np.roll(widths, 1), np.where(has_right, np.roll(widths, -1), np.inf)
    )
    beside = np.where(np.isfinite(beside), beside, 0.1 * np.abs(edges).min(axis=1) + 1e-9)
    # An open top class goes on falling as the counts do from the class below to it.
    is_top, below = np.isposinf(upper), np.roll(counts, 1) * has_left
    tail = beside / np.maximum(np.log1p(below / np.maximum(counts, 1e-300)), 0.5)
    upper[is_top] = (lower + _TAIL_LENGTHS * tail)[is_top]
    lower[np.isneginf(lower)] = (upper - beside)[np.isneginf(lower)]
    widths = np.where(is_top, beside, upper - lower)

    def neighbour(shift: int, exists: np.ndarray) -> tuple[FloatArray, FloatArray]:
        """A neighbouring class's log density, and the distance to its middle."""
        width = np.where(exists, np.roll(widths, shift), widths)
        return np.log((np.roll(counts, shift) * exists + floor) / width), (width + widths) / 2

    (left, to_left), (right, to_right) = neighbour(1, has_left), neighbour(-1, has_right)
    left = np.where(is_lowest, np.log((counts + floor) / widths), left)
    slopes = (right - left) / (to_left * ~is_lowest + to_right) * ~(is_lowest & ~has_right)
    slopes = np.clip(slopes, -_STEEPEST / widths, _STEEPEST / widths)
    return np.where(is_top, -1 / tail, slopes), np.column_stack([lower, upper])


def spectra_of(
    layouts: IntArray, codes: IntArray, gains: FloatArray, edges: FloatArray, *, of_cycles: bool,
    from_to: bool,
) -> Spectra:  # fmt: skip
    """Estimate the spectrum within each class, from the cells' counts and the classes' `edges`."""
    distinct, of_classes = np.unique(edges.astype(np.float32), axis=0, return_inverse=True)
    exact = np.empty(distinct.shape)
    exact[of_classes.ravel()] = edges
    places, keys = pd.factorize(layouts * len(distinct) + of_classes.ravel()[codes], sort=True)
    of_layout, limits = keys // max(len(distinct), 1), exact[keys % max(len(distinct), 1)]
    counts = np.bincount(places, gains, len(keys)).astype(float)
    floor = np.full(len(counts), _EMPTY_CLASS) if of_cycles else 0.05 * counts + 1e-300
    slopes, closed = _slopes(of_layout, limits, counts, floor)
    half_widths = np.diff(closed) / 2
    offsets = half_widths * _NODES
    if from_to:  # both ends of a cycle scatter in their classes, which doubles the variance
        offsets, limits = offsets * np.sqrt(2), (limits + half_widths * [-1, 1]).clip(0)
    weights = _NODE_WEIGHTS * np.exp(slopes[:, None] * offsets)
    points = closed.mean(axis=1, keepdims=True) + offsets
    points = points.clip(0) if of_cycles else points
    return Spectra(places, limits, points, weights / weights.sum(axis=1, keepdims=True))
