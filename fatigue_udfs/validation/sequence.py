"""The exact damage of signals that are repeated and joined, from their counts alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.laws import CycleRule, Law
from fatigue_udfs.counting.pseudo_damage import cycle_damages
from fatigue_udfs.counting.residual import ResidualPolicy, residual_cycles


def _damage(pairs: FloatArray, exponent: float, rule: CycleRule) -> float:
    return float(cycle_damages(pairs, np.array([exponent], float), rule)[0])


@dataclass(frozen=True, eq=False)
class OpenCount:
    """A stretch of signal in one context: its closed cycles' damage and its open residual."""

    closed_damage: float
    residual: FloatArray
    exponent: float
    gate: float = 0.0
    law: Law | None = None

    @classmethod
    def of(
        cls, signal: FloatArray, exponent: float, gate: float = 0.0, law: Law | None = None
    ) -> "OpenCount":
        """The count of a short signal."""
        pairs, residual = close_cycles(signal)
        return cls(_damage(pairs, exponent, CycleRule.of(gate, law)), residual, exponent, gate, law)

    def open_damage(self, policy: ResidualPolicy = "repeat") -> float:
        """The residual's damage. Under `repeat`, it is what closes between two repetitions."""
        pairs, weight = residual_cycles(self.residual, policy)
        return weight * _damage(pairs, self.exponent, CycleRule.of(self.gate, self.law))


class Sequencer:
    """Joins runs of a few signals, at a cost that follows the runs and not the repetitions.

    A run of n repetitions closes n times the signal's own cycles and n - 1 times those of its
    residual joined to itself, and leaves the residual of one repetition.
    """

    def __init__(self, signals: Sequence[Mapping[str, OpenCount]], contexts: Sequence[str]) -> None:
        self._counts = [[signal[context] for signal in signals] for context in contexts]
        self._closed = np.array([[c.closed_damage for c in row] for row in self._counts])
        self._between = np.array([[c.open_damage() for c in row] for row in self._counts])

    def damages(
        self, which: IntArray, repetitions: IntArray, policy: ResidualPolicy = "repeat"
    ) -> FloatArray:
        """Damage by context of signal `which[0]` so many times, then `which[1]`, and so on."""
        totals = self._closed[:, which] @ repetitions + self._between[:, which] @ (repetitions - 1)
        order = which.tolist()
        for k, row in enumerate(self._counts):
            residuals = np.concatenate([np.empty(0), *(row[e].residual for e in order)])
            joint = OpenCount.of(residuals, row[0].exponent, row[0].gate, row[0].law)
            totals[k] += joint.closed_damage + joint.open_damage(policy)
        return np.asarray(totals)
