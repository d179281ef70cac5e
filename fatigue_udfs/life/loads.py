"""The moments and correlation that a study asks of its load."""

import logging
import math
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft, integrate, signal

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.life.channel import read_channel
from fatigue_udfs.life.envelope import Envelope, split_envelope
from fatigue_udfs.life.moments import Moments, moments_of
from fatigue_udfs.life.settings import LifeStudy, Load, RecordedLoad, Simulation
from fatigue_udfs.simulation.expansions import Correlation
from fatigue_udfs.simulation.hermite import fit_hermite
from fatigue_udfs.simulation.roads import ISO_LEVELS_M3

log = logging.getLogger(__name__)

_ISO_REFERENCE_PER_M = 0.1
_FEWEST_SAMPLES = 256


@dataclass(frozen=True)
class LoadMoments:
    """A stationary load, as far as four moments and a spectrum describe it.

    With an `envelope`, they describe what is left of a load once that is taken out.
    """

    moments: Moments
    correlation: Correlation
    envelope: Envelope | None = None


@dataclass(frozen=True, eq=False)
class LoadSource:
    """The load as a `whole`, and the `model` that its paths are drawn from.

    `simulation` is the study's, with what it leaves open fitted to the load. `recorded` has a
    recording's samples, at `rate_hz`.
    """

    whole: LoadMoments
    model: LoadMoments
    simulation: Simulation
    recorded: FloatArray | None = None
    rate_hz: float = 0.0


def _iso_road(level_m3: float, cutoff_per_m: float, step_m: float) -> LoadMoments:
    """The one-sided spectrum level * 0.1² / (n² + cutoff²), whose correlation is exponential."""
    variance = level_m3 * _ISO_REFERENCE_PER_M**2 * math.pi / (2 * cutoff_per_m)
    decay = 2 * math.pi * cutoff_per_m * step_m
    return LoadMoments(
        Moments(0.0, variance, 0.0, 3.0), lambda lags: np.exp(-decay * np.arange(lags))
    )


def _from_density(
    hz: FloatArray, density: FloatArray, step_s: float, *, check: bool = True
) -> LoadMoments:
    """A Gaussian load of this one-sided spectrum, less what lies above half the sampling rate."""
    below = integrate.cumulative_trapezoid(density, hz, initial=0)
    variance = float(np.interp(0.5 / step_s, hz, below))
    lost, top_hz = 1 - variance / below[-1], np.interp(0.99 * below[-1], below, hz)
    if check and lost > 0.01:
        raise ConfigError(
            f"Steps of {step_s:g} s would lose {lost:.0%} of the load's variance, which reaches "
            f"{top_hz:.3g} Hz: set `simulation.step_s` to about {0.1 / top_hz:.1g}."
        )
    rms_hz = math.sqrt(np.trapezoid(density * hz**2, hz) / below[-1])
    if check and rms_hz * step_s > 0.1:
        log.warning(
            "The load has only %.1f steps per cycle, so peaks are missed and life is overstated: "
            "lower `simulation.step_s` to %.1g.",
            *(1 / (rms_hz * step_s), 0.05 / rms_hz),
        )

    def correlation(lags: int) -> FloatArray:
        size = 2 * fft.next_fast_len(max(2 * lags, 2**15), real=True)
        edges = np.clip(np.arange(size // 2 + 2) - 0.5, 0, size // 2) / (size * step_s)
        power = np.diff(np.interp(edges, hz, below))
        power[[0, -1]] *= 2  # these two have no mirror image
        covariance = fft.irfft(power)
        return np.asarray(covariance[:lags] / covariance[0])

    return LoadMoments(Moments(0.0, variance, 0.0, 3.0), correlation)


def _tabulated(rows: list[tuple[float, float]], step_s: float) -> LoadMoments:
    """Straight lines between the rows on logarithmic axes, and nothing outside them."""
    log_hz, log_density = np.log(rows).T
    fine = np.union1d(np.linspace(log_hz[0], log_hz[-1], 20_000), log_hz)
    return _from_density(np.exp(fine), np.exp(np.interp(fine, log_hz, log_density)), step_s)


def _welch(stretches: list[FloatArray], rate_hz: float) -> tuple[FloatArray, FloatArray, int]:
    """Frequencies, their density, and the number of samples in stretches too short to use."""
    mean, window = np.concatenate(stretches).mean(), max(map(len, stretches)) // 4
    usable = [part - mean for part in stretches if len(part) >= window]
    spectra = [signal.welch(part, rate_hz, nperseg=window, detrend=False) for part in usable]
    density = np.average([density for _, density in spectra], 0, list(map(len, usable)))
    return spectra[0][0], density, sum(map(len, stretches)) - sum(map(len, usable))


def _with_given(measured: Moments, load: Load) -> Moments:
    """The moments that the study gives, in place of the source's own."""
    moments = replace(measured, **load.model_dump(include=set(asdict(measured)), exclude_none=True))
    if abs((ratio := moments.variance / measured.variance) - 1) > 0.02:
        log.info("The spectrum is scaled by %.3g to have the variance given.", ratio)
    return moments


def _reachable(moments: Moments) -> Moments:
    """A recording's shape, moved towards a Gaussian one until a Hermite cubic can have it.

    The counted life then shows whether that did harm.
    """
    for _ in range(200):
        with suppress(ConfigError):
            fit_hermite(moments.skewness, moments.kurtosis)
            break
        kurtosis = min(max(moments.kurtosis, 1.9), 100)
        moments = replace(moments, skewness=0.95 * moments.skewness, kurtosis=kurtosis)
    return moments


def _without_jumps(stretches: list[FloatArray]) -> list[FloatArray]:
    """Each stretch of a road starts at the height at which the one before it ended."""
    jumps = np.cumsum([0, *(after[0] - before[-1] for before, after in pairwise(stretches))])
    return [part - jump for part, jump in zip(stretches, jumps, strict=True)]


def _recorded(study: LifeStudy, recording: RecordedLoad) -> LoadSource:
    """The channel's moments and spectrum, and its envelope if it is not stationary."""
    stretches, rate_hz = read_channel(recording)
    where, simulation = f'{recording.path}: channel "{recording.channel}"', study.simulation
    longest = max(map(len, stretches), default=0)
    if longest < _FEWEST_SAMPLES:
        raise DataError(
            f"{where} has {longest} samples in a row, and a spectrum needs {_FEWEST_SAMPLES}: "
            "use a longer recording."
        )
    stretches = [recording.scale * part for part in stretches]
    if not np.ptp(samples := np.concatenate(stretches)):
        raise DataError(f"{where}, times `scale`, is constant: choose another.")
    hz, density, unused = _welch(stretches, rate_hz)
    if unused:
        log.warning("%s: %d samples in short stretches are not in the spectrum.", where, unused)
    if not density.any():
        raise DataError(f"{where} is constant in its long stretches: choose another.")
    moments = _with_given(measured := moments_of(samples), study.load)
    factor = math.sqrt(moments.variance / measured.variance)
    stretches = [moments.mean + factor * (part - measured.mean) for part in stretches]
    stretches = _without_jumps(stretches) if study.vehicle else stretches
    reshaped = (moments.skewness, moments.kurtosis) != (measured.skewness, measured.kurtosis)
    split = None if recording.stationary or reshaped else split_envelope(stretches, rate_hz)
    if split:
        simulation = simulation.covering(split[0].duration_s, split[0].needed_step_s)
    whole = LoadMoments(moments, _from_density(hz, density, simulation.step_s).correlation)
    if split:
        envelope, of_rest, rest = split
        spectrum = _from_density(*_welch(rest, rate_hz)[:2], simulation.step_s, check=False)
        model = LoadMoments(_reachable(of_rest), spectrum.correlation, envelope)
    else:
        model = whole if reshaped else replace(whole, moments=_reachable(moments))
    return LoadSource(whole, model, simulation, np.concatenate(stretches), rate_hz)


def source_of(study: LifeStudy) -> LoadSource:
    """The study's load."""
    load, step_s = study.load, study.simulation.step_s
    if load.recording:
        return _recorded(study, load.recording)
    if load.iso_class and study.speed_kmh:
        step_m = study.speed_kmh / 3.6 * step_s
        density = _iso_road(ISO_LEVELS_M3[load.iso_class], load.cutoff_per_m, step_m)
    else:
        density = _tabulated(load.spectrum or [], step_s)
    target = replace(density, moments=_with_given(density.moments, load))
    return LoadSource(target, target, study.simulation)
