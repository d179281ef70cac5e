"""A recording's times as whole nanoseconds: since 1970 in UTC, or since its own start."""

import re
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import base_unit, factor
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.columns import DAY_NS, NANOSECONDS, empty_cell, plain, samples
from fatigue_udfs.recordings.dates import DateParser, is_compact_date
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.text_cells import as_numbers
from fatigue_udfs.recordings.gaps import extremes
from fatigue_udfs.recordings.local_times import local_to_utc_ns
from fatigue_udfs.recordings.names import Column

LATEST_NS = 2**62  # the year 2116; the difference of any two times fits an int64
DATED_NS = 20 * 365 * DAY_NS
"""A time before 1990 is no date: it counts from something else, or its clock was never set."""

TIME_OF_DAY = "hhmmss"
"""The unit of a time such as 141500.25, which is a quarter past two."""

_YEAR_2000_NS = 946_684_800 * 10**9
_NEAR_NS, _HOUR_NS = 900 * 10**9, 3600 * 10**9
_MINUTES_ONLY = re.compile(r"\s*[0-5]\d:[0-5]\d[.,]\d+\s*")
_FIRST_ROWS = 1000
_EPOCH_WORDS = r"(?i)\b(utc|gmt|unix|posix|epoch|time|timestamp|since|from|1970|gps|local)\b"
_DAY_NUMBERS = {"a spreadsheet's": 25_569, "MATLAB's": 719_529, "Julian": 2_440_587.5}
"""By kind of day number, that of 1 January 1970."""

_DAYS_OF_2000_TO_2050 = (10_957, 29_431)
_ROUND_STEPS_S = np.array([2, 3, 5, 6, 10, 15, 20, 30, 60])
_FASTEST_HZ = 25_000


def _from_digits_ns(values: np.ndarray) -> IntArray:
    """Times of day that are written as the number hhmmss."""
    minutes = (values // 100).astype(np.int64)
    seconds_ns = np.rint((values - 100 * minutes) * 1e6).astype(np.int64) * 1000
    return np.asarray((minutes // 100 * 60 + minutes % 100) * 60 * 10**9 + seconds_ns)


def _count_minutes_to_100(values: np.ndarray) -> bool:
    """Whether the numbers are hhmmss: they never reach 60 s, and skip 40 at each full minute."""
    if values.min() < 0 or not 100 <= values.max() < 240_000 or (values % 100 >= 60).any():
        return False
    steps, steps_ns = np.diff(values), np.diff(_from_digits_ns(values))
    turns = np.diff(values // 100) > 0
    smooth = turns.any() and np.median(steps_ns[turns]) <= 2e9 * np.median(steps) < 20e9
    return bool(smooth and (values % 10_000 < 6000).all())


class TimeReader:
    """Converts one time column, batch after batch.

    Numbers too large for seconds are read in the unit that makes them dates. `findings` has what
    was assumed, and `are_of_day` says whether the times are hours and minutes with no date.
    """

    def __init__(self, column: Column, config: Config) -> None:
        self._name, self._stated, self._unit = column.name, column.unit, config.units.time
        self._clock = config.clock
        self._dates = DateParser(f'column "{column.name}"', config.clock.date_order)
        self._scale: int | None = None
        self._day_of_1970: float | None = None
        self._last_ns: int | None = None
        self._row = 0
        self.findings: list[Finding] = []
        self.are_of_day = False

    def read(self, column: pa.Array, dates: pa.Array | None = None) -> IntArray:
        """The next times. `dates` are used if these are times of day."""
        column = self._present(column, self._name)
        is_text = "string" in str(column.type)
        lacks_hours = is_text and len(column) and _MINUTES_ONLY.fullmatch(column[0].as_py())
        if is_text or is_compact_date(column):
            column = self._dates.parse(column)
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("s"))
        local = pa.types.is_timestamp(column.type) and not column.type.tz
        if pa.types.is_temporal(column.type) and hasattr(column.type, "unit"):
            whole = column.view(f"int{column.type.bit_width}").to_numpy()
            time_ns = self._scaled(whole, NANOSECONDS[column.type.unit])
            undated = not pa.types.is_timestamp(column.type)
            self.are_of_day = undated and (is_text or pa.types.is_time(column.type))
        else:
            time_ns = self._from_numbers(column)
            undated, local = self.are_of_day, self._day_of_1970 is not None
        if dates is not None and self._clock.day_one:
            time_ns, local = time_ns + self._day_starts_ns(dates, self._clock.day_one), True
            self.are_of_day = False
        elif dates is not None and lacks_hours:
            time_ns, self.are_of_day = self._with_hours(time_ns), False
        elif dates is not None and undated:
            days = self._dates.parse(self._present(dates, "date").cast(pa.string()), is_date=True)
            if not pa.types.is_timestamp(days.type):
                raise DataError("the date column holds no dates: correct `columns.date`.")
            time_ns, local = time_ns + days.view(pa.int64()).to_numpy(), True
            self.are_of_day = False
        if local and self._clock.timezone != "UTC":
            time_ns = local_to_utc_ns(time_ns, self._last_ns, self._clock, self._name)
        self._row, self._last_ns = self._row + len(time_ns), int(time_ns[-1])
        return time_ns

    def _day_starts_ns(self, days: pa.Array, day_one: date) -> IntArray:
        """Day numbers, whose fraction is the time of day, to a millisecond."""
        numbers = as_numbers(self._present(days, "date").cast(pa.string()), "date").to_numpy(False)
        since_1970 = numbers - 1 + (day_one - date(1970, 1, 1)).days
        if not (np.abs(since_1970) * DAY_NS < LATEST_NS).all():
            raise DataError(
                "its day numbers give no dates: correct `columns.date` or `clock.day_one`."
            )
        return np.asarray(np.rint(since_1970 * (DAY_NS / 1e6)).astype(np.int64) * 10**6)

    def _with_hours(self, time_ns: IntArray) -> IntArray:
        """Minutes and seconds that run on through each full hour, from an unknown hour."""
        if self._last_ns is None:
            message = (
                f'column "{self._name}" has lost its hours, as when Excel saves mm:ss.0. It is '
                "read as one drive with no date: export the times in full."
            )
            self.findings.append(Finding("clock", message))
        before = time_ns[0] if self._last_ns is None else self._last_ns
        turns = np.cumsum(np.diff(time_ns, prepend=before % _HOUR_NS) < -_HOUR_NS // 2)
        return np.asarray(time_ns + (before // _HOUR_NS + turns) * _HOUR_NS)

    def _present(self, column: pa.Array, name: str) -> pa.Array:
        column = plain(column)
        if column.null_count:
            raise empty_cell(name, self._row + pc.index(column.is_null(), True).as_py())
        return column

    def _from_numbers(self, column: pa.Array) -> IntArray:
        whole = pa.types.is_integer(column.type)
        values = column.to_numpy() if whole else samples(column, self._name)
        if not whole and not (finite := np.isfinite(values)).all():
            raise empty_cell(self._name, self._row + int(finite.argmin()))
        self._scale = self._scale or self._scale_of(values)
        time_ns = self._scaled(values, self._scale, self._day_of_1970 or 0)
        if self._day_of_1970 is not None:  # such a number is not finer than this
            return np.asarray((time_ns + 50_000) // 100_000 * 100_000)
        return _from_digits_ns(values) if self.are_of_day else time_ns

    def _stated_scale(self) -> int | None:
        """The nanoseconds in the unit that the file or the settings state, if they do."""
        scale = NANOSECONDS[self._unit]
        unit = re.sub(_EPOCH_WORDS, "", self._stated or "").strip(" ,")
        if re.fullmatch(r"(?i)hhmmss[.s]*", unit):
            self.are_of_day = True
            return NANOSECONDS["s"]
        if not unit:
            return None if self._unit == "s" else scale
        stated = round((factor(unit, "s") or 0) * 1e9)
        if self._unit != "s" and not base_unit(unit):
            return scale
        if not stated or (self._unit != "s" and stated != scale):
            raise DataError(
                f'column "{self._name}" is in "{self._stated}", but `units.time` is '
                f"{self._unit}: correct one of them."
            )
        return stated

    def _assume(self, what: str) -> None:
        message = f'column "{self._name}" {what}. If it holds seconds, add [s] to its name.'
        self.findings.append(Finding("time_unit", message))

    def _scale_of(self, values: np.ndarray) -> int:
        first = np.sort(values[:_FIRST_ROWS].astype(float))
        usual, quarter = float(first[len(first) // 2]), len(first) // 4
        steps = np.diff(first[quarter : len(first) - quarter])
        step = float(steps[steps <= 50 * np.median(steps[steps > 0])].mean()) if steps.any() else 0
        scale = self._stated_scale()
        for kind, day_of_1970 in _DAY_NUMBERS.items():
            if not _DAYS_OF_2000_TO_2050[0] <= usual - day_of_1970 < _DAYS_OF_2000_TO_2050[1]:
                continue
            is_round = np.abs(step * 86_400 / _ROUND_STEPS_S - 1).min() < 0.005
            if not scale and (0 < step < 1.5e-5 or is_round):
                self._assume(f"is read as {kind} day numbers, {step * 86_400:.3g} s apart")
                scale = DAY_NS
            elif not scale and 0 < step < 0.999e-4:
                raise DataError(
                    f'column "{self._name}" starts at {values[0]} and may hold {kind} day numbers: '
                    "set `units.time: d`, or add [s] to its name if they are seconds."
                )
            self._day_of_1970 = day_of_1970 if scale == DAY_NS else None
        if scale:
            return scale
        if _count_minutes_to_100(values):
            self._assume("skips from 59 to 100, so it is read as times of day in the form hhmmss")
            self.are_of_day = True
        elif 0 < step < 1 / _FASTEST_HZ:
            message = (
                f'column "{self._name}" has no unit, and as seconds its rows are only {step:.3g} s '
                "apart: if the time is in days or hours, set `units.time`, or distance is lost."
            )
            self.findings.append(Finding("time_unit", message))
        scales = (NANOSECONDS[unit] for unit in ("s", "ms", "us", "ns"))
        return next((s for s in scales if _YEAR_2000_NS <= usual * s < LATEST_NS), 10**9)

    def _scaled(self, values: np.ndarray, scale: int, origin: float = 0) -> IntArray:
        values = values - origin if origin else values
        extreme = max(extremes(values), key=abs)
        if abs(extreme) * scale >= LATEST_NS:
            beyond = np.abs(values.astype(float)) >= (LATEST_NS - DAY_NS) / scale
            if 30 * beyond.sum() > len(values) or beyond[0] or beyond[-1]:
                raise DataError(
                    f'column "{self._name}" reaches {extreme:g}, which is no date if it counts in '
                    f"units of {scale / 1e9:g} s: correct the value, or set `units.time`."
                )
            # They stay wild, for the clock's repair to find, but fit in nanoseconds.
            return np.where(beyond, LATEST_NS - 1, self._scaled(values * ~beyond, scale))
        if values.dtype.kind in "iu":
            return np.asarray(np.multiply(values, scale, dtype=np.int64, casting="unsafe"))
        return np.asarray(np.rint(np.multiply(values, scale, dtype=np.float64)), np.int64)


def start_ns(text: str, config: Config) -> int:
    """A recording's start, from its path or its metadata."""
    text = re.sub(r"^(\d\d?:\d\d:\d\d) +(\d.*)", r"\2 \1", text)  # nCode writes the date last
    return int(TimeReader(Column("start_time", "other"), config).read(pa.array([text]))[0])


def midnight_before_ns(start_time_ns: int, of_day_ns: int, config: Config) -> int | None:
    """What turns times of day into dates, if the first of them is about the start time's own.

    Otherwise they count from the start.
    """
    start = datetime.fromtimestamp(start_time_ns // 10**9, ZoneInfo(config.clock.timezone))
    for offset in (start.utcoffset() or timedelta(), timedelta()):
        offset_ns = round(offset.total_seconds()) * 10**9
        since_midnight_ns = (start_time_ns + offset_ns) % DAY_NS
        if abs(since_midnight_ns - of_day_ns) < min(_NEAR_NS, of_day_ns):
            return start_time_ns - since_midnight_ns
    return None


def regular_ns(first_row: int, rows: int, step_s: float, offset_s: float = 0.0) -> IntArray:
    """The times of evenly spaced rows."""
    if not (abs(offset_s) + (first_row + rows) * step_s) * 1e9 < LATEST_NS or step_s < 1e-9:
        raise DataError(f"its samples are {step_s:g} s apart, which cannot be: check the file.")
    time_s = offset_s + np.arange(first_row, first_row + rows) * step_s
    return np.rint(time_s * 1e9).astype(np.int64)
