"""The calendar day that a sample belongs to, in a time zone."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.recordings.columns import DAY_NS
from fatigue_udfs.recordings.gaps import extremes
from fatigue_udfs.recordings.times import DATED_NS

NO_DAY = -1
"""The day number of a time that is no date."""

_EPOCH = date(1970, 1, 1)


@lru_cache(maxsize=4096)
def _midnight_ns(day_number: int, zone: str) -> int:
    """The day's first instant. Where the clocks skip midnight, it is the moment of the skip."""
    day = _EPOCH + timedelta(day_number)
    return round(datetime.combine(day, time(), ZoneInfo(zone)).timestamp()) * 10**9


def day_numbers(time_ns: IntArray, zone: str) -> IntArray:
    """The days, counted from 1 January 1970, of times since then in UTC.

    >>> day_numbers(np.array([5, 1_735_687_800 * 10**9]), "Europe/Paris")  # 23:30 UTC
    array([   -1, 20089])
    """
    days = time_ns // DAY_NS
    if zone != "UTC" and len(days):
        in_utc = np.unique(np.maximum(days[np.diff(days, prepend=days[0] - 1) != 0], 2))
        near = np.unique([in_utc - 1, in_utc, in_utc + 1])
        midnights_ns = [_midnight_ns(day, zone) for day in near.tolist()]
        days = near[np.searchsorted(midnights_ns, time_ns, "right") - 1]
    return np.where(time_ns < DATED_NS, NO_DAY, days)


def date_of(day_number: int) -> date | None:
    """The date with this number."""
    return None if day_number == NO_DAY else _EPOCH + timedelta(day_number)


def new_days(time_ns: IntArray, before_ns: int, zone: str) -> IntArray:
    """The rows whose day is not that of the row before. `before_ns` comes before the first."""
    first_ns, last_ns = extremes(time_ns)
    first_ns, last_ns = min(first_ns, before_ns), max(last_ns, before_ns)
    if zone == "UTC" and first_ns >= DATED_NS and first_ns // DAY_NS == last_ns // DAY_NS:
        return np.empty(0, np.int64)
    first, last = day_numbers(np.array([first_ns, last_ns]), zone)
    if first == last:
        return np.empty(0, np.int64)
    days = day_numbers(np.append(before_ns, time_ns), zone)
    return np.flatnonzero(days[1:] != days[:-1])
