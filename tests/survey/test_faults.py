"""Findings on simulated loads with one fault each. The remedy that a finding gives must work."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import signal

from fatigue_udfs import Config
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.status import lake_status
from fatigue_udfs.signals.standalone import count_files
from tests.drives import START_S
from tests.lakes import assert_erased, ingest, maintain, read, write
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage


def drive(seed=0, rows=6000, level=4000):
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(0, 240, rows))
    time_s = START_S + 3600 * seed + np.arange(rows) / 100
    return pd.DataFrame({"time": time_s, "vehicle_id": "car-7", "speed": 60.0, "x": level + noise})


def with_values(rows, value, column="x"):
    frame = drive()
    frame.loc[rows, column] = value
    return frame


@pytest.mark.parametrize(
    ("kind", "rows", "value"),
    [
        ("sentinel", [17], -9999),
        ("sentinel", range(0, 6000, 7), 32767),
        ("sentinel", range(3000, 5000), -1234.5),
        ("sentinel", [5999], 3.4e30),
        ("dropout", range(2000, 3000), 0),
        ("dropout", [100, 4000], 0),
        ("spike", [4000], 31_415),
        ("stuck", range(2000, 2500), 4100.5),
    ],
)
def test_a_false_value_is_found_and_its_remedy_works(count, kind, rows, value):
    frame, width = with_values(rows, value), {"class_width": max(abs(value) / 1e6, 50)}
    result = count(frame, counting=width)
    (finding,) = result["findings"]
    assert finding["kind"] == kind
    assert damage(result) == pytest.approx(naive_damage(frame.x, 4))
    step, remedy = re.search(r"`cleaning\.(\w+): (.*?)`", finding["message"]).groups()
    mended = count(frame, counting=width, cleaning={step: yaml.safe_load(remedy)})
    assert not mended["findings"]
    assert damage(mended) == pytest.approx(naive_damage(frame.x.drop(rows), 4))


def test_a_sentinel_is_named_as_the_file_holds_it(count):
    frame = with_values([9], -999e3).assign(x=lambda f: f.x / 1000).rename(columns={"x": "x [kN]"})
    assert "values: [-999]" in count(frame)["findings"][0]["message"]


@pytest.mark.parametrize(
    ("kind", "frame"),
    [
        ("clipped", drive().assign(x=lambda f: f.x.clip(upper=4900))),
        ("stuck", drive().assign(x=4000.0)),
        ("impossible_speed", with_values([70, 900], 190, "speed")),
        ("impossible_speed", drive().assign(speed=400.0)),
    ],
)
def test_other_faults_are_found(count, kind, frame):
    assert [finding["kind"] for finding in count(frame)["findings"]] == [kind]


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f,
        lambda f: f.assign(x=(f.x / 200).round()),  # a coarse converter
        lambda f: f.assign(x=f.x.where(f.index % 100 == 0).ffill()),  # a slow signal, held
        lambda f: f.assign(x=(f.x - 4000).clip(lower=0)),  # a brake pressure
        lambda f: f.assign(x=f.x.mask(f.index < 3000, 4000), speed=60.0 * (f.index >= 3000)),
        lambda f: f.assign(x=f.x + 12_000 * np.exp(-(((f.index - 900) / 4) ** 2))),  # a pothole
        lambda f: f.assign(x=(f.x - 5000 * np.exp(-(((f.index - 900) / 2) ** 2))).clip(lower=0)),
        lambda f: f.assign(x=np.round(1000 * np.sin(f.index / 50))),  # a rig's sine
    ],
)
def test_sound_signals_raise_no_finding(count, change):
    assert not count(change(drive()))["findings"]


@pytest.mark.parametrize(("kind", "level"), [("offset", 6500), ("sign", -4000), (None, 4700)])
def test_a_step_of_level_between_files_is_found_in_any_order(tmp_path, kind, level):
    config = Config(contexts=contexts("x"))
    paths = [write(tmp_path, "1.csv", drive()), write(tmp_path, "2.csv", drive(30, level=level))]
    expected = [kind] if kind else []
    assert [each["kind"] for each in count_files(paths, config, [])["findings"]] == expected
    for k, order in enumerate((paths, paths[::-1])):
        results = [ingest([path], tmp_path / f"lake-{k}", config) for path in order]
        assert list(results[1].findings) == expected


def test_findings_follow_their_file_and_go_with_their_vehicle(tmp_path):
    lake, config = tmp_path / "lake", Config(contexts=contexts("x"))
    paths = [
        write(tmp_path, f"{k}.csv", drive(k).assign(x=lambda f: f.x.mask(f.index == 9, -9999)))
        for k in (1, 2)
    ]
    assert ingest(paths, lake, config).findings == {"sentinel": 2}
    ingest([write(tmp_path, "1.csv", drive(1))], lake)
    assert read(lake, "findings")[["vehicle_id", "path"]].values.tolist() == [["car-7", paths[1]]]
    assert lake_status(Snapshot(FolderLake(str(lake))))["findings"] == {"sentinel": 1}
    maintain(lake, erase_vehicle="car-7")
    assert_erased(lake, "car-7")
