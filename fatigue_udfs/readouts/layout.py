"""Where a table of readouts keeps its classes: a row for each (long), or a column (wide)."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

from fatigue_udfs.config.readouts import Readouts, Role
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.names import Catalogue, Column

TEXT_ROLES = ("vehicle_id", "channel", "unit", "firmware", "residual")
_COUNTS = ("cycles", "seconds", "hours", "revolutions")

_NUMBER = r"-?\d+(?:\.\d+)?"
_NAMED_CLASS = re.compile(
    rf"(?i)[a-z_ ]*?[(\[]?({_NUMBER})\s*(?:[-\u2013_:;,]|\.\.|to)\s*({_NUMBER}|inf)[)\]]?\s*[a-z°]*"
)
_NAMED_TOP = re.compile(
    rf"(?i)[a-z_ ]*?(?:(?:>=?|over_?)\s*({_NUMBER})|({_NUMBER})\s*\+)\s*[a-z°]*"
)
_NUMBERED = re.compile(r"(.*?)(\d+)")

Class = tuple[float, float]


@dataclass(frozen=True)
class ReadoutColumns:
    """One file's columns.

    Attributes
    ----------
    columns
        By role, those that it has.
    counts
        What it counts: one of `cycles`, `seconds`, `hours` and `revolutions`.
    axis, second_axis
        What its classes are of: `range`, `level` or `to`; and `mean`, `from` or nothing.
    class_columns, classes
        Of a wide table: its columns of counts, and their edges by firmware, or under "".
    """

    columns: Mapping[str, Column]
    counts: str
    axis: str
    second_axis: str | None
    class_columns: Sequence[str]
    classes: Mapping[str, Sequence[Class]]

    @property
    def numbers(self) -> list[str]:
        """The columns to read as numbers."""
        value_columns = (
            column.name
            for role, column in self.columns.items()
            if role not in TEXT_ROLES and (role != "time" or column.kind == "number")
        )
        return [*value_columns, *self.class_columns]

    @property
    def others(self) -> list[str]:
        """The other columns to read."""
        return [c.name for c in self.columns.values() if c.name not in self.numbers]


def class_in_name(name: str) -> Class | None:
    """The edges that a column's name states.

    >>> [class_in_name(name) for name in ("0-100", "range_100_250", "-20..0", ">3100", "n7")]
    [(0.0, 100.0), (100.0, 250.0), (-20.0, 0.0), (3100.0, inf), None]
    """
    if closed := _NAMED_CLASS.fullmatch(name.strip()):
        return float(closed[1]), float(closed[2])
    top = _NAMED_TOP.fullmatch(name.strip())
    return (float(top[1] or top[2]), math.inf) if top else None


def _numbered(names: Sequence[str]) -> list[str]:
    """The largest family of names such as `class_1` and `class_2`, in the order of the numbers."""
    families: dict[str, dict[int, str]] = {}
    for name in names:
        if parts := _NUMBERED.fullmatch(name.strip()):
            families.setdefault(parts[1], {})[int(parts[2])] = name
    largest = max(families.values(), key=len, default={})
    return [largest[number] for number in sorted(largest)]


def _wide_classes(
    names: Sequence[str], settings: Readouts
) -> tuple[list[str], dict[str, list[Class]]]:
    if not settings.edges:
        if not (
            named := {name: class_edges for name in names if (class_edges := class_in_name(name))}
        ):
            raise DataError(
                "it has no classes. Give the columns `range_lower`, `range_upper` and `cycles`, "
                "or map yours under `readouts.columns`. For a column for each class, name them "
                "as `0-100` and `>3100`, or number them and set `readouts.edges`."
            )
        return list(named), {"": list(named.values())}
    columns = _numbered(names)
    by_firmware = settings.edges if isinstance(settings.edges, dict) else {"": settings.edges}
    classes = {}
    for firmware, edges in by_firmware.items():
        classes[firmware] = list(pairwise([*edges, math.inf]))[: len(columns)]
        if len(edges) > len(columns) + 1 or (not firmware and len(edges) < len(columns)):
            raise DataError(
                f"it has {len(columns)} numbered columns ({first_few(columns, 2)}), and "
                f"`readouts.edges` has {len(edges)} edges: give one more edge than classes."
            )
    return columns, classes


def _require(role: str, columns: Mapping[str, Column], catalogue: Catalogue) -> None:
    if role not in columns:
        raise catalogue.absent(role, "which a readout needs", f"set `readouts.columns.{role}`")


def layout_of(header: Sequence[Column], settings: Readouts) -> ReadoutColumns:
    """Match the settings to a file's columns."""
    catalogue, columns = Catalogue(header), {}
    for role in get_args(Role):
        name = settings.columns.get(role, role)
        is_distance = role.endswith("_km")
        match = catalogue.find_measured(name, role[:-3]) if is_distance else catalogue.find(name)
        if match := match or (catalogue.find_time(name) if role == "time" else None):
            columns[role] = match
        elif role in settings.columns:
            raise catalogue.absent(name, f"for the {role}", f"correct `readouts.columns.{role}`")
    has_distance = "distance_km" in columns and not settings.cumulative
    needed = ["vehicle_id", "time", *["odometer_km"] * (not has_distance)]
    needed += ["channel"] * (not settings.channel)
    second_axis = next((axis for axis in ("from", "mean") if f"{axis}_lower" in columns), None)
    axis = next((axis for axis in ("range", "to", "level") if f"{axis}_lower" in columns), None)
    counts = next((role for role in _COUNTS if role in columns), "cycles")
    needed += [f"{each}_upper" for each in (axis, second_axis) if each]
    needed += [counts, *["from_lower"] * (axis == "to")] if axis else []
    for role in needed:
        _require(role, columns, catalogue)
    if axis:
        if (axis == "level") == (counts == "cycles"):
            raise DataError(
                f"it has `{counts}` by {axis}. Give `cycles` by range, or `seconds`, `hours` or "
                "`revolutions` by `level_lower` and `level_upper`."
            )
        return ReadoutColumns(columns, counts, axis, second_axis, (), {})
    if isinstance(settings.edges, dict):
        _require("firmware", columns, catalogue)
    taken = {column.name for column in columns.values()}
    class_columns, classes = _wide_classes(
        [c.name for c in header if c.name not in taken], settings
    )
    axis = "level" if settings.counts != "cycles" else "to" if second_axis == "from" else "range"
    return ReadoutColumns(columns, settings.counts, axis, second_axis, class_columns, classes)
