"""Recounts from the reversals, beside exact counts of the raw signals.

Random sums of six channels are counted on a simulated fleet, and on a measured road if its RPC III
file is given. The gates are those that the lake suggests.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs import Config, Context, Fleet, pseudo_damages, read_recording
from fatigue_udfs.simulation.fleet import simulate_fleet

REAR = [f"f{axis}_{wheel}" for axis in "xyz" for wheel in ("rl", "rr")]


def compare(name, landing, signals, channels, settings, **share):
    """`signals` are each vehicle's raw samples."""
    with tempfile.TemporaryDirectory() as folder:
        (fleet := Fleet(folder)).ingest(landing, Config(**settings))
        suggested = fleet.suggest_gates(channels, **share)
        fleet.reprocess(Config(**settings, reversals={"gates": suggested["gates"]}))
        spreads = pd.concat(signals.values())[channels].std().to_numpy()
        weights = np.random.default_rng(0).normal(size=(60, len(channels)))
        weights[::2] /= spreads  # half the sums load the channels alike
        contexts = {
            f"b{m}_{k}": Context(dict(zip(channels, row.tolist(), strict=True)), m, 1e3)
            for k, row in enumerate(weights)
            for m in (4, 8)
        }
        found = fleet.recount(contexts)
        kept = len(fleet["reversals"]) / sum(map(len, signals.values()))
    exact = {vehicle: pseudo_damages(rows, contexts) for vehicle, rows in signals.items()}
    truth = [exact[v][c] for v, c in zip(found.vehicle_id, found.context, strict=True)]
    found["off"] = (found.pseudo_damage / truth) ** (1 / found.exponent) - 1
    print(f"{name}: {kept:.1%} of the rows, where {suggested['row_share']:.1%} was expected")
    for exponent, rows in found.groupby("exponent"):
        print(
            f"  exponent {exponent:g}: {rows.off.min():+.1%} to {rows.off.max():+.1%}; the stated "
            f"error, {rows.error.median():.1%} at the median, covers "
            f"{(rows.off.abs() <= rows.error).mean():.1%}"
        )


def main(folder, road, seed):
    simulate_fleet(landing := folder / "fleet", 12, 2, 10, seed)
    rows = pd.concat(map(pd.read_parquet, sorted(landing.glob("*/*.parquet"))))
    signals = dict(list(rows.groupby(rows.vehicle_id.astype(str))))
    for share in ({}, {"row_share": 0.05}):
        compare(f"Simulated fleet {share}", landing, signals, REAR, {}, **share)
    if road:
        rows = read_recording(road).to_frame().select_dtypes("number").iloc[:, -6:]
        rows.columns = channels = [f"a{k}" for k in range(6)]
        rows = rows.reset_index(drop=True).assign(vehicle_id="road", speed=30.0)
        rows.assign(time=1.7e9 + np.arange(len(rows)) / 256).to_parquet(folder / "road.parquet")
        contexts = {
            f"b{m}_{c}": {"weights": {c: 1}, "exponent": m} for c in channels for m in (4, 8)
        }
        compare(
            "Measured road",
            folder / "road.parquet",
            {"road": rows},
            channels,
            {"contexts": contexts},
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--road", type=Path, help="RPC III file of six wheel accelerations")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), arguments.road, arguments.seed)
