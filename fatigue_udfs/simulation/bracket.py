"""An invented bracket with two holes, as a plate in plane stress under a wheel's three forces.

Its stresses are Kirsch's, for a hole in a wide plate. `notebooks/bracket.py` builds a real
finite-element model instead, and needs scikit-fem.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray

_RADIUS_MM = 8.0
_HOLES = {
    (0.0, 0.0): {"fx_fl": (3.0, 0.0, 2.0), "fy_fl": (0.0, 1.0, 0.0), "fz_fl": (0.0, 5.0, 0.0)},
    (64.0, 0.0): {"fx_fl": (0.0, 2.0, 0.0), "fy_fl": (5.0, 0.0, -2.0), "fz_fl": (2.0, 0.0, 0.0)},
}
"""By each hole's centre, the stresses xx, yy and xy far from it, in MPa for 1 kN of each force."""

PART = """\
# An invented bracket at the front left wheel.
stresses: bracket.csv
unit_load: 1000   # the stresses are for 1 kN of each force
curve: {measure: amplitude, stress_mpa: 110, cycles: 2000000, slope: 5, second_slope: 9}
mean_stress: {method: fkm, sensitivity: 0.2}
strength_cov: 0.1
"""


def kirsch(far: tuple[float, float, float], radii: FloatArray, angles: FloatArray) -> FloatArray:
    """The stresses xx, yy and xy around a hole of radius 1, as columns."""
    xx, yy, xy = far
    turned = ((xx - yy) / 2 + 1j * xy) * np.exp(-2j * angles)
    mean, square = (xx + yy) / 2, radii**-2.0
    radial = mean * (1 - square) + turned.real * (1 - 4 * square + 3 * square**2)
    hoop = mean * (1 + square) - turned.real * (1 + 3 * square**2)
    shear = turned.imag * (1 + 2 * square - 3 * square**2)
    back = ((radial - hoop) / 2 + 1j * shear) * np.exp(2j * angles)
    centre = (radial + hoop) / 2
    return np.column_stack([centre + back.real, centre - back.real, back.imag])


def write_bracket(folder: Path) -> Path:
    """Write the table of its stresses and the part's file, and return the path of that."""
    angles, steps = (
        each.ravel()
        for each in np.meshgrid(np.radians(np.arange(0, 360, 6)), np.linspace(0, 1, 14))
    )
    to_the_edge = 4 / np.maximum(np.abs(np.cos(angles)), np.abs(np.sin(angles)))
    radii, tables = to_the_edge**steps, []
    for k, ((x, y), loads) in enumerate(_HOLES.items()):
        nodes = {
            "node": 1 + k * len(radii) + np.arange(len(radii)),
            "x": x + _RADIUS_MM * radii * np.cos(angles),
            "y": y + _RADIUS_MM * radii * np.sin(angles),
        }
        for load, far in loads.items():
            stresses = dict(zip(("sxx", "syy", "sxy"), kirsch(far, radii, angles).T, strict=True))
            tables.append(pd.DataFrame({**nodes, "load": load, **stresses}))
    pd.concat(tables).round(4).to_csv(folder / "bracket.csv", index=False)
    (path := folder / "bracket.yaml").write_text(PART)
    return path
