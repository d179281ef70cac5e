"""`init` writes settings that `count` accepts, and never takes a wrong column for a load."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml

import fatigue_udfs as ff

RNG = np.random.default_rng(0)
TIMES = np.arange(600) / 20
NOISE = RNG.normal(0, 1, len(TIMES))


@pytest.fixture
def settings(cli, tmp_path):
    def written(rows, name="log.csv"):
        (folder := tmp_path / "landing/car").mkdir(parents=True)
        if name.endswith(".zip"):
            with zipfile.ZipFile(folder / name, "w") as archive:
                archive.writestr("1.csv", rows[:300].to_csv(index=False))
                archive.writestr("2.csv", rows[300:].to_csv(index=False))
        else:
            rows.to_csv(folder / name, index=False)
        assert cli("init", tmp_path / "landing", "--out", tmp_path / "c.yaml").status == 0
        text = (tmp_path / "c.yaml").read_text()
        assert "cannot be counted" not in text
        recording = ff.read_recording(folder / name, tmp_path / "c.yaml")
        assert recording.count()["samples"] == len(rows)
        return yaml.safe_load(text), recording

    return written


@pytest.mark.parametrize("name", ["log.csv", "day.zip"])
def test_constants_dates_and_yaw_rates_are_no_loads_and_no_speed(settings, name):
    others = {"baro [kPa]": 101.3, "stamp": 20240506, "angular_velocity_z": NOISE[::-1]}
    written = settings(pd.DataFrame({"time": TIMES, **others, "strut": NOISE}), name)[0]
    assert (list(written["channels"]), written["columns"]["speed"]) == (["strut"], None)


def test_indexed_names_get_a_channel_each(settings):
    rows = pd.DataFrame({"time": TIMES} | {f"accel[{k}]": NOISE * (k + 1) for k in range(3)})
    magnitudes = settings(rows)[1].count().to_frame().query("exponent == 4")["magnitude"]
    assert list(magnitudes / magnitudes.iloc[0]) == pytest.approx([1, 2, 3])


def test_a_connected_cars_day_numbers_and_speed_are_enough(settings):
    seconds = np.tile(np.arange(300), 2)
    rows = pd.DataFrame(
        {
            "DayNum": np.repeat([1.5, 3.25], 300),
            "VehId": 8,
            "Timestamp(ms)": 1000 * seconds,
            "Vehicle Speed[km/h]": 50 + 20 * np.sin(seconds / 9),
            "MAF[g/sec]": 10 + NOISE,
        }
    )
    written, recording = settings(rows)
    assert written["channels"] == {"ax": {"from_speed_s": 3}}
    starts = recording.to_frame().index[[0, 300]]
    assert list(starts) == list(pd.to_datetime(["2000-01-01 12:00", "2000-01-03 06:00"], utc=True))


def test_a_folder_of_cars_has_a_file_for_each(cli, tmp_path):
    (tmp_path / "cars").mkdir()
    for name in ("8", "10"):
        pd.DataFrame({"time": TIMES, "strut": NOISE}).to_csv(tmp_path / f"cars/{name}.csv")
    assert yaml.safe_load(cli("init", tmp_path / "cars").out)["path_pattern"] == "{vehicle_id}.csv"


def test_a_table_of_attributes_beside_cars_that_log_only_speed_is_skipped(cli, tmp_path):
    (cars := tmp_path / "data/cars").mkdir(parents=True)
    for name in ("10", "12"):
        seconds = np.arange(300)
        rows = pd.DataFrame({"time": seconds, "speed": 50 + 20 * np.sin(seconds / 9)})
        rows.to_parquet(cars / f"{name}.parquet")
    (cars.parent / "vehicles.csv").write_text("VehId,Type\n10,ICE\n12,HEV\n")
    said = cli("init", cars.parent).out
    assert "path_pattern: '{vehicle_id}.parquet'" in said
    assert "exclude: [vehicles.csv]" in said
