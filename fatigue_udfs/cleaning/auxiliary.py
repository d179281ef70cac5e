"""Channels such as a gear or a brake switch, which keep their value from one sample to the next."""

import numpy as np

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.recordings.batch import Batch
from fatigue_udfs.recordings.side_channels import readings_of


def hold_last_value(stretch: Batch, name: str, edges: IntArray, longest_s: float) -> None:
    """Give each row the channel's latest sample, if that is within `longest_s` and after any gap.

    `edges` are those of the stretches with no gap.
    """
    if name not in stretch.holes and name not in stretch.beside:
        return
    time_ns, values = readings_of(stretch, name).since(int(stretch.time_ns[0]))
    latest = np.searchsorted(time_ns, stretch.time_ns, "right")
    stretch_start_ns = np.repeat(stretch.time_ns[edges[:-1]], np.diff(edges))
    oldest_ns = np.maximum(stretch.time_ns - round(longest_s * 1e9), stretch_start_ns)
    is_recent = np.append(0, time_ns)[latest] >= oldest_ns
    held = np.where(is_recent, np.append(np.nan, values)[latest], np.nan)
    stretch.channels[name] = held
    stretch.holes.pop(name, None)
    if (unknown := np.isnan(held)).any():
        stretch.holes[name] = unknown
