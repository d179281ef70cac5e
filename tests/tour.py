"""Every command that reads or writes a lake, on whichever platform a test has set up."""

import json
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fatigue_udfs.storage.files import make_folder, write_bytes
from tests.drives import CONFIG, START_S, drive
from tests.lakes import assert_holds

SECRET = "Zq-secret-9"


def night(number):
    """Twelve vehicles' driving on that day. One of them will be erased."""
    names = [*(f"v{k}" for k in range(10)), "o'Brien `é`", SECRET]
    drives = (
        drive(v, 200, 20 * number + k, START_S + 86_400 * number) for k, v in enumerate(names)
    )
    return pd.concat([own.assign(x=own.x * (8 + k)) for k, own in enumerate(drives)])


def in_new_process(*arguments):
    """Runs a command as a scheduler would, and gives what it prints."""
    command = [sys.executable, "-m", "fatigue_udfs", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr[-5000:]
    return done.stdout


def in_this_process(cli):
    def run(*arguments):
        done = cli(*arguments)
        assert done.status == 0, done.out + done.err
        return done.out

    return run


@dataclass
class Tour:
    """`run` runs a command. After each step, the lake must hold exactly the samples delivered."""

    run: object
    folder: Path
    lake: str
    landing: str = ""
    samples: list = field(default_factory=list)

    def __post_init__(self):
        self.landing = make_folder(self.landing or str(self.folder / "landing"))
        (self.folder / "c.yaml").write_text(CONFIG.model_dump_json())

    def on_lake(self, *arguments):
        return self.run(*arguments, "--lake", self.lake)

    def deliver(self, number):
        self.samples.append(night(number))
        write_bytes(f"{self.landing}/{number}.parquet", self.samples[-1].to_parquet(index=False))

    def ingest(self, *numbers):
        for number in numbers:
            self.deliver(number)
        self.on_lake("ingest", self.landing, "--config", self.folder / "c.yaml")
        self.check()

    def check(self):
        self.on_lake("export", "vehicle_damage", "--out", self.folder / "damage.csv")
        found = pd.read_csv(self.folder / "damage.csv", float_precision="round_trip")
        assert_holds(found, pd.concat(self.samples))

    def analyse(self):
        self.on_lake("fit")
        self.on_lake("report", "--out", self.folder / "report.html")
        assert "v9" in (self.folder / "report.html").read_text()
        status = json.loads(self.on_lake("status", "--check", "--json"))
        assert status["samples"] == sum(map(len, self.samples))
        assert status["model"]["up_to_date"]

    def erase(self):
        self.on_lake("maintain", "--erase-vehicle", SECRET)
        self.samples = [own[own.vehicle_id != SECRET] for own in self.samples]
        self.check()

    def whole(self, between=lambda: None):
        """Two nights, the second with a late file, and all that follows them."""
        self.ingest(1)
        between()
        self.ingest(0, 2)
        self.analyse()
        between()
        self.on_lake("reprocess", "--vehicle", "v1")
        self.erase()
