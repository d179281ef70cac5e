import numpy as np
import pandas as pd
import pytest

import fatigue_udfs as ff

CONFIG = ff.Config(contexts={"b4": {"weights": {"fz": 1}, "exponent": 4}})


def sine(path, amplitude=100.0, seconds=100, unit="N", speed=36.0, start_s=0):
    """5 Hz, sampled at 100 Hz."""
    times = np.arange(100 * seconds + 1) / 100
    loads = amplitude * np.sin(2 * np.pi * 5 * times)
    columns = {"time": start_s + times, "speed": speed, f"fz [{unit}]": loads, "oil": 90.0}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def test_a_recording_has_its_samples_units_and_count(tmp_path):
    drive = ff.read_recording(sine(tmp_path / "a.csv", 0.1, unit="kN"), CONFIG)
    frame = drive.to_frame()
    assert (frame.index.name, frame.index[-1], frame["fz"].max()) == (
        "time_s",
        100,
        pytest.approx(100),
    )
    assert drive.units == {"fz": "N", "speed_kmh": "km/h", "oil": None}
    assert drive.count().to_frame()["pseudo_damage"]["b4"] == pytest.approx(500 * 200**4)
    assert drive.to_dict()["distance_km"] == pytest.approx(1)


def test_files_on_their_own_clocks_follow_each_other(tmp_path):
    drive = ff.read_recording([sine(tmp_path / "a.csv"), sine(tmp_path / "b.csv")], CONFIG)
    assert np.diff(drive.to_frame().index) == pytest.approx(0.01)


def test_the_psd_holds_a_sines_variance_at_its_frequency_despite_gaps(tmp_path):
    starts = 1.75e9 + 1000.03 * np.arange(3)
    paths = [sine(tmp_path / f"{k}.csv", start_s=start) for k, start in enumerate(starts)]
    drive = ff.read_recording(paths, CONFIG)
    density = drive.psd("fz")
    assert drive.to_frame().index[0] == pd.Timestamp(1.75e9, unit="s", tz="UTC")
    assert density.idxmax() == pytest.approx(5, abs=0.05)
    assert density.sum() * density.index[1] == pytest.approx(100**2 / 2, rel=0.01)


def test_a_thinned_plot_keeps_a_peak_of_one_sample(tmp_path):
    loads = np.random.default_rng(0).normal(0, 1, 100_003)
    loads[[777, 100_002]] = 9, -8
    pd.DataFrame({"time": np.arange(len(loads)) / 100, "fz": loads}).to_parquet(
        tmp_path / "a.parquet"
    )
    drive = ff.read_recording(tmp_path / "a.parquet", CONFIG)
    drawn = drive.plot().figure.axes[0].lines[0].get_ydata()
    assert (len(drawn) <= 4000, drawn.max(), drawn.min()) == (True, 9, -8)
    assert all(chart.figure.axes[0].lines for chart in (drive.plot_psd(), drive.plot_spectrum()))


def test_relative_damage_follows_basquins_law(tmp_path, cli):
    harder = sine(tmp_path / "a.csv", 200, seconds=50, speed=18.0)
    reference = sine(tmp_path / "b.csv")
    comparison = ff.read_recording(harder, CONFIG).compare(ff.read_recording(reference, CONFIG))
    expected = [2**4 / 2, 2**4 * 2, 8**0.25, 32**0.25]
    assert list(comparison.to_frame().loc["b4"]) == pytest.approx(expected)
    plot = tmp_path / "both.png"
    done = cli("count", harder, "--against", reference, "--exponent", 4, "--plot", plot, "--json")
    assert list(done.json["relative"]["b4_fz"].values()) == pytest.approx(expected)
    assert plot.stat().st_size


def test_recordings_in_other_units_are_not_compared(tmp_path):
    force, moment = sine(tmp_path / "a.csv"), sine(tmp_path / "b.csv", unit="Nm")
    with pytest.raises(ff.DataError, match="count_in"):
        ff.read_recording(force, CONFIG).compare(ff.read_recording(moment, CONFIG))


def test_wrong_names_fail_at_once(tmp_path):
    with pytest.raises(ff.FleetFatigueError, match=r"nothing\.csv"):
        ff.read_recording(tmp_path / "nothing.csv")
    with pytest.raises(ff.ConfigError, match='no channel "fzz"'):
        ff.read_recording(sine(tmp_path / "a.csv"), CONFIG).plot("fzz")
