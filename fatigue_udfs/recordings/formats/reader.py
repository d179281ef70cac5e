"""What every format's reader offers."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import field

import pyarrow as pa

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.columns import is_number
from fatigue_udfs.recordings.names import Column, name_key, split_unit, stated_unit
from fatigue_udfs.recordings.stated_units import UNIT_WORDS, units_in_properties

TIME = "(time)"
"""The column in which a reader that knows the times gives them, as nanoseconds."""

BATCH_ROWS, BATCH_BYTES = 1 << 19, 64 << 20


@quick_dataclass
class Header:
    """A file's columns and properties.

    If it is `timed`, its tables have the column TIME, which counts from `start_time` if there is
    one. A null in such a table means that the channel was not sampled then, and NaN that its
    sample is bad. It is `whole` unless its rows are a part of a file, or were sorted on their way:
    then no fault of the clock can be put right. In a `sparse` table, each row has only some of the
    columns. `delimiter` is that of a text file.
    """

    columns: Sequence[Column]
    properties: dict[str, str] = field(default_factory=dict)
    timed: bool = False
    start_time: str | None = None
    whole: bool = True
    sparse: bool = False
    delimiter: str | None = None


class Reader(ABC):
    """An open recording. `notes` gathers what its user should be told.

    `times_of_day` says, once a table has been read, whether TIME is hours and minutes with no date.
    """

    header: Header
    notes: list[str]
    times_of_day = False

    @abstractmethod
    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns: `numbers` as numbers, and `others` as they are stored.

        Each call starts again from the first row.
        """

    def time_base(self, column: str) -> Hashable:
        """A key that columns with the same sample times share. Others can be read apart."""
        return None


def batch_rows(row_bytes: int) -> int:
    """How many rows of this size to read at a time."""
    return max(min(BATCH_ROWS, BATCH_BYTES // max(row_bytes, 1)), 1)


def time_column(time_ns: IntArray) -> pa.Array:
    """Times as the column TIME."""
    return pa.array(time_ns, pa.duration("ns"))


def with_units_of(properties: Mapping[str, str], columns: Sequence[Column]) -> list[Column]:
    """The columns, with the units that the file's properties give those that state none."""
    stated = units_in_properties(properties, [column.name for column in columns])
    units = {name_key(name): unit for name, unit in stated.items()}
    return [
        column._replace(unit=units.get(name_key(column.name)))
        if units and not (column.unit or split_unit(column.name)[1])
        else column
        for column in columns
    ]


def arrow_header(schema: pa.Schema) -> Header:
    """The header of an Arrow table. A field's metadata or the table's may give its unit."""

    def texts(metadata: Mapping[bytes, bytes] | None) -> dict[str, str]:
        pairs = (metadata or {}).items()
        return {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}

    def unit(column: pa.Field) -> str | None:
        keys = rf"(?i)(.*[._:])?({UNIT_WORDS})"
        units = (text for key, text in texts(column.metadata).items() if re.fullmatch(keys, key))
        return stated_unit(next(units, None))

    columns = [Column(f.name, "number" if is_number(f.type) else "other", unit(f)) for f in schema]
    properties = texts(schema.metadata)
    return Header(with_units_of(properties, columns), properties)


def grouped_names(names: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """For each (group, channel), its name and a second one. A shared name has its group in front.

    >>> grouped_names([("a", "x"), ("b", "x"), ("b", "y")])
    [('a/x', 'x'), ('b/x', 'x'), ('y', 'b/y')]
    """
    pairs, seen = [], Counter[tuple[str, str]]()
    repeats = Counter(given := list(names))
    for group, name in given:
        seen[group, name] += 1
        pairs.append((f"{group}.{seen[group, name]}" if repeats[group, name] > 1 else group, name))
    uses = Counter(name for _, name in pairs)
    return [
        (name, f"{group}/{name}") if uses[name] == 1 else (f"{group}/{name}", name)
        for group, name in pairs
    ]


def lists_states(codes: Iterable[float], below: int) -> bool:
    """Whether named codes count off states, as gears do. A measurement's lie apart, or at its top.

    >>> lists_states([0, 1, 2, 255], 128), lists_states([0, 254, 255], 128)
    (True, False)
    """
    low = {code for code in codes if abs(code) < below}
    return any(code + 1 in low for code in low)
