"""The sample that a severity model is fitted to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray


def effective_size(weights: FloatArray) -> float:
    """How many vehicles of equal weight say as much as these (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True, eq=False)
class Drivers:
    """Positive lifetime magnitudes, with a column per context, and weights that add up to 1.

    Each vehicle has `lives` rows in a run: more than one where its usage is drawn at random.
    `blur` is the share of the variance that noise has shaped, where chance was taken out.
    """

    table: pd.DataFrame
    weights: FloatArray
    lives: int = 1
    blur: float = 0.0

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Drivers":
        """Vehicles of equal weight."""
        return cls(table, np.full(len(table), 1 / len(table)))

    @property
    def values(self) -> FloatArray:
        """The magnitudes, shape (rows, contexts)."""
        return self.table.to_numpy(float)

    @property
    def size(self) -> float:
        """The effective number of vehicles."""
        return round(effective_size(self.weights) / self.lives, 6)

    def with_values(self, values: FloatArray) -> "Drivers":
        """A copy of these drivers, with other magnitudes."""
        return replace(self, table=pd.DataFrame(values, self.table.index, self.table.columns))

    def resampled(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw `count` sets of weights for the Bayesian bootstrap, shape (count, rows)."""
        drawn = rng.dirichlet(np.ones(len(self.weights) // self.lives), count)
        weights = drawn.repeat(self.lives, axis=1) * self.weights
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
