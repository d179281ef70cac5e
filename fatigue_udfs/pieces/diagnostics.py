"""What the user must be told about the pieces of one recording."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import Any

from fatigue_udfs.config.recording import Counting
from fatigue_udfs.config.sensor import VirtualSensor
from fatigue_udfs.errors import first_few
from fatigue_udfs.pieces.data_loss import REMOVALS, DataLoss
from fatigue_udfs.pieces.piece import Piece
from fatigue_udfs.pieces.sensor_range import SensorInputs
from fatigue_udfs.pieces.statistics import step_km
from fatigue_udfs.recordings.batch import DRIVING_KMH, EVERY_CHANNEL, MOVING_KMH, SPEED
from fatigue_udfs.recordings.clock.jumps import trip_gap_ns
from fatigue_udfs.recordings.findings import Finding

_NOTICEABLE_SHARE = 0.01
_NOTICEABLE_GAP_SHARE, _NOTICEABLE_GAP_KM = 0.05, 0.2
_SHORTEST_DRIVE_NS = 20 * 10**9


def _loads_vary(signals: Iterable[Mapping[str, Any]]) -> bool:
    """Whether the loads move as on a road. A static level, such as the weight, gives the scale."""
    moving = [signal for signal in signals if signal["std"]]
    shares = [s["std"] / abs(s["mean"]) for s in moving if abs(s["mean"]) > 3 * s["std"]]
    return max(shares) > _NOTICEABLE_SHARE if shares else bool(moving)


class Diagnostics:
    """Gathers a recording's pieces. The `auxiliary` channels are no loads."""

    def __init__(
        self, settings: Counting, sensor: VirtualSensor | None = None,
        auxiliary: Collection[str] = (),
    ) -> None:  # fmt: skip
        self._settings, self._sensor, self._auxiliary = settings, sensor, auxiliary
        self._inputs: dict[str, SensorInputs] = {}
        self._losses, self._duration_ns = DataLoss(), 0
        self._alive: dict[tuple[str, str], bool] = defaultdict(bool)
        self._samples: Counter[str] = Counter()
        self._no_speed: Counter[str] = Counter()
        self._km: dict[str, float] = defaultdict(float)
        self._shaken_ns: Counter[str] = Counter()
        self._moved: set[str] = set()
        self._ends: dict[str, list[tuple[int, int, float, float]]] = defaultdict(list)

    def add(self, piece: Piece) -> None:
        """Take in one more."""
        self._losses = self._losses.then(piece.losses)
        self._duration_ns += piece.end_ns - piece.start_ns
        self._samples[piece.vehicle_id] += piece.samples
        self._no_speed[piece.vehicle_id] += piece.losses.cleaned[SPEED, "unknown"]
        loads = [s for s in piece.statistics["signals"] if s["channel"] not in self._auxiliary]
        for signal in loads:
            self._alive[piece.vehicle_id, signal["channel"]] |= signal["mean"] is not None
        if self._sensor:
            self._inputs.setdefault(piece.vehicle_id, SensorInputs(self._sensor)).add(piece)
        if piece.distance_km is None:
            return
        self._km[piece.vehicle_id] += piece.distance_km
        speeds = piece.first_speed_kmh or 0.0, piece.last_speed_kmh or 0.0
        self._ends[piece.vehicle_id].append((piece.start_ns, piece.end_ns, *speeds))
        if piece.statistics["speed_max_kmh"] > MOVING_KMH:
            self._moved.add(piece.vehicle_id)
        elif _loads_vary(loads) and not piece.losses.cleaned[SPEED, "unknown"]:
            self._shaken_ns[piece.vehicle_id] += piece.end_ns - piece.start_ns

    def _finding(self, kind: str, message: str, vehicle_id: str) -> Finding:
        if len(self._samples) == 1:
            return Finding(kind, message)
        return Finding(kind, f'vehicle "{vehicle_id}": {message}', vehicle_id)

    def _dead_speeds(self) -> list[Finding]:
        return [
            self._finding(
                "dead_speed",
                f"speed is 0 throughout, but the loads vary for {duration_ns / 1e9:,.0f} s. They "
                "add damage and no distance, so intensities come out too high. Unless the vehicle "
                "stood still, set `columns.speed` to a speed that works, or `exclude` the file.",
                vehicle_id,
            )
            for vehicle_id, duration_ns in self._shaken_ns.items()
            if vehicle_id not in self._moved and duration_ns >= _SHORTEST_DRIVE_NS
        ]

    def _gaps_while_moving(
        self, vehicle_id: str, settings: Counting, left_out: Collection[tuple[int, int]]
    ) -> list[Finding]:
        """A logger that writes less often at a steady speed leaves most distance in its gaps."""
        gaps = [
            (start_ns - end_ns, step_km(start_ns - end_ns, before_kmh, after_kmh))
            for (_, end_ns, _, before_kmh), (start_ns, _, after_kmh, _) in pairwise(
                sorted(self._ends[vehicle_id])
            )
            if settings.max_gap_s < (start_ns - end_ns) / 1e9 <= settings.journey_gap_s
            and start_ns - end_ns != trip_gap_ns(settings)
            and min(before_kmh, after_kmh) > DRIVING_KMH
            and not any(first < start_ns and end_ns < last for first, last in left_out)
        ]
        lost_km, counted_km = sum(km for _, km in gaps), self._km[vehicle_id]
        if lost_km <= max(_NOTICEABLE_GAP_SHARE * (lost_km + counted_km), _NOTICEABLE_GAP_KM):
            return []
        longest_s = math.ceil(max(step_ns for step_ns, _ in gaps) / 1e9) + 1
        message = (
            f"{len(gaps):,} gaps while moving hold about {lost_km:,.2f} km, which is left out; "
            f"{counted_km:,.2f} km is counted. If the logger writes less when little changes, "
            f"set `counting.max_gap_s: {longest_s}` (now {settings.max_gap_s:g})."
        )
        return [self._finding("gaps_while_moving", message, vehicle_id)]

    @property
    def speed_is_dead(self) -> bool:
        """Whether some vehicle has no valid speed, for longer than a hole that could be bridged."""
        dead = (self._no_speed[vehicle] == count for vehicle, count in self._samples.items())
        return any(dead) and self._duration_ns > self._settings.max_gap_s * 1e9

    def warnings(self, left_out: Collection[tuple[int, int]] = ()) -> list[str]:
        """A sentence for each kind of finding. The times that were `left_out` are no gaps."""
        found: list[str] = []
        if dead := [key for key, alive in self._alive.items() if not alive]:
            whose = " of {}" * (len(self._samples) > 1)
            names = first_few(f'"{name}"' + whose.format(vehicle) for vehicle, name in dead)
            found.append(f"no valid data in {names}: the contexts that use it get none from here.")
        for step, words in REMOVALS.items():
            counts = {name: n for (name, s), n in self._losses.cleaned.items() if s == step}
            if EVERY_CHANNEL in counts:
                found.append(f"left out {counts[EVERY_CHANNEL]:,} rows {words}.")
            elif counts:
                listed = first_few(f"{name} {n:,}" for name, n in sorted(counts.items()))
                found.append(f"left out samples {words}: {listed}.")
        shares = {
            name: skipped.duration_ns / self._duration_ns
            for name, skipped in sorted(self._losses.skipped.items())
            if _NOTICEABLE_SHARE * self._duration_ns < skipped.duration_ns < self._duration_ns
        }
        if shares:
            listed = first_few(f"{name} {share:.0%}" for name, share in shares.items())
            found.append(
                f"load cases are not valid for part of the time, nor its distance: {listed}."
            )
        if unknown := self._no_speed.total():
            message = (
                f"speed is unknown in {unknown:,} of {self._samples.total():,} rows. Their loads "
                "count but their distance cannot, so intensities come out too high. Speed is "
                "interpolated over holes up to `counting.max_gap_s`, at most 60: raise that."
            )
            noticeable = unknown > _NOTICEABLE_SHARE * self._samples.total()
            found.append(Finding("unknown_speed", message) if noticeable else message)
        for vehicle_id in self._ends:
            found += self._gaps_while_moving(vehicle_id, self._settings, left_out)
        for vehicle_id, inputs in self._inputs.items():
            found += [self._finding("sensor_range", text, vehicle_id) for text in inputs.doubts()]
        return [*found, *self._dead_speeds()]
