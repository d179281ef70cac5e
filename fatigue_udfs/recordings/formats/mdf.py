"""Reading ASAM MDF 3 and 4 through asammdf: measured channels, and signals in raw CAN frames."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.can import CanReader
from fatigue_udfs.recordings.formats.mdf_file import MdfFile
from fatigue_udfs.recordings.formats.mdf_frames import can_frames, frame_channels, has_can_frames
from fatigue_udfs.recordings.formats.reader import (
    TIME,
    Header,
    Reader,
    batch_rows,
    grouped_names,
    time_column,
)
from fatigue_udfs.recordings.formats.time_base import Track, filled_out, merge_tracks
from fatigue_udfs.recordings.names import Column

# By the format's major version: the codes of numeric data.
_NUMERIC = {3: {0, 1, 2, 3, *range(9, 17)}, 4: set(range(6))}

# It shows wherever a message lists the file's columns.
_UNDECODED = Column("(raw CAN frames: name a DBC file under `can.databases`)", "other")


def _decoded(values: Any) -> list[str]:
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    return [text.replace("\0", "") for text in texts]


class MdfReader(Reader):
    """Every channel group is a track with its own times. Invalidation bits make samples NaN."""

    def __init__(self, file: pa.NativeFile, config: Config, stack: ExitStack) -> None:
        self.notes = []
        self._file = MdfFile(file, stack, self.notes)
        groups = self._file.groups
        places = [
            (g, c)
            for g, group in enumerate(groups)
            for c in sorted(set(range(len(group.channels))) - frame_channels(group))
            if c != self._file.mdf.masters_db.get(g)
        ]
        names = grouped_names((str(g), groups[g].channels[c].name) for g, c in places)
        self._places = {name: place for (name, _), place in zip(names, places, strict=True)}
        columns = [
            Column(name, self._kind(*place), self._file.unit(*place), also)
            for (name, also), place in zip(names, places, strict=True)
        ]
        self._can: CanReader | None = None
        logs = [
            can_frames(self._file, g) for g, group in enumerate(groups) if has_can_frames(group)
        ]
        measured = any(column.kind == "number" for column in columns)
        if logs and (config.can.databases or not measured):
            spool = stack.enter_context(TemporaryFile())  # noqa: SIM115
            self._can = CanReader(logs, config.can, spool, self.notes)
            if not (measured or self._can.header.columns):
                raise self._can.nothing_decoded()
            # A logger may store a signal beside the frames that carried it.
            columns += [c for c in self._can.header.columns if c.name not in self._places]
        elif logs:
            columns.insert(0, _UNDECODED)
        elif not columns and any(map(frame_channels, groups)):
            raise DataError("it is a bus log with no CAN data frames: send it again, or remove it.")
        self.header = Header(columns, self._properties(), timed=True, start_time=self._file.start())

    def _properties(self) -> dict[str, str]:
        header = self._file.mdf.header
        fields = {
            key: _decoded([getattr(header, f"{key}_field", "")])[0]
            for key in ("author", "department", "project", "subject")
        }
        lines = re.findall(r"(?m)^([^:=\n]+)[:=](.+)$", header.description or "")
        entries = re.findall(r'<e name="([^"]+)">([^<]+)</e>', header.description or "")
        common = list(header._common_properties.items())
        nested = [item for _, tree in common if isinstance(tree, dict) for item in tree.items()]
        pairs = [*nested, *fields.items(), *lines, *entries, *common]
        return {key: value for key, value in pairs if value and isinstance(value, str)}

    def _kind(self, g: int, c: int) -> Literal["number", "code", "other"]:
        group = self._file.groups[g]
        numeric = group.channels[c].data_type in _NUMERIC[self._file.version]
        if not numeric or group.channel_dependencies[c] or self._file.master(g) is None:
            return "other"
        return "code" if self._file.is_code(g, c) else "number"

    def _values(
        self, name: str, values: NDArray[Any], bad: BoolArray | None, as_number: bool
    ) -> pa.Array:
        g, c = self._places[name]
        kind, channel = self._kind(g, c), self._file.groups[g].channels[c]
        if values.ndim > 1 or values.dtype.names or (as_number and kind == "other"):
            raise DataError(f'channel "{channel.name}" is not one number per sample: leave it out.')
        if as_number or kind == "number":
            values = self._file.number(g, c, values)
        elif channel.conversion:
            values = channel.conversion.convert(values)
        if values.dtype.kind in "SUO":
            return pa.array(_decoded(values), pa.string(), mask=bad)
        if as_number and bad is not None and bad.any():
            return pa.array(np.where(bad, np.nan, values))
        return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False), mask=bad)

    def _track(self, g: int, wanted: Mapping[str, bool], tracks: int) -> Track:
        record_bytes = self._file.groups[g].channel_group.samples_byte_nr
        rows = batch_rows(tracks * max(record_bytes, 8 * len(wanted)))
        for time_ns, columns in self._file.records(g, [self._places[n][1] for n in wanted], rows):
            table = {TIME: time_column(time_ns)}
            for (name, as_number), (values, bad) in zip(wanted.items(), columns, strict=True):
                table[name] = self._values(name, values, bad, as_number)
            yield pa.record_batch(table)

    def time_base(self, column: str) -> Hashable:
        """The channel's group, or its CAN message."""
        if self._can and column not in self._places:
            return self._can.time_base(column)
        return self._places[column][0]

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named channels, each at its own times."""
        groups: dict[int, dict[str, bool]] = defaultdict(dict)
        for name in (name for name in (*numbers, *others) if name in self._places):
            groups[self._places[name][0]][name] = name in numbers
        tracks = [self._track(g, wanted, len(groups)) for g, wanted in groups.items()]
        if self._can:
            decoded = ([n for n in names if n not in self._places] for names in (numbers, others))
            tracks += self._can.tracks(*decoded)
        return filled_out(merge_tracks(tracks), numbers, others)
