"""From load paths to stress, cycles and damage: the work of one batch."""

from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.cycles import rainflow
from fatigue_udfs.life.hysteresis import damage_in_order
from fatigue_udfs.life.moments import power_sums
from fatigue_udfs.life.settings import LifeStudy
from fatigue_udfs.life.sn_curve import SNCurve, cycles_of
from fatigue_udfs.simulation.quarter_vehicle import ride


@dataclass(frozen=True, eq=False)
class PathSums:
    """By signal: its power sums about its value at rest, and its first path.

    `damage` has a row for the paths' own S-N curves and a row for the mean curve.
    """

    sums: dict[str, FloatArray]
    at_rest: dict[str, float]
    example: dict[str, FloatArray]
    damage: FloatArray
    peaks_mpa: FloatArray


def _signals(
    study: LifeStudy, loads: FloatArray, mean: float, step_s: float
) -> dict[str, tuple[FloatArray, float]]:
    """Each signal's paths, and its value under the mean load."""
    if study.vehicle is None:
        factor, static = study.mpa_per_load or 0.0, study.static_mpa
        return {"load": (loads, mean), "stress": (static + factor * loads, static + factor * mean)}
    wheel, body = ride(study.vehicle.suspension(), loads, step_s)
    per_m, weight_mpa = study.vehicle.shear_stress()
    static = weight_mpa + study.static_mpa
    stress = (static + per_m * (wheel - body), static)
    return {"load": (loads, mean), "wheel": (wheel, mean), "body": (body, mean), "stress": stress}


def _damage(study: LifeStudy, stress: FloatArray, deviations: FloatArray) -> tuple[float, float]:
    if not isinstance(study.curve, SNCurve):
        damage = damage_in_order(study.curve, stress)
        return damage / (1 + study.scatter.cycles_cov * deviations[1]), damage
    ranges, means, cycles = cycles_of(rainflow(stress), "repeat")
    ranges = study.mean_stress.reversed_ranges(ranges, means)
    curve, steeper = study.curve, 1 + study.scatter.slope_cov * deviations[0]
    drawn = {
        "slope": curve.slope * steeper,
        "second_slope": curve.second_slope and curve.second_slope * steeper,
        "cycles": curve.cycles * (1 + study.scatter.cycles_cov * deviations[1]),
    }
    drawn_curve = curve.model_copy(update=drawn)
    return cycles @ drawn_curve.cycle_damage(ranges), cycles @ curve.cycle_damage(ranges)


def run_paths(study: LifeStudy, loads: FloatArray, mean: float, deviations: FloatArray) -> PathSums:
    """`deviations`, shape (paths, 2), are the standard normal draws of each path's S-N curve."""
    signals = _signals(study, loads, mean, study.simulation.step_s)
    settled = study.simulation.settling_points
    counted = {name: paths[:, settled:] for name, (paths, _) in signals.items()}
    at_rest = {name: value for name, (_, value) in signals.items()}
    stress = counted["stress"]
    return PathSums(
        {name: power_sums(paths, at_rest[name]) for name, paths in counted.items()},
        at_rest,
        {name: paths[0, :10_000].copy() for name, paths in counted.items()},
        np.array([_damage(study, *path) for path in zip(stress, deviations, strict=True)]).T,
        np.abs(stress).max(axis=1),
    )


def counted_life_h(study: LifeStudy, load: FloatArray, rate_hz: float) -> float:
    """The life on the mean curve if this load is repeated as it is, with no model of it."""
    stress = _signals(study, load[None], float(load.mean()), 1 / rate_hz)["stress"][0][0]
    if study.vehicle:
        stress = stress[min(round(study.simulation.settle_s * rate_hz), len(stress) // 2) :]
    damage = _damage(study, stress, np.zeros(2))[1] / study.damage_limit
    return float(len(stress) / rate_hz / 3600 / damage) if damage else np.inf
