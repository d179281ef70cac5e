"""The table of failures: a row for each, with its vehicle and its date or distance."""

import logging
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.dates import DateParser
from fatigue_udfs.spreadsheets import Sheet, read_sheet
from fatigue_udfs.storage.locations import StrPath

log = logging.getLogger(__name__)

_FORM = (
    "Give a row for each failure, with the columns vehicle_id, and date (2025-03-31) or "
    "distance_km. An optional column, failed, holds yes or no."
)
_KM_PER_MILE = 1.609344
_MILES = {"mi", "miles"}
_WORDS = {
    "vehicle": {"vehicle", "vin", "car", "truck"},
    "date": {"date", "day", "time", "timestamp", "on", "at"},
    "distance": {"distance", "km", "kilometres", "kilometers", "mileage", "odometer", *_MILES},
    "status": {"failed", "status", "state", "event", "censored", "suspended", "survived"},
}
_YES, _NO = {"yes", "y", "true", "1"}, {"no", "n", "false", "0"}
_FAILED = {"f", "failed", "failure", "broken", "cracked"}
_SOUND = {"s", "sound", "ok", "survived", "survivor", "suspended", "censored", "runout", "running"}


@dataclass(frozen=True)
class Report:
    """A part that was found failed, or sound, on a day, at a distance, or both."""

    vehicle_id: str
    day: date | None
    distance_km: float | None
    failed: bool = True


def _words(column: str) -> set[str]:
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).casefold()))


def _columns(sheet: Sheet) -> dict[str, str]:
    """The column of each role, by the words in its name."""
    left, found = list(sheet.columns), {}
    for role in ("distance", "date", "status", "vehicle"):
        named = [column for column in left if _words(column) & _WORDS[role]]
        left = [column for column in left if column not in named]
        plain = _WORDS[role] | {"id", "failure", "failed", "of", "at", "in"}
        likely = [column for column in named if _words(column) <= plain]
        if len(likely or named) > 1:
            raise sheet.error(f"{first_few(likely or named)} could each be the {role}: keep one")
        if named and not likely and role == "date":  # such as a date of sale
            log.warning('%s: "%s" is taken as the date of failure.', sheet.path, named[0])
        if named:
            found[role] = (likely or named)[0]
    if "vehicle" not in found and (column := sheet.column("id")):
        found["vehicle"] = column
    if "vehicle" not in found or not found.keys() & {"date", "distance"}:
        raise sheet.error(f"its columns are {first_few(sheet.columns, 12)}")
    for column in left:
        kinds = sorted({row[column] for row in sheet.rows} - {""})
        if _words(column) & {"part", "mode", "component", "cause"} and len(kinds) > 1:
            log.warning(
                "%s: %s holds %s, and all are fitted as one kind of failure. Give each kind a "
                "table of its own.",
                *(sheet.path, column, first_few(kinds)),
            )
    return found


def _days(sheet: Sheet, column: str | None, zone: str) -> dict[str, date]:
    """The day that each text in the column stands for."""
    if not column or not (texts := sorted({row[column] for row in sheet.rows} - {""})):
        return {}
    try:
        times = DateParser(column, None).parse(pa.array(texts))
    except DataError as error:
        raise sheet.error(f"{str(error).rpartition(': ')[0]}: write it year first") from None
    if not pa.types.is_timestamp(times.type):
        raise sheet.error(f'"{texts[0]}" under {column} is not a date')
    moments = times.to_pandas().dt
    local = moments.tz_convert(zone).dt if times.type.tz else moments
    return dict(zip(texts, local.date, strict=True))


def _failed(sheet: Sheet, row: dict[str, str], column: str | None) -> bool:
    if not column:
        return True
    text = re.sub(r"[\s_-]", "", row[column].casefold())
    if text in _YES | _NO:
        return (text in _YES) != bool(_words(column) & _SOUND)
    if text not in _FAILED | _SOUND:
        raise sheet.error(f'"{row[column]}" under {column} does not say whether the part failed')
    return text in _FAILED


def _lake_ids(path: StrPath, named: list[str], known: Collection[str]) -> dict[str, str]:
    """The lake's id for each name. A spreadsheet drops leading zeros, and people change case."""

    def loose(name: str) -> str:
        return name.strip().casefold().lstrip("'0")

    alike: dict[str, list[str]] = {}
    for name in known:
        alike.setdefault(loose(name), []).append(name)
    ids = {name: name for name in named if name in known}
    near = {n: alike[loose(n)][0] for n in named if len(alike.get(loose(n), ())) == 1}
    if taken := first_few(f'"{n}" as "{own}"' for n, own in near.items() if n not in ids):
        log.warning("%s: read %s.", path, taken)
    unknown = [name for name in named if name not in ids and name not in near]
    if len(unknown) == len(named):
        raise DataError(
            f"{path}: the lake has none of its vehicles ({first_few(unknown)}). Name them as the "
            f"lake does: {first_few(sorted(known))}."
        )
    if unknown:
        log.warning(
            "%s: left out %d vehicles that the lake lacks: %s. If one is there under another "
            "name, it now counts as a survivor: correct the name.",
            *(path, len(unknown), first_few(unknown)),
        )
    return near | ids


def read_reports(path: StrPath, known: Collection[str], zone: str) -> list[Report]:
    """The rows about `known` vehicles. A time with an offset gets its day in `zone`."""
    sheet = read_sheet(path, _FORM)
    columns = _columns(sheet)
    vehicle, dated, driven = columns["vehicle"], columns.get("date"), columns.get("distance")
    if not all(row[vehicle] for row in sheet.rows):
        raise sheet.error(f"a row has nothing under {vehicle}")
    ids = _lake_ids(path, list(dict.fromkeys(row[vehicle] for row in sheet.rows)), known)
    days, reports = _days(sheet, dated, zone), []
    for row in (row for row in sheet.rows if row[vehicle] in ids):
        day, distance_km = days.get(row[dated]) if dated else None, None
        if driven and row[driven]:
            per_unit = _KM_PER_MILE if _words(driven) & _MILES else 1.0
            distance_km = per_unit * sheet.number(row, driven, row[vehicle])
        failed = _failed(sheet, row, columns.get("status"))
        if failed and day is None and distance_km is None:
            raise sheet.error(f"the failure of {row[vehicle]} has no date or distance")
        reports.append(Report(ids[row[vehicle]], day, distance_km, failed))
    return reports
