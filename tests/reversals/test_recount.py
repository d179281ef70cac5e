"""Reversals through the nightly job, and counts from them with no raw file."""

import shutil

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, Context, Fleet, read_recording
from fatigue_udfs.errors import ConfigError, DataError
from tests.lakes import assert_erased, ingest, maintain, read, reprocess, withdraw, write
from tests.oracles import naive_damage

pytestmark = pytest.mark.slow

CONTEXTS = {f"b{m}_{c}": {"weights": {c: 1}, "exponent": m} for c in "xy" for m in (4, 8)}
PLAIN = Config(contexts=CONTEXTS)
SLICED = Config(contexts=CONTEXTS, reversals={"gates": {"x": 2.5, "y": 2.5}})
MIX = {f"mix{m}": Context({"x": 0.8, "y": -0.3}, m) for m in (4, 8)}


def driving(seed, vehicle="VIN-A", day=1, rows=3000, scale=1.0):
    rng = np.random.default_rng(seed)
    x, y = (
        scale * np.convolve(rng.normal(size=rows + 19), np.hanning(20), "valid") / 2.7 for _ in "xy"
    )
    time = pd.Timestamp(2025, 1, day, 8, tz="UTC") + pd.to_timedelta(100 * np.arange(rows), "ms")
    return pd.DataFrame({"time": time, "vehicle_id": vehicle, "speed": 72.0, "x": x, "y": y})


def kept(lake):
    rows = read(lake, "reversals").sort_values(["vehicle_id", "path", "time_ns"], ignore_index=True)
    return rows.assign(loads=rows.loads.map(repr))


@pytest.fixture
def days():
    return pd.concat([driving(day, day=day) for day in (1, 2, 3)], ignore_index=True)


def test_the_table_does_not_depend_on_cuts_or_order(tmp_path, days):
    ingest(write(tmp_path, "whole.parquet", days), tmp_path / "whole", SLICED)
    edges = [0, 700, 1900, 3500, 4000, 6100, 7777, 9000]
    for k in (0, 2, 3, 5, 6, 4, 1):
        ingest(
            write(tmp_path, f"{k}.parquet", days[edges[k] : edges[k + 1]]), tmp_path / "cut", SLICED
        )
    pd.testing.assert_frame_equal(kept(tmp_path / "cut"), kept(tmp_path / "whole"))


def test_a_withdrawn_file_leaves_the_table_that_the_others_give(tmp_path, days):
    files = [write(tmp_path, f"{k}.parquet", days[1500 * k : 1500 * (k + 1)]) for k in range(4)]
    ingest(files, tmp_path / "lake", SLICED)
    withdraw(tmp_path / "lake", path=files.pop(1))
    ingest(files, tmp_path / "others", SLICED)
    pd.testing.assert_frame_equal(kept(tmp_path / "lake"), kept(tmp_path / "others"))


def test_a_withdrawn_channel_gives_no_recount(tmp_path, days):
    ingest(write(tmp_path, "a.parquet", days), lake := tmp_path / "lake", SLICED)
    withdraw(lake, vehicle_id="VIN-A", channel="y")
    found = Fleet(lake).recount(MIX | {"alone": Context({"x": 1}, 4)}).set_index("context")
    assert found.pseudo_damage.isna().to_dict() == {"mix4": True, "mix8": True, "alone": False}


def test_an_erased_vehicle_leaves_no_reversal(tmp_path, days):
    files = write(tmp_path, "a.parquet", days), write(tmp_path, "b.parquet", driving(9, "other"))
    ingest(files, tmp_path / "lake", SLICED)
    maintain(tmp_path / "lake", erase_vehicle="VIN-A")
    assert_erased(tmp_path / "lake", "VIN-A")


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_recount_needs_no_raw_file_and_is_within_its_error(tmp_path, days, is_dated):
    for k in range(3):
        rows = days[3000 * k : 3000 * (k + 1)]
        rows = rows if is_dated else rows.assign(time=np.arange(3000) / 10)
        ingest(write(tmp_path, f"in/{k}.parquet", rows), tmp_path / "lake", SLICED)
    shutil.rmtree(tmp_path / "in")
    for row in Fleet(tmp_path / "lake").recount(MIX).itertuples():
        exact = naive_damage(0.8 * days.x - 0.3 * days.y, row.exponent)
        assert abs((row.pseudo_damage / exact) ** (1 / row.exponent) - 1) < min(row.error, 0.05)
        assert row.distance_km == pytest.approx(18, rel=1e-3)


def test_turned_on_later_it_says_from_when_until_the_past_is_filled(tmp_path, days, caplog):
    ingest(write(tmp_path, "in/0.parquet", days[:3000]), lake := tmp_path / "lake", PLAIN)
    ingest(write(tmp_path, "in/1.parquet", days[3000:]), lake, SLICED)
    assert Fleet(lake).recount(MIX).distance_km[0] == pytest.approx(12, rel=1e-3)
    assert "those begin on 2025-01-02" in caplog.text
    reprocess(lake)
    ingest(tmp_path / "in", tmp_path / "at_once", SLICED)
    pd.testing.assert_frame_equal(kept(lake), kept(tmp_path / "at_once"))


def test_other_gates_need_a_recount_of_the_lake(tmp_path, days):
    ingest(file := write(tmp_path, "a.parquet", days), tmp_path / "lake", SLICED)
    with pytest.raises(ConfigError, match=r"reversals\.gates differs"):
        ingest(file, tmp_path / "lake", Config(contexts=CONTEXTS, reversals={"gates": {"x": 1}}))


def test_a_lake_with_no_reversals_says_how_to_get_them(tmp_path, days):
    ingest(write(tmp_path, "a.parquet", days), tmp_path / "lake", PLAIN)
    with pytest.raises(DataError, match=r"set `reversals\.gates`"):
        Fleet(tmp_path / "lake").recount(MIX)


def test_suggested_gates_have_the_wanted_share_of_damage_under_them(tmp_path, days):
    ingest(write(tmp_path, "a.parquet", days), tmp_path / "lake", PLAIN)
    gate = Fleet(tmp_path / "lake").suggest_gates(["x"], damage_share=0.2)["gates"]["x"]
    gated = Config(contexts={"b4": {"weights": {"x": 1}, "exponent": 4, "gate": gate}})
    ingest(tmp_path / "a.parquet", tmp_path / "gated", gated)
    left = read(tmp_path / "gated", "vehicle_damage").pseudo_damage[0] / naive_damage(days.x, 4)
    assert left == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("name", ["a.csv", "a.rsp"])
def test_a_vehicles_reversals_are_written_with_their_large_cycles(tmp_path, days, cli, name):
    ingest(write(tmp_path, "a.parquet", days), lake := tmp_path / "lake", SLICED)
    assert (
        cli("reversals", "--lake", lake, "--vehicle", "VIN-A", "--out", tmp_path / name).status == 0
    )
    written = read_recording(tmp_path / name, Config(contexts=CONTEXTS)).to_frame()
    assert naive_damage(written.x, 8) == pytest.approx(naive_damage(days.x, 8), rel=0.01)


@pytest.fixture(scope="module")
def twelve_cars(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twelve")
    for k, day in np.ndindex(12, 3):
        write(
            folder, f"in/{k}-{day}.parquet", driving([k, day], f"car{k}", day + 1, scale=1 + k / 30)
        )
    ingest(folder / "in", folder / "lake", SLICED)
    return folder


def test_a_fit_takes_recounted_contexts_as_it_would_counted_ones(twelve_cars):
    counted = Fleet(twelve_cars / "counted")
    mix = {"mix4": {"weights": dict(MIX["mix4"].weights), "exponent": 4}}
    counted.ingest(twelve_cars / "in", Config(contexts=CONTEXTS | mix))
    fleet = Fleet(twelve_cars / "lake")
    found, expected = fleet.fit(contexts={"mix4": MIX["mix4"]}), counted.fit()
    for column in ("median_magnitude", "design_strength"):
        assert found.objectives[column]["mix4"] == pytest.approx(
            expected.objectives[column]["mix4"], rel=0.05
        )
    assert fleet.target(contexts="mix4").rig(cycles=1e5).contexts[0].gap == pytest.approx(
        0, abs=1e-3
    )
    assert "mix4" in fleet.report(twelve_cars / "report.html").read_text()


def test_spark_recounts_as_this_machine_does(spark, twelve_cars):
    on_spark, here = (
        Fleet(twelve_cars / "lake", session).recount(MIX) for session in (spark, None)
    )
    pd.testing.assert_frame_equal(on_spark, here)
