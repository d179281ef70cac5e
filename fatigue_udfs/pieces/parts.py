"""Counted parts of pieces, as columns. A piece has a part in each block that holds rows of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.joining import PIECE, case_arrays, join_rows
from fatigue_udfs.counting.matrix import summed
from fatigue_udfs.pieces.batch_count import Skips
from fatigue_udfs.pieces.breakdown.stretch import Breaker
from fatigue_udfs.pieces.counts_column import packed_counts
from fatigue_udfs.pieces.statistics import joined_moments


class PartColumns(NamedTuple):
    """An entry for each part. Distance and speeds are NaN if there is no speed column.

    Attributes
    ----------
    piece
        The number of its piece.
    key
        That of its recording.
    own_clock
        Whether its times count from the recording's start.
    lead_ns, lead_km
        The step from the part before it in the same piece. Its distance includes that.
    moments
        Shape (parts, channels, moments).
    """

    piece: IntArray
    key: IntArray
    vehicle_id: NDArray[Any]
    segment: NDArray[Any]
    own_clock: BoolArray
    start_ns: IntArray
    end_ns: IntArray
    samples: IntArray
    lead_ns: IntArray
    lead_km: FloatArray
    distance_km: FloatArray
    first_speed_kmh: FloatArray
    last_speed_kmh: FloatArray
    speed_max_kmh: FloatArray
    speed_sum: FloatArray
    acceleration_sum: FloatArray
    moments: FloatArray
    breakdown: NDArray[Any]


class Tallies(NamedTuple):
    """Rows of a piece's number, a class and a count. In `cleaned`, a class is a cleaning step's."""

    speeds: IntArray
    accelerations: IntArray
    cleaned: IntArray


@dataclass(frozen=True)
class CountedParts:
    """Some parts. Those of one piece are in order of time."""

    columns: PartColumns
    skips: Skips
    counts: pa.Array
    tallies: Tallies

    def __len__(self) -> int:
        return len(self.counts)

    @classmethod
    def concat(cls, several: Sequence["CountedParts"]) -> "CountedParts":
        """Several sets of parts as one."""
        if len(several) == 1:
            return several[0]
        return cls(
            PartColumns(*map(np.concatenate, zip(*(p.columns for p in several), strict=True))),
            Skips(*map(np.concatenate, zip(*(p.skips for p in several), strict=True))),
            pa.concat_arrays([parts.counts for parts in several]),
            Tallies(*map(np.concatenate, zip(*(p.tallies for p in several), strict=True))),
        )

    def _at(self, places: IntArray, tallies: Tallies) -> "CountedParts":
        return CountedParts(
            PartColumns._make(column[places] for column in self.columns),
            Skips._make(column[places] for column in self.skips),
            self.counts.take(places),
            tallies,
        )

    def split(self, pieces: Sequence[int]) -> tuple["CountedParts | None", "CountedParts | None"]:
        """The parts of these pieces, and the other parts."""
        is_chosen = np.isin(self.columns.piece, pieces)
        if is_chosen.all() or not is_chosen.any():
            return (self, None) if is_chosen.all() else (None, self)
        masks = [np.isin(rows[:, 0], pieces) for rows in self.tallies]
        chosen, others = (
            self._at(
                np.flatnonzero(is_chosen == side),
                Tallies(*(r[m == side] for r, m in zip(self.tallies, masks, strict=True))),
            )
            for side in (True, False)
        )
        return chosen, others

    def joined(self, cases: tuple[LoadCase, ...], breaker: Breaker | None) -> "CountedParts":
        """One part for each piece, in order of their numbers, with its histograms sorted."""
        if (np.diff(self.columns.piece) > 0).all():
            return self
        tallies = Tallies(*map(summed, self.tallies))
        parts = self._at(np.argsort(self.columns.piece, kind="stable"), tallies)
        edges = np.append(np.flatnonzero(np.diff(parts.columns.piece, prepend=-1)), len(parts))
        columns = _joined_columns(parts.columns, edges)
        counts = parts.counts.take(edges[:-1]).to_pylist()
        for piece in np.flatnonzero(np.diff(edges) > 1):
            rows = slice(*edges[piece : piece + 2].tolist())
            counts[piece] = _joined_counts(parts.counts[rows], cases)
            for later in range(rows.start + 1, rows.stop) if breaker else ():
                assert breaker
                step = int(parts.columns.lead_ns[later]), float(parts.columns.lead_km[later])
                columns.breakdown[piece] = breaker.joined(
                    columns.breakdown[piece].with_step(*step),
                    parts.columns.breakdown[later],
                    abuts=True,
                )
        return CountedParts(
            columns, _joined_skips(parts, edges), pa.array(counts, pa.binary()), tallies
        )


def _joined_counts(column: pa.Array, cases: tuple[LoadCase, ...]) -> bytes:
    counts = packed_counts(column, cases)
    no_leads, none_apart = np.zeros(counts.starts.shape), np.zeros(len(column), bool)
    return join_rows(counts, no_leads, none_apart, case_arrays(cases), PIECE).tobytes()


def _joined_columns(parts: PartColumns, edges: IntArray) -> PartColumns:
    firsts, lasts = edges[:-1], edges[1:] - 1
    return PartColumns._make(column[firsts] for column in parts)._replace(
        end_ns=parts.end_ns[lasts],
        samples=np.add.reduceat(parts.samples, firsts),
        distance_km=np.add.reduceat(parts.distance_km, firsts),
        last_speed_kmh=parts.last_speed_kmh[lasts],
        speed_max_kmh=np.maximum.reduceat(parts.speed_max_kmh, firsts),
        speed_sum=np.add.reduceat(parts.speed_sum, firsts),
        acceleration_sum=np.add.reduceat(parts.acceleration_sum, firsts),
        moments=joined_moments(parts.moments, edges),
    )


def _joined_skips(parts: CountedParts, edges: IntArray) -> Skips:
    """The step between two parts is skipped too, if a load case is not valid at either end."""
    skips, firsts = parts.skips, edges[:-1]
    skips_lead = skips.at_start | np.roll(skips.at_end, 1, axis=0)
    skips_lead[firsts] = False
    return Skips(
        np.add.reduceat(skips.samples, firsts),
        np.add.reduceat(skips.duration_ns + skips_lead * parts.columns.lead_ns[:, None], firsts),
        np.add.reduceat(skips.distance_km + skips_lead * parts.columns.lead_km[:, None], firsts),
        skips.at_start[firsts],
        skips.at_end[edges[1:] - 1],
    )
