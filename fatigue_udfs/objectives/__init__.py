"""Find how strong a part must be to survive a fleet's drivers. This is the `fit` command.

It fits a model of how severe drivers are, to their damage or their lifetime magnitudes, and derives
each context's design strength and test load from that model. It does not use Spark.
"""

from fatigue_udfs.lake.models import stored_model
from fatigue_udfs.objectives.attributes import store_attributes
from fatigue_udfs.objectives.driving_fit import fit_damage
from fatigue_udfs.objectives.fit import Fit, fit_magnitudes
from fatigue_udfs.objectives.parts import part_risk, part_strengths
from fatigue_udfs.objectives.store import fit_lake

__all__ = [
    "Fit",
    "fit_damage",
    "fit_lake",
    "fit_magnitudes",
    "part_risk",
    "part_strengths",
    "store_attributes",
    "stored_model",
]
