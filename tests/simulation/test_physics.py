import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from fatigue_udfs.simulation import car, roads
from fatigue_udfs.simulation.driving import RATE_HZ, SimulatedMotion

CLASS_C = roads.power_law(roads.ISO_LEVELS_M3["C"])


def test_a_road_has_the_iso_8608_spectrum_and_tracks_alike_in_long_waves():
    left, right = roads.gaussian_tracks(CLASS_C, 400_000, 0.1, np.random.default_rng(0))
    n, density = signal.welch(right, 10, nperseg=4096)
    band = (n > 0.05) & (n < 2)
    assert np.mean(density[band] * (n[band] / 0.1) ** 2) == pytest.approx(256e-6, rel=0.03)
    _, coherence = signal.coherence(left, right, 10, nperseg=4096)
    assert coherence[(n > 0.015) & (n < 0.03)].mean() > 0.75
    assert coherence[(n > 1) & (n < 2)].mean() < 0.02


def test_rough_patches_make_the_slope_heavy_tailed():
    rng, patches = np.random.default_rng(1), roads.rough_patches(256e-6)
    plain, patchy = (roads.road_tracks(CLASS_C, p, 200_000, 0.1, rng)[0] for p in ([], patches))
    assert abs(stats.kurtosis(np.diff(plain))) < 0.2
    assert stats.kurtosis(np.diff(patchy)) > 3


@pytest.mark.parametrize("hertz", [0.5, 1.3, 5])
def test_the_tyre_force_solves_the_quarter_vehicles_equations(hertz):
    s, time = 2j * np.pi * hertz, np.arange(40 * RATE_HZ) / RATE_HZ
    strut = car.SPRING_NM + s * car.DAMPER_NSM
    system = [[350 * s**2 + strut, -strut], [-strut, car.UNSPRUNG_KG * s**2 + strut + car.TYRE_NM]]
    _, wheel = np.linalg.solve(system, [0, car.TYRE_NM])
    force = car.tyre_force(np.sin(2 * np.pi * hertz * time), 350)[-10 * RATE_HZ :]
    assert force.std() * 2**0.5 == pytest.approx(abs(car.TYRE_NM * (1 - wheel)), rel=0.01)


def forces_on(tracks, speed_ms, curvature=0.0):
    motion = SimulatedMotion(
        speed_ms.cumsum() / RATE_HZ, speed_ms, np.full(len(speed_ms), curvature)
    )
    return pd.DataFrame(car.wheel_forces(tracks, motion, 1500.0))


def test_braking_in_a_left_bend_balances_forces_and_moments():
    speed_ms = 20 - 4 * np.arange(400) / RATE_HZ
    f, across = forces_on(np.zeros((2, 2000)), speed_ms, 0.01).iloc[200], 0.01 * 16**2
    assert f.filter(like="fz").sum() == pytest.approx(1500 * 9.81)
    assert f.filter(like="fy").sum() == pytest.approx(1500 * across)
    assert f.filter(like="fx").sum() == pytest.approx(1500 * -4 + car.DRAG_KGM * 16**2)
    assert f.fz_fl + f.fz_fr == pytest.approx(1500 * (0.58 * 9.81 + 4 * 0.55 / 2.7))
    assert f.fz_fr + f.fz_rr - f.fz_fl - f.fz_rl == pytest.approx(2 * 1500 * across * 0.55 / 1.55)


def test_the_rear_wheel_meets_a_bump_a_wheelbase_later():
    tracks = np.zeros((2, 2000))
    tracks[0, 1000:1006] = 0.02
    f = forces_on(tracks, np.full(1500, 10.0))
    assert (f.fz_rl.idxmax() - f.fz_fl.idxmax()) / RATE_HZ == pytest.approx(0.27, abs=0.006)
    assert f.fz_fr.std() == pytest.approx(0, abs=1e-6)


def test_the_road_under_a_wheel_is_numpys_interpolation_of_its_height_and_slope():
    track, step = np.random.default_rng(0).normal(size=50), car.ROAD_STEP_M
    at, places = np.linspace(-0.2, 2.7, 400), np.arange(50) * step
    expected = [np.interp(at, places, values) for values in (track, np.gradient(track, step))]
    np.testing.assert_allclose(car._under_wheel(track, at), expected, atol=1e-10)
