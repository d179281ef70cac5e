"""The twelve wheel forces of a passenger car: a linear quarter vehicle per wheel.

x points forward, y to the left and z up; the forces are those of the road on the wheel.
"""

from functools import lru_cache

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.jit import compiled
from fatigue_udfs.simulation.driving import RATE_HZ, ROAD_STEP_M, SimulatedMotion

GRAVITY_MS2 = 9.81
WHEELBASE_M, TRACK_M, CENTRE_HEIGHT_M = 2.7, 1.55, 0.55
FRONT_WEIGHT_SHARE, FRONT_BRAKING_SHARE = 0.58, 0.7
UNSPRUNG_KG, SPRING_NM, DAMPER_NSM, TYRE_NM = 40.0, 25e3, 1800.0, 220e3
ROLLING_RESISTANCE, DRAG_KGM, CONTACT_M = 0.012, 0.4, 0.15


@lru_cache(maxsize=8)
def _tyre_filter(sprung_kg: float) -> FloatArray:
    strut, body = np.array([DAMPER_NSM, SPRING_NM]), np.array([sprung_kg, DAMPER_NSM, SPRING_NM])
    # In Laplace's s, the wheel's load is its height times `impedance / body`.
    impedance = np.polymul([1, 0, 0], np.polyadd(UNSPRUNG_KG * body, sprung_kg * strut))
    analogue = TYRE_NM * impedance, np.polyadd(impedance, TYRE_NM * body)
    return np.asarray(signal.zpk2sos(*signal.bilinear_zpk(*signal.tf2zpk(*analogue), RATE_HZ)))


def tyre_force(road_m: FloatArray, sprung_kg: float) -> FloatArray:
    """The tyre's load less its static one, from the road's height under it at RATE_HZ."""
    return np.asarray(signal.sosfilt(_tyre_filter(sprung_kg), road_m - road_m[0]))


@compiled
def _under_wheel(track_m: FloatArray, distance_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The road's height and slope at these distances. Beyond its ends they stay as they are."""
    heights, slopes, last = np.empty(len(distance_m)), np.empty(len(distance_m)), len(track_m) - 1
    for row in range(len(distance_m)):
        place = min(max(distance_m[row] / ROAD_STEP_M, 0), last)
        k = min(int(place), last - 1)
        before, after, share = max(k - 1, 0), min(k + 2, last), place - k
        heights[row] = track_m[k] + share * (track_m[k + 1] - track_m[k])
        rise = (track_m[k + 1] - track_m[before]) / (k + 1 - before)
        next_rise = (track_m[after] - track_m[k]) / (after - k)
        slopes[row] = (rise + share * (next_rise - rise)) / ROAD_STEP_M
    return heights, slopes


def wheel_forces(
    tracks_m: FloatArray, motion: SimulatedMotion, mass_kg: float
) -> dict[str, FloatArray]:
    """Forces in newtons by channel, on wheel tracks of shape (2, points), left first.

    The rear wheels meet the road a wheelbase after the front ones. Braking and cornering move
    load between wheels quasi-statically. The front wheels drive. A wheel never pulls on the road.
    """
    along = np.gradient(motion.speed_ms) * RATE_HZ
    across = motion.speed_ms**2 * motion.curvature
    pull = mass_kg * along + DRAG_KGM * motion.speed_ms**2
    pull += ROLLING_RESISTANCE * mass_kg * GRAVITY_MS2
    front_pull = np.where(pull > 0, pull, FRONT_BRAKING_SHARE * pull)
    pitch = mass_kg * along * CENTRE_HEIGHT_M / WHEELBASE_M
    felt = uniform_filter1d(tracks_m, round(CONTACT_M / ROAD_STEP_M), axis=1)

    forces = {}
    for axle, share, behind_m, shifted, axle_pull in (
        ("f", FRONT_WEIGHT_SHARE, 0.0, -pitch, front_pull),
        ("r", 1 - FRONT_WEIGHT_SHARE, WHEELBASE_M, pitch, pull - front_pull),
    ):
        at, axle_kg = motion.distance_m - behind_m, share * mass_kg
        heights, slopes = zip(*(_under_wheel(track, at) for track in felt), strict=True)
        camber = (heights[0] - heights[1]) / TRACK_M
        axle_load = axle_kg * GRAVITY_MS2 + shifted
        roll = axle_kg * across * CENTRE_HEIGHT_M / TRACK_M
        for side, sign, height, slope in zip("lr", (-1, 1), heights, slopes, strict=True):
            steady = np.clip(axle_load / 2 + sign * roll, 0, axle_load)
            load = np.maximum(steady + tyre_force(height, axle_kg / 2 - UNSPRUNG_KG), 0)
            resistance = ROLLING_RESISTANCE + slope
            forces[f"fx_{axle}{side}"] = axle_pull / 2 - load * resistance
            forces[f"fy_{axle}{side}"] = axle_kg * across * steady / axle_load - load * camber
            forces[f"fz_{axle}{side}"] = load
    return {name: forces[name] for name in WHEEL_FORCES}
