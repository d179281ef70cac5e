"""A piece as it would be if some channels had had no valid sample, without its raw file."""

import json
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import BoolArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.matrix import empty_matrix
from fatigue_udfs.counting.summary import CountSummary
from fatigue_udfs.pieces.breakdown.events import Traces
from fatigue_udfs.pieces.breakdown.stretch import Breakdown
from fatigue_udfs.pieces.breakdown.visits import Visits
from fatigue_udfs.pieces.data_loss import DataLoss, Skipped
from fatigue_udfs.pieces.piece import Piece
from fatigue_udfs.recordings.required_channels import Plan


def resting_on(channels: Collection[str], plan: Plan) -> set[str]:
    """These channels, and those that a formula or the virtual sensor makes from any of them."""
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


def without_channels(piece: Piece, channels: Collection[str], cases: tuple[LoadCase, ...]) -> Piece:
    """The piece with no count, histogram, event or place of anything that uses these channels."""
    kept = np.array([all(name not in channels for name, _ in case.weights) for case in cases])
    blank = {case.name for case, is_kept in zip(cases, kept, strict=True) if not is_kept}
    summaries = [
        summary if is_kept else CountSummary(0 * summary.damages, empty_matrix(), np.empty(0), 0)
        for summary, is_kept in zip(piece.summaries, kept, strict=True)
    ]
    whole = Skipped(piece.samples, piece.end_ns - piece.start_ns, piece.distance_km or 0.0)
    losses = DataLoss(
        piece.losses.cleaned,
        piece.losses.skipped | dict.fromkeys(blank, whole),
        piece.losses.at_start | blank,
        piece.losses.at_end | blank,
    )
    if breakdown := piece.breakdown:
        breakdown = Breakdown(
            {
                key: histogram
                for key, histogram in breakdown.histograms.items()
                if not any(name in channels for name, _ in json.loads(key)[1:])
            },
            breakdown.traces and _traces(breakdown.traces, kept),
            breakdown.visits and _visits(breakdown.visits, kept, cases),
        )
    signals = [each for each in piece.statistics["signals"] if each["channel"] not in channels]
    statistics = {**piece.statistics, "signals": signals}
    return replace(
        piece, summaries=summaries, statistics=statistics, losses=losses, breakdown=breakdown
    )
