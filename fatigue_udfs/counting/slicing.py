"""Peak-valley slicing: finding the rows at which a large cycle turns, along many directions.

Each channel is divided by its gate. The directions are the channels, and each pair's sum and
difference. Along one, a row is kept if the signal moves by the gate both towards it and away
from it. Slicing the kept rows again finds the same ones, so the result does not depend on cuts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray, IntArray
from fatigue_udfs.jit import compiled, compiled_finite, greater, lesser

Singles = NDArray[np.float32]

_BLOCK = 64
_RISING, _FALLING = 1, -1


class Trends(NamedTuple):
    """Where each direction stands after some rows.

    `signs` are 1 while it rises, -1 while it falls, and 0 until it has moved by its gate. `ends`,
    of shape (directions, 2), has the rows of its highest and lowest value since it turned, or -1.
    """

    signs: IntArray
    ends: IntArray

    @classmethod
    def before_any_row(cls, channels: int) -> "Trends":
        """There are as many directions as the square of the channels."""
        return cls(np.zeros(channels**2, np.int64), np.full((channels**2, 2), -1))

    @property
    def open_rows(self) -> IntArray:
        """The rows that later ones may yet show to be turning points."""
        return np.unique(self.ends[self.ends >= 0])


@compiled_finite
def _block_extremes(x: Singles, y: Singles, factor: np.float32, out: Singles) -> None:
    """The highest and the lowest of x + factor y in each whole block."""
    for block in range(len(x) // _BLOCK):
        xs, ys = x[block * _BLOCK :], y[block * _BLOCK :]
        high = low = xs[0] + factor * ys[0]
        for k in range(_BLOCK):
            value = xs[k] + factor * ys[k]
            high, low = greater(high, value), lesser(low, value)
        out[block, 0], out[block, 1] = high, low


@compiled
def _slice_along(
    x: Singles, y: Singles, factor: np.float32, start: int, extremes: Singles, sign: int,
    ends: IntArray, kept: BoolArray,
) -> int:  # fmt: skip
    """Go on along x + factor y from `start`, and return the new sign. A NaN is passed over.

    A block that cannot hold a turn is passed in one step. If it holds a new extreme, that one's
    row is looked for only when it is needed, from the block's first row on.
    """
    gate = np.float32(np.sqrt(2.0) if factor else 1.0)
    high_row, low_row = ends[0], ends[1]
    high = x[high_row] + factor * y[high_row] if high_row >= 0 else np.float32(-np.inf)
    low = x[low_row] + factor * y[low_row] if low_row >= 0 else np.float32(np.inf)
    for first in range(start, len(x), _BLOCK):
        block = (first - start) // _BLOCK
        if block < len(extremes):
            top, bottom = extremes[block, 0], extremes[block, 1]
            if sign == _RISING and max(high, top) - bottom < gate:
                high, high_row = (top, first) if top > high else (high, high_row)
                continue
            if sign == _FALLING and top - min(low, bottom) < gate:
                low, low_row = (bottom, first) if bottom < low else (low, low_row)
                continue
        for row in range(first, min(first + _BLOCK, len(x))):
            value = x[row] + factor * y[row]
            if value > high and sign != _FALLING:
                high, high_row = value, row
            if value < low and sign != _RISING:
                low, low_row = value, row
            if sign != _FALLING and high - value >= gate:
                kept[_row_of(x, y, factor, high, high_row)] = True
                sign, low, low_row = _FALLING, value, row
            elif sign != _RISING and value - low >= gate:
                kept[_row_of(x, y, factor, low, low_row)] = True
                sign, high, high_row = _RISING, value, row
    ends[0] = _row_of(x, y, factor, high, high_row) if sign != _FALLING and high_row >= 0 else -1
    ends[1] = _row_of(x, y, factor, low, low_row) if sign != _RISING and low_row >= 0 else -1
    return sign


@compiled
def _row_of(x: Singles, y: Singles, factor: np.float32, value: np.float32, row: int) -> int:
    while x[row] + factor * y[row] != value:
        row += 1
    return row


@compiled
def slice_rows(scaled: Singles, start: int, trends: Trends) -> BoolArray:
    """Mark the turning points that the rows from `start` on confirm, and move the `trends` on.

    `scaled`, of shape (channels, rows), has each channel over its gate.
    """
    channels, rows = scaled.shape
    kept = np.zeros(rows, np.bool_)
    extremes = np.empty(((rows - start) // _BLOCK, 2), np.float32)
    is_whole = [not np.isnan(scaled[channel].sum()) for channel in range(channels)]
    for i in range(channels):
        for j in range(channels):
            x, y, factor, k = scaled[i], scaled[j], np.float32(np.sign(j - i)), i * channels + j
            known = extremes if is_whole[i] and is_whole[j] else extremes[:0]
            if len(known):
                _block_extremes(x[start:], y[start:], factor, known)
            trends.signs[k] = _slice_along(
                x, y, factor, start, known, trends.signs[k], trends.ends[k], kept
            )
    return kept


def reversal_rows(scaled: Singles) -> IntArray:
    """The rows to keep of a signal by itself: its turning points, and the extremes at its ends."""
    trends = Trends.before_any_row(len(scaled))
    kept = slice_rows(scaled, 0, trends)
    kept[trends.open_rows] = True
    return np.flatnonzero(kept)


def over_gates(loads: Singles, gates: NDArray[np.float64]) -> Singles:
    """Loads of shape (rows, channels), as `slice_rows` takes them."""
    return np.ascontiguousarray(loads.T * (1 / gates[:, None]).astype(np.float32))
