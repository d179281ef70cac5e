"""The histograms, events and visits of a stretch of driving: a batch, a piece, a day or a life."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.pieces.breakdown.events import Trace, candidates, second_extremes
from fatigue_udfs.pieces.breakdown.histograms import Histogram, histogram_of
from fatigue_udfs.pieces.breakdown.visits import Visits, cells_of, count_visits
from fatigue_udfs.pieces.statistics import steps_to_km
from fatigue_udfs.recordings.batch import POSITION, SPEED, Batch


def histogram_key(name: str, widths: Mapping[str, float]) -> str:
    """What a histogram is stored under, so that two definitions of one name are never added."""
    return json.dumps([name, *widths.items()])


@dataclass(frozen=True, eq=False)
class Breakdown:
    """`histograms` are by `histogram_key`, and `traces` by load case. Each may be lacking."""

    histograms: Mapping[str, Histogram] = field(default_factory=dict)
    traces: Mapping[str, Trace] = field(default_factory=dict)
    visits: Visits | None = None

    def with_step(self, duration_ns: int, distance_km: float) -> "Breakdown":
        """With the driving up to the next sample."""
        own = {k: each.with_step(duration_ns, distance_km) for k, each in self.histograms.items()}
        return replace(
            self, histograms=own, visits=self.visits and self.visits.with_step(distance_km)
        )


@dataclass(frozen=True)
class Breaker:
    """Makes and joins the breakdowns that a configuration asks for."""

    config: Config
    cases: tuple[LoadCase, ...]

    def __bool__(self) -> bool:
        config = self.config
        return bool(config.histograms or config.events or config.columns.latitude)

    @property
    def _most_cycles(self) -> int:
        return candidates(self.config.events.per_day if self.config.events else 1)

    def joined(self, earlier: Breakdown, later: Breakdown, *, abuts: bool) -> Breakdown:
        """Two stretches in turn. If they abut, `earlier` has had the step between them."""
        histograms = {
            k: own.ended() for k, own in earlier.histograms.items() if k not in later.histograms
        }
        for key, own in later.histograms.items():
            histograms[key] = (
                earlier.histograms[key].then(own) if key in earlier.histograms else own
            )
        traces = dict(earlier.traces)
        for name, trace in later.traces.items():
            traces[name] = traces[name].then(trace, self._most_cycles) if name in traces else trace
        visits = later.visits or (earlier.visits and earlier.visits.ended())
        if earlier.visits and later.visits:
            visits = earlier.visits.then(later.visits, self.cases, abuts=abuts)
        return Breakdown(histograms, traces, visits)

    def _histograms(
        self, batch: Batch, speed: FloatArray, steps_km: FloatArray
    ) -> dict[str, Histogram]:
        found = {}
        for name, widths in self.config.histograms.items():
            signals = [np.asarray(batch.channels.get(channel, speed), float) for channel in widths]
            own = histogram_of(name, signals, list(widths.values()), batch.time_ns, steps_km)
            found[histogram_key(name, widths)] = own
        return found

    def of(self, batch: Batch) -> Breakdown:
        """The breakdown of cleaned rows with no gap."""
        config, time_ns, nothing = self.config, batch.time_ns, np.broadcast_to(np.nan, len(batch))
        speed, steps_km = (
            np.asarray(batch.channels.get(SPEED, nothing), float),
            np.zeros(len(batch)),
        )
        if SPEED in batch.channels:
            steps_km = steps_to_km(time_ns, speed, 0.0)
        if (SPEED, "unknown") in batch.cleaned:
            speed = np.where(batch.cleaned[SPEED, "unknown"], np.nan, speed)
        seconds = np.arange(time_ns[0] // 10**9, time_ns[-1] // 10**9 + 2)
        starts = np.unique(np.searchsorted(time_ns, seconds * 10**9))
        position = [np.asarray(batch.channels.get(name, nothing), float) for name in POSITION]
        if config.columns.latitude:
            cells = cells_of(
                position[0][starts[:-1]], position[1][starts[:-1]], config.places.resolution
            )
            entries = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
            visit_starts = np.append(starts[entries], len(batch))
        traces, counted, known = {}, [], []
        for case in self.cases if config.events or config.columns.latitude else ():
            first, *others = (
                np.multiply(batch.channels[c], w, dtype=float) for c, w in case.weights
            )
            signal = sum(others, first)
            if config.events:
                rows, sums = second_extremes(signal, starts)
                fields = (
                    signal[rows],
                    time_ns[rows] // 1000,
                    *(own[rows] for own in (speed, *position)),
                )
                points = np.column_stack([*fields, np.zeros(len(rows))])
                traces[case.name] = Trace.of(points, [], sums, self._most_cycles)
            if config.columns.latitude:
                exponents = np.array(case.exponents)
                counted.append(count_visits(signal, visit_starts, steps_km, exponents, case.gate))
                known.append(not np.isnan(signal[-1]))
        visits = Visits.of(cells[entries], counted, known) if counted else None
        return Breakdown(self._histograms(batch, speed, steps_km), traces, visits)
