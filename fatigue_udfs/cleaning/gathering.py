"""Joining the batches that wait to be cleaned, as float64 channels that nothing else uses.

A large batch is copied as it arrives, while it is still in the processor's cache, and its reader
can then use the same memory for the next one. Small ones are copied together at the end.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import Samples
from fatigue_udfs.recordings.batch import Batch, joined_copy, pooled

LARGE_ROWS = 1 << 14


class Gathering:
    """Room for the channels of batches that follow each other. It holds the first `_batches`."""

    def __init__(self) -> None:
        self._channels: dict[str, Samples] = {}
        self._batches = self._rows = self._room = 0

    def _copy(self, batch: Batch) -> Batch:
        rows = slice(self._rows, self._rows + len(batch))
        self._batches, self._rows = self._batches + 1, rows.stop
        channels = {name: self._channels[name][rows] for name in batch.channels}
        for name, values in batch.channels.items():
            channels[name][:] = values
        return replace(batch, channels=channels)

    def copied(self, batches: Sequence[Batch], expected_rows: int) -> list[Batch]:
        """All the batches so far, with their channels moved here. About so many rows will come."""
        if any(batch.slow_speed is not None for batch in batches):
            return list(batches)
        if (rows := sum(map(len, batches))) > self._room:
            self._room = rows + (expected_rows if rows < expected_rows else 0)
            self._channels = {name: pooled(self._room, np.float64) for name in batches[0].channels}
            self._batches = self._rows = 0
        return [*batches[: self._batches], *map(self._copy, batches[self._batches :])]

    def joined(self, batches: Sequence[Batch]) -> Batch:
        """All the batches as one. Changing its channels changes those that `copied` gave."""
        if self._batches < len(batches):
            return joined_copy(batches)
        channels = {name: values[: self._rows] for name, values in self._channels.items()}
        return replace(joined_copy([replace(b, channels={}) for b in batches]), channels=channels)
