"""CAN frames that are logged as text: Vector's ASC, candump's logs, and tables of frames.

Each line is a data frame, is known to be none, or is counted and shown as skipped.
"""

import base64
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.can_messages import EXTENDED
from fatigue_udfs.recordings.formats.text_cells import as_numbers, is_number
from fatigue_udfs.recordings.names import Column, name_key, split_unit, with_unit
from fatigue_udfs.recordings.times import TimeReader


class Frame(NamedTuple):
    """A data frame. Buses count from 1, and an extended identifier has the bit EXTENDED."""

    time_ns: int
    bus: int
    identifier: int
    data: bytes


class UnknownLineError(Exception):
    """A line that is no frame, nor anything else that its format is known to hold."""


Parser = Callable[[str], Frame | None]
"""Gives None for a line that is known to be no data frame, and a ValueError for a broken frame."""

_ROWS_AT_ONCE = 1 << 14


def _ns(seconds: str) -> int:
    return int(Decimal(seconds) * 10**9)


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    return (line for block in blocks for line in block.decode().split("\n")[:-1])


def parsed_lines(blocks: Iterable[bytes], parse: Parser, notes: list[str]) -> Iterator[Frame]:
    """The frames in a log. Only its last line may be a broken one."""
    lines, skipped, example = enumerate(_lines(blocks), 1), 0, ""
    for number, line in lines:
        try:
            if line.strip() and (frame := parse(line)):
                yield frame
        except UnknownLineError:
            skipped, example = skipped + 1, example or f"line {number}: {line.strip()[:60]!r}"
        except DataError:
            raise
        except (ValueError, IndexError):
            if any(rest.strip() for _, rest in lines):
                raise DataError(
                    f"line {number} is no CAN frame ({line.strip()[:60]!r}): correct or remove it, "
                    "or export the log with numeric identifiers."
                ) from None
            notes.append(Finding("cut_file", "its last line is cut short, and is left out."))
    if skipped:
        notes.append(f"{skipped:,} lines are no CAN frames and are skipped, such as {example}.")


class AscParser:
    """The lines of one ASC log."""

    _EVENT = re.compile(r"\s*(-?\d+\.\d+)\s+(.*)")
    _HEADING = re.compile(r"(?i)\s*(//|date\s|base\s|(no )?internal events|(begin|end) trigger)")
    _NO_DATA = re.compile(
        r"(?i)errorframe|txrq|statistic:|status:|start of measurement|overload|trigger|^sv:"
    )
    _STATED_ID = re.compile(r"\sID = (\d+)(x?)")

    def __init__(self, base: str, relative: bool) -> None:
        self._base, self._relative, self._time_ns = 16 if base == "hex" else 10, relative, 0
        self._fd_base = 16  # CANoe writes CAN FD in hex whatever the base, but others do not

    def __call__(self, line: str) -> Frame | None:
        """The line's frame."""
        if not (event := self._EVENT.match(line)):
            if self._HEADING.match(line):
                return None
            raise UnknownLineError
        self._time_ns = _ns(event[1]) + self._time_ns * self._relative
        words = event[2].split()
        if words[:1] == ["CANFD"] and not {"ErrorFrame", "TxRq"} & {*words}:
            return self._fd_frame(words, line)
        if words[2:3] in (["Rx"], ["Tx"]) and words[0].isdigit() and words[1] != "ErrorFrame":
            if words[3].lower() == "r":
                return None
            length = min(int(words[4], 16 if self._base == 16 else 10), 8)
            return self._frame(words[0], words[1], words[5:], length, self._base, line)
        if self._NO_DATA.search(event[2]):
            return None
        raise UnknownLineError

    def _fd_frame(self, words: Sequence[str], line: str) -> Frame | None:
        """`bus Rx id [name] brs esi dlc length`, or of old `bus id Rx brs esi d dlc length`."""
        is_old = words[2] not in ("Rx", "Tx")
        at = 8 if is_old else 7 + (not words[4].isdigit())
        if not (length := int(words[at])):
            return None
        data = words[at + 1 : at + 1 + length]
        if self._base == 10 and any(len(byte) != 2 for byte in data):
            self._fd_base = 10
        return self._frame(words[1], words[3 - is_old], data, length, self._fd_base, line)

    def _frame(
        self, bus: str, name: str, cells: Sequence[str], length: int, base: int, line: str
    ) -> Frame:
        if stated := self._STATED_ID.search(line):  # the first may be the message's name
            identifier, is_extended = int(stated[1]), bool(stated[2])
        else:
            identifier, is_extended = int(name.rstrip("xX"), base), name[-1] in "xX"
        if len(cells) < length or (length and base == 16 and len(cells[length - 1]) < 2):
            raise ValueError
        data = bytes(int(cell, base) for cell in cells[:length])
        return Frame(self._time_ns, int(bus), identifier % EXTENDED | EXTENDED * is_extended, data)


class CandumpParser:
    """The lines of `candump -l`, or of `candump -ta`. The interface `can0` is bus 1."""

    _LINE = re.compile(r"\s*\((\d+\.\d+)\)\s+(\S+)\s+([0-9A-Fa-f]{3,8})(#.*|\s+\[.*)?")
    _ERROR_FRAME = 1 << 29

    def __init__(self) -> None:
        self._interfaces: dict[int, str] = {}

    def _bus(self, interface: str) -> int:
        bus = int(digits[0]) + 1 if (digits := re.findall(r"\d{1,2}$", interface)) else 1
        if (other := self._interfaces.setdefault(bus, interface)) != interface:
            raise DataError(
                f"its interfaces {other} and {interface} would both be bus {bus}: give them "
                "different numbers, or log them apart."
            )
        return bus

    def __call__(self, line: str) -> Frame | None:
        """The line's frame."""
        if not (match := self._LINE.match(line)):
            raise ValueError if line.lstrip().startswith("(") else UnknownLineError
        seconds, interface, name, rest = match.groups("")
        if int(name, 16) & self._ERROR_FRAME or re.match(r"#R|.*remote request", rest):
            return None
        if rest.startswith("#"):
            data = bytes.fromhex(re.split(r"[\s_]", rest[3:] if rest[1:2] == "#" else rest[1:])[0])
        else:
            length, *cells = rest.split()
            data = bytes.fromhex("".join(cells[: int(length.strip("[]"))]))
        identifier = int(name, 16) % EXTENDED | EXTENDED * (len(name) > 3)
        return Frame(_ns(seconds), self._bus(interface), identifier, data)


_ROLES = {
    "time": r"(abs)?time(stamp)?(epoch|offset)?|t",
    "id": r"(can|arbitration|frame|msg|message)?(id|identifier)(hex)?",
    "data": r"data(bytes|hex)?|payload|bytes",
    "length": r"(data)?len(gth)?",
    "dlc": r"dlc",
    "extended": r"(is)?extended(id)?|ide",
    "bus": r"bus(channel)?|channel|chn",
    "remote": r"(is)?(remote|rtr)(frame)?",
    "error": r"(is)?error(frame)?",
}
_BYTE_COLUMN = r"(d|b|data|byte)\d\d?"


@lru_cache(maxsize=64)
def frame_columns(heading: str) -> tuple[str, dict[str, int], list[int]] | None:
    """If the line heads a table of frames: its delimiter, its columns by role, and the bytes'."""
    delimiter = max(",;\t", key=heading.count)
    keys = [name_key(split_unit(cell.strip('"'))[0]) for cell in heading.split(delimiter)]
    roles = {
        role: k
        for role, pattern in _ROLES.items()
        for k, key in reversed(list(enumerate(keys)))
        if re.fullmatch(pattern, key)
    }
    bytes_at = [k for k, key in enumerate(keys) if re.fullmatch(_BYTE_COLUMN, key)]
    bytes_at.sort(key=lambda k: int(re.sub(r"\D", "", keys[k])))
    has_data = "data" in roles or len(bytes_at) >= 8
    is_framed = {"time", "id"} <= roles.keys() and roles.keys() & {"length", "dlc", "extended"}
    return (delimiter, roles, bytes_at) if has_data and is_framed else None


def _is_set(cell: str) -> bool:
    return cell.strip().lower() in ("1", "true", "yes", "x")


def _table_frame(row: dict[str, str], cells: Sequence[str], is_base64: bool) -> Frame | None:
    """A row's frame, without its time. Buses keep their numbers."""
    if _is_set(row.get("remote", "")) or _is_set(row.get("error", "")):
        return None
    if is_base64:
        data = base64.b64decode(row["data"], validate=True)
    else:
        words = re.split(r"[\s:-]+", row["data"]) if "data" in row else cells
        if "" in "\t".join(words).rstrip().split("\t")[:-1]:  # the later bytes would move up
            raise ValueError
        data = b"".join(bytes.fromhex(word.strip().removeprefix("0x")) for word in words)
    length = int(row["length"]) if "length" in row else int(row.get("dlc", "64"), 16)
    if len(data) < min(length, 8) and row.keys() & {"length", "dlc"}:
        raise ValueError
    data = data[:length] if "length" in row or length <= 8 else data
    identifier = int(row["id"].rstrip("xh"), 16)
    is_extended = identifier >= 0x800 or _is_set(row.get("extended", ""))
    bus = int((re.findall(r"\d+", row.get("bus", "")) or ["1"])[0])
    return Frame(0, bus, identifier % EXTENDED | EXTENDED * is_extended, data)


def table_frames(blocks: Iterable[bytes], config: Config, notes: list[str]) -> Iterator[Frame]:
    """The frames of a table as SavvyCAN, CANedge's converter or python-can write it, in hex."""
    times: list[str] = []
    names: list[str] = []
    form = None

    def parse(line: str) -> Frame | None:
        nonlocal form
        if not form:
            if not (form := frame_columns(line)):
                raise UnknownLineError
            names.extend(cell.strip('" ') for cell in line.split(form[0]))
            return None
        delimiter, roles, bytes_at = form
        cells = next(csv.reader([line], delimiter=delimiter))
        if cells == names or not any(cells):
            return None
        row = {role: cells[k].strip() for role, k in roles.items()}
        is_base64 = names[:2] == ["timestamp", "arbitration_id"]
        frame = _table_frame(row, [cells[k] for k in bytes_at if k < len(cells)], is_base64)
        times.extend([row["time"]] if frame else [])
        return frame

    frames, clock = parsed_lines(blocks, parse, notes), None
    while some := list(islice(frames, _ROWS_AT_ONCE)):
        assert form
        column = with_unit(Column(names[form[1]["time"]], "number"), "s")
        is_savvy = column.name == "Time Stamp" and "D1" in names and times[0].isdigit()
        if is_savvy and config.units.time == "s":
            column = Column(column.name, "number", "us")  # SavvyCAN's, which it does not state
        clock, texts = clock or TimeReader(column, config), pa.array(times)
        time_ns = clock.read(as_numbers(texts, column.name) if is_number(times[0]) else texts)
        times.clear()
        yield from (f._replace(time_ns=t) for f, t in zip(some, time_ns.tolist(), strict=True))
    notes += clock.findings if clock else []
