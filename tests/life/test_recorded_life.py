"""The life counted from a recording, and the model of a load that is not stationary."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import signal

from fatigue_udfs.life import LifeStudy, simulate_life
from fatigue_udfs.report import plot_life
from fatigue_udfs.simulation.fleet import draw_vehicles, simulate_day
from tests.oracles import naive_damage

CURVE = {"measure": "range", "stress_mpa": 100, "cycles": 1e6, "slope": 5}
NOISE = signal.sosfilt(
    signal.butter(2, [4, 9], "band", fs=200, output="sos"),
    np.random.default_rng(0).normal(0, 50, 24_000),
)
TWO_ROADS = NOISE * np.repeat([1, 4, 1], [15_000, 4000, 5000])


def naive_life_h(stress):
    return len(stress) / 200 / 3600 / (naive_damage(stress, 5) / 100**5 / 1e6)


@pytest.fixture
def study(tmp_path):
    def write(values, load=None, recording=None, **changes):
        path = tmp_path / "drive.parquet"
        pd.DataFrame({"time": np.arange(len(values)) / 200, "f": values}).to_parquet(path)
        source = {"recording": {"path": str(path), "channel": "f"} | (recording or {})}
        settings = {"mpa_per_load": 1, "curve": CURVE, "simulation": {"paths": 10}}
        return settings | {"load": source | (load or {})} | changes

    return write


@pytest.mark.slow
def test_a_simulated_drive_is_modelled_within_one_and_a_half_times(study):
    rng, start = np.random.default_rng(0), datetime(2025, 3, 3, tzinfo=UTC)
    force = simulate_day(draw_vehicles(1, 0)[0], start, 4, rng)["fz_fl"].to_numpy().astype(float)
    result = simulate_life(LifeStudy(**study(force, mpa_per_load=0.025)))
    counted = naive_life_h(0.025 * force)
    assert result.counted_life_h == pytest.approx(counted)
    for modelled in (result.given.long_run_life_h, np.median(result.given.lives_h)):
        assert counted / 1.5 < modelled < 1.5 * counted
    assert result.model_fits


def test_two_roads_give_the_sum_of_their_damages(study, caplog):
    result = simulate_life(LifeStudy(**study(TWO_ROADS)))
    expected = naive_life_h(NOISE) * 6 / (5 + 4**5)
    assert result.given.long_run_life_h == pytest.approx(expected, rel=0.3)
    assert result.study.simulation.duration_s == pytest.approx(120, abs=0.01)
    assert result.given.moments["load"].variance == pytest.approx(TWO_ROADS.var(), rel=0.1)
    assert result.gaussian.long_run_life_h > 3 * expected
    assert "does not fit" not in caplog.text
    assert "Counting the recording gives" in plot_life(result).reading


def test_a_stationary_recording_keeps_the_stationary_model(study):
    result = simulate_life(LifeStudy(**study(NOISE)))
    assert (result.envelope_window_s, result.model_fits) == (None, True)
    assert result.study.simulation.duration_s == 50


def test_a_model_that_does_not_fit_says_so(study, cli, tmp_path):
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study(TWO_ROADS, {"kurtosis": 3})))
    ended = cli("life", tmp_path / "s.yaml")
    assert f"recording: {naive_life_h(TWO_ROADS):,.4g} h. The model does NOT fit" in ended.out
    assert "Use the counted life" in ended.err
    assert cli("life", tmp_path / "s.yaml", "--json").json["model_fits"] is False


def test_paths_too_short_for_the_rough_road_are_called_out(study, caplog):
    short = {"paths": 200, "duration_s": 5, "method": "fft"}
    assert simulate_life(LifeStudy(**study(TWO_ROADS, simulation=short))).model_fits
    assert "raise `simulation.duration_s`" in caplog.text


def test_a_given_variance_scales_the_recording_that_is_counted(study):
    result = simulate_life(LifeStudy(**study(TWO_ROADS, {"variance": 4 * TWO_ROADS.var()})))
    assert result.counted_life_h == pytest.approx(naive_life_h(2 * TWO_ROADS))
    assert result.model_fits


def test_moments_that_no_cubic_has_still_give_the_counted_life(study):
    spiked = np.where(np.arange(len(NOISE)) == 9000, 2000, NOISE)
    settings = study(
        spiked, recording={"stationary": True}, simulation={"paths": 10, "step_s": 0.005}
    )
    result = simulate_life(LifeStudy(**settings))
    assert (result.counted_life_h, result.model_fits) == (
        pytest.approx(naive_life_h(spiked)),
        False,
    )


@pytest.mark.slow
def test_a_recorded_road_is_counted_through_the_vehicle(study, conf):
    car = yaml.safe_load((conf / "quarter_vehicle.yaml").read_text())["vehicle"]
    car["cubic_n_per_m3"], road = 0, TWO_ROADS / 1e4
    settings = LifeStudy(**study(road, mpa_per_load=None, vehicle=car))
    wheel = [car["unsprung_kg"], 0, car["tyre_n_per_m"]]
    body, link = [car["sprung_kg"], 0, 0], [car["damper_ns_per_m"], car["spring_n_per_m"]]
    below = np.polyadd(np.polymul(wheel, np.polyadd(body, link)), np.polymul(body, link))
    system = np.multiply(body, car["tyre_n_per_m"]), below
    deflection = signal.lsim(system, road - road[0], np.arange(len(road)) / 200)[1]
    expected = naive_life_h(settings.vehicle.shear_stress()[0] * deflection[400:])
    result = simulate_life(settings)
    assert (result.counted_life_h, result.model_fits) == (pytest.approx(expected, rel=0.02), True)
