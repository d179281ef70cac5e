"""Objectives for each value of an attribute, and whether they differ."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.objectives.design import Design, design
from fatigue_udfs.objectives.study import Study
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.severity.market import attribute

_MOST_COHORTS = 30
_MEDIAN_ERROR = 1.15  # over the mean's: a model's median lies between the mean and the sample's
_SHOWN = ["median_magnitude", "design_strength", "design_strength_upper", "validation_magnitude"]


def _errors(fitted: Design, confidence: float) -> dict[str, "pd.Series[float]"]:
    """The standard errors of the logarithms of the median and of the design strength."""
    rows = fitted.objectives
    margin = np.log(rows["design_strength_upper"] / rows["design_strength"])
    sampling = _MEDIAN_ERROR * rows["magnitude_cov"] / np.sqrt(fitted.drivers.size)
    return {
        "median_magnitude": (sampling**2 + fitted.population.chance["error"].fillna(0) ** 2) ** 0.5,
        "design_strength": margin / special.ndtri(confidence),
    }


def _ratios(fitted: Design, reference: Design, confidence: float) -> dict[str, Any]:
    """The ratios of a cohort's loads to the reference cohort's, with two-sided intervals."""
    columns, deviations = dict[str, Any](), special.ndtri((1 + confidence) / 2)
    errors, others = _errors(fitted, confidence), _errors(reference, confidence)
    for name, column in (("median", "median_magnitude"), ("design", "design_strength")):
        ratio = fitted.objectives[column] / reference.objectives[column]
        factor = np.exp(deviations * np.hypot(errors[column], others[column])) ** (
            fitted is not reference
        )
        columns |= {
            f"{name}_ratio": ratio,
            f"{name}_ratio_lower": ratio / factor,
            f"{name}_ratio_upper": ratio * factor,
        }
    return columns


def cohort_rows(study: Study, config: Config) -> pd.DataFrame:
    """Rows of `cohort_objectives`. A cohort is compared with its attribute's largest."""
    parts, vehicles = [], study.magnitudes.table.index
    alone = config.model_copy(
        update={"severity": config.severity.model_copy(update={"market": {}})}
    )
    for name in config.severity.cohorts:
        values, reference = attribute(study.evidence.attributes, name, vehicles), None
        sizes = values.value_counts().sort_index().sort_values(ascending=False, kind="stable")
        if len(sizes) > _MOST_COHORTS:
            raise ConfigError(
                f'severity.cohorts: "{name}" has {len(sizes):,} values, and each is a fit. Group '
                f"them into {_MOST_COHORTS} or fewer."
            )
        for value, size in with_progress_ahead(list(sizes.items()), f"cohorts by {name}"):
            keys: dict[str, Any] = {"attribute": name, "cohort": value, "vehicles": size}
            try:
                fitted = design(study.among(vehicles[values == value]), alone)
            except DataError:
                parts.append(pd.DataFrame({**keys, "context": study.magnitudes.table.columns}))
                continue
            reference = reference or (value, fitted)
            keys |= {"vehicles": len(fitted.population.estimates), "compared_with": reference[0]}
            ratios = _ratios(fitted, reference[1], config.objectives.confidence)
            parts.append(fitted.objectives[_SHOWN].assign(**keys, **ratios).reset_index())
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
