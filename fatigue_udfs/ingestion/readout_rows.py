"""The second task's part for readouts: from a range of vehicles' readouts to their tables.

A vehicle's readouts are few, so all of them are worked through again whenever it has news.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.laws import Ageing
from fatigue_udfs.counting.packing import MARK, encode
from fatigue_udfs.counting.summary import CountSummary, empty_summary
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import (
    OPEN_COUNTS,
    RAINFLOW_MATRICES,
    SEGMENT_DAMAGE,
    VEHICLE_DAMAGE,
)
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE, JOURNEY_DAMAGE
from fatigue_udfs.lake.schemas.readouts import READOUT_DAMAGE
from fatigue_udfs.lake.units import Units
from fatigue_udfs.pieces.data_loss import Skipped
from fatigue_udfs.pieces.days import NO_DAY, day_numbers
from fatigue_udfs.pieces.totals import Total, damage_by_context, valid_extent
from fatigue_udfs.planning.withdrawals import Withdrawal
from fatigue_udfs.readouts.damage import CaseDamage, case_damage, event_message
from fatigue_udfs.readouts.feeds import Feed, feeds_of
from fatigue_udfs.recordings.batch import UNLABELLED
from fatigue_udfs.recordings.times import DATED_NS

_FURTHER = 1.1
"""Readouts stand for a vehicle where they cover so many times the distance of its recordings."""

_NO_RESIDUAL = np.empty(0)


def findings_path(vehicle_id: str) -> str:
    """The text that a finding on a vehicle's counters has as its path, as it has no file."""
    return f"readouts of {vehicle_id}"


def _without_withdrawn(feed: Feed, withdrawals: Iterable[Withdrawal]) -> Feed:
    """Readouts from a withdrawn file are as if they had never been sent."""
    kept, rows = np.ones(len(feed.rows), bool), feed.rows
    for each in (each for each in withdrawals if each.path):
        start_ns, end_ns, _ = each.withheld
        taken = np.asarray(pc.equal(rows["path"], each.path))
        taken = taken & (start_ns <= (time_ns := rows["time_ns"].to_numpy())) & (time_ns <= end_ns)
        if each.vehicle_id:
            taken &= np.asarray(pc.equal(rows["vehicle_id"], each.vehicle_id))
        kept &= ~taken
    return feed if kept.all() else replace(feed, rows=rows.filter(kept), scales=feed.scales[kept])


def _times(time_ns: "pd.Series[int]") -> pa.Array:
    values = time_ns.to_numpy()
    return pa.array(values // 1000, pa.timestamp("us", "UTC"), mask=values < DATED_NS)


def _intensity(rows: pd.DataFrame, exponent: float) -> "pd.Series[float]":
    return (rows["pseudo_damage"] / rows["distance_km"].where(rows["distance_km"] > 0)) ** (
        1 / exponent
    )


def _rows(columns: pd.DataFrame, **others: object) -> pa.Table:
    rows = pa.Table.from_pandas(columns, preserve_index=False)
    for name, value in others.items():
        is_column = isinstance(value, pa.Array)
        rows = rows.append_column(name, value if is_column else pa.repeat(value, len(rows)))
    return rows


class ReadoutRows:
    """Table rows from some vehicles' readouts. `stored` has the readouts, each with `is_new`.

    Where a vehicle has recordings too, `compare` says which of the two stands for it.
    """

    def __init__(self, stored: pa.Table, night: Night, units: Units) -> None:
        self._night, self._cases = night, night.counter.cases
        self._damages: list[tuple[CaseDamage, str | None]] = []
        self._recorded: dict[str, Total] = {}
        self._unused: dict[str, set[str]] = defaultdict(set)
        for feed in feeds_of(stored, self._cases, night.config, units) if len(stored) else ():
            withdrawals = [w for w in night.withdrawals if w.channel in (None, *feed.case.channels)]
            spans = [(w.vehicle_id, *w.withheld[:2]) for w in withdrawals if not w.path]
            if len((feed := _without_withdrawn(feed, withdrawals)).rows):
                unit = "h" if isinstance(feed.case.law, Ageing) else feed.unit
                self._damages.append((case_damage(feed, night.config, spans), unit))
        self._km = [
            damage.periods.groupby("vehicle_id")["distance_km"].sum() for damage, _ in self._damages
        ]

    def compare(self, vehicle_id: str, recorded: Total) -> set[str]:
        """Take the total of a vehicle's recordings. Return the load cases that its readouts win."""
        self._recorded[vehicle_id], won = recorded, set()
        for (damage, _), km in zip(self._damages, self._km, strict=True):
            extent = valid_extent(recorded, damage.case)
            if km.get(vehicle_id, 0) > _FURTHER * (extent["distance_km"] or 0):
                won.add(damage.case.name)
            elif vehicle_id in km:
                self._unused[damage.case.name].add(vehicle_id)
        return won

    def _recorded_columns(self, context: str, ids: Collection[str]) -> pd.DataFrame:
        policy, rows = self._night.config.counting.residual, {}
        for vehicle_id in self._recorded.keys() & set(ids) if self._recorded else ():
            total = self._recorded[vehicle_id]
            recorded = damage_by_context(total, self._cases, policy)[context]
            rows[vehicle_id] = recorded["distance_km"], recorded["pseudo_damage"]
        columns = ["recorded_distance_km", "recorded_pseudo_damage"]
        return pd.DataFrame(list(rows.values()), list(rows), columns, float)

    def _of_context(
        self, damage: CaseDamage, k: int, unit: str | None
    ) -> Iterator[tuple[Table, pa.Table]]:
        case, (best, least, most) = damage.case, damage.damages[:, :, k]
        context, exponent, unused = case.contexts[k], case.exponents[k], self._unused[case.name]
        names = {"context": context, "load_case": case.name, "exponent": exponent, "unit": unit}
        periods = damage.periods.assign(
            pseudo_damage=best, pseudo_damage_lower=least, pseudo_damage_upper=most, samples=1
        )
        lives = periods.drop(columns=["start_ns", "end_ns"]).groupby("vehicle_id").sum()
        lives = lives.replace(np.inf, np.nan)
        compared = lives.join(self._recorded_columns(context, lives.index)).assign(
            readouts=lives["samples"], is_used=~lives.index.isin(unused)
        )
        yield READOUT_DAMAGE, _rows(compared.reset_index(), has_means=damage.has_means, **names)

        lives = lives[compared["is_used"]].reset_index()
        lives = lives.assign(
            binned_pseudo_damage=lives["pseudo_damage_upper"],
            closed_pseudo_damage=lives["pseudo_damage"],
            magnitude=lives["pseudo_damage"] ** (1 / exponent),
            intensity=_intensity(lives, exponent),
        )
        yield VEHICLE_DAMAGE, _rows(lives, **names)
        yield SEGMENT_DAMAGE, _rows(lives, segment=UNLABELLED, **names)

        periods = periods[~periods["vehicle_id"].isin(unused)]
        times = {f"{end}_time": _times(periods[f"{end}_ns"]) for end in ("start", "end")}
        periods = periods.assign(intensity=_intensity(periods, exponent))
        yield JOURNEY_DAMAGE, _rows(periods, **times, **names)
        zone = self._night.config.counting.day_timezone
        periods["day"] = day_numbers(periods["end_ns"].to_numpy(), zone)
        summed = dict.fromkeys(["distance_km", "pseudo_damage", "samples"], "sum")
        days = periods.groupby(["vehicle_id", "day"], as_index=False).agg(
            summed | {"end_ns": "max"}
        )
        numbers = days.pop("day").to_numpy(np.int32)
        days = days.assign(
            added_pseudo_damage=days["pseudo_damage"], intensity=_intensity(days, exponent)
        )
        dates = pa.array(numbers, pa.date32(), mask=numbers == NO_DAY)
        yield DAILY_DAMAGE, _rows(days, day=dates, **names)

    def _matrix_rows(self, damage: CaseDamage, unit: str | None) -> pa.Table:
        case, cells = damage.case, damage.cells
        cells = cells[~cells["vehicle_id"].isin(self._unused[case.name])].assign(
            range_upper=lambda rows: rows["range_class"] * case.class_width,
            mean_centre=lambda rows: (rows["mean_class"] + 0.5) * case.class_width,
        )
        return _rows(cells, segment=UNLABELLED, load_case=case.name, unit=unit)

    def _summaries(self, damage: CaseDamage) -> Iterator[tuple[str, float, CountSummary]]:
        """Each vehicle's distance and count. In the matrix, half a cycle counts as a whole one."""
        case, cells = damage.case, damage.cells
        matrix = cells[["range_class", "mean_class", "cycles"]].to_numpy(float)
        matrix[:, 2] = np.ceil(matrix[:, 2] / case.cycle_unit - 1e-6)
        matrix = np.ascontiguousarray(matrix, np.int64)
        ids = damage.periods["vehicle_id"].to_numpy()
        values = np.column_stack([damage.periods["distance_km"], damage.damages[0]])
        lives = pd.DataFrame(values).groupby(ids).sum()
        of_cells = cells["vehicle_id"].to_numpy()
        starts, stops = (np.searchsorted(of_cells, lives.index, side) for side in ("left", "right"))
        sums: FloatArray = np.ascontiguousarray(lives)
        for vehicle_id, vehicle_sums, start, stop in zip(
            lives.index, sums, starts, stops, strict=True
        ):
            if vehicle_id not in self._unused[case.name]:
                yield (
                    vehicle_id,
                    vehicle_sums[0],
                    CountSummary(vehicle_sums[1:], matrix[start:stop], _NO_RESIDUAL, 0),
                )

    def life_rows(self) -> Iterator[Row]:
        """Rows of `open_counts`, which life studies read. No merge ever carries on from them."""
        counts: dict[str, dict[str, tuple[float, CountSummary]]] = defaultdict(dict)
        for damage, _ in self._damages:
            for vehicle_id, km, summary in self._summaries(damage):
                counts[vehicle_id][damage.case.name] = km, summary
        empty = {case.name: encode(empty_summary(case)).tobytes() for case in self._cases}
        for vehicle_id, of_vehicle in sorted(counts.items()):
            if recorded := self._recorded.get(vehicle_id):
                for case, summary in zip(self._cases, recorded.summaries, strict=True):
                    km = valid_extent(recorded, case)["distance_km"] or 0.0
                    of_vehicle.setdefault(case.name, (km, summary))
            whole_km = max(km for km, _ in of_vehicle.values())
            packed = (
                encode(of_vehicle[n][1]).tobytes() if n in of_vehicle else empty[n] for n in empty
            )
            yield {
                "vehicle_id": vehicle_id, "samples": 0, "duration_ns": 0, "distance_km": whole_km,
                "last_segment": UNLABELLED, "own_clock": True, "end_ns": 0,
                "counts": b"".join([bytes([MARK]), *packed]),
                "skipped": [
                    {"load_case": name, **Skipped(0, 0, whole_km - km)._asdict()}
                    for name, (km, _) in sorted(of_vehicle.items())
                    if km < whole_km
                ] or None,
            }  # fmt: skip

    def tables(self) -> Iterator[tuple[Table, pa.Table]]:
        """The rows of every table, less the load cases in which recordings stand for a vehicle."""
        for damage, unit in self._damages:
            for k in range(len(damage.case.contexts)):
                yield from self._of_context(damage, k, unit)
            yield RAINFLOW_MATRICES, self._matrix_rows(damage, unit)
        yield OPEN_COUNTS, OPEN_COUNTS.from_rows(self.life_rows())

    def findings(self) -> Iterator[tuple[Row, bool]]:
        """A finding for each vehicle, load case and kind of event, and whether it is news."""
        for damage, _ in self._damages:
            events = defaultdict(list)
            for event in damage.events:
                events[event.vehicle_id, event.kind].append(event)
            for (vehicle_id, kind), alike in sorted(events.items()):
                message = event_message(kind, damage.case.name, [each.time_ns for each in alike])
                row = {"vehicle_id": vehicle_id, "path": findings_path(vehicle_id), "kind": kind}
                yield row | {"message": message, "stage": "count"}, any(e.is_new for e in alike)
