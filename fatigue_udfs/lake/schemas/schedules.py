"""The tables that `schedule` writes."""

import pyarrow as pa

from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    CONTEXT,
    EXPONENT,
    FLOAT64,
    INT64,
    LOAD,
    RUN,
    STRING,
    TIME,
    UNIT,
    column,
    table,
)

# Every table names the vehicle, so that erasing it removes its schedules too.
_KEYS = (
    RUN,
    column("vehicle_id", STRING, "The vehicle that is the target; null for other targets"),
)

SCHEDULES = table(
    "schedules",
    "a proving-ground schedule ever computed",
    *_KEYS,
    column("created_at", TIME, "When it was computed", "UTC"),
    column("target", STRING, "What the schedule stands for"),
    column("model_id", STRING, "Fitted model that the target comes from, if any"),
    column("lifetime_km", FLOAT64, "Service distance that the target stands for", "km"),
    column("lifetime_s", FLOAT64, "Time that this distance takes in service", "s"),
    column("method", STRING, "milp or nnls"),
    column("minimised", STRING, "time, distance or laps; null for nnls"),
    column("max_overshoot", FLOAT64, "Limit on the gap; null for nnls"),
    column("rounds", INT64, "Rounds that the laps are spread over"),
    column("exact", BOOL, "Whether damage is that of the driving order, not a sum over laps"),
    column("laps", INT64, "Laps of all tracks"),
    column("duration_s", FLOAT64, "Driving time", "s"),
    column("distance_km", FLOAT64, "Distance driven", "km"),
    column("acceleration_factor", FLOAT64, "Service distance over distance driven"),
    column("warnings", pa.list_(STRING), "What falls short, and what to change"),
    column("plan_id", STRING, "Test plan that the target comes from, if any"),
    column("shows", STRING, "What parts that pass it would show, in words"),
    column("evidence", STRING, "What they would show in figures, as JSON"),
)

SCHEDULE_TRACKS = table(
    "schedule_tracks",
    "a track of a schedule",
    *_KEYS,
    column("position", INT64, "Place in each round, from 1"),
    column("track", STRING, "Track"),
    column("repetitions", INT64, "Laps to drive"),
    column(
        "fractional_repetitions", FLOAT64, "The least-squares laps before rounding; null for milp"
    ),
    column("duration_s", FLOAT64, "Time of all its laps", "s"),
    column("distance_km", FLOAT64, "Distance of all its laps", "km"),
    column("cluster", INT64, "Cluster of tracks with similar damage, from 1"),
    column("group", STRING, "Group whose tracks keep fixed ratios; null if it has none"),
    column("redundant", BOOL, "Whether a mix of the other tracks does the same damage"),
)

SCHEDULE_CONTEXTS = table(
    "schedule_contexts",
    "a context of a schedule",
    *_KEYS,
    column("position", INT64, "Place in the target, from 1"),
    CONTEXT,
    EXPONENT,
    column("target_magnitude", FLOAT64, "Magnitude to reach", LOAD),
    column("achieved_magnitude", FLOAT64, "Magnitude of the schedule", LOAD),
    column(
        "summed_magnitude", FLOAT64, "The same from a sum over laps, whatever their order", LOAD
    ),
    column("gap", FLOAT64, "Achieved over target, less 1"),
    column("reachable", BOOL, "Whether any laps within the limits reach the target"),
    UNIT,
)

SCHEDULE_TABLES = (SCHEDULE_TRACKS, SCHEDULE_CONTEXTS, SCHEDULES)
