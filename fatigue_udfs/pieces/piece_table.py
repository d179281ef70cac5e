"""Counted pieces as an Arrow table, which is their one form from here to the merge.

A piece is an unbroken run of one vehicle on one segment, in one recording and one day. The table
has the columns of the lake's `pieces` that come from the samples, and two more: the recording's
`key`, and whether it is on its `own_clock`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.matrix import summed
from fatigue_udfs.pieces.batch_count import Skips
from fatigue_udfs.pieces.breakdown.packing import pack_breakdown
from fatigue_udfs.pieces.parts import CountedParts
from fatigue_udfs.pieces.statistics import (
    ACCELERATION_CLASS_MS2,
    MAXIMUM,
    MEAN,
    MINIMUM,
    SAMPLES,
    SPEED_CLASS_KMH,
    SQUARES,
    quantiles,
)

_AS_THEY_ARE = ("key", "own_clock", "start_ns", "end_ns", "samples")
_MAY_BE_NULL = ("distance_km", "first_speed_kmh", "last_speed_kmh", "speed_max_kmh")


def nullable(values: FloatArray) -> pa.Array:
    """The values, with null for NaN."""
    return pa.array(values, mask=np.isnan(values))


def _texts(values: Sequence[str] | np.ndarray) -> pa.Array:
    return pa.array(values, pa.string())


def _lists(edges: IntArray, items: pa.Array, is_null: np.ndarray | None = None) -> pa.Array:
    mask = None if is_null is None else pa.array(is_null)
    return pa.ListArray.from_arrays(pa.array(edges.astype(np.int32)), items, mask=mask)


def _structs(fields: Mapping[str, Any]) -> pa.Array:
    return pa.StructArray.from_arrays(list(fields.values()), list(fields))


def _edges_in(tally: IntArray, pieces: IntArray) -> IntArray:
    return np.append(np.searchsorted(tally[:, 0], pieces), len(tally))


def _motion_columns(parts: CountedParts) -> dict[str, pa.Array]:
    """The histograms, their means, and their quantiles at the middle of their classes."""
    part, columns = parts.columns, {}
    has_no_speed = np.isnan(part.distance_km)
    for name, unit, mean, tally, sums, width, percents in (
        ("speed", "kmh", "mean", parts.tallies.speeds, part.speed_sum, SPEED_CLASS_KMH, (75, 90)),
        (
            "acceleration", "ms2", "mean_abs", parts.tallies.accelerations, part.acceleration_sum,
            ACCELERATION_CLASS_MS2, (5, 10, 90, 95),
        ),
    ):  # fmt: skip
        edges = _edges_in(tally, part.piece)
        columns[f"{name}_classes"] = _lists(edges, pa.array(tally[:, 1]), has_no_speed)
        columns[f"{name}_counts"] = _lists(edges, pa.array(tally[:, 2]), has_no_speed)
        totals = np.diff(np.append(0, np.cumsum(tally[:, 2]))[edges])
        columns[f"{name}_{mean}_{unit}"] = nullable(sums / np.where(totals, totals, np.nan))
        for percent, middles in zip(percents, quantiles(tally, edges, percents), strict=True):
            columns[f"{name}_p{percent:02}_{unit}"] = nullable(middles * width)
    return columns


def _signals(moments: FloatArray, channels: Sequence[str]) -> pa.Array:
    """The standard deviation has divisor n."""
    rows = moments.reshape(-1, moments.shape[2])
    rows = np.where(rows[:, [SAMPLES]] > 0, rows, np.nan)
    fields = {
        "channel": _texts(channels).take(np.tile(np.arange(len(channels)), len(moments))),
        "min": nullable(rows[:, MINIMUM]),
        "mean": nullable(rows[:, MEAN]),
        "max": nullable(rows[:, MAXIMUM]),
        "std": nullable(np.sqrt(rows[:, SQUARES] / rows[:, SAMPLES])),
    }
    return _lists(np.arange(len(moments) + 1) * len(channels), _structs(fields))


def _cleaned(tally: IntArray, pieces: IntArray, steps: Sequence[tuple[str, str]]) -> pa.Array:
    """Each piece's entries are in order of channel and step."""
    in_order = sorted(steps)
    tally = tally.copy()
    tally[:, 1] = np.array([in_order.index(step) for step in steps], np.int64)[tally[:, 1]]
    edges = _edges_in(tally := summed(tally), pieces)
    fields = {
        "channel": _texts([channel for channel, _ in in_order]).take(tally[:, 1]),
        "step": _texts([step for _, step in in_order]).take(tally[:, 1]),
        "samples": tally[:, 2],
    }
    return _lists(edges, _structs(fields), np.diff(edges) == 0)


def _skipped(skips: Skips, cases: tuple[LoadCase, ...]) -> pa.Array:
    """Each piece's entries are in order of the load cases' names."""
    by_name = np.array(sorted(range(len(cases)), key=lambda k: cases[k].name))
    pieces, places = np.nonzero(skips.samples[:, by_name])
    edges = np.searchsorted(pieces, np.arange(len(skips.samples) + 1))
    fields = {
        "load_case": _texts([case.name for case in cases]).take(by_name[places]),
        **{name: values[pieces, by_name[places]] for name, values in skips._asdict().items()},
    }
    return _lists(edges, _structs(fields), np.diff(edges) == 0)


def piece_table(
    pieces: CountedParts, cases: tuple[LoadCase, ...], channels: Sequence[str],
    steps: Sequence[tuple[str, str]],
) -> pa.Table:  # fmt: skip
    """The table of whole pieces. Their moments are of `channels`, and tallies of `steps`."""
    part = pieces.columns
    return pa.table(
        {
            "vehicle_id": _texts(part.vehicle_id),
            "segment": _texts(part.segment),
            **{name: getattr(part, name) for name in _AS_THEY_ARE},
            **{name: nullable(getattr(part, name)) for name in _MAY_BE_NULL},
            **_motion_columns(pieces),
            "signals": _signals(part.moments, channels),
            "cleaned": _cleaned(pieces.tallies.cleaned, part.piece, steps),
            "skipped": _skipped(pieces.skips, cases),
            "counts": pieces.counts,
            "breakdown": pa.array([*map(pack_breakdown, part.breakdown)], pa.binary()),
        }
    )


def values_of(pieces: pa.Table, name: str) -> np.ndarray:
    """A column of numbers or truth values, with NaN for null."""
    return np.asarray(pieces[name].to_numpy())


def items_of(pieces: pa.Table, name: str) -> tuple[IntArray, pa.StructArray]:
    """The items in a column of lists, and for each the row that holds it."""
    lists = pieces[name].combine_chunks()
    return pc.list_parent_indices(lists).to_numpy(), lists.flatten()


def codes_of(texts: pa.Array | pa.ChunkedArray) -> tuple[IntArray, list[Any]]:
    """Each value's place among the distinct ones, and those in the order that they first have."""
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    coded = texts.dictionary_encode("encode")
    return coded.indices.to_numpy().astype(np.int64), coded.dictionary.to_pylist()
