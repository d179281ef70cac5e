"""The rows at which large cycles turn: a piece's own, and those that the merge lets stand.

A piece keeps the extremes at its ends too. The merge slices a day's pieces again, one after the
other, and so finds the rows that the day's whole signal would give.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.counting.slicing import Singles, Trends, over_gates, reversal_rows, slice_rows
from fatigue_udfs.recordings.batch import Batch


def _gates(gates: Mapping[str, float]) -> np.ndarray:
    return np.array([gates[name] for name in sorted(gates)], float)


@dataclass(frozen=True, eq=False)
class Reversals:
    """Rows in order of time. `loads` has a column for each gated channel, in order of name."""

    time_ns: IntArray
    loads: Singles

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, rows: np.ndarray) -> "Reversals":
        return Reversals(self.time_ns[rows], self.loads[rows])

    @classmethod
    def of(cls, batch: Batch, gates: Mapping[str, float]) -> "Reversals":
        """The reversals of cleaned rows with no gap."""
        channels = [batch.channels[name] for name in sorted(gates)]
        scaled = np.empty((len(channels), len(batch)), np.float32)
        for values, gate, out in zip(channels, _gates(gates), scaled, strict=True):
            np.multiply(values, np.float32(1 / gate), out=out, dtype=np.float32)
        rows = reversal_rows(scaled)
        loads = np.column_stack([values[rows] for values in channels])
        return cls(batch.time_ns[rows], loads.astype(np.float32))

    def then(self, later: "Reversals") -> "Reversals":
        """Join these rows with the rows that come next."""
        return Reversals(
            np.append(self.time_ns, later.time_ns), np.vstack([self.loads, later.loads])
        )

    def sliced(self, gates: Mapping[str, float]) -> "Reversals":
        """Drop the rows that were kept only for lying at the end of a part."""
        return self[reversal_rows(over_gates(self.loads, _gates(gates)))]

    def without(self, channels: Collection[str], gates: Mapping[str, float]) -> "Reversals":
        """A copy in which these channels have no valid sample."""
        is_blank = [name in channels for name in sorted(gates)]
        return replace(self, loads=np.where(is_blank, np.float32(np.nan), self.loads))


@dataclass(frozen=True, eq=False)
class OpenReversals:
    """The rows of a day that may yet prove to be turning points, with the trends that need them.

    A row `is_written` if it has already proved to be one, along another direction.
    """

    time_ns: IntArray
    loads: Singles
    is_written: IntArray
    signs: IntArray
    ends: IntArray

    @classmethod
    def before_any_row(cls, channels: int) -> "OpenReversals":
        """The state at the start of a day."""
        no_rows, no_loads = np.empty(0, np.int64), np.empty((0, channels), np.float32)
        return cls(no_rows, no_loads, no_rows, *Trends.before_any_row(channels))

    @property
    def unwritten(self) -> Reversals:
        """The rows that are kept if the day ends here."""
        return Reversals(self.time_ns, self.loads)[self.is_written == 0]

    def then(
        self, later: Reversals, gates: Mapping[str, float]
    ) -> tuple[Reversals, "OpenReversals"]:
        """The rows that the next piece shows to be turning points, and those then open."""
        rows = Reversals(self.time_ns, self.loads).then(later)
        trends = Trends(self.signs.copy(), self.ends.copy())
        kept = slice_rows(over_gates(rows.loads, _gates(gates)), len(self.time_ns), trends)
        was_written = np.append(self.is_written, np.zeros(len(later))) > 0
        still_open = trends.open_rows
        ends = np.where(trends.ends >= 0, np.searchsorted(still_open, trends.ends), -1)
        is_written, open_rows = (kept | was_written)[still_open].astype(np.int64), rows[still_open]
        after = OpenReversals(open_rows.time_ns, open_rows.loads, is_written, trends.signs, ends)
        return rows[kept & ~was_written], after


@dataclass(frozen=True)
class Coverage:
    """How much of a vehicle's driving has reversals. It is less if they were turned on later."""

    samples: int = 0
    distance_km: float = 0.0
    since_ns: int | None = None
