"""Logs of CAN frames as readers of their signals: BLF through python-can, and those in text."""

import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, islice
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.dates import month_number
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.recordings.formats.can import CanFrames, CanReader
from fatigue_udfs.recordings.formats.can_lines import (
    AscParser,
    CandumpParser,
    Frame,
    parsed_lines,
    table_frames,
)
from fatigue_udfs.recordings.formats.can_messages import EXTENDED
from fatigue_udfs.recordings.formats.reader import batch_rows
from fatigue_udfs.recordings.formats.text_blocks import text_blocks
from fatigue_udfs.recordings.times import LATEST_NS

ASC_BASE = re.compile(r"(?im)^\s*base\s+(hex|dec)\b(?:\s+timestamps\s+(absolute|relative))?")
_DATE = r"[^\S\n]+\S+ +(\S+) +(\d+) +(\d+):(\d+):(\d+(?:\.\d+)?) *([ap]m)? *(\d{4})"
_OBJECT = struct.Struct("<4s4xIIH6xI")
_CONTAINER, _EMPTY_OBJECT = 10, re.compile(rb"LOBJ[\x10-\x30]\0[\1\2]\0[\0-\x0f]\0\0\0")
_MESSAGE_BYTES = 1024  # about what Python holds for one


def _batches(frames: Iterator[Frame]) -> Iterator[CanFrames]:
    while some := list(islice(frames, batch_rows(_MESSAGE_BYTES))):
        times, buses, identifiers, payloads = zip(*some, strict=True)
        if not -LATEST_NS < min(times) <= max(times) < LATEST_NS:
            raise DataError("the time of a frame is beyond any date: send the file again.")
        lengths = np.array([min(len(payload), 64) for payload in payloads], np.uint8)
        width = max(int(lengths.max()), 1)
        data = b"".join([payload[:width].ljust(width, b"\0") for payload in payloads])
        yield CanFrames(
            np.array(times, np.int64),
            np.array(buses),
            np.array(identifiers),
            lengths,
            np.frombuffer(data, np.uint8).reshape(-1, width),
        )


def _decoded(
    frames: Iterator[Frame], start: str | None, config: Config, stack: ExitStack, notes: list[str]
) -> CanReader:
    spool = stack.enter_context(TemporaryFile())  # noqa: SIM115
    reader = CanReader([_batches(frames)], config.can, spool, notes)
    if not reader.header.columns:
        raise reader.nothing_decoded()
    reader.header = replace(reader.header, start_time=start)
    return reader


def _asc_start(head: str) -> str | None:
    """The local time from which the frames count: that of the first block, else of the file."""
    for key in ("begin triggerblock", "date"):
        if match := re.search(rf"(?im)^\s*{key}{_DATE}", head):
            name, day, hour, minute, second, half, year = match.groups()
            hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
            hours = int(hour) if int(hour) > 12 else hours
            with suppress(ValueError):
                month = month_number(name.lower())
                minutes = datetime(int(year), month, int(day), hours, int(minute))
                return f"{minutes:%Y-%m-%dT%H:%M}:{float(second):09.6f}"
    return None


def asc_reader(file: pa.NativeFile, config: Config, stack: ExitStack) -> CanReader:
    """The signals in an ASC log, perhaps gzipped."""
    blocks, notes = text_blocks(file, None, []), list[str]()
    head = (first := next(blocks, b""))[: 1 << 16].decode(errors="replace")
    base, times = match.groups("") if (match := ASC_BASE.search(head)) else ("hex", "")
    parser = AscParser(base.lower(), times.lower() == "relative")
    frames = parsed_lines(chain([first], blocks), parser, notes)
    return _decoded(frames, _asc_start(head), config, stack, notes)


def candump_reader(file: pa.NativeFile, config: Config, stack: ExitStack) -> CanReader:
    """The signals in a log of Linux's candump, perhaps gzipped."""
    notes = list[str]()
    frames = parsed_lines(text_blocks(file, None, []), CandumpParser(), notes)
    return _decoded(frames, None, config, stack, notes)


def frame_table_reader(file: pa.NativeFile, config: Config, stack: ExitStack) -> CanReader:
    """The signals in a CSV file with a row for each frame."""
    notes = list[str]()
    frames = table_frames(text_blocks(file, config.text.encoding, []), config, notes)
    return _decoded(frames, None, config, stack, notes)


def _check_containers(file: BoundedFile) -> None:
    """Refuse a BLF file that is cut short, or that python-can would read only in part."""
    limits.require_held(24, file.size)
    mark, at, stated = struct.unpack("<4sI8xQ", file.read_at(24, 0))
    if mark != b"LOGG" or at < 72:
        raise DataError("it does not start as a BLF file does: check its format and its name.")
    limits.require_held(stated, file.size)
    while at < file.size:
        limits.require_held(at + _OBJECT.size, file.size)
        mark, size, kind, packing, unpacked = _OBJECT.unpack(file.read_at(_OBJECT.size, at))
        if mark != b"LOBJ" or size < _OBJECT.size:
            raise DataError(
                f"no BLF object starts at byte {at:,}: it is damaged, so send it again."
            )
        if kind != _CONTAINER or packing not in (0, 2):
            raise DataError("it is a kind of BLF that is not read: export it as ASC or MDF.")
        limits.require_within(max(size, unpacked), limits.HEADER_BYTES, "bytes in one container")
        limits.require_held(at + size, file.size)
        at += size + size % 4


def _blf_frames(log: Any, notes: list[str]) -> Iterator[Frame]:
    parse = log._parse_container

    def checked(data: bytes) -> Any:
        if _EMPTY_OBJECT.search(log._tail + data):  # python-can would read it for ever
            raise DataError("one of its objects has no length: it is damaged, so send it again.")
        limits.require_within(len(log._tail), limits.HEADER_BYTES, "bytes in one object")
        return parse(data)

    log._parse_container, log.stop = checked, lambda: None
    for each in (m for m in log if not (m.is_error_frame or m.is_remote_frame)):
        identifier = each.arbitration_id % EXTENDED | EXTENDED * each.is_extended_id
        yield Frame(round(each.timestamp * 1e9), each.channel + 1, identifier, each.data)
    if len(log._tail) > 8:
        message = "it ends inside an object, so frames may be missing: check that it is complete."
        notes.append(Finding("cut_file", message))


def blf_reader(file: pa.NativeFile, config: Config, stack: ExitStack) -> CanReader:
    """The signals in a BLF log. Its start is a local time."""
    from can.io.blf import BLFReader

    stream, notes = BoundedFile(file), list[str]()
    _check_containers(stream)
    stream.seek(0)
    log = BLFReader(stream)
    start = datetime.fromtimestamp(log.start_timestamp, UTC).replace(tzinfo=None).isoformat()
    log.start_timestamp = 0  # added to it, a time would lose its nanoseconds
    return _decoded(_blf_frames(log, notes), start, config, stack, notes)
