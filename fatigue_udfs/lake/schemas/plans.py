"""The tables that `test-plan` writes. Their rows are never replaced.

Erasure does not look at them, so they hold no vehicle id, nor a file name that might contain one.
"""

import pyarrow as pa

from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    FLOAT64,
    INT64,
    LOAD,
    RUN,
    STRING,
    TIME,
    column,
    table,
)

_KEYS = (
    RUN,
    column("created_at", TIME, "When it was stored", "UTC"),
    column("part", STRING, "The study's name"),
    column("plan_id", STRING, "The plan. The same study on the same model has the same id"),
    column("model_id", STRING, "Fitted model that the plan rests on; null if no mode uses it"),
)
_FORCES = pa.list_(pa.struct([("load", STRING), ("force", FLOAT64), ("unit", STRING)]))

TEST_PLANS = table(
    "test_plans",
    "a test plan ever stored",
    *_KEYS,
    column("basis", STRING, "The model's point estimate or upper bound"),
    column("parts", INT64, "Parts to test"),
    column("allowed_failures", INT64, "Failures that still pass"),
    column("confidence", FLOAT64, "Confidence with which a pass shows the objective"),
    column("rule", STRING, "bayesian or classical"),
    column("test_cycles", FLOAT64, "Cycles for each part"),
    column("test_forces", _FORCES, "Force on each load; for a context, a range", LOAD),
    column("fit_run_id", STRING, "Run that first fitted the model"),
    column("vehicles", INT64, "Vehicles in that fit"),
    column("distance_km", FLOAT64, "Distance that they had recorded", "km"),
    column("fit_warnings", pa.list_(STRING), "Kinds of that fit's warnings"),
    column("study", STRING, "The study, as JSON"),
    column("plan", STRING, "The whole plan, as JSON"),
)

TEST_RESULTS = table(
    "test_results",
    "a finished test, judged against a plan",
    *_KEYS,
    column("result_id", STRING, "The result. The same test under the same plan has the same id"),
    column("parts", INT64, "Parts tested"),
    column("failures", INT64, "Parts that failed"),
    column("meets_objective", BOOL, "Whether it shows every mode's objective"),
    column("confidence_in_objective", FLOAT64, "The lowest confidence among the modes"),
    column("recording_sha256", STRING, "SHA-256 of the file whose load was counted, if any"),
    column("repeats", INT64, "Times that it was played"),
    column("schedule_run_id", STRING, "The stored schedule that was driven, if any"),
    column("result", STRING, "Parts, failures and the load as counted, as JSON"),
    column("shown", STRING, "What it shows by mode, as JSON"),
)

TEST_TABLES = (TEST_PLANS, TEST_RESULTS)
