"""The demo's simulated fleet: three weeks of unequal driving, its mishaps, and its truth."""

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fatigue_udfs.simulation.commuters import Commuters
from fatigue_udfs.simulation.fleet import (
    FIRST_DAY,
    Vehicle,
    draw_vehicles,
    simulate_day,
    write_recording,
    write_truth,
)
from fatigue_udfs.simulation.network import LOOP_KM, draw_network

VEHICLES, PRODUCTION_CARS, DAYS = 44, 280, 21
MISCALIBRATED, BAD_CHANNEL, BAD_GAIN = "sim-0007", "fz_rr", 2.5

_FIRST_DELIVERY_DAYS, _VAN_KG = 14, 300.0


class Journey(NamedTuple):
    """One recording: a vehicle's number in the fleet, a day, and a distance of whole loops."""

    vehicle: int
    day: int
    distance_km: float


def _model(number: int) -> str:
    return "van" if number % 3 == 2 else "saloon"


def _with_vans(vehicles: list[Vehicle]) -> list[Vehicle]:
    return [
        replace(vehicle, mass_kg=vehicle.mass_kg + _VAN_KG * (_model(k) == "van"))
        for k, vehicle in enumerate(vehicles)
    ]


class DemoFleet:
    """Saloons and heavier vans on one network of roads.

    The `vehicles` record their wheel forces, on a few short journeys. The `commuters` drive much
    further, and send only their counters.
    """

    def __init__(self) -> None:
        rng, self._network = np.random.default_rng(0), draw_network(0)
        self.vehicles = _with_vans(draw_vehicles(VEHICLES, 0))
        days_driven = np.clip(rng.lognormal(np.log(5), 0.55, VEHICLES).round(), 2, DAYS)
        self.journeys = [
            Journey(k, int(day), LOOP_KM * rng.choice([1, 2, 4], p=[0.5, 0.35, 0.15]))
            for k, days in enumerate(days_driven)
            for day in np.sort(rng.choice(DAYS, int(days), replace=False))
        ]

    @cached_property
    def commuters(self) -> Commuters:
        """The production cars."""
        cars = _with_vans(draw_vehicles(PRODUCTION_CARS, 1))
        named = [replace(car, vehicle_id=car.vehicle_id.replace("sim", "car")) for car in cars]
        return Commuters(named, self._network)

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
        """Write the first two weeks, or the last one with its mishaps and the readouts.

        One file is late, one is repeated and one is corrupt.
        """
        late = self.journeys[0]
        due = [
            j for j in self.journeys if (j.day >= _FIRST_DELIVERY_DAYS or j == late) == last_week
        ]
        with ThreadPoolExecutor(2) as pool:
            paths = list(pool.map(lambda journey: self._record(journey, landing), due))
        if last_week:
            shutil.copy(paths[1], paths[1].with_stem(f"{paths[1].stem}_again"))
            paths[2].with_stem("sim-0045").write_bytes(paths[2].read_bytes()[:50_000])
            self.commuters.write_readouts(landing / "readouts.parquet")
            write_truth(landing, [*self.vehicles, *self.commuters.vehicles])

    def write_attributes(self, path: Path) -> None:
        """Write each vehicle's model, as `fleet-fatigue vehicles` reads it."""
        tiers = (self.vehicles, self.commuters.vehicles)
        rows = [(car.vehicle_id, _model(k)) for tier in tiers for k, car in enumerate(tier)]
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([("vehicle_id", "model"), *rows])
