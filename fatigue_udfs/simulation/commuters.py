"""The demo's simulated production cars. Each drives one tour of the roads again and again."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.channels import count_channels
from fatigue_udfs.counting.contexts import default_contexts, load_cases
from fatigue_udfs.counting.matrix import CYCLES, RANGE_CLASS
from fatigue_udfs.counting.summary import close
from fatigue_udfs.simulation.car import wheel_forces
from fatigue_udfs.simulation.controller import CLASSES, range_counter
from fatigue_udfs.simulation.driving import drive
from fatigue_udfs.simulation.fleet import FIRST_DAY, Vehicle
from fatigue_udfs.simulation.network import LOOP_KM, LOOPS, Network

TOUR_KM, WEEKS = LOOPS * LOOP_KM, 3
_TOURS_A_WEEK = (10, 40)
_WEEKLY_COV = 0.1  # of the cycles per km, as traffic and weather change


class _Tour(NamedTuple):
    """`counts` has a row for each load case. `damages` are exact, by context."""

    counts: FloatArray
    damages: dict[str, float]


class Commuters:
    """Cars that count the default load cases on board, and send the counts once a week."""

    def __init__(self, vehicles: Sequence[Vehicle], network: Network) -> None:
        self.vehicles, self._contexts = vehicles, default_contexts()
        self._cases = tuple(
            replace(case, class_width=float(range_counter(case.name).lower_edges[1]))
            for case in load_cases(self._contexts)
        )
        self._route, _ = network.route(TOUR_KM, np.random.default_rng(1))
        with ThreadPoolExecutor(2) as pool:
            self._tours = list(pool.map(self._drive, range(len(vehicles))))

    def _drive(self, number: int) -> _Tour:
        vehicle = self.vehicles[number]
        motion = drive(self._route, vehicle.driver, np.random.default_rng([number, WEEKS]))
        forces = wheel_forces(self._route.tracks_m, motion, vehicle.mass_kg)
        counts, damages = [], dict[str, float]()
        for case, summary in zip(self._cases, count_channels(forces, self._cases), strict=True):
            tour = close(summary, case, "repeat")
            classes = np.minimum(tour.matrix[:, RANGE_CLASS], CLASSES) - 1  # the top one is open
            counts.append(np.bincount(classes, tour.matrix[:, CYCLES], CLASSES))
            damages.update(zip(case.contexts, tour.damages.tolist(), strict=True))
        return _Tour(np.array(counts), damages)

    def write_readouts(self, path: Path) -> None:
        """Write every week's running totals, as a long table. The counts scatter by chance."""
        rng, rows = np.random.default_rng(2), []
        edges = np.array([range_counter(case.name).lower_edges for case in self._cases])
        for vehicle, tour in zip(self.vehicles, self._tours, strict=True):
            tours = rng.integers(*_TOURS_A_WEEK, WEEKS)
            traffic = rng.gamma(_WEEKLY_COV**-2, _WEEKLY_COV**2, WEEKS)
            totals = rng.poisson((tours * traffic)[:, None, None] * tour.counts).cumsum(axis=0)
            for week, odometer_km in enumerate(TOUR_KM * tours.cumsum()):
                columns = {
                    "vehicle_id": vehicle.vehicle_id,
                    "time": FIRST_DAY + timedelta(weeks=week + 1, days=-1),
                    "odometer_km": odometer_km,
                    "channel": np.repeat([case.name for case in self._cases], CLASSES),
                    "range_lower": edges.ravel(),
                    "range_upper": np.insert(edges[:, 1:], CLASSES - 1, np.nan, axis=1).ravel(),
                    "cycles": totals[week].ravel(),
                }
                rows.append(pd.DataFrame(columns))
        pd.concat(rows).to_parquet(path, index=False)

    def true_magnitudes(self, context: str, lifetime_km: float) -> FloatArray:
        """Each driver's lifetime magnitude, from the exact count of the tour."""
        damages = np.array([tour.damages[context] for tour in self._tours])
        magnitudes = (damages * lifetime_km / TOUR_KM) ** (1 / self._contexts[context].exponent)
        return np.asarray(magnitudes)
