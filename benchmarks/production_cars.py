"""What production cars send, on simulated fleets: counters, slow signals and two tiers.

`classes` compares 32 classes with the raw count. `speed` ingests many vehicles' readouts, beside
reading the files alone. `sampling` judges the finding of slow sampling. `tiers` checks the bound.
"""

import argparse
import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from fleets import timed_ingest
from pyarrow import csv
from scipy import optimize, stats

from fatigue_udfs import Config, Fleet, rainflow
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.objectives import fit_magnitudes
from fatigue_udfs.objectives.driving_fit import fit_driving
from fatigue_udfs.objectives.study import context_channels
from fatigue_udfs.severity.calibration import calibrate
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.severity.fleet_damage import FleetDamage
from fatigue_udfs.severity.road_mix import FleetUsage
from fatigue_udfs.simulation.controller import RangeCounter
from fatigue_udfs.simulation.fleet import FIRST_DAY, draw_vehicles, simulate_day
from fatigue_udfs.survey.sampling import NOTED_LOSS, sampling_loss

CONTEXTS = {f"b{m}_x": {"weights": {"x": 1}, "exponent": m} for m in (4, 8)}
SETTINGS = Config(contexts=CONTEXTS, readouts={"files": "readouts-*"})


def simulated_signals(cars=10, km=20):
    for k, vehicle in enumerate(draw_vehicles(cars, 0)):
        drive = simulate_day(vehicle, FIRST_DAY, km, np.random.default_rng(k))
        yield from ((f"{k}-{name}", drive[name].to_numpy().astype(float)) for name in WHEEL_FORCES)


def magnitude(signal, exponent):
    return rainflow(signal).pseudo_damage(exponent) ** (1 / exponent)


def classes(folder):
    signals, rows = dict(simulated_signals()), []
    for name, signal in signals.items():
        counter = RangeCounter(np.linspace(0, 2 * np.ptp(signal), 32, endpoint=False))
        counter.add(signal)
        keys = {"vehicle_id": name, "time": "2025-01-31", "odometer_km": 20, "channel": "x"}
        rows += [keys | row for row in counter.rows()]
    pd.DataFrame(rows).to_csv(folder / "readouts-1.csv", index=False)
    (fleet := Fleet(folder / "lake")).ingest(folder / "readouts-1.csv", SETTINGS)
    for exponent, found in fleet["vehicle_damage"].groupby("exponent"):
        errors = found.magnitude / [magnitude(signals[v], exponent) for v in found.vehicle_id] - 1
        print(f"m = {exponent:g}, {len(found)} signals: {errors.min():+.1%} to {errors.max():+.1%}")


def speed(folder, vehicles=100_000, months=12):
    rng, edges, counts = np.random.default_rng(0), np.arange(33) * 250.0, 0
    scales = 500 * rng.lognormal(0, 0.15, (vehicles, 1))
    ids = pa.array([f"v{k:06}" for k in range(vehicles)]).take(np.arange(vehicles).repeat(32))
    for month in range(1, months + 1):
        counts += rng.poisson(-2e5 * np.diff(np.exp(-edges / scales)))
        columns = {
            "vehicle_id": ids,
            "time": pa.repeat(f"2025-{month:02}-28", len(ids)),
            "odometer_km": pa.repeat(1200 * month, len(ids)),
            "channel": pa.repeat("x", len(ids)),
            "range_lower": np.tile(edges[:-1], vehicles),
            "range_upper": np.tile(edges[1:], vehicles),
            "cycles": counts.ravel(),
        }
        csv.write_csv(pa.table(columns), folder / f"readouts-{month}.csv")
    files, start = sorted(folder.glob("*.csv")), time.process_time()
    rows = sum(len(csv.read_csv(file)) for file in files)
    reading_s = time.process_time() - start
    (folder / "settings.yaml").write_text(SETTINGS.model_dump_json(exclude_unset=True))
    run = timed_ingest(
        files, folder / "lake", "--config", folder / "settings.yaml", "--engine", "local"
    )
    print(f"{rows:,} rows: {run}, {run.cpu_s / reading_s:.0f} times the CPU of reading them")


def sampling(_):
    rows = []
    for _, signal in simulated_signals():
        whole = magnitude(signal, 4)
        for rate_hz in (50, 20, 10, 5, 1):
            slow = signal[:: 200 // rate_hz].copy()
            rows.append((rate_hz, 1 - magnitude(slow, 4) / whole, sampling_loss(slow[:20_000])))
    found = pd.DataFrame(rows, columns=["rate_hz", "true", "estimate"])
    found["is_flagged"] = found.estimate > NOTED_LOSS
    print(
        found.groupby(pd.cut(found.true, [-1, 0.05, 0.1, 0.2, 1]), observed=True).agg(
            ["mean", "size"]
        )
    )


def true_design(shares, medians, sigma, required):
    logs = np.linspace(-2, 2.5, 4000)
    weights = sum(
        p * stats.norm.pdf(logs, np.log(m), sigma) for p, m in zip(shares, medians, strict=True)
    )

    def excess(strength):
        broken = stats.norm.cdf(np.exp(logs), strength, required.strength_cov * strength)
        return np.log(weights @ broken / weights.sum() / required.failure_probability)

    return optimize.brentq(excess, 1, 10)


def tiers(_, fleets=100, instrumented=40, cheap=5000, correlation=0.97):
    config, size = Config(), instrumented + cheap
    km, ids = config.objectives.lifetime_km, [f"v{k:04}" for k in range(size)]
    no_readouts = pd.DataFrame(columns=["vehicle_id", "context"])
    populations = {"log-normal": ([1], [1], 0.14), "two groups": ([0.82, 0.18], [1, 1.3], 0.08)}
    for name, (shares, medians, sigma) in populations.items():
        truth, rows = true_design(shares, medians, sigma, config.objectives), []
        for rng in map(np.random.default_rng, range(fleets)):
            force = np.log(rng.choice(medians, size, p=shares)) + rng.normal(0, sigma, size)
            proxy = force + rng.normal(0, force.std() * (correlation**-2 - 1) ** 0.5, size)
            force[instrumented:] = np.nan
            logs = pd.DataFrame({"b4_force": force, "b4_cheap": 0.8 * proxy}, ids)
            damage = np.exp(4 * logs).stack().rename_axis(["vehicle_id", "context"])
            whole = FleetDamage.of(
                damage.reset_index(name="pseudo_damage").assign(exponent=4, distance_km=km)
            )
            (whole,), lines = calibrate([whole], no_readouts, config.tiers, 1)
            usage = replace(FleetUsage(whole, whole), calibration=lines)
            both = fit_driving(usage, Evidence(context_channels(logs, config)), None, config)
            alone = fit_magnitudes(np.exp(logs[["b4_force"]].dropna()))
            columns = ["design_strength", "design_strength_upper"]
            rows.append(
                [
                    *both.objectives.loc["b4_force", columns],
                    *alone.objectives.loc["b4_force", columns],
                ]
            )
        design, bound, design_alone, bound_alone = np.array(rows, float).T
        print(
            f"{name}: safe in {np.mean(bound >= truth):.0%} of {fleets} fleets; median margin "
            f"{np.median(bound / design - 1):.1%}. The instrumented alone: "
            f"{np.mean(bound_alone >= truth):.0%}; {np.median(bound_alone / design_alone - 1):.1%}."
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (classes, speed, sampling, tiers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        parts[parser.parse_args().part](Path(scratch))
