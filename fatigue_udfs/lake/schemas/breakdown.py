"""The tables that say where, when and how damage was done. Each is empty unless configured."""

import pyarrow as pa

from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    CONTEXT,
    DAMAGE,
    DAY,
    EXPONENT,
    FLOAT64,
    INT64,
    LOAD,
    LOAD_CASE,
    PATH,
    SEGMENT,
    STRING,
    TIME,
    UNIT,
    VEHICLE,
    column,
    table,
)

_DAY_END = column("end_ns", INT64, "The day's last sample; null if it has no date", "ns")

HISTOGRAMS = table(
    "histograms",
    "a non-empty class of a vehicle and segment",
    VEHICLE,
    SEGMENT,
    column("histogram", STRING, "A name under histograms"),
    column("x_channel", STRING, "Its first channel"),
    column("x_lower", FLOAT64, "The class holds values from here", "the channel's"),
    column("x_upper", FLOAT64, "It holds values below this", "the channel's"),
    column("y_channel", STRING, "Its second channel, if any"),
    column("y_lower", FLOAT64, "The class holds values from here", "the channel's"),
    column("y_upper", FLOAT64, "It holds values below this", "the channel's"),
    column("duration_s", FLOAT64, "Time in the class", "s"),
    column("distance_km", FLOAT64, "Distance in the class", "km"),
    column("since", TIME, "The first sample that it has of the vehicle and segment", "UTC"),
)

EVENTS = table(
    "events",
    "one of the largest cycles of a vehicle's day in a load case",
    VEHICLE,
    DAY,
    LOAD_CASE,
    column("time", TIME, "Of the cycle's more extreme turning point; null with no date", "UTC"),
    column("time_ns", INT64, "The same on the recording's clock, in whole microseconds", "ns"),
    column("range", FLOAT64, "The cycle's range", LOAD),
    column("value", FLOAT64, "The load at that time", LOAD),
    UNIT,
    column("speed_kmh", FLOAT64, "The speed then", "km/h"),
    column("latitude", FLOAT64, "The position then, if known", "°"),
    column("longitude", FLOAT64, "The position then, if known", "°"),
    PATH,
    _DAY_END,
)

PLACE_DAMAGE = table(
    "place_damage",
    "a vehicle's day in an H3 cell and a context",
    VEHICLE,
    DAY,
    column("cell", STRING, "H3 index; null for the driving that has no place"),
    CONTEXT,
    LOAD_CASE,
    EXPONENT,
    UNIT,
    column("distance_km", FLOAT64, "Distance over which the context was valid", "km"),
    column("pseudo_damage", FLOAT64, "Each visit counted alone, its residual repeated", DAMAGE),
    _DAY_END,
)

REVERSALS = table(
    "reversals",
    "a sample at which a large cycle turns",
    VEHICLE,
    column("time", TIME, "Its time; null if it has no date", "UTC"),
    column("time_ns", INT64, "The same on the recording's clock", "ns"),
    column("path", STRING, "The recording, if its time counts from its own start"),
    column(
        "loads", pa.list_(pa.float32()), "The gated channels, in order of name", "the channel's"
    ),
    column("settled_ns", INT64, "Its time, or just after its day's end if it was open then", "ns"),
)

REVERSAL_COVERAGE = table(
    "reversal_coverage",
    "the part of a vehicle's driving that has reversals",
    VEHICLE,
    column("channels", pa.list_(STRING), "The channels in `loads`"),
    column("samples", INT64, "Samples that were sliced"),
    column("distance_km", FLOAT64, "Their distance", "km"),
    column("since", TIME, "The first of them that has a date", "UTC"),
    column("is_whole", BOOL, "Whether that is all of the vehicle's recordings"),
)

BREAKDOWN_TABLES = (HISTOGRAMS, EVENTS, PLACE_DAMAGE, REVERSALS, REVERSAL_COVERAGE)
