"""The table of failures: a row for each, with its vehicle and its date or distance."""

import logging
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from fatigue_udfs.errors import DataError, first_few, how_many
from fatigue_udfs.recordings.dates import DateParser
from fatigue_udfs.spreadsheets import Sheet, read_sheet
from fatigue_udfs.storage.locations import StrPath

log = logging.getLogger(__name__)

_FORM = (
    "Give a row for each failure, with the columns vehicle_id, and date (2025-03-31) or "
    "distance_km. An optional column, failed, holds yes or no."
)
_FEW_VALUES = 3
_KM_PER_MILE = 1.609344
_KM = {"km", "kms", "kilometres", "kilometers"}
_MILES = {"mi", "miles"}
_YES = {"yes", "y", "true", "1", "1.0", "ja", "oui"}
_NO = {"no", "n", "false", "0", "0.0", "nein", "non"}
_FAILED = {"f", "fail", "failed", "failure", "broken", "cracked", "fracture", "defective", "nok"}
_SOUND = {"s", "sound", "ok", "intact", "pass", "passed", "survived", "survivor", "running"}
_SOUND |= {"suspended", "suspension", "censored", "runout"}
_EVENT = {"status", "state", "event", "observed"}  # as in survival analysis, 1 is a failure
_NEGATIONS = {"no", "not", "non"}

# A column with one of a role's words may have that role. It is likely to if all its other words
# are fillers.
_WORDS = {
    "distance": {"distance", "mileage", "odometer", *_KM, *_MILES},
    "date": {"date", "day", "time", "timestamp", "on", "at"},
    "status": {"failed", "status", "state", "event", "censored", "suspended", "survived"},
    "vehicle": {"vehicle", "vin", "car", "truck"},
}
_FILLERS = {"id", "failure", "failed", "of", "at", "in"}
_DISTANCE_FILLERS = {"total", "reading", "driven", "vehicle", "to", "when", "until"}
_STATUS_NAMES = {"result", "outcome", "condition", *_FAILED, *_SOUND} - {"f", "s"}
_STATUS_FILLERS = {"is", "has", "part", "inspection", *_NEGATIONS}


@dataclass(frozen=True)
class FieldReport:
    """A part that was found failed, or sound, on a day, at a distance, or both."""

    vehicle_id: str
    day: date | None
    distance_km: float | None
    failed: bool = True


def words_of(column: str) -> set[str]:
    """The words in a column's name, in lower case."""
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).casefold()))


def _answer(cell: str) -> str:
    return re.sub(r"[\s_-]", "", cell.casefold())


def _candidates(columns: list[str], role: str) -> tuple[list[str], list[str]]:
    """The columns that may have the role, and those of them that are likely to."""
    named = [column for column in columns if words_of(column) & _WORDS[role]]
    plain = _WORDS[role] | _FILLERS
    if role == "distance":  # a name may hold a factor, as in "1000 km"
        plain |= _DISTANCE_FILLERS
        return named, [c for c in named if words_of(c) <= plain and "00" not in c]
    if role == "status" and not named:  # "failure" alone is one, and "failure_mode" is not
        named = [c for c in columns if words_of(c) & _STATUS_NAMES]
        named = [c for c in named if words_of(c) <= _STATUS_NAMES | _STATUS_FILLERS]
    return named, [column for column in named if words_of(column) <= plain]


def status_column(sheet: Sheet) -> str | None:
    """The column that says which parts failed: by its name, or else by holding only such words."""
    named, likely = _candidates(sheet.columns, "status")
    answers = {c: {_answer(row[c]) for row in sheet.rows} for c in sheet.columns}
    by_words = [column for column in sheet.columns if answers[column] <= _FAILED | _SOUND]
    return next(iter([*likely, *by_words, *named]), None)


def _columns(sheet: Sheet) -> dict[str, str]:
    """The column of each role, by the words in its name."""
    left, by_role, doubt = list(sheet.columns), {}, None
    for role in _WORDS:
        named, likely = _candidates(left, role)
        left = [column for column in left if column not in named]
        if named and not likely and role == "distance":
            doubt = (
                f'"{named[0]}" may not be the whole distance driven, in km or miles: if it is, '
                "name it distance_km or distance_miles"
            )
            continue
        if len(likely or named) > 1:
            raise sheet.error(f"{first_few(likely or named)} could each be the {role}: keep one")
        if named and not likely and role == "date":  # such as a date of sale
            log.warning('%s: "%s" is taken as the date of failure.', sheet.path, named[0])
        if named:
            by_role[role] = (likely or named)[0]
    if "vehicle" not in by_role and (column := sheet.column("id")):
        by_role["vehicle"] = column
    if "vehicle" not in by_role or not by_role.keys() & {"date", "distance"}:
        raise sheet.error(doubt or f"its columns are {first_few(sheet.columns, 12)}")
    if doubt:
        log.warning("%s: %s. Only the dates are used.", sheet.path, doubt)
    if "distance" in by_role and not words_of(by_role["distance"]) & (_KM | _MILES):
        log.warning(
            '%s: "%s" states no unit, and is read as km. Name it distance_km or distance_miles.',
            *(sheet.path, by_role["distance"]),
        )
    return by_role


def _check_unused(sheet: Sheet, used: dict[str, str]) -> None:
    """Refuse an unused column that may mark survivors, and warn of several kinds of failure."""
    for column in (column for column in sheet.columns if column not in used.values()):
        kinds = sorted({row[column] for row in sheet.rows} - {""})
        answers = set(map(_answer, kinds)) - {""}
        flags = answers and answers <= _YES | _NO | _FAILED | _SOUND | {"t", "x"}
        groups = len({row[column] for row in sheet.rows})
        is_kind = bool(words_of(column) & {"part", "mode", "component", "cause"})
        few_values = 2 <= groups <= min(_FEW_VALUES, len(sheet.rows) // 2) and not is_kind
        codes = few_values and all(len(answer) == 1 for answer in answers)
        if "status" not in used and (flags or codes or answers & (_SOUND - {"s"})):
            raise sheet.error(
                f'"{column}" holds {first_few(kinds)}, and would be ignored. If it says whether '
                "the part failed, make it the column failed, and otherwise remove it"
            )
        if "status" not in used and few_values:
            log.warning(
                '%s: "%s" holds %s, and every row is taken as a failure. If some survived, say '
                "which in a column failed.",
                *(sheet.path, column, first_few(kinds)),
            )
        if is_kind and len(kinds) > 1:
            log.warning(
                "%s: %s holds %s, and all are fitted as one kind of failure. Give each kind a "
                "table of its own.",
                *(sheet.path, column, first_few(kinds)),
            )


def _check_undated(sheet: Sheet, used: dict[str, str]) -> None:
    """Where only some rows have a date of failure, the others may be survivors."""
    dated, driven = used.get("date"), used.get("distance")
    if "status" in used or not (dated and driven):
        return
    undated = sum(not row[dated] for row in sheet.rows)
    if not 0 < undated < len(sheet.rows):
        return
    doubt = f"{undated} of {len(sheet.rows)} rows have no {dated}, and may be survivors"
    if all(row[driven] for row in sheet.rows) and words_of(dated) & _FAILED:
        raise sheet.error(f"{doubt}: say which failed in a column failed")
    log.warning(
        "%s: %s. They are taken as failures, unless a column failed says no.", sheet.path, doubt
    )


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


def has_failed(sheet: Sheet, row: dict[str, str], column: str | None) -> bool:
    """What a row says in the column of its status. With no such column, it failed."""
    if not column:
        return True
    text, words = _answer(row[column]), words_of(column)
    # Under a name such as "result", a yes or a 1 could mean either.
    if text in _YES | _NO and (words & (_FAILED | _SOUND) or words <= _EVENT):
        asks_if_sound = bool(words & _SOUND) != bool(words & _NEGATIONS)
        return (text in _YES) != asks_if_sound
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
    if taken := first_few(f'"{n}" as "{lake_id}"' for n, lake_id in near.items() if n not in ids):
        log.warning("%s: read %s.", path, taken)
    unknown = [name for name in named if name not in ids and name not in near]
    if len(unknown) == len(named):
        raise DataError(
            f"{path}: the lake has none of its vehicles ({first_few(unknown)}). Name them as the "
            f"lake does: {first_few(sorted(known))}."
        )
    if unknown:
        log.warning(
            "%s: left out %s that the lake lacks: %s. If one is there under another "
            "name, it now counts as a survivor: correct the name.",
            *(path, how_many(len(unknown), "vehicle"), first_few(unknown)),
        )
    return near | ids


def read_reports(path: StrPath, known: Collection[str], zone: str) -> list[FieldReport]:
    """The rows about `known` vehicles. A time with an offset gets its day in `zone`."""
    sheet = read_sheet(path, _FORM)
    columns = _columns(sheet)
    _check_unused(sheet, columns)
    _check_undated(sheet, columns)
    vehicle, dated, driven = columns["vehicle"], columns.get("date"), columns.get("distance")
    if not all(row[vehicle] for row in sheet.rows):
        raise sheet.error(f"a row has nothing under {vehicle}")
    ids = _lake_ids(path, list(dict.fromkeys(row[vehicle] for row in sheet.rows)), known)
    days, reports = _days(sheet, dated, zone), []
    for row in (row for row in sheet.rows if row[vehicle] in ids):
        day, distance_km = days.get(row[dated]) if dated else None, None
        if driven and row[driven]:
            per_unit = _KM_PER_MILE if words_of(driven) & _MILES else 1.0
            distance_km = per_unit * sheet.number(row, driven, row[vehicle])
        failed = has_failed(sheet, row, columns.get("status"))
        if failed and day is None and distance_km is None:
            raise sheet.error(f"the failure of {row[vehicle]} has no date or distance")
        reports.append(FieldReport(ids[row[vehicle]], day, distance_km, failed))
    return reports
