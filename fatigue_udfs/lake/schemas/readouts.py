"""The tables of on-board counters. Each is empty unless `readouts` is set."""

import pyarrow as pa

from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    CONTEXT,
    DAMAGE,
    FLOAT64,
    INT64,
    PATH,
    RUN,
    STRING,
    UNIT,
    VEHICLE,
    column,
    table,
)

_NUMBERS = pa.list_(FLOAT64)

READOUTS = table(
    "readouts",
    "one readout of a counter, or a part of one, as its file has it",
    VEHICLE,
    PATH,
    column("time_ns", INT64, "When the counter was read, since 1970 in UTC", "ns"),
    column("odometer_km", FLOAT64, "The odometer then", "km"),
    column("distance_km", FLOAT64, "The length of its period, if the file states it", "km"),
    column("channel", STRING, "The channel, load case or context, as the file names it"),
    column("unit", STRING, "The unit of the edges, if the file states it"),
    column("counted", STRING, "cycles by range, or hours or revolutions by level"),
    column("second_axis", STRING, "mean; from, where the first axis is to; or null"),
    column("lower", _NUMBERS, "Each non-empty class's lower edge", "the file's"),
    column("upper", _NUMBERS, "Its upper edge, which is infinite for an open class", "the file's"),
    column("second_lower", _NUMBERS, "Its lower edge on the second axis", "the file's"),
    column("second_upper", _NUMBERS, "Its upper edge on the second axis", "the file's"),
    column("counts", _NUMBERS, "Its count"),
    column("residual", _NUMBERS, "The counter's open turning points, if sent", "the file's"),
    RUN,
)

READOUT_DAMAGE = table(
    "readout_damage",
    "what a vehicle's readouts give in a context, beside what its recordings give",
    VEHICLE,
    CONTEXT,
    column("readouts", INT64, "Readouts that count"),
    column("distance_km", FLOAT64, "Distance that the counter covers", "km"),
    column("pseudo_damage", FLOAT64, "Best estimate, from the slope within each class", DAMAGE),
    column("pseudo_damage_lower", FLOAT64, "The least that the class edges allow", DAMAGE),
    column("pseudo_damage_upper", FLOAT64, "The most; null with an open or a full class", DAMAGE),
    column("has_means", BOOL, "Whether the counter gives means; if not, matrices have them at 0"),
    column("recorded_distance_km", FLOAT64, "Distance of the vehicle's recordings, if any", "km"),
    column("recorded_pseudo_damage", FLOAT64, "Their damage", DAMAGE),
    column("is_used", BOOL, "Whether the other tables hold the readouts, and not the recordings"),
    UNIT,
)

READOUT_TABLES = (READOUTS, READOUT_DAMAGE)
