"""The tables that say when damage was done, and the checkpoints that keep them cheap to update."""

from fatigue_udfs.lake.schemas.columns import (
    CONTEXT,
    DAMAGE,
    DAY,
    DURATION,
    EXPONENT,
    FLOAT64,
    INT64,
    LOAD,
    LOAD_CASE,
    SAMPLES,
    STRING,
    TIME,
    UNIT,
    VEHICLE,
    column,
    table,
)
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS

_PERIOD = (
    CONTEXT,
    LOAD_CASE,
    EXPONENT,
    UNIT,
    column("distance_km", FLOAT64, "Distance over which the context was valid", "km"),
    DURATION,
    SAMPLES,
    column("pseudo_damage", FLOAT64, "The period counted alone, residual closed", DAMAGE),
    column("intensity", FLOAT64, "Range of one cycle per km with the same damage", LOAD),
)
_END = column("end_ns", INT64, "Last sample; null if time counts from the recording's start", "ns")

DAILY_DAMAGE = table(
    "daily_damage",
    "a vehicle's day in a context",
    VEHICLE,
    DAY,
    *_PERIOD,
    column("added_pseudo_damage", FLOAT64, "What the day added to the whole life's", DAMAGE),
    _END,
)

JOURNEY_DAMAGE = table(
    "journey_damage",
    "a vehicle's journey in a context",
    VEHICLE,
    column("start_time", TIME, "First sample; null if it has no date", "UTC"),
    column("end_time", TIME, "Last sample; null if it has no date", "UTC"),
    *_PERIOD,
    column("path", STRING, "The recording, if its time counts from its own start"),
    _END,
)

CHECKPOINTS = table(
    "checkpoints",
    "a row of open_counts as it was at the end of one of the vehicle's latest days",
    *OPEN_COUNTS.schema,
    column(
        "checkpoint", STRING, "The time of the day's last sample in ns, a slash and the vehicle"
    ),
)

PERIOD_TABLES = (DAILY_DAMAGE, JOURNEY_DAMAGE, CHECKPOINTS)
