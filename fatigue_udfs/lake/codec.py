"""Pieces and totals as the rows of their tables, and back."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.matrix import CYCLES, MEAN_CLASS, RANGE_CLASS
from fatigue_udfs.counting.residual import ResidualPolicy
from fatigue_udfs.counting.summary import ClosedSummary
from fatigue_udfs.lake.packing import current_column, current_counts
from fatigue_udfs.lake.parquet import Row, to_batches
from fatigue_udfs.lake.schemas.columns import CODED, STRING, TIME, Table, with_columns, with_text
from fatigue_udfs.lake.schemas.counts import (
    PIECES,
    RAINFLOW_MATRICES,
    SEGMENT_DAMAGE,
    VEHICLE_DAMAGE,
)
from fatigue_udfs.lake.units import Units
from fatigue_udfs.pieces.breakdown.packing import pack_breakdown, vehicle_breakdown
from fatigue_udfs.pieces.data_loss import DataLoss, Skipped
from fatigue_udfs.pieces.periods import Period, VehicleState
from fatigue_udfs.pieces.piece_table import codes_of, values_of
from fatigue_udfs.pieces.statistics import SPEED_STATISTICS
from fatigue_udfs.pieces.totals import (
    LastSample,
    Total,
    Totals,
    closed_summaries,
    damage_by_context,
)
from fatigue_udfs.recordings.paths import natural_key

PIECE_COLUMNS = (
    "vehicle_id", "segment", "start_ns", "end_ns", "samples", "distance_km", "first_speed_kmh",
    "last_speed_kmh", *SPEED_STATISTICS, "path", "sequence", "counts", "cleaned", "skipped",
    "units", "breakdown",
)  # fmt: skip
"""What a merge reads of stored pieces."""

_MERGED = pa.schema(map(PIECES.schema.field, PIECE_COLUMNS))

MATRIX_ROWS = with_text(RAINFLOW_MATRICES.schema, CODED)
"""Thousands of cells share each label, so the labels stay coded until Parquet holds them so."""


def units_column(units: Units | None) -> list[Row] | None:
    """Units by channel, as a `units` column holds them."""
    return None if units is None else [{"channel": c, "unit": unit} for c, unit in units.items()]


def units_from(stored: Iterable[Row] | None) -> Units | None:
    """The units that `units_column` was given."""
    return None if stored is None else {item["channel"]: item["unit"] for item in stored}


def _loss_columns(losses: DataLoss) -> Row:
    cleaned = [
        {"channel": channel, "step": step, "samples": samples}
        for (channel, step), samples in sorted(losses.cleaned.items())
    ]
    skipped = [
        {
            "load_case": name,
            **amounts._asdict(),
            "at_start": name in losses.at_start,
            "at_end": name in losses.at_end,
        }
        for name, amounts in sorted(losses.skipped.items())
    ]
    return {"cleaned": cleaned or None, "skipped": skipped or None}


def _losses_from(row: Row) -> DataLoss:
    cleaned, skipped = row["cleaned"] or (), row["skipped"] or ()
    return DataLoss(
        Counter({(item["channel"], item["step"]): item["samples"] for item in cleaned}),
        {
            item["load_case"]: Skipped(item["samples"], item["duration_ns"], item["distance_km"])
            for item in skipped
        },
        frozenset(item["load_case"] for item in skipped if item["at_start"]),
        frozenset(item["load_case"] for item in skipped if item["at_end"]),
    )


def stored_pieces(counted: pa.Table, paths: Mapping[int, str]) -> pa.Table:
    """Counted pieces with the columns of `pieces`, less their run. `paths` are by key."""
    places, keys = codes_of(counted["key"])
    own_clock = values_of(counted, "own_clock")
    sequences = [natural_key(paths[key]) for key in keys] if own_clock.any() else []
    added = {
        "path": pa.array([paths[key] for key in keys], STRING).take(places),
        "start_time": pa.array(values_of(counted, "start_ns") // 1000, TIME, mask=own_clock),
        "sequence": pa.array(sequences, STRING).take(pa.array(places, mask=~own_clock)),
    }
    return pa.table(dict(zip(counted.schema.names, counted.columns, strict=True)) | added)


def pieces_to_merge(stored: pa.Table) -> pa.Table:
    """Rows of `pieces` in any format, as the merge takes them."""
    names = set(stored.schema.names)
    rows = with_columns(stored.select([name for name in PIECE_COLUMNS if name in names]), _MERGED)
    rows = rows.set_column(PIECE_COLUMNS.index("counts"), "counts", current_column(rows["counts"]))
    return rows.append_column("own_clock", rows["sequence"].is_valid())


def _total_columns(total: Total) -> dict[str, Any]:
    return {
        "samples": total.samples,
        "duration_ns": total.duration_ns,
        "distance_km": total.distance_km,
        "last_segment": total.end.segment,
        "own_clock": total.end.own_clock,
        "end_ns": total.end.end_ns,
        "last_speed_kmh": total.end.last_speed_kmh,
        "counts": total.counts,
        "speed_sums": total.speed_sums,
        **_loss_columns(total.losses),
    }


def total_from(row: Row) -> Total:
    """The count in a row of `open_counts`, or in one of its periods."""
    speed_sums = row.get("speed_sums")
    return Total(
        row["samples"],
        row["duration_ns"],
        row["distance_km"],
        current_counts(row["counts"]),
        LastSample(row["last_segment"], row["own_clock"], row["end_ns"], row["last_speed_kmh"]),
        _losses_from(row),
        np.zeros(2 * len(SPEED_STATISTICS)) if speed_sums is None else np.array(speed_sums),
    )


def state_rows(vehicle_id: str, state: VehicleState) -> Iterator[Row]:
    """A vehicle's rows of `open_counts`. That of its whole life has no segment."""
    distinct = {id(total): total for total in state.totals.values()}
    packed = {key: _total_columns(total) for key, total in distinct.items()}
    for segment, total in state.totals.items():
        row = {"vehicle_id": vehicle_id, "segment": segment, **packed[id(total)]}
        row["breakdown"] = None if segment is not None else pack_breakdown(state.breakdown)
        for name, period in {"open_day": state.day, "open_journey": state.journey}.items():
            if period and segment is None:
                period_columns = {
                    "start_ns": period.start_ns,
                    "damage_before": period.damage_before,
                }
                row[name] = _total_columns(period.total) | period_columns
        yield row


def _period_from(stored: Row | None) -> Period | None:
    if not stored:
        return None
    before = stored["damage_before"] and np.array(stored["damage_before"])
    return Period(total_from(stored), stored["start_ns"], before)


def state_from(rows: Iterable[Row]) -> VehicleState:
    """The state that `state_rows` described; with no rows, that before any driving."""
    by_segment = {row["segment"]: row for row in rows}
    day, journey = (by_segment.get(None, {}).get(name) for name in ("open_day", "open_journey"))
    if len(by_segment) == 2:  # the life is its one segment
        totals = dict.fromkeys(by_segment, total_from(by_segment[None]))
    else:
        totals = {segment: total_from(row) for segment, row in by_segment.items()}
    breakdown = vehicle_breakdown(by_segment.get(None, {}).get("breakdown"))
    return VehicleState(totals, _period_from(day), _period_from(journey), breakdown)


def _coded(labels: Sequence[str | None], places: NDArray[np.int32]) -> pa.Array:
    coded = pa.array(labels, STRING).dictionary_encode()
    return pa.DictionaryArray.from_arrays(coded.indices.take(places), coded.dictionary, safe=False)


def _matrix_rows(
    keys: Row, closed: Sequence[ClosedSummary], cases: tuple[LoadCase, ...], units: Units
) -> pa.RecordBatch:
    cells = np.concatenate([c.matrix for c in closed])
    case_of = np.repeat(np.arange(len(cases), dtype=np.int32), [len(c.matrix) for c in closed])
    width = np.array([case.class_width for case in cases], float)[case_of]
    columns = {
        **{name: _coded([label], np.zeros_like(case_of)) for name, label in keys.items()},
        "load_case": _coded([case.name for case in cases], case_of),
        "range_class": cells[:, RANGE_CLASS],
        "mean_class": cells[:, MEAN_CLASS],
        "range_upper": cells[:, RANGE_CLASS] * width,
        "mean_centre": (cells[:, MEAN_CLASS] + 0.5) * width,
        "cycles": cells[:, CYCLES] * np.array([c.cycle_unit for c in closed], float)[case_of],
        "unit": _coded([case.unit(units) for case in cases], case_of),
    }
    return pa.record_batch(columns, schema=MATRIX_ROWS)


def damage_batches(
    vehicle_id: str, totals: Totals, cases: tuple[LoadCase, ...], policy: ResidualPolicy,
    units: Units,
) -> Iterator[tuple[Table, pa.RecordBatch]]:  # fmt: skip
    """A vehicle's rows of the three damage tables. `units` are by channel."""
    unit_of = {case.name: case.unit(units) for case in cases}
    distinct = {id(total): total for total in totals.values()}
    closed = {key: closed_summaries(total, cases, policy) for key, total in distinct.items()}
    damages = {key: damage_by_context(distinct[key], cases, policy, closed[key]) for key in closed}
    for segment, total in totals.items():
        keys = {"vehicle_id": vehicle_id, "segment": segment}
        rows = (
            {**keys, "context": context, **columns, "unit": unit_of[columns["load_case"]]}
            for context, columns in damages[id(total)].items()
        )
        table = VEHICLE_DAMAGE if segment is None else SEGMENT_DAMAGE
        yield from ((table, batch) for batch in to_batches(rows, table.schema))
        if segment is not None:
            yield RAINFLOW_MATRICES, _matrix_rows(keys, closed[id(total)], cases, units)
