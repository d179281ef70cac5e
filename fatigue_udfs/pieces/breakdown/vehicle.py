"""One vehicle's breakdown as its pieces are merged: histograms by segment, the rest by day."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.pieces.breakdown.events import (
    LATITUDE,
    LONGITUDE,
    SOURCE,
    SPEED_KMH,
    TIME_US,
    VALUE,
)
from fatigue_udfs.pieces.breakdown.reversals import Coverage, OpenReversals
from fatigue_udfs.pieces.breakdown.stretch import Breakdown, Breaker, histogram_key
from fatigue_udfs.pieces.breakdown.visits import NO_PLACE, columns_of
from fatigue_udfs.recordings.times import DATED_NS


def source_number(path: str) -> int:
    """A hash that stands for a recording in a trace. It has 48 bits, so a float holds it."""
    return int.from_bytes(hashlib.sha256(path.encode(errors="replace")).digest()[:6])


@dataclass(frozen=True, eq=False)
class VehicleBreakdown:
    """`segments` hold histograms, and `day` the open day's traces and visits, from `paths`.

    `open_reversals` are the open day's too, and `coverage` is that of all the reversals so far.
    """

    segments: Mapping[str, Breakdown] = field(default_factory=dict)
    day: Breakdown = field(default_factory=Breakdown)
    paths: tuple[str, ...] = ()
    open_reversals: OpenReversals | None = None
    coverage: Coverage = field(default_factory=Coverage)

    def with_step(self, segment: str, duration_ns: int, distance_km: float) -> "VehicleBreakdown":
        """Add the driving between the last sample, which was on this segment, and the next."""
        segments = dict(self.segments)
        if segment in segments:
            segments[segment] = segments[segment].with_step(duration_ns, distance_km)
        return replace(self, segments=segments, day=self.day.with_step(duration_ns, distance_km))

    def then(
        self, breaker: Breaker, breakdown: Breakdown, segment: str, path: str, *, abuts: bool
    ) -> "VehicleBreakdown":
        """Add the next piece's breakdown to the vehicle's."""
        before = self.segments.get(segment, Breakdown())
        histograms = breaker.joined(before, Breakdown(breakdown.histograms), abuts=abuts)
        traces = breakdown.traces and breakdown.traces.from_source(source_number(path))
        day = breaker.joined(self.day, Breakdown({}, traces, breakdown.visits), abuts=abuts)
        segments = {**self.segments, segment: histograms}
        return replace(self, segments=segments, day=day, paths=(*self.paths, path))

    def compact(self) -> "VehicleBreakdown":
        """Compact the day's visits, and drop the paths that no event refers to."""
        used = self.day.traces.sources() if self.day.traces else set()
        day = replace(self.day, visits=self.day.visits and self.day.visits.compact())
        paths = sorted(path for path in set(self.paths) if source_number(path) in used)
        return replace(self, day=day, paths=tuple(paths))

    def histogram_parts(self, breaker: Breaker) -> Iterator[pa.Table]:
        """The rows of `histograms`, less the vehicle. They are many, so they are made by column."""
        for name, widths in breaker.config.histograms.items():
            for segment, breakdown in self.segments.items():
                if not (histogram := breakdown.histograms.get(histogram_key(name, widths))):
                    continue
                *classes, duration_ns, km = histogram.ended().rows.T
                labels = {"segment": segment, "histogram": name}
                columns = {"duration_s": duration_ns / 1e9}
                columns |= {"distance_km": km} if breaker.config.columns.speed else {}
                for axis, k, (channel, width) in zip("xy", classes, widths.items(), strict=False):
                    labels[f"{axis}_channel"] = channel
                    columns |= {f"{axis}_lower": k * width + 0.0, f"{axis}_upper": (k + 1) * width}
                since = pa.scalar(_dated(int(histogram.since_us[0])), pa.timestamp("us", "UTC"))
                constants = {key: pa.scalar(text, pa.string()) for key, text in labels.items()}
                constants["since"] = since
                yield pa.table(columns | {k: pa.repeat(v, len(km)) for k, v in constants.items()})

    def event_rows(self, breaker: Breaker) -> Iterator[dict[str, Any]]:
        """The open day's rows of `events`, less the vehicle and the day."""
        paths, settings = {source_number(path): path for path in self.paths}, breaker.config.events
        if not (settings and self.day.traces):
            return
        for k, case in enumerate(breaker.cases):
            for size, point in self.day.traces.events(k, settings.per_day):
                yield {
                    "load_case": case.name,
                    "time": _dated(int(point[TIME_US])),
                    "time_ns": 1000 * int(point[TIME_US]),
                    "range": size,
                    "value": point[VALUE],
                    "speed_kmh": point[SPEED_KMH],
                    "latitude": point[LATITUDE],
                    "longitude": point[LONGITUDE],
                    "path": paths[int(point[SOURCE])],
                }

    def place_columns(self, breaker: Breaker) -> dict[str, pa.Array]:
        """The open day's columns of `place_damage`, less the vehicle, the day and the unit."""
        if not self.day.visits:
            return {}
        cells, sums = self.day.visits.by_cell()
        names, contexts, exponents, distance_at, damage_at = zip(
            *(
                (case.name, context, case.exponents[k], at, at + 1 + k)
                for case, at in zip(breaker.cases, columns_of(breaker.cases), strict=True)
                for k, context in enumerate(case.contexts)
            ),
            strict=True,
        )
        km, damage = sums[:, distance_at], sums[:, damage_at]
        cell, context = used = np.nonzero((km != 0) | (damage != 0))
        indices = [None if number == NO_PLACE else f"{number:x}" for number in cells.tolist()]
        return {
            "cell": pa.array(indices, pa.string()).take(cell),
            "load_case": pa.array(names).take(context),
            "context": pa.array(contexts).take(context),
            "exponent": pa.array(exponents, pa.float64()).take(context),
            "distance_km": pa.array(km[used]),
            "pseudo_damage": pa.array(damage[used]),
        }


def _dated(time_us: int) -> int | None:
    return time_us if 1000 * time_us >= DATED_NS else None
