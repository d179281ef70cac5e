"""What a recording's path says: its labels, and its place among its neighbours."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PurePath
from urllib.parse import unquote

from fatigue_udfs.recordings.archives import split_member
from fatigue_udfs.recordings.names import name_key

_DATE, _TIME = r"\d{4}(?:[-_.]?\d\d){2}", r"[-_T ]?\d\d(?:[-_.:h]?\d\d){1,2}Z?"
_FIELDS = {
    "{vehicle_id}": "(?P<vehicle_id>[^/]+?)",
    "{segment}": "(?P<segment>[^/]+?)",
    "{start_time}": f"(?P<start_time>{_DATE}(?:{_TIME})?)",
    "{}": "[^/]*?",
}
_YEAR, _MONTH, _DAY = r"(?:199\d|20[0-4]\d)", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_NAMED_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_A_DATE = re.compile(
    rf"(?:{_YEAR}([-_.]?){_MONTH}\1{_DAY}|\d\d?([-_. ])(?:\d\d?|{_NAMED_MONTH})\2{_YEAR}"
    rf"|{_YEAR}[-_.](?:\d\d?|{_NAMED_MONTH})[-_.]\d\d?)(?:{_TIME}|[-_ T].*)?"
    rf"|{_YEAR}[-_.](?:{_MONTH}|{_NAMED_MONTH}|[kc]?w\d\d?|q[1-4])|{_NAMED_MONTH}[-_ ]?{_YEAR}"
    rf"|\d\d-{_MONTH}-{_DAY}|{_DAY}\.{_MONTH}\.\d\d",
    re.IGNORECASE,
)
_DIGITS = re.compile(r"[0-9]+")
_DATE_KEYS = re.compile(r"(?i)(.*_)?(date|dt|ds|day|year|month|week|hour|yyyy|mm|dd|hh|ts)")
_VEHICLE_KEYS = re.compile(r"(vehicle|veh|car|truck|bus|device|logger|asset)(id|no|number)?|vin")


@dataclass
class PathLabels:
    """The labels in a path, the folders that were passed over, and a vehicle that cannot be one."""

    labels: dict[str, str] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)
    refused: str | None = None


@lru_cache(maxsize=1024)
def date_folders(folders: tuple[str, ...]) -> frozenset[int]:
    """The places of the folders that are dates, or parts of one.

    >>> sorted(date_folders(("in", "07", "2024", "03", "14"))), *date_folders(("2024", "date=1"))
    ([2, 3, 4], 1)
    """
    places = set()
    for k, folder in enumerate(folders):
        key, is_pair, value = folder.rpartition("=")
        if _A_DATE.fullmatch(value) or (is_pair and _DATE_KEYS.fullmatch(key)):
            places.add(k)
        nested = (
            rf"(?i){_YEAR}/(?:{_MONTH}(?:-{_DAY})?|{_NAMED_MONTH}|[1-9](?=/\d))(?:/\d\d?){{0,2}}/"
        )
        if match := re.match(nested, "/".join(folders[k:]) + "/"):
            places.update(range(k, k + match[0].count("/")))
        elif k - 1 in places and re.fullmatch(r"\d\d([-_:h]\d\d){1,2}", folder):
            places.add(k)
    return frozenset(places)


def hive_label(path: str, role: str, column: str) -> str | None:
    """The value of a `key=value` folder whose key is that column, or a usual name of a vehicle."""
    if "=" not in path:
        return None
    pairs = [folder.split("=", 1) for folder in path.split("/")[-2::-1] if "=" in folder]
    named = [value for key, value in pairs if name_key(key) == name_key(column)]
    if role == "vehicle_id":
        named += [value for key, value in pairs if _VEHICLE_KEYS.fullmatch(name_key(key))]
    return unquote(named[0]) if named and named[0] != "__HIVE_DEFAULT_PARTITION__" else None


@lru_cache(maxsize=16)
def _compiled(pattern: str) -> re.Pattern[str]:
    pieces = re.split(r"(\{\w*\})", pattern.lstrip("/"))
    expression = "".join(_FIELDS.get(piece, re.escape(piece)) for piece in pieces)
    return re.compile(rf"(?:^|/){expression}\Z", re.IGNORECASE)


def path_labels(path: str, pattern: str) -> PathLabels:
    """The labels that `pattern` finds at the end of the path. There are none if it does not match.

    A field never spans folders, and takes the shortest text that fits. A start time comes back
    in ISO 8601 form. Where the vehicle would be a date folder, that folder is passed over.

    >>> path_labels("/in/007/city_3.csv", "{vehicle_id}/{segment}_{}.csv").labels
    {'vehicle_id': '007', 'segment': 'city'}
    >>> path_labels("/in/007/2024-03-14/a.csv", "{vehicle_id}/{}").labels
    {'vehicle_id': '007'}
    """
    parts, result = path.split("/"), PathLabels()
    dates = date_folders(tuple(parts[:-1]))
    while match := _compiled(pattern).search("/".join(parts)):
        if not (vehicle := match.groupdict().get("vehicle_id")):
            break
        place = match.string.count("/", 0, match.start("vehicle_id"))
        if place in dates and (vehicle == parts[place] or parts[place].startswith(vehicle)):
            result.passed_over.insert(0, parts.pop(place))
            result.refused = vehicle
            continue
        result.refused = vehicle if "=" in vehicle or _A_DATE.fullmatch(vehicle) else None
        break
    result.labels = match.groupdict() if match else {}
    if result.refused:
        result.labels.pop("vehicle_id", None)
    if "=" in result.labels.get("segment", ""):
        result.labels["segment"] = unquote(result.labels["segment"].split("=", 1)[1])
    if start := result.labels.get("start_time"):
        digits = re.sub(r"\D", "", start).ljust(14, "0")
        iso = "{}{}-{}-{}T{}:{}:{}".format(*re.findall("..", digits))
        result.labels["start_time"] = iso + "Z" * start.upper().endswith("Z")
    return result


def path_vehicle(path: str, pattern: str | None) -> str | None:
    """The vehicle that the path names, if it does."""
    return path_labels(path, pattern).labels.get("vehicle_id") if pattern else None


def natural_key(path: str) -> str:
    """Text that sorts paths as people number them.

    >>> sorted(["run10.csv", "run9.csv"], key=natural_key)
    ['run9.csv', 'run10.csv']
    """
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), path) + "\t" + path


def matches_any(path: str, patterns: Collection[str]) -> bool:
    """Whether the end of the path, or of its archive's, matches one of the patterns."""
    paths = {PurePath(path), PurePath(split_member(path)[0])} if patterns else ()
    return any(each.match(pattern) for pattern in patterns for each in paths)
