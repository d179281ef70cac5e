"""A production car's controller, which counts cycles on board and sends only their histogram."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from fatigue_udfs.arrays import FloatArray, Samples
from fatigue_udfs.counting.four_point import close_cycles

CLASSES = 32
_FULL_RANGES_N = {"fx_r": 4_000.0, "fx": 16_000.0, "fy": 10_000.0, "fz": 24_000.0}


class RangeCounter:
    """Counts one signal's closed cycles into classes of range. The top class is open."""

    def __init__(self, lower_edges: FloatArray) -> None:
        self.lower_edges = lower_edges
        self.counts, self.residual = np.zeros(len(lower_edges), np.int64), np.empty(0)

    def add(self, samples: Samples) -> None:
        """Count the next samples."""
        pairs, self.residual = close_cycles(np.concatenate([self.residual, samples], dtype=float))
        classes = np.searchsorted(self.lower_edges, np.abs(pairs[:, 0] - pairs[:, 1]), "right") - 1
        self.counts += np.bincount(classes[classes >= 0], minlength=len(self.counts))

    def rows(self) -> Iterator[dict[str, Any]]:
        """The counts so far, a row for each class. The first has the residual."""
        residuals = [" ".join(f"{point:.7g}" for point in self.residual), *[""] * len(self.counts)]
        uppers = [*self.lower_edges[1:].tolist(), None]
        columns = (self.lower_edges.tolist(), uppers, self.counts.tolist(), residuals)
        for values in zip(*columns, strict=False):
            yield dict(
                zip(("range_lower", "range_upper", "cycles", "residual"), values, strict=True)
            )


def range_counter(name: str) -> RangeCounter:
    """An empty counter with classes that suit this wheel force, or this default load case."""
    full = next(size for start, size in _FULL_RANGES_N.items() if name.lower().startswith(start))
    return RangeCounter(np.linspace(0, full, CLASSES, endpoint=False))


class Controller:
    """One car's counters of its wheel forces, with its odometer."""

    def __init__(self, vehicle_id: str) -> None:
        self._vehicle_id, self._odometer_km = vehicle_id, 0.0
        self._counters: dict[str, RangeCounter] = {}

    def add(self, forces: Mapping[str, Samples], distance_km: float) -> None:
        """Count a drive."""
        self._odometer_km += distance_km
        for name, samples in forces.items():
            self._counters.setdefault(name, range_counter(name)).add(samples)

    def readout(self, time: datetime) -> Iterator[dict[str, Any]]:
        """Rows of a cumulative table of readouts, with the default columns."""
        keys = {"vehicle_id": self._vehicle_id, "time": time.isoformat()}
        for name, counter in self._counters.items():
            of_counter = {**keys, "odometer_km": round(self._odometer_km, 3), "channel": name}
            yield from (of_counter | row for row in counter.rows())
