"""Signals that are slow, sent on change, or triggered, and distance from an odometer."""

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, Fleet
from fatigue_udfs.simulation.fleet import FIRST_DAY, draw_vehicles, simulate_day
from fatigue_udfs.survey.sampling import sampling_loss
from tests.lakes import ingest, read, write
from tests.oracles import naive_damage

pytestmark = pytest.mark.slow

X = {"b4_x": {"weights": {"x": 1}, "exponent": 4}}
START = pd.Timestamp("2025-01-10", tz="UTC")


def table(seconds, **columns):
    return pd.DataFrame(
        {"time": START + pd.to_timedelta(seconds, "s"), "vehicle_id": "a", **columns}
    )


def counted(tmp_path, rows, **settings):
    result = ingest(
        write(tmp_path, "trip.csv", rows), tmp_path / "lake", Config(**{"contexts": X} | settings)
    )
    assert not result.quarantined
    return read(tmp_path / "lake", "vehicle_damage").iloc[0], result


@pytest.fixture(scope="module")
def drive():
    return simulate_day(draw_vehicles(1, 0)[0], FIRST_DAY, 12, np.random.default_rng(0)).to_pandas()


@pytest.mark.parametrize(
    ("channel", "stride", "is_found"),
    [("fz_fl", 1, False), ("fz_fl", 20, True), ("fz_fl", 200, True), ("fy_fl", 200, False)],
)
def test_a_load_that_is_sampled_too_slowly_is_a_finding(tmp_path, drive, channel, stride, is_found):
    rows = drive[["time", "vehicle_id", "speed"]].assign(x=drive[channel])[::stride]
    assert ("slow_sampling" in counted(tmp_path, rows)[1].findings) == is_found


def test_a_slow_signal_that_is_repeated_on_fast_rows_is_found_too(tmp_path, drive):
    rows = drive[["time", "vehicle_id", "speed"]].assign(
        x=drive.fz_fl[::20].reindex(drive.index).ffill()
    )
    assert "sampled at 10 Hz" in "".join(counted(tmp_path, rows)[1].warnings.values())


@pytest.mark.parametrize("stride", [4, 10, 20])
def test_the_estimated_loss_is_near_the_true_one(drive, stride):
    signal = drive.fz_fl.to_numpy(float)
    true = 1 - (naive_damage(signal[::stride], 4) / naive_damage(signal, 4)) ** 0.25
    assert sampling_loss(signal[::stride].copy()) == pytest.approx(true, abs=0.15)


def test_channels_that_are_sent_on_change_hold_their_values(tmp_path):
    rows = table(
        [0, 100, 130, 300, 360], speed=[36, np.nan, np.nan, np.nan, 36], x=[0, 5, np.nan, 1, 7]
    )
    found, result = counted(tmp_path, rows, cleaning={"on_change": {"channels": ["x", "speed"]}})
    assert (found.distance_km, found.removed_samples) == (pytest.approx(3.6), 0)
    assert (found.pseudo_damage, result.findings) == (naive_damage([0, 5, 1, 7], 4), {})


def test_a_held_temperature_ages_a_part_for_as_long_as_it_holds(tmp_path):
    contexts = {"heat": {"weights": {"x": 1}, "ageing": {"activation_ev": 1.2, "reference_c": 60}}}
    rows = table([0, 360, 720], speed=36.0, x=[100.0, 60.0, 20.0])
    held = {"on_change": {"channels": ["x", "speed"]}}
    found, _ = counted(tmp_path, rows, contexts=contexts, cleaning=held)
    assert found.pseudo_damage == pytest.approx(8.82957 + 0.1, rel=1e-6)


def test_a_pause_longer_than_the_hold_is_still_a_gap(tmp_path):
    rows = table([0, 100, 5000, 5100], speed=36.0, x=[0, 5, 1, 7])
    found, _ = counted(tmp_path, rows, cleaning={"on_change": {"channels": ["x", "speed"]}})
    assert found.distance_km == pytest.approx(2)


@pytest.mark.parametrize(("column", "km"), [("odo", 1), ("odo [mi]", 1.609344)])
def test_a_coarse_odometer_gives_the_distance(tmp_path, column, km):
    seconds = np.arange(601)
    rows = table(seconds, x=np.sin(seconds / 9), **{column: 5000 + seconds // 60})
    found, _ = counted(tmp_path, rows, columns={"odometer": "odo"})
    assert found.distance_km == pytest.approx(10 * km)


def test_the_distance_across_a_gap_does_not_dilute_a_load_that_was_not_recorded(tmp_path):
    seconds = np.r_[0:101, 500:601]
    rows = table(seconds, speed=36.0, x=np.sin(seconds / 9), odo=seconds / 100)
    found, _ = counted(tmp_path, rows, columns={"odometer": "odo"})
    assert (found.distance_km, found.skipped_km) == pytest.approx((2, 4))


def test_the_odometer_carries_a_held_load_across_a_gap(tmp_path):
    rows = table([0, 200, 500], x=[0, 5, 1], odo=[70, 72, 77])
    held = {"on_change": {"channels": "x"}}
    assert counted(tmp_path, rows, columns={"odometer": "odo"}, cleaning=held)[
        0
    ].distance_km == pytest.approx(7)


def test_an_odometer_that_leaps_adds_no_distance_there(tmp_path):
    seconds = np.arange(101)
    rows = table(seconds, x=np.sin(seconds / 9), odo=seconds / 100 + 9000 * (seconds > 50))
    found, result = counted(tmp_path, rows, columns={"odometer": "odo"})
    assert (found.distance_km, result.findings) == (pytest.approx(0.99), {"odometer": 1})


def test_a_snippet_is_kept_apart_from_ordinary_driving(tmp_path):
    write(tmp_path, "in/trip.csv", table([0, 1, 2], speed=36.0, x=[0, 2, 0]))
    event = write(tmp_path, "in/event-1.csv", table([900, 901, 902], speed=36.0, x=[0, 50, 0]))
    result = ingest(tmp_path / "in", tmp_path / "lake", Config(contexts=X, snippets="event-*"))
    assert list(result.snippets) == [event]
    assert read(tmp_path / "lake", "vehicle_damage").pseudo_damage.tolist() == [16]
    assert Fleet(tmp_path / "lake").snippets().largest_range.tolist() == [50]
