import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fatigue_udfs import Config, default_contexts
from fatigue_udfs.counting.loops import loops_from
from fatigue_udfs.simulation.tracks import simulate_tracks
from fatigue_udfs.validation import EditSettings, Target, count_tracks, edit_recording
from tests.oracles import naive_count, naive_damage, pylife_ranges
from tests.validation.knuckle import read_rpc

WEIGHTS = {"b4_L": {"left": 1}, "b8_R": {"right": 1}, "b5_roll": {"left": 1, "right": -1}}
CONFIG = Config.model_validate(
    {"contexts": {c: {"weights": w, "exponent": int(c[1])} for c, w in WEIGHTS.items()}}
)


@pytest.fixture
def road():
    """Two wheels on a drifting mean. Roll comes in a small burst that neither wheel would keep."""
    rng, time = np.random.default_rng(0), np.arange(6000) / 100
    heave, roll = signal.sosfiltfilt(
        signal.butter(4, 0.15, output="sos"), rng.normal(size=(2, 6000))
    )
    heave = heave * (1 + 9 * (abs(time - 12) < 4)) + 20 + 2 * np.sin(time / 5)
    roll = roll * (0.1 + (abs(time - 45) < 3))
    loads = {"left": heave + roll, "right": heave - roll, "twice": 2 * (heave + roll)}
    return pd.DataFrame({"time": time, **loads})


def saved(rows, folder, name="road.csv"):
    rows.to_csv(folder / name, index=False)
    return folder / name


def repeated_damage(load, exponent):
    """By pyLife. Read from its highest sample round to it, between two lows, every cycle closes."""
    load = np.roll(np.asarray(load, float), -np.argmax(load))
    low = load.min() - np.ptp(load)
    ranges = pylife_ranges([low, *load, load[0], low])
    return (ranges**exponent).sum()


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=30))
@pytest.mark.slow
def test_cycles_are_located_as_a_naive_count_finds_them(values):
    closed, residual = naive_count(values)
    loops = loops_from(signal := np.array(values, float), int(signal.argmax()))
    pairs = signal[loops.rows[loops.closed]]
    expected = closed + naive_count(residual + residual)[0]
    assert sorted(np.ptp(pairs, axis=1)) == sorted(high - low for low, high in expected)


@pytest.mark.slow
@pytest.mark.parametrize("keep", [0.9, 0.99])
def test_every_context_keeps_its_share_in_both_files(road, tmp_path, keep):
    edit = edit_recording(saved(road, tmp_path), EditSettings(keep=keep), CONFIG)
    for name in ("e.csv", "e.rsp"):
        edit.write(tmp_path / name)
    rpc = pd.DataFrame({n: c.data for n, c in read_rpc(tmp_path / "e.rsp").items()}, dtype=float)
    for rows in (pd.read_csv(tmp_path / "e.csv"), rpc):
        for context, weights in WEIGHTS.items():
            after, before = (
                naive_damage(frame[list(weights)] @ pd.Series(weights), int(context[1]))
                for frame in (rows, road)
            )
            assert keep <= after / before == pytest.approx(edit.retained[context], abs=2e-3)
    assert edit.duration_s < 8 + 6 + 2  # the two bursts, and little else


def test_channels_stay_in_phase(road, tmp_path):
    edit, loads = edit_recording(saved(road, tmp_path), config=CONFIG), road.iloc[:, 1:].to_numpy()
    kept = edit.source_rows >= 0
    assert (edit.channels, edit.joins >= 2) == (("left", "right", "twice"), True)
    assert edit.values[kept] == pytest.approx(loads[edit.source_rows[kept]], rel=1e-14)
    assert (np.diff(edit.source_rows[kept]) > 0).all()
    assert edit.source_rows[[0, -1]].tolist() == [0, 5999]
    assert edit.values[:, 2] == pytest.approx(2 * edit.values[:, 0])


def test_joins_add_no_steeper_step_and_no_new_extreme(road, tmp_path):
    edit, loads = edit_recording(saved(road, tmp_path), config=CONFIG), road.iloc[:, 1:].to_numpy()
    steps, before = np.abs(np.diff(edit.values, axis=0)), np.abs(np.diff(loads, axis=0))
    assert (steps.max(axis=0) <= 1.01 * before.max(axis=0)).all()
    assert (edit.values.min(axis=0) >= loads.min(axis=0)).all()
    assert (edit.values.max(axis=0) <= loads.max(axis=0)).all()


def test_a_slow_channel_lengthens_the_joins_only_if_it_is_a_load(tmp_path, caplog):
    time = np.arange(4000) / 100
    loads = {"load": np.sin(2 * np.pi * time) * (abs(time - 20) > 10), "slow": time.clip(10, 30)}
    path = saved(pd.DataFrame({"time": time, **loads}), tmp_path)
    assert np.abs(np.diff(edit_recording(path).values[:, 1])).max() <= 1.01 * 0.01
    assert "joins are long, as slow changes slowly" in caplog.text
    assert edit_recording(path, EditSettings(contexts=["b4_load"])).time_saved > 0.5
    assert "steeper than anything recorded in slow" in caplog.text


def test_an_edit_that_is_only_a_spike_is_warned_of(road, tmp_path, caplog):
    road.loc[3000, ["left", "right"]] = [-9999, 9999]
    assert edit_recording(saved(road, tmp_path), config=CONFIG).time_saved > 0.95
    assert "spikes or invalid samples" in caplog.text


def test_an_even_sine_saves_only_the_share_that_may_go(tmp_path):
    time = np.arange(6000) / 100
    edit = edit_recording(
        saved(pd.DataFrame({"time": time, "x": np.sin(10 * np.pi * time)}), tmp_path)
    )
    assert 0.09 < edit.time_saved <= 0.101


def test_what_is_left_out_is_reported_and_units_are_kept(cli, road, tmp_path):
    rows = road.drop(index=range(3000, 3100)).assign(surface="dry", flat=1.0)
    rows.loc[2000:2049, "left"] = np.nan
    path = saved(rows.rename(columns={"left": "left [kN]", "twice": "=twice"}), tmp_path)
    outcome = cli("edit", path, "--out", tmp_path / "e.rsp", "--out", tmp_path / "e.csv")
    for note in ("50 of left (missing)", "2 gaps", "only: surface", "no damage in b4_flat"):
        assert note in outcome.err
    assert "Time saved" in outcome.out
    left = read_rpc(tmp_path / "e.rsp")["left"]
    assert (left.unit, left.data.max()) == ("kN", pytest.approx(road["left"].max(), rel=1e-4))
    assert list(pd.read_csv(tmp_path / "e.csv")) == [
        "time",
        "left [kN]",
        "right",
        "'=twice",
        "flat",
    ]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x\n1\n2\n1\n", [], "r.csv: it has no time"),
        ("time,x\n0,1\n1,1\n", [], "r.csv has no damage in any context"),
        ("time,x\n0,1\n1,2\n", ["--keep", 90], "--keep"),
        ("time,x\n0,1\n1,2\n", ["--context", "b4_y"], 'no context "b4_y"'),
        ("time,x\n0,1\n1,2\n", ["--out", "e.mf4"], "end a drive's name in .csv"),
        ("time,x\n0,1\n1,2\n", ["--out", "r.csv"], "is the recording itself"),
        ("time,vehicle_id,x\n0,a,1\n1,a,2\n0,b,1\n1,b,3\n", [], "give one vehicle's"),
    ],
)
def test_says_what_to_change(cli, write, tmp_path, monkeypatch, text, flags, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli("edit", write("r.csv", text), *flags)
    assert (outcome.status in (1, 2), message in outcome.err) == (True, True), outcome.err


@pytest.mark.slow
def test_the_public_road_is_shortened_and_an_independent_count_agrees(cli, public_data, tmp_path):
    (path,) = public_data.glob("rpc3/acc_Belgium*.rsp")
    found = cli("edit", path, "--keep", 0.95, "--out", tmp_path / "e.rsp", "--json").json
    before, after = read_rpc(path), read_rpc(tmp_path / "e.rsp")
    assert len(after) == 6
    for name, channel in before.items():
        assert (after[name].unit, after[name].dt) == (channel.unit, channel.dt)
        assert len(after[name].data) < 0.8 * len(channel.data)
        for m in (4, 8):
            share = repeated_damage(after[name].data, m) / repeated_damage(channel.data, m)
            assert 0.95 <= share == pytest.approx(found["retained"][f"b{m}_{name}"], abs=1e-3)


@pytest.mark.slow
def test_a_simulated_track_keeps_its_share_in_all_default_contexts(tmp_path):
    (path,) = (p for p in simulate_tracks(tmp_path) if p.stem == "potholes")
    (edit := edit_recording(path)).write(tmp_path / "e.csv")
    before, after = pd.read_parquet(path), pd.read_csv(tmp_path / "e.csv")
    after.columns = [name.split(" [")[0] for name in after]
    for context in default_contexts().values():
        weights = pd.Series(context.weights)
        kept, whole = (
            repeated_damage(x[weights.index] @ weights, context.exponent) for x in (after, before)
        )
        assert kept >= 0.9 * whole
    assert edit.time_saved > 0.3


def test_a_sentinel_is_a_finding_in_a_track_and_in_an_edit(road, tmp_path, caplog):
    path = saved(road.assign(left=road["left"].mask(road.index == 900, -9999)), tmp_path)
    count_tracks(path, Target({"b4_L": 100.0}, {"b4_L": 4}, "road"), CONFIG)
    edit_recording(path, config=CONFIG)
    assert caplog.text.count("It looks like a sentinel") == 2
