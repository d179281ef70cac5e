"""A simulated proving ground: one lap of each track, driven by the fleet's car."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.simulation.car import wheel_forces
from fatigue_udfs.simulation.driving import RATE_HZ, ROAD_STEP_M, Driver, Route, drive
from fatigue_udfs.simulation.roads import ISO_LEVELS_M3, power_law, road_tracks

_MASS_KG = 1500.0
_RUN_UP_M = 40


@dataclass(frozen=True)
class TrackLayout:
    """A track. Every `spacing_m` it has an obstacle, a stop or a bend, if it has any.

    An obstacle is a cosine bump, `obstacle_m` high and long; a pothole's height is negative. With
    `staggered` it lies under the left and the right wheels in turn. Bends alternate too.
    """

    length_m: int
    speed_kmh: float
    roughness_m3: float = ISO_LEVELS_M3["A"] / 2
    spacing_m: int = 40
    obstacle_m: tuple[float, float] | None = None
    staggered: bool = False
    braking_ms2: float | None = None
    radius_m: float | None = None


TRACKS: Mapping[str, TrackLayout] = {
    "gravel": TrackLayout(800, 45, ISO_LEVELS_M3["C"]),
    "pavement": TrackLayout(600, 50, ISO_LEVELS_M3["D"]),
    "potholes": TrackLayout(300, 40, spacing_m=20, obstacle_m=(-0.04, 0.8), staggered=True),
    "deep_potholes": TrackLayout(300, 40, spacing_m=20, obstacle_m=(-0.08, 1.2), staggered=True),
    "humps": TrackLayout(300, 55, spacing_m=20, obstacle_m=(0.10, 2.5)),
    "bumps": TrackLayout(300, 30, spacing_m=20, obstacle_m=(0.06, 0.9)),
    "braking": TrackLayout(500, 45, spacing_m=60, braking_ms2=4.0),
    "hard_braking": TrackLayout(500, 70, spacing_m=60, braking_ms2=9.5),
    "bends": TrackLayout(600, 35, spacing_m=30, radius_m=30),
    "cornering": TrackLayout(400, 55, spacing_m=25, radius_m=22),
    "braking_in_bends": TrackLayout(500, 60, spacing_m=60, braking_ms2=8.0, radius_m=18),
}


def _heights(track: TrackLayout, events: range, rng: np.random.Generator) -> FloatArray:
    points = round(track.length_m / ROAD_STEP_M)
    heights = road_tracks(power_law(track.roughness_m3), [], points, ROAD_STEP_M, rng)
    if track.obstacle_m:
        height_m, length_m = track.obstacle_m
        shape = height_m * np.hanning(round(length_m / ROAD_STEP_M) + 1)
        for k, place_m in enumerate(events):
            start = round(place_m / ROAD_STEP_M)
            heights[k % 2 if track.staggered else slice(None), start : start + len(shape)] += shape
    return heights


def simulate_lap(track: TrackLayout, rng: np.random.Generator) -> pa.Table:
    """One lap from a crawl to a crawl, with the default columns and units."""
    metres = track.length_m
    events = range(_RUN_UP_M, metres - _RUN_UP_M, track.spacing_m)
    limit_ms, curvature = np.full(metres, track.speed_kmh / 3.6), np.zeros(metres)
    if track.braking_ms2:
        limit_ms[track.spacing_m :: track.spacing_m] = 0
    if track.radius_m:
        for k, place_m in enumerate(events):
            curvature[place_m : place_m + track.spacing_m] = (-1) ** k / track.radius_m
    whole = np.zeros(metres, np.int64)
    route = Route(whole, curvature, limit_ms, whole, _heights(track, events, rng))
    braking_ms2 = track.braking_ms2 or 2.0
    motion = drive(route, Driver(1.0, braking_ms2, max(braking_ms2 / 2, 2.0), 9.0), rng)
    forces = wheel_forces(route.tracks_m, motion, _MASS_KG)
    return pa.table(
        {
            "time": np.arange(len(motion.speed_ms)) / RATE_HZ,
            "speed": (3.6 * motion.speed_ms).astype(np.float32),
            **{name: force.astype(np.float32) for name, force in forces.items()},
        }
    )


def simulate_tracks(out: Path, seed: int = 0) -> list[Path]:
    """Write `out/<track>.parquet` for every track, and return the files."""
    out.mkdir(parents=True, exist_ok=True)
    paths = [out / f"{name}.parquet" for name in TRACKS]
    for k, (path, track) in enumerate(zip(paths, TRACKS.values(), strict=True)):
        pq.write_table(simulate_lap(track, np.random.default_rng([seed, k])), path)
    return paths
