"""Consecutive samples of one vehicle, on their way from a file to the count."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from fatigue_udfs.arrays import BoolArray, IntArray, Samples
from fatigue_udfs.quick_classes import quick_dataclass

Key = TypeVar("Key")

SPEED = "(speed)"
"""The channel of the vehicle's speed, in km/h and never negative."""

ODOMETER = "(odometer)"
"""The channel of the distance driven, in km. It becomes speed before anything else sees it."""

POSITION = ("(latitude)", "(longitude)")
"""The channels of the vehicle's position, in degrees. No cleaning step or statistic takes them."""

POSITION_LIMITS_DEG = dict(zip(POSITION, (90.0, 180.0), strict=True))
"""The largest size of a latitude and of a longitude."""

MOVING_KMH = 1.0
"""Above this speed, a vehicle is moving."""

DRIVING_KMH = 10.0
"""Above this speed, a vehicle is being driven, and its loads should vary."""

LONGEST_BRIDGE_S = 60
"""No hole that is longer is ever bridged."""

LONGEST_HOLD_S = 30
"""An auxiliary channel, such as a gear, keeps its value for so long after a sample."""

_POOLED_BYTES = 1 << 16

EVERY_CHANNEL = "*"
UNLABELLED = "unlabelled"
"""The segment of samples that have no label. Its code is 0."""


class Readings(NamedTuple):
    """One channel's samples at times of their own, in order."""

    time_ns: IntArray
    values: Samples

    def since(self, first_ns: int) -> "Readings":
        """The readings from that time on."""
        start = int(np.searchsorted(self.time_ns, first_ns))
        return Readings(self.time_ns[start:], self.values[start:])


def joined_readings(parts: Sequence[Readings]) -> Readings:
    """Readings that may repeat each other's, with each time once."""
    time_ns, firsts = np.unique(np.concatenate([part.time_ns for part in parts]), return_index=True)
    return Readings(time_ns, np.concatenate([part.values for part in parts], dtype=float)[firsts])


@quick_dataclass
class Batch:
    """Rows, with their numbers in the file from 0, and their segments as places in `segment_names`.

    `holes` marks, for the channels that have any, the rows without a sample of their own. There
    the value is NaN, or after cleaning perhaps interpolated. `cleaned` counts for each row what a
    step did to a channel, by channel and step. Speed that has times of its own is not among the
    `channels` until cleaning: it is `slow_speed`, which may reach beyond these rows. So may
    the samples `beside` them, of position and auxiliary channels; until cleaning, those are holes.
    An `excerpt` knows its `origin`: the batch whose memory it shares, and its first row there.
    """

    vehicle_id: str
    segment_names: list[str]
    rows: range | IntArray
    time_ns: IntArray
    segments: IntArray
    channels: dict[str, Samples]
    holes: dict[str, BoolArray] = field(default_factory=dict)
    cleaned: dict[tuple[str, str], NDArray[Any]] = field(default_factory=dict)
    slow_speed: "Batch | None" = None
    beside: Mapping[str, Readings] = field(default_factory=dict)
    origin: "tuple[Batch, int] | None" = field(default=None, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, rows: slice | IntArray) -> Self:
        numbers = self.rows
        return type(self)(
            self.vehicle_id,
            self.segment_names,
            numbers[rows] if isinstance(rows, slice) else _as_array(numbers)[rows],
            self.time_ns[rows],
            self.segments[rows],
            _taken(self.channels, rows),
            _taken(self.holes, rows),
            _taken(self.cleaned, rows),
            self.slow_speed,
            self.beside,
        )

    def excerpt(self, start: int, stop: int, segment_names: list[str]) -> "Batch":
        """Some rows, which `concat_batches` joins to the next excerpt with no copy."""
        rows = self[start:stop]
        rows.__dict__.update(segment_names=segment_names, origin=(self, start))
        return rows

    def follows(self, earlier: "Batch") -> bool:
        """Whether both are excerpts of one batch, and this one begins where the earlier ends."""
        if not (self.origin and earlier.origin):
            return False
        (whole, start), (earlier_whole, earlier_start) = self.origin, earlier.origin
        return whole is earlier_whole and start == earlier_start + len(earlier)

    @property
    def all_channels(self) -> set[str]:
        """Its channels, with speed wherever that is kept."""
        return {*self.channels, *([] if self.slow_speed is None else [SPEED])}

    def between(self, first_ns: int, last_ns: int) -> Self:
        """The rows from one time to another, both included. Time must rise."""
        start = int(np.searchsorted(self.time_ns, first_ns))
        return self[start : int(np.searchsorted(self.time_ns, last_ns, "right"))]

    def only(self, names: Collection[str]) -> "Batch":
        """The rows with these channels alone."""
        return Batch(
            self.vehicle_id, self.segment_names, self.rows, self.time_ns, self.segments,
            {name: values for name, values in self.channels.items() if name in names},
            {name: holes for name, holes in self.holes.items() if name in names},
            {key: n for key, n in self.cleaned.items() if key[0] in (*names, EVERY_CHANNEL)},
            beside={name: readings for name, readings in self.beside.items() if name in names},
        )  # fmt: skip

    def on_line(self, line_ns: IntArray) -> "Batch":
        """The samples placed on a denser line of times, whose other rows become holes."""
        places = np.searchsorted(line_ns, self.time_ns, "right") - 1

        def spread(values: NDArray[Any] | bool, elsewhere: float) -> NDArray[Any]:
            result = np.full(len(line_ns), elsewhere)
            result[places] = values
            return result

        return Batch(
            self.vehicle_id, self.segment_names, range(len(line_ns)), line_ns,
            spread(self.segments, 0),
            {name: spread(values, np.nan) for name, values in self.channels.items()},
            {name: spread(self.holes.get(name, False), True) for name in self.channels},
            {key: spread(marks, 0) for key, marks in self.cleaned.items()},
        )  # fmt: skip

    def own_rows(self, channel: str) -> IntArray:
        """The rows at which the channel has a sample."""
        holes = self.holes.get(channel)
        return np.arange(len(self)) if holes is None else np.flatnonzero(~holes)

    def note(self, channel: str, step: str, rows: BoolArray | IntArray) -> None:
        """Record that a step touched these rows."""
        marks = np.zeros(len(self), bool)
        marks[rows] = True
        if marks.any():
            self.cleaned[channel, step] = marks | self.cleaned.get((channel, step), False)

    def remove(self, channel: str, step: str, rows: BoolArray | IntArray) -> None:
        """Take these samples out. Arrays may be shared with other batches, so they are replaced."""
        gone = np.zeros(len(self), bool)
        gone[rows] = True
        if gone.any():
            holes = self.holes.get(channel, np.zeros(len(self), bool))
            self.note(channel, step, gone & ~holes)
            self.holes[channel] = holes | gone
            self.channels[channel] = np.where(gone, np.nan, self.channels[channel])


def repeated(value: int | bool, rows: int) -> NDArray[Any]:
    """The value for so many rows, in no more memory than for one. It cannot be written to."""
    one = np.array([value])
    return np.ndarray(rows, one.dtype, one.tobytes(), strides=(0,))


def is_repeated(values: NDArray[Any]) -> bool:
    """Whether `repeated` made the array, so that its first value stands for all."""
    return values.strides == (0,) and len(values) > 0


def _as_array(rows: range | IntArray) -> IntArray:
    return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows


def _taken(arrays: Mapping[Key, NDArray[Any]], rows: slice | IntArray) -> dict[Key, NDArray[Any]]:
    return {key: values[rows] for key, values in arrays.items()}


def pooled(length: int, dtype: DTypeLike) -> NDArray[Any]:
    """An empty array. Arrow's pool reuses large buffers, where NumPy would ask for new pages."""
    size = np.dtype(dtype).itemsize * length
    if size < _POOLED_BYTES:
        return np.empty(length, dtype)
    return np.frombuffer(pa.allocate_buffer(size), dtype)


def _joined(parts: Sequence[NDArray[Any]], dtype: type | None = None) -> NDArray[Any]:
    kind = dtype or np.result_type(*{part.dtype for part in parts})
    return np.concatenate(parts, out=pooled(sum(map(len, parts)), kind))


def _joined_segments(batches: Sequence[Batch]) -> IntArray:
    parts = [batch.segments for batch in batches if len(batch)]
    if all(map(is_repeated, parts)) and len(codes := {int(part[0]) for part in parts}) == 1:
        return repeated(codes.pop(), sum(map(len, parts)))
    return _joined([batch.segments for batch in batches])


def _slow_speed(batches: Sequence[Batch]) -> Batch:
    """The speed of all the batches at its own times, less what lies well before them."""
    parts, since_ns = [], int(batches[0].time_ns[0]) - LONGEST_BRIDGE_S * 10**9
    for batch in batches:
        speed = batch.only([SPEED]) if batch.slow_speed is None else batch.slow_speed
        parts.append(speed[int(np.searchsorted(speed.time_ns, since_ns)) :])
        since_ns = int(parts[-1].time_ns[-1]) + 1 if len(parts[-1]) else since_ns
    return joined_copy(parts)


def joined_beside(batches: Sequence[Batch]) -> dict[str, Readings]:
    """The samples beside all these batches, less those that lie well before every one."""
    names = {name for batch in batches for name in batch.beside}
    since_ns = min(int(b.time_ns[0]) for b in batches) - LONGEST_BRIDGE_S * 10**9 if names else 0
    return {
        name: joined_readings([b.beside[name].since(since_ns) for b in batches if name in b.beside])
        for name in names
    }


def _spanned(run: Sequence[Batch]) -> Batch:
    """The rows of one batch, or of excerpts that follow each other."""
    if len(run) == 1 or not run[0].origin:
        return run[0]
    whole, start = run[0].origin
    return whole.excerpt(start, start + sum(map(len, run)), run[0].segment_names)


def concat_batches(batches: Sequence[Batch]) -> Batch:
    """Batches of one vehicle as one. It may share their memory."""
    starts = [k for k in range(1, len(batches)) if not batches[k].follows(batches[k - 1])]
    runs = [_spanned(batches[a:b]) for a, b in pairwise([0, *starts, len(batches)])]
    return runs[0] if len(runs) == 1 else joined_copy(runs)


def joined_copy(batches: Sequence[Batch]) -> Batch:
    """Batches of one vehicle as one, with float64 channels that nothing else uses."""
    if any(batch.slow_speed is not None for batch in batches):
        loads = joined_copy([batch.only(batch.channels.keys() - {SPEED}) for batch in batches])
        return replace(loads, slow_speed=_slow_speed(batches))

    def join(
        parts: Sequence[Mapping[Key, NDArray[Any]]], dtype: type | None = None
    ) -> dict[Key, NDArray[Any]]:
        def arrays(key: Key) -> list[NDArray[Any]]:
            pairs = zip(parts, batches, strict=True)
            return [
                part[key] if key in part else repeated(False, len(batch)) for part, batch in pairs
            ]

        keys = dict.fromkeys(key for part in parts for key in part)
        return {key: _joined(arrays(key), dtype) for key in keys}

    return Batch(
        batches[0].vehicle_id,
        batches[0].segment_names,
        _joined([_as_array(batch.rows) for batch in batches]),
        _joined([batch.time_ns for batch in batches]),
        _joined_segments(batches),
        join([batch.channels for batch in batches], np.float64),
        join([batch.holes for batch in batches]),
        join([batch.cleaned for batch in batches]),
        beside=joined_beside(batches),
    )
