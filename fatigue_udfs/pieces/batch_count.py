"""Counting the pieces in a block of rows, whose channels may have holes.

The extra work follows the number of holes.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray, Samples, in_any
from fatigue_udfs.counting.adding import add_up
from fatigue_udfs.counting.channels import Alone, CountedPieces, Cuts, count_cut
from fatigue_udfs.counting.contexts import LoadCase, channels_of
from fatigue_udfs.counting.laws import SECONDS
from fatigue_udfs.jit import compiled
from fatigue_udfs.pieces.counts_column import column_of
from fatigue_udfs.pieces.minutes import cuts_without
from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.gaps import marked_rows

_NO_ROWS = np.empty(0, np.int64)


@compiled
def _without(values: Samples, dropped: IntArray) -> Samples:
    left, start = np.empty(len(values) - len(dropped), values.dtype), 0
    for k in range(len(dropped) + 1):
        stop = dropped[k] if k < len(dropped) else len(values)
        source, target = values[start:stop], left[start - k :]
        for row in range(len(source)):
            target[row] = source[row]
        start = stop + 1
    return left


def _in_either(rows: IntArray, others: IntArray) -> IntArray:
    if not len(rows) or not len(others):
        return rows if len(rows) else others
    return in_any(rows, others)


class OwnSamples:
    """A batch's real samples: each load channel's holes, and those that were not bridged."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        hole_rows = {
            name: marked_rows(holes) for name, holes in batch.holes.items() if name != SPEED
        }
        self._holes = {name: rows for name, rows in hole_rows.items() if len(rows)}
        self._unknown = {
            name: rows[np.isnan(batch.channels[name][rows])] for name, rows in self._holes.items()
        }
        self._taken: dict[tuple[str, bytes], Samples] = {}

    def left_out(self, names: Sequence[str]) -> tuple[IntArray, IntArray]:
        """The rows that a count of these channels skips, and those of them that are unknown."""
        if self._holes.keys().isdisjoint(names):
            return _NO_ROWS, _NO_ROWS
        unknown = reduce(_in_either, (self._unknown.get(name, _NO_ROWS) for name in names))
        unsampled = self._holes.get(names[0], _NO_ROWS)
        for name in names[1:]:
            holes = self._batch.holes.get(name)
            unsampled = _NO_ROWS if holes is None else unsampled[holes[unsampled]]
        return _in_either(unknown, unsampled), unknown

    def holes(self, name: str) -> IntArray:
        """The rows at which a load channel has no sample."""
        return self._holes.get(name, _NO_ROWS)

    def of(self, name: str, dropped: IntArray) -> Samples:
        """The channel less these rows."""
        if not len(dropped):
            return self._batch.channels[name]
        if (key := (name, dropped.tobytes())) not in self._taken:
            self._taken[key] = _without(self._batch.channels[name], dropped)
        return self._taken[key]


class Skips(NamedTuple):
    """The driving that each load case misses. Every array has shape (pieces, load cases).

    `samples` are the rows at which it has no sample. Over `duration_ns` and `distance_km` it is not
    valid. `at_start` and `at_end` say whether that is so at the piece's first and last row.
    """

    samples: IntArray
    duration_ns: IntArray
    distance_km: FloatArray
    at_start: BoolArray
    at_end: BoolArray

    @classmethod
    def none(cls, pieces: int, cases: int) -> "Skips":
        """The skips of pieces that miss nothing."""
        kinds = (np.int64, np.int64, np.float64, np.bool_, np.bool_)
        return cls(*(np.zeros((pieces, cases), kind) for kind in kinds))  # type: ignore[arg-type]


def _skips_of(
    time_ns: IntArray, steps_km: FloatArray, edges: IntArray, dropped: IntArray, unknown: IntArray
) -> tuple[np.ndarray, ...]:
    """The fields of Skips for one load case. A step is lost if either of its rows is unknown."""
    lost = _in_either(unknown, unknown + 1)
    lost = lost[edges[np.searchsorted(edges, lost)] != lost]
    pieces, count = np.searchsorted(edges, lost, "right") - 1, len(edges) - 1
    duration_ns = np.zeros(count, np.int64)
    np.add.at(duration_ns, pieces, time_ns[lost] - time_ns[lost - 1])
    return (
        np.diff(np.searchsorted(dropped, edges)),
        duration_ns,
        np.bincount(pieces, steps_km[lost], count),
        _are_among(edges[:-1], unknown),
        _are_among(edges[1:] - 1, unknown),
    )


def _are_among(rows: IntArray, sorted_rows: IntArray) -> BoolArray:
    return np.searchsorted(sorted_rows, rows) < np.searchsorted(sorted_rows, rows, "right")


def _changes_no_count(dropped: IntArray, cuts: Cuts) -> bool:
    """Bridged rows of one channel lie on a straight line, so they matter only where it is cut."""
    starts = np.concatenate([cuts.pieces, cuts.sections, *cuts.visits])
    return not _are_among(np.append(starts, starts - 1), dropped).any()


def count_batch(
    batch: Batch, cases: tuple[LoadCase, ...], sampled: OwnSamples, cuts: Cuts, steps_km: FloatArray
) -> tuple[pa.Array, Skips, list[Sequence[Alone]]]:
    """Count each load case at the rows where all its channels are known and any is sampled.

    `steps_km` is the distance up to each row. Returns the pieces' packed counts, what they skip,
    and for each piece that has visits, those of every load case counted alone.
    """
    groups: dict[tuple[bool, bytes, bytes], list[int]] = defaultdict(list)
    for k, case in enumerate(cases):
        dropped, unknown = sampled.left_out(case.channels)
        dropped = unknown if case.adds_up else dropped  # a bridged row lasts as long as any
        groups[case.adds_up, dropped.tobytes(), unknown.tobytes()].append(k)
    counted: dict[int, CountedPieces] = {}
    skips = Skips.none(len(cuts.pieces) - 1, len(cases))
    for (adds_up, *key), places in groups.items():
        dropped, unknown = (np.frombuffer(rows, np.int64) for rows in key)
        alike, kept_cuts = tuple(cases[k] for k in places), cuts
        if len(dropped):
            skipped = _skips_of(batch.time_ns, steps_km, cuts.pieces, dropped, unknown)
            for field, values in zip(skips, skipped, strict=True):
                field[:, places] = values[:, None]
            is_bridged = not len(unknown) and all(len(case.weights) == 1 for case in alike)
            if is_bridged and _changes_no_count(dropped, cuts):
                dropped = _NO_ROWS
            else:
                kept_cuts = cuts_without(cuts, steps_km, dropped, unknown)
        channels = {name: sampled.of(name, dropped) for name in channels_of(alike)}
        if adds_up:
            channels[SECONDS] = sampled.of(SECONDS, dropped)
            counted |= {k: add_up(channels, cases[k], kept_cuts) for k in places}
        else:
            counted.update(zip(places, count_cut(channels, alike, kept_cuts), strict=True))
    in_order = [counted[k] for k in range(len(cases))]
    return column_of(in_order), skips, list(zip(*(each.visits for each in in_order), strict=True))
