"""From drivers' magnitudes to a model of their severity."""

from fatigue_udfs.severity.mfa import multiple_factor_analysis, principal_component_analysis
from fatigue_udfs.severity.missions import severe_missions
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.normality import normality_tests
from fatigue_udfs.severity.scores import exceedances, how_severe
from fatigue_udfs.severity.spectra import extrapolate_damage
from fatigue_udfs.severity.uncertainty import (
    damage_cov_by_cycle,
    damage_cov_by_distance,
    distance_for_cov,
)

place = how_severe  # its name up to release 0.2.0

__all__ = [
    "SeverityModel",
    "damage_cov_by_cycle",
    "damage_cov_by_distance",
    "distance_for_cov",
    "exceedances",
    "extrapolate_damage",
    "how_severe",
    "multiple_factor_analysis",
    "normality_tests",
    "place",
    "principal_component_analysis",
    "severe_missions",
]
