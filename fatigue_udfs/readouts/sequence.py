"""One counter's readouts for many vehicles, put in order with each readout once."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.readouts.reading import CELL_COLUMNS

_ODOMETER_SLACK_KM = 1.0


class Event(NamedTuple):
    """Something that befell a vehicle's counter at a readout. `kind` is that of its finding."""

    vehicle_id: str
    time_ns: int
    kind: str
    is_new: bool


@dataclass(frozen=True, eq=False)
class ReadoutSequence:
    """Readouts in order of vehicle and time, and their cells in order of readout and class.

    Attributes
    ----------
    readouts
        With the columns `vehicle_id`, `time_ns`, `odometer_km`, `distance_km`, `residual`, `is_new`
        and `is_first`, which marks each vehicle's first.
    classes
        The distinct classes in order, of shape (classes, 4): the edges on the two axes.
    rows, codes, counts
        For each cell, its readout, its class and its count.
    """

    readouts: pd.DataFrame
    classes: FloatArray
    rows: IntArray
    codes: IntArray
    counts: FloatArray
    events: list[Event]

    def totals(self, of_cells: FloatArray | BoolArray) -> FloatArray:
        """Each readout's sum of a value that its cells have."""
        return np.bincount(self.rows, of_cells, len(self.readouts)).astype(float)

    def events_at(self, chosen: BoolArray, kind: str) -> list[Event]:
        """An event for each of the chosen readouts."""
        readouts = self.readouts.loc[chosen, ["vehicle_id", "time_ns", "is_new"]].itertuples(
            index=False
        )
        return [
            Event(vehicle_id, time_ns, kind, is_new) for vehicle_id, time_ns, is_new in readouts
        ]

    def only(self, kept: BoolArray, events: list[Event]) -> "ReadoutSequence":
        """With these readouts alone, and with more events."""
        cells, readouts = kept[self.rows], self.readouts[kept].reset_index(drop=True)
        readouts["is_first"] = ~readouts["vehicle_id"].duplicated()
        rows = (np.cumsum(kept) - 1)[self.rows[cells]]
        events = self.events + events
        return ReadoutSequence(
            readouts, self.classes, rows, self.codes[cells], self.counts[cells], events
        )


def _cells(
    stored: pa.Table, scales: FloatArray
) -> tuple[IntArray, FloatArray, IntArray, FloatArray]:
    """Each cell's stored row; the distinct classes; and each cell's class and count."""
    lists = {name: stored[name].combine_chunks() for name in CELL_COLUMNS}
    parents = pc.list_parent_indices(lists["counts"]).to_numpy().astype(np.int64)
    counts, codes = lists.pop("counts").flatten().to_numpy(), np.zeros(len(parents), np.int64)
    edges = [each.flatten().to_numpy() for each in lists.values()]
    edges = [each * scales[parents] if len(each) else np.zeros(len(parents)) for each in edges]
    for values in edges:  # rounded, so that two units give one class
        places, distinct = pd.factorize(values.astype(np.float32), sort=True)
        codes = pd.factorize(codes * len(distinct) + places, sort=True)[0]
    examples = np.zeros(codes.max(initial=-1) + 1, np.int64)
    examples[codes] = np.arange(len(codes))
    return parents, np.column_stack([each[examples] for each in edges]), codes, counts


def _put_together(stored: pa.Table, scales: FloatArray) -> ReadoutSequence:
    """A file may hold a readout in several rows, and a class twice. It counts once."""
    keys = ["vehicle_id", "time_ns", "odometer_km", "path"]
    frame = stored.select([*keys, "distance_km", "residual", "is_new"]).to_pandas()
    has_residual = frame["residual"].notna().to_numpy()
    frame.loc[has_residual, "residual"] = frame["residual"][has_residual] * scales[has_residual]
    groups = frame.groupby(keys, sort=True, dropna=False)
    readouts = groups.first().reset_index()
    parents, classes, codes, counts = _cells(stored, scales)
    places = groups.ngroup().to_numpy()[parents] * len(classes) + codes
    order = np.argsort(places, kind="stable")
    starts = np.flatnonzero(np.diff(places[order], prepend=-1))
    rows, codes = np.divmod(places[order][starts], max(len(classes), 1))
    counts = np.maximum.reduceat(counts[order], starts) if len(starts) else counts
    return ReadoutSequence(readouts, classes, rows, codes, counts, [])


def _without_repeats(sequence: ReadoutSequence) -> ReadoutSequence:
    """Of two readouts for one time the fuller counts. One that is sent again later counts once."""
    sizes = np.minimum(np.abs(sequence.classes[:, :2]), 1e30).min(axis=1) + 1
    frame = sequence.readouts.assign(
        content=sequence.totals(sequence.counts * sizes[sequence.codes])
    )
    instant = ["vehicle_id", "time_ns"]
    is_outdone = (
        frame.sort_values("content", kind="stable").duplicated(instant, "last").sort_index()
    )
    differs = frame["content"] < frame.groupby(instant)["content"].transform("max")
    is_resent = frame[~is_outdone].duplicated(["vehicle_id", "odometer_km", "content"])
    is_resent = is_resent.reindex(frame.index, fill_value=False) & frame["odometer_km"].notna()
    events = sequence.events_at(differs.to_numpy(), "readout_conflict")
    return sequence.only(~(is_outdone | is_resent).to_numpy(), events)


def _longest_rise(readings: FloatArray) -> list[int]:
    """The places of the most readings that never fall."""
    ends, places, before = list[float](), list[int](), list[int]()
    for place, reading in enumerate(readings.tolist()):
        length = bisect_right(ends, reading)
        before.append(places[length - 1] if length else -1)
        ends[length : length + 1], places[length : length + 1] = [reading], [place]
    chosen = [places[-1]]
    while before[chosen[-1]] >= 0:
        chosen.append(before[chosen[-1]])
    return chosen


def _with_rising_odometer(sequence: ReadoutSequence) -> ReadoutSequence:
    """A readout that is out of place would look like a reset, and count a whole life twice."""
    frame = sequence.readouts
    falls = (frame["odometer_km"].diff() < -_ODOMETER_SLACK_KM) & ~frame["is_first"]
    kept = ~frame["vehicle_id"].isin(frame["vehicle_id"][falls]).to_numpy()
    for _, readings in frame["odometer_km"][~kept].groupby(frame["vehicle_id"]):
        kept[readings.index[_longest_rise(readings.to_numpy())]] = True
    return sequence.only(kept, sequence.events_at(~kept, "readout_odometer"))


def sequence_of(stored: pa.Table, scales: FloatArray) -> ReadoutSequence:
    """Put one counter's rows in order of time. Each row's scale takes it to the load's unit."""
    sequence = _with_rising_odometer(_without_repeats(_put_together(stored, scales)))
    return replace(sequence, events=sorted(sequence.events))
