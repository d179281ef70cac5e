"""Cutting a recording into pieces."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.config.recording import Counting
from fatigue_udfs.counting.channels import CHUNK
from fatigue_udfs.errors import DataError
from fatigue_udfs.pieces.block import Drive
from fatigue_udfs.pieces.days import new_days
from fatigue_udfs.pieces.pool import PiecePool
from fatigue_udfs.pieces.statistics import step_km
from fatigue_udfs.recordings.batch import SPEED, Batch, is_repeated
from fatigue_udfs.recordings.gaps import stretch_edges
from fatigue_udfs.recordings.windows import Windows, window_numbers

_TOLERATED_GAPS = 100


def _out_of_order(vehicle_id: str, where: str) -> DataError:
    whose = f' of vehicle "{vehicle_id}"' if vehicle_id else ""
    return DataError(
        f"the time{whose} repeats or runs backwards {where}, and sorting could make false cycles: "
        "put the rows in order, give each recording a file of its own, or set `clock.timezone` if "
        "the clocks went back."
    )


def _changes(codes: IntArray, before: int | None) -> IntArray:
    """The rows whose code is not that of the row before."""
    later = codes[:0] if is_repeated(codes) else np.flatnonzero(codes[1:] != codes[:-1]) + 1
    return later if codes[0] == before else np.append(0, later)


@dataclass
class _Progress:
    """How far a drive has been cut: its last row, and each piece's first and last time."""

    drive: Drive
    end_ns: int
    segment: int | None = None
    window: int | None = None
    speed_kmh: float = 0.0
    samples: int = 0
    unknown_speeds: int = 0
    steps_back: bool = False
    pieces: list[tuple[int, int, str]] = field(default_factory=list)


class Cutter:
    """Cuts one recording's cleaned rows into pieces, which the pool counts.

    Vehicles may be interleaved. A piece ends where its vehicle's segment changes, where its time
    steps by more than `max_gap_s`, at midnight, and with each of the `kept` windows. If this
    raises, the recording's pieces are void.
    """

    def __init__(self, key: int, settings: Counting, kept: Windows, pool: PiecePool) -> None:
        self._key, self._settings, self._kept, self._pool = key, settings, kept, pool
        self._max_gap_ns = round(settings.max_gap_s * 1e9)
        self._progress: dict[str, _Progress] = {}
        self._steps = self._gaps = 0

    def _gaps_in(self, batch: Batch, progress: _Progress, new_segments: IntArray) -> IntArray:
        """The rows that follow a gap."""
        time_ns = batch.time_ns
        breaks = stretch_edges(time_ns, self._max_gap_ns)[:-1]
        steps = time_ns[breaks] - time_ns[breaks - 1]
        steps[0] = time_ns[0] - progress.end_ns
        if steps.min() <= 0:
            # Rows may be grouped by segment, so time may step back where the segment changes.
            progress.steps_back = True
            if len(back := np.setdiff1d(breaks[steps <= 0], new_segments)):
                raise _out_of_order(batch.vehicle_id, f"in data row {batch.rows[back[0]] + 1}")
        gaps = breaks[steps > self._max_gap_ns]
        self._steps, self._gaps = self._steps + len(batch), self._gaps + len(gaps)
        if self._gaps > max(_TOLERATED_GAPS, self._steps / 2):
            raise DataError(
                f"most samples are about {np.median(steps) / 1e9:g} s apart, so nearly all "
                "distance would be lost in gaps: correct `units.time`, or raise "
                f"`counting.max_gap_s` (now {self._settings.max_gap_s:g})."
            )
        return gaps

    def _new_pieces(self, batch: Batch, progress: _Progress) -> list[int]:
        """The rows at which a piece starts."""
        new_segments = _changes(batch.segments, progress.segment)
        causes = [new_segments, self._gaps_in(batch, progress, new_segments)]
        if not progress.drive.own_clock:
            causes.append(new_days(batch.time_ns, progress.end_ns, self._settings.day_timezone))
        if self._kept:
            windows = window_numbers(self._kept, batch)
            causes.append(_changes(windows, progress.window))
            progress.window = int(windows[-1])
        return sorted({row for rows in causes for row in rows.tolist()})

    def _cut(self, batch: Batch, progress: _Progress) -> None:
        time_ns, speed, lead = batch.time_ns, batch.channels.get(SPEED), None
        rows = self._new_pieces(batch, progress)
        if rows[:1] != [0]:
            step_ns, first_kmh = int(time_ns[0]) - progress.end_ns, 0 if speed is None else speed[0]
            lead, rows = (step_ns, step_km(step_ns, progress.speed_kmh, first_kmh)), [0, *rows]
        edges = np.array([*rows, len(batch)])
        starts_ns, ends_ns = time_ns[edges[:-1]].tolist(), time_ns[edges[1:] - 1].tolist()
        starts_ns[0] = progress.pieces.pop()[0] if lead else starts_ns[0]
        segments = map(batch.segment_names.__getitem__, batch.segments[edges[:-1]].tolist())
        progress.pieces += zip(starts_ns, ends_ns, segments, strict=True)
        progress.end_ns, progress.segment = ends_ns[-1], int(batch.segments[-1])
        progress.speed_kmh = 0.0 if speed is None else float(speed[-1])
        progress.samples += len(batch)
        if (unknown := batch.cleaned.get((SPEED, "unknown"))) is not None:
            progress.unknown_speeds += int(np.count_nonzero(unknown))
        self._pool.add(progress.drive, batch, edges[:-1], lead)

    def add(self, batch: Batch, *, own_clock: bool) -> None:
        """Cut the next rows."""
        if batch.vehicle_id not in self._progress:
            drive = Drive(self._key, batch.vehicle_id, own_clock)
            self._progress[batch.vehicle_id] = _Progress(drive, int(batch.time_ns[0]) - 1)
        for start in range(0, len(batch), CHUNK):
            rows = batch[start : start + CHUNK] if len(batch) > CHUNK else batch
            self._cut(rows, self._progress[batch.vehicle_id])

    def end(self) -> None:
        """End the pieces that are still open."""
        for progress in self._progress.values():
            self._pool.end(progress.drive)

    def check(self) -> None:
        """Refuse a recording whose segments overlap, or whose speed has no valid value."""
        drives = self._progress.values()
        for progress in (each for each in drives if each.steps_back):
            for (_, end_ns, first), (start_ns, _, second) in pairwise(sorted(progress.pieces)):
                if start_ns <= end_ns:
                    where = f'between segments "{first}" and "{second}"'
                    raise _out_of_order(progress.drive.vehicle_id, where)
        if self._kept or all(each.unknown_speeds < each.samples for each in drives):
            return
        if sum(end - start for each in drives for start, end, _ in each.pieces) > self._max_gap_ns:
            raise DataError(
                "its speed has no valid value, so its damage would have no distance: correct it, "
                "or set `columns.speed` to null."
            )
