"""The simulated fleet in the lakes of lakes-0.2.0.tar.xz.

Its recordings lay in the bucket BUCKET, so that a test can put them back at the same paths.
"""

import numpy as np
import pandas as pd

from fatigue_udfs import Config
from tests.drives import START_S, drive

BUCKET = "fleet-0-2-0"
DAY_S = 86_400
VEHICLES = [f"v{k:02}" for k in range(12)]

CONFIG = Config.model_validate(
    {
        "columns": {"latitude": "lat", "longitude": "lon"},
        "channels": {"x": {"unit": "N"}},
        "contexts": {
            "b4_X": {"weights": {"x": 1}, "exponent": 4},
            "b3_Y": {"weights": {"y": 1}, "exponent": 3},
        },
        "counting": {"class_width": 2},
        "cleaning": {"spikes": {"height": 5000, "samples": 1}},
        "events": {"per_day": 2},
        "histograms": {"level": {"x": 100, "speed": 20}},
    }
)

STUDY = (
    "name: arm\nfailure_probability: 0.001\nparts: 6\n"
    "modes: {weld: {context: b4_X, strength: {cov: 0.1}}}\ntest: {cycles: 100000}"
)


def trip(vehicle_id, day, start_s=None, seed=None):
    """A drive of 200 s to the north. Later vehicles drive harder."""
    k = VEHICLES.index(vehicle_id)
    start_s = START_S + day * DAY_S if start_s is None else start_s
    samples = drive(vehicle_id, 200, 100 * day + k if seed is None else seed, start_s)
    return samples.assign(
        x=samples.x * (10 + k), y=samples.y * (10 + k % 5), lat=48 + np.arange(200) / 5000, lon=2.0
    )


def day(number, vehicles=VEHICLES):
    return pd.concat([trip(name, number) for name in vehicles], ignore_index=True)


def as_file(samples):
    return samples.to_csv(index=False).encode()


def _awkward_files():
    """One of each thing that the ledger of format 2 holds a decision about."""
    overlapped, parted, shuffled = trip("v01", 2), trip("v02", 2), trip("v03", 2)
    stuck = trip("v06", 2)
    return {
        "2/v00-a.csv": trip("v00", 2)[:100],
        "2/v00-b.csv": trip("v00", 2)[100:],
        "2/v01-a.csv": overlapped[:120],
        "2/v01-b.csv": overlapped[80:],
        "2/v01-copy.csv": overlapped[:120],
        "2/v02-loads.csv": parted.drop(columns=["speed", "lat", "lon"]),
        "2/v02-speed.csv": parted.drop(columns=["x", "y"]),
        "2/v03-even.csv": shuffled[::2],
        "2/v03-odd.csv": shuffled[1::2],
        "2/v04-reset-1.csv": trip("v04", 2, seed=1),
        "2/v04-reset-2.csv": trip("v04", 2, seed=2),
        "2/v05-undated.csv": trip("v05", 2, start_s=0),
        "2/v06-sentinel.csv": stuck.assign(y=stuck.y.mask(stuck.index == 50, -9999)),
        "2/v07-waiting.csv": trip("v07", 2).drop(columns="y"),
        "2/v08-broken.csv": trip("v08", 2)[["vehicle_id"]],
    }


COUNTED = {"0/all.csv": day(0), **_awkward_files(), "3/all.csv": day(3)}
"""What every lake has been given, by key in the bucket."""

KILLED = {"4/all.csv": day(4), "2/v00-b.csv": trip("v00", 2)[100:].eval("x = 2 * x")}
"""What the killed runs were counting: a new night, and a file replaced in place."""
