"""How a driver's journeys follow each other, so that a record says less than its length suggests.

A real car's use drifts with the season, the route and who is at the wheel. The mean of n journeys
in a row then has the variance of one times n^(drift - 1), where independent journeys have a
`drift` of 0. This is fractional Gaussian noise, with a Hurst exponent of (1 + drift) / 2.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from fatigue_udfs.arrays import FloatArray, IntArray

USUAL_DRIFT = 0.2
"""That of the cars of the Vehicle Energy Dataset. It stands in where records are too short."""

_FEWEST_JOURNEYS, _FEWEST_VEHICLES = 6, 10
_MOST_DRIFT = 0.7


class Sequences(NamedTuple):
    """Journeys in one context, by vehicle and then by time. `logs` are log damages per km."""

    vehicles: IntArray
    weights: FloatArray
    logs: FloatArray


def over_independent(journeys: FloatArray, drift: float) -> FloatArray:
    """A record's variance, over what its journeys' own scatter would give if they were independent.

    >>> over_independent(np.array([100.0]), 0.5).tolist()
    [11.0]
    """
    count = np.maximum(journeys, 1.001)
    return np.asarray((count - 1) / (count ** (1 - drift) - 1))


def _scatters(weights: FloatArray, logs: FloatArray) -> tuple[int, int, float, float]:
    """One vehicle's journeys, its block's size, and its scatter in blocks and in single journeys.

    The two are scaled to be equal, on average, if the order of the journeys is random.
    """
    count, size = len(logs), max(round(len(logs) ** 0.5), len(logs) // 6, 2)
    excess = weights * (logs - np.average(logs, weights=weights))
    totals = np.concatenate([[0], excess.cumsum()])
    in_order = np.mean(np.append(np.diff(totals[::size]), np.diff(totals[::-size])) ** 2)
    return (
        count,
        size,
        float(in_order * (count - 1) / size / (count - size)),
        float(np.mean(excess**2)),
    )


def scatters_by_vehicle(sequences: Sequences) -> FloatArray:
    """A row for each vehicle with enough journeys: its position, and then its `_scatters`."""
    cuts = np.flatnonzero(np.diff(sequences.vehicles)) + 1
    records = zip(*(np.split(column, cuts) for column in sequences), strict=True)
    rows = [
        (vehicle[0], *_scatters(weights, logs))
        for vehicle, weights, logs in records
        if len(logs) >= _FEWEST_JOURNEYS
    ]
    return np.array(rows, float).reshape(-1, 5)


def learn_drift(rows: FloatArray) -> float:
    """The drift at which runs of journeys scatter as in these rows of `scatters_by_vehicle`.

    It is 0 unless they scatter clearly more than they would in a random order, and NaN if too few
    records are long.
    """
    if len(rows) < _FEWEST_VEHICLES:
        return np.nan
    _, count, size, in_blocks, singly = rows.T
    if (surplus := in_blocks - singly).mean() <= 2 * surplus.std(ddof=1) / np.sqrt(len(rows)):
        return 0.0

    def excess(drift: float) -> float:
        of_blocks = size * (size ** (drift - 1) - count ** (drift - 1)) / (count - size)
        expected = of_blocks * (count - 1) / (1 - count ** (drift - 1))
        return float(np.sum(in_blocks / expected - singly))

    return _MOST_DRIFT if excess(_MOST_DRIFT) > 0 else optimize.brentq(excess, 0, _MOST_DRIFT)
