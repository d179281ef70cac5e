"""Routes through four road environments, and how a driver takes them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import signal

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.simulation.roads import ISO_LEVELS_M3, power_law, road_tracks, rough_patches

RATE_HZ = 200
ROAD_STEP_M = 0.05

_CRAWL_MS = 1.0
_SMOOTHING = signal.windows.gaussian(round(2.4 * RATE_HZ) + 1, 0.3 * RATE_HZ)


@dataclass(frozen=True)
class Environment:
    """A kind of road. Every `spacing_m` or so there is a bend, and some start with a slowdown."""

    roughness_m3: float
    cruise_kmh: float
    spacing_m: float
    radius_m: float
    slowdown_share: float
    slowdown_kmh: float


ENVIRONMENTS = {
    "city": Environment(ISO_LEVELS_M3["B"], 42, 220, 22, 0.5, 0),
    "country": Environment(2 * ISO_LEVELS_M3["A"], 75, 350, 110, 0.25, 35),
    "highway": Environment(ISO_LEVELS_M3["A"] / 2, 112, 700, 800, 0.3, 80),
    "rough": Environment(ISO_LEVELS_M3["C"], 32, 160, 35, 0.3, 10),
}


@dataclass(frozen=True)
class Driver:
    """A driver's speed as a share of the road's usual one, and typical accelerations."""

    pace: float
    braking_ms2: float
    accelerating_ms2: float
    cornering_ms2: float


@dataclass(frozen=True, eq=False)
class Route:
    """Each metre's environment (its place in ENVIRONMENTS), bend, speed limit and manoeuvre.

    `tracks_m` holds both wheel tracks' heights, every ROAD_STEP_M.
    """

    environment: IntArray
    curvature: FloatArray
    limit_ms: FloatArray
    manoeuvre: IntArray
    tracks_m: FloatArray


@dataclass(frozen=True, eq=False)
class SimulatedMotion:
    """A vehicle's motion at RATE_HZ. Curvature, in 1/m, is positive to the left."""

    distance_m: FloatArray
    speed_ms: FloatArray
    curvature: FloatArray


def draw_route(lengths_m: Mapping[str, float], rng: np.random.Generator) -> Route:
    """A random route through the named environments, in their order."""
    stretches, tracks, manoeuvre = [], [], 0
    for name, length_m in lengths_m.items():
        road, metres = ENVIRONMENTS[name], max(round(length_m), 1)
        curvature, limit_kmh = np.zeros(metres), np.zeros(metres)
        manoeuvres, start = np.zeros(metres), 0
        while start < metres:
            stop = start + round(road.spacing_m * rng.uniform(0.6, 1.4))
            limit_kmh[start:stop] = road.cruise_kmh * rng.uniform(0.9, 1.1)
            if rng.random() < road.slowdown_share:
                limit_kmh[start] = road.slowdown_kmh
            radius_m = road.radius_m * rng.lognormal(0, 0.3)
            bend = round(min(radius_m * rng.uniform(0.8, 1.6), (stop - start) / 2))
            curvature[stop - bend : stop] = rng.choice([-1, 1]) / radius_m
            manoeuvres[start:stop], manoeuvre, start = manoeuvre, manoeuvre + 1, stop
        kind = np.full(metres, list(ENVIRONMENTS).index(name))
        stretches.append([kind, curvature, limit_kmh / 3.6, manoeuvres])
        spectrum, patches = power_law(road.roughness_m3), rough_patches(road.roughness_m3 / 4)
        tracks.append(road_tracks(spectrum, patches, round(metres / ROAD_STEP_M), ROAD_STEP_M, rng))
    kinds, curvature, limit_ms, manoeuvres = np.hstack(stretches)
    return Route(kinds.astype(int), curvature, limit_ms, manoeuvres.astype(int), np.hstack(tracks))


def _reachable(squared_speed: FloatArray, acceleration_ms2: FloatArray) -> FloatArray:
    """The squared speed at each metre, as far as accelerating from those before allows."""
    gained = 2 * acceleration_ms2.cumsum()
    return np.asarray(gained + np.minimum.accumulate(squared_speed - gained))


def drive(route: Route, driver: Driver, rng: np.random.Generator) -> SimulatedMotion:
    """The route from a crawl to a crawl, as fast as the driver's habits allow."""
    mood = rng.lognormal(0, 0.12, (3, route.manoeuvre[-1] + 1))[:, route.manoeuvre]
    in_bends = driver.cornering_ms2 * mood[0] / np.maximum(np.abs(route.curvature), 1e-9)
    squared = np.minimum((driver.pace * route.limit_ms) ** 2, in_bends)
    squared[[0, -1]] = 0
    squared = _reachable(np.maximum(squared, _CRAWL_MS**2), driver.accelerating_ms2 * mood[1])
    squared = _reachable(squared[::-1], driver.braking_ms2 * mood[2][::-1])[::-1]
    speed_ms = np.sqrt(squared)
    passed_s = np.append(0, np.cumsum(2 / (speed_ms[1:] + speed_ms[:-1])))
    time_s = np.arange(0, passed_s[-1], 1 / RATE_HZ)

    def smoothly(values: FloatArray) -> FloatArray:  # pedals and wheel take about a second
        sampled = np.pad(np.interp(time_s, passed_s, values), len(_SMOOTHING) // 2, "edge")
        return np.asarray(signal.oaconvolve(sampled, _SMOOTHING / _SMOOTHING.sum(), "valid"))

    speed_ms = smoothly(speed_ms)
    return SimulatedMotion(speed_ms.cumsum() / RATE_HZ, speed_ms, smoothly(route.curvature))
