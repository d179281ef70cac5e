"""From a reader's columns to batches: times, labels, units, and the samples marked as invalid."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray, Samples
from fatigue_udfs.config.cleaning import Flag, Sentinels
from fatigue_udfs.errors import DataError, how_many
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings import columns
from fatigue_udfs.recordings.alike_labels import alike_labels
from fatigue_udfs.recordings.batch import (
    ODOMETER,
    POSITION,
    SPEED,
    UNLABELLED,
    Batch,
    is_repeated,
    repeated,
)
from fatigue_udfs.recordings.channel_map import Layout
from fatigue_udfs.recordings.clock.repair import ClockRepair
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.reader import TIME, Reader
from fatigue_udfs.recordings.names import Column
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.speeds import FASTEST_KMH, Unavailable
from fatigue_udfs.recordings.times import (
    DATED_NS,
    TimeReader,
    midnight_before_ns,
    regular_ns,
    start_ns,
)

_WITHOUT_TIMES = "set `columns.time: null` with `clock.sample_rate_hz`"
_TRUE = ("true", "valid", "ok", "yes", "good", "wahr", "vrai")
_FALSE = ("", "false", "invalid", "nok", "no", "bad", "falsch", "faux", "not valid", "nan")


def _comparable(text: str) -> str | float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text.casefold()
    return number if np.isfinite(number) else ""


def _is_valid(text: str, flag: Flag) -> bool:
    value = _comparable(text)
    if flag.valid:
        return value in map(_comparable, flag.valid)
    if isinstance(value, str) and value not in (*_TRUE, *_FALSE):
        raise DataError(
            f'the flag "{flag.column}" holds "{text[:40]}": list the values that mean valid '
            "under `valid` in `cleaning.flags`."
        )
    return value in _TRUE if isinstance(value, str) else value != 0


def _are_sentinels(values: Samples, step: Sentinels) -> BoolArray:
    is_sentinel = np.zeros(len(values), bool)
    for sentinel in step.values:
        slack = 2e-7 * abs(sentinel)  # it may have been through float32
        with np.errstate(over="ignore"):
            is_sentinel |= (values >= sentinel - slack) & (values <= sentinel + slack)
    if step.below is not None:
        is_sentinel |= values < step.below
    if step.above is not None:
        is_sentinel |= values > step.above
    return is_sentinel


@compiled
def _sizes(values: Samples, limit: float) -> tuple[FloatArray, bool]:
    """The values without their signs, and whether any is beyond the limit."""
    sizes, beyond = np.empty(len(values)), 0
    for k in range(len(values)):
        sizes[k] = np.abs(np.float64(values[k]))
        beyond += sizes[k] > limit
    return sizes, beyond > 0


class NoSamplesError(DataError):
    """The columns that were asked for have no rows."""


class Converter:
    """Converts one recording. With no time at all, its rows are a second apart."""

    def __init__(self, reader: Reader, layout: Layout, plan: Plan) -> None:
        self._reader, self._layout, self._plan = reader, layout, plan
        self._config = plan.config
        self._time = Column(TIME, "other") if reader.header.timed else layout.roles.get("time")
        self._times = self._time and TimeReader(self._time, plan.config)
        self._repair = ClockRepair(plan.config)
        self._vehicles, self._segments = columns.Labels(""), columns.Labels(UNLABELLED)
        self._vehicle_id = (
            "" if "vehicle_id" in layout.roles else layout.constants.get("vehicle_id", "")
        )
        for rule in plan.config.labelling.rules if plan.config.labelling else ():
            self._segments.code(rule.segment)
        speed = layout.feeds.get(SPEED)
        self._unavailable = speed and Unavailable(speed.column.name, speed.factor)
        self._row = self._empty = self._untimed = 0

    def batches(self) -> Iterator[Batch]:
        """Each vehicle's rows in the order of their time, with each table split by vehicle."""
        batches = self._as_stored()
        if self._time and self._reader.header.whole:
            batches = self._repair.of(batches)
        offset_ns = None
        for batch in batches:
            offset_ns = self._offset_ns(int(batch.time_ns[0])) if offset_ns is None else offset_ns
            yield replace(batch, time_ns=batch.time_ns + offset_ns) if offset_ns else batch
        notes = self._reader.notes
        notes += [note for note in dict.fromkeys(self._remarks()) if note not in notes]

    def _remarks(self) -> Iterator[str]:
        yield from self._layout.doubts
        yield from self._times.findings if self._times else ()
        yield from self._repair.findings
        yield from self._unavailable.findings() if self._unavailable else ()
        for kind, labels in (("vehicle", self._vehicles), ("segment", self._segments)):
            if len(labels.names) > 1:
                yield from (Finding("labels", text) for text in alike_labels(labels.names, kind))
        if self._empty:
            yield f"left out {how_many(self._empty, 'row')} with no time and no value."
        if self._untimed:
            yield f"left out {how_many(self._untimed, 'row')} with no time."

    def _as_stored(self) -> Iterator[Batch]:
        for table in filter(len, self._reader.tables(self._layout.numbers, self._layout.others)):
            rows: range | IntArray = range(self._row, self._row + len(table))
            self._row += len(table)
            if (timed := self._timed_rows(table, rows[0])) is not None:
                table, rows = table.take(timed), rows[0] + timed
            if len(table):
                segments = self._segment_codes(table)
                time_ns = self._time_ns(table, int(rows[0]))
                batch = Batch(self._vehicle_id, self._segments.names, rows, time_ns, segments, {})
                self._read_channels(table, batch)
                yield from self._by_vehicle(table, batch)
        if self._row == self._empty:
            raise NoSamplesError(
                "the file has a header but no samples: send it again, or remove it."
            )
        if self._time and 2 * self._untimed > self._row:
            raise DataError(
                f'column "{self._time.name}" is empty in {self._untimed:,} of {self._row:,} rows, '
                f"which are too many to drop: {_WITHOUT_TIMES}."
            )

    def _timed_rows(self, table: pa.RecordBatch, first_row: int) -> IntArray | None:
        """The rows to keep, if some have no time. One that has no value either is no sample."""
        if not self._time or (untimed := columns.blanks(table[self._time.name])) is None:
            return None
        empty = untimed.copy()
        for feed in self._layout.feeds.values():
            blanks = columns.blanks(table[feed.column.name])
            empty &= False if blanks is None else blanks
        lost = untimed & ~empty
        if lost.any() and self._config.cleaning.time_faults == "error":
            few = lost.sum() <= max(len(table) / 10, 1)
            remedy = "leave such rows out with `cleaning.time_faults: drop`" if few else None
            row = first_row + int(lost.argmax())
            raise columns.empty_cell(self._time.name, row, f", or {remedy or _WITHOUT_TIMES}")
        self._empty, self._untimed = self._empty + int(empty.sum()), self._untimed + int(lost.sum())
        return np.flatnonzero(~untimed)

    def _time_ns(self, table: pa.RecordBatch, first_row: int) -> IntArray:
        if not (self._time and self._times):
            return regular_ns(first_row, len(table), 1 / (self._config.clock.sample_rate_hz or 1))
        date = self._layout.roles.get("date")
        time_ns = self._times.read(table[self._time.name], date and table[date.name])
        self._repair.times_of_day = self._times.are_of_day or self._reader.times_of_day
        return time_ns

    def _offset_ns(self, first_ns: int) -> int:
        """What the recording's start time adds to times that are no dates."""
        start = self._layout.constants.get("start_time")
        if not (start and self._layout.has_time and first_ns < DATED_NS):
            return 0
        if (offset_ns := start_ns(start, self._config)) < DATED_NS:
            return 0
        if self._repair.times_of_day:
            return midnight_before_ns(offset_ns, first_ns, self._config) or offset_ns
        return offset_ns

    def _segment_codes(self, table: pa.RecordBatch) -> IntArray:
        if column := self._layout.roles.get("segment"):
            return self._segments.codes(table[column.name], column.name)
        return repeated(self._segments.code(self._layout.constants.get("segment", "")), len(table))

    def _by_vehicle(self, table: pa.RecordBatch, batch: Batch) -> Iterator[Batch]:
        if not (column := self._layout.roles.get("vehicle_id")):
            yield batch
            return
        codes, names = self._vehicles.codes(table[column.name], column.name), self._vehicles.names
        distinct = codes[:1] if is_repeated(codes) else codes
        if not distinct.all():
            raise columns.empty_cell(column.name, int(batch.rows[int(codes.argmin())]))
        if (distinct == codes[0]).all():
            yield replace(batch, vehicle_id=names[codes[0]])
            return
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            yield replace(batch[rows], vehicle_id=names[codes[rows[0]]])

    def _read_channels(self, table: pa.RecordBatch, batch: Batch) -> None:
        cleaning, feeds = self._config.cleaning, self._layout.feeds
        may_be_blank = {*POSITION, ODOMETER, *self._plan.on_change}  # and no load is lost
        for name, feed in feeds.items():
            column = table[feed.column.name]
            values = batch.channels[name] = columns.samples(column, feed.column.name)
            if columns.are_finite(values):
                continue
            finite = np.isfinite(values)
            if name in may_be_blank:
                batch.holes[name] = ~finite
            else:
                if self._reader.header.timed:  # a null is no loss: it was not sampled then
                    batch.holes[name] = column.is_null().to_numpy(zero_copy_only=False)
                batch.remove(name, "missing", ~finite)
        for flag, name in self._plan.on_channels(cleaning.flags):
            texts, places = columns.texts(table[self._layout.flags[flag.column].name], flag.column)
            batch.remove(name, "flags", ~np.array([_is_valid(t, flag) for t in texts])[places])
        for step, name in self._plan.on_channels(cleaning.sentinels):
            batch.remove(name, "sentinels", _are_sentinels(batch.channels[name], step))
        if (
            self._unavailable
            and (coded := self._unavailable.rows(batch.channels[SPEED])) is not None
        ):
            batch.remove(SPEED, "sentinels", coded)
        for name, feed in feeds.items():
            if cleaning.missing == "error" and (name, "missing") in batch.cleaned:
                row = int(batch.rows[int(batch.cleaned[name, "missing"].argmax())])
                raise columns.empty_cell(feed.column.name, row, ", or set `cleaning.missing: skip`")
            if feed.factor != 1:
                batch.channels[name] = np.multiply(batch.channels[name], feed.factor, dtype=float)
        if SPEED in feeds:
            speed, is_too_fast = _sizes(batch.channels[SPEED], FASTEST_KMH)
            batch.channels[SPEED] = speed
            if is_too_fast:
                row = int((speed > FASTEST_KMH).argmax())
                raise DataError(
                    f'column "{feeds[SPEED].column.name}" gives {speed[row]:.0f} km/h in data row '
                    f"{batch.rows[row] + 1}: list sentinel values under `cleaning.sentinels`, or "
                    "correct `units.speed` or `columns.speed`."
                )
