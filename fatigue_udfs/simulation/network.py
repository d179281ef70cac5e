"""Simulated roads that a whole fleet shares, with planted potholes and rough stretches.

They are loops that start and end at one hub, in the open Atlantic so as to be nobody's street.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.simulation.driving import ROAD_STEP_M, Route, draw_route

_HUB, _M_PER_DEGREE = np.array([45.0, -30.0]), 111_195.0
_LOOPS = (
    ("country", "rough"),
    ("highway", "country"),
    ("country", "highway"),
    ("rough", "highway"),
)
_CITY_M, _LEG_M = 600, 1200
_POTHOLE_M, _POTHOLE_DEPTH_M = 1.6, 0.04
LOOP_KM, LOOPS = (_CITY_M + 2 * _LEG_M) / 1000, len(_LOOPS)
_ROUGH_M, _ROUGH_FACTOR = 400, 4.0


class Defect(NamedTuple):
    """A planted "pothole" or "rough_stretch", and where its middle is."""

    kind: str
    latitude: float
    longitude: float


@dataclass(frozen=True, eq=False)
class Network:
    """Loops, each with the latitude and longitude of every metre, shape (metres, 2)."""

    loops: list[Route]
    positions: list[FloatArray]
    defects: list[Defect]

    def route(self, distance_km: float, rng: np.random.Generator) -> tuple[Route, FloatArray]:
        """A way of this length over loops in random order, and each metre's position."""
        metres = round(1000 * distance_km)
        rounds = metres // sum(map(len, self.positions)) + 1
        order = np.concatenate([rng.permutation(len(self.loops)) for _ in range(rounds)])
        loops = [self.loops[k] for k in order]
        kind, curvature, limit_ms, manoeuvre = (
            np.hstack([getattr(loop, name) for loop in loops])[:metres]
            for name in ("environment", "curvature", "limit_ms", "manoeuvre")
        )
        manoeuvre = np.append(0, np.cumsum(np.diff(manoeuvre) != 0))
        tracks = np.hstack([loop.tracks_m for loop in loops])[:, : round(metres / ROAD_STEP_M)]
        positions = np.vstack([self.positions[k] for k in order])[:metres]
        return Route(kind, curvature, limit_ms, manoeuvre, tracks), positions


def draw_network(seed: int) -> Network:
    """Four loops. Each has a pothole outside town, and two have a rough stretch."""
    rng, loops, positions, defects = np.random.default_rng([seed, 0]), [], [], []
    for k, (first, second) in enumerate(_LOOPS):
        loop = draw_route({"city": _CITY_M, first: _LEG_M, second: _LEG_M}, rng)
        metres, along_m = len(loop.environment), np.arange(loop.tracks_m.shape[1]) * ROAD_STEP_M
        turn = np.exp(2j * np.pi * np.arange(metres) / metres)
        offset = (1 - turn) * 1j**k * metres / (2 * np.pi) / _M_PER_DEGREE
        degrees = _HUB + np.column_stack([offset.imag, offset.real / np.cos(np.radians(_HUB[0]))])
        middle_m = _CITY_M + _LEG_M // 2 + _LEG_M * (first == "rough")
        within = np.clip((along_m - middle_m) / _POTHOLE_M, -0.5, 0.5)
        defects.append(Defect("pothole", *degrees[middle_m].tolist()))
        if "rough" not in (first, second):
            weight = np.clip(_ROUGH_M / 2 - np.abs(along_m - middle_m - _LEG_M), 0, 50) / 50
            loop.tracks_m[:] *= 1 + (_ROUGH_FACTOR - 1) * weight
            defects.append(Defect("rough_stretch", *degrees[middle_m + _LEG_M].tolist()))
        loop.tracks_m[:] -= _POTHOLE_DEPTH_M * np.cos(np.pi * within) ** 2
        from_hub_m = np.minimum(along_m, along_m[::-1])
        loop.tracks_m[:] *= np.clip(from_hub_m / 30, 0, 1)  # level at the hub
        loops.append(loop)
        positions.append(degrees)
    return Network(loops, positions, defects)
