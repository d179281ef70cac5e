"""The tables that `fit` writes."""

import pyarrow as pa

from fatigue_udfs.lake.schemas.analyses import ANALYSIS_TABLES, MODEL
from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    CONTEXT,
    DISTANCE,
    EXPONENT,
    FLOAT64,
    INT64,
    LOAD,
    RUN,
    STRING,
    UNIT,
    VEHICLE,
    column,
    table,
)

_GLOBAL = column("global_severity", FLOAT64, "First principal score; higher is more severe", "std")
_SCORES = column("scores", pa.list_(FLOAT64), "Scores on the principal components kept")
_DESIGN = (
    column("design_strength", FLOAT64, "Mean strength that meets the failure probability", LOAD),
    column("design_strength_upper", FLOAT64, "Its bootstrap upper bound", LOAD),
    column(
        "validation_magnitude", FLOAT64, "Test load, which few parts of that strength fail", LOAD
    ),
    column("median_magnitude", FLOAT64, "The model's median lifetime magnitude", LOAD),
    column("magnitude_cov", FLOAT64, "Coefficient of variation of the fleet's magnitudes"),
    column("lifetime_km", FLOAT64, "Distance that the magnitudes stand for", "km"),
)
_UNITS = column("units", pa.list_(STRING), "The load unit of each of the model's contexts")
_VEHICLES = column("vehicles", INT64, "Vehicles in the fit")

VEHICLE_SEVERITY = table(
    "vehicle_severity",
    "a vehicle in the current model",
    MODEL,
    VEHICLE,
    column("left_out", STRING, "Why the vehicle is not in the fit; null if it is"),
    DISTANCE,
    _GLOBAL,
    column("harder_drivers", FLOAT64, "The model's share of drivers with a higher global severity"),
    _SCORES,
    column("off_model", FLOAT64, "Root mean square of what those components miss", "std"),
    column("cluster", INT64, "HCPC cluster, from 1, the mildest"),
    column("core", INT64, "Likeliest core of the mixture, from 1, the mildest"),
    column(
        "severe_probability", FLOAT64, "Probability of the most severe core; null with one core"
    ),
    column(
        "magnitudes",
        pa.list_(FLOAT64),
        "Best estimates over a lifetime, as in models.contexts",
        LOAD,
    ),
    _UNITS,
    column("global_severity_lower", FLOAT64, "Its interval at the objectives' confidence", "std"),
    column("global_severity_upper", FLOAT64, "The same interval's other end", "std"),
    column("weight", FLOAT64, "Share in the fit, from its distance and the market"),
    column("recorded_magnitudes", pa.list_(FLOAT64), "Its record repeated over a lifetime", LOAD),
)

OBJECTIVES = table(
    "objectives",
    "a context in the current model",
    MODEL,
    CONTEXT,
    EXPONENT,
    *_DESIGN,
    column("validation_magnitude_upper", FLOAT64, "The test load for the upper bound", LOAD),
    column("largest_magnitude", FLOAT64, "The fleet's largest lifetime magnitude", LOAD),
    column("failure_probability", FLOAT64, "Required risk over the lifetime"),
    column("strength_cov", FLOAT64, "Strength's coefficient of variation"),
    column("strength_distribution", STRING, "normal, lognormal or weibull"),
    column("pass_probability", FLOAT64, "The old name of validation_failure_share"),
    column("validation_quantile", FLOAT64, "Share of drivers below the validation magnitude"),
    column("confidence", FLOAT64, "Confidence of the upper bound"),
    column("extrapolation", STRING, "direct, heuler or pareto"),
    column(
        "extrapolation_ratio", FLOAT64, "Median ratio of magnitudes to directly extrapolated ones"
    ),
    UNIT,
    column("equivalent_cycles", FLOAT64, "Cycles at which the next four ranges do the same damage"),
    column("equivalent_range", FLOAT64, "The design strength at so many cycles", LOAD),
    column("equivalent_range_upper", FLOAT64, "Its upper bound at so many cycles", LOAD),
    column("validation_range", FLOAT64, "The validation magnitude at so many cycles", LOAD),
    column("validation_range_upper", FLOAT64, "Its upper bound at so many cycles", LOAD),
    column("design_strength_unscreened", FLOAT64, "With the faulty signals in; null if none", LOAD),
    column("effective_vehicles", FLOAT64, "Vehicles of equal weight that would say as much"),
    column("chance_treatment", STRING, "corrected, cautious_bound, too_short or uncorrected"),
    column("chance_share", FLOAT64, "Share of the variance between log records that is chance"),
    column("tail_exponent", FLOAT64, "Of the drivers' Pareto tail; null if the tail is light"),
    column("lifetime_sigma", FLOAT64, "Standard deviation of the log lifetime distance"),
    column("lifetime_correlation", FLOAT64, "Its correlation with severity"),
    column("margin_with_more_vehicles", FLOAT64, "Bound over design less 1, with 4 times as many"),
    column("margin_with_more_distance", FLOAT64, "The same if each had driven 4 times as far"),
    column("target_cov", FLOAT64, "Coefficient of variation wanted of one vehicle's damage"),
    column("distance_for_cov_km", FLOAT64, "Distance that it needs", "km"),
    column("drift", FLOAT64, "The mean of n journeys varies as n^(drift - 1); 0 if independent"),
    column("strength_degrees_of_freedom", FLOAT64, "Of the measured scatter; null if assumed"),
    column("margin_of_scatter", FLOAT64, "Bound over design less 1, from that measurement alone"),
    column("margin_with_more_parts", FLOAT64, "The whole margin with 4 times the tested parts"),
    column("validation_failure_share", FLOAT64, "Share of parts that the validation load breaks"),
    column("doubts", STRING, "Kinds of the fit's warnings about this context, between blanks"),
    column("calibrated_on", STRING, "The cheap contexts that predict it; null if all measure it"),
    column("calibration_vehicles", FLOAT64, "Vehicles that have both tiers"),
    column(
        "calibration_correlation", FLOAT64, "Of predictions with measurements, on held-out cars"
    ),
    column("margin_of_calibration", FLOAT64, "Bound over design less 1, from that error alone"),
)

SEVERE_MISSIONS = table(
    "severe_missions",
    "a synthetic severe mission in a context",
    MODEL,
    column("mission", STRING, "objective_collection, globally_severe, sporty or severe_core"),
    CONTEXT,
    column("magnitude", FLOAT64, "The mission's lifetime magnitude", LOAD),
    _GLOBAL,
    _SCORES,
    UNIT,
)

TRIP_OBJECTIVES = table(
    "trip_objectives",
    "a trip in a context",
    MODEL,
    column("trip", STRING, "A name under severity.trips, or reference for that of `objectives`"),
    CONTEXT,
    *_DESIGN,
    _VEHICLES,
    column("most_conservative", BOOL, "Whether no trip needs more strength in this context"),
    UNIT,
)

COHORT_OBJECTIVES = table(
    "cohort_objectives",
    "the vehicles with one value of an attribute, in a context",
    MODEL,
    column("attribute", STRING, "A name under severity.cohorts"),
    column("cohort", STRING, "The attribute's value"),
    CONTEXT,
    column("vehicles", INT64, "Vehicles in the cohort; under 10 have no objectives"),
    *_DESIGN[:4],
    column("compared_with", STRING, "The attribute's largest cohort"),
    *(
        column(f"{name}_ratio{end}", FLOAT64, comment)
        for name, what in (("median", "Median magnitude"), ("design", "Design strength"))
        for end, comment in (
            ("", f"{what} over that cohort's"),
            ("_lower", "Its interval at the objectives' confidence"),
            ("_upper", "The same interval's other end"),
        )
    ),
    UNIT,
)

PART_RISK = table(
    "part_risk",
    "a context of a part, in one of two designs",
    MODEL,
    column("part", STRING, "A name under objectives.parts, or all contexts"),
    column(
        "design", STRING, "per_context: each context meets the target; whole_part: the part does"
    ),
    CONTEXT,
    column("strength", FLOAT64, "Mean strength", LOAD),
    column("strength_upper", FLOAT64, "Its bootstrap upper bound", LOAD),
    column("context_risk", FLOAT64, "Probability that this context fails"),
    column("share", FLOAT64, "This context's share of the part's failures"),
    column("part_risk", FLOAT64, "Probability that any of the part's contexts fails"),
    column("part_risk_error", FLOAT64, "Standard error of its sampling"),
    UNIT,
)

FIT_WARNINGS = table(
    "fit_warnings",
    "a warning of the current model's fit",
    MODEL,
    column("kind", STRING, "few_vehicles, short_distances, heavy_tail and so on"),
    column("message", STRING, "What was found, and what to do"),
)

REJECTED_SIGNALS = table(
    "rejected_signals",
    "a vehicle's signal that the latest fit of the lake's driving went without, as answers do",
    MODEL,
    VEHICLE,
    column("kind", STRING, "wrong_gain, dead_channel, spike, left_out_by_user and so on"),
    column("channels", pa.list_(STRING), "The channel, then those that are calculated from it"),
    column("contexts", pa.list_(STRING), "The contexts that are left out"),
)

BACKTESTS = table(
    "backtests",
    "a claim of the model in one context, as the latest `backtest` found it on the fleet",
    MODEL,
    RUN,
    column(
        "claim", STRING, "vehicle_interval, later_damage, block_scatter, above_90, bound and so on"
    ),
    CONTEXT,
    column("claimed", FLOAT64, "What the product says: a share, or a coefficient of variation"),
    column("found", FLOAT64, "What the fleet's other driving shows"),
    column("chance_lower", FLOAT64, "If the claim is true, 95% of backtests find this or more"),
    column("chance_upper", FLOAT64, "And 95% find this or less"),
    column("cases", INT64, "Vehicles, blocks of driving or half-fleets that were compared"),
    column("holds", BOOL, "False if what was found is worse than chance allows"),
)

MODELS = table(
    "models",
    "a model ever fitted",
    MODEL,
    RUN,
    _VEHICLES,
    column("contexts", pa.list_(STRING), "Contexts, in the model's order"),
    column("model", STRING, "The model, as JSON"),
    column("objectives", STRING, "Its objectives by context, as JSON"),
    _UNITS,
)

RESULT_TABLES = (*ANALYSIS_TABLES, SEVERE_MISSIONS, TRIP_OBJECTIVES, COHORT_OBJECTIVES, PART_RISK)
"""Those that `Fit.tables` holds by name."""

MODEL_TABLES = (
    VEHICLE_SEVERITY,
    OBJECTIVES,
    *RESULT_TABLES,
    FIT_WARNINGS,
    REJECTED_SIGNALS,
    MODELS,
)
