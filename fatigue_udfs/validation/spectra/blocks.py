"""A spectrum as a few blocks of constant amplitude, and those blocks in a mixed order."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import optimize

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.validation.spectra.shape import matched

_POINTS_PER_FLANK, _FLANKS_AT_ONCE = 8, 1 << 16
_LEAST_KEPT = 0.5  # of the larger blocks' cycles


def blocks_of(
    cells: pd.DataFrame, count: int, least_range: float, magnitudes: Mapping[float, float]
) -> pd.DataFrame:
    """Blocks at evenly spaced levels above `least_range`, the largest first, in whole cycles.

    Each does the damage of its level's cycles. The smallest makes up for those omitted. That is
    too much at a high exponent, so the others then have a little fewer cycles.
    """
    low, high = min(magnitudes), max(magnitudes)
    top, kept = cells["range"].max(), cells[cells["range"] >= least_range]
    levels = np.minimum(
        (kept["range"] - least_range) * count // (top - least_range or 1), count - 1
    )
    exponents = (low, high) if high > low else (0, low)
    first, second = (kept["cycles"] * (kept["range"] / top) ** m for m in exponents)
    sums = pd.DataFrame({"first": first, "second": second, "mean": second * kept["mean"]})
    sums = sums.groupby(levels).sum()[::-1]
    ranges = (sums["second"] / sums["first"]).to_numpy() ** (1 / (exponents[1] - exponents[0]))
    cycles = sums["first"].to_numpy() / ranges ** exponents[0]
    if least_range:
        shares = np.array([(top * ranges / size) ** m for m, size in magnitudes.items()])
        sums_of_two = np.column_stack([shares[:, :-1] @ cycles[:-1], shares[:, -1] * cycles[-1]])
        larger, smallest = (
            optimize.nnls(sums_of_two, np.ones(len(shares)))[0]
            if high > low
            else (1, (1 - sums_of_two[0, 0]) / sums_of_two[0, 1])
        )
        if larger < _LEAST_KEPT:
            raise DataError(
                f"Ranges under {least_range:,.4g} do so much of the damage that larger ones cannot "
                "make up for them at every exponent: omit less."
            )
        cycles *= np.append(np.full(len(cycles) - 1, larger), smallest)
    cycles = np.maximum(cycles.round(), 1)
    ranges, means = (
        matched(top * ranges, cycles, magnitudes),
        (sums["mean"] / sums["second"]).to_numpy(),
    )
    # A cycle that reached beyond the largest would, in any order, make a larger one.
    room = (ranges[0] - ranges) / 2 * (1 - 1e-9)
    means = np.clip(means, means[0] - room, means[0] + room)
    columns = {
        "range": ranges,
        "amplitude": ranges / 2,
        "mean": means,
        "cycles": cycles.astype(int),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(ranges) + 1, name="block"))


def mixed_turning_points(blocks: pd.DataFrame) -> FloatArray:
    """The blocks' cycles in a random order that rainflow counts back to them.

    Each cycle is put on a flank of a larger one that spans it. The signal starts and ends at the
    largest block's mean.
    """
    rng = np.random.default_rng(0)
    (_, amplitude, mean, cycles), *smaller = blocks[
        ["range", "amplitude", "mean", "cycles"]
    ].to_numpy()
    points = np.append(np.tile([mean - amplitude, mean + amplitude], int(cycles)), mean - amplitude)
    start = mean
    for _, amplitude, mean, cycles in smaller:
        low, high = mean - amplitude, mean + amplitude
        ends = np.sort([points[:-1], points[1:]], axis=0)
        flanks = np.sort(
            rng.choice(np.flatnonzero((ends[0] <= low) & (high <= ends[1])), int(cycles))
        )
        pairs = np.where((points[flanks + 1] > points[flanks])[:, None], [high, low], [low, high])
        points = np.insert(points, (flanks + 1).repeat(2), pairs.ravel())
    return np.concatenate([[start], points, [start]])


def drive_samples(points: FloatArray) -> tuple[int, Iterator[FloatArray]]:
    """Half a cosine from each turning point to the next: how many samples, and their chunks."""
    rise = (1 - np.cos(np.pi * np.arange(_POINTS_PER_FLANK) / _POINTS_PER_FLANK)) / 2

    def chunks() -> Iterator[FloatArray]:
        for at in range(0, len(points) - 1, _FLANKS_AT_ONCE):
            some = points[at : at + _FLANKS_AT_ONCE + 1]
            yield (some[:-1, None] + np.diff(some)[:, None] * rise).reshape(-1, 1)
        yield points[-1:, None]

    return (len(points) - 1) * _POINTS_PER_FLANK + 1, chunks()


def drive_step_s(frequency_hz: float) -> float:
    """The time between two samples of a drive with so many cycles a second."""
    return 1 / (2 * _POINTS_PER_FLANK * frequency_hz)
