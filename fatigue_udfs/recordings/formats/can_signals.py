"""A DBC signal's values in many CAN frames at once. The signals are those of cantools."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.recordings.formats.reader import lists_states

SPARE_BYTES = 9
"""What follows the last frame's data, so that a whole word can be read from any of its bytes."""


@dataclass(frozen=True)
class Payloads:
    """The data of frames of one message: `width` bytes for each, of which `lengths` were sent."""

    data: bytes | memoryview
    width: int
    lengths: NDArray[np.uint8]

    def _at(self, byte: int, kind: str) -> NDArray[np.uint64]:
        column: NDArray[Any] = np.ndarray(len(self.lengths), kind, self.data, byte, self.width)
        return column.astype(np.uint64)

    def bits(self, signal: Any) -> tuple[NDArray[np.uint64], BoolArray]:
        """The signal's bits in each frame, and the frames that are too short to hold them."""
        little, (byte, bit) = signal.byte_order == "little_endian", divmod(signal.start, 8)
        skipped = bit if little else 7 - bit  # a DBC gives a big-endian signal's highest bit
        short = self.lengths < min(byte + (skipped + signal.length + 7) // 8, 255)
        if short.all():
            return np.zeros(len(short), np.uint64), short
        ninth = self._at(byte + 8, "u1") if skipped + signal.length > 64 else None
        if little:
            word = self._at(byte, "<u8") >> skipped
            word = word if ninth is None else word | ninth << (64 - skipped)
            return word & np.uint64((1 << signal.length) - 1), short
        word = self._at(byte, ">u8") << skipped
        word = word if ninth is None else word | ninth >> (8 - skipped)
        return word >> (64 - signal.length), short

    def carrying(self, signal: Any, message: Any) -> BoolArray:
        """The frames whose multiplexers select the signal."""
        carries = np.ones(len(self.lengths), bool)
        for _ in message.signals:  # no chain of multiplexers is longer
            if not (signal.multiplexer_ids and signal.multiplexer_signal):
                break
            selecting = np.array(signal.multiplexer_ids, np.uint64)
            # cantools keeps the short name here, for a multiplexer that has a long one.
            selectors = [each for each in message.signals if each.is_multiplexer]
            name = signal.multiplexer_signal
            signal = selectors[0] if len(selectors) == 1 else message.get_signal_by_name(name)
            bits, short = self.bits(signal)
            carries &= np.isin(bits, selecting) & ~short
        return carries


def is_code(signal: Any) -> bool:
    """Whether the signal's numbers only stand for texts, or select other signals."""
    plain = (signal.scale, signal.offset) == (1, 0) and not signal.unit
    listed = signal.length <= 2 or lists_states(signal.choices or (), 1 << (signal.length - 1))
    return bool(signal.is_multiplexer or (plain and signal.choices and listed))


def named_codes(bits: NDArray[np.uint64], signal: Any) -> dict[str, BoolArray]:
    """By text, the frames in which a measured signal has a code that its DBC file names."""
    codes = {} if is_code(signal) else signal.choices or {}
    raw = raw_values(bits, signal)
    # A DBC file may write -1 as 65535.
    rows = {f'"{text}" ({code})': (raw == code) | (bits == code) for code, text in codes.items()}
    return {text: marked for text, marked in rows.items() if marked.any()}


def raw_values(bits: NDArray[np.uint64], signal: Any) -> NDArray[Any]:
    """The numbers that the bits hold, before scaling."""
    if signal.is_float:
        return bits.astype(f"u{signal.length // 8}").view(f"f{signal.length // 8}")
    spare = 64 - signal.length
    return (bits << spare).view(np.int64) >> spare if signal.is_signed else bits


def stated_range(signal: Any) -> tuple[float, float]:
    """The values that the DBC allows, with half a step for its rounding. Many allow any."""
    low, high = signal.minimum, signal.maximum
    if low is None or high is None or low >= high:
        return -np.inf, np.inf
    room = 1e-5 * (high - low) + (0 if signal.is_float else abs(signal.scale) / 2)
    return low - room, high + room


def _j1939_limit(signal: Any) -> int:
    """The first raw value that is no measurement.

    SAE J1939-71 keeps a leading byte of 0xFB to 0xFD for indicators, 0xFE for an error and 0xFF for
    "not available". A shorter parameter has those two as its last values.
    """
    length: int = signal.length
    if length < 8 or length % 8:
        return (0xFE << (length - 8) if length > 10 else (1 << length) - 2) if length > 1 else 2
    first = 0xFB << (length - 8)
    low, high = stated_range(signal)
    allowed = low <= (first + 1) * signal.scale + signal.offset <= high < np.inf
    return 0xFE << (length - 8) if allowed else first


def physical(bits: NDArray[np.uint64], signal: Any, j1939: bool) -> FloatArray:
    """The signal's values in its unit. One that stands for "no value" is NaN."""
    raw = raw_values(bits, signal)
    with np.errstate(all="ignore"):
        values: FloatArray = np.multiply(raw, signal.scale, dtype=float) + signal.offset
    if j1939 and not (signal.is_signed or signal.is_float or signal.is_multiplexer):
        values[bits >= _j1939_limit(signal)] = np.nan
    for rows in named_codes(bits, signal).values():
        values[rows] = np.nan
    return values
