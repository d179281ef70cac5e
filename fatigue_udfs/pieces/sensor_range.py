"""Findings on driving that is unlike the runs on which the virtual sensor was trained."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fatigue_udfs.cleaning.virtual_sensor import BEYOND_TRAINING
from fatigue_udfs.config.sensor import VirtualSensor
from fatigue_udfs.errors import first_few
from fatigue_udfs.recordings.batch import DRIVING_KMH, SPEED

SPELL_S = 10.0
"""An input's level is its standard deviation over so many seconds or more, above this speed."""

_TOO_QUIET = 0.5


@dataclass
class SensorInputs:
    """The size of the sensor's inputs over one vehicle's pieces."""

    sensor: VirtualSensor
    _beyond: Counter[str] = field(default_factory=Counter)
    _extremes: dict[str, tuple[float, float]] = field(default_factory=dict)
    _loudest: dict[str, float] = field(default_factory=dict)

    def add(self, piece: Mapping[str, Any]) -> None:
        """Take in one more row of a table of pieces."""
        seconds = (piece["end_ns"] - piece["start_ns"]) / 1e9
        driving = seconds >= SPELL_S and 3600 * (piece["distance_km"] or 0) > DRIVING_KMH * seconds
        for cleaned in (each for each in piece["cleaned"] or () if each["step"] == BEYOND_TRAINING):
            self._beyond[cleaned["channel"]] += cleaned["samples"]
        for signal in (each for each in piece["signals"] if each["std"] is not None):
            name = signal["channel"]
            low, high = self._extremes.get(name, (signal["min"], signal["max"]))
            self._extremes[name] = min(low, signal["min"]), max(high, signal["max"])
            if driving:
                self._loudest[name] = max(self._loudest.get(name, 0), signal["std"])

    def _excess(self, name: str) -> str:
        low, high = self.sensor.ranges[name]
        trained = f"{self._beyond[name]:,} samples, trained on {low:.4g} to {high:.4g}"
        if name == SPEED:
            return f"speed ({trained} km/h)"
        least, most = self._extremes.get(name, (low, high))
        return f'"{name}" reaches {most if most - high > low - least else least:.4g} ({trained})'

    def doubts(self) -> list[str]:
        """A sentence on inputs that are too large, and one on those that are too small."""
        doubts = []
        if beyond := first_few(self._excess(name) for name, _ in (+self._beyond).most_common()):
            doubts.append(
                f"the virtual sensor is used outside the range that it was trained on: {beyond}. "
                "Its loads there are extrapolated, and they are counted. Check the inputs' units, "
                "or train it again with runs like this one."
            )
        if quiet := first_few(
            f'"{name}" {self._loudest[name]:.3g} against {level:.3g}'
            for name, level in self.sensor.quietest.items()
            if self._loudest.get(name, level) < _TOO_QUIET * level
        ):
            doubts.append(
                "the virtual sensor's inputs vary far less while driving than at any time in its "
                f"training (standard deviation of {quiet}), so its loads may be too low. Check the "
                "inputs' units and gains, or train it again with runs like this one."
            )
        return doubts
