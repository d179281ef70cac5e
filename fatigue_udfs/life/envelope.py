"""A load whose level changes along the road, as a slow mean and level around a stationary rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.cycles import rainflow
from fatigue_udfs.life.moments import Moments

_EXPONENT = 5.0  # a usual S-N slope, by which a moment of the recording matters
_WINDOW_CYCLES = 24
_FEWEST_WINDOWS = 8
_BEYOND_CHANCE = 1.3


@dataclass(frozen=True, eq=False)
class Envelope:
    """The load's running mean and standard deviation, over `window_s`, every `step_s`."""

    mean: FloatArray
    level: FloatArray
    step_s: float
    window_s: float

    @property
    def duration_s(self) -> float:
        """The recording's length."""
        return len(self.mean) * self.step_s

    @property
    def needed_step_s(self) -> float:
        """A step that catches the peaks: 16 to a cycle, or the recording's own."""
        return max(self.window_s / _WINDOW_CYCLES / 16, self.step_s)

    def applied(
        self, rest: FloatArray, starts: FloatArray, step_s: float, lead_s: float
    ) -> FloatArray:
        """Loads from paths of the rest, each from its start, a share of the way there and back.

        A path gets to its start after `lead_s`. At an end of the recording it turns round, so
        that it has no jump.
        """
        last = len(self.mean) - 1
        times_s = np.arange(rest.shape[1]) * step_s - lead_s
        along = 2 * last * starts[:, None] + times_s / self.step_s
        places = last - np.abs(along % (2 * last) - last)
        before = np.minimum(places.astype(int), last - 1)
        share = places - before
        mean = self.mean[before] * (1 - share) + self.mean[before + 1] * share
        return np.asarray(mean + self.level[before] * rest)


def _smooth(values: FloatArray, window: int) -> FloatArray:
    """Three running means, which make a bell about as wide as the window."""
    for _ in range(3):
        values = ndimage.uniform_filter1d(values, window // 2 | 1)
    return values


def _mean_and_level(stretches: Sequence[FloatArray], window: int) -> tuple[FloatArray, FloatArray]:
    means = [_smooth(part, window) for part in stretches]
    squares = [_smooth((p - mean) ** 2, window) for p, mean in zip(stretches, means, strict=True)]
    return np.concatenate(means), np.sqrt(np.maximum(np.concatenate(squares), 0))


def _shuffled(samples: FloatArray) -> FloatArray:
    """The same values with about the same spectrum, in the order of a stationary load."""
    waves = fft.rfft(samples)
    phases = np.exp(2j * math.pi * np.random.default_rng(0).random(len(waves)))
    order = np.argsort(fft.irfft(waves * phases, len(samples)))
    shuffled = np.empty_like(samples)
    shuffled[order] = np.sort(samples)
    return shuffled


def _traits(samples: FloatArray, level: FloatArray) -> FloatArray:
    """How uneven the level is, and the pseudo-damage: both depend on the order of the samples."""
    unevenness = np.log(np.maximum(level, 0.01 * level.mean())).std()
    return np.array([unevenness, rainflow(samples / samples.std()).pseudo_damage(_EXPONENT)])


def _weighted_moments(values: FloatArray, weights: FloatArray) -> Moments:
    mean = float(np.average(values, weights=weights))
    m2, m3, m4 = (float(np.average((values - mean) ** k, weights=weights)) for k in (2, 3, 4))
    return Moments(mean, m2, m3 / m2**1.5, m4 / m2**2)


def split_envelope(
    stretches: Sequence[FloatArray], rate_hz: float
) -> tuple[Envelope, Moments, list[FloatArray]] | None:
    """The envelope, the rest's moments, and stretches with its spectrum; None if it is stationary.

    The rest differs a little from road to road, so both are weighted to where the damage is done.
    """
    samples = np.concatenate(stretches)
    steps = np.concatenate([np.diff(part) for part in stretches])
    bends = np.concatenate([np.diff(part, 2) for part in stretches])
    if not bends.any():
        return None
    # Rice's samples from one peak to the next, which a slow drift does not lengthen.
    window = round(_WINDOW_CYCLES * 2 * math.pi * math.sqrt(np.mean(steps**2) / np.mean(bends**2)))
    if len(samples) < _FEWEST_WINDOWS * window:
        return None
    mean, level = _mean_and_level(stretches, window)
    shuffled = _shuffled(samples)
    signal_traits = _traits(samples, level)
    by_chance = _traits(shuffled, _mean_and_level([shuffled], window)[1])
    if (
        (signal_traits < _BEYOND_CHANCE * by_chance) & (by_chance < _BEYOND_CHANCE * signal_traits)
    ).all():
        return None
    rest = (samples - mean) / np.maximum(level, 1e-6 * level.max())
    weights = (level / level.max()) ** _EXPONENT
    ends = np.cumsum([len(part) for part in stretches])[:-1]
    envelope = Envelope(mean, level, 1 / rate_hz, window / rate_hz)
    return envelope, _weighted_moments(rest, weights), np.split(rest * np.sqrt(weights), ends)
