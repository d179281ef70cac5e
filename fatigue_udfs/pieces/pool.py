"""Gathering cut rows into blocks, and counted parts into tables, so that calls are few."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.counting.channels import CHUNK
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.errors import DataError
from fatigue_udfs.pieces.block import Block, CutRows, Drive, signal_channels
from fatigue_udfs.pieces.breakdown.stretch import Breaker
from fatigue_udfs.pieces.parts import CountedParts
from fatigue_udfs.pieces.piece_table import piece_table
from fatigue_udfs.recordings.batch import Batch

SHARED_ROWS = 1 << 14
"""Fewer rows than this are copied into a block with others. More are counted where they lie."""

_BLOCK_ROWS = 1 << 17
_TABLE_BLOCKS, _TABLE_PARTS, _TABLE_BYTES = 32, 4000, 8 << 20


@dataclass
class _Alike:
    """Rows that wait to be counted together, as their recordings have the same channels.

    If they `are_in_place`, they lie end to end in one large batch.
    """

    channels: list[str]
    waiting: list[CutRows] = field(default_factory=list)
    waiting_rows: int = 0
    are_in_place: bool = False
    waiting_drives: set[Drive] = field(default_factory=set)
    counted: list[CountedParts] = field(default_factory=list)


class PiecePool:
    """Takes cut rows, and gives the pieces that have ended.

    `failures` has, by key, why a recording's rows could not be counted. Its pieces are then void.
    """

    def __init__(self, cases: tuple[LoadCase, ...], breaker: Breaker | None = None) -> None:
        self._cases, self._breaker = cases, breaker or None
        self._by_channels: dict[tuple[str, ...], _Alike] = {}
        self._open_pieces: dict[Drive, int] = {}
        self._steps: dict[tuple[str, str], int] = {}
        self._next_piece = self._new_blocks = self._new_parts = self._new_bytes = 0
        self.failures: dict[int, DataError] = {}

    def add(
        self, drive: Drive, rows: Batch, starts: IntArray, lead: tuple[int, float] | None
    ) -> None:
        """Take a drive's next rows. The arguments are as in CutRows."""
        pieces = np.arange(self._next_piece, self._next_piece + len(starts))
        if lead:
            pieces[0] = self._open_pieces[drive]
        self._next_piece += len(starts)
        self._open_pieces[drive] = int(pieces[-1])
        if (channels := tuple(rows.channels)) not in self._by_channels:
            self._by_channels[channels] = _Alike(signal_channels(rows))
        alike, member = self._by_channels[channels], CutRows(drive, rows, starts, pieces, lead)
        is_large = len(rows.origin[0] if rows.origin else rows) >= SHARED_ROWS
        follows = bool(alike.waiting) and rows.follows(alike.waiting[-1].rows)
        if (
            (lead and drive in alike.waiting_drives)
            or ((is_large or alike.are_in_place) and not follows)
            or alike.waiting_rows + len(rows) > CHUNK
        ):
            self._count_waiting(alike)
        alike.waiting.append(member)
        alike.waiting_drives.add(drive)
        alike.waiting_rows += len(rows)
        alike.are_in_place = is_large
        if alike.waiting_rows >= _BLOCK_ROWS and not is_large:
            self._count_waiting(alike)

    def release_memory(self) -> None:
        """Count the rows that wait in a large batch, since they keep all of it alive."""
        for alike in self._by_channels.values():
            if alike.are_in_place:
                self._count_waiting(alike)

    def end(self, drive: Drive) -> None:
        """Say that the drive has no more rows."""
        self._open_pieces.pop(drive, None)

    def _count_waiting(self, alike: _Alike) -> None:
        members, alike.waiting, alike.waiting_rows = alike.waiting, [], 0
        alike.waiting_drives.clear()
        if members:
            self._count(alike, members)

    def _count(self, alike: _Alike, members: Sequence[CutRows]) -> None:
        try:
            parts = Block(members).count(self._cases, self._breaker, self._steps)
        except DataError as error:
            if len(members) == 1:
                self.failures.setdefault(members[0].drive.key, error)
            for member in members if len(members) > 1 else ():  # to see whose rows it was
                self._count(alike, [member])
            return
        alike.counted.append(parts)
        self._new_blocks += 1
        self._new_parts += len(parts)
        self._new_bytes += parts.counts.get_total_buffer_size()

    @property
    def is_full(self) -> bool:
        """Whether it is time to `drain` it."""
        return (
            self._new_blocks >= _TABLE_BLOCKS
            or self._new_parts >= _TABLE_PARTS
            or self._new_bytes >= _TABLE_BYTES
        )

    def drain(self) -> Iterator[pa.Table]:
        """Count all that waits, and yield every piece that has ended."""
        for alike in self._by_channels.values():
            self._count_waiting(alike)
            if alike.counted:
                pieces = CountedParts.concat(alike.counted).joined(self._cases, self._breaker)
                still_open, ended = pieces.split(list(self._open_pieces.values()))
                alike.counted = [still_open] if still_open else []
                if ended:
                    yield piece_table(ended, self._cases, alike.channels, list(self._steps))
        self._new_blocks = self._new_parts = self._new_bytes = 0
