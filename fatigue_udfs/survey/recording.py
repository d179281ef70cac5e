"""Surveying one recording as its samples stream past."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from fatigue_udfs.arrays import IntArray, Samples
from fatigue_udfs.recordings.batch import DRIVING_KMH, POSITION, SPEED, Batch, is_repeated
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.gaps import stretch_edges
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.survey.faults import (
    ChannelSamples,
    load_faults,
    position_faults,
    speed_at,
)
from fatigue_udfs.survey.profiles import MARKS, ChannelLevel, Profile, joined_profiles
from fatigue_udfs.survey.sampling import SLOW_SAMPLING, slow_sampling
from fatigue_udfs.survey.scan import marks, row_weights, scan
from fatigue_udfs.survey.spans import Span, merge_spans
from fatigue_udfs.survey.speed_faults import speed_faults


@lru_cache(maxsize=1024)
def _salt(*names: str) -> int:
    return int.from_bytes(hashlib.sha256("\0".join(names).encode()).digest()[:16]) | 1


def _is_driving(batch: Batch) -> bool:
    """Whether the vehicle is driven for most of the batch, or its speed is unknown."""
    speeds = speed_at(batch, batch.time_ns[:: len(batch) // 16 + 1])
    return speeds is None or 2 * int(np.count_nonzero(speeds >= DRIVING_KMH)) > len(speeds)


@dataclass
class Survey:
    """What a recording's samples showed, whatever their format, batches and neighbours.

    `checksum` adds up over the parts of a file. `finding_keys` has each finding's channel and kind.
    """

    spans: list[Span] = field(default_factory=list)
    has_holes: bool = False
    checksum: int = 0
    profiles: list[Profile] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    finding_keys: list[tuple[str, str]] = field(default_factory=list)


class Surveyor:
    """Records time spans and holes. If `thorough`, also the checksum, profiles and findings.

    `factors` are what took each channel from the file's unit to its own.
    """

    def __init__(
        self, plan: Plan, origin: str, factors: Mapping[str, float], *, thorough: bool
    ) -> None:
        self._plan, self._origin, self._factors, self._thorough = plan, origin, factors, thorough
        self._max_gap_ns = round(plan.config.counting.max_gap_s * 1e9)
        self._survey, self.own_clocks = Survey(), dict[str, bool]()
        self._findings: dict[tuple[str, str, str], Finding] = {}
        self._speed_seen_ns: dict[str, int] = {}

    def add(self, batch: Batch) -> None:
        """Take in the next rows."""
        vehicle_id, time_ns, speed = batch.vehicle_id, batch.time_ns, batch.slow_speed
        first_ns = min(time_ns[0], *(() if speed is None else speed.time_ns[:1]), 1)
        own_clock = self._origin == "recording" or (self._origin == "auto" and bool(first_ns <= 0))
        own_clock = self.own_clocks.setdefault(vehicle_id, own_clock)
        edges = stretch_edges(time_ns, self._max_gap_ns)
        starts, stops = edges[:-1], edges[1:]
        spans = (time_ns[starts].tolist(), time_ns[stops - 1].tolist(), (stops - starts).tolist())
        self._survey.spans += map(Span, repeat(vehicle_id), *spans, repeat(own_clock))
        self._survey.has_holes |= bool(batch.holes) or speed is not None
        if self._thorough:
            self._examine(batch)
        if self._thorough and speed is not None and len(speed):
            unseen = speed.between(self._speed_seen_ns.get(vehicle_id, -(2**63)), 2**63 - 1)
            self._speed_seen_ns[vehicle_id] = int(speed.time_ns[-1]) + 1
            self._examine(unseen)

    def _signal(
        self, name: str, time_ns: IntArray, values: Samples, weights: Any
    ) -> ChannelSamples:
        return ChannelSamples(
            name, time_ns, values, scan(values, weights), self._factors.get(name, 1)
        )

    def _note(self, vehicle_id: str, name: str, faults: Iterable[Finding]) -> list[Finding]:
        listed = list(faults)
        for fault in listed:
            self._findings.setdefault((vehicle_id, name, fault.kind), fault)
        return listed

    def _faults(self, signal: ChannelSamples, batch: Batch) -> list[Finding]:
        """The signal's faults, which join the findings."""
        if signal.name in POSITION:
            faults = position_faults(signal.name, signal.values, self._plan)
        elif signal.name == SPEED:
            faults = speed_faults(signal, self._plan)
        else:
            faults = load_faults(signal, batch, self._plan)
            if (batch.vehicle_id, signal.name, SLOW_SAMPLING) not in self._findings:
                self._note(batch.vehicle_id, signal.name, slow_sampling(signal, self._plan))
        return self._note(batch.vehicle_id, signal.name, faults)

    def _examine(self, batch: Batch) -> None:
        vehicle_id, weights = batch.vehicle_id, row_weights(batch.time_ns)
        driving = bool(batch.channels.keys() - {SPEED}) and _is_driving(batch)
        if batch.segments[0] if is_repeated(batch.segments) else batch.segments.any():
            for code in np.flatnonzero(np.bincount(batch.segments)[1:]) + 1:
                rows = weights[batch.segments == code]
                salt = _salt(vehicle_id, "", batch.segment_names[code])
                self._survey.checksum += salt * int(rows.sum(dtype=np.uint64))
        levels, hashes, times_ns = list[ChannelLevel](), list[int](), list[int]()
        plan = self._plan
        # A recording stays the same one when a histogram or the position is added to the settings.
        has_loads = bool(batch.channels.keys() - plan.optional - {SPEED})
        identifying = batch.channels.keys() - (plan.optional if has_loads else set())
        for name, values in batch.channels.items():
            time_ns, own_weights = batch.time_ns, weights
            if (holes := batch.holes.get(name)) is not None and holes.any():
                sampled = ~holes
                values, time_ns, own_weights = values[sampled], time_ns[sampled], weights[sampled]
            if not len(values):
                continue
            if name in POSITION and name not in identifying:
                self._note(vehicle_id, name, position_faults(name, values, plan))
                continue
            signal = self._signal(name, time_ns, values, own_weights)
            if name in identifying:
                self._survey.checksum += _salt(vehicle_id, name) * signal.scan.checksum
            scanned, faults = signal.scan, self._faults(signal, batch)
            is_load = name != SPEED and name not in plan.side_channels
            if is_load and driving and not faults and name not in plan.levels:
                std = (scanned.squares / scanned.samples) ** 0.5
                levels.append(ChannelLevel(name, scanned.samples, scanned.mean, std))
            if is_load and not hashes and scanned.changes:
                own_marks, rows = marks(values, MARKS)
                hashes, times_ns = own_marks.tolist(), signal.time_ns[rows].tolist()
        self._survey.profiles.append(Profile(vehicle_id, levels, hashes, times_ns))
        for name, (time_ns, values) in batch.beside.items():
            if len(time_ns := time_ns[known := ~np.isnan(values)]):
                self._faults(
                    self._signal(name, time_ns, values[known], row_weights(time_ns)), batch
                )

    def survey(self) -> Survey:
        """What the rows so far have shown."""
        zeros = {key[:2] for key in self._findings if key[2] in ("dropout", "sentinel")}
        findings = {
            (vehicle_id, name, kind): Finding(kind, finding, vehicle_id)
            for (vehicle_id, name, kind), finding in self._findings.items()
            if kind != "stuck" or (vehicle_id, name) not in zeros
        }
        return Survey(
            list(merge_spans(self._survey.spans, self._max_gap_ns)),
            self._survey.has_holes,
            self._survey.checksum % 2**64,
            list(joined_profiles(self._survey.profiles)),
            list(findings.values()),
            [key[1:] for key in findings],
        )
