import json

import numpy as np
import pandas as pd
import pytest
import yaml

from fatigue_udfs import Config, ConfigError, load_config
from fatigue_udfs.config.differences import counting_differences
from fatigue_udfs.recordings.formats import reader
from tests.lakes import read
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage


def run(seed, rate_hz=100):
    """The force is a known function of the accelerations before and after, and of speed."""
    a, b = np.random.default_rng(seed).normal(0, 1, (2, 4000))
    time, speed = np.arange(4000) / rate_hz, 50 + 20 * np.sin(np.arange(4000) / 300)
    force = 4000 + 300 * np.roll(a, 2) - 120 * np.roll(b, -1) + 0.1 * speed**2
    return pd.DataFrame({"time": time, "speed": speed, "a": a, "b": b, "f": force})


@pytest.fixture
def trained(cli, tmp_path):
    for seed in range(3):
        run(seed).to_parquet(tmp_path / f"{seed}.parquet")
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"contexts": contexts("f")}))
    result = cli(
        "train-sensor", *sorted(tmp_path.glob("*.parquet")), "--hold-out", tmp_path / "2.parquet",
        "--input", "a", "--input", "b", "--reach", 0.1, "--out", tmp_path / "sensor.json",
        "--config", tmp_path / "c.yaml", "--json",
    ).json  # fmt: skip
    with (tmp_path / "c.yaml").open("a") as file:
        file.write("virtual_sensor: sensor.json\n")
    return result


def test_a_sensor_recovers_the_force_of_a_run_that_has_none(cli, trained, tmp_path, monkeypatch):
    assert len(trained["trained_on"]) == 2
    assert abs(trained["contexts"]["b4_f"]["mean_error"]) < 2e-3
    monkeypatch.setattr(reader, "BATCH_ROWS", 500)
    run(9).drop(columns="f").to_parquet(tmp_path / "new.parquet")
    result = cli("count", tmp_path / "new.parquet", "--config", tmp_path / "c.yaml", "--json").json
    assert damage(result, "f") == pytest.approx(naive_damage(run(9).f, 4), rel=5e-3)


def test_a_stored_configuration_holds_the_sensor_itself(trained, tmp_path):
    config = load_config(tmp_path / "c.yaml")
    (tmp_path / "sensor.json").unlink()
    assert Config.model_validate_json(config.model_dump_json()) == config
    plain = config.model_copy(update={"virtual_sensor": None})
    assert counting_differences(plain, config) == ["virtual_sensor differs"]
    with pytest.raises(ConfigError, match="train-sensor"):
        load_config(tmp_path / "c.yaml")


def test_a_sensor_predicts_nothing_from_bad_input(cli, trained, tmp_path):
    run(9).assign(b=np.nan).drop(columns="f").to_parquet(tmp_path / "dead.parquet")
    run(9, rate_hz=200).drop(columns="f").to_parquet(tmp_path / "fast.parquet")
    config = ("--config", tmp_path / "c.yaml", "--json")
    assert damage(cli("count", tmp_path / "dead.parquet", *config).json, "f") is None
    assert "is for 100 Hz" in cli("count", tmp_path / "fast.parquet", *config).err


@pytest.fixture
def counted(cli, trained, tmp_path):
    def count(frame):
        frame.drop(columns="f").to_parquet(tmp_path / "new.parquet")
        result = cli("count", tmp_path / "new.parquet", "--config", tmp_path / "c.yaml", "--json")
        doubts = [f["message"] for f in result.json["findings"] if f["kind"] == "sensor_range"]
        return result, " ".join(doubts)

    return count


def test_driving_beyond_the_training_range_is_counted_and_reported(counted, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 500)
    seen, hard = np.append(run(0).a, run(1).a), run(9).eval("a = 3 * a")
    ranges = json.loads((tmp_path / "sensor.json").read_text())["ranges"]
    assert ranges["a"] == [seen.min(), seen.max()]
    beyond = (~hard.a.between(seen.min() - np.ptp(seen) / 4, seen.max() + np.ptp(seen) / 4)).sum()
    result, doubts = counted(hard)
    assert result.json["cleaned"] == [
        {"channel": "a", "step": "beyond_training", "samples": beyond}
    ]
    assert (f"({beyond} samples" in doubts, '"b"' in doubts) == (True, False)
    assert doubts in result.err
    assert result.json["contexts"]["b4_f"]["removed_samples"] == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("speed = speed + 60", "trained on 30 to 70 km/h"),
        ("b = b / 9.81", 'deviation of "b" 0.1'),
        ("b = b * 1.1", ""),
        ("b = b / 100 \n speed = 0 * speed + 25 * (time < 1)", "speed ("),
    ],
)
def test_other_speeds_and_inputs_in_too_large_a_unit_are_reported(counted, change, words):
    doubts = counted(run(9).eval(change, engine="python"))[1]
    assert (words in doubts, bool(doubts)) == (True, bool(words))
    assert ("vary far less" in doubts) == ("9.81" in change)


def test_a_sensor_with_no_range_still_predicts_and_says_so(counted, tmp_path):
    hard = run(9).eval("a = 3 * a")
    expected = damage(counted(hard)[0].json, "f")
    content = json.loads((tmp_path / "sensor.json").read_text())
    del content["ranges"], content["quietest"]
    (tmp_path / "sensor.json").write_text(json.dumps(content))
    result, doubts = counted(hard)
    assert (damage(result.json, "f"), doubts) == (expected, "")
    assert "does not hold the range" in result.err


@pytest.mark.slow
def test_ingest_stores_the_finding_for_the_vehicle_that_left_the_range(cli, trained, tmp_path):
    fleet = [run(8).assign(vehicle_id="usual"), run(9).eval("a = 3 * a").assign(vehicle_id="hard")]
    pd.concat(fleet).drop(columns="f").eval("time = time + 1.7e9").to_csv(tmp_path / "day.csv")
    flags = "--lake", tmp_path / "lake", "--config", tmp_path / "c.yaml", "--engine", "local"
    assert "outside the range" in cli("ingest", tmp_path / "day.csv", *flags).err
    found = read(tmp_path / "lake", "findings").query("kind == 'sensor_range'")
    assert found.vehicle_id.tolist() == ["hard"]


def test_a_measured_channel_is_never_replaced_by_a_predicted_one(cli, trained, tmp_path):
    rows = run(9)
    rows.assign(f=3 * rows.f).to_parquet(file := tmp_path / "measured.parquet")
    found = damage(cli("count", file, "--config", tmp_path / "c.yaml", "--json").json, "f")
    assert found == pytest.approx(naive_damage(3 * rows.f, 4))


def test_a_sensor_that_is_far_off_on_held_out_runs_is_advised_against(cli, trained, tmp_path):
    run(1).to_parquet(training := tmp_path / "training.parquet")
    run(9).assign(f=lambda rows: 3 * rows.f).to_parquet(other := tmp_path / "other.parquet")
    said = cli(
        "train-sensor", training, "--hold-out", other, "--input", "a", "--input", "b",
        "--config", tmp_path / "c.yaml", "--out", tmp_path / "again.json",
    ).err  # fmt: skip
    assert "cannot support b4_f (-67%)" in said
    assert "do not design on this sensor" in said
