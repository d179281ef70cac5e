"""How much of a material's strength a load history uses, on one plane of one node.

`utilisation` is the factor by which the stresses exceed those that the median part just survives.
At 1, Miner's sum reaches its limit. Unlike the sum, it scatters as a load does on any S-N curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.residual import open_cycles
from fatigue_udfs.counting.slicing import Singles
from fatigue_udfs.hot_spots.settings import Material
from fatigue_udfs.jit import compiled
from fatigue_udfs.reversals.histories import VehicleReversals
from fatigue_udfs.reversals.recount import Correction, Sums, known_sum

_CLASSES = 200
_SEVERE_DEVIATIONS = 2.5


class PlaneStresses(NamedTuple):
    """Stresses on planes: each one's `weights` on the channels, `static` part and material."""

    weights: FloatArray
    static: FloatArray
    materials: IntArray

    def at(self, places: np.ndarray) -> "PlaneStresses":
        """The entries at these positions."""
        return PlaneStresses(self.weights[places], self.static[places], self.materials[places])


class PlaneLoading(NamedTuple):
    """Arrays whose last axis is of planes. `magnitude` is of stress ranges, at the first slope."""

    utilisation: FloatArray
    damage: FloatArray
    magnitude: FloatArray
    peak_mpa: FloatArray


@compiled
def stress_cycles(loads: Singles, weights: FloatArray, policy: int) -> FloatArray:
    """Rows of the ranges, the means and the numbers of a weighted sum's cycles."""
    closed, residual = close_cycles(known_sum(loads, weights))
    still_open, weight = open_cycles(residual, policy)
    pairs = np.concatenate((closed, still_open))
    cycles = np.ones((3, len(pairs)))
    cycles[0], cycles[1] = np.abs(pairs[:, 0] - pairs[:, 1]), (pairs[:, 0] + pairs[:, 1]) / 2
    cycles[2, len(closed) :] = weight
    return cycles


def reversed_ranges(
    material: Material, ranges: FloatArray, means: FloatArray, criterion: str
) -> FloatArray:
    """The ranges about 0 that do the same damage. A shear stress has no side to be on."""
    correction = material.mean_stress
    if correction.method == "none":
        return ranges
    means = np.abs(means) if criterion == "shear" else means
    return correction.reversed_ranges(
        ranges, np.minimum(means, 0.99 * (correction.ultimate_mpa or np.inf))
    )


def _on_the_curve(
    material: Material, ranges: FloatArray, counts: FloatArray
) -> tuple[float, float]:
    """The utilisation and Miner's sum, as a share of its limit."""
    curve, largest = material.curve, ranges.max(initial=0)
    if not largest:
        return 0.0, 0.0
    powers = counts * (ranges / largest) ** curve.slope
    straight = float(largest * powers.sum() ** (1 / curve.slope) / material.failing_magnitude)
    if curve.second_slope in (None, curve.slope) and not curve.endurance_limit_mpa:
        return straight, straight**curve.slope
    classes = (ranges * (_CLASSES / largest)).astype(np.int64)
    numbers = np.bincount(classes, counts)
    sizes = largest * (np.bincount(classes, powers)[numbers > 0] / numbers[numbers > 0]) ** (
        1 / curve.slope
    )

    def damage(log_factor: float) -> float:
        cycle_damages = curve.cycle_damage(sizes * np.exp(log_factor))
        return float(numbers[numbers > 0] @ cycle_damages) / material.damage_limit

    start = -np.log(straight)
    failing = optimize.brentq(
        lambda x: np.log(damage(x) + 1e-300), start - 12, start + 12, xtol=1e-5
    )
    return float(np.exp(-failing)), damage(0.0)


def usage_of(material: Material, cycles: FloatArray, static: float, criterion: str) -> FloatArray:
    """The fields of Usage, for rows of ranges, means and numbers of cycles."""
    ranges, means, counts = cycles[0], static + cycles[1], cycles[2]
    on_curve = _on_the_curve(material, reversed_ranges(material, ranges, means, criterion), counts)
    magnitude = (counts @ ranges**material.curve.slope) ** (1 / material.curve.slope)
    return np.array([*on_curve, magnitude, (np.abs(means) + ranges / 2).max(initial=abs(static))])


@dataclass(frozen=True, eq=False)
class LifetimeUsage:
    """The work on one vehicle: its reversals on these planes, repeated over the lifetime."""

    planes: PlaneStresses
    materials: Sequence[Material]
    criterion: str
    lifetime_km: float
    correction: Correction

    def __call__(self, history: VehicleReversals) -> tuple[float, FloatArray]:
        """The vehicle's distance, and the fields of Usage as rows; NaN if it has no distance."""
        weights, static, places = self.planes
        slopes = np.array([material.curve.slope for material in self.materials], float)[places]
        km = float(history.distance_km(np.abs(weights).max(axis=0, keepdims=True))[0])
        usage = np.full((len(PlaneLoading._fields), len(weights)), np.nan)
        if not km > 0 or np.isnan(history.loads[:, weights.any(axis=0)]).any(axis=1).all():
            return np.nan, usage
        factors = self.correction.apply(history, Sums(weights, slopes, 0 * slopes)).factors
        for k, place in enumerate(places.tolist()):
            cycles = stress_cycles(history.loads, weights[k], self.correction.policy)
            cycles[2] *= self.lifetime_km / km * factors[k] ** slopes[k]
            usage[:, k] = usage_of(self.materials[place], cycles, static[k], self.criterion)
        return km, usage


def severe_level(values: FloatArray, km: FloatArray) -> FloatArray:
    """For each column, the value of a severe driver. A short record counts for less."""
    weights, logs = np.minimum(km, np.median(km)), np.log(np.maximum(values, 1e-30))
    means = np.average(logs, 0, weights)
    spreads = np.sqrt(np.average((logs - means) ** 2, 0, weights))
    return np.asarray(np.exp(means + _SEVERE_DEVIATIONS * np.minimum(spreads, 1)))
