"""The models of the shipped studies."""

import math

import numpy as np

from fatigue_udfs.life.strain_life import StrainLife

# An invented block spectrum: elastic stress amplitude and mean at the notch in MPa, and cycles.
_BLOCKS = ((640, 60, 10), (520, 60, 130), (400, 40, 1_800), (290, 40, 22_000), (190, 20, 270_000))


def benchmark(x1: float, x2: float) -> dict[str, float]:
    """The usual test problem of reliability-based optimisation. Each response must be positive."""
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def knuckle(modulus_mpa: float, strength_mpa: float) -> dict[str, float]:
    """Strain-life damage at a notch in steel, from its modulus and tensile strength.

    The cyclic curve and the strain-life curve are those of the uniform material law. Neuber's
    rule gives the local stress and strain, and Smith, Watson and Topper's parameter the life.
    """
    steel = StrainLife(modulus_mpa=modulus_mpa, ultimate_mpa=strength_mpa)
    amplitudes, means, cycles = np.transpose(_BLOCKS)
    damages = steel.loop_damage(*steel.local_stress([amplitudes, amplitudes + means]))
    return {"log_damage": math.log10(cycles @ damages)}
