"""Recordings that cover the same time, or that share one recording between them."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config
from fatigue_udfs.signals.standalone import count_files
from tests.drives import CONFIG, START_S, drive
from tests.lakes import (
    assert_holds,
    assert_periods,
    assert_same_damage,
    ingest,
    read,
    reprocess,
    write,
)
from tests.oracles import naive_damage

pytestmark = pytest.mark.slow


def in_every_order(folder, frames, config=CONFIG, most=2):
    """Ingest the files together, and one a night. All lakes agree; return them."""
    paths = [write(folder, name, frame) for name, frame in frames.items()]
    lakes = [folder / "together"]
    assert not ingest(paths, lakes[0], config).quarantined
    orders = list(permutations(paths))
    for k, order in enumerate([orders[0], *orders[:0:-1]][:most]):
        lakes.append(folder / f"lake-{k}")
        for path in order:
            ingest([path], lakes[-1], config)
        assert_same_damage(lakes[-1], lakes[0])
        assert "quarantined" not in set(read(lakes[-1], "recordings").status)
    return lakes


def kinds(lake):
    return set(read(lake, "findings").kind) if (lake / "findings").exists() else set()


def b4(lake):
    return read(lake, "vehicle_damage").query("context == 'b4_X'").iloc[0]


def test_equal_samples_count_once_with_no_finding(tmp_path):
    frame = drive("a")
    for lake in in_every_order(tmp_path, {"1.csv": frame[:300], "2.parquet": frame[100:]}):
        assert_holds(read(lake, "vehicle_damage"), frame)
        assert not kinds(lake)


def test_drives_on_a_clock_that_was_reset_all_count(tmp_path):
    drives = [drive("a", 300 + 20 * k, seed=k, start_s=946_684_800) for k in range(3)]
    for lake in in_every_order(tmp_path, {f"{k}.csv": frame for k, frame in enumerate(drives)}):
        assert b4(lake).pseudo_damage == naive_damage(pd.concat(drives).x, 4)
        assert (b4(lake).samples, kinds(lake)) == (960, {"conflict"})
        assert read(lake, "daily_damage").day.isna().all()


def test_of_two_versions_the_name_that_sorts_last_counts(tmp_path):
    right = drive("a")
    frames = {"1.csv": right.assign(x=10 * right.x), "1_corrected.csv": right}
    for lake in in_every_order(tmp_path, frames):
        assert_holds(read(lake, "vehicle_damage"), right)
        assert "different values for the same times" in read(lake, "findings").message[0]


def test_interleaved_parts_are_read_as_one_table(tmp_path):
    frame = drive("a")
    for lake in in_every_order(tmp_path, {f"part-{k}.parquet": frame[k::3] for k in range(3)}):
        assert_holds(read(lake, "vehicle_damage"), frame)
        assert kinds(lake) == {"interleaved"}


def test_two_drives_between_each_others_sample_times_are_not_zipped(tmp_path):
    one, other = drive("a"), drive("a", seed=3, start_s=START_S + 0.4)
    (lake,) = in_every_order(tmp_path, {"1.csv": one, "2.csv": other}, most=0)
    assert b4(lake).pseudo_damage == naive_damage([*one.x, *other.x], 4)


def test_an_overlap_that_cannot_be_compared_is_reported(tmp_path):
    ingest([first := write(tmp_path, "1.csv", drive("a"))], tmp_path / "lake", CONFIG)
    Path(first).unlink()
    result = ingest([write(tmp_path, "2.csv", drive("a", seed=1))], tmp_path / "lake")
    assert result.findings == {"conflict": 1}


@pytest.mark.parametrize(
    ("rows", "shift_s", "words"),
    [(slice(None), 3600, "1 h apart"), (slice(150, 330), -START_S - 150, "clock of its own")],
)
def test_a_drive_sent_again_under_another_clock_is_reported(tmp_path, rows, shift_s, words):
    frame = drive("a").assign(x=np.random.default_rng(0).normal(0, 9, 400))
    ingest([write(tmp_path, "1.csv", frame)], tmp_path / "lake", CONFIG)
    again = write(tmp_path, "2.parquet", frame[rows].assign(time=frame.time + shift_s))
    result = ingest(
        [again, write(tmp_path, "b.csv", frame.assign(vehicle_id="b"))], tmp_path / "lake"
    )
    assert result.findings == {"sent_twice": 1}
    assert words in result.warnings[again]


KEYS = ["time", "vehicle_id"]


@pytest.mark.parametrize("start_s", [START_S, 0])
def test_a_file_for_each_channel_is_one_recording(tmp_path, start_s):
    frame = drive("a", start_s=start_s)
    frames = {
        "front.csv": frame[[*KEYS, "x"]],
        "rear.parquet": frame[[*KEYS, "y"]],
        "gnss.csv": frame[[*KEYS, "speed", "segment"]],
    }
    ingest([write(tmp_path / "one", "all.csv", frame)], tmp_path / "whole", CONFIG)
    expected = read(tmp_path / "whole", "segment_damage")
    for lake in in_every_order(tmp_path, frames):
        pd.testing.assert_frame_equal(read(lake, "segment_damage"), expected)
    reprocess(lake)
    pd.testing.assert_frame_equal(read(lake, "segment_damage"), expected)
    counted = count_files([str(tmp_path / name) for name in frames], CONFIG, [])
    assert counted["contexts"]["b3_XY"]["pseudo_damage"] == naive_damage(frame.x - frame.y, 3)


def test_a_file_for_each_message_may_be_cut_at_other_times(tmp_path):
    frame = drive("a").drop(columns="segment").assign(speed=lambda f: 30 + f.index / 8)
    gnss = frame[[*KEYS, "speed"]][::3]
    frames = {f"imu-{k}.csv": frame.drop(columns="speed")[k : k + 200] for k in (0, 200)}
    frames |= {"gnss-0.csv": gnss[:40], "gnss-1.csv": gnss[40:]}
    for lake in in_every_order(tmp_path, frames):
        assert_holds(read(lake, "vehicle_damage"), frame)


def test_a_part_waits_for_the_rest_and_never_displaces_a_whole_file(tmp_path):
    frame, lake = drive("a"), tmp_path / "lake"
    ingest([write(tmp_path, "1.csv", frame)], lake, CONFIG)
    later = drive("a", seed=1, start_s=START_S + 5000)
    paths = [
        write(tmp_path, f"{k}.csv", f.drop(columns="y")) for k, f in enumerate([frame, later], 1)
    ]
    result = ingest(paths, lake)
    assert list(result.quarantined) == paths
    assert 'no column "y"' in result.quarantined[paths[1]]
    assert_holds(read(lake, "vehicle_damage"), frame)


def test_a_unit_that_only_some_files_state_is_reported_in_either_order(tmp_path):
    config = Config(contexts={"b4_X": {"weights": {"x": 1}, "exponent": 4}})
    frames = {"a.csv": drive("a").rename(columns={"x": "x [m/s2]"}), "b.csv": drive("b")}
    for lake in in_every_order(tmp_path, frames, config):
        assert read(lake, "findings")[["vehicle_id", "kind"]].values.tolist() == [["b", "unit"]]


@pytest.mark.parametrize(
    ("speed_name", "speed_rows"), [("run.2.speed.csv", 600), ("run.1.speed.csv", 3600)]
)
def test_files_of_different_drives_are_no_partners(tmp_path, speed_name, speed_rows):
    loads = drive("a", 600, start_s=0)[[*KEYS, "x", "y"]]
    speed = drive("a", speed_rows, seed=1, start_s=0)[[*KEYS, "speed"]]
    paths = [write(tmp_path, "run.1.loads.csv", loads), write(tmp_path, speed_name, speed)]
    assert list(ingest(paths, tmp_path / "lake", CONFIG).quarantined) == paths


def test_a_clock_that_is_corrected_gives_both_drives_their_dates_back(tmp_path):
    right, lake = drive("a", seed=1, start_s=START_S - 3600), tmp_path / "lake"
    ingest(
        [write(tmp_path, "1.csv", drive("a")), write(tmp_path, "2.csv", drive("a", seed=1))],
        lake,
        CONFIG,
    )
    ingest(write(tmp_path, "2.csv", right), lake)
    assert_periods(lake, pd.concat([drive("a"), right]))
    assert not kinds(lake)


def test_a_whole_file_gives_way_to_its_parts_once_both_are_there(tmp_path):
    corrected, lake = drive("a").eval("x = 2 * x"), tmp_path / "lake"
    ingest(write(tmp_path, "1.csv", drive("a")), lake, CONFIG)
    ingest(write(tmp_path, "1.csv", corrected.drop(columns="speed")), lake)
    assert_holds(read(lake, "vehicle_damage"), drive("a"))
    ingest(write(tmp_path, "1_speed.csv", corrected[[*KEYS, "speed"]]), lake)
    assert_holds(read(lake, "vehicle_damage"), corrected)
