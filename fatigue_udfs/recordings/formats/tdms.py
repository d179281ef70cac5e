"""Reading NI TDMS through npTDMS."""

import logging
import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import factor
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.recordings.formats.reader import (
    TIME,
    Header,
    Reader,
    batch_rows,
    grouped_names,
    time_column,
)
from fatigue_udfs.recordings.formats.time_base import Track, filled_out, merge_tracks
from fatigue_udfs.recordings.names import Catalogue, Column, stated_unit
from fatigue_udfs.recordings.times import DATED_NS, TimeReader, regular_ns

_LEAD_IN, _HAS_METADATA, _BIG_ENDIAN = 28, 1 << 1, 1 << 6
_NO_LENGTH = 2**64 - 1
# LabVIEW writes 1904 or 1970 for a relative time.
_EARLIEST = np.datetime64(DATED_NS, "ns").astype("M8[s]")
_SCALE_TYPE = re.compile(r"NI_Scale\[\d+\]_Scale_Type")
_KNOWN_SCALES = {
    "Add", "AdvancedAPI", "Linear", "Polynomial", "RTD", "Strain", "Subtract", "Table",
    "Thermistor", "Thermocouple",
}  # fmt: skip

_Timing = str | tuple[float, float] | None
"""The name of a group's time channel, or a waveform's step and offset in seconds."""


def _check_segments(file: BoundedFile) -> bool:
    """Refuse a file that is cut short, where npTDMS would read what there is.

    Returns whether the logger closed it. If not, the last segment states no length.
    """
    at, is_closed = 0, True
    while at < file.size:
        limits.require_held(at + _LEAD_IN, file.size)
        lead_in = file.read_at(_LEAD_IN + 4, at).ljust(_LEAD_IN + 4)
        order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
        tag, length, header_bytes, objects = struct.unpack(f"{order}4s8xQQI", lead_in)
        if tag != b"TDSm" or header_bytes > length:
            raise DataError(f"no TDMS segment starts at byte {at:,}: check the file's format.")
        is_closed = length != _NO_LENGTH
        limits.require_held(at + _LEAD_IN + (length if is_closed else header_bytes), file.size)
        at += _LEAD_IN + length
        limits.require_within(header_bytes, limits.HEADER_BYTES, "bytes of header")
        if lead_in[4] & _HAS_METADATA and header_bytes:
            limits.require_within(objects, limits.CHANNELS, "channels")
    return is_closed


def _unit(channel: Any) -> str | None:
    keys = ("unit_string", "NI_UnitDescription", "unit", "Unit")
    return next(filter(None, (stated_unit(str(channel.properties.get(k, ""))) for k in keys)), None)


def _start(channel: Any) -> np.datetime64 | None:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _EARLIEST else None


def _require_known_scales(channel: Any) -> None:
    """npTDMS gives the raw values of a channel whose scale it does not know."""
    for properties in (channel.properties, channel._group_properties, channel._file_properties):
        kinds = {str(v) for key, v in properties.items() if _SCALE_TYPE.fullmatch(key)}
        if properties.get("NI_Scaling_Status") != "scaled" and (unknown := kinds - _KNOWN_SCALES):
            raise DataError(
                f'channel "{channel.name}" has a scale of type {min(unknown)}, which cannot be '
                "applied, so only its raw values could be read: export it scaled."
            )
        if kinds:
            return


def _in_rows(channel: Any, rows: int) -> Iterator[pa.Array]:
    """The channel's values, that many at a time, whatever chunks they were written in."""
    _require_known_scales(channel)
    waiting, count = [], 0
    for chunk in channel.data_chunks():
        waiting.append(np.asarray(chunk[:]))
        count += len(waiting[-1])
        if count >= rows:
            values, whole = np.concatenate(waiting), count - count % rows
            yield from (_arrow(values[at : at + rows]) for at in range(0, whole, rows))
            waiting, count = [values[whole:]], count - whole
    if count:
        yield _arrow(np.concatenate(waiting))


def _arrow(values: np.ndarray) -> pa.Array:
    column = pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))
    return column.cast(pa.timestamp("ns", "UTC")) if values.dtype.kind == "M" else column


class TdmsReader(Reader):
    """Time comes from a group's time channel, else from each channel's waveform properties."""

    def __init__(self, file: pa.NativeFile, config: Config) -> None:
        from nptdms import TdmsFile

        logging.getLogger("nptdms.reader").setLevel(logging.ERROR)  # we say what it warns of
        stream = BoundedFile(file)
        is_closed = _check_segments(stream)
        stream.seek(0)
        tdms = TdmsFile.open(stream)
        last = (tdms.file_status.channel_statuses or {}).values()
        if is_closed and any(status.read_length < status.expected_length for status in last):
            raise DataError("its last segment is incomplete: it was cut short, so send it again.")
        channels = [channel for group in tdms.groups() for channel in group.channels()]
        limits.require_held(max(map(len, channels), default=0), stream.size)
        names = grouped_names((channel.group_name, channel.name) for channel in channels)
        self._config, self.notes = config, []
        if not is_closed:
            message = "the logger did not close it. What it holds is read: check that it is all."
            self.notes.append(Finding("cut_file", message))
        self._channels = {name: channel for (name, _), channel in zip(names, channels, strict=True)}
        groups = defaultdict(list)
        for (name, also), channel in zip(names, channels, strict=True):
            numeric = len(channel) == 0 or channel.dtype.kind in "iuf"
            column = Column(name, "number" if numeric else "other", _unit(channel), also)
            groups[channel.group_name].append(column)
        times = {
            group: Catalogue(group_columns).find_time(config.columns.time)
            for group, group_columns in groups.items()
        }
        self._times = {group: column for group, column in times.items() if column}
        self._first = min(filter(None, map(_start, channels)), default=None)
        clocks = {column.name for column in self._times.values()}
        properties = {k: v for part in (*tdms.groups(), tdms) for k, v in part.properties.items()}
        self.header = Header(
            [
                column
                for group_columns in groups.values()
                for column in group_columns
                if column.name not in clocks
            ],
            {k: f"{v}Z" if isinstance(v, np.datetime64) else str(v) for k, v in properties.items()},
            timed=any(map(self._timing, channels)),
            start_time=None if self._first is None else f"{self._first}Z",
        )

    def _timing(self, channel: Any) -> _Timing:
        if channel.group_name in self._times:
            return str(channel.group_name)
        if "wf_increment" not in channel.properties:
            return None
        unit = stated_unit(str(channel.properties.get("wf_xunit_string", ""))) or "s"
        if not (scale := factor(unit, "s") or float(unit.casefold() == "time")):
            return None  # a spectrum, or a waveform against angle or distance
        offset_s, start = (
            scale * float(channel.properties.get("wf_start_offset", 0)),
            _start(channel),
        )
        if start is not None and self._first is not None:
            offset_s += float((start - self._first) / np.timedelta64(1, "s"))
        return scale * float(channel.properties["wf_increment"]), offset_s

    def _side_by_side(self, names: Sequence[str], rows: int) -> Iterator[dict[str, pa.Array]]:
        """Channels that share their times. One that ends early is null from there on."""
        for parts in zip_longest(*(_in_rows(self._channels[name], rows) for name in names)):
            length = max(len(part) for part in parts if part is not None)
            yield {
                name: pa.concat_arrays([part, pa.nulls(length - len(part), part.type)])
                for name, part in zip(names, parts, strict=True)
                if part is not None
            }

    def _track(self, timing: _Timing, names: Sequence[str], rows: int) -> Track:
        if isinstance(timing, str):
            time = self._times[timing]
            reader = TimeReader(time, self._config)
            for table in self._side_by_side([time.name, *names], rows):
                if time.name not in table:
                    raise DataError(f'channel "{time.name}" ends before the others of its group.')
                yield pa.record_batch(
                    {TIME: time_column(reader.read(table.pop(time.name))), **table}
                )
            self.notes += [finding for finding in reader.findings if finding not in self.notes]
            return
        if timing is None and "wf_increment" in self._channels[names[0]].properties:
            raise DataError(
                f'channel "{names[0]}" is not against time: leave it out of `contexts`.'
            )
        if timing is None and self.header.timed:
            raise DataError(
                f'channel "{names[0]}" has no time, though others have: set `columns.time` to its '
                "group's time channel, or leave it out of `contexts`."
            )
        for k, table in enumerate(self._side_by_side(names, rows)):
            if timing:
                length = max(map(len, table.values()))
                table[TIME] = time_column(regular_ns(k * rows, length, *timing))
            yield pa.record_batch(table)

    def time_base(self, column: str) -> _Timing:
        """Where the channel's times come from."""
        return self._timing(self._channels[column])

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named channels, scaled, each at its own times."""
        groups: Mapping[_Timing, list[str]] = defaultdict(list)
        for name in (*numbers, *others):
            groups[self._timing(self._channels[name])].append(name)
        rows = batch_rows(8 * len(groups) * (len(numbers) + len(others)))
        tracks = [self._track(timing, names, rows) for timing, names in groups.items()]
        return filled_out(merge_tracks(tracks), numbers, others)
