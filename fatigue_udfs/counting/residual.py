"""The three ways to close a residual for reporting."""

from typing import Literal, get_args

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.jit import compiled

ResidualPolicy = Literal["repeat", "half", "none"]
_REPEAT, _HALF = 0, 1


def policy_number(policy: ResidualPolicy) -> int:
    """What stands for the policy in compiled code."""
    if policy not in get_args(ResidualPolicy):
        raise ConfigError(f'Unknown residual policy {policy!r}: use "repeat", "half" or "none".')
    return get_args(ResidualPolicy).index(policy)


@compiled
def open_cycles(residual: FloatArray, policy: int) -> tuple[FloatArray, float]:
    """`residual_cycles`, for a `policy_number`."""
    if policy == _REPEAT:
        return close_cycles(np.concatenate((residual, residual)))[0], 1.0
    steps = np.empty((max(len(residual) - 1, 0) if policy == _HALF else 0, 2))
    for k in range(len(steps)):
        steps[k, 0], steps[k, 1] = residual[k], residual[k + 1]
    return steps, 0.5 if policy == _HALF else 1.0


def residual_cycles(residual: FloatArray, policy: ResidualPolicy) -> tuple[FloatArray, float]:
    """The residual's cycles, shape (cycles, 2), and how much each one counts.

    `repeat` gives the whole cycles that each further repetition of the signal closes, `half`
    gives every step as half a cycle (ASTM E1049), and `none` gives nothing.
    """
    return open_cycles(np.require(residual, np.float64, ("C", "A", "W")), policy_number(policy))
