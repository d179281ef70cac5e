"""What a competent user would write for a fleet of short trips. It is the peer of `real_fleet.py`.

It derives each car's acceleration from its speed, and counts each life, day and trip with pyLife.

    python trip_script.py [--read-only] OUTPUT CAR...

A car is a Parquet file, or a folder with a CSV for each trip.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

GAP_S, TRIP_GAP_S, WINDOW_S = 5, 300, 3


def read(car):
    """Nanoseconds and km/h."""
    if car.is_dir():
        trips = (pd.read_csv(path, usecols=["time", "speed"]) for path in sorted(car.iterdir()))
        frame = pd.concat(trips)
        time, speed = pd.to_datetime(frame["time"], format="ISO8601"), frame["speed"]
    else:
        time, speed = pq.read_table(car, columns=["time", "speed"], use_threads=False).columns
    return time.to_numpy().astype("datetime64[ns]").astype(np.int64), speed.to_numpy().astype(float)


def acceleration(time_ns, speed_kmh):
    """Over three seconds, within one stretch that has no gap. At its ends the nearest is held."""
    since_ns, half_ns = time_ns - time_ns[0], WINDOW_S * 10**9 // 2
    fits = since_ns[(since_ns >= half_ns) & (since_ns <= since_ns[-1] - half_ns)]
    if not len(fits):
        return np.full(len(time_ns), np.nan)
    centres_ns = np.clip(since_ns, fits[0], fits[-1])
    before, after = (np.interp(centres_ns + way * half_ns, since_ns, speed_kmh) for way in (-1, 1))
    return (after - before) / 3.6 / WINDOW_S


def closed_ranges(load):
    recorder = LoopValueRecorder()
    detector = FourPointDetector(recorder=recorder).process(load)
    ranges = np.abs(np.asarray(recorder.values_from) - np.asarray(recorder.values_to))
    return ranges, detector.residuals


def damages(load):
    """At exponents 4 and 8, with the residual repeated."""
    if len(load := load[~np.isnan(load)]) < 2:
        return 0.0, 0.0
    ranges, residual = closed_ranges(load)
    fourth = np.append(ranges, closed_ranges(np.tile(residual, 2))[0]) ** 4
    return fourth.sum(), np.square(fourth).sum()


def rows_of(vehicle_id, time_ns, speed_kmh):
    steps_s = np.diff(time_ns) / 1e9
    gaps = np.flatnonzero(steps_s > GAP_S) + 1
    load = np.concatenate([*map(acceleration, np.split(time_ns, gaps), np.split(speed_kmh, gaps))])
    is_driven = (steps_s <= GAP_S) & ~np.isnan(load[1:])
    steps_km = np.append(steps_s * is_driven * (speed_kmh[1:] + speed_kmh[:-1]) / 7200, 0)
    starts = {
        "life": [],
        "day": np.flatnonzero(np.diff(time_ns // (86_400 * 10**9))) + 1,
        "trip": np.flatnonzero(steps_s > TRIP_GAP_S) + 1,
    }
    for period, rows in starts.items():
        for part, part_km in zip(np.split(load, rows), np.split(steps_km, rows), strict=True):
            yield vehicle_id, period, part_km.sum(), *damages(part)


if __name__ == "__main__":
    reads_only = "--read-only" in sys.argv
    output, *cars = map(Path, sys.argv[1 + reads_only :])
    rows = []
    for car in cars:
        time_ns, speed_kmh = read(car)
        if not reads_only:
            rows += rows_of(car.stem, time_ns, speed_kmh)
    columns = ["vehicle_id", "period", "distance_km", "b4_AX", "b8_AX"]
    pd.DataFrame(rows, columns=columns).to_parquet(output)
