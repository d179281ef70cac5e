"""The demo's simulated fleet: three weeks of unequal driving, its mishaps, and its truth."""

import csv
import shutil
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.channels import pseudo_damages
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.simulation.car import wheel_forces
from fatigue_udfs.simulation.driving import drive
from fatigue_udfs.simulation.fleet import (
    FIRST_DAY,
    Vehicle,
    draw_vehicles,
    simulate_day,
    write_recording,
    write_truth,
)
from fatigue_udfs.simulation.network import LOOP_KM, LOOPS, draw_network

VEHICLES, DAYS = 44, 21
MISCALIBRATED, BAD_CHANNEL, BAD_GAIN = "sim-0007", "fz_rr", 2.5
TRUTH_KM = 4 * LOOPS * LOOP_KM

_FIRST_DELIVERY_DAYS, _VAN_KG = 14, 300.0


class Journey(NamedTuple):
    """One recording: a vehicle's number in the fleet, a day, and a distance of whole loops."""

    vehicle: int
    day: int
    distance_km: float


def _model(number: int) -> str:
    return "van" if number % 3 == 2 else "saloon"


class DemoFleet:
    """Saloons and heavier vans on one network of roads. Some drive far more than others."""

    def __init__(self) -> None:
        rng, self._network = np.random.default_rng(0), draw_network(0)
        self.vehicles: list[Vehicle] = [
            replace(vehicle, mass_kg=vehicle.mass_kg + _VAN_KG * (_model(k) == "van"))
            for k, vehicle in enumerate(draw_vehicles(VEHICLES, 0))
        ]
        days_driven = np.clip(rng.lognormal(np.log(5), 0.55, VEHICLES).round(), 2, DAYS)
        self.journeys = [
            Journey(k, int(day), LOOP_KM * rng.choice([1, 2, 4], p=[0.5, 0.35, 0.15]))
            for k, days in enumerate(days_driven)
            for day in np.sort(rng.choice(DAYS, int(days), replace=False))
        ]

    def _record(self, journey: Journey, landing: Path) -> Path:
        vehicle, rng = self.vehicles[journey.vehicle], np.random.default_rng(journey[:2])
        start = FIRST_DAY + timedelta(days=journey.day, minutes=int(rng.integers(600)))
        table = simulate_day(vehicle, start, journey.distance_km, rng, self._network)
        if vehicle.vehicle_id == MISCALIBRATED:
            wrong = pa.array(table[BAD_CHANNEL].to_numpy() * np.float32(BAD_GAIN))
            table = table.set_column(table.column_names.index(BAD_CHANNEL), BAD_CHANNEL, wrong)
        path = landing / f"{start:%Y-%m-%d}" / f"{vehicle.vehicle_id}.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_recording(table, path)
        return path

    def deliver(self, landing: Path, *, last_week: bool) -> None:
        """Write the first two weeks, or the last one with a late, a repeated and a corrupt file."""
        late = self.journeys[0]
        due = [
            j for j in self.journeys if (j.day >= _FIRST_DELIVERY_DAYS or j == late) == last_week
        ]
        with ThreadPoolExecutor(2) as pool:
            paths = list(pool.map(lambda journey: self._record(journey, landing), due))
        if last_week:
            shutil.copy(paths[1], paths[1].with_stem(f"{paths[1].stem}_again"))
            paths[2].with_stem("sim-0045").write_bytes(paths[2].read_bytes()[:50_000])
        write_truth(landing, self.vehicles)

    def write_attributes(self, path: Path) -> None:
        """Write each vehicle's model, as `fleet-fatigue vehicles` reads it."""
        rows = [(vehicle.vehicle_id, _model(k)) for k, vehicle in enumerate(self.vehicles)]
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([("vehicle_id", "model"), *rows])

    def true_magnitudes(
        self, contexts: Mapping[str, Context], lifetime_km: float
    ) -> dict[str, FloatArray]:
        """By context, each driver's lifetime magnitude with sound sensors and no luck of route.

        Every driver takes every road equally often, for `TRUTH_KM` in all.
        """
        route, _ = self._network.route(TRUTH_KM, np.random.default_rng(1))

        def damages(k: int) -> dict[str, float]:
            motion = drive(route, self.vehicles[k].driver, np.random.default_rng([k, DAYS]))
            forces = wheel_forces(route.tracks_m, motion, self.vehicles[k].mass_kg)
            return pseudo_damages(forces, contexts)

        with ThreadPoolExecutor(2) as pool:
            found = list(pool.map(damages, range(VEHICLES)))
        return {
            name: (np.array([own[name] for own in found]) * lifetime_km / TRUTH_KM)
            ** (1 / context.exponent)
            for name, context in contexts.items()
        }
