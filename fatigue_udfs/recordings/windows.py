"""The stretches of a recording's time that are to be read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.recordings.batch import Batch, repeated

Windows = Mapping[str, Sequence[tuple[int, int]]]
"""By vehicle, stretches of time as first and last nanosecond, in order and apart.

An empty mapping stands for all the time of every vehicle.
"""


def window_numbers(windows: Windows, batch: Batch) -> IntArray:
    """For each row, how many ends of windows lie before it. It is in a window if that is odd."""
    edges = np.array([(a, b + 1) for a, b in windows.get(batch.vehicle_id, ())], np.int64).ravel()
    first, last = np.searchsorted(edges, [batch.time_ns.min(), batch.time_ns.max()], "right")
    if first == last:
        return repeated(int(first), len(batch))
    return np.searchsorted(edges, batch.time_ns, "right")


def within(windows: Windows, batches: Iterable[Batch]) -> Iterator[Batch]:
    """The rows that lie in the windows."""
    for batch in batches:
        if not windows:
            yield batch
            continue
        inside = window_numbers(windows, batch) % 2 == 1
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        yield from (batch[start:stop] for start, stop in edges.reshape(-1, 2).tolist())
