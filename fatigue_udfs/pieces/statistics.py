"""Signal and speed statistics (thesis C.3) of all the pieces in a block of rows.

`edges` are the first row of each piece, and lastly the number of rows.
"""

from typing import Any, NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.counting.simd import WORD, first_bit
from fatigue_udfs.jit import compiled, compiled_finite, compiled_in_place, greater, lesser
from fatigue_udfs.recordings.batch import MOVING_KMH

SPEED_CLASS_KMH = 0.25
ACCELERATION_CLASS_MS2 = 0.01
SPEED_STATISTICS = (
    "speed_mean_kmh",
    "speed_p75_kmh",
    "speed_p90_kmh",
    "acceleration_mean_abs_ms2",
    *(f"acceleration_p{percent:02}_ms2" for percent in (5, 10, 90, 95)),
)
"""The statistics that describe a driver's style. Their order is part of the lake's format."""

# Speed is logged more slowly than loads and held in between, so its sample-to-sample
# differences are zeros and spikes. Acceleration is taken over at least this long.
_ACCELERATION_SPAN_NS = 500_000_000


def speed_sums(values: FloatArray, distance_km: FloatArray) -> FloatArray:
    """Distance-weighted sums of pieces' SPEED_STATISTICS, which can be added and give means.

    `values` has shape (pieces, statistics), with NaN where a piece has none. Each row of the result
    is the piece's statistics times its distance, and then the distance behind each.
    """
    weights = np.nan_to_num(distance_km)[:, None] * ~np.isnan(values)
    return np.hstack([np.nan_to_num(values) * weights, weights])


def step_km(step_ns: Any, speed_kmh: Any, next_speed_kmh: Any) -> Any:
    """Distance between two samples, or arrays of them, by the trapezoid rule."""
    return step_ns * (speed_kmh + next_speed_kmh) / 7.2e12


_step_km = compiled(step_km)


@compiled
def steps_to_km(time_ns: IntArray, speed_kmh: FloatArray) -> FloatArray:
    """The distance from the sample before to each sample, which for the first is 0."""
    steps = np.zeros(len(time_ns))
    earlier_ns, earlier_kmh = time_ns[:-1], speed_kmh[:-1]
    later_ns, later_kmh, later_steps = time_ns[1:], speed_kmh[1:], steps[1:]
    for i in range(len(later_steps)):
        later_steps[i] = _step_km(later_ns[i] - earlier_ns[i], earlier_kmh[i], later_kmh[i])
    return steps


SAMPLES, MEAN, SQUARES, MINIMUM, MAXIMUM = range(5)
"""The moments of some samples. SQUARES is the sum of their squared deviations from their mean."""


@compiled_finite
def _moments_of(values: Samples) -> tuple[float, float, float, float, float]:
    shift, total, squares = np.float64(values[0]), 0.0, 0.0
    low = high = values[0]
    for i in range(len(values)):
        total += values[i] - shift
        squares += (values[i] - shift) ** 2
        low, high = lesser(low, values[i]), greater(high, values[i])
    mean, squares = shift + total / len(values), max(squares - total**2 / len(values), 0.0)
    return float(len(values)), mean, squares, np.float64(low), np.float64(high)


@compiled_in_place
def _add_moments(moments: FloatArray, more: Any) -> None:
    samples, mean, squares, low, high = more
    if not moments[SAMPLES]:
        moments[MINIMUM], moments[MAXIMUM] = low, high
    if samples:
        step, share = mean - moments[MEAN], samples / (moments[SAMPLES] + samples)
        moments[SQUARES] += squares + step * step * moments[SAMPLES] * share
        moments[MEAN] += step * share
        moments[SAMPLES] += samples
        moments[MINIMUM], moments[MAXIMUM] = min(moments[MINIMUM], low), max(moments[MAXIMUM], high)


@compiled
def piece_moments(values: Samples, holes: IntArray, edges: IntArray) -> FloatArray:
    """Each piece's moments of one channel, less the rows that are `holes`."""
    moments, hole = np.zeros((len(edges) - 1, MAXIMUM + 1)), 0
    for piece in range(len(moments)):
        start = edges[piece]
        while start < edges[piece + 1]:
            meets_hole = hole < len(holes) and holes[hole] < edges[piece + 1]
            stop = holes[hole] if meets_hole else edges[piece + 1]
            if start < stop:
                _add_moments(moments[piece], _moments_of(values[start:stop]))
            start, hole = stop + 1, hole + meets_hole
    return moments


@compiled
def joined_moments(moments: FloatArray, edges: IntArray) -> FloatArray:
    """Pool the parts' moments between each two edges. The shape is (parts, channels, moments)."""
    joined = np.zeros((len(edges) - 1, moments.shape[1], MAXIMUM + 1))
    for piece in range(len(joined)):
        for part in range(edges[piece], edges[piece + 1]):
            for channel in range(moments.shape[1]):
                _add_moments(joined[piece, channel], moments[part, channel])
    return joined


class Motion(NamedTuple):
    """Speeds and accelerations while moving, piece by piece.

    The histograms have rows of a piece's number, a class, and its count, sorted by the first two.
    """

    fastest_kmh: FloatArray
    speed_sums: FloatArray
    acceleration_sums: FloatArray
    speeds: IntArray
    accelerations: IntArray


class _Histogram(NamedTuple):
    """Dense `counts`, with class 0 at `zero`. A piece fills few, so a bit marks each `used`."""

    counts: IntArray
    used: IntArray
    zero: int


@compiled
def _histogram(classes: int, zero: int) -> _Histogram:
    return _Histogram(np.zeros(classes, np.int64), np.zeros(classes // WORD + 1, np.int64), zero)


@compiled_in_place
def _add(histogram: _Histogram, number: int) -> None:
    place = histogram.zero + number
    histogram.counts[np.uint64(place)] += 1
    histogram.used[np.uint64(place >> 6)] |= 1 << (place & 63)


@compiled_in_place
def _drain(histogram: _Histogram, piece: int, out: IntArray) -> int:
    """Empty the histogram into rows of `out`, and return how many."""
    (counts, used, zero), rows = histogram, 0
    for word in range(len(used)):
        bits, used[word] = used[word], 0
        while bits:
            place = word * WORD + first_bit(bits)
            out[rows, 0], out[rows, 1], out[rows, 2] = piece, place - zero, counts[place]
            counts[place], rows, bits = 0, rows + 1, bits & (bits - 1)
    return rows


@compiled
def piece_motion(
    time_ns: IntArray, speed_kmh: FloatArray, edges: IntArray, numbers: IntArray,
    anchors_ns: IntArray, anchors_kmh: FloatArray, fastest_kmh: float,
) -> Motion:  # fmt: skip
    """Each acceleration is taken from a piece's anchor, which then moves on to that sample.

    No speed, and no anchor's, is above `fastest_kmh`.
    """
    pieces, steepest = len(edges) - 1, fastest_kmh / 3.6e-9 / _ACCELERATION_SPAN_NS
    zero = int(steepest / ACCELERATION_CLASS_MS2) + 2
    speed_classes = int(fastest_kmh / SPEED_CLASS_KMH) + 1
    by_speed, by_acceleration = _histogram(speed_classes, zero - zero), _histogram(2 * zero, zero)
    fastest, speed_sums, acceleration_sums = np.zeros(pieces), np.zeros(pieces), np.zeros(pieces)
    speeds = np.empty((min(len(time_ns), pieces * speed_classes), 3), np.int64)
    accelerations = np.empty((min(len(time_ns), pieces * 2 * zero), 3), np.int64)
    speed_rows = acceleration_rows = 0
    for piece in range(pieces):
        anchor_ns, anchor_kmh = anchors_ns[piece], anchors_kmh[piece]
        top_kmh = speed_sum = acceleration_sum = 0.0
        for row in range(edges[piece], edges[piece + 1]):
            now, speed = time_ns[np.uint64(row)], speed_kmh[np.uint64(row)]
            top_kmh = max(top_kmh, speed)
            if speed > MOVING_KMH:
                speed_sum += speed
                _add(by_speed, int(speed / SPEED_CLASS_KMH))
            if now - anchor_ns >= _ACCELERATION_SPAN_NS:
                if speed != anchor_kmh and max(speed, anchor_kmh) > MOVING_KMH:
                    acceleration = (speed - anchor_kmh) / 3.6e-9 / (now - anchor_ns)
                    acceleration_sum += abs(acceleration)
                    _add(by_acceleration, int(np.floor(acceleration / ACCELERATION_CLASS_MS2)))
                anchor_ns, anchor_kmh = now, speed
        anchors_ns[piece], anchors_kmh[piece] = anchor_ns, anchor_kmh
        fastest[piece], speed_sums[piece] = top_kmh, speed_sum
        acceleration_sums[piece], number = acceleration_sum, numbers[piece]
        speed_rows += _drain(by_speed, number, speeds[speed_rows:])
        acceleration_rows += _drain(by_acceleration, number, accelerations[acceleration_rows:])
    return Motion(
        fastest, speed_sums, acceleration_sums, speeds[:speed_rows].copy(),
        accelerations[:acceleration_rows].copy(),
    )  # fmt: skip


def quantiles(histograms: IntArray, edges: IntArray, percents: tuple[int, ...]) -> FloatArray:
    """The middle of each quantile's class, in classes, for the histograms between `edges`.

    The result has shape (percents, histograms), and is NaN for an empty histogram.
    """
    running = np.append(0, np.cumsum(histograms[:, 2]))
    before, totals = running[edges[:-1]], np.diff(running[edges])
    places = np.searchsorted(100 * running[1:], 100 * before + np.outer(percents, totals))
    return np.where(totals > 0, np.append(histograms[:, 1], 0)[places] + 0.5, np.nan)
