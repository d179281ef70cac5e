"""A piece as it would be if some channels had had no valid sample, without its raw file."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fatigue_udfs.arrays import BoolArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.packing import pack, unpack
from fatigue_udfs.counting.summary import empty_summary
from fatigue_udfs.pieces.breakdown.events import Traces
from fatigue_udfs.pieces.breakdown.packing import pack_breakdown, piece_breakdown
from fatigue_udfs.pieces.breakdown.stretch import Breakdown
from fatigue_udfs.pieces.breakdown.visits import Visits
from fatigue_udfs.recordings.required_channels import Plan


def resting_on(channels: Collection[str], plan: Plan) -> set[str]:
    """These channels, and every channel that a formula or the virtual sensor makes from them."""
    sensor, tainted = plan.config.virtual_sensor, set(channels)
    for _ in range(2):  # a formula may feed the sensor, and another may take its outputs
        tainted |= {name for name in plan.formulas if plan.rests_on(name) & tainted}
        if sensor and tainted & sensor.inputs.keys():
            tainted |= sensor.outputs.keys()
    return tainted


def _traces(traces: Traces, kept: BoolArray) -> Traces:
    sizes = np.diff(traces.ends, axis=0)
    ends = np.vstack([[0, 0], np.cumsum(sizes * kept[:, None], axis=0)])
    points, cycles = (np.repeat(kept, sizes[:, k]) for k in range(2))
    return Traces(traces.points[points], traces.cycles[cycles], ends, traces.sums * kept[:, None])


def _visits(visits: Visits, kept: BoolArray, cases: tuple[LoadCase, ...]) -> Visits:
    columns = np.repeat(kept, [1 + len(case.exponents) for case in cases])
    first, last = (np.where(kept[:, None], ends, np.nan) for ends in (visits.first, visits.last))
    return Visits(visits.cells, visits.sums * columns, first, last, visits.known * columns)


def _breakdown(
    breakdown: Breakdown, channels: Collection[str], kept: BoolArray, cases: tuple[LoadCase, ...],
    gates: Mapping[str, float],
) -> Breakdown:  # fmt: skip
    return Breakdown(
        {
            key: histogram
            for key, histogram in breakdown.histograms.items()
            if not any(name in channels for name, _ in json.loads(key)[1:])
        },
        breakdown.traces and _traces(breakdown.traces, kept),
        breakdown.visits and _visits(breakdown.visits, kept, cases),
        None if breakdown.reversals is None else breakdown.reversals.without(channels, gates),
    )


def without_channels(
    piece: Mapping[str, Any], channels: Collection[str], cases: tuple[LoadCase, ...],
    gates: Mapping[str, float],
) -> dict[str, Any]:  # fmt: skip
    """A row of pieces, with no count, histogram, event, place or reversal of these channels."""
    kept = np.array([{*case.channels}.isdisjoint(channels) for case in cases])
    summaries = [
        summary if is_kept else empty_summary(case)
        for case, summary, is_kept in zip(cases, unpack(piece["counts"]), kept, strict=True)
    ]
    whole = {
        "samples": piece["samples"],
        "duration_ns": piece["end_ns"] - piece["start_ns"],
        "distance_km": piece["distance_km"] or 0.0,
        "at_start": True,
        "at_end": True,
    }
    skipped = {each["load_case"]: each for each in piece["skipped"] or ()}
    for case in (case for case, is_kept in zip(cases, kept, strict=True) if not is_kept):
        skipped[case.name] = {"load_case": case.name, **whole}
    breakdown = piece_breakdown(piece["breakdown"])
    return {
        **piece,
        "counts": pack(summaries),
        "skipped": [skipped[name] for name in sorted(skipped)] or None,
        "signals": [each for each in piece["signals"] if each["channel"] not in channels],
        "breakdown": pack_breakdown(
            breakdown and _breakdown(breakdown, channels, kept, cases, gates)
        ),
    }
