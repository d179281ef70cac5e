"""An MDF file that asammdf has opened, with the checks that it leaves out."""

import re
import shutil
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from html import unescape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray, IntArray
from fatigue_udfs.config.units import factor
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.columns import DAY_NS
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats import mdf_blocks
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.recordings.formats.mdf_conversions import is_code, physical, scales_of
from fatigue_udfs.recordings.formats.mdf_records import are_plain, plain_records
from fatigue_udfs.recordings.names import stated_unit
from fatigue_udfs.recordings.times import LATEST_NS

_SYNC_TIME = 1
_VARIABLE_LENGTH = 1  # both a flag of a channel group, and a type of channel
_ALL_INVALID, _VIRTUAL_DATA = 1, 6

RawColumn = tuple[NDArray[Any], BoolArray | None]


def _opened(source: BoundedFile | Path, **options: Any) -> Any:
    from asammdf import MDF  # it takes a second to load
    from asammdf.blocks.v4_blocks import ListData

    # Version 8.8 writes `self.self` for `self`, and so fails on MDF 4.2's storage by column.
    lists: Any = ListData
    lists.self = property(lambda block: block)
    try:
        return MDF(source, process_bus_logging=False, use_display_names=False, **options)
    except Exception as error:
        # A half-built reader would print a stack trace when it is collected and closes itself.
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if type(owner := frame.f_locals.get("self")).__name__ in ("MDF3", "MDF4"):
                vars(owner)["_closed"] = True
        raise


class MdfFile:
    """Groups and channels count from 0. An unfinalised file is finalised in a temporary copy."""

    def __init__(self, file: pa.NativeFile, stack: ExitStack, notes: list[str]) -> None:
        stream = self._stream = BoundedFile(file)
        self._notes = notes
        open_end, unlinked, by_column = mdf_blocks.check_blocks(stream)
        unfinalised = mdf_blocks.pending_steps(stream)
        stream.seek(0)
        with stream.failures_raised():
            if unfinalised or by_column:  # asammdf reads columns rightly only from a path
                folder = Path(stack.enter_context(TemporaryDirectory()))
                with (folder / "log.mf4").open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
                self.mdf = _opened(folder / "log.mf4", temporary_folder=folder)
            else:
                self.mdf = _opened(stream)
            stack.callback(self.mdf.close)
        self.groups, self.version = self.mdf.groups, 4 if self.mdf.version >= "4" else 3
        self._in_place = self.version == 4 and not unfinalised
        is_whole_block = any(g.data_group.data_block_addr == open_end for g in self.groups)
        if lost := self._unread_bytes(open_end) if open_end and is_whole_block else unlinked:
            notes.append(
                Finding(
                    "cut_file",
                    f"the logger did not finalise it, and its last {lost:,} bytes are no records: "
                    "check that the drive is complete, or repair it with the logger's converter.",
                )
            )

    def _unread_bytes(self, block_at: int) -> int:
        """What asammdf left of the last data block, beyond one cut record and any zeros.

        It stops without a word at a record of no known group.
        """
        read = longest = 0
        for group in (g for g in self.groups if g.data_group.data_block_addr == block_at):
            channel_group, id_bytes = group.channel_group, group.data_group.record_id_len
            if not channel_group.flags & _VARIABLE_LENGTH:
                record = (
                    id_bytes + channel_group.samples_byte_nr + channel_group.invalidation_bytes_nr
                )
                read, longest = read + channel_group.cycles_nr * record, max(longest, record)
            for c, channel in enumerate(group.channels):
                if channel.channel_type == _VARIABLE_LENGTH and id_bytes:
                    read += sum(block.original_size for block in group.get_signal_data_blocks(c))
                    read += channel_group.cycles_nr * id_bytes
        at = block_at + 24 + read
        rest = self._stream.read_at(limits.LINE_BYTES, at).rstrip(b"\0\xff")
        return self._stream.size - at if len(rest) > longest + 80 else 0

    def start(self) -> str | None:
        """The time from which the masters count. It has no zone if the file states none."""
        header = self.mdf.header
        if self.version == 4:
            return str(header.start_time.isoformat())
        try:  # asammdf would take this local time in the zone of whichever machine reads it
            text = f"{header.date.decode()} {header.time.decode()}"
            written = datetime.strptime(text, "%d:%m:%Y %H:%M:%S")
        except ValueError:
            written = None
        if not getattr(header, "abs_time", 0):
            return written.isoformat() if written else None
        # The format says local standard time. asammdf writes UTC, and local time only as text.
        stamp = datetime(1970, 1, 1) + timedelta(microseconds=header.abs_time // 1000)
        zone = timedelta(hours=header.tz_offset)
        by_asammdf = self.mdf.identification.program_identification.startswith((b"amdf", b"Python"))
        is_utc = by_asammdf and written and abs(written - stamp - zone) < timedelta(minutes=50)
        return (stamp if is_utc else stamp - zone).replace(tzinfo=UTC).isoformat()

    def master(self, g: int) -> tuple[int, int] | None:
        """The group and channel that hold this group's times, if it has any."""
        remote = getattr(self.groups[g].channel_group, "cg_master_index", None)
        g = g if remote is None else remote
        if (c := self.mdf.masters_db.get(g)) is None:
            return None
        timed = self.version == 3 or self.groups[g].channels[c].sync_type == _SYNC_TIME
        return (g, c) if timed else None

    def unit(self, g: int, c: int) -> str | None:
        """The channel's own unit goes before that of its conversion, which others may share."""
        channel = self.groups[g].channels[c]
        for block in filter(None, [channel, channel.conversion, *scales_of(channel.conversion)]):
            text = getattr(block, "unit", None) or ""
            if text.startswith("<") and (xml := re.search(r"<TX\b[^>]*?(?:/>|>([^<]*))", text)):
                text = unescape(xml[1] or "")
            if unit := stated_unit(text):
                return unit
        return None

    def _check_channel(self, g: int, c: int) -> None:
        channel = self.groups[g].channels[c]
        lost = channel.conversion_addr and channel.conversion is None
        if lost or (self.version == 4 and not mdf_blocks.is_sound(self._stream, channel)):
            raise DataError(
                f'the conversion or unit of channel "{channel.name}" is damaged, so only its raw '
                "counts could be read: send the file again."
            )

    def is_code(self, g: int, c: int) -> bool:
        """Whether the channel's numbers only stand for texts."""
        return is_code(self.groups[g].channels[c].conversion, self.version, bool(self.unit(g, c)))

    def number(self, g: int, c: int, raw: NDArray[Any]) -> NDArray[Any]:
        """A channel's raw values as numbers in its unit. Codes stay as they are."""
        channel = self.groups[g].channels[c]
        try:
            return raw if self.is_code(g, c) else physical(channel.conversion, raw, self.version)
        except ValueError as error:
            raise DataError(
                f'channel "{channel.name}" {error}: export it as physical values.'
            ) from None

    def _stored_bytes(self, g: int) -> int:
        """The size of a group's data blocks, which asammdf cuts to the stated records."""
        group = self.groups[g]
        if not self._in_place or group.uses_ld or group.data_group.record_id_len:
            return 0
        return mdf_blocks.data_bytes(self._stream, group.data_group.data_block_addr)

    def _require_records(self, g: int) -> None:
        group = self.groups[g].channel_group
        limits.require_within(group.samples_byte_nr, limits.LINE_BYTES, "bytes in one record")
        # Past the end of the data, asammdf gives zeros.
        held = sum(block.original_size for block in self.groups[g].get_data_blocks())
        flags = 0 if self.version == 3 or self.groups[g].uses_ld else group.invalidation_bytes_nr
        limits.require_held(stated := group.cycles_nr * (group.samples_byte_nr + flags), held)
        if (unread := self._stored_bytes(g) - stated) >= group.samples_byte_nr + flags > 0:
            message = (
                f"group {g} states {group.cycles_nr:,} records, and {unread:,} more bytes of data "
                "are not read: repair the file with the logger's converter."
            )
            self._notes += [] if message in self._notes else [Finding("cut_file", message)]

    def records(
        self, g: int, channels: Sequence[int], rows: int
    ) -> Iterator[tuple[IntArray, list[RawColumn]]]:
        """Batches of a group's times, and of each channel's raw values and invalid samples."""
        group, master = self.groups[g], self.master(g)
        if master is None:
            name = group.channels[channels[0]].name
            raise DataError(f'channel "{name}" has no time: export it against time.')
        for place in (master, *((g, c) for c in channels)):
            self._check_channel(*place)
            if self.version == 4:  # or asammdf loads all values of variable length, to measure them
                self.mdf._mdf.vlsd_max_length[
                    place[0], self.groups[place[0]].channels[place[1]].name
                ] = 8
        self._require_records(g)
        scale = 1e9 * (factor(self.unit(*master) or "s", "s") or 1)
        for raw_times, columns in self._raw_records(g, master, channels, rows):
            with np.errstate(all="ignore"):
                time_ns = np.rint(np.multiply(self.number(*master, raw_times), scale, dtype=float))
            if (wrapped := np.abs(time_ns - 2.0**64) < DAY_NS).any():
                time_ns[wrapped] -= 2.0**64
                note = (
                    f"times of group {g} near 2^64 ns are read as negative ones, stored unsigned."
                )
                self._notes += [] if note in self._notes else [note]
            if not (len(time_ns) and -LATEST_NS < time_ns.min() <= time_ns.max() < LATEST_NS):
                raise DataError(
                    f"the times of group {g} are missing or not finite: send the file again."
                )
            for k, c in enumerate(channels):
                if self.version == 4 and group.channels[c].flags & _ALL_INVALID:
                    columns[k] = columns[k][0], np.ones(len(time_ns), bool)
            yield time_ns.astype(np.int64), columns

    def _raw_records(
        self, g: int, master: tuple[int, int], channels: Sequence[int], rows: int
    ) -> Iterator[tuple[NDArray[Any], list[RawColumn]]]:
        group, clock = self.groups[g], self.groups[master[0]].channels[master[1]]
        wanted = [master[1], *channels]
        if self._in_place and master[0] == g and are_plain(group, wanted):
            for times, *columns in plain_records(self._stream, group, wanted, rows):
                yield times, [(values, None) for values in columns]
            return
        if self.version == 3 and not clock.bit_count:  # asammdf cannot give a part of such times
            rows = max(group.channel_group.cycles_nr, 1)
            limits.require_within(8 * rows * len(wanted), limits.BLOCK_BYTES, "bytes of arrays")
        is_virtual = [group.channels[c].channel_type == _VIRTUAL_DATA for c in channels]
        for start in range(0, group.channel_group.cycles_nr, rows):
            count = min(rows, group.channel_group.cycles_nr - start)
            conversion, clock.conversion = clock.conversion, None  # the caller applies it
            try:
                with self._stream.failures_raised():
                    signals = self.mdf.select(
                        [(None, g, c) for c in channels],
                        record_offset=start, record_count=count, raw=True, copy_master=False,
                    )  # fmt: skip
            finally:
                clock.conversion = conversion
            bits = (signal.invalidation_bits for signal in signals)
            masks = [None if bad is None else np.asarray(bad, bool) for bad in bits]
            times = signals[0].timestamps
            values = (  # asammdf numbers a virtual channel's records from each batch's start
                np.arange(start, start + count) if virtual else signal.samples
                for signal, virtual in zip(signals, is_virtual, strict=True)
            )
            yield times[: count * (len(times) == count)], list(zip(values, masks, strict=True))
