"""Two tiers in one lake: a few cars measure a force, and all of them an acceleration."""

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, Fleet
from tests.lakes import write

pytestmark = pytest.mark.slow

CARS, INSTRUMENTED = 60, 20
CONTEXTS = {f"b4_{name}": {"weights": {name: 1}, "exponent": 4} for name in ("az", "fz", "fy")}
SEVERITY = np.random.default_rng(0).lognormal(0, 0.12, CARS)


def trip(k, **scales):
    """Ten kilometres, with a hundred cycles of each channel's scale."""
    seconds = np.arange(1001)
    time = pd.Timestamp("2025-01-10", tz="UTC") + pd.to_timedelta(seconds, "s")
    wave = np.cos(np.pi * seconds / 5) / 2
    loads = {name: scale * wave for name, scale in scales.items()}
    return pd.DataFrame({"time": time, "vehicle_id": f"car{k:02}", "speed": 36.0, **loads})


def lifetime_magnitude(scale):
    return scale * (10 * Config().objectives.lifetime_km) ** 0.25


@pytest.fixture(scope="module")
def two_tiers(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("tiers"), np.random.default_rng(1)
    forces = 900 * SEVERITY * rng.lognormal(0, 0.02, CARS)
    for k in range(CARS):
        measured = {"fz": forces[k], "fy": 500 * rng.lognormal(0, 0.1)} if k < INSTRUMENTED else {}
        write(folder, f"in/{k}.parquet", trip(k, az=3 * SEVERITY[k], **measured))
    fleet = Fleet(folder / "lake")
    result = fleet.ingest(folder / "in", Config(contexts=CONTEXTS, tiers={"instrumented": "f*"}))
    assert (len(result.counted), result.warnings) == (CARS, {})
    return fleet, fleet.fit(), lifetime_magnitude(forces)


def test_cheap_cars_get_the_force_that_their_acceleration_predicts(two_tiers):
    _, fit, true = two_tiers
    assert fit.magnitudes["b4_fz"].to_numpy() == pytest.approx(true, rel=0.07)


def test_a_measured_magnitude_is_not_replaced(two_tiers):
    _, fit, true = two_tiers
    assert fit.magnitudes["b4_fz"].to_numpy()[:INSTRUMENTED] == pytest.approx(true[:INSTRUMENTED])


def test_a_context_that_the_cheap_feed_cannot_support_is_refused_by_name(two_tiers):
    _, fit, _ = two_tiers
    assert list(fit.objectives.index) == ["b4_az", "b4_fz"]
    assert "b4_fy (its best prediction" in dict(fit.warnings)["unsupported_contexts"]


def test_the_calibrations_margin_is_that_of_a_line_far_out_in_the_fleet(two_tiers):
    rows = two_tiers[1].objectives
    share, scatter = 1 - INSTRUMENTED / CARS, 0.02
    of_a_line = 1.33 * share * scatter * np.sqrt((1 + 3.3**2) / INSTRUMENTED)  # Student's t, 90%
    assert rows.margin_of_calibration["b4_fz"] == pytest.approx(of_a_line, rel=0.3)


def test_the_fit_says_which_tier_to_enlarge(two_tiers):
    assert "More cheap cars would narrow the bound" in " ".join(two_tiers[1].trust)


def test_explain_and_the_report_take_a_calibrated_context(two_tiers, tmp_path):
    fleet = two_tiers[0]
    assert fleet.explain("b4_fz").context == "b4_fz"
    assert "b4_fz" in fleet.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("with_both", [INSTRUMENTED, 3])
def test_counters_that_read_low_are_calibrated_or_named(tmp_path, with_both):
    for k in range(with_both):
        write(tmp_path, f"in/{k}.parquet", trip(k, fz=900 * SEVERITY[k]))
    ranges = 0.7 * 900 * SEVERITY * np.random.default_rng(2).lognormal(0, 0.01, CARS)
    keys = {
        "vehicle_id": [f"car{k:02}" for k in range(CARS)],
        "time": "2025-01-31",
        "channel": "fz",
    }
    classes = {"range_lower": ranges - 0.1, "range_upper": ranges + 0.1, "cycles": 100}
    write(tmp_path, "in/readouts.csv", pd.DataFrame(keys | classes | {"odometer_km": 10}))
    fleet = Fleet(tmp_path / "lake")
    fleet.ingest(
        tmp_path / "in",
        Config(contexts={"b4_fz": CONTEXTS["b4_fz"]}, readouts={"files": "readouts.csv"}),
    )
    fit = fleet.fit()
    if with_both < 10:
        assert "b4_fz (70%)" in dict(fit.warnings)["uncalibrated_counters"]
    else:
        assert fit.magnitudes["b4_fz"].to_numpy() == pytest.approx(
            lifetime_magnitude(900 * SEVERITY), rel=0.04
        )
