"""Pseudo-damage and the quantities derived from it. All use ranges, never amplitudes."""

import math
from typing import TypeVar

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.kernel import power_sum
from fatigue_udfs.counting.laws import ZERO_CELSIUS_K, CycleRule
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.jit import compiled

Damage = TypeVar("Damage", float, FloatArray)


def check_exponent(exponent: float) -> float:
    """The exponent as a float, if it is one that Basquin's law can have."""
    if not 0 < exponent < math.inf:
        raise ConfigError(f"The exponent is {exponent}: give a positive number, such as 4 or 8.")
    return float(exponent)


def check_gate(gate: float) -> None:
    """Refuse a gate that is not a range."""
    if not 0 <= gate < math.inf:
        raise ConfigError(f"The gate is {gate}: give a range of 0 or more.")


def check_damage(damage: float, exponent: float) -> float:
    """The damage, unless it has overflowed."""
    if not math.isfinite(damage):
        raise DataError(
            f"The sum of range^{exponent:g} overflows: remove sentinel values from the signal, "
            "or express it in a larger unit."
        )
    return float(damage)


def sum_of_powers(ranges: FloatArray, exponent: float) -> float:
    """The pseudo-damage of whole cycles with these ranges."""
    return power_sum(np.require(ranges, np.float64, ("C", "A", "W")), exponent)


@compiled
def cycle_damages(pairs: FloatArray, exponents: FloatArray, rule: CycleRule) -> FloatArray:
    """The pseudo-damage at each exponent, of whole cycles given by their two turning points."""
    ranges, damages = np.empty(len(pairs)), np.empty(len(exponents))
    for i in range(len(pairs)):
        size = abs(pairs[i, 0] - pairs[i, 1])
        ranges[i] = size if size >= rule.gate else 0.0
    for k in range(len(exponents)):
        if not rule.activation_k:
            damages[k] = power_sum(ranges, exponents[k])
            continue
        damages[k] = 0.0
        for i in range(len(pairs)):
            mean_k = (pairs[i, 0] + pairs[i, 1]) / 2 + ZERO_CELSIUS_K
            weight = np.exp(rule.activation_k * (1 / rule.reference_k - 1 / mean_k))
            damages[k] += weight * ranges[i] ** exponents[k]
    return damages


def magnitude(pseudo_damage: Damage, exponent: float) -> Damage:
    """Range of the single cycle that does the same damage."""
    result: Damage = pseudo_damage ** (1 / exponent)
    return result


def intensity(pseudo_damage: Damage, distance_km: float, exponent: float) -> Damage:
    """Range of the one cycle per kilometre that does the same damage."""
    return magnitude(pseudo_damage / distance_km, exponent)
