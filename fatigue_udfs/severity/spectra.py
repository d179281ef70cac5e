"""Lifetime damage from a range spectrum: direct, by the modified Heuler law, or a Pareto tail."""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.fit import Extrapolation
from fatigue_udfs.counting.pseudo_damage import check_exponent
from fatigue_udfs.errors import ConfigError, DataError

_CENSORED = 0.2  # of the largest range, as in thesis V.6.2
_HEULER_SHAPES = np.geomspace(0.3, 8, 100)
_FEWEST_CLASSES, _FEWEST_CYCLES, _PARETO_CYCLES = 4, 10, 50
# From 1/8 up, damage at exponent 8 has no mean. Higher estimates come from mixed kinds of event.
_PARETO_SHAPES = (-0.5, 0.1)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Non-empty range classes in rising order, by their lower edges."""

    lower: FloatArray
    cycles: FloatArray
    width: float

    @property
    def middles(self) -> FloatArray:
        """The range that stands for each class."""
        return self.lower + self.width / 2

    @property
    def above(self) -> FloatArray:
        """The number of cycles in each class and those higher."""
        return self.cycles[::-1].cumsum()[::-1]

    def damage(self, exponent: float, classes: int | None = None) -> float:
        """The pseudo-damage of all classes, or of so many of the lowest."""
        return float(self.cycles[:classes] @ self.middles[:classes] ** exponent)


@dataclass(frozen=True, eq=False)
class Tail:
    """A law for the ranges from class `first` up.

    Heuler: log H falls as (range / scale)^shape. Pareto: `scale` is the mean excess.
    """

    method: Extrapolation
    spectrum: Spectrum
    first: int
    scale: float
    shape: float

    def ranges(self, rarity: FloatArray) -> FloatArray:
        """The ranges that one in exp(rarity) of the tail's cycles exceeds."""
        threshold = self.spectrum.lower[self.first]
        if self.method == "heuler":
            reduced = (threshold / self.scale) ** self.shape + rarity
            return np.asarray(self.scale * reduced ** (1 / self.shape))
        growth = rarity * special.exprel(self.shape * rarity)
        return np.asarray(threshold + self.scale * (1 - self.shape) * growth)

    def with_shape(self, shape: float) -> "Tail":
        """A copy of this tail, with another shape parameter."""
        return replace(self, shape=shape)

    def damage(self, exponent: float, repetitions: float) -> float:
        """The expected pseudo-damage of so many repetitions of the recording.

        A Heuler spectrum ends at the range expected once in the recording (thesis V.6.5), and a
        Pareto tail at the one expected once in all repetitions.
        """
        recorded = self.spectrum.above[self.first]
        cycles = repetitions * recorded
        rarest = math.log(max(recorded if self.method == "heuler" else cycles, 1))
        rarity = np.append((_NODES + 1) / 2 * rarest, rarest)
        chances = np.append(_NODE_WEIGHTS / 2 * rarest, 1) * np.exp(-rarity)
        below = repetitions * self.spectrum.damage(exponent, self.first)
        damage = float(below + cycles * chances @ self.ranges(rarity) ** exponent)
        if self.method == "pareto":  # it adds rare ranges, and never takes recorded ones away
            return max(damage, repetitions * self.spectrum.damage(exponent))
        return damage


def _heuler(spectrum: Spectrum, first: int) -> Tail:
    """Fit Heuler's spectrum: for one shape, log H is a line, with a variance near 1 / H."""
    ranges, above = spectrum.lower[first:], spectrum.above[first:]
    weights, powers = above / above.sum(), (ranges / ranges[-1]) ** _HEULER_SHAPES[:, None]
    powers -= (powers @ weights)[:, None]
    covariances, variances = powers @ (weights * np.log(above)), powers**2 @ weights
    best = (covariances**2 / variances).argmax()
    shape, fall = float(_HEULER_SHAPES[best]), -covariances[best] / variances[best]
    return Tail("heuler", spectrum, first, float(ranges[-1] * fall ** (-1 / shape)), shape)


def _pareto(spectrum: Spectrum, first: int) -> Tail:
    """Fit a generalised Pareto law by probability-weighted moments, which suit few cycles."""
    excess, above = spectrum.middles[first:] - spectrum.lower[first], spectrum.above[first:]
    shares = spectrum.cycles[first:] / above[0]
    mean, weighted = shares @ excess, shares @ (excess * (above / above[0] - shares / 2))
    shape = np.clip(2 - mean / (mean - 2 * weighted), *_PARETO_SHAPES)
    return Tail("pareto", spectrum, first, float(mean), float(shape))


def fit_tail(spectrum: Spectrum, method: Extrapolation) -> Tail | None:
    """The tail's law, or None if too few cycles or classes lie in it."""
    above = spectrum.above
    if len(above) < _FEWEST_CLASSES:
        return None
    first = int(np.searchsorted(spectrum.middles, _CENSORED * spectrum.middles[-1]))
    if method == "pareto":
        first = max(first, int((above >= max(_PARETO_CYCLES, math.sqrt(above[0]))).sum()) - 1)
    if len(above) - first < _FEWEST_CLASSES or above[first] < _FEWEST_CYCLES:
        return None
    return _heuler(spectrum, first) if method == "heuler" else _pareto(spectrum, first)


def extrapolate_damage(
    ranges: ArrayLike,
    cycles: ArrayLike,
    exponent: float,
    repetitions: float,
    method: Extrapolation = "direct",
    class_width: float = 0.0,
) -> float:
    """The pseudo-damage of many times the driving that gave these cycles.

    Parameters
    ----------
    ranges
        Exact ranges, or with a `class_width` the classes' upper edges, shape (classes,).
    cycles
        How many there are of each.
    exponent
        Basquin's exponent m.
    repetitions
        The lifetime, over the driving recorded.
    method
        "direct" repeats the cycles. The others fit a tail to the largest, as
        `severity.extrapolation` does.
    class_width
        That of binned ranges, or 0.

    Returns
    -------
    float
        The pseudo-damage, in the ranges' unit to the exponent.

    Examples
    --------
    >>> extrapolate_damage([1, 2], [10, 1], exponent=4, repetitions=100)
    2600.0
    """
    exponent, ranges, cycles = check_exponent(exponent), np.ravel(ranges), np.ravel(cycles)
    if method not in (known := get_args(Extrapolation)):
        raise ConfigError(f"Unknown extrapolation {method!r}: use {', '.join(known)}.")
    if not (0 < repetitions < math.inf and class_width >= 0):
        raise ConfigError("`repetitions` must be positive, and `class_width` 0 or more.")
    both = np.concatenate([ranges - class_width * (1 - 1e-9), cycles])
    if len(cycles) not in (1, len(ranges)) or not (np.isfinite(both) & (both >= 0)).all():
        raise DataError("Give a count of 0 or more for each range, and none under `class_width`.")
    uppers, places = np.unique(ranges, return_inverse=True)
    counts = np.bincount(places, np.broadcast_to(cycles, ranges.shape)).astype(float)
    spectrum = Spectrum((uppers[counts > 0] - class_width).clip(0), counts[counts > 0], class_width)
    if method == "direct":
        return repetitions * spectrum.damage(exponent)
    if (tail := fit_tail(spectrum, method)) is None:
        raise DataError(
            f"A {method} tail needs {_FEWEST_CYCLES} large cycles in {_FEWEST_CLASSES} classes: "
            "record for longer, use narrower classes, or extrapolate directly."
        )
    return tail.damage(exponent, repetitions)
