"""A lifetime's cycles: those of drivers near a severity, extrapolated and scaled to a target."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.severity.spectra import Spectrum, fit_tail

_CLASSES, _TAIL_STEPS = 128, 48
_FEWEST_DRIVERS = 5
_LIGHTEST_TAIL, _SHAPES_TRIED, _SLIGHT_BENDING = -0.5, 25, 0.05


def nearest_drivers(magnitudes: pd.DataFrame, target: Mapping[str, float]) -> "pd.Series[float]":
    """The 2√n drivers nearest to the target, each with the factor that takes it there."""
    gaps = (pd.Series(target) / magnitudes[list(target)]).map(math.log).mean(axis="columns")
    count = max(round(2 * math.sqrt(len(gaps))), _FEWEST_DRIVERS)
    return pd.Series(np.exp(gaps[gaps.abs().nsmallest(count).index]))


def _lifetimes(cells: pd.DataFrame, repetitions: float) -> Iterator[pd.DataFrame]:
    """The cells repeated, with the largest replaced by the fitted tail and then by lighter ones."""
    width = cells["range"].max() / _CLASSES
    classes = np.minimum(cells["range"] // width, _CLASSES - 1)
    counts = cells["cycles"].groupby(classes).sum()
    spectrum = Spectrum(counts.index.to_numpy(float) * width, counts.to_numpy(float), width)
    if not (tail := fit_tail(spectrum, "pareto")):
        return
    in_tail = classes >= counts.index[tail.first]
    below = cells[~in_tail].assign(cycles=cells["cycles"] * repetitions)
    total = repetitions * cells["cycles"][in_tail].sum()
    edges = np.linspace(0, math.log(max(total, 1)), _TAIL_STEPS + 1)
    for shape in np.linspace(tail.shape, _LIGHTEST_TAIL, _SHAPES_TRIED):
        rare = {
            "range": tail.with_shape(shape).ranges(
                np.append((edges[:-1] + edges[1:]) / 2, edges[-1])
            ),
            "mean": np.average(cells["mean"][in_tail], weights=cells["cycles"][in_tail]),
            "cycles": -np.diff(total * np.exp(-edges), append=0),
        }
        yield pd.concat([below, pd.DataFrame(rare)], ignore_index=True)


class Lifetime(NamedTuple):
    """Cells of `range`, `mean` and `cycles`, and whether rare cycles could be added to them.

    `bending` is by how much matching every exponent changed the largest range against the others.
    """

    cells: pd.DataFrame
    has_tail: bool
    bending: float


def _scaled(cells: pd.DataFrame, has_tail: bool, magnitudes: Mapping[float, float]) -> Lifetime:
    ranges, cycles = cells[["range", "cycles"]].to_numpy().T
    stretch = matched(ranges, cycles, magnitudes) / ranges
    usual = np.average(stretch, weights=cycles * (ranges / ranges.max()) ** min(magnitudes))
    return Lifetime(
        cells.assign(range=ranges * stretch), has_tail, stretch[ranges.argmax()] / usual - 1
    )


def over_a_lifetime(
    cells: pd.DataFrame, repetitions: float, magnitudes: Mapping[float, float]
) -> Lifetime:
    """Recorded cells as a lifetime with these magnitudes, which are by exponent.

    A Pareto tail ends at the range that is expected once (thesis V.6). One that is fitted to a few
    dozen cycles can do far more damage than the model allows, and is then made lighter.
    """
    tried = []
    for shape in _lifetimes(cells, repetitions):
        tried.append(_scaled(shape, True, magnitudes))
        if tried[-1].bending > -_SLIGHT_BENDING:
            break
    repeated = cells.assign(cycles=cells["cycles"] * repetitions)
    return tried[-1] if tried else _scaled(repeated, False, magnitudes)


def matched(
    ranges: FloatArray, cycles: FloatArray, magnitudes: Mapping[float, float]
) -> FloatArray:
    """The ranges, stretched so that the cycles have these magnitudes, which are by exponent.

    One exponent takes a factor, two a power law, and each further one a term in log range.
    """
    exponents, wanted = np.array(list(magnitudes)), np.log(list(magnitudes.values()))
    logs = np.log(ranges)
    centred = logs - np.average(logs, weights=cycles * (ranges / ranges.max()) ** exponents.mean())
    terms = np.vander(centred, len(exponents), increasing=True)
    terms[:, 2:] = np.vander(np.tanh(centred), len(exponents), increasing=True)[:, 2:]

    def gaps(weights: FloatArray) -> FloatArray:
        stretched = np.outer(exponents, logs + terms @ weights)
        return np.asarray(special.logsumexp(stretched, axis=1, b=cycles) / exponents - wanted)

    best = optimize.least_squares(
        gaps, np.zeros(len(exponents)), xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    stretched = np.exp(logs + terms @ best.x)
    if np.abs(best.fun).max() > 1e-6 or (np.diff(stretched[ranges.argsort()]) < 0).any():
        raise DataError(
            "No spectrum of this shape has the target's magnitudes at all of its exponents: use "
            "more blocks, omit less, or choose the contexts of fewer exponents."
        )
    return np.asarray(stretched)
