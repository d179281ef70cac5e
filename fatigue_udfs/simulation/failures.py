"""Simulated failures of known cause, in a simulated fleet's daily use."""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray


def simulate_use(
    vehicles: int, days: int, load_cases: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Daily km, shape (vehicles, days), and load factors, shape (vehicles, days, load cases).

    Vehicles enter service over the first third of the time, and rest on one day in five. Their
    mileage scatters by 40%. Their loads scatter by 12% together, by 10% more in each load case,
    and by 15% from day to day. A day's pseudo-damage is its km times the factor to the exponent.
    """
    km = 50 * rng.lognormal(0, 0.4, (vehicles, 1)) * rng.gamma(3, 1 / 3, (vehicles, days))
    km *= np.arange(days) >= rng.integers(0, days // 3 + 1, (vehicles, 1))
    km *= rng.random((vehicles, days)) > 0.2
    logs = rng.normal(0, 0.12, (vehicles, 1, 1)) + rng.normal(0, 0.1, (vehicles, 1, load_cases))
    return km, np.exp(logs + rng.normal(0, 0.15, (vehicles, days, 1)))


def failure_days(
    added_damage: FloatArray, shape: float, scale: float, rng: np.random.Generator
) -> IntArray:
    """The day on which each vehicle's damage, shape (vehicles, days), passes a Weibull strength.

    It is the number of days for a part that outlasts them all.

    >>> failure_days(np.array([[4.0] * 5, [1.0] * 5]), 1e6, 10, np.random.default_rng(0)).tolist()
    [2, 5]
    """
    strengths = scale * rng.weibull(shape, (len(added_damage), 1))
    return np.asarray((added_damage.cumsum(axis=1) < strengths).sum(axis=1))
