import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import DataError
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage, read


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("N", 1),
        ("daN", 10),
        ("KN", 1000),
        ("lbf", 0.45359237 * 9.80665),
        ("g", 9.80665),
        ("m/s²", 1),
    ],
)
def test_loads_are_counted_in_their_base_unit(count, unit, size):
    stated = count(f"x [{unit}]\n0\n1\n", contexts=contexts("x"))
    configured = count(
        "F\n0\n1\n", contexts=contexts("x"), channels={"x": {"aliases": "f", "unit": unit}}
    )
    assert damage(stated) == damage(configured) == pytest.approx(size**4)


@pytest.mark.parametrize(
    ("unit", "km"), [("km/h", 1 / 3600), ("m/s", 1e-3), ("mph", 1.609344 / 3600)]
)
def test_speed_is_in_the_unit_that_the_file_states(count, unit, km):
    assert count(f"time,speed ({unit})\n0,1\n1,1\n")["distance_km"] == pytest.approx(km)


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("x [kN]", {"channels": {"x": {"unit": "N"}}}, "is in kN, but `channels.x.unit` is N"),
        ("x [counts]", {}, "no known unit.*channels.x.unit"),
        ("x", {"channels": {"x": {"count_in": "kN"}}}, "has no unit"),
        ("speed [mph]", {"units": {"speed": "km/h"}, "channels": {"x": "speed"}}, "units.speed"),
        ("xx", {}, 'no column "x".*"xx".*`channels`'),
    ],
)
def test_unknown_and_conflicting_units_are_errors(count, header, settings, message):
    with pytest.raises(DataError, match=message):
        count(f"time,{header}\n0,1\n", contexts=contexts("x"), **settings)


def test_files_in_different_units_are_joined_in_the_first(cli, tmp_path):
    (tmp_path / "1.csv").write_text("x [kN]\n1\n")
    (tmp_path / "2.csv").write_text("X [N]\n3000\n")
    result = cli("count", tmp_path / "1.csv", tmp_path / "2.csv", "--json").json
    assert (damage(result), result["contexts"]["b4_x"]["unit"]) == (16, "kN")


def test_acceleration_is_the_central_difference_of_speed(tmp_path):
    speed = 50 + 20 * np.sin(np.arange(100) / 5)
    pd.DataFrame({"time": np.arange(100), "speed": speed}).to_parquet(tmp_path / "r.parquet")
    batch = read(tmp_path / "r.parquet", "ax", channels={"ax": {"from_speed_s": 1}})
    inner = np.gradient(speed / 3.6)[1:-1]
    assert batch.channels["ax"] == pytest.approx(np.pad(inner, 1, "edge"))


def test_samples_closer_than_the_window_give_no_acceleration(count):
    times = [*range(20), 100, 100.2, *range(200, 220)]
    speed = [36.0] * 20 + [20, 39] + [0.0] * 10 + [61.0] * 10
    result = count(
        pd.DataFrame({"time": times, "speed": speed}),
        channels={"ax": {"from_speed_s": 3}},
        contexts={"b4": {"weights": {"ax": 1}, "exponent": 4}},
    )
    assert result["contexts"]["b4"]["magnitude"] == pytest.approx(61 / 3.6 / 3)
    assert "stale_speed" in [finding["kind"] for finding in result["findings"]]


def test_the_wheel_force_example_finds_its_channels(cli, conf, tmp_path):
    time = np.arange(400) / 100
    force = 3 + np.sin(2 * np.pi * time)
    names = [f"WFT_{n[4]}{n[3]}_{n[:2]} [kN]".upper() for n in WHEEL_FORCES]
    (path := tmp_path / "007/city_1.csv").parent.mkdir()
    pd.DataFrame({"Time": time, "Speed": 50} | dict.fromkeys(names, force)).to_csv(
        path, index=False
    )
    result = cli("count", path, "--config", conf / "wheel_forces.yaml", "--json").json
    assert (result["vehicle_id"], *result["segments"], len(result["contexts"])) == (
        "007",
        "city",
        26,
    )
    assert damage(result, "FZ_f0") == pytest.approx(naive_damage(1000 * force, 4))
