"""Whether a load is sampled too slowly for its content, and how much of its magnitude that loses.

Samples miss the peaks between them. Taking only every second and every fourth sample shows how
fast the magnitude falls with the rate, and so how much it would still rise at higher ones.
"""

from collections.abc import Iterator

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.damage_variance import damage_alone
from fatigue_udfs.counting.laws import CycleRule
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.survey.faults import ChannelSamples

SLOW_SAMPLING = "slow_sampling"

_FEWEST_SAMPLES, _JUDGED_SAMPLES = 400, 20_000
NOTED_LOSS = 0.12
_EXPONENT = 4.0
_DROP_RATIOS, _DECAYS = (1.1, 2.0), (1.4, 4.0)
"""By the ratio of the second drop to the first, how the loss falls at each doubling of the rate.

A well-sampled signal's falls four times. The rest was set on simulated wheel forces.
"""
_FAST_HZ = 100.0
_SMOOTH, _ROUGHER_THAN_NOISE = 0.2, 1.25
"""A signal's mean step over its standard deviation. That of white noise is 1.13."""


@compiled
def _log_magnitudes(values: FloatArray) -> FloatArray:
    """The log magnitudes of all samples, of every second and of every fourth, over all phases."""
    logs, exponents = np.empty(3), np.full(1, _EXPONENT)
    for k in range(3):
        stride, damage = 1 << k, 0.0
        for phase in range(stride):
            thinned = values[phase::stride].copy()
            damage += damage_alone(thinned, exponents, CycleRule(0.0, 0.0, 1.0))[0][0] / stride
        logs[k] = np.log(damage) / _EXPONENT
    return logs


def sampling_loss(values: FloatArray) -> float:
    """The share of its magnitude, at exponent 4, that a signal lacks for its slow sampling.

    >>> time = np.arange(5000) * 2 * np.pi
    >>> [round(sampling_loss(np.sin(time / samples)), 2) for samples in (40.3, 7.3)]
    [0.0, 0.03]
    """
    low, high = np.partition(values, [1, -2])[[1, -2]]  # one spike says nothing of the rate
    first_drop, second_drop = -np.diff(_log_magnitudes(values.clip(low, high)))
    if not first_drop > 0:
        return 0.0
    decay = np.interp(np.nan_to_num(second_drop / first_drop), _DROP_RATIOS, _DECAYS)
    return float(-np.expm1(-first_drop / (decay - 1)))


def slow_sampling(signal: ChannelSamples, plan: Plan) -> Iterator[Finding]:
    """A finding if the load has lost much. A value that is repeated counts as one sample.

    From 100 Hz on, noise is taken for the sensor's own, and only a rougher signal is judged.
    """
    name, time_ns, values, scan, _ = signal
    if scan.changes < _FEWEST_SAMPLES or name in plan.auxiliary or name in plan.on_change:
        return
    spread = (scan.squares / scan.samples) ** 0.5
    roughness = scan.mean_step * scan.samples / scan.changes / (spread or np.inf)
    if roughness < _SMOOTH or plan.is_speed(name):
        return
    step_ns = max(float(np.median(np.diff(time_ns[:65]))), 1)
    judged = np.asarray(values[: _JUDGED_SAMPLES * scan.samples // scan.changes], float)
    rate_hz = 1e9 / step_ns
    if 2 * scan.changes <= scan.samples:
        changes = np.flatnonzero(np.diff(judged, prepend=np.nan))
        judged, rate_hz = judged[changes], rate_hz / np.median(np.diff(changes, append=len(judged)))
    if rate_hz >= 0.99 * _FAST_HZ and roughness < _ROUGHER_THAN_NOISE:
        return
    filters = plan.on_channels(plan.config.cleaning.low_pass)
    if any(channel == name and 10 * step.cutoff_hz <= rate_hz for step, channel in filters):
        return
    if len(judged) >= _FEWEST_SAMPLES and (loss := sampling_loss(judged)) > NOTED_LOSS:
        yield Finding(
            SLOW_SAMPLING,
            f'"{name}" is sampled at {rate_hz:.3g} Hz, too slowly for how fast it varies. Peaks '
            f"fall between the samples, so its magnitude is too low by about {loss:.0%} or more. "
            "Record it faster, count it on board, or calibrate it on instrumented cars (`tiers`).",
        )
