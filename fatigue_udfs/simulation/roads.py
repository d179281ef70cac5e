"""Road profiles: an ISO 8608 Gaussian road with rough patches added (Bogsjö and Rychlik).

Frequencies are in cycles per metre, and spectra are one-sided, in m³.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fatigue_udfs.arrays import FloatArray

Spectrum = Callable[[FloatArray], FloatArray]

ISO_LEVELS_M3 = {name: 16e-6 * 4**k for k, name in enumerate("ABCDEFGH")}
"""Each ISO 8608 class's spectrum at 0.1 cycles per metre."""

_COHERENCE_M = 4.0  # the two wheel tracks' correlation at frequency n is exp(-4 n)


@dataclass(frozen=True)
class Patches:
    """Stretches of extra roughness. Their lengths and the gaps between are exponential."""

    spectrum: Spectrum
    mean_gap_m: float
    mean_length_m: float


def power_law(level_m3: float, band: tuple[float, float] = (0.011, 2.83)) -> Spectrum:
    """The ISO 8608 spectrum of that level at 0.1 cycles per metre, 0 outside the band."""
    return lambda n: level_m3 * (0.1 / np.maximum(n, band[0])) ** 2 * (n >= band[0]) * (n < band[1])


def rough_patches(level_m3: float) -> list[Patches]:
    """The paper's long-wave and short-wave irregularities, in proportion to this road's level."""
    return [
        Patches(power_law((10**1.1 - 1) * level_m3, (0.03, 0.2)), 400.0, 32.0),
        Patches(power_law((10**1.9 - 1) * level_m3, (0.2, 2.0)), 1500.0, 5.0),
    ]


def gaussian_tracks(
    spectrum: Spectrum, points: int, step_m: float, rng: np.random.Generator
) -> FloatArray:
    """Heights of the left and right wheel tracks, shape (2, points), alike in long waves."""
    size = fft.next_fast_len(points, real=True)
    frequencies = fft.rfftfreq(size, step_m)
    left, independent = rng.standard_normal((2, len(frequencies), 2)) @ [1, 1j]
    shared = np.exp(-_COHERENCE_M * frequencies)
    right = shared * left + np.sqrt(1 - shared**2) * independent
    amplitudes = np.sqrt(spectrum(frequencies) * size / (4 * step_m))
    return np.asarray(fft.irfft(amplitudes * [left, right], size)[:, :points])


def _pinned(heights: FloatArray) -> FloatArray:
    """The same stretch, tilted to start and end at 0, so that adding it makes no step."""
    return heights - np.linspace(heights[:, 0], heights[:, -1], heights.shape[1], axis=1)


def road_tracks(
    spectrum: Spectrum,
    patches: Sequence[Patches],
    points: int,
    step_m: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Both wheel tracks of a road with rough patches, shape (2, points), from and to height 0."""
    heights = gaussian_tracks(spectrum, points, step_m, rng)
    for kind in patches:
        rough, stop = gaussian_tracks(kind.spectrum, points, step_m, rng), 0
        while (start := stop + int(rng.exponential(kind.mean_gap_m) / step_m)) < points:
            stop = start + 1 + int(rng.exponential(kind.mean_length_m) / step_m)
            heights[:, start:stop] += _pinned(rough[:, start:stop])
    return _pinned(heights)
