"""The rainflow count of one signal, with every closed cycle kept."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.pseudo_damage import (
    check_damage,
    check_exponent,
    check_gate,
    sum_of_powers,
)
from fatigue_udfs.counting.residual import ResidualPolicy, residual_cycles
from fatigue_udfs.counting.samples import as_samples, require_finite
from fatigue_udfs.errors import ConfigError


@dataclass(frozen=True, eq=False)
class RainflowCount:
    """Closed cycles and the open residual. `a + b` is the exact count of a followed by b.

    Attributes
    ----------
    ranges
        Of the closed cycles, shape (cycles,), in the signal's unit. Their order carries no meaning.
    means
        Of the same cycles.
    residual
        The turning points that are still open, from the signal's first sample to its last.
    gate
        Cycles with a smaller range were omitted.
    omitted_cycles
        How many those were.

    Examples
    --------
    >>> count = rainflow([0, 10, 4, 6, -10])
    >>> count.ranges.tolist(), count.means.tolist()
    ([2.0], [5.0])
    """

    ranges: FloatArray
    means: FloatArray
    residual: FloatArray
    gate: float = 0.0
    omitted_cycles: int = 0

    def __add__(self, other: "RainflowCount") -> "RainflowCount":
        if not isinstance(other, RainflowCount):
            return NotImplemented
        if self.gate != other.gate:
            raise ConfigError(
                f"These counts have gates {self.gate:g} and {other.gate:g}: count both with one."
            )
        joint = rainflow(np.concatenate([self.residual, other.residual]), gate=self.gate)
        return RainflowCount(
            np.concatenate([self.ranges, other.ranges, joint.ranges]),
            np.concatenate([self.means, other.means, joint.means]),
            joint.residual,
            self.gate,
            self.omitted_cycles + other.omitted_cycles + joint.omitted_cycles,
        )

    def pseudo_damage(self, m: float, residual: ResidualPolicy = "repeat") -> float:
        """The sum of range^m, with the residual repeated, taken as half cycles, or left out."""
        m = check_exponent(m)
        pairs, weight = residual_cycles(self.residual, residual)
        ranges = np.abs(pairs[:, 0] - pairs[:, 1])
        still_open = weight * sum_of_powers(ranges[ranges >= self.gate], m)
        return check_damage(sum_of_powers(self.ranges, m) + still_open, m)


def rainflow(signal: ArrayLike, *, gate: float = 0.0) -> RainflowCount:
    """Count a signal's cycles by the four-point rainflow rule.

    Parameters
    ----------
    signal
        Samples of any real dtype, shape (samples,).
    gate
        Cycles with a smaller range are omitted. It never alters the residual.

    Returns
    -------
    RainflowCount
        The closed cycles, and the residual that joins it to later signal.

    Raises
    ------
    DataError
        If a sample is NaN or infinite.

    Examples
    --------
    >>> count = rainflow([0, 10, 4]) + rainflow([6, -10, 0])
    >>> count.ranges.tolist(), count.residual.tolist()
    ([2.0], [0.0, 10.0, -10.0, 0.0])
    >>> count.pseudo_damage(3, residual="half")
    5008.0
    """
    check_gate(gate)
    samples = as_samples(signal, "The signal")
    require_finite(samples, "The signal")
    pairs, residual = close_cycles(np.require(samples, np.float64, ("C", "A", "W")))
    ranges, means = np.abs(pairs[:, 0] - pairs[:, 1]), (pairs[:, 0] + pairs[:, 1]) / 2
    kept = ranges >= gate
    return RainflowCount(ranges[kept], means[kept], residual, gate, int((~kept).sum()))
