"""What each vehicle's first part had been through when it failed, or has been through so far.

A moment in a vehicle's history is a place: the number of its days of driving that are done, with a
fraction for part of a day. Past the last day, wear goes on at the vehicle's mean rate.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.life.field.histories import KM, WearHistory
from fatigue_udfs.life.field.table import FieldReport
from fatigue_udfs.life.recent_use import RECENT_DAYS

log = logging.getLogger(__name__)

_ODOMETER_ERROR = 0.05
_REPORTING_DAYS = 30
_RATE_DAYS = 10

_NOTES = {
    "early": "failed before their recordings begin, and are left out",
    "late": "failed after the last day analysed, and are run-outs in the fit",
    "unrecorded": f"failed over {_REPORTING_DAYS} days after their last recording, at an unknown "
    "damage, and are run-outs in the fit",
    "repeated": "failed more than once: only the first failure is fitted",
    "undated": "have driving with no date, which is taken to come first",
    "odometer": "had driven further by their date than the lake has recorded, so the lives here "
    "are too short. To count that driving, give distances with no dates, and list the survivors",
    "extended": "have driven further than the lake has recorded: the rest is taken to be like it",
    "unlisted": "have no distance in the table, though others there are far past their recordings, "
    "and are left out",
    "filled": "lack valid data in a context on over 5% of their driving, which gets their mean "
    "damage per km, or the fleet's if they have none",
}


@dataclass(frozen=True, eq=False)
class Exposure:
    """A row for each vehicle, and in the tables of numbers a column for each measure of wear.

    `life` is the first part's, up to its failure or run-out, and `rate` is what a day of driving
    added about then. `now` is the wear of the part that is fitted today, and `replaced` says
    that this is not the first one. `per_day` is the recent wear per calendar day: 0 for a vehicle
    that has fallen silent, and NaN with no dates. `before_quiet` is `life`, but only up to the
    table's last date.
    """

    vehicles: list[str]
    failed: BoolArray
    replaced: BoolArray
    life: FloatArray
    rate: FloatArray
    now: FloatArray
    per_day: FloatArray
    per_km: FloatArray
    before_quiet: FloatArray


class _Vehicle:
    """One history, with the places of its reports. `notes` are keys of _NOTES."""

    def __init__(self, history: WearHistory, last_day: date | None) -> None:
        self._history, self._last_day, self._size = history, last_day, len(history.days)
        self._sums = np.vstack([np.zeros(history.added.shape[1]), history.added.cumsum(axis=0)])
        self._undated = int(np.isnat(history.days).sum())
        self._dated = history.days[self._undated :]
        self.end = self.through(last_day)
        self.notes = {"filled"} if history.filled > 0.05 else set()

    def through(self, day: date | None) -> int:
        if day is None:
            return self._size
        return self._undated + int(np.searchsorted(self._dated, np.datetime64(day), "right"))

    def at(self, place: float) -> FloatArray:
        if place >= self._size:
            return np.asarray(self._sums[-1] * place / self._size)
        return np.asarray(self._sums[int(place)] + place % 1 * self._history.added[int(place)])

    def rate(self, place: float) -> FloatArray:
        """Over a fixed block of days, since a failure is seldom reported on its very day.

        A little of the mean rate keeps one idle block from ruling a context out.
        """
        added, start = self._history.added, int(np.ceil(place) - 1) // _RATE_DAYS * _RATE_DAYS
        block = added[start : start + _RATE_DAYS] if 0 < place <= self._size else added
        return np.asarray(0.95 * block.mean(axis=0) + 0.05 * added.mean(axis=0))

    def per_day(self) -> FloatArray:
        days, added = self._dated[: self.end - self._undated], self._history.added
        if not len(days) or not self._last_day:
            return np.full(added.shape[1], np.nan)
        if (np.datetime64(self._last_day) - days[-1]).astype(int) >= RECENT_DAYS:
            return np.zeros(added.shape[1])
        span = min(int((days[-1] - days[0]).astype(int)) + 1, RECENT_DAYS)
        recent = int((days > days[-1] - np.timedelta64(span, "D")).sum())
        return np.asarray(added[self.end - recent : self.end].sum(axis=0) / span)

    def _by_distance(self, distance_km: float) -> float:
        km = self._sums[:, KM]
        if not km[-1]:
            raise DataError(
                f"the lake has no distance for {self._history.vehicle_id}: give its date."
            )
        if distance_km >= km[-1]:
            return float(self._size * distance_km / km[-1])
        day = int(np.searchsorted(km, distance_km, "right")) - 1
        return float(day + (distance_km - km[day]) / (km[day + 1] - km[day]))

    def place(self, report: FieldReport) -> tuple[float, str | None]:
        """Where the report falls, and the note that keeps it from being a failure there."""
        km = report.distance_km
        if not report.day or not len(self._dated):
            if km is None and report.failed:
                raise DataError(
                    f"the recordings of {report.vehicle_id} have no dates: give its distance_km."
                )
            place = self.end if km is None else self._by_distance(km)
            if place > self.end and self.end < self._size:
                return self.end, "late"
            if place > (1 + _ODOMETER_ERROR) * self._size:
                self.notes.add("extended")
            return place, None
        if self._undated:
            self.notes.add("undated")
        if self._last_day and report.day > self._last_day:
            return self.end, "late"
        if (np.datetime64(report.day) - self._dated[-1]).astype(int) > _REPORTING_DAYS:
            return self.end, "unrecorded"
        place = self.through(report.day)
        if km is not None and place and self._sums[-1, KM]:
            if self._sums[place - 1, KM] < km <= self._sums[place, KM]:
                return self._by_distance(km), None
            if km > (1 + 2 * _ODOMETER_ERROR) * self._sums[place, KM]:
                self.notes.add("odometer")
        return place, None


def _row(
    vehicle: _Vehicle, reports: Sequence[FieldReport], quiet_from: date | None, *, backdated: bool
) -> tuple[bool | FloatArray, ...] | None:
    """A vehicle's entries in `Exposure`, in order."""
    placed = [(report.failed, *vehicle.place(report)) for report in dict.fromkeys(reports)]
    failures = sorted(place for failed, place, note in placed if failed and not note)
    passed_over = {note for failed, _, note in placed if failed and note}
    vehicle.notes |= passed_over | ({"repeated"} if len(failures) > 1 else set())
    if failures and not vehicle.at(failures[0]).any():
        vehicle.notes.add("early")
        return None
    latest = max([vehicle.end, *(place for _, place, _ in placed)])
    end = failures[0] if failures else max((place for _, place, _ in placed), default=latest)
    gone = bool(passed_over - ({"late"} if backdated else set()))
    fitted_at = latest if gone else max(failures, default=0)
    whole = vehicle.at(latest)
    return (
        bool(failures),
        bool(failures) or gone,
        vehicle.at(end),
        vehicle.rate(end),
        whole - vehicle.at(fitted_at),
        vehicle.per_day(),
        whole / (whole[KM] or np.nan),
        vehicle.at(min(end, vehicle.through(quiet_from)) if quiet_from else end),
    )


def exposure_of(
    histories: Iterable[WearHistory],
    reports: Sequence[FieldReport],
    last_day: date | None,
    *,
    backdated: bool = False,
) -> Exposure:
    """Place the reports in the histories, up to `last_day`. What is doubtful is logged.

    If `backdated`, later failures are still to come, as they were on that day.
    """
    by_vehicle, noted, rows = defaultdict(list), defaultdict(list), {}
    for report in reports:
        by_vehicle[report.vehicle_id].append(report)
    dates = [report.day for report in reports if report.failed]
    quiet_from = max(filter(None, dates)) if dates and all(dates) else None
    for history in histories:
        vehicle, name = _Vehicle(history, last_day), history.vehicle_id
        if row := _row(vehicle, by_vehicle.get(name, ()), quiet_from, backdated=backdated):
            rows[name] = row
        for note in vehicle.notes:
            noted[note].append(name)
    if noted["extended"]:  # a survivor's recorded distance is then no odometer reading
        listed = {report.vehicle_id for report in reports if report.distance_km is not None}
        noted["unlisted"] = [name for name in rows if name not in listed]
        rows = {name: row for name, row in rows.items() if name in listed}
        if noted["unlisted"] and all(report.failed for report in reports):
            raise DataError(
                f"{first_few(noted['extended'])} failed further on than the lake has recorded, "
                "so the survivors' distances are unknown too. Give dates, or add a row for each "
                "survivor, with its distance_km and `no` under a column `failed`."
            )
    for note, text in _NOTES.items():
        if names := noted[note]:
            log.warning("%d vehicles %s (%s).", len(names), text, first_few(names))
    if (count := sum(bool(row[0]) for row in rows.values())) < 2:
        raise DataError(
            f"{count} of its failures fall within the recordings, and a life distribution needs "
            "2 or more. Check the dates and distances, or ingest the missing driving."
        )
    return Exposure(list(rows), *(np.array(c) for c in zip(*rows.values(), strict=True)))
