"""With cleaning on, the tables depend on which samples arrived, and not on their files."""

import logging
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fatigue_udfs import Config
from fatigue_udfs.ingestion import counts
from fatigue_udfs.signals.standalone import count_files
from tests.lakes import ingest, read, reprocess, write
from tests.recordings.files import contexts, write_mdf

pytestmark = pytest.mark.slow

MIDNIGHT_S, ROWS = 1_700_006_400, 3000
SENSOR = {
    "inputs": {"x": None}, "outputs": {"f": None}, "rate_hz": 10, "lags": [-3, 0, 1, 4],
    "uses_speed": True, "weights": [[0.5, -1, 2, 0.3, 1, 0.1, 7]],
}  # fmt: skip
STEPS = {
    "stuck": {"duration_s": 4},
    "spikes": {"height": 20, "samples": 2},
    "drift": {"window_s": 15, "channels": "x"},
    "low_pass": {"cutoff_hz": 2},
    "incidents": {"above": 9, "margin_s": 1.5, "channels": "y"},
}
BOTH = {"b4_xy": {"weights": {"x": 1, "y": -1}, "exponent": 4}}
PLAIN = {"contexts": contexts("x", "y") | BOTH, "counting": {"class_width": 0.5}}
CLEANED = PLAIN | {"cleaning": STEPS, "labelling": {"window_s": 20}}
EVERYTHING = CLEANED | {
    "contexts": contexts("x", "y", "a", "f") | BOTH,
    "channels": {"a": {"from_speed_s": 2}},
    "virtual_sensor": SENSOR,
}


def dirty_drive(vehicle_id="a", seed=0):
    """Five simulated minutes at 10 Hz around midnight, with a stop and every kind of fault."""
    rng, steps = np.random.default_rng(seed), np.arange(ROWS)
    frame = pd.DataFrame({
        "time": MIDNIGHT_S - 100 + steps / 10 + 30 * (steps >= 2000),
        "vehicle_id": vehicle_id,
        "speed": 70 + 45 * np.sin(steps / 200 + seed),
        "x": rng.normal(0, 1, ROWS) + steps / 300,
        "y": rng.normal(0, 1, ROWS),
    })  # fmt: skip
    frame.loc[580:660, "x"] = 1.5
    frame.loc[1195:1204, "y"] += 12
    frame.loc[[599, 900, 1799, 1800], "y"] = 60.0
    for name in ("x", "y", "speed"):
        for start in (*rng.integers(0, ROWS, 6), 2399):
            frame.loc[start : start + rng.choice([0, 1, 30]), name] = np.nan
    return frame


def assert_same_tables(lake, other):
    for name in ("vehicle_damage", "segment_damage", "daily_damage", "journey_damage"):
        pd.testing.assert_frame_equal(read(lake, name), read(other, name), rtol=1e-6, obj=name)
    pd.testing.assert_frame_equal(*(read(each, "rainflow_matrices") for each in (lake, other)))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The lake of these samples in one file."""
    lakes = {}

    def lake_of(frame, chosen):
        if (key := (len(frame), str(chosen))) not in lakes:
            folder = tmp_path_factory.mktemp("whole")
            ingest([write(folder, "all.parquet", frame)], folder / "lake", Config(**chosen))
            lakes[key] = folder / "lake"
        return lakes[key]

    return lake_of


@st.composite
def arrivals(draw):
    """Uneven files, a few rows long too, each with its name and its night."""
    cuts = {*draw(st.sets(st.sampled_from([600, 1200, 1800, 2000, 2400]), min_size=1))}
    for start in draw(st.lists(st.integers(1, ROWS - 20), min_size=1, max_size=3)):
        cuts |= {start, start + draw(st.integers(1, 5)), start + draw(st.integers(6, 12))}
    ends = list(pairwise([0, *sorted(cuts), ROWS]))
    names = draw(st.just(range(len(ends))) | st.permutations(range(len(ends))))
    return [(*rows, name, draw(st.integers(0, 2))) for rows, name in zip(ends, names, strict=True)]


@pytest.mark.parametrize("chosen", [PLAIN, EVERYTHING], ids=["holes alone", "every step"])
@settings(max_examples=4)
@given(files=arrivals())
def test_any_cuts_in_any_order_give_the_tables_of_one_file(tmp_path_factory, whole, chosen, files):
    folder, frame = tmp_path_factory.mktemp("cuts"), dirty_drive()
    for night in range(3):
        paths = [write(folder, f"{n}.parquet", frame[a:b]) for a, b, n, k in files if k == night]
        assert not (paths and ingest(paths, folder / "lake", Config(**chosen)).quarantined)
    assert_same_tables(folder / "lake", whole(frame, chosen))


def minute_files(folder, frame, rows=600):
    return [write(folder, f"{k}.parquet", frame[k : k + rows]) for k in range(0, len(frame), rows)]


def test_files_that_arrive_together_are_read_once(tmp_path, whole, caplog):
    caplog.set_level(logging.INFO)
    ingest(minute_files(tmp_path, dirty_drive()), tmp_path / "lake", Config(**CLEANED))
    assert "again" not in caplog.text
    assert_same_tables(tmp_path / "lake", whole(dirty_drive(), CLEANED))


def test_vehicles_that_share_their_files_are_each_one_signal(tmp_path, whole):
    frame = pd.concat([dirty_drive(), dirty_drive("b", 1)[700:]]).sort_values("time", kind="stable")
    paths = minute_files(tmp_path, frame, 900)
    for night in (paths[::2], paths[1::2]):
        ingest(night, tmp_path / "lake", Config(**CLEANED))
    assert_same_tables(tmp_path / "lake", whole(frame, CLEANED))


def test_overlapping_replaced_and_damaged_neighbours_leave_no_trace(tmp_path, whole):
    frame, lake = dirty_drive(), tmp_path / "lake"
    paths = [write(tmp_path, f"{k}.parquet", frame[k : k + 650]) for k in range(0, ROWS, 600)]
    write(tmp_path, "600.parquet", frame[600:1250].assign(y=lambda f: f.y + 5))
    write(tmp_path, "1800.parquet", frame[1800:2450].assign(time=lambda f: f.time[:300]))
    assert list(ingest(paths, lake, Config(**CLEANED)).quarantined) == [paths[3]]
    ingest([write(tmp_path, f"{k}.parquet", frame[k : k + 650]) for k in (600, 1800)], lake)
    assert_same_tables(lake, whole(frame, CLEANED))


def test_a_neighbour_that_is_gone_keeps_its_count_and_is_reported(tmp_path, whole):
    frame, lake = dirty_drive(), tmp_path / "lake"
    first, *others = minute_files(tmp_path, frame)
    ingest([first], lake, Config(**CLEANED))
    Path(first).rename(tmp_path / "away")
    result = ingest(others, lake)
    assert first in result.warnings[others[0]]
    assert "neighbour_gone" in set(read(lake, "findings").kind)
    assert read(lake, "pieces").samples.sum() == ROWS
    (tmp_path / "away").rename(first)
    reprocess(lake)
    assert_same_tables(lake, whole(frame, CLEANED))
    assert "neighbour_gone" not in set(read(lake, "findings").kind)


@pytest.mark.parametrize("chosen", [PLAIN, PLAIN | {"cleaning": STEPS}])
def test_a_large_file_that_needs_cleaning_is_split(tmp_path, monkeypatch, whole, chosen):
    frame = dirty_drive()
    expected = whole(frame, chosen)
    monkeypatch.setattr(counts, "PART_BYTES", 20_000)
    first, large = (
        write(tmp_path, "0.parquet", frame[:300]),
        write(tmp_path, "1.parquet", frame[300:]),
    )
    for night in (large, first):
        ingest([night], tmp_path / "lake", Config(**chosen))
    assert_same_tables(tmp_path / "lake", expected)
    assert len(read(tmp_path / "lake", "pieces")) > len(read(expected, "pieces")) + 2


def test_count_cleans_abutting_files_as_one(tmp_path):
    frame, config = dirty_drive(), Config(**EVERYTHING)
    one, many = (
        count_files(paths, config, [])
        for paths in ([write(tmp_path, "all.parquet", frame)], minute_files(tmp_path, frame, 170))
    )
    assert one["cleaned"] == many["cleaned"]
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(each["contexts"]).T.infer_objects() for each in (one, many)), rtol=1e-6
    )


def test_speed_at_its_own_rate_joins_across_files_and_adds_no_rows(tmp_path):
    loads = dirty_drive().assign(time=np.arange(ROWS) / 10)
    slow_s = np.arange(0.03, ROWS / 10 - 0.1, 1.7)
    config = Config(**CLEANED, path_pattern="{vehicle_id}/{}")

    def mdf(folder, start_s, stop_s):
        own, at = loads[loads.time.between(start_s, stop_s, "left")], slow_s
        at = at[(at >= start_s) & (at < stop_s)]
        fast = [{"name": n, "samples": own[n].values, "timestamps": own.time.values} for n in "xy"]
        slow = [{"name": "speed", "samples": 20 + at / 3, "timestamps": at}]
        (tmp_path / folder / "a").mkdir(parents=True, exist_ok=True)
        start = datetime.fromtimestamp(MIDNIGHT_S - 100, UTC)
        return write_mdf(tmp_path / folder / "a" / f"{start_s}.mf4", fast, slow, start=start)

    ingest([mdf("one", 0, 300)], tmp_path / "whole", config)
    paths = [mdf("many", *ends) for ends in pairwise([0, 60, 120, 121, 200, 300])]
    for night in (paths[1::2], paths[::2]):
        ingest(night, tmp_path / "lake", config)
    assert_same_tables(tmp_path / "lake", tmp_path / "whole")
    pieces = read(tmp_path / "whole", "pieces")
    assert pieces.samples.sum() == ROWS
    driven = read(tmp_path / "whole", "vehicle_damage").eval("distance_km + skipped_km")
    assert driven.tolist() == pytest.approx([(20 + 299.9 / 6) * 299.9 / 3600] * 3, rel=1e-4)
