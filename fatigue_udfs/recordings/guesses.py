"""What a file's columns seem to be, going by their names, units and first values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import base_unit
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.channel_units import find_channel
from fatigue_udfs.recordings.columns import samples
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import (
    Catalogue,
    Column,
    look_up,
    name_key,
    split_unit,
    with_unit,
)
from fatigue_udfs.recordings.times import TimeReader

_LOAD_UNITS = ("N", "m/s²", "Nm", "µm/m", "MPa")
_LOAD = r"acc(?!urac)|force|kraft|strain|stress|moment|torque|wft|^[afm][xyz]|^(lat|lon\w*|vert)g$"
_NO_LOAD = r"valid|accurac|pedal|throttle|engine|status|count|index|^id$|latitude|longitude"
_NO_LOAD += r"|yaw|angular|gyro|date|time|^(day|year|month|hour|trip|record)|rpm"
_SPEED = r"speed|velocity|geschw|vitesse|velocidad|^v(x|veh\w*)?$|^kph$|^mph$"
_NO_SPEED = r"valid|accurac|engine|motor|wind|fan|limit|average|avg|varia|rpm|max|vertical"
_NO_SPEED += r"|angular|yaw|roll|pitch|gyro|rot|steer|shaft|turb|pump|target|set"
_DAY = r"^day(num(ber)?|no|index)?$"
_TIME = r"time|zeit|temps|stamp|^ts$|^t?start|^utc|epoch|millis"
_VEHICLE = r"(vehicle|veh|car|truck|device|logger|asset)(id|no|number|name)?|vin"
_SEGMENT = r"segment|road(type|surface|class)?|surface|track"
_MOST_LOADS, _SLOW_HZ = 24, 5


@dataclass(frozen=True)
class Guesses:
    """The likely columns, the likeliest first. `spreads` are standard deviations by column."""

    columns: Sequence[Column]
    timed: bool
    times: list[Column]
    speeds: list[Column]
    loads: list[Column]
    are_wheel_forces: bool
    spreads: dict[str, float]
    vehicle: Column | None
    vehicle_is_property: bool
    segment: Column | None
    flags: list[Column]
    day_numbers: Column | None

    @property
    def has_only_speed(self) -> bool:
        """Whether the one load to be had is the acceleration that follows from speed."""
        return bool(self.speeds) and not self.loads


def bare_name(column: Column) -> str:
    """The column's name without a known unit in brackets."""
    name, unit = split_unit(column.name)
    return name if unit and (base_unit(unit) or column.name.endswith("]")) else column.name.strip()


def _named(columns: Sequence[Column], pattern: str, but: str = "^$") -> list[Column]:
    keys = ((column, name_key(bare_name(column).rpartition("/")[2])) for column in columns)
    return [column for column, key in keys if re.search(pattern, key) and not re.search(but, key)]


def _first_values(reader: Reader, column: Column) -> FloatArray:
    try:
        table = next(filter(len, reader.tables([column.name], [])), None)
        values = np.empty(0) if table is None else samples(table[column.name], column.name)
    except DataError:
        return np.empty(0)
    return values[np.isfinite(values)].astype(float)


def _spread(reader: Reader, column: Column) -> float:
    """0 for a column that has no cycle: a constant, a counter or a date."""
    steps = np.diff(values := _first_values(reader, column))
    return float(np.std(values)) if (steps > 0).any() and (steps < 0).any() else 0.0


def _could_be_speed(reader: Reader, column: Column) -> bool:
    """With no unit to say so, a speed must at least be one that is seldom negative."""
    return bool(column.unit) or 4 * ((values := _first_values(reader, column)) < 0).sum() <= len(
        values
    )


def _rate_hz(reader: Reader, times: Sequence[Column], config: Config) -> float:
    """Rows a second in a table's first rows. Infinite where that cannot be told."""
    if not times:
        return np.inf
    time, names = times[0], [times[0].name]
    try:
        tables = reader.tables(*((names, []) if time.kind == "number" else ([], names)))
        table = next(filter(len, tables), None)
        steps = np.diff(TimeReader(time, config).read(table[0][:1000]) if table else [])
    except DataError:
        return np.inf
    return 1e9 / float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


def guesses(reader: Reader, config: Config) -> Guesses:
    """Look at an open file."""
    header, catalogue = reader.header, Catalogue(reader.header.columns)
    columns = [column for column in header.columns if column.name.strip()]
    try:
        usual = [] if header.timed else list(filter(None, [catalogue.find_time("time")]))
    except DataError:
        usual = []
    times = usual or ([] if header.timed else _named(columns, _TIME))
    taken = {column.name for column in times}
    numeric = [column for column in columns if column.kind == "number" and column.name not in taken]
    speeds = [with_unit(column, "km/h") for column in _named(numeric, _SPEED, _NO_SPEED)]
    speeds = [column for column in speeds if base_unit(column.unit or "km/h") == "km/h"]
    speeds = [column for column in speeds if _could_be_speed(reader, column)]
    speeds.sort(key=lambda column: ("wheel" in column.name.lower(), not column.unit))
    vehicle, segment = (next(iter(_named(columns, f"^({p})$")), None) for p in (_VEHICLE, _SEGMENT))
    taken |= {column.name for column in (*speeds, vehicle, segment) if column}
    rest = [with_unit(c) for c in _named(numeric, "", _NO_LOAD) if c.name not in taken]
    likely = [c for c in rest if base_unit(c.unit or "") in _LOAD_UNITS or _named([c], _LOAD)]
    # Beside a speed, columns that nothing marks as loads are a connected car's other signals.
    is_slow = bool(speeds) and _rate_hz(reader, times, config) < _SLOW_HZ
    for candidates in (likely, [] if is_slow else rest):
        spreads = {column.name: _spread(reader, column) for column in candidates[:_MOST_LOADS]}
        if any(spreads.values()):
            break
    return Guesses(
        columns, header.timed, times, speeds,
        [column for column in candidates if spreads.get(column.name)],
        all(find_channel(catalogue, name, config) for name in WHEEL_FORCES), spreads, vehicle,
        bool(look_up(header.properties, "vehicle_id")), segment, _named(columns, "valid"),
        next(iter(_named(numeric, _DAY)), None) if times else None,
    )  # fmt: skip
