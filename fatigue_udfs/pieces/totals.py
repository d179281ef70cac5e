"""Joining one vehicle's pieces, by segment and over its whole life."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.recording import Counting
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.damage_variance import damage_covs
from fatigue_udfs.counting.joining import TOTAL, case_arrays, join_rows
from fatigue_udfs.counting.packing import PackedCounts, unpack
from fatigue_udfs.counting.pseudo_damage import intensity, magnitude
from fatigue_udfs.counting.residual import ResidualPolicy
from fatigue_udfs.counting.summary import ClosedSummary, CountSummary, close
from fatigue_udfs.errors import DataError
from fatigue_udfs.pieces.counts_column import packed_counts
from fatigue_udfs.pieces.data_loss import DataLoss, Skipped
from fatigue_udfs.pieces.extents import Extents, valid_km
from fatigue_udfs.pieces.piece_table import codes_of, items_of, values_of
from fatigue_udfs.pieces.statistics import SPEED_STATISTICS, speed_sums, step_km

_MERGED_PIECES, _MERGED_BYTES = 20_000, 8 << 20


@dataclass(frozen=True)
class LastSample:
    """A count's last sample, from which the next piece goes on."""

    segment: str
    own_clock: bool
    end_ns: int
    last_speed_kmh: float | None


@dataclass(frozen=True)
class Total:
    """Pieces joined in time order, with residuals still open. Duration leaves out the gaps."""

    samples: int
    duration_ns: int
    distance_km: float | None
    counts: bytes
    end: LastSample
    losses: DataLoss
    speed_sums: FloatArray

    @cached_property
    def summaries(self) -> list[CountSummary]:
        """The counts unpacked, one for each load case."""
        return unpack(self.counts)


Totals = Mapping[str | None, Total]
"""By segment, and under the key None that of the whole life."""


def _or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _shifted(first: Any, values: np.ndarray) -> np.ndarray:
    """For each piece, the value of the one before it."""
    return np.concatenate([[first], values])[:-1]


class NextPieces:
    """A vehicle's pieces in order, as arrays, after the driving that `life` stands for.

    The step from one piece's last sample to the next one's first is driven too, unless it is a
    gap. `steps` has the step that leads into each piece, and `abuts` whether there is one.
    """

    def __init__(
        self, table: pa.Table, cases: tuple[LoadCase, ...], settings: Counting, life: Total | None
    ) -> None:
        self.table, self.cases = table, cases
        self.counts = table["counts"].combine_chunks()
        self._packed = packed_counts(self.counts, cases)
        self.own_clock, self.start_ns, self.end_ns, self._last_kmh = (
            values_of(table, name) for name in ("own_clock", "start_ns", "end_ns", "last_speed_kmh")
        )
        end = life.end if life else LastSample("", True, np.iinfo(np.int64).min // 2, None)
        segments = pa.chunked_array([[end.segment], *table["segment"].chunks], pa.string())
        codes, self.segment_names = codes_of(segments)
        self.segments, self.segments_before = codes[1:], codes[:-1]
        self.end_before_ns = _shifted(end.end_ns, self.end_ns)
        self.own_clock_before = _shifted(end.own_clock, self.own_clock)
        self._apart = self.start_ns <= self.end_before_ns  # a clock starts again
        if (self._apart & ~self.own_clock & ~self.own_clock_before).any():
            raise DataError("two of its pieces overlap in time: leave out the copy.")
        self._read_extents()
        self._take_steps(round(settings.max_gap_s * 1e9), end, life.losses if life else DataLoss())

    def __len__(self) -> int:
        return len(self.start_ns)

    def _read_extents(self) -> None:
        table, names = self.table, [case.name for case in self.cases]
        rows, cleaned = items_of(table, "cleaned")
        steps, codes = list[tuple[str, str]](), rows
        if len(rows):
            channels, channel_names = codes_of(cleaned.field("channel"))
            kinds, kind_names = codes_of(cleaned.field("step"))
            pairs, codes = np.unique(channels * len(kind_names) + kinds, return_inverse=True)
            places = (divmod(pair, len(kind_names)) for pair in pairs.tolist())
            steps = [(channel_names[channel], kind_names[kind]) for channel, kind in places]
        extents = self.extents = Extents.zeros(len(table), self.cases, steps)
        extents.cleaned[rows, codes] = cleaned.field("samples")
        extents.samples[:] = values_of(table, "samples")
        extents.duration_ns[:] = self.end_ns - self.start_ns
        extents.distance_km[:] = values_of(table, "distance_km")
        statistics = np.column_stack([values_of(table, name) for name in SPEED_STATISTICS])
        extents.speed_sums[:] = speed_sums(statistics, extents.distance_km)
        self._at_start, self._at_end = np.zeros((2, len(table), len(names)), bool)
        rows, skipped = items_of(table, "skipped")
        if len(rows):
            cases = pc.index_in(skipped.field("load_case"), pa.array(names))
            known = np.asarray(cases.is_valid())
            for name, target in (
                ("samples", extents.skipped_samples),
                ("duration_ns", extents.skipped_ns),
                ("distance_km", extents.skipped_km),
                ("at_start", self._at_start),
                ("at_end", self._at_end),
            ):
                target[rows[known], cases.drop_null()] = skipped.field(name).to_numpy(False)[known]

    def _take_steps(self, max_gap_ns: int, end: LastSample, losses: DataLoss) -> None:
        steps_ns = self.start_ns - self.end_before_ns
        self.abuts = (steps_ns > 0) & (steps_ns <= max_gap_ns)
        last_kmh = np.nan if end.last_speed_kmh is None else end.last_speed_kmh
        speeds_kmh = _shifted(last_kmh, self._last_kmh), values_of(self.table, "first_speed_kmh")
        steps = self.steps = Extents.zeros(len(self), self.cases, self.extents.steps)
        steps.duration_ns[:] = steps_ns * self.abuts
        steps.distance_km[:] = np.where(self.abuts, step_km(steps_ns, *speeds_kmh), 0.0)
        known_km = np.nan_to_num(steps.distance_km)[:, None]
        at_end = [case.name in losses.at_end for case in self.cases]
        is_invalid = _shifted(at_end, self._at_end) | self._at_start
        steps.skipped_ns[:] = is_invalid * steps.duration_ns[:, None]
        steps.skipped_km[:] = is_invalid * known_km
        on_one_segment = (self.segments == self.segments_before)[:, None]
        self._leads_km = known_km * (on_one_segment & ~self._at_start)

    def packed_after(self, earlier: Total | None, rows: slice | IntArray) -> PackedCounts:
        """The counts of these pieces, after those of `earlier` if there is one."""
        if not earlier:
            return PackedCounts(self._packed.data, self._packed.starts[rows])
        counts = self.counts[rows] if isinstance(rows, slice) else self.counts.take(rows)
        counts = pa.concat_arrays([pa.array([earlier.counts], pa.binary()), counts])
        return packed_counts(counts, self.cases)

    def total_after(
        self, earlier: Total | None, rows: IntArray, steps: IntArray, purpose: int = TOTAL
    ) -> Total:
        """The total of `earlier`, of these pieces, and of the steps that lead into `steps`."""
        more = self.extents.total(rows) + self.steps.total(steps)
        if len(rows):
            first, last = int(rows[0]), int(rows[-1])
            is_run = last - first == len(rows) - 1
            packed = self.packed_after(earlier, slice(first, last + 1) if is_run else rows)
            with_earlier = np.concatenate((rows[:1], rows)) if earlier else rows
            leads_km, apart = self._leads_km[with_earlier], self._apart[with_earlier]
            if earlier:
                leads_km[0], apart[0] = 0, False
            counts = join_rows(packed, leads_km, apart, case_arrays(self.cases), purpose).tobytes()
            end = LastSample(
                self.segment_names[self.segments[last]],
                bool(self.own_clock[last]),
                int(self.end_ns[last]),
                _or_none(self._last_kmh[last]),
            )
            losses = more.losses(self._at_start[first], self._at_end[last])
        else:
            assert earlier
            at_end = np.array([case.name in earlier.losses.at_end for case in self.cases])
            counts, end, losses = earlier.counts, earlier.end, more.losses(at_end, at_end)
            losses = DataLoss(losses.cleaned, losses.skipped, at_end=earlier.losses.at_end)
        samples, duration_ns = int(more.samples[0]), int(more.duration_ns[0])
        distance_km, sums = more.distance_km[0], more.speed_sums[0]
        if earlier:
            samples, duration_ns = earlier.samples + samples, earlier.duration_ns + duration_ns
            distance_km += np.nan if earlier.distance_km is None else earlier.distance_km
            losses, sums = earlier.losses.then(losses), earlier.speed_sums + sums
        return Total(samples, duration_ns, _or_none(distance_km), counts, end, losses, sums)

    def totals_after(self, totals: Totals, start: int, stop: int) -> dict[str | None, Total]:
        """The totals once the pieces from `start` to before `stop` are joined to them.

        A step goes to the earlier piece's segment, so segments' distances add up to the vehicle's.
        While a vehicle has driven one segment alone, that and its life are one total.
        """
        if start == stop:
            return dict(totals)
        rows = np.arange(start, stop)
        steps = rows[self.abuts[start:stop]]
        of_rows, of_steps = self.segments[start:stop], self.segments_before[steps]
        codes = {
            self.segment_names[code]: code
            for code in sorted({*of_rows.tolist(), *of_steps.tolist()})
        }
        life = self.total_after(totals.get(None), rows, steps)
        if len({*totals, *codes} - {None}) == 1:
            return dict.fromkeys([*codes, None], life)
        joined = {
            name: self.total_after(totals.get(name), rows[of_rows == code], steps[of_steps == code])
            for name, code in codes.items()
        }
        return {**totals, **joined, None: life}


def in_handfuls(pieces: pa.Table) -> Iterator[pa.Table]:
    """The pieces in tables that are small enough to merge in one go. There is at least one."""
    sizes = np.cumsum(pc.binary_length(pieces["counts"]).to_numpy(), dtype=np.int64)
    handfuls = sizes // _MERGED_BYTES + np.arange(len(pieces)) // _MERGED_PIECES
    starts = [0, *(np.flatnonzero(np.diff(handfuls)) + 1).tolist()]
    for start, stop in zip(starts, [*starts[1:], len(pieces)], strict=True):
        yield pieces.slice(start, stop - start)


def merge_vehicle(
    pieces: pa.Table | Iterable[pa.Table],
    cases: tuple[LoadCase, ...],
    settings: Counting,
    carried: Totals | None = None,
) -> dict[str | None, Total]:
    """The totals of pieces that come in time order, after those `carried` from earlier ones."""
    totals = dict(carried or {})
    for table in in_handfuls(pieces) if isinstance(pieces, pa.Table) else pieces:
        following = NextPieces(table, cases, settings, totals.get(None))
        totals = following.totals_after(totals, 0, len(following))
    return totals


def valid_extent(total: Total, case: LoadCase) -> dict[str, Any]:
    """The distance, time and samples over which a load case had valid data."""
    skipped, total_km = total.losses.skipped.get(case.name, Skipped()), total.distance_km
    km = float(valid_km(np.array(total_km or 0.0), np.array(skipped.distance_km)))
    return {
        "distance_km": None if total_km is None else km,
        "duration_s": (total.duration_ns - skipped.duration_ns) / 1e9,
        "samples": total.samples - skipped.samples,
        "removed_samples": total.losses.removed_samples(case),
        "skipped_km": None if total_km is None else total_km - km,
    }


def closed_summaries(
    total: Total, cases: tuple[LoadCase, ...], policy: ResidualPolicy
) -> list[ClosedSummary]:
    """Each load case's count, with its residual closed for reporting."""
    return [close(s, case, policy) for s, case in zip(total.summaries, cases, strict=True)]


def damage_by_context(
    total: Total, cases: tuple[LoadCase, ...], policy: ResidualPolicy,
    closed_counts: list[ClosedSummary] | None = None,
) -> dict[str, dict[str, Any]]:  # fmt: skip
    """Each context's damage columns. All are None with no valid data, and intensity with no km.

    A caller that has the total's `closed_summaries` already can pass them.
    """
    rows, closed_counts = {}, closed_counts or closed_summaries(total, cases, policy)
    for case, summary, closed in zip(cases, total.summaries, closed_counts, strict=True):
        extent = valid_extent(total, case)
        distance_km, has_sections = extent["distance_km"], len(summary.sections.lengths)
        covs = damage_covs(summary.sections) if has_sections and distance_km else None
        for k, (context, exponent) in enumerate(zip(case.contexts, case.exponents, strict=True)):
            damage = float(closed.damages[k])
            columns = {
                "pseudo_damage": damage,
                "binned_pseudo_damage": float(closed.binned_damages[k]),
                "closed_pseudo_damage": float(summary.damages[k]),
                "magnitude": magnitude(damage, exponent),
                "intensity": intensity(damage, distance_km, exponent) if distance_km else None,
                "damage_cov": covs[k] if covs else None,
                "cycles": closed.cycles,
                "omitted_cycles": closed.omitted_cycles,
            }
            counted = columns if extent["samples"] else dict.fromkeys(columns)
            rows[context] = {"load_case": case.name, "exponent": exponent, **counted, **extent}
    return rows
