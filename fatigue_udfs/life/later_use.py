"""How far a vehicle's later use may differ from its use so far, as the fleet's own past shows.

Each dated record is cut in two, and its later rate is set against its earlier one. Those ratios,
scaled for the parts' lengths, give the interval for every vehicle (split conformal prediction).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray

CONFIDENCE = 0.9

_FEWEST_ROWS = 4
_FEWEST_VEHICLES = 19  # with fewer, no order statistic is a 5% quantile
_DECAY = 0.6  # a rate's variance falls as the length to the minus this: drift keeps it under 1


def _scale(earlier: FloatArray, later: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(earlier**-_DECAY + later**-_DECAY))


def halves(rows: pd.DataFrame, length: str, amount: str, share: float = 0.5) -> pd.DataFrame:
    """By vehicle, the sums over the first `share` of its rows and over the rest.

    The rows are in the order of time. The columns are `earlier` and `later` for the lengths, and
    `ratio`, the later amount per length over the earlier.
    """
    by_vehicle = rows.groupby("vehicle_id", observed=True)
    counts = by_vehicle[length].transform("size")
    is_later, rows = by_vehicle.cumcount() >= np.ceil(share * counts), rows[counts >= _FEWEST_ROWS]
    earlier, later = (
        rows[is_later[rows.index] == side]
        .groupby("vehicle_id", observed=True)[[length, amount]]
        .sum()
        for side in (False, True)
    )
    ratio = (later[amount] / later[length]) / (earlier[amount] / earlier[length])
    parts = pd.DataFrame({"earlier": earlier[length], "later": later[length], "ratio": ratio})
    return pd.DataFrame(parts[(parts > 0).all(axis="columns") & np.isfinite(parts["ratio"])])


@dataclass(frozen=True)
class LaterRate:
    """The 5% and 95% quantiles of the log ratio of later to earlier rate, per unit of scale."""

    low: float
    high: float

    @classmethod
    def of(cls, parts: pd.DataFrame) -> "LaterRate | None":
        """Fit how later use strays from earlier use, to the rows of `halves`; None if too few."""
        if len(parts) < _FEWEST_VEHICLES:
            return None
        earlier, later, ratio = parts[["earlier", "later", "ratio"]].to_numpy(float).T
        levels = (1 + np.array([-CONFIDENCE, CONFIDENCE])) / 2
        low, high = np.quantile(np.log(ratio) / _scale(earlier, later), levels, method="weibull")
        return cls(min(float(low), 0.0), max(float(high), 0.0))

    def factors(self, earlier: FloatArray, later: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The interval on the later rate over the earlier.

        A longer future than the past is given no credit, since nothing shows that it evens out.
        """
        scale = _scale(earlier, np.minimum(later, earlier))
        return np.exp(self.low * scale), np.exp(self.high * scale)
