"""Wide tables whose columns do not share their rows' time.

A column may have a time column of its own, be on some of the rows only, or hold until an end.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import factor
from fatigue_udfs.recordings.columns import blanks
from fatigue_udfs.recordings.formats.reader import TIME, Reader, time_column
from fatigue_udfs.recordings.formats.run_lengths import end_column, held_note, held_rows
from fatigue_udfs.recordings.formats.time_base import Track, filled_out, merge_tracks
from fatigue_udfs.recordings.names import Catalogue, Column, name_key, split_unit, with_unit
from fatigue_udfs.recordings.remembered import remembered
from fatigue_udfs.recordings.times import TimeReader

_TIME_WORDS = "time|timestamps?|zeit|temps|t|xvalue"
_NUMBERED = re.compile(rf"(\d+/)?({_TIME_WORDS})(\d+(\W.*|[a-z]*samplerate)?)?")


class OwnTimesReader(Reader):
    """Reads the table once for each time base. `clocks` has each column's time column."""

    def __init__(
        self, inner: Reader, clocks: Mapping[str, Column], end: Column | None, config: Config
    ) -> None:
        self._inner, self._clocks, self._end, self._config = inner, clocks, end, config
        columns = [column for column in inner.header.columns if column.name in clocks]
        self._date = Catalogue(columns).find(config.columns.date)
        self.header, self.notes = replace(inner.header, columns=columns, timed=True), inner.notes
        self.notes += [held_note(end)] if end else []

    def time_base(self, column: str) -> Hashable:
        """The column's time column; in a sparse table, the column itself."""
        return column if self.header.sparse else self._clocks[column].name

    def _track(self, numbers: Sequence[str], others: Sequence[str], labels: Sequence[str]) -> Track:
        names = [*numbers, *others]
        clocks = [column for column in (self._clocks[names[0]], self._end) if column]
        readers = [TimeReader(clock, self._config) for clock in clocks]
        extra = [*clocks, *filter(None, [self._date if clocks[0].kind == "other" else None])]
        tables = self._inner.tables(
            [*numbers, *(c.name for c in extra if c.kind == "number")],
            list(dict.fromkeys([*others, *labels, *(c.name for c in extra if c.kind != "number")])),
        )
        for table in tables:
            unused = np.ones(len(table), bool)
            for name in names if self.header.sparse else [clocks[0].name]:
                unused &= False if (empty := blanks(table[name])) is None else empty
            if not len(table := table.filter(~unused)):
                continue
            dates = table[self._date.name] if self._date in extra and self._date else None
            time_ns, *ends = (
                r.read(table[c.name], dates) for r, c in zip(readers, clocks, strict=True)
            )
            self.times_of_day = readers[0].are_of_day
            if ends:
                time_ns, rows = held_rows(time_ns, ends[0], self._config)
                table = table.take(rows)
            values = {
                name: table[name].cast(pa.float64(), False).fill_null(np.nan) for name in numbers
            }
            texts = {name: table[name] for name in (*others, *labels)}
            yield pa.record_batch({TIME: time_column(time_ns), **values, **texts})
        self.notes += [f for reader in readers for f in reader.findings if f not in self.notes]

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns, each at its own times."""
        groups: dict[Hashable, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        labels = others if self.header.sparse else ()
        for name in (name for name in (*numbers, *others) if name not in labels):
            groups[self.time_base(name)][name in others].append(name)
        tracks = [self._track(*names, labels) for names in groups.values()]
        return filled_out(merge_tracks(tracks), numbers, others)


def _key(column: Column) -> str:
    return name_key(split_unit(column.name)[0])


def _is_temperature(column: Column, times: Sequence[Column]) -> bool:
    """`T1` is a time only by its unit, or if the other times are lettered in the same way."""
    if not re.fullmatch(r"t\d+", _key(column)):
        return False
    if unit := column.unit or split_unit(column.name)[1]:
        return not factor(unit, "s")
    return not all(
        re.match(rf"{re.escape(column.name.strip()[0])}(?![a-zA-Z])", c.name.strip()) for c in times
    )


@lru_cache(maxsize=8)
def _clocks(columns: tuple[Column, ...]) -> Mapping[str, Column]:
    """Each column's time column: the one named after it, else the last numbered one before it."""
    keys = {_key(column): column for column in columns}
    named = {
        column.name: clock
        for key, column in keys.items()
        for word in ("time", "timestamp", "t")
        if (clock := keys.get(key + word) or keys.get(word + key)) and len(key + word) > 2
    }
    times = [c for c in columns if _NUMBERED.fullmatch(_key(c))]
    times = [c for c in times if not _is_temperature(c, times)]
    clocks, last = {}, next(iter([*times, *named.values()]), None)
    for column in columns:
        if column in times:
            last = column
        elif last and column not in named.values():
            clocks[column.name] = with_unit(named.get(column.name, last), "s")
    return clocks


def _keep_step(reader: Reader, clocks: Sequence[Column]) -> bool:
    """Whether these columns only show the rows' one time in several ways."""
    names = [[c.name for c in clocks if (c.kind == "number") == kind] for kind in (True, False)]
    table = next(filter(len, reader.tables(*names)), None)
    if table is None or any(blanks(column) is not None for column in table.columns):
        return table is None
    if names[1]:
        return bool(names[0]) or all(column.equals(table[0]) for column in table.columns)
    spans = np.array([np.ptp(column.to_numpy()) for column in table.columns], float)
    with np.errstate(all="ignore"):
        thousands = np.log10(spans / spans[0]) / 3
    in_one_unit = len({clock.unit for clock in clocks}) == 1 and np.ptp(np.round(thousands)) == 0
    starts = np.array([column[0].as_py() for column in table.columns], float)
    same_rate = np.abs(thousands - np.round(thousands)).max() < 1e-3
    return bool(same_rate and not (in_one_unit and 0 < np.ptp(starts) < spans[0]))


def _has_several_vehicles(reader: Reader, config: Config) -> bool:
    """Their rows cannot be put on one line of time."""
    column = Catalogue(reader.header.columns).find(config.columns.vehicle_id)
    tables = reader.tables([], [column.name]) if column else ()
    return len({name for table in tables for name in table[0].drop_null().unique().to_pylist()}) > 1


@remembered
def _time_and_end(
    config: Config, columns: tuple[Column, ...]
) -> tuple[Column | None, Column | None]:
    time = Catalogue(columns).find_time(config.columns.time)
    return time, time and end_column(columns, time, config)


def with_own_times(reader: Reader, config: Config) -> Reader:
    """The same reader, or if its columns do not share their time, one that gives each its own."""
    header = reader.header
    if header.timed or not header.whole or not config.columns.time:
        return reader
    clocks = _clocks(tuple(header.columns))
    distinct = list(dict.fromkeys(clocks.values()))
    if len(distinct) > 1 and not _keep_step(reader, distinct):
        return OwnTimesReader(reader, clocks, None, config)
    if len(distinct) > 1 and distinct[0].also:  # one name for them all, and any will do
        twins = {clock.name for clock in distinct[1:]}
        columns = [
            c._replace(kind="other", also=None) if c.name in twins else c for c in header.columns
        ]
        reader.header = header = replace(header, columns=columns)
    time, end = _time_and_end(config, tuple(header.columns))
    if time and (end or (header.sparse and not _has_several_vehicles(reader, config))):
        others = (c.name for c in header.columns if c.name not in (time.name, end and end.name))
        return OwnTimesReader(reader, dict.fromkeys(others, time), end, config)
    return reader
