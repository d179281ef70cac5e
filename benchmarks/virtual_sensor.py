"""The virtual sensor's error in magnitude, per context, on held-out simulated runs.

Each hub has a simulated three-axis accelerometer with noise. The held-out runs have other
drivers, masses and roads than the training runs.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from scipy.ndimage import uniform_filter1d

from fatigue_udfs import Config
from fatigue_udfs.counting.contexts import WHEELS
from fatigue_udfs.signals.sensor_training import magnitude_errors, train_sensor
from fatigue_udfs.signals.standalone import count_files
from fatigue_udfs.simulation import car
from fatigue_udfs.simulation.driving import RATE_HZ, ROAD_STEP_M, draw_route, drive
from fatigue_udfs.simulation.fleet import ROAD_MIX, draw_vehicles

INPUTS = [f"a{axis}_{wheel}" for axis in "xyz" for wheel in WHEELS]
NOISE_MS2, BUSHING_HZ, BUSHING_DAMPING = 0.05, 20.0, 0.2
TARGET = 0.10


def instrumented_run(vehicle, distance_km, rng):
    """A hub moves with the body, on its bushings under fx and fy, and on its tyre's spring."""
    route = draw_route({name: 1000 * distance_km * s for name, s in ROAD_MIX.items()}, rng)
    motion = drive(route, vehicle.driver, rng)
    run = car.wheel_forces(route.tracks_m, motion, vehicle.mass_kg)
    body = {"x": np.gradient(motion.speed_ms) * RATE_HZ, "y": motion.speed_ms**2 * motion.curvature}
    w = 2 * np.pi * BUSHING_HZ
    bushing = signal.bilinear(
        [1 / car.UNSPRUNG_KG, 0, 0], [1, 2 * BUSHING_DAMPING * w, w * w], RATE_HZ
    )
    felt = uniform_filter1d(route.tracks_m, round(car.CONTACT_M / ROAD_STEP_M), axis=1)
    for wheel in WHEELS:
        for axis, acceleration in body.items():
            force = run[f"f{axis}_{wheel}"]
            run[f"a{axis}_{wheel}"] = acceleration + signal.lfilter(*bushing, force - force[0])
        at = motion.distance_m - car.WHEELBASE_M * (wheel[0] == "r")
        road = np.interp(at, np.arange(felt.shape[1]) * ROAD_STEP_M, felt["lr".index(wheel[1])])
        hub = road - run[f"fz_{wheel}"] / car.TYRE_NM
        run[f"az_{wheel}"] = np.pad(np.diff(hub, 2), 1) * RATE_HZ**2
    for name in INPUTS:
        run[name] = run[name] + rng.normal(0, NOISE_MS2, len(run[name]))
    return pd.DataFrame(run).assign(time=lambda f: f.index / RATE_HZ, speed=3.6 * motion.speed_ms)


def out_of_range(path, sensor, gain):
    run, scaled = pd.read_parquet(path), f"{path}.scaled.parquet"
    run.assign(**{name: gain * run[name] for name in INPUTS}).to_parquet(scaled)
    findings = count_files([scaled], Config(virtual_sensor=sensor), ())["findings"]
    return any(finding["kind"] == "sensor_range" for finding in findings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4, help="to train on, and as many held out")
    parser.add_argument("--km", type=float, default=3.0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / f"{k}.parquet") for k in range(2 * options.runs)]
        for k, vehicle in enumerate(draw_vehicles(len(paths), seed=0)):
            instrumented_run(vehicle, options.km, np.random.default_rng(k)).to_parquet(paths[k])
        sensor = train_sensor(paths[: options.runs], INPUTS, Config())
        errors = magnitude_errors(paths[options.runs :], sensor, Config())
        raised = {
            gain: sum(out_of_range(path, sensor, gain) for path in paths[options.runs :])
            for gain in (1, 2, 1 / 9.81)
        }
    for gain, count in raised.items():
        print(f"Inputs times {gain:.3g}: {count} of {options.runs} runs are out of range.")
    for name, row in errors.items():
        print(f"{name:12} mean {row['mean_error']:+.1%}  worst {row['worst_error']:+.1%}")
    largest = max(abs(row["mean_error"]) for row in errors.values())
    print(f"Largest mean error {largest:.1%}; the target is {TARGET:.0%}.")
    return int(largest > TARGET)


if __name__ == "__main__":
    sys.exit(main())
