"""Drift is learned, and no few samples set an objective unseen. All drivers are simulated."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import linalg, stats

from fatigue_udfs import Config
from fatigue_udfs.objectives import fit_damage
from fatigue_udfs.severity.drift import Sequences, learn_drift, scatters_by_vehicle
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.journeys import journey_sums
from fatigue_udfs.severity.usage import own_lifetime, with_usage
from fatigue_udfs.simulation.journeys import SimulatedDrivers, summed, with_fault

DRIVERS = SimulatedDrivers(((1.0, stats.lognorm(0.12)),), journey_km=5)
CONTEXTS = {"b8_x": ("x", 8), "b8_z": ("z", 8)}


def journeys_of(km, factors=None, drivers=DRIVERS):
    own = drivers.factors(len(km), np.random.default_rng(1))
    for place, factor in (factors or {}).items():
        own[place] = factor
    return drivers.journeys(own, np.array(km, float), CONTEXTS, 1)


def fitted(journeys, **severity):
    return fit_damage(summed(journeys), Config(severity=severity), journeys=journeys)


@pytest.mark.parametrize("drift", [0.0, 0.2, 0.5])
def test_the_drift_of_fractional_gaussian_noise_is_found(drift):
    lags, power = np.arange(80.0), 1 + drift
    covariances = (np.abs(lags + 1) ** power - 2 * lags**power + np.abs(lags - 1) ** power) / 2
    logs = np.random.default_rng(0).multivariate_normal(
        0 * lags, linalg.toeplitz(covariances), 1200
    )
    sequences = Sequences(np.arange(1200).repeat(80), np.ones(logs.size), logs.ravel())
    assert learn_drift(scatters_by_vehicle(sequences)) == pytest.approx(drift, abs=0.04)


def test_drifting_drivers_need_longer_records():
    drifting = SimulatedDrivers(DRIVERS.groups, journey_km=5, drift_sigma=0.1)
    steady, wandering = (fitted(journeys_of([500] * 60, drivers=d)) for d in (DRIVERS, drifting))
    assert steady.objectives["drift"].max() < 0.1 < wandering.objectives["drift"].min()
    widths = [
        (fit.vehicles["global_severity_upper"] - fit.vehicles["global_severity_lower"]).mean()
        for fit in (steady, wandering)
    ]
    assert widths[1] > 1.2 * widths[0]


def test_a_record_keeps_all_its_other_damage_without_a_huge_spike():
    journeys = journeys_of([100] * 3)
    spiked = with_fault(journeys, "car-0", ["b8_x"], spike=1e9)
    vehicles, exponents = pd.Index(["car-0"]), pd.Series({"b8_x": 8.0})
    records = journey_sums([pa.table(spiked)], vehicles, exponents).records(
        "b8_x", np.array([0]), True
    )
    rest = journeys.query("vehicle_id == 'car-0' and context == 'b8_x'").sort_values("start_time")[
        1:
    ]
    naive = np.log(rest["pseudo_damage"].sum() / rest["distance_km"].sum()) / 8
    assert records.intensity[0] == pytest.approx(naive, abs=1e-12)


def test_one_pulse_moves_no_median_and_is_named():
    journeys = journeys_of([40] * 44)
    hardest = journeys["pseudo_damage"].max() ** (1 / 8)
    sound = fitted(journeys)
    hit = fitted(with_fault(journeys, "car-3", list(CONTEXTS), spike=2.5 * hardest))
    medians = [list(fit.objectives["median_magnitude"]) for fit in (hit, sound)]
    assert medians[0] == pytest.approx(medians[1], rel=0.01)
    message = hit.findings.query("vehicle_id == 'car-3'")["message"].iloc[0]
    assert "the journey of 20" in message
    assert "withdraw" in message


def test_a_severe_driver_stays_in_and_is_said_to_set_the_design():
    journeys = journeys_of([400] * 30, {5: 2.0})
    fit = fitted(journeys)
    assert not fit.findings["left_out"].any()
    finding = fit.findings.query("kind == 'sets_objective'").iloc[0]
    without = fitted(journeys[journeys["vehicle_id"] != "car-5"]).objectives["design_strength"]
    move = (without / fit.objectives["design_strength"] - 1).min()
    assert (finding["vehicle_id"], f"{move:+.0%}" in finding["message"]) == ("car-5", True)


def test_two_records_of_a_few_kilometres_do_not_set_the_bound():
    journeys = journeys_of([6, 6, *[300] * 42], {0: 1.7, 1: 1.5})
    others = journeys[~journeys["vehicle_id"].isin(["car-0", "car-1"])]
    bounds = [list(fitted(each).objectives["design_strength_upper"]) for each in (journeys, others)]
    assert bounds[0] == pytest.approx(bounds[1], rel=0.15)


def test_a_life_ends_at_its_years_or_its_distance_whichever_is_first():
    rng, weights = np.random.default_rng(0), np.full(400, 1 / 400)
    km_per_day = pd.Series(rng.lognormal(np.log(50), 0.5, 400))
    lifetime_km, usage = own_lifetime(km_per_day, rng.normal(size=400), weights, 15, 250_000)
    drivers = Drivers(pd.DataFrame({"a": rng.lognormal(0, 1e-6, 400)}), weights)
    lives_km = lifetime_km * with_usage(drivers, usage, np.array([4.0]), 0).values ** 4
    naive = np.minimum(km_per_day * 365.25 * 15, 250_000)
    assert (lives_km.max(), lives_km.mean()) == pytest.approx((250_000, naive.mean()), rel=0.02)
