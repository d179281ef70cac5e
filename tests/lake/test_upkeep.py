"""What a lake keeps in its logs, and for how long."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from fatigue_udfs.lake import log_erasure, open_tables
from fatigue_udfs.lake.parquet import write_files
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.objectives import store_attributes
from tests.drives import CONFIG, START_S, drive
from tests.lakes import ingest, maintain, read, write

pytestmark = pytest.mark.slow

TIMES = {"add": "modificationTime", "remove": "deletionTimestamp", "commitInfo": "timestamp"}


def let_days_pass(lake, days):
    for path in filter(Path.is_file, lake.rglob("*")):
        earlier_s = path.stat().st_mtime - days * 86_400
        if path.suffix == ".json":
            actions = [json.loads(line) for line in path.read_text().splitlines()]
            for action in actions:
                for kind in action.keys() & TIMES.keys():
                    action[kind][TIMES[kind]] -= days * 86_400_000
            path.write_text("\n".join(map(json.dumps, actions)))
        os.utime(path, (earlier_s, earlier_s))


def test_a_retention_of_over_a_week_keeps_the_versions_that_it_promises(tmp_path):
    lake = tmp_path / "lake"
    for night in range(11):  # enough for a checkpoint
        samples = drive("a", 20, night, START_S + night * 86_400)
        ingest(write(tmp_path, f"{night}.csv", samples), lake, CONFIG)
        if night < 2:
            let_days_pass(lake, (25, 10)[night])
    maintain(lake, retain_hours=720)
    assert set(open_tables(lake).read("vehicle_damage", version=0).samples) == {20}


def test_long_text_is_cut_short_in_a_files_statistics_and_stays_within_them(tmp_path):
    text = "é" * 100_000
    (file,) = write_files(str(tmp_path), [RUNS.from_rows([{"config": text}])], RUNS.schema)
    statistics = json.loads(file.statistics)
    assert statistics["minValues"]["config"] <= text <= statistics["maxValues"]["config"]
    assert len(file.statistics) < 10_000


def test_a_log_that_cannot_be_erased_is_a_warning(copy_of_whole, tmp_path, monkeypatch, caplog):
    class Refusing:
        def delete_file(self, _):
            raise PermissionError("Access denied")

    monkeypatch.setattr(log_erasure, "filesystem", lambda location: (Refusing(), location))
    maintain(copy_of_whole, erase_vehicle="007")
    assert "its id may stay in" in caplog.text
    ingest(write(tmp_path, "new.csv", drive("new")), copy_of_whole)
    vehicles = set(read(copy_of_whole, "vehicle_damage").vehicle_id)
    assert ("new" in vehicles, "007" in vehicles) == (True, False)


def test_a_padded_id_among_the_attributes_is_erased_with_its_vehicle(copy_of_whole):
    store_attributes(copy_of_whole, pd.DataFrame({"vehicle_id": ["007  "], "market": ["DE "]}))
    assert read(copy_of_whole, "vehicles").attributes[0] == [("market", "DE")]
    maintain(copy_of_whole, erase_vehicle="007")
    assert read(copy_of_whole, "vehicles").empty
