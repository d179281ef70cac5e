"""Finding a column and its unit, however its writer spelt them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from fatigue_udfs.config.units import base_unit
from fatigue_udfs.errors import DataError, first_few, nearest_name
from fatigue_udfs.recordings.stated_units import (
    NAMES_REMEMBERED,
    split_suffix,
    split_unit,
    stated_unit,
)

__all__ = ["Catalogue", "Column", "look_up", "name_key", "split_unit", "stated_unit"]

_TIME_NAMES = ("timestamp", "timestamps", "datetime", "zeit", "temps")
_OTHER_TIME_NAMES = (
    "zeitstempel",
    "tiempo",
    "tempo",
    "tijd",
    "x_value",
    "elapsed_time",
    "running_time",
)
_NUMBERED_TIME = re.compile(r"(?i)(?:\d+/)?(time|timestamp|zeit|temps|x_value)[\s_.]*\d+\b")


class Column(NamedTuple):
    """A column of a file. `also` is a second name, such as the one with its group in front.

    A `code` is a number that stands for a text: it can be read as either. `unit_in` says where
    the unit was stated: apart from the name, in the name's brackets, or as its last word.
    """

    name: str
    kind: Literal["number", "code", "other"]
    unit: str | None = None
    also: str | None = None
    unit_in: Literal["file", "brackets", "suffix"] = "file"


@lru_cache(maxsize=NAMES_REMEMBERED)
def name_key(name: str) -> str:
    """What is left of a name without letter case and the marks between its words.

    >>> name_key(" Fz FL") == name_key("fz_fl") == name_key("Fz (FL)") != name_key("-fz_fl")
    True
    """
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_()\[\]\ufeff]|(?<=\w)[-.](?=\w)", "", folded)


def look_up(properties: Mapping[str, str], name: str) -> str | None:
    """The value of the property with this name, if it has one."""
    key = name_key(name)
    return next(
        (v.strip() for k, v in properties.items() if name_key(k) == key and v.strip()), None
    )


def with_unit(column: Column, quantity: str | None = None) -> Column:
    """The column with the known unit that its name states, unless it has one already.

    `quantity` is the base unit that it should convert to, if that is known.

    >>> with_unit(Column("WFT1 [lbf]", "number")).unit
    'lbf'
    """
    if column.unit:
        return column
    if (unit := split_unit(column.name)[1]) and base_unit(unit):
        return column._replace(unit=unit, unit_in="brackets")
    unit = split_suffix(split_unit(column.name)[0], quantity)[1]
    return column._replace(unit=unit, unit_in="suffix") if unit else column


_Index = dict[str, list[Column]]


@lru_cache(maxsize=8)
def _indexes(columns: tuple[Column, ...]) -> tuple[_Index, _Index]:
    """The columns by exact name and by key. They are kept, since a fleet's files are alike."""
    exact, loose = defaultdict(list), defaultdict(list)
    for column in columns:
        exact[column.name.strip()].append(column)
        keys: dict[str, Column] = {}
        for name in filter(None, (column.also, column.name)):
            # What stands in brackets after the name that was asked for can only be its unit.
            bare, unit = split_unit(name)
            stated = unit and not column.unit and column._replace(unit=unit, unit_in="brackets")
            keys |= {name_key(name): column, name_key(bare): stated or column}
        for key, known_as in keys.items():
            loose[key].append(known_as)
    return dict(exact), dict(loose)


class Catalogue:
    """A file's columns. This is the one place that finds a column and its unit."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns, (self._exact, self._loose) = columns, _indexes(tuple(columns))
        self._unsuffixed: dict[str | None, dict[str, Column]] = {}

    def find(self, *names: str | None) -> Column | None:
        """The column with the first of these names that any has. An exact match comes first."""
        for name in filter(None, names):
            matches = self._exact.get(name) or self._loose.get(name_key(name), [])
            if len(matches) > 1:
                raise DataError(
                    f'{len(matches)} columns can be "{name}" ({_quoted(matches)}): choose one by '
                    "giving its full name under `columns`, or as an alias under `channels`."
                )
            if matches:
                return matches[0]
        return None

    def find_measured(self, *names: str | None, quantity: str | None = None) -> Column | None:
        """A column of measurements, with its unit however that is stated.

        `quantity` is the base unit that it should convert to, if that is known. Where no column has
        one of the names, one that adds a unit to it will do: `speed_mph` for `speed`.
        """
        if not (column := self.find(*names)):
            if quantity not in self._unsuffixed:
                self._unsuffixed[quantity] = {
                    name_key(split_suffix(c.name, quantity)[0]): c for c in reversed(self.columns)
                }
            candidates = (self._unsuffixed[quantity].get(name_key(name)) for name in names if name)
            column = next(filter(None, candidates), None)
        return column and with_unit(column, quantity)

    def find_time(self, name: str | None) -> Column | None:
        """The time column. The default name stands for the usual others, and a leading `t`."""
        if name != "time":
            return self.find_measured(name, quantity="s")
        first = [split_suffix(split_unit(c.name)[0], "s")[0] for c in self.columns[:1]]
        usual = (name, *_TIME_NAMES, "t" if first == ["t"] else None)
        numbered = next((c for c in self.columns if _NUMBERED_TIME.match(c.name)), None)
        return (
            self.find_measured(*usual, quantity="s")
            or self.find_measured(*_OTHER_TIME_NAMES, quantity="s")
            or (numbered and with_unit(numbered, "s"))
        )

    def absent(self, name: str, purpose: str, remedy: str) -> DataError:
        """The error for a column that is not there."""
        nearest = nearest_name(name, (column.name for column in self.columns))
        offered = f'"{nearest}"' if nearest else _quoted(self.columns)
        return DataError(f'no column "{name}", {purpose}. The file has {offered}: {remedy}.')


def _quoted(columns: Iterable[Column]) -> str:
    return first_few((f'"{column.name[:80]}"' for column in columns), 8) or "none"
