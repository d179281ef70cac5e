"""Channels such as position, gear or a brake switch, which are logged at times of their own.

They travel beside the loads' rows and add none, so asking for them changes no count.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fatigue_udfs.recordings.batch import LONGEST_HOLD_S, Batch, Readings, joined_readings
from fatigue_udfs.recordings.partners import Cursor

_NEAR_NS = (LONGEST_HOLD_S + 1) * 10**9


def readings_of(batch: Batch, name: str) -> Readings:
    """A channel's samples, on the rows and beside them. One known to be false is a NaN."""
    sampled = ~batch.holes.get(name, np.zeros(len(batch), bool))
    # The marks of samples beside the rows are only tallied on the nearest row.
    for step in () if name in batch.beside else ("flags", "sentinels"):
        sampled |= batch.cleaned.get((name, step), False) > 0
    readings = Readings(batch.time_ns[sampled], batch.channels[name][sampled])
    return joined_readings([readings, batch.beside[name]]) if name in batch.beside else readings


def with_empty(batch: Batch, names: Collection[str]) -> Batch:
    """The rows with these channels too. Those that are new have no sample."""
    new = [name for name in names if name not in batch.channels]
    values, holes = (dict.fromkeys(new, np.full(len(batch), x)) for x in (np.nan, True))
    return replace(batch, channels=batch.channels | values, holes=batch.holes | holes)


def with_side_channels(
    loads: Iterable[Batch], source: Iterable[Batch], names: Collection[str]
) -> Iterator[Batch]:
    """The loads, each batch with the source's samples of these channels from around its time."""
    cursor = Cursor(source)
    for rows in loads:
        batch, first_ns, last_ns = with_empty(rows, names), rows.time_ns.min(), rows.time_ns.max()
        cursor.drop(batch.vehicle_id, int(first_ns) - _NEAR_NS)
        if (near := cursor.look(batch.vehicle_id, int(last_ns) + _NEAR_NS)) is None:
            yield batch
            continue
        near, beside = near.between(first_ns - _NEAR_NS, last_ns + _NEAR_NS), dict(batch.beside)
        for name in names:
            readings = readings_of(near, name)
            beside[name] = joined_readings([beside[name], readings]) if name in beside else readings
        during, cleaned = near.between(first_ns, last_ns), dict(batch.cleaned)
        places = np.minimum(np.searchsorted(batch.time_ns, during.time_ns), len(batch) - 1)
        for key, marks in during.cleaned.items():
            if key[0] in names:
                counts = np.bincount(places, marks, len(batch)).astype(np.int64)
                cleaned[key] = counts + cleaned.get(key, 0)
        yield replace(batch, beside=beside, cleaned=cleaned)
