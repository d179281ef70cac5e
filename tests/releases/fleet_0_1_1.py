"""The simulated fleet in the lakes of lakes-0.1.1.tar.xz.

Its recordings lay in the bucket BUCKET, so that a test can put them back at the same paths.
"""

import pandas as pd

from fatigue_udfs import Config
from tests.drives import START_S, drive

BUCKET = "fleet-0-1-1"
DAY_S = 86_400
MIDNIGHT_S = START_S // DAY_S * DAY_S + DAY_S
VEHICLES = [f"v{k:02}" for k in range(12)]
NIGHT_OWL = VEHICLES[0]
"""The one vehicle with a piece that spans midnight."""

CONFIG = Config.model_validate(
    {
        "channels": {"x": {"unit": "N"}},
        "contexts": {
            "b4_X": {"weights": {"x": 1}, "exponent": 4},
            "b3_Y": {"weights": {"y": 1}, "exponent": 3},
        },
        "counting": {"class_width": 2},
    }
)


def day(number, vehicles=VEHICLES):
    """A drive of each vehicle, on day 0, 1, 2 and so on. Later vehicles drive harder."""
    drives = []
    for k, name in ((VEHICLES.index(name), name) for name in vehicles):
        start_s = MIDNIGHT_S - 90 if (name, number) == (NIGHT_OWL, 0) else START_S + number * DAY_S
        samples = drive(name, 200, 100 * number + k, start_s)
        drives.append(samples.assign(x=samples.x * (10 + k), y=samples.y * (10 + k % 5)))
    return pd.concat(drives, ignore_index=True)


def as_file(samples):
    """The file states the unit of y, which release 0.1.1 did not store."""
    return samples.rename(columns={"y": "y [mm]"}).to_csv(index=False).encode()


COUNTED = {"0/all.csv": day(0), "3/a.csv": day(3, VEHICLES[:6]), "3/b.csv": day(3, VEHICLES[6:])}
"""What every lake has counted, by key in the bucket."""

KILLED = {"4/all.csv": day(4), "3/b.csv": day(3, VEHICLES[6:]).assign(x=lambda rows: 2 * rows.x)}
"""What the killed run was counting: a new night, and a file replaced in place."""
