"""The raw frames in an MDF 4 bus log, laid out as ASAM's bus logging standard says."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.can import CanFrames
from fatigue_udfs.recordings.formats.can_messages import EXTENDED
from fatigue_udfs.recordings.formats.mdf_file import MdfFile
from fatigue_udfs.recordings.formats.reader import batch_rows

_FRAME = re.compile(r"(CAN|LIN|FLX|ETH|MOST)_\w*(Frame|Error|Message|Packet)(\.|$)")
_ONLY_FRAMES = 1 << 2
_FIELDS = ("ID", "DataBytes", "BusChannel", "IDE", "DataLength", "DLC")
_DLC_BYTES = np.array([*range(9), 12, 16, 20, 24, 32, 48, 64], np.uint8)
_WORKING_BYTES = 256  # for each frame, while a batch is sorted by message


def frame_channels(group: Any) -> set[int]:
    """The channels of a group that are parts of bus frames, and so no measurements."""
    if getattr(group.channel_group, "flags", 0) & _ONLY_FRAMES:
        return set(range(len(group.channels)))
    frame_places = {c for c, channel in enumerate(group.channels) if _FRAME.match(channel.name)}
    parts = (part for c in frame_places for part in group.channel_dependencies[c] or ())
    return frame_places | {part[1] for part in parts if isinstance(part, tuple)}


def has_can_frames(group: Any) -> bool:
    """Whether the group holds any data frames of a CAN bus."""
    named = any(channel.name.startswith("CAN_DataFrame") for channel in group.channels)
    return bool(named and group.channel_group.cycles_nr)


def _source(group: Any) -> str:
    source = group.channel_group.acq_source
    return (source and (source.name or source.path)) or group.channel_group.acq_name or ""


def _bus_of(file: MdfFile, g: int) -> int:
    """For frames that do not state their bus: the number in their source's name, or its place."""
    names = list(dict.fromkeys(_source(group) for group in file.groups if has_can_frames(group)))
    numbers = [int(digits[0]) for name in names if (digits := re.findall(r"\d{1,2}$", name))]
    place = names.index(_source(file.groups[g]))
    return numbers[place] if len(set(numbers)) == len(names) else place + 1


def can_frames(file: MdfFile, g: int) -> Iterator[CanFrames]:
    """A group's frames, less any that are marked as invalid."""
    channels = file.groups[g].channels
    names = {channels[c].name.rpartition(".")[2]: c for c in sorted(frame_channels(file.groups[g]))}
    places = {field: names[field] for field in _FIELDS if field in names}
    if not {"ID", "DataBytes"} <= places.keys():
        raise DataError(
            f"the raw CAN frames of group {g} lack their ID or DataBytes: check the file."
        )
    for time_ns, columns in file.records(g, list(places.values()), batch_rows(_WORKING_BYTES)):
        by_place = dict(zip(places, columns, strict=True))
        invalid = [bad for key in ("ID", "DataBytes") if (bad := by_place[key][1]) is not None]
        data = np.ascontiguousarray(by_place.pop("DataBytes")[0])
        if len(data) != len(time_ns):
            raise DataError(f"the data of the frames in group {g} is missing: send the file again.")
        data = data.view(np.uint8).reshape(len(data), -1)
        fields = {
            key: file.number(g, places[key], raw).astype(np.int64)
            for key, (raw, _) in by_place.items()
        }
        identifier = fields["ID"] & 0x1FFFFFFF
        extended = (fields["ID"] >= 0x800) | (fields.get("IDE", 0) != 0)
        if "DataLength" in fields:
            lengths = fields["DataLength"].clip(0, 64).astype(np.uint8)
        else:
            lengths = _DLC_BYTES[fields.get("DLC", np.full(len(data), 15)) & 15]
        bus = fields.get("BusChannel", np.full(len(data), _bus_of(file, g)))
        kept = ~np.any(invalid, axis=0) if invalid else slice(None)
        identifier |= extended * EXTENDED
        yield CanFrames(time_ns[kept], bus[kept], identifier[kept], lengths[kept], data[kept])
