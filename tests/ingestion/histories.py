"""Random histories of a small simulated fleet's landing zone, with every kind of mishap."""

import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs import Config, ConfigError
from tests import lakes

START_S, DAY_S, ROWS = 1_700_005_800, 86_400, 900  # each day's drive runs over midnight
VEHICLES, DAYS = ("a", "b"), 5
PLAIN = {
    "contexts": {
        "b4_X": {"weights": {"x": 1}, "exponent": 4},
        "b3_Y": {"weights": {"y": 1}, "exponent": 3},
    },
    "counting": {"class_width": 2},
    "events": {"per_day": 2},
    "histograms": {"level": {"x": 5, "speed": 20}},
}
CLEANED = PLAIN | {"cleaning": {"low_pass": {"cutoff_hz": 0.2}, "spikes": {"height": 60}}}
TABLES = (*lakes.DAMAGE, "channels", "events", "histograms", "recordings", "findings", "pieces")


def driving(vehicle_id, day, version=0):
    """A quarter of an hour at 1 Hz. Other versions are other drives at the same times."""
    rng = np.random.default_rng([ord(vehicle_id), day, version])
    return pd.DataFrame(
        {
            "time": START_S + day * DAY_S + np.arange(ROWS),
            "vehicle_id": vehicle_id,
            "speed": 60 + 30 * np.sin(np.arange(ROWS) / 9) + rng.normal(0, 1, ROWS),
            "x": np.cumsum(rng.normal(0, 1, ROWS)) / 9 + rng.normal(0, 6, ROWS),
            "y": rng.normal(40 * (day == 3), 3, ROWS),
        }
    )


class History:
    """A landing zone that changes from night to night, and the lake that follows it."""

    def __init__(self, folder, seed):
        self.landing, self.lake, self.rng = (
            folder / "in",
            folder / "lake",
            np.random.default_rng(seed),
        )
        self.config = Config.model_validate((CLEANED, CLEANED, PLAIN)[seed % 3])
        self.files, self.broken, self.withdrawals, self.log = {}, set(), [], []
        self._clock_ns = 10**18
        self.landing.mkdir(parents=True)

    def choose(self, options):
        options = list(options)
        return options[self.rng.integers(len(options))]

    def put(self, samples, name=None):
        name = name or f"{self.rng.integers(1000)}-{len(self.log)}.parquet"
        self.files[name] = samples
        self.broken.discard(name)
        self._stamp(lakes.write(self.landing, name, samples))
        return name

    def _stamp(self, path):
        self._clock_ns += 10**9
        os.utime(path, ns=(self._clock_ns, self._clock_ns))

    def stretch(self, version=0):
        """Most stretches abut or overlap others."""
        start = self.choose([0, 300, 600, 600, 250, 450])
        whole = driving(self.choose(VEHICLES), self.rng.integers(DAYS), version)
        return whole[start : start + self.choose([300, 300, 150])]

    def new_file(self):
        self.put(self.stretch())

    def file_of_two_vehicles(self):
        rows = self.stretch()
        day = (rows.time.iloc[0] - START_S) // DAY_S
        self.put(pd.concat(driving(v, day).loc[rows.index] for v in VEHICLES))

    def copy(self):
        self.put(self.files[self.choose(self.files)])

    def corrected_values(self):
        self.put(
            self.files[self.choose(self.files)].pipe(
                lambda f: f.assign(speed=1.1 * f.speed) if "speed" in f else f
            )
        )

    def wrong_clock(self):
        self.put(self.stretch(version=1 + len(self.log)))

    def sent_again_a_day_late(self):
        self.put(self.files[self.choose(self.files)].eval(f"time = time + {DAY_S * DAYS}"))

    def undated(self):
        rows = self.stretch(self.choose([0, 50]))
        self.put(rows.assign(time=rows.time - rows.time.iloc[0] + self.choose([0, 0, 12])))

    def replaced(self):
        """This also corrects a wrong clock, a wrong unit or a lone partner."""
        self.put(self.stretch(), self.choose(self.files))

    def partners(self):
        rows, number = self.stretch(), len(self.log)
        if self.rng.random() < 0.3:
            rows = rows.assign(time=rows.time - rows.time.iloc[0])
        self.put(rows.drop(columns="speed"), f"{number}.loads.parquet")
        if self.rng.random() < 0.6:
            self.night()
        self.put(rows.drop(columns=["x", "y"]), f"{number}.speed.parquet")

    def interleaved(self):
        rows = self.stretch()
        self.put(rows[::2])
        self.log.append("")
        self.put(rows[1::2])

    def unit(self):
        self.put(self.stretch().rename(columns={"x": f"x [{self.choose(['N', 'N', 'Nm'])}]"}))

    def breaks(self):
        self.broken.add(name := self.choose(self.files))
        (self.landing / name).write_bytes(b"PAR1 cut short")
        self._stamp(self.landing / name)

    def mended(self):
        for name in sorted(self.broken):
            self.put(self.files[name], name)

    def withdrawal(self):
        self.night()
        vehicle_id, day = self.choose(VEHICLES), self.rng.integers(DAYS)
        since, until = (datetime.fromtimestamp(START_S + day * DAY_S + s, UTC) for s in (280, 410))
        subject = self.choose(
            [
                {"path": str(self.landing / self.choose(self.files))},
                {"path": str(self.landing / self.choose(self.files))},
                {"vehicle_id": vehicle_id},
                {"vehicle_id": vehicle_id, "channel": "y"},
                {"vehicle_id": vehicle_id, "since": since, "until": until},
                {"vehicle_id": vehicle_id, "since": since, "channel": "x"},
            ]
        )
        if subject not in self.withdrawals and withdraws(self.lake, subject):
            self.withdrawals.append(subject)

    def undoing(self):
        if self.withdrawals:
            lakes.withdraw(self.lake, undo=True, **self.withdrawals.pop(0))

    def reprocessing(self):
        self.night()
        lakes.reprocess(self.lake)

    def night(self):
        self.log.append("night")
        lakes.ingest(self.landing, self.lake, self.config)

    def play(self, steps):
        """Go through so many random steps. At the end, every broken file is mended."""
        mishaps = [
            *[self.new_file] * 6, *[self.night] * 6, *[self.replaced] * 2, self.copy,
            self.file_of_two_vehicles, self.corrected_values, self.wrong_clock, self.undated,
            self.sent_again_a_day_late, self.partners, self.interleaved, self.unit, self.breaks,
            self.mended, self.withdrawal, self.undoing,
        ]  # fmt: skip
        self.new_file()
        for _ in range(steps):
            step = self.reprocessing if self.rng.random() < 0.01 else self.choose(mishaps)
            self.log.append(step.__name__)
            step()
        self.mended()
        self.night()

    def new_lake(self):
        """The lake of the files that are there now, with the withdrawals that are in force.

        None if a withdrawal names a vehicle that is no longer in any file.
        """
        shutil.rmtree(lake := self.lake.with_name("new"), ignore_errors=True)
        lakes.ingest(self.landing, lake, self.config)
        return lake if all(withdraws(lake, subject) for subject in self.withdrawals) else None


def withdraws(lake, subject):
    try:
        lakes.withdraw(lake, **subject)
    except ConfigError:
        return False
    return True


def comparable(lake, name):
    """A table's rows in a fixed order, less what tells of the runs that wrote them."""
    if not Path(lake, name).exists():
        return pd.DataFrame()
    rows = lakes.read(lake, name).drop(
        columns=["run_id", "counts", "breakdown", "signals"], errors="ignore"
    )
    exact = [name for name in rows if rows[name].dtype != float]
    rows[exact] = rows[exact].map(repr)
    bounds = [name for name in rows if name.endswith("_lower")]
    return rows.sort_values(exact + bounds, ignore_index=True) if len(rows) else pd.DataFrame()


def assert_same_lakes(lake, other):
    for name in TABLES:
        found, expected = comparable(lake, name), comparable(other, name)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9, obj=name)
