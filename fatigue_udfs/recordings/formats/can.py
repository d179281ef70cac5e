"""Decoding raw CAN frames into channels, whichever file they come from.

A log is read once. The frames that a DBC file knows are set aside on the disk by message, since the
header must name the signals that are there. Only the signals that are asked for are decoded.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.can import Can
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats import can_signals
from fatigue_udfs.recordings.formats.can_messages import EXTENDED, Messages, MessageSource
from fatigue_udfs.recordings.formats.can_signals import SPARE_BYTES, Payloads
from fatigue_udfs.recordings.formats.reader import TIME, Header, Reader, batch_rows, time_column
from fatigue_udfs.recordings.formats.time_base import Track, filled_out, merge_tracks
from fatigue_udfs.recordings.names import Column, stated_unit

NEEDS_DBC = (
    "it holds raw CAN frames, not signals: decode them with a DBC file, by naming it under "
    "`can.databases`."
)

_messages = lru_cache(maxsize=4)(Messages)


@dataclass(frozen=True)
class CanFrames:
    """Data frames in the order of their times. `data` has a row for each, filled up with zeros.

    Buses count from 1, and an extended identifier has the bit EXTENDED.
    """

    time_ns: IntArray
    bus: IntArray
    identifier: IntArray
    lengths: NDArray[np.uint8]
    data: NDArray[np.uint8]


@dataclass(frozen=True)
class _Stored:
    """Where in the spool the times, lengths and data of some frames lie."""

    at: int
    frames: int
    width: int


class CanReader(Reader):
    """Each signal of each source is a channel, so two senders are never mixed into one."""

    def __init__(
        self, logs: Iterable[Iterable[CanFrames]], settings: Can, spool: IO[bytes], notes: list[str]
    ) -> None:
        """Each of `logs` is in order by itself, as a channel group of an MDF file is."""
        if not settings.databases:
            raise DataError(NEEDS_DBC)
        self._messages, self._spool, self.notes = _messages(settings.databases), spool, notes
        self._known: dict[int, list[MessageSource]] = {}
        self._stored: dict[MessageSource, dict[int, list[_Stored]]] = defaultdict(dict)
        for log, batches in enumerate(logs):
            for frames in batches:
                self._set_aside(log, frames)
        self._signals: dict[str, tuple[MessageSource, Any]] = {}
        self.header = Header(self._columns(), timed=True)

    def nothing_decoded(self) -> DataError:
        """The error for a log in which no signal was found."""
        if not self._known:
            return DataError("it holds no CAN data frames: send it again, or remove it.")
        seen = (f"{key & (EXTENDED - 1):#x} on bus {key >> 32}" for key in sorted(self._known))
        return DataError(
            f"`can.databases` defines none of its raw CAN frames ({first_few(seen)}): check the "
            "DBC files and their `bus`, and set `j1939: true` for those of J1939."
        )

    def _set_aside(self, log: int, frames: CanFrames) -> None:
        keys = pa.array(frames.bus << 32 | frames.identifier).dictionary_encode()
        names: dict[tuple[MessageSource, ...], int] = {}  # a J1939 message may change its priority
        for key in keys.dictionary.to_pylist():
            if key not in self._known:
                self._known[key] = self._messages.sources(*divmod(key, 1 << 32))
                limits.require_within(len(self._known), limits.CAN_IDENTIFIERS, "CAN identifiers")
            names.setdefault(tuple(self._known[key]), len(names))
        places = [names[tuple(self._known[key])] for key in keys.dictionary.to_pylist()]
        codes = np.array(places, np.min_scalar_type(len(names)))[keys.indices.to_numpy()]
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
        for sources, rows in zip(names, groups, strict=False):
            if not sources:
                continue
            lengths = np.minimum(frames.lengths[rows], min(frames.data.shape[1], 255))
            width = max(int(lengths.max()), 1)
            stored = _Stored(self._spool.tell(), len(rows), width)
            for part in (frames.time_ns[rows], lengths, frames.data.take(rows, 0)[:, :width]):
                self._spool.write(part.tobytes())
            for source in sources:
                self._stored[source].setdefault(log, []).append(stored)

    def _frames(self, stored: _Stored) -> tuple[IntArray, Payloads]:
        self._spool.seek(stored.at)
        n = stored.frames
        data = self._spool.read(n * (9 + stored.width)) + bytes(SPARE_BYTES + stored.width)
        lengths = np.frombuffer(data, np.uint8, n, 8 * n)
        return np.frombuffer(data, np.int64, n), Payloads(
            memoryview(data)[9 * n :], stored.width, lengths
        )

    def _with_values(self, source: MessageSource, signals: Sequence[Any]) -> set[str]:
        """The signals that have a value in at least one frame."""
        with_values: set[str] = set()
        for stored in (stored for log in self._stored[source].values() for stored in log):
            if not (waiting := [signal for signal in signals if signal.name not in with_values]):
                break
            payloads = self._frames(stored)[1]
            for signal in waiting:
                if (rows := payloads.carrying(signal, source.message)).any():
                    bits, short = payloads.bits(signal)
                    values = can_signals.physical(bits[rows & ~short], signal, source.j1939)
                    with_values.update([signal.name] if np.isfinite(values).any() else [])
        return with_values

    def _columns(self) -> list[Column]:
        """A signal has its bare name unless several sources have as good a claim to it."""
        claims = defaultdict(list)
        for source in sorted(self._stored, key=lambda source: source.name):
            signals = [signal for signal in source.message.signals if 0 < signal.length <= 64]
            with_values = self._with_values(source, signals)
            for signal in signals:
                if (filled := signal.name in with_values) or not signal.multiplexer_ids:
                    claims[signal.name].append(((filled, source.exact), source, signal))
        columns = []
        for bare, rivals in claims.items():
            best = max(claim for claim, _, _ in rivals)
            alone = sum(claim == best for claim, _, _ in rivals) == 1
            for claim, source, signal in rivals:
                full = f"{source.name}/{bare}"
                name, also = (bare, full) if alone and claim == best else (full, bare)
                self._signals[name] = source, signal
                is_code = can_signals.is_code(signal) or not claim[0]
                unit = stated_unit(signal.unit)
                columns.append(
                    Column(
                        name, "code" if is_code else "number", unit, also if claim == best else None
                    )
                )
        return columns

    def _report(self, kind: str, message: str) -> None:
        if message not in self.notes:
            self.notes.append(Finding(kind, message))

    def _check_range(self, name: str, values: FloatArray) -> None:
        signal = self._signals[name][1]
        low, high = can_signals.stated_range(signal)
        if high < np.inf and ((values < low) | (values > high)).any():
            self._report(
                "can_range",
                f'"{name}" leaves the range of its DBC file, {signal.minimum:g} to '
                f"{signal.maximum:g}, and those samples are counted: check the DBC file, or remove "
                "them with `above` and `below` under `cleaning.sentinels`.",
            )

    def _column(self, name: str, payloads: Payloads, as_number: bool) -> pa.Array:
        source, signal = self._signals[name]
        bits, short = payloads.bits(signal)
        values = can_signals.physical(bits, signal, source.j1939)
        absent = ~payloads.carrying(signal, source.message)
        values[short | absent] = np.nan
        if as_number:
            self._check_range(name, values)
            for text in can_signals.named_codes(bits[~short & ~absent], signal):
                note = (
                    f'where "{name}" is {text}, it has no sample. If that is a measurement, take '
                    "its text out of the DBC file."
                )
                self.notes += [] if note in self.notes else [note]
            return pa.array(values, mask=absent if absent.any() else None)
        distinct, places = np.unique(values, return_inverse=True)
        texts = {c * signal.scale + signal.offset: t for c, t in (signal.choices or {}).items()}
        labels = [str(texts.get(value, f"{value:.15g}")) for value in distinct.tolist()]
        return pa.array(labels).take(pa.array(places, mask=absent))

    def _track(self, log: Sequence[_Stored], wanted: Mapping[str, bool], rows: int) -> Track:
        for stored in log:
            time_ns, payloads = self._frames(stored)
            for at in range(0, stored.frames, rows):
                data, lengths = payloads.data[at * stored.width :], payloads.lengths[at : at + rows]
                some = Payloads(data, stored.width, lengths)
                table = {name: self._column(name, some, number) for name, number in wanted.items()}
                batch = pa.record_batch({TIME: time_column(time_ns[at : at + rows]), **table})
                yield batch.drop_null() if len(wanted) == 1 else batch

    def tracks(self, numbers: Sequence[str], others: Sequence[str]) -> list[Track]:
        """The named signals, each at the times of its frames."""
        groups: dict[tuple[MessageSource, str], dict[str, bool]] = defaultdict(dict)
        for name in (*numbers, *others):
            source, signal = self._signals[name]
            # Frames that select other signals may have the same time.
            groups[source, name if signal.multiplexer_ids else ""][name] = name in numbers
            if source.doubt:
                self._report("can_definition", source.doubt)
        rows = batch_rows(8 * len(groups) * (len(numbers) + len(others)))
        return [
            self._track(log, wanted, rows)
            for (source, _), wanted in groups.items()
            for log in self._stored[source].values()
        ]

    def time_base(self, column: str) -> MessageSource:
        """The signal's message."""
        return self._signals[column][0]

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named signals on one time line. A code among `others` gives its text."""
        return filled_out(merge_tracks(self.tracks(numbers, others)), numbers, others)
