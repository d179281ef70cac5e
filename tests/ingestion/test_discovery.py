"""What a night reads, and what it passes over."""

import os
import zipfile

import pandas as pd
import pytest

from fatigue_udfs import Config
from fatigue_udfs.ingestion import discovery, search
from tests.drives import CONFIG, drive
from tests.lakes import assert_holds, ingest, read, write

pytestmark = pytest.mark.slow


def with_settings(**settings):
    return Config.model_validate(CONFIG.model_dump() | settings)


def test_a_quarantined_file_is_read_again_only_once_it_or_the_settings_change(tmp_path):
    path = write(tmp_path, "in/a.csv", drive("a").rename(columns={"time": "when"}))
    assert list(ingest(tmp_path / "in", lake := tmp_path / "lake", CONFIG).quarantined) == [path]
    assert ingest(tmp_path / "in", lake).unchanged == 1
    assert ingest([], lake, with_settings(columns={"time": "when"})).counted == [path]


def test_a_file_that_was_modified_a_moment_ago_is_left_to_settle(tmp_path):
    old, new = (write(tmp_path, f"in/{name}.csv", drive(name)) for name in "ab")
    os.utime(old, (1e9, 1e9))
    result = ingest(tmp_path / "in", tmp_path / "lake", with_settings(settle_s=600))
    assert (result.counted, list(result.deferred), result.unreadable) == ([old], [new], 0)
    assert ingest([], tmp_path / "lake", CONFIG).counted == [new]


def test_a_landing_zone_that_takes_many_tasks_to_list_and_compare(tmp_path, monkeypatch):
    monkeypatch.setattr(discovery, "DRIVER_FILES", 3)
    monkeypatch.setattr(discovery, "_TASK_FILES", 4)
    for module in (discovery, search):
        monkeypatch.setattr(module, "SAMPLED_ROWS", 1)
    drives = [drive(f"v{k}", 30, k) for k in range(24)]
    for k, samples in enumerate(drives[:18]):
        write(tmp_path, f"in/{k % 4}/{k % 3}/{k}.csv", samples)
    with zipfile.ZipFile(tmp_path / "in/1/some.zip", "w") as archive:
        for k in range(18, 23):
            archive.writestr(f"{k}.csv", drives[k].to_csv(index=False))
    assert len(ingest(tmp_path / "in", tmp_path / "lake", CONFIG).counted) == 23
    new = write(tmp_path, "in/2/new.csv", drives[23])
    second = ingest(tmp_path / "in", tmp_path / "lake")
    assert (second.counted, second.unchanged) == ([new], 23)
    assert_holds(read(tmp_path / "lake", "vehicle_damage"), pd.concat(drives))
