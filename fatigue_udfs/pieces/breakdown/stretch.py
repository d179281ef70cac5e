"""The histograms, events, visits and reversals of a stretch of driving, such as a piece."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.channels import Alone, Terms, terms_of
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.pieces.batch_count import OwnSamples
from fatigue_udfs.pieces.breakdown.events import SOURCE, Traces, candidates, second_extremes
from fatigue_udfs.pieces.breakdown.histograms import TimeAtLevel, histogram_of
from fatigue_udfs.pieces.breakdown.reversals import Reversals
from fatigue_udfs.pieces.breakdown.visits import CellEntries, Visits, route_of
from fatigue_udfs.pieces.statistics import steps_to_km
from fatigue_udfs.recordings.batch import POSITION, SPEED, Batch


def histogram_key(name: str, widths: Mapping[str, float]) -> str:
    """A histogram's key in storage. Two definitions of one name have different keys."""
    return json.dumps([name, *widths.items()])


@dataclass(frozen=True, eq=False)
class Breakdown:
    """`histograms` are by `histogram_key`. Each part may be lacking."""

    histograms: Mapping[str, TimeAtLevel] = field(default_factory=dict)
    traces: Traces | None = None
    visits: Visits | None = None
    reversals: Reversals | None = None

    def with_step(self, duration_ns: int, distance_km: float) -> "Breakdown":
        """Add the time and distance between the last sample and the next piece's first."""
        histograms = {
            k: each.with_step(duration_ns, distance_km) for k, each in self.histograms.items()
        }
        return replace(
            self, histograms=histograms, visits=self.visits and self.visits.with_step(distance_km)
        )


@dataclass(frozen=True)
class Breaker:
    """Makes and joins the breakdowns that a configuration asks for."""

    config: Config
    cases: tuple[LoadCase, ...]

    def __bool__(self) -> bool:
        config = self.config
        return bool(config.histograms or config.events or config.columns.latitude or config.gates)

    @property
    def _most_cycles(self) -> int:
        return candidates(self.config.events.per_day if self.config.events else 1)

    def joined(self, earlier: Breakdown, later: Breakdown, *, abuts: bool) -> Breakdown:
        """Two stretches in turn. If they abut, `earlier` has had the step between them."""
        histograms = {
            k: histogram.ended()
            for k, histogram in earlier.histograms.items()
            if k not in later.histograms
        }
        for key, histogram in later.histograms.items():
            histograms[key] = (
                earlier.histograms[key].then(histogram) if key in earlier.histograms else histogram
            )
        traces = earlier.traces or later.traces
        if earlier.traces and later.traces:
            traces = earlier.traces.then(later.traces, self._most_cycles)
        visits = later.visits or (earlier.visits and earlier.visits.ended())
        if earlier.visits and later.visits:
            visits = earlier.visits.then(later.visits, self.cases, abuts=abuts)
        reversals = later.reversals
        if earlier.reversals is not None and reversals is not None:
            reversals = earlier.reversals.then(reversals)
        return Breakdown(histograms, traces, visits, reversals)

    def _histograms(
        self, batch: Batch, speed: FloatArray, onward_km: FloatArray
    ) -> dict[str, TimeAtLevel]:
        histograms = {}
        for name, widths in self.config.histograms.items():
            axes = [(batch.channels.get(c, speed), width) for c, width in widths.items()]
            histograms[histogram_key(name, widths)] = histogram_of(
                name, axes, batch.time_ns, onward_km
            )
        return histograms

    def route(self, batch: Batch) -> CellEntries | None:
        """The cells that these rows pass through, if places are asked for."""
        if not self.config.columns.latitude:
            return None
        latitudes, longitudes = (batch.channels[name] for name in POSITION)
        seconds = _second_edges(batch.time_ns)[:-1]
        return route_of(latitudes, longitudes, seconds, self.config.places.resolution)

    def of(
        self, batch: Batch, sampled: OwnSamples, route: CellEntries | None, counted: Sequence[Alone]
    ) -> Breakdown:
        """The breakdown of cleaned rows with no gap. The visits of their route are `counted`."""
        gates = self.config.gates
        reversals = Reversals.of(batch, gates) if gates else None
        if not (self.config.histograms or self.config.events or route):
            return Breakdown(reversals=reversals)
        time_ns, nothing = batch.time_ns, np.broadcast_to(np.nan, len(batch))
        speed = np.asarray(batch.channels.get(SPEED, nothing), float)
        onward_km = np.zeros(len(batch))
        if SPEED in batch.channels:
            onward_km[:-1] = steps_to_km(time_ns, speed)[1:]
        if (SPEED, "unknown") in batch.cleaned:
            speed = np.where(batch.cleaned[SPEED, "unknown"], np.nan, speed)
        histograms = self._histograms(batch, speed, onward_km)
        if not (self.config.events or route):
            return Breakdown(histograms, reversals=reversals)
        signals = [_Known.of(case, sampled) for case in self.cases]
        visits = _visits(signals, route, counted, onward_km) if route else None
        if not self.config.events:
            return Breakdown(histograms, None, visits, reversals)
        fields = [speed, *(batch.channels.get(name, nothing) for name in POSITION)]
        return Breakdown(histograms, self._traces(signals, time_ns, fields), visits, reversals)

    def _traces(
        self, signals: Sequence["_Known"], time_ns: IntArray, fields: Sequence[Samples]
    ) -> Traces:
        edges = _second_edges(time_ns)
        extremes = [second_extremes(*signal.terms, signal.among_known(edges)) for signal in signals]
        known, values, totals = zip(*extremes, strict=True)
        rows = np.concatenate([*map(_Known.among_all, signals, known)])
        points = np.zeros((len(rows), SOURCE + 1))
        columns = [
            np.concatenate(values),
            time_ns[rows] // 1000,
            *(signal[rows] for signal in fields),
        ]
        for k, column in enumerate(columns):
            points[:, k] = column
        sums = np.column_stack([totals, [len(signal.terms[0]) for signal in signals]])
        return Traces.of(points, [*map(len, values)], sums, self._most_cycles)


def _second_edges(time_ns: IntArray) -> IntArray:
    """The first row of each second of the clock that has one, and the number of rows."""
    seconds = np.arange(time_ns[0] // 10**9, time_ns[-1] // 10**9 + 2)
    return np.unique(np.searchsorted(time_ns, seconds * 10**9))


class _Known(NamedTuple):
    """A load case in one batch, less the rows at which it is `unknown`."""

    case: LoadCase
    terms: Terms
    unknown: IntArray

    @classmethod
    def of(cls, case: LoadCase, sampled: OwnSamples) -> "_Known":
        names = [name for name, _ in case.weights]
        unknown = sampled.left_out(names)[1]
        return cls(
            case, terms_of({name: sampled.of(name, unknown) for name in names}, case), unknown
        )

    def among_known(self, rows: IntArray) -> IntArray:
        return rows - np.searchsorted(self.unknown, rows) if len(self.unknown) else rows

    def among_all(self, rows: IntArray) -> IntArray:
        if not len(self.unknown):
            return rows
        return rows + np.searchsorted(self.unknown - np.arange(len(self.unknown)), rows, "right")


def _visits(
    signals: Sequence[_Known], route: CellEntries, counted: Sequence[Alone], onward_km: FloatArray
) -> Visits:
    """The visits, each load case with the distance over which it is known."""
    distances = [np.add.reduceat(onward_km, route.entries)] * len(signals)
    for k, signal in enumerate(signals):
        if len(signal.unknown):
            (known_km := onward_km.copy())[signal.unknown] = 0
            distances[k] = np.add.reduceat(known_km, route.entries)
    known = [len(onward_km) - 1 not in of_case.unknown[-1:].tolist() for of_case in signals]
    return Visits.of(route.cells, distances, counted, known)
