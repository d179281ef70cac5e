"""A virtual sensor's features, and its outputs on a run of samples."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.cleaning.holes import Bridging
from fatigue_udfs.config.sensor import VirtualSensor
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.batch import SPEED, Batch

BEYOND_TRAINING = "beyond_training"
"""The step under which samples outside the sensor's training range are counted."""

_RANGE_MARGIN = 0.25  # of its width: another run on the same roads has other extremes
_SLOW_S = 0.1
_RATE_TOLERANCE = 0.05
_BLOCK_SAMPLES = 2048


def sensed_stretches(
    stretch: Batch, needed: Sequence[str], bridging: Bridging
) -> Iterator[IntArray]:
    """Unbroken rows at which the first of these channels is sampled and all of them are known."""
    for rows in bridging.stretches(stretch, needed[0]):
        known = np.logical_and.reduce(
            [np.isfinite(stretch.channels[name][rows]) for name in needed]
        )
        parts = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(known)) + 1)
        yield from (rows[part] for part in parts if known[part[0]])


def rate_hz(time_ns: IntArray) -> float:
    """The usual sample rate."""
    return float(1e9 / np.median(np.diff(time_ns)))


def require_rate(time_ns: IntArray, trained_hz: float) -> None:
    """Refuse samples at another rate: lags are counted in samples."""
    if (
        len(time_ns) > 10
        and abs((recorded_hz := rate_hz(time_ns)) / trained_hz - 1) > _RATE_TOLERANCE
    ):
        raise DataError(
            f"it is sampled at {recorded_hz:.4g} Hz, but the virtual sensor is for "
            f"{trained_hz:.4g} Hz: train one on runs at this rate."
        )


def trusted_ranges(sensor: VirtualSensor) -> Iterator[tuple[str, float, float]]:
    """Each input, and speed, with the lowest and highest value that count as within training."""
    for name, (low, high) in sensor.ranges.items():
        yield name, low - _RANGE_MARGIN * (high - low), high + _RANGE_MARGIN * (high - low)


class Features:
    """For one stretch: each input's means between lags, its slow positive part, and speed.

    The positive part lets braking load the axles otherwise than driving does. Beyond its ends,
    the stretch is taken to stay as it is.
    """

    def __init__(
        self, stretch: Batch, rows: IntArray, inputs: Sequence[str], lags: Sequence[int],
        trained_hz: float, uses_speed: bool,
    ) -> None:  # fmt: skip
        slow, margin = max(round(_SLOW_S * trained_hz), 1), _margin(lags, trained_hz)
        self._edges = margin + np.array([*lags, -slow, slow + 1])
        values = np.array([stretch.channels[name][rows] for name in inputs], float)
        self._sums = np.cumsum(np.pad(values, ((0, 0), (margin + 1, margin)), "edge"), axis=1)
        self._speed = stretch.channels[SPEED][rows] / 100 if uses_speed else None

    def at(self, places: IntArray) -> FloatArray:
        """The features at these places of the stretch, shape (features, places)."""
        sums = self._sums.take(self._edges[:, None] + places, axis=1)
        means = np.diff(sums[:, :-1], axis=1)
        means[:, :-1] /= np.diff(self._edges[:-2])[:, None]
        means[:, -1] = np.maximum(sums[:, -1] - sums[:, -2], 0) / np.diff(self._edges[-2:])
        features: FloatArray = means.reshape(-1, len(places))
        if self._speed is None:
            return features
        return np.vstack([features, self._speed[places], self._speed[places] ** 2])


def _margin(lags: Sequence[int], trained_hz: float) -> int:
    """How many samples either side of a sample its features take."""
    return max(-lags[0], lags[-1], max(round(_SLOW_S * trained_hz), 1) + 1)


def sensor_reach_s(sensor: VirtualSensor) -> float:
    """How far in time an input's sample can affect the outputs, to the last bit."""
    return (_BLOCK_SAMPLES + 3 * _margin(sensor.lags, sensor.rate_hz)) / sensor.rate_hz


def sensed(stretch: Batch, sensor: VirtualSensor, bridging: Bridging) -> dict[str, FloatArray]:
    """The sensor's outputs, with NaN where an input is not known.

    Running sums start afresh on a grid of the clock, so that their rounding does not depend on
    where the signal began.
    """
    weights, inputs = np.array(sensor.weights), list(sensor.inputs)
    outputs = np.full((len(weights), len(stretch)), np.nan)
    margin, block_ns = _margin(sensor.lags, sensor.rate_hz), _BLOCK_SAMPLES * 1e9 // sensor.rate_hz
    for rows in sensed_stretches(stretch, inputs + [SPEED] * sensor.uses_speed, bridging):
        time_ns = stretch.time_ns[rows]
        require_rate(time_ns, sensor.rate_hz)
        edges = np.flatnonzero(np.diff(time_ns // int(block_ns))) + 1
        for start, stop in pairwise([0, *edges.tolist(), len(rows)]):
            first = max(start - margin, 0)
            features = Features(
                stretch, rows[first : stop + margin], inputs, sensor.lags, sensor.rate_hz,
                sensor.uses_speed,
            ).at(np.arange(start, stop) - first)  # fmt: skip
            outputs[:, rows[start:stop]] = weights[:, :-1] @ features + weights[:, -1:]
    return dict(zip(sensor.outputs, outputs, strict=True))
