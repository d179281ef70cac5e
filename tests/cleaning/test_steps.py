import numpy as np
import pandas as pd
import pytest
from scipy import signal

from fatigue_udfs import Config, ConfigError, DataError
from fatigue_udfs.lake.codec import (
    damage_batches,
    pieces_to_merge,
    state_from,
    state_rows,
    stored_pieces,
)
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS, VEHICLE_DAMAGE
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.periods import VehicleState
from fatigue_udfs.pieces.totals import merge_vehicle
from fatigue_udfs.recordings.formats import reader
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage, file_pieces, read


def drive(rows=600, rate_hz=1):
    """10 m/s throughout, so that distance follows from time."""
    x, y = np.random.default_rng(1).normal(0, 1, (2, rows))
    return pd.DataFrame({"time": np.arange(rows) / rate_hz, "speed": 36.0, "x": x, "y": y})


def steps(result):
    return {(item["channel"], item["step"]): item["samples"] for item in result["cleaned"]}


@pytest.mark.parametrize(
    ("value", "step", "settings"),
    [
        (np.nan, "missing", {}),
        (np.inf, "missing", {}),
        (-64, "sentinels", {"sentinels": {"values": -64}}),
        (900, "sentinels", {"sentinels": {"above": 100, "channels": "x"}}),
        (900, "flags", {"flags": {"column": "ok", "channels": "x"}}),
        (900, "flags", {"flags": {"column": "state", "valid": "A", "channels": "x"}}),
        (900, "spikes", {"spikes": {"height": 50}}),
    ],
)
def test_bad_samples_are_left_out_and_counted(count, value, step, settings):
    frame = drive()
    bad = frame.index.isin([0, 100, 300, 599])
    faulty = frame.assign(x=frame.x.mask(bad, value), ok=~bad, state=np.where(bad, "B", "A"))
    result = count(faulty, contexts=contexts("x", "y"), cleaning=settings)
    assert damage(result) == pytest.approx(naive_damage(frame.x[~bad], 4))
    assert damage(result, "y") == pytest.approx(naive_damage(frame.y, 4))
    assert (steps(result), result["contexts"]["b4_x"]["removed_samples"]) == ({("x", step): 4}, 4)
    assert result["contexts"]["b4_x"]["distance_km"] == pytest.approx(5.99)
    assert "x 4" in result["warnings"][0]


def test_missing_samples_can_be_an_error(count):
    with pytest.raises(DataError, match="data row 2"):
        count("x\n1\nNaN\n2\n", cleaning={"missing": "error"})


def test_a_stuck_sensor_loses_its_distance_with_its_samples(count):
    frame = drive()
    frame.loc[200:398, "x"] = 50.0
    result = count(frame, cleaning={"stuck": {"duration_s": 10, "channels": ["x", "y"]}})
    row, expected = result["contexts"]["b4_x"], naive_damage(frame.x[frame.x < 50], 4)
    assert (row["distance_km"], row["skipped_km"]) == pytest.approx((3.99, 2.0))
    assert row["intensity"] == pytest.approx((expected / 3.99) ** 0.25)


def test_dropouts_of_a_fast_channel_do_not_dilute_it(count):
    frame = drive(1001, 100)
    frame.loc[(frame.index % 200 > 50) & (frame.index % 200 < 150), "x"] = np.nan
    assert count(frame)["contexts"]["b4_x"]["distance_km"] == pytest.approx(0.05)


def test_a_dead_channel_is_null_and_never_zero(count):
    both = {"b4_sum": {"weights": {"x": 1, "y": 1}, "exponent": 4}}
    result = count(drive().assign(x=np.nan), contexts=contexts("x", "y") | both)
    assert [damage(result, name) is None for name in ("x", "sum", "y")] == [True, True, False]
    assert result["contexts"]["b4_x"]["distance_km"] == 0
    assert 'no valid data in "x"' in result["warnings"][0]


def test_unknown_speed_makes_up_no_distance(count):
    frame = drive()
    frame.loc[[5, 6, *range(100, 200)], "speed"] = np.nan
    result = count(frame)
    assert result["distance_km"] == pytest.approx(4.99)
    assert "speed is unknown in 100 of 600 rows" in " ".join(result["warnings"])


def test_an_incident_is_cut_out_of_every_channel_with_its_margin(count):
    frame = drive()
    frame.loc[300, "x"] = -80.0
    incidents = {"channels": "x", "below": -50, "margin_s": 2}
    result = count(frame, contexts=contexts("y"), cleaning={"incidents": incidents})
    assert damage(result, "y") == pytest.approx(naive_damage(frame.y.drop(range(298, 303)), 4))
    assert result["contexts"]["b4_y"]["skipped_km"] == pytest.approx(0.06)


def test_drift_and_noise_go_and_the_load_stays(tmp_path):
    frame = drive(20_000, 100)
    load = np.sin(2 * np.pi * frame.time)
    frame.assign(x=load + 0.3 * frame.time).to_parquet(path := tmp_path / "r.parquet")
    cleaning = {"drift": {"window_s": 20, "level": 5, "channels": "x"}}
    cleaning["low_pass"] = {"cutoff_hz": 5, "channels": "y"}
    batch, inner = read(path, "x", "y", cleaning=cleaning), slice(1000, -1000)
    assert np.abs(batch.channels["x"] - load - 5)[inner].max() < 1e-3
    expected = signal.sosfiltfilt(signal.butter(4, 5, fs=100, output="sos"), frame.y)
    assert np.abs(batch.channels["y"] - expected)[inner].max() < 1e-9


@pytest.mark.parametrize("everything", [False, True])
def test_the_result_does_not_depend_on_the_batches(tmp_path, monkeypatch, everything):
    frame, rng = drive(6000, 10), np.random.default_rng(2)
    frame["speed"] = 60 + 50 * np.sin(frame.time / 30)
    frame.loc[3000:, "time"] += 100
    frame.loc[1000:1100, "x"], frame.loc[rng.integers(0, 6000, 20), "y"] = 1.0, 40.0
    for name in ("x", "y", "speed"):
        for start in rng.integers(500, 5500, 15):
            frame.loc[start : start + rng.choice([0, 1, 4, 70]), name] = np.nan
    settings = {}
    if everything:
        frame.loc[2000:2150, "time"] = 0
        cleaning = {
            "time_faults": "drop",
            "stuck": {"duration_s": 8},
            "spikes": {"height": 20},
            "drift": {"window_s": 10},
            "low_pass": {"cutoff_hz": 2},
            "incidents": {"above": 1.8, "margin_s": 2},
        }
        settings = {"cleaning": cleaning, "labelling": {"window_s": 20}}
        settings["channels"] = {"a": {"from_speed_s": 2}}
    frame.to_parquet(path := tmp_path / "r.parquet")
    names = ("x", "y", "a")[: 2 + everything]
    whole = read(path, *names, **settings)
    monkeypatch.setattr(reader, "BATCH_ROWS", 23)
    streamed = read(path, *names, **settings)
    assert np.array_equal(whole.segments, streamed.segments)
    for name, values in whole.channels.items():
        np.testing.assert_allclose(streamed.channels[name], values, atol=1e-8)
    assert {key: marks.sum() for key, marks in whole.cleaned.items() if marks.any()} == {
        key: marks.sum() for key, marks in streamed.cleaned.items() if marks.any()
    }


def test_valid_distance_is_carried_through_the_tables(tmp_path):
    config = Config.model_validate({"contexts": contexts("x", "y")})
    counter, carried = PieceCounter(config), None
    frame = drive().assign(vehicle_id="a", time=lambda f: f.time + 1.7e9, segment="city")
    frame.loc[200:399, ["x", "segment"]] = np.nan, "rough"

    def stored(table, rows):
        return table.from_rows(rows).to_pandas().to_dict("records")

    for start in (0, 200, 300, 400):
        frame[start : {0: 200, 400: 600}.get(start, start + 100)].to_parquet(tmp_path / "r.parquet")
        pieces = file_pieces(counter, tmp_path / "r.parquet")
        pieces = pieces_to_merge(stored_pieces(pieces, {0: "r"}))
        merged = merge_vehicle(pieces, counter.cases, config.counting, carried)
        rows = stored(OPEN_COUNTS, state_rows("a", VehicleState(merged)))
        carried = state_from(rows).totals
    batches = damage_batches("a", carried, counter.cases, "repeat", {})
    rows = [batch.to_pylist()[0] for _, batch in batches if "context" in batch.schema.names]
    found = {row.get("segment"): row for row in rows}
    assert list(found[None]) == VEHICLE_DAMAGE.schema.names
    assert found[None]["pseudo_damage"] == pytest.approx(naive_damage(frame.x.dropna(), 4))
    assert [found[key]["distance_km"] for key in (None, "city")] == pytest.approx([3.98, 3.98])
    assert (found["rough"]["pseudo_damage"], found[None]["removed_samples"]) == (None, 200)


def test_a_step_that_would_do_nothing_is_refused(count):
    with pytest.raises(ConfigError, match="matches no channel"):
        count(drive(), cleaning={"spikes": {"height": 1, "channels": "fz_*"}})
    with pytest.raises(DataError, match='no column "z"'):
        count(drive(), cleaning={"spikes": {"height": 1, "channels": "z"}})
    with pytest.raises(DataError, match="sample_rate_hz"):
        count(drive().drop(columns="time"), cleaning={"low_pass": {"cutoff_hz": 1}})


def test_unlabelled_windows_take_the_first_rule_that_they_meet(tmp_path):
    frame = drive(300).assign(speed=np.repeat([30, 100, 30, 70, 100], 60), segment=None)
    frame.loc[120:179, "x"] *= 10
    frame.loc[240:, "segment"] = "track"
    frame.loc[60:100, "speed"] = 0  # waiting does not make a highway a city
    frame.to_parquet(path := tmp_path / "r.parquet")
    rules = [
        {"segment": "rough", "min_roughness": 5},
        {"segment": "highway", "min_speed_kmh": 90},
        {"segment": "city", "max_speed_kmh": 60},
    ]
    batch = read(path, "y", labelling={"roughness": "x", "rules": rules})
    expected = np.repeat(["city", "highway", "rough", "unlabelled", "track"], 60)
    assert np.array_equal(np.take(batch.segment_names, batch.segments), expected)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("ax_*", {"ax_front", "AxRear"}),
        ("ax*", {"ax_front", "AxRear", "axle_load"}),
        ("*_load", {"axle_load"}),
        ("*load", {"axle_load", "payload"}),
        ("a_x*", {"ax_front", "AxRear", "axle_load"}),
    ],
)
def test_a_mark_beside_a_star_ends_a_word(count, pattern, expected):
    names = ["ax_front", "AxRear", "axle_load", "payload"]
    rows = drive().assign(**dict.fromkeys(names, lambda t: t["x"].mask(t.index == 9, -9999)))
    cleaning = {"sentinels": {"channels": pattern, "values": [-9999]}}
    found = steps(count(rows, contexts=contexts(*names), cleaning=cleaning))
    assert {channel for channel, _ in found} == expected
