"""Vehicles that share a finding, on drivers whose magnitudes are stated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from fatigue_udfs import Config
from fatigue_udfs.objectives import fit_lake, fit_magnitudes
from fatigue_udfs.objectives.design import design
from fatigue_udfs.objectives.fit import assemble_fit
from fatigue_udfs.objectives.study import context_channels, study_of_magnitudes
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.severity.magnitudes import usable
from tests.small_lakes import small_lake

DRIVERS = pd.DataFrame(
    {"b4_X": 1000 * np.exp(0.08 * special.ndtri((np.arange(120) + 0.5) / 120))},
    [f"car-{k:03}" for k in range(120)],
)
DOUBTED = DRIVERS.index[60:120:5]
INFLATED = DRIVERS.mul(np.where(DRIVERS.index.isin(DOUBTED), 1.35, 1), axis="index")


def fit_with_findings(magnitudes, doubted, **severity):
    config, findings = Config(severity=severity), {"stale_speed": frozenset(doubted)}
    evidence = Evidence(context_channels(["b4_X"], config), findings=findings)
    study = study_of_magnitudes(usable(magnitudes, zeros=True), evidence, config)
    return assemble_fit(study, design(study, config), config)


def bound(fit):
    return fit.objectives["design_strength_upper"]["b4_X"]


def test_a_group_that_sets_the_objective_is_warned_of_with_the_size_of_its_effect():
    fit = fit_with_findings(INFLATED, DOUBTED)
    change = bound(fit_magnitudes(INFLATED.drop(DOUBTED))) / bound(fit) - 1
    assert change < -0.1
    assert f"would change by {change:+.0%}" in dict(fit.warnings)["doubted_recordings"]
    assert "doubted_recordings" in fit.objectives["doubts"]["b4_X"]


def test_findings_on_ordinary_vehicles_raise_no_warning():
    fit = fit_with_findings(INFLATED, DRIVERS.index[3:120:10])
    assert "doubted_recordings" not in dict(fit.warnings)


def test_the_setting_that_the_warning_names_fits_the_other_vehicles():
    fit = fit_with_findings(INFLATED, DOUBTED, leave_out_findings=["stale_speed"])
    assert sorted(fit.left_out) == list(DOUBTED)
    assert bound(fit) == pytest.approx(bound(fit_magnitudes(INFLATED.drop(DOUBTED))))


def test_a_kind_of_finding_that_no_recording_has_is_warned_of():
    fit = fit_with_findings(DRIVERS, DOUBTED, leave_out_findings=["stale"])
    assert '"stale"' in dict(fit.warnings)["unknown_vehicles"]


@pytest.mark.slow
def test_a_fit_says_which_settings_of_the_last_one_it_drops(tmp_path, caplog):
    small_lake(tmp_path)
    fit_lake(tmp_path, Config(severity={"leave_out": ["001"]}, objectives={"lifetime_km": 1e5}))
    assert "does not keep" not in caplog.text
    fit_lake(tmp_path, Config(objectives={"lifetime_km": 2e5}))
    assert "does not keep: severity.leave_out. " in caplog.text
