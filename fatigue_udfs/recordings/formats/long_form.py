"""Tables with a row per time, channel and value, in any order of channels."""

import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.recording import Columns
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.columns import Labels, empty_cell, plain, samples
from fatigue_udfs.recordings.formats.reader import TIME, Reader, time_column
from fatigue_udfs.recordings.formats.run_lengths import end_column, held_note, held_rows
from fatigue_udfs.recordings.formats.text_cells import (
    EMPTY,
    DecimalMark,
    as_numbers,
    is_number,
    trimmed,
)
from fatigue_udfs.recordings.formats.time_base import Track, filled_out, merge_tracks
from fatigue_udfs.recordings.formats.value_columns import OneValueColumn
from fatigue_udfs.recordings.names import Catalogue, Column, name_key, stated_unit, with_unit
from fatigue_udfs.recordings.remembered import remembered
from fatigue_udfs.recordings.stated_units import UNIT_WORDS
from fatigue_udfs.recordings.times import TimeReader

_IN_MEMORY_BYTES = 32 << 20
_END = "(end) "
_TYPED = re.compile(r"(?i)(.+?)[\W_]*(double|float|real|decimal|bigint|int|integer|long)\d*")


@dataclass(frozen=True)
class LongForm:
    """The columns of a long-form table."""

    time: Column
    channel: Column
    value: Column
    date: Column | None
    unit: Column | None
    vehicle_id: Column | None
    segment: Column | None
    end: Column | None

    @property
    def names(self) -> list[str]:
        """The names of the columns that the table has."""
        return [column.name for column in vars(self).values() if column]


def _value_columns(catalogue: Catalogue, config: Config) -> list[Column]:
    """The columns of values that the settings name. `value_double` brings `value_bigint` along."""
    named = list(filter(None, map(catalogue.find, config.columns.values)))
    stems = {match[1] for column in named if (match := _TYPED.fullmatch(column.name))}
    fellows = (c for c in catalogue.columns if (m := _TYPED.fullmatch(c.name)) and m[1] in stems)
    return list(dict.fromkeys([*named, *(c for c in fellows if c.kind == "number")]))


def long_form(columns: Sequence[Column], config: Config) -> LongForm | None:
    """The table's columns, if it has a time, a channel and a value."""
    return _long_form(config, tuple(columns))


@remembered
def _long_form(config: Config, columns: tuple[Column, ...]) -> LongForm | None:
    catalogue, names = Catalogue(columns), config.columns
    channel = catalogue.find(names.channel)
    value = channel and next(iter(_value_columns(catalogue, config)), None)
    if channel and not value and names.channel != Columns().channel:
        purpose = f'which should hold the values of the channels in "{channel.name}"'
        raise catalogue.absent(names.values[0], purpose, "set `columns.value`")
    if not (channel and value):
        return None
    if not (time := catalogue.find_time(names.time)):
        raise catalogue.absent(
            names.time or "time", "which a long-form table needs", "set `columns.time`"
        )
    usual = (c for c in columns if re.fullmatch(UNIT_WORDS, c.name.strip(), re.IGNORECASE))
    unit = catalogue.find(names.unit) or next(usual, None)
    date, vehicle_id, segment = map(catalogue.find, (names.date, names.vehicle_id, names.segment))
    end = end_column(columns, time, config)
    return LongForm(time, channel, with_unit(value), date, unit, vehicle_id, segment, end)


class LongFormReader(Reader):
    """Sets each vehicle's channels aside in a temporary file, then reads them side by side."""

    def __init__(self, inner: Reader, form: LongForm, config: Config, spool: IO[bytes]) -> None:
        self._form, self._config, self._spool, self.notes = form, config, spool, inner.notes
        self._decimal = DecimalMark(config.text.decimal, inner.header.delimiter or ",")
        try:
            self._set_aside(inner, as_text=form.value.kind == "other")
        except DataError:
            if not inner.header.whole:
                raise
            self._set_aside(inner, as_text=True)  # some channel may hold words
        columns = [
            Column(name, "other" if self._words[name] > 0 else "number", unit or form.value.unit)
            for name, unit in self._units.items()
        ]
        labels = [
            column._replace(kind="other") for column in (form.vehicle_id, form.segment) if column
        ]
        self.header = replace(inner.header, columns=[*columns, *labels], timed=True)
        self.notes += [held_note(form.end)] if form.end else []

    def _set_aside(self, inner: Reader, *, as_text: bool) -> None:
        form, row = self._form, 0
        self._vehicles, self._channels = Labels(""), Labels("", name_key)
        self._places: dict[int, dict[str, list[tuple[int, int]]]] = defaultdict(dict)
        self._units: dict[str, str | None] = {}
        self._words = Counter[str]()  # by channel: its words, less its numbers
        clocks = [TimeReader(column, self._config) for column in (form.time, form.end) if column]
        numbers = [c.name for c in (form.time, form.end) if c and c.kind == "number"]
        numbers += [] if as_text else [form.value.name]
        others = [name for name in form.names if name not in numbers]
        for table in filter(len, inner.tables(numbers, others)):
            keys = self._channels.codes(table[form.channel.name], form.channel.name)
            if not keys.all():
                raise empty_cell(form.channel.name, row + int(keys.argmin()))
            limits.require_within(len(self._channels.names) - 1, limits.CHANNELS, "channels")
            if form.vehicle_id:
                keys += (
                    self._vehicles.codes(table[form.vehicle_id.name], form.vehicle_id.name) << 32
                )
            batch, order = self._kept(table, clocks, as_text), np.argsort(keys, kind="stable")
            self._schema, row = batch.schema, row + len(table)
            for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
                vehicle, channel = divmod(int(keys[rows[0]]), 1 << 32)
                name, of_channel = self._channels.names[channel], batch.take(rows)
                self._note_unit(name, table[form.unit.name].take(rows) if form.unit else None)
                if as_text:
                    self._note_words(name, of_channel["value"])
                data = of_channel.serialize()
                self._places[vehicle].setdefault(name, []).append((self._spool.tell(), data.size))
                self._spool.write(data)
        self.times_of_day = clocks[0].are_of_day
        self.notes += [finding for clock in clocks for finding in clock.findings]

    def _kept(
        self, table: pa.RecordBatch, clocks: Sequence[TimeReader], as_text: bool
    ) -> pa.RecordBatch:
        form, values = self._form, table[self._form.value.name]
        kept = {
            key: time_column(clock.read(table[column.name], form.date and table[form.date.name]))
            for key, clock, column in zip(
                (TIME, "end"), clocks, (form.time, form.end), strict=False
            )
            if column
        }
        if as_text:
            kept["value"] = plain(values).cast(pa.string()).fill_null("")
        else:
            kept["value"] = pa.array(samples(values, form.value.name).astype(float, copy=False))
        if form.segment:
            kept["segment"] = plain(table[form.segment.name]).cast(pa.string()).fill_null("")
        return pa.record_batch(kept)

    def _note_words(self, name: str, texts: pa.Array) -> None:
        cells = [cell for cell in map(trimmed, texts[:100].to_pylist()) if cell not in EMPTY]
        numbers = list(filter(is_number, cells))
        self._words[name] += len(cells) - 2 * len(numbers)
        self._decimal.learn(numbers)

    def _note_unit(self, name: str, column: pa.Array | None) -> None:
        stated = [] if column is None else plain(column).cast(pa.string()).unique().to_pylist()
        units = set(filter(None, [self._units.get(name), *map(stated_unit, stated)]))
        if len(units) > 1:
            raise DataError(
                f'channel "{name}" is in {" and ".join(sorted(units))}: keep to one unit in a file.'
            )
        self._units[name] = units.pop() if units else None

    def _track(self, name: str, places: Sequence[tuple[int, int]], as_number: bool) -> Track:
        for at, size in places:
            self._spool.seek(at)
            batch = pa.ipc.read_record_batch(pa.py_buffer(self._spool.read(size)), self._schema)
            values = batch["value"]
            if as_number and pa.types.is_string(values.type):
                values = as_numbers(values, name, self._decimal.mark or ".").fill_null(np.nan)
            columns = {TIME: batch[TIME], name: values}
            if self._form.segment:
                columns[self._form.segment.name] = batch["segment"]
            if not self._form.end:
                yield pa.record_batch(columns)
                continue
            start_ns, end_ns = (batch[key].view(pa.int64()).to_numpy() for key in (TIME, "end"))
            time_ns, rows = held_rows(start_ns, end_ns, self._config)
            held = {key: column.take(rows) for key, column in columns.items()}
            yield pa.record_batch(held | {TIME: time_column(time_ns), _END + name: end_ns[rows]})

    def _held(
        self, tables: Iterable[pa.RecordBatch], names: Sequence[str]
    ) -> Iterator[pa.RecordBatch]:
        """The tables, with each channel's value at every row until its end."""
        last: dict[str, pa.Array] = {}
        for table in filled_out(tables, [*names, *(_END + name for name in names)], []):
            columns = dict(zip(table.schema.names, table.columns, strict=True))
            for name in names:
                for key, kind in ((name, pa.float64()), (_END + name, pa.int64())):
                    column = (
                        columns[key] if columns[key].type == kind else pa.nulls(len(table), kind)
                    )
                    held = pc.fill_null_forward(
                        pa.concat_arrays([last.get(key, pa.nulls(1, kind)), column])
                    )
                    columns[key], last[key] = held[1:], held[-1:]
                holds = pc.less_equal(table[TIME].view(pa.int64()), columns.pop(_END + name))
                columns[name] = pc.if_else(holds, columns[name], None)
            yield pa.record_batch(columns)

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named channels, each at its own times, one vehicle after another."""
        for vehicle, places in self._places.items():
            names = [name for name in (*numbers, *others) if name in places]
            line = merge_tracks(
                [self._track(name, places[name], name in numbers) for name in names]
            )
            line = self._held(line, numbers) if self._form.end else line
            for table in filled_out(line, numbers, others):
                if (column := self._form.vehicle_id) and column.name in others:
                    label = pa.repeat(self._vehicles.names[vehicle], len(table))
                    table = table.drop_columns(column.name).append_column(column.name, label)
                yield table


@contextmanager
def pivoted(reader: Reader, config: Config) -> Iterator[Reader]:
    """The same reader, or if its table is in long form, one that gives a column per channel."""
    if reader.header.timed or not (form := long_form(reader.header.columns, config)):
        yield reader
        return
    if (values := _value_columns(Catalogue(reader.header.columns), config))[1:]:
        reader = OneValueColumn(reader, form.channel, values)
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as spool:
        yield LongFormReader(reader, form, config, spool)
