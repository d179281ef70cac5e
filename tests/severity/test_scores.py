import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_udfs import DataError
from fatigue_udfs.config.fit import Severity
from fatigue_udfs.severity import exceedances, place, severe_missions
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.model_selection import plausible_models

RNG = np.random.default_rng(0)
LOGS = pd.DataFrame(RNG.normal(0, 0.1, (300, 1)) + RNG.normal(0, 0.05, (300, 3)), columns=[*"abc"])
MODEL = plausible_models(Drivers.of(np.exp(LOGS)), Severity(power=0, max_cores=1))[0]


def test_missions_of_one_gaussian_core_have_closed_forms():
    missions = severe_missions(MODEL, pd.Series({"c": 3.0, "b": 2.0, "a": 1.0}))
    assert list(missions.loc["objective_collection"]) == [1, 2, 3]
    variances, vectors = np.linalg.eigh(LOGS.corr())
    reach = stats.norm.ppf(0.999) * np.sqrt(variances[-1]) * np.abs(vectors[:, -1])
    expected = list(np.exp(LOGS.mean() + LOGS.std(ddof=0) * reach))
    assert list(missions.loc["globally_severe"]) == pytest.approx(expected, rel=1e-4)
    assert list(missions.loc["severe_core"]) == pytest.approx(expected, rel=1e-4)
    direction = np.array([4, 0.8, 0.5]) / np.linalg.norm([4, 0.8, 0.5])
    reach = stats.norm.ppf(0.999) * np.sqrt(direction**2 @ variances[::-1])
    placed = place(MODEL, missions)
    np.testing.assert_allclose(placed.loc["sporty", "scores"], reach * direction, rtol=1e-3)
    assert placed.loc["globally_severe", "harder_drivers"] == pytest.approx(0.001)


def test_a_vector_is_placed_by_context_name():
    vector = np.exp(LOGS.mean() + LOGS.std(ddof=0) * [0, 1, 2])[::-1].rename("schedule")
    shares = exceedances(MODEL, vector).loc["schedule"]
    assert list(shares) == pytest.approx(stats.norm.sf([0, 1, 2]), rel=1e-3)


def test_what_the_kept_axes_miss_is_shown():
    model = plausible_models(Drivers.of(np.exp(LOGS)), Severity(power=0, max_components=1))[0]
    lopsided = np.exp(LOGS.mean() + LOGS.std(ddof=0) * [3, -3, 0])
    assert place(model, lopsided)["off_model"].item() == pytest.approx(6**0.5, rel=0.01)


@pytest.mark.parametrize("vector", [{"a": 1, "b": 1}, {"a": 1, "b": 1, "c": 0}])
def test_a_vector_needs_every_context(vector):
    with pytest.raises(DataError, match=r"(for|in) c\b"):
        place(MODEL, pd.Series(vector))
