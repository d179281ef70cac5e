"""A simulated fleet's recordings, from drivers of known sub-populations."""

import csv
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as pa_csv
import pyarrow.parquet as pq

from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.progress import with_progress
from fatigue_udfs.simulation.car import wheel_forces
from fatigue_udfs.simulation.controller import Controller
from fatigue_udfs.simulation.driving import ENVIRONMENTS, RATE_HZ, Driver, draw_route, drive
from fatigue_udfs.simulation.network import Defect, Network, draw_network

log = logging.getLogger(__name__)

POPULATIONS = {
    "calm": (0.32, Driver(0.90, 1.7, 1.2, 1.9)),
    "ordinary": (0.50, Driver(1.00, 2.3, 1.6, 2.6)),
    "severe": (0.18, Driver(1.18, 3.8, 2.6, 4.2)),
}
"""Each sub-population's share and median habits."""

ROAD_MIX = {"city": 0.27, "country": 0.33, "highway": 0.30, "rough": 0.10}
TRUTH_FILE, DEFECTS_FILE = "_drivers.csv", "_defects.csv"
READOUTS_FILE = "readouts.csv"

_NOISE_N = 3.0
FIRST_DAY = datetime(2025, 3, 3, 7, 30, tzinfo=UTC)


@dataclass(frozen=True)
class Vehicle:
    """A simulated car and its driver."""

    vehicle_id: str
    population: str
    driver: Driver
    mass_kg: float


def draw_vehicles(count: int, seed: int) -> list[Vehicle]:
    """Vehicles whose sub-populations have their shares as nearly as the count allows."""
    rng, names = np.random.default_rng(seed), list(POPULATIONS)
    edges = np.cumsum([share for share, _ in POPULATIONS.values()])
    vehicles = []
    for number, place in enumerate(rng.permutation(count), 1):
        population = names[np.searchsorted(edges, (place + 0.5) / count)]
        scatter = np.exp((rng.normal(0, 0.04) + rng.normal(0, 0.04, 4)) * [0.5, 1, 1, 1])
        driver = Driver(*(scatter * astuple(POPULATIONS[population][1])).tolist())
        vehicles.append(Vehicle(f"sim-{number:04}", population, driver, rng.normal(1500, 40)))
    return vehicles


def simulate_day(
    vehicle: Vehicle,
    start: datetime,
    distance_km: float,
    rng: np.random.Generator,
    network: Network | None = None,
) -> pa.Table:
    """One recording through all four environments, with the default columns and units.

    On a `network` it also has `lat` and `lon`, which are fixed once a second.
    """
    if network:
        route, positions = network.route(distance_km, rng)
    else:
        shares = dict(
            zip(ROAD_MIX, rng.dirichlet(200 * np.array([*ROAD_MIX.values()])), strict=True)
        )
        order = rng.permutation(list(ROAD_MIX))
        route = draw_route({name: 1000 * distance_km * shares[name] for name in order}, rng)
    motion = drive(route, vehicle.driver, rng)
    rows = len(motion.speed_ms)
    time_us = round(start.timestamp() * 1e6) + np.arange(rows) * (10**6 // RATE_HZ)
    segments = route.environment.take(motion.distance_m.astype(int), mode="clip")
    forces = wheel_forces(route.tracks_m, motion, vehicle.mass_kg)
    fixes = {}
    if network:
        # Every journey starts on the same level road, where only its sensors' noise is its own.
        noise = (rng.random((len(forces), rows), np.float32) - 0.5) * (12**0.5 * _NOISE_N)
        forces = {
            name: forces[name] + of_sensor for name, of_sensor in zip(forces, noise, strict=True)
        }
        at = motion.distance_m[np.arange(rows) // RATE_HZ * RATE_HZ].astype(int)
        fixes = dict(
            zip(("lat", "lon"), positions.take(at, 0, mode="clip").round(6).T, strict=True)
        )
    return pa.table(
        {
            "time": pa.array(time_us, pa.timestamp("us", "UTC")),
            "vehicle_id": pa.DictionaryArray.from_arrays(
                np.zeros(rows, "i1"), [vehicle.vehicle_id]
            ),
            "segment": pa.DictionaryArray.from_arrays(segments.astype("i1"), list(ENVIRONMENTS)),
            "speed": (3.6 * motion.speed_ms).round(2).astype(np.float32),
            **{name: force.round().astype(np.float32) for name, force in forces.items()},
            **fixes,
        }
    )


def write_recording(table: pa.Table, path: Path) -> None:
    """Save a simulated recording as compact Parquet."""
    encodings = {"time": "DELTA_BINARY_PACKED"}
    pq.write_table(table, path, use_dictionary=table.column_names[1:], column_encoding=encodings)


def write_truth(out: Path, vehicles: list[Vehicle]) -> None:
    """Write each driver's sub-population and habits in the folder."""
    with (out / TRUTH_FILE).open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["vehicle_id", "population", "mass_kg", *vars(vehicles[0].driver)])
        for v in vehicles:
            numbers = [f"{value:.4g}" for value in (v.mass_kg, *astuple(v.driver))]
            writer.writerow([v.vehicle_id, v.population, *numbers])


def simulate_fleet(
    out: Path,
    vehicles: int,
    days: int = 2,
    km_per_day: float = 8.0,
    seed: int = 0,
    *,
    shared_roads: bool = False,
    production_cars: int = 0,
) -> list[Path]:
    """Write `out/<date>/<vehicle>.parquet` and the drivers' true habits; return the days' folders.

    The folder must be empty, or hold only files that this simulation writes. With `shared_roads`,
    all drive one network, whose planted defects are written too. With `production_cars`, so many
    more cars send only their counters, and every car's are in `out/<date>/readouts.csv`.
    """
    fleet = draw_vehicles(vehicles + production_cars, seed)
    starts = [FIRST_DAY + timedelta(days=day) for day in range(days)]
    folders = [out / f"{start:%Y-%m-%d}" for start in starts]
    paths = [folder / f"{car.vehicle_id}.parquet" for folder in folders for car in fleet[:vehicles]]
    readouts = [folder / READOUTS_FILE for folder in folders]
    ours = {*paths, *folders, *readouts, out / TRUTH_FILE, out / DEFECTS_FILE}
    if other := next((path for path in out.rglob("*") if path not in ours), None):
        raise ConfigError(f"{out} already holds {other.name}: simulate into an empty folder.")
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    write_truth(out, fleet)
    network = draw_network(seed) if shared_roads else None
    if network:
        with (out / DEFECTS_FILE).open("w", newline="") as file:
            csv.writer(file).writerows([Defect._fields, *network.defects])

    controllers = [Controller(vehicle.vehicle_id) for vehicle in fleet]

    def drive_day(day: int, k: int) -> None:
        rng = np.random.default_rng([seed, day, k + 1])
        table = simulate_day(fleet[k], starts[day], km_per_day, rng, network)
        if k < vehicles:
            write_recording(table, folders[day] / f"{fleet[k].vehicle_id}.parquet")
        if production_cars:
            distance_km = table["speed"].to_numpy().sum(dtype=float) / RATE_HZ / 3600
            controllers[k].add({name: table[name].to_numpy() for name in WHEEL_FORCES}, distance_km)

    def drive_all(pool: ThreadPoolExecutor) -> Iterator[None]:
        for day, path in enumerate(readouts):
            yield from pool.map(partial(drive_day, day), range(len(fleet)))
            if production_cars:
                evening = starts[day] + timedelta(hours=12)
                rows = [row for each in controllers for row in each.readout(evening)]
                pa_csv.write_csv(pa.Table.from_pylist(rows), path)

    log.info("Simulating %d vehicles for %d days", len(fleet), days)
    with ThreadPoolExecutor(4) as pool:
        list(with_progress(drive_all(pool), days * len(fleet), "days of driving"))
    return folders
