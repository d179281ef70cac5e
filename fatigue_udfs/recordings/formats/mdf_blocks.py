"""Checking an MDF file's links and lengths, which asammdf follows without a bound."""

import struct
from typing import Any, NamedTuple

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.bounded import BoundedFile

_HEADER_AT = 64
_LAST_BLOCK_OPEN, _LAST_LIST_OPEN, _STEPS_TAKEN = 1 << 2, 1 << 4, 0b0111111
_TEXTS, _DEEPEST_CONVERSION = (b"##TX", b"##MD"), 8

# The links that lead down the tree or along a list, by kind of block. None means all.
_VERSION_3: dict[bytes, tuple[int, ...] | None] = {
    b"HD": (0,), b"DG": (0, 1), b"CG": (0, 1), b"CN": (0,),
}  # fmt: skip
_VERSION_4: dict[bytes, tuple[int, ...] | None] = {
    b"HD": (0, 1, 3, 4), b"DG": (0, 1, 2), b"CG": (0, 1), b"CN": (0, 1), b"CA": (0,),
    b"FH": (0,), b"AT": (0,), b"EV": (0,), b"HL": (0,), b"DL": None, b"LD": None,
}  # fmt: skip


def _damaged(cause: str) -> DataError:
    return DataError(f"{cause}: the file is damaged, so send it again.")


def _block(file: BoundedFile, at: int, version_4: bool, steps: int) -> tuple[bytes, list[int]]:
    """A block's kind, and the blocks below and after it."""
    limits.require_held(at + (24 if version_4 else 12), file.size)
    if not version_4:
        kind, length, *links = struct.unpack("<2sHII", file.read_at(12, at))
        limits.require_held(at + length, file.size)
        return kind, [links[k] for k in _VERSION_3.get(kind) or ()]
    mark, kind, length, count = struct.unpack("<2s2s4xQQ", file.read_at(24, at))
    if (mark, kind) == (b"##", b"DT") and steps & _LAST_BLOCK_OPEN and length <= 24:
        return b"open DT", []
    if mark != b"##" or 24 + 8 * count > length:
        raise _damaged(f"a link leads to byte {at:,}, where no block starts")
    limits.require_held(at + length, file.size)
    if kind == b"DZ":
        (unpacked,) = struct.unpack("<8xQ", file.read(16))
        limits.require_within(unpacked, limits.BLOCK_BYTES, "bytes in one packed block")
    if kind not in _VERSION_4:
        return kind, []
    limits.require_within(length, limits.HEADER_BYTES, "bytes of header")
    links = list(struct.unpack(f"<{count}Q", file.read(8 * count)))
    return kind, [links[k] for k in _VERSION_4[kind] or range(count) if k < count]


def pending_steps(file: BoundedFile) -> int:
    """The flags of what is left to do for a file that its logger did not finalise."""
    start = file.read_at(_HEADER_AT, 0).ljust(_HEADER_AT, b"\0")
    steps: int
    steps, own_steps = struct.unpack("<HH", start[60:])
    if not start.startswith(b"UnFinMF") and start[8:12] < b"4.10":
        return 0
    if own_steps or steps & ~_STEPS_TAKEN or start[8:12] < b"4.10" or (start[0:1] == b"U") > steps:
        raise _not_finalised()
    return int(steps)


def _not_finalised() -> DataError:
    return DataError(
        "the logger did not finalise it, and left steps that only its own tools can take: "
        "finalise it with the logger's converter."
    )


def _unlinked_data(file: BoundedFile, at: int) -> int:
    """The bytes of data in the blocks that follow the one at this place."""
    lost, is_first = 0, True
    while at + 24 <= file.size:
        kind, length = struct.unpack("<4s4xQ", file.read_at(16, at))
        if not kind.startswith(b"##") or length < 24:
            break
        if kind in (b"##DT", b"##DZ", b"##DV") and not is_first:
            lost += (length if length > 24 else file.size - at) - 24
        at, is_first = at + length + -length % 8, False
    return lost


class Structure(NamedTuple):
    """`open_block_at` is where a data block lies that a logger left open, if one ends the file.

    `unlinked_bytes` of data were written but not yet linked. MDF 4.2 may store data `by_column`.
    """

    open_block_at: int | None
    unlinked_bytes: int
    by_column: bool


def check_blocks(file: BoundedFile) -> Structure:
    """Refuse a file that is cut short, too wide, or linked in a circle."""
    start = file.read_at(16, 0)
    if not start.startswith((b"MDF", b"UnFinMF")):
        raise DataError("it does not start as an MDF file does: check its format and its name.")
    waiting, seen, channels, steps = [_HEADER_AT], set(), 0, pending_steps(file)
    last, by_column = (0, b""), False
    while waiting:
        at = waiting.pop()
        kind, links = _block(file, at, start[8:9] >= b"4", steps)
        if kind == b"DL" and any(links[:1]) and steps & (_LAST_BLOCK_OPEN | _LAST_LIST_OPEN):
            raise _not_finalised()  # asammdf never reaches the end of such a chain
        if any(links):
            if at in seen:
                raise _damaged("its blocks are linked in a circle")
            seen.add(at)
        channels += kind == b"CN"
        limits.require_within(channels, limits.CHANNELS, "channels")
        waiting += filter(None, links)
        last, by_column = max(last, (at, kind)), by_column or kind == b"LD"
    if last[1] == b"open DT":
        return Structure(last[0], 0, by_column)
    return Structure(None, _unlinked_data(file, last[0]) if steps else 0, by_column)


def data_bytes(file: BoundedFile, at: int) -> int:
    """The unpacked size of the data that a link leads to, in a file that `check_blocks` passed."""
    size, waiting = 0, [at] * bool(at)
    while waiting:
        kind, links = _block(file, at := waiting.pop(), True, 0)
        if kind == b"DT":
            size += struct.unpack("<Q", file.read_at(8, at + 8))[0] - 24
        elif kind == b"DZ":
            size += struct.unpack("<Q", file.read_at(8, at + 32))[0]
        waiting += filter(None, links)
    return size


def _leads_to(file: BoundedFile, at: int, kinds: tuple[bytes, ...], depth: int = 0) -> bool:
    """Whether a link is empty, or leads to a whole block of one of these kinds."""
    if not at:
        return True
    if at + 24 > file.size or depth > _DEEPEST_CONVERSION:
        return False
    kind, length, count = struct.unpack("<4s4xQQ", file.read_at(24, at))
    if kind not in kinds or not 24 + 8 * count <= length <= file.size - at:
        return False
    if kind != b"##CC":
        return True
    links = struct.unpack(f"<{count}Q", file.read(8 * count))
    return all(_leads_to(file, unit, _TEXTS) for unit in links[1:2]) and all(
        _leads_to(file, link, (*_TEXTS, b"##CC"), depth + 1) for link in set(links[4:])
    )


def is_sound(file: BoundedFile, channel: Any) -> bool:
    """Whether an MDF 4 channel's unit and conversion are whole. asammdf drops any others."""
    unit, conversion = channel.unit_addr, channel.conversion_addr
    return _leads_to(file, unit, _TEXTS) and _leads_to(file, conversion, (b"##CC",))
