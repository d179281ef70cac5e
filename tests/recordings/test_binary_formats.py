from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, DataError
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.recordings.formats import reader
from tests.oracles import naive_damage
from tests.recordings.files import (
    contexts,
    damage,
    file_pieces,
    read,
    rpc3_bytes,
    write_mdf,
    write_tdms,
)

RNG = np.random.default_rng(0)
X, Y = RNG.integers(900, 1000, (2, 200)).astype(float)
T = np.arange(200) / 100
START = datetime(2024, 3, 14, 13, 15, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 37)


@pytest.mark.parametrize("kind", ["<i2", ">i2", "<f4", ">f4"])
def test_rpc3_in_every_form_without_its_padding(count, kind):
    result = count(rpc3_bytes({"x": X, "y": Y}, kind), "r.rsp")
    assert (damage(result), damage(result, "y")) == (naive_damage(X, 4), naive_damage(Y, 4))
    assert result["samples"] == 200


def test_rpc3_may_state_its_length_and_date(tmp_path):
    data = rpc3_bytes({"x": X[:197]}, SAMPLES=197, DATE="13:15:00 14-MAR-24")
    (tmp_path / "r.dat").write_bytes(data)
    batch = read(tmp_path / "r.dat", "x", metadata={"start_time": "DATE"})
    assert np.array_equal(batch.channels["x"], X[:197])
    assert batch.time_ns[1] == pd.Timestamp(START).value + 10**7


def two_rates(tmp_path, form):
    """x in kN at 100 Hz, and y and speed at 10 Hz, between the samples of x."""
    slow, speed = T[::10] + 0.005, np.full(20, 10.0)
    if form == "tdms":
        fast = {"wf_increment": 0.01, "wf_start_time": np.datetime64("2024-03-14T13:15:00")}
        return write_tdms(
            tmp_path / "r.tdms",
            ("fast", "X", X / 1000, fast | {"unit_string": "kN"}),
            ("slow", "Time", slow, {}),
            ("slow", "y", Y[:20], {}),
            ("slow", "speed", speed, {"unit_string": "m/s"}),
            segments=4,
            subject="007",
        )
    if form == "long":
        parts = (("X", T, X / 1000, "kN"), ("y", slow, Y[:20], ""), ("speed", slow, speed, "m/s"))
        frame = pd.concat(
            pd.DataFrame({"time": t, "channel": name, "value": values, "unit": unit})
            for name, t, values, unit in parts
        )
        title = f"Subject: 007\nStart time: {START.isoformat()}\n"
        (tmp_path / "r.csv").write_text(title + frame.to_csv(index=False))
        return tmp_path / "r.csv"
    return write_mdf(
        tmp_path / "r.mdf",
        [{"name": "X", "samples": X / 1000, "timestamps": T, "unit": "kN"}],
        [
            {"name": "y", "samples": Y[:20], "timestamps": slow},
            {"name": "speed", "samples": speed, "timestamps": slow, "unit": "m/s"},
        ],
        version=form,
        start=START,
        compression=2,
        subject="007",
    )


@pytest.mark.parametrize("form", ["3.30", "4.10", "tdms", "long"])
def test_channels_at_two_rates_keep_every_peak(count, tmp_path, form):
    both = {"b4_sum": {"weights": {"x": 1, "y": 1}, "exponent": 4}}
    settings = {"contexts": contexts("x", "y") | both, "metadata": {"vehicle_id": "subject"}}
    result = count(path := two_rates(tmp_path, form), **settings)
    line = np.union1d(T, slow := T[::10] + 0.005)
    total = np.interp(line, T, X) + np.interp(line, slow, Y[:20])
    for name, signal in (("x", X), ("y", Y[:20]), ("sum", total)):
        assert damage(result, name) == pytest.approx(naive_damage(signal, 4), rel=1e-9)
        assert result["contexts"][f"b4_{name}"]["distance_km"] == pytest.approx(0.0199)
    (piece,) = file_pieces(PieceCounter(Config.model_validate(settings)), path).to_pylist()
    assert (piece["vehicle_id"], piece["start_ns"]) == ("007", pd.Timestamp(START).value)
    assert result["warnings"] == []


def test_mdf_invalidation_bits_and_texts_for_values(count, tmp_path):
    bad = np.arange(200) % 50 == 7
    roads = {"val_0": 0, "text_0": b"city", "val_1": 1, "text_1": b"rough"}
    scaled = {"val_0": 255, "text_0": b"not available", "default_addr": {"a": 2.0, "b": 0.0}}
    raw = np.where(T < 0.5, 255, Y - 900).astype("u1")
    path = write_mdf(
        tmp_path / "r.mf4",
        [
            {"name": "x", "samples": X * ~bad, "timestamps": T, "invalidation_bits": bad},
            {"name": "y", "samples": raw, "timestamps": T, "conversion": scaled},
        ],
        [{"name": "segment", "samples": np.arange(2), "timestamps": T[::150], "conversion": roads}],
    )
    result = count(path)
    assert damage(result) == naive_damage(X[~bad], 4)
    assert damage(result, "y") == naive_damage(2 * Y[50:], 4)
    assert {name: s["samples"] for name, s in result["segments"].items()} == {
        "city": 150,
        "rough": 50,
    }


def test_a_name_in_two_groups_needs_its_group(count, tmp_path):
    path = write_tdms(tmp_path / "r.tdms", ("a", "x", X, {}), ("b", "x", Y[:90], {}))
    with pytest.raises(DataError, match='"a/x", "b/x"'):
        count(path, contexts=contexts("x"))
    result = count(path, contexts=contexts("x"), channels={"x": "b/x"})
    assert damage(result) == naive_damage(Y[:90], 4)
    assert damage(count(path), "a/x") == naive_damage(X, 4)


def test_a_long_table_of_several_vehicles_as_sample_rows():
    import pyarrow as pa

    wide = pd.DataFrame({"time": T, "x": X, "speed": 36.0, "vehicle_id": ["a", "b"] * 100})
    rows = wide.melt(["time", "vehicle_id"], var_name="channel").sort_values("time")
    table = pa.Table.from_pandas(rows, preserve_index=False)
    counter = PieceCounter(Config.model_validate({"contexts": contexts("x")}))
    assert {*counter.sample_columns(table.schema).used} == {*rows}
    pieces = counter.pieces(counter.of_rows(0, table.schema, table.to_batches(50), {}))
    means = {piece["vehicle_id"]: piece["signals"][0]["mean"] for piece in pieces.to_pylist()}
    assert means == pytest.approx({"a": X[::2].mean(), "b": X[1::2].mean()})


def test_a_failing_disk_is_no_bad_content(tmp_path, monkeypatch):
    from fatigue_udfs.recordings.formats import bounded

    def fail(*_):
        raise OSError(5, "Input/output error")

    path = two_rates(tmp_path, "4.10")
    monkeypatch.setattr(bounded._Raw, "readinto", fail)
    with pytest.raises(OSError, match="Input/output"):
        read(path, "x")
