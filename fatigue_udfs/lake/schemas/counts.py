"""The tables that hold counts and damage."""

import pyarrow as pa

from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    BREAKDOWN,
    CONTEXT,
    COUNTS,
    DAMAGE,
    DISTANCE,
    DURATION,
    EXPONENT,
    FLOAT64,
    INT64,
    LOAD,
    LOAD_CASE,
    PATH,
    RUN,
    SAMPLES,
    SEGMENT,
    STRING,
    TIME,
    UNIT,
    UNITS,
    VEHICLE,
    column,
    table,
)

_SIGNAL = pa.struct(
    [("channel", STRING), *((name, FLOAT64) for name in ("min", "mean", "max", "std"))]
)

_CLEANED = pa.struct([("channel", STRING), ("step", STRING), ("samples", INT64)])
_SKIPPED = pa.struct(
    [
        ("load_case", STRING),
        ("samples", INT64),
        ("duration_ns", INT64),
        ("distance_km", FLOAT64),
        ("at_start", BOOL),
        ("at_end", BOOL),
    ]
)
_LOSSES = (
    column("cleaned", pa.list_(_CLEANED), "Samples that each step removed or filtered, if any"),
    column("skipped", pa.list_(_SKIPPED), "What each load case has no valid data for, if anything"),
)

PIECES = table(
    "pieces",
    "an unbroken run of one vehicle on one segment, in one recording and one day",
    VEHICLE,
    SEGMENT,
    PATH,
    column(
        "start_time", TIME, "First sample; null if time counts from the recording's start", "UTC"
    ),
    column("start_ns", INT64, "First sample, on the recording's clock", "ns"),
    column("end_ns", INT64, "Last sample, on the recording's clock", "ns"),
    column("sequence", STRING, "Sort key of a recording whose time counts from its own start"),
    SAMPLES,
    DISTANCE,
    column("first_speed_kmh", FLOAT64, "Speed at the first sample", "km/h"),
    column("last_speed_kmh", FLOAT64, "Speed at the last sample", "km/h"),
    column("speed_mean_kmh", FLOAT64, "Mean of the speeds above 1 km/h", "km/h"),
    *(
        column(f"speed_p{p}_kmh", FLOAT64, f"{p}% quantile of those speeds", "km/h")
        for p in (75, 90)
    ),
    column("speed_max_kmh", FLOAT64, "Highest speed", "km/h"),
    column("speed_classes", pa.list_(INT64), "Lower edges of the speed histogram", "0.25 km/h"),
    column("speed_counts", pa.list_(INT64), "Samples in each speed class"),
    column("acceleration_mean_abs_ms2", FLOAT64, "Mean size of non-zero accelerations", "m/s²"),
    *(
        column(
            f"acceleration_p{p:02}_ms2", FLOAT64, f"{p}% quantile of those accelerations", "m/s²"
        )
        for p in (5, 10, 90, 95)
    ),
    column("acceleration_classes", pa.list_(INT64), "Lower edges of their histogram", "0.01 m/s²"),
    column("acceleration_counts", pa.list_(INT64), "Values in each acceleration class"),
    column("signals", pa.list_(_SIGNAL), "Each channel's min, mean, max and std", LOAD),
    *_LOSSES,
    COUNTS,
    RUN,
    column("units", UNITS, "Each channel's unit; null if format 1 counted the piece"),
    BREAKDOWN,
)

_TOTAL = (
    SAMPLES,
    column("duration_ns", INT64, "Time recorded, gaps left out", "ns"),
    DISTANCE,
    column("last_segment", STRING, "Segment of the last sample"),
    column("own_clock", BOOL, "Whether its time counts from its recording's start"),
    column("end_ns", INT64, "Its time, on the recording's clock", "ns"),
    column("last_speed_kmh", FLOAT64, "Its speed", "km/h"),
    *_LOSSES,
    COUNTS,
)
_PERIOD = pa.struct(
    [*((f.name, f.type) for f in _TOTAL), ("start_ns", INT64), ("damage_before", pa.list_(FLOAT64))]
)

OPEN_COUNTS = table(
    "open_counts",
    "a vehicle's running count on a segment, or with a null segment of all its driving",
    VEHICLE,
    SEGMENT,
    *_TOTAL,
    column("speed_sums", pa.list_(FLOAT64), "Speed statistics times distance, then the distances"),
    column("open_day", _PERIOD, "With no segment: the running count of the last day"),
    column("open_journey", _PERIOD, "With no segment: the running count of the last journey"),
    BREAKDOWN,
)

_DAMAGE = (
    CONTEXT,
    LOAD_CASE,
    EXPONENT,
    column("distance_km", FLOAT64, "Distance over which the context was valid", "km"),
    DURATION,
    SAMPLES,
    column("removed_samples", INT64, "Samples that cleaning took out of its channels"),
    column("skipped_km", FLOAT64, "Distance over which it was not valid", "km"),
    column(
        "pseudo_damage", FLOAT64, "Sum of range^exponent, residual closed; null if no data", DAMAGE
    ),
    column("binned_pseudo_damage", FLOAT64, "The same from the range classes' upper edges", DAMAGE),
    column("closed_pseudo_damage", FLOAT64, "The exact sum without the residual", DAMAGE),
    column("magnitude", FLOAT64, "Range of one cycle with the same damage", LOAD),
    column("intensity", FLOAT64, "Range of one cycle per km with the same damage", LOAD),
    column("damage_cov", FLOAT64, "How uncertain the damage is, as a coefficient of variation"),
    column("cycles", FLOAT64, "Cycles counted, residual closed"),
    column("omitted_cycles", FLOAT64, "Cycles below the gate"),
)

SEGMENT_DAMAGE = table(
    "segment_damage", "a vehicle, segment and context", VEHICLE, SEGMENT, *_DAMAGE, UNIT
)
VEHICLE_DAMAGE = table(
    "vehicle_damage", "a vehicle's whole life in a context", VEHICLE, *_DAMAGE, UNIT
)

RAINFLOW_MATRICES = table(
    "rainflow_matrices",
    "a non-empty range-mean class of a vehicle, segment and load case",
    VEHICLE,
    SEGMENT,
    LOAD_CASE,
    column("range_class", INT64, "k, for ranges in ((k - 1) width, k width]"),
    column("mean_class", INT64, "j, for means in [j width, (j + 1) width)"),
    column("range_upper", FLOAT64, "Upper edge of the range class", LOAD),
    column("mean_centre", FLOAT64, "Middle of the mean class", LOAD),
    column("cycles", FLOAT64, "Cycles in the class, residual closed"),
    UNIT,
)

CHANNELS = table(
    "channels",
    "a channel that the contexts use",
    column("channel", STRING, "Channel"),
    column("unit", STRING, "The unit that it is counted in; null if nothing states one"),
    column("needs_reprocess", BOOL, "Whether format 1 did not store its unit"),
)

DAMAGE_TABLES = (SEGMENT_DAMAGE, VEHICLE_DAMAGE, RAINFLOW_MATRICES)
COUNT_TABLES = (PIECES, OPEN_COUNTS, *DAMAGE_TABLES, CHANNELS)
