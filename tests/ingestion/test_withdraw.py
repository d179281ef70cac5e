"""Withdrawing takes out exactly what it names, with or without the raw file, and can be undone."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, ConfigError
from tests.drives import CONFIG, START_S, drive
from tests.ingestion.histories import PLAIN, comparable
from tests.lakes import (
    assert_erased,
    assert_holds,
    assert_periods,
    assert_same_damage,
    ingest,
    maintain,
    read,
    reprocess,
    withdraw,
    write,
)

pytestmark = pytest.mark.slow

DAYS = [drive("a", seed=k, start_s=START_S + k * 86_400) for k in range(3)]
OTHER = drive("b", seed=9)


def at(seconds):
    return datetime.fromtimestamp(START_S + seconds, UTC)


@pytest.fixture
def lake(tmp_path):
    for name, samples in {"0": DAYS[0], "1": DAYS[1], "2": DAYS[2], "b": OTHER}.items():
        write(tmp_path, f"in/{name}.csv", samples)
    ingest(tmp_path / "in", tmp_path / "lake", CONFIG)
    return tmp_path / "lake"


def test_a_file_is_withdrawn_and_put_back_with_no_raw_file(cli, lake, tmp_path):
    before, path = shutil.copytree(lake, tmp_path / "before"), tmp_path / "in/1.csv"
    shutil.rmtree(tmp_path / "in")
    command = ["withdraw", "--lake", lake, "--path", path, "--engine", "local"]
    assert cli(*command, "--reason", "An accident").status == 0
    assert_holds(read(lake, "vehicle_damage"), pd.concat([DAYS[0], DAYS[2], OTHER]))
    assert_periods(lake, pd.concat([DAYS[0], DAYS[2], OTHER]))
    listed = read(lake, "withdrawals")[["vehicle_id", "path", "reason"]]
    assert listed.to_numpy().tolist() == [["a", str(path), "An accident"]]
    assert read(lake, "recordings").set_index("path").status[str(path)] == "withdrawn"
    assert "An accident" in cli("status", "--lake", lake).out
    assert cli(*command, "--undo").status == 0
    assert_same_damage(lake, before)
    assert read(lake, "withdrawals").empty


def test_a_withdrawal_outlasts_nights_copies_and_new_settings(lake, tmp_path):
    withdraw(lake, path=str(tmp_path / "in/1.csv"))
    shutil.copy(tmp_path / "in/1.csv", tmp_path / "in/again.csv")
    assert list(ingest(tmp_path / "in", lake).withdrawn) == [str(tmp_path / "in/again.csv")]
    reprocess(lake, Config.model_validate(CONFIG.model_dump() | {"counting": {"class_width": 1}}))
    assert_holds(read(lake, "vehicle_damage"), pd.concat([DAYS[0], DAYS[2], OTHER]))


def test_a_withdrawn_vehicle_gains_nothing_until_it_is_put_back(lake, tmp_path):
    withdraw(lake, vehicle_id="a")
    ingest(write(tmp_path, "3.csv", later := drive("a", seed=3, start_s=START_S + 9e5)), lake)
    assert_holds(read(lake, "vehicle_damage"), OTHER)
    assert (
        set(read(lake, "pieces").vehicle_id) == set(read(lake, "open_counts").vehicle_id) == {"b"}
    )
    shutil.rmtree(tmp_path / "in")
    withdraw(lake, undo=True, vehicle_id="a")
    assert_holds(read(lake, "vehicle_damage"), pd.concat([*DAYS, later, OTHER]))


def test_a_span_is_cut_to_the_sample_while_the_raw_file_is_there(lake):
    result = withdraw(lake, vehicle_id="a", since=at(70), until=at(99))
    assert_holds(
        read(lake, "vehicle_damage"), pd.concat([DAYS[0].drop(range(70, 100)), *DAYS[1:], OTHER])
    )
    assert not result.findings


def test_without_the_raw_file_a_span_takes_the_pieces_that_it_touches(lake, tmp_path):
    (tmp_path / "in/0.csv").unlink()
    result = withdraw(lake, vehicle_id="a", since=at(70), until=at(99))
    assert_holds(
        read(lake, "vehicle_damage"), pd.concat([DAYS[0].drop(range(60, 120)), *DAYS[1:], OTHER])
    )
    assert result.findings == {"withdrawn_whole": 1}
    withdraw(lake, undo=True, vehicle_id="a", since=at(70), until=at(99))
    assert_holds(read(lake, "vehicle_damage"), pd.concat([*DAYS, OTHER]))


def test_a_withdrawn_channel_is_as_if_it_had_no_valid_sample(tmp_path):
    settings = PLAIN | {
        "columns": {"latitude": "lat", "longitude": "lon"},
        "channels": {"twice": {"formula": "2 * y"}},
        "histograms": {"of_x": {"x": 5}, "of_y": {"y": 5}},
    }
    settings["contexts"] = PLAIN["contexts"] | {"b4_T": {"weights": {"twice": 1}, "exponent": 4}}
    days = [each.assign(lat=48 + np.arange(400) / 5000, lon=2.0) for each in DAYS[:2]]
    lake, blank = tmp_path / "lake", tmp_path / "blank"
    for folder, second in ((blank, days[1].assign(y=np.nan)), (lake, days[1])):
        paths = [write(tmp_path, "0.parquet", days[0]), write(tmp_path, "1.parquet", second)]
        ingest(paths, folder, Config.model_validate(settings))
    Path(paths[1]).unlink()
    withdraw(lake, vehicle_id="a", channel="y", since=at(86_000))
    for name in ("vehicle_damage", "daily_damage", "events", "histograms", "place_damage"):
        found, expected = (
            comparable(folder, name).drop(columns="removed_samples", errors="ignore")
            for folder in (lake, blank)
        )
        pd.testing.assert_frame_equal(found, expected, obj=name)


def test_a_file_that_gave_way_to_the_withdrawn_one_counts_in_its_place(tmp_path, caplog):
    lake, right = tmp_path / "lake", drive("a")
    ingest(first := write(tmp_path, "1.csv", right), lake, CONFIG)
    ingest(wrong := write(tmp_path, "2.csv", right.assign(x=10 * right.x)), lake)
    Path(first).unlink()
    withdraw(lake, path=wrong)
    assert_holds(read(lake, "vehicle_damage"), right)
    assert f"also in {first}, which stays counted" in caplog.text


def test_one_vehicle_of_a_shared_file_is_withdrawn_alone(copy_of_whole, fleet):
    (path,) = read(copy_of_whole, "recordings").path
    withdraw(copy_of_whole, vehicle_id="7", path=path)
    assert_holds(read(copy_of_whole, "vehicle_damage"), fleet[fleet.vehicle_id != "7"])
    (row,) = read(copy_of_whole, "recordings").itertuples()
    assert (row.status, row.samples, len(row.vehicle_ids)) == ("counted", 800, 3)
    assert row.reason == 'vehicle "7": it is withdrawn (a test).'


def test_erasing_a_vehicle_takes_its_withdrawals_and_withheld_pieces(tmp_path):
    lake, name = tmp_path / "lake", "Zq-secret-9"
    ingest(
        [write(tmp_path, "b.csv", OTHER), path := write(tmp_path, f"{name}.csv", drive(name))],
        lake,
        CONFIG,
    )
    withdraw(lake, f"{name} hit a kerb", path=path)
    maintain(lake, erase_vehicle=name)
    assert_erased(lake, name)


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        ({}, "--path or --vehicle"),
        ({"vehicle_id": "c"}, "no vehicle c"),
        ({"path": "/absent.csv"}, "no recording /absent.csv"),
        ({"vehicle_id": "7", "channel": "X"}, 'Did you mean "x"'),
        ({"vehicle_id": "7", "channel": "speed"}, "no distance"),
        ({"vehicle_id": "7", "since": at(9), "until": at(1)}, "swap them"),
        ({"vehicle_id": "7", "reason": " "}, "Give a --reason"),
        ({"vehicle_id": "7", "undo": True}, "no withdrawal of"),
    ],
)
def test_a_withdrawal_that_would_take_nothing_is_refused(copy_of_whole, subject, words):
    with pytest.raises(ConfigError, match=words):
        withdraw(copy_of_whole, **subject)
