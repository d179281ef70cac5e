import numpy as np
import pandas as pd
import pytest

from fatigue_udfs.explore.shared_roads import doubts, roads_and_drivers


def visits_of(factors, cells_of, noise=0.0):
    """Each vehicle drives a kilometre in each of its cells. The exponent is 4."""
    rng = np.random.default_rng(0)
    roads = rng.lognormal(0, 0.5, 2000)
    rows = [
        (f"v{k}", f"c{cell}", 1.0, (factor * roads[cell] * rng.lognormal(0, noise)) ** 4)
        for k, factor in enumerate(factors)
        for cell in cells_of(k)
    ]
    return pd.DataFrame(rows, columns=["vehicle_id", "cell", "distance_km", "pseudo_damage"])


def test_drivers_at_the_ends_of_a_chain_of_100_differ_as_they_do_in_truth():
    factors = np.geomspace(1, 2, 100)
    drivers = roads_and_drivers(visits_of(factors, lambda k: range(4 * k, 4 * k + 8)), 4)[1]
    assert list(drivers["driver_factor"]) == pytest.approx(factors / 2**0.5, rel=1e-6)
    assert not list(doubts(drivers, 100))


def test_the_errors_are_those_of_dense_least_squares():
    visits = visits_of(np.ones(30), lambda k: range(3 * k, 3 * k + 6), noise=0.2)
    drivers = roads_and_drivers(visits, 4)[1]
    design = pd.get_dummies(visits[["vehicle_id", "cell"]], dtype=float)
    of_drivers = np.linalg.pinv(design)[:30]
    exact = 0.2 * np.linalg.norm(of_drivers - of_drivers.mean(axis=0), axis=1)
    assert drivers["driver_error"].mean() == pytest.approx(exact.mean(), rel=0.25)
    assert "too few shared cells" in next(doubts(drivers, 30))


def test_vehicles_that_share_nothing_are_named_as_such():
    towns = [0, 0, 100, 100, 100, 200]
    visits = visits_of([1, 4, 9, 1, 1, 5], lambda k: range(towns[k], towns[k] + 5))
    drivers = roads_and_drivers(visits, 4)[1]
    assert list(drivers["group"]) == [2, 2, 1, 1, 1]
    assert list(drivers["driver_factor"][:2]) == pytest.approx([0.5, 2])
    alone, groups = doubts(drivers, 6)
    assert alone.startswith("1 of 6 vehicles share no cell")
    assert "2 groups" in groups
