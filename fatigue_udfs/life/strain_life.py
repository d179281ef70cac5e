"""Strain-life at a notch: Neuber's rule, Masing's loops, and the Smith-Watson-Topper parameter.

An elastic stress is the one that a linear model gives at the notch. A local stress is the one that
is left once the material has yielded. Both are in MPa.
"""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.section import Positive, Section
from fatigue_udfs.errors import DataError

_Falling = Annotated[float, Field(ge=-2, le=-0.01)]


class _Constants(NamedTuple):
    hardening_mpa: float
    hardening_exponent: float
    fatigue_strength_mpa: float
    strength_exponent: float
    fatigue_ductility: float
    ductility_exponent: float


def _log_root(log_sum: FloatArray, *terms: tuple[float, float]) -> FloatArray:
    """log(x), where two terms exp(a) x^p add up to exp(log_sum). Both powers p are positive.

    In logarithms the sum is convex, so Newton's method falls to the root from either term's own.
    """
    (a, p), (b, q) = terms
    root = np.minimum((log_sum - a) / p, (log_sum - b) / q)
    for _ in range(100):
        first, second = np.exp(a + p * root - log_sum), np.exp(b + q * root - log_sum)
        step = np.log(first + second) * (first + second) / (p * first + q * second)
        root = root - step
        if np.abs(step).max(initial=0) < 1e-8:
            break
    return np.asarray(root)


class StrainLife(Section):
    """A material's cyclic and strain-life curves, to use in place of an `SNCurve`.

    Give all six constants, or `ultimate_mpa`: the uniform material law for unalloyed and low-alloy
    steel then supplies those that are left out.

    Parameters
    ----------
    modulus_mpa
        Young's modulus E.
    ultimate_mpa
        The tensile strength.
    hardening_mpa, hardening_exponent
        K' and n' of the cyclic curve, strain = stress / E + (stress / K')^(1 / n').
    fatigue_strength_mpa, strength_exponent, fatigue_ductility, ductility_exponent
        sf, b, ef and c of the strain amplitude at N cycles, sf / E (2 N)^b + ef (2 N)^c.

    Examples
    --------
    >>> steel = StrainLife(modulus_mpa=206_000, ultimate_mpa=600)
    >>> steel.local_stress([100, 600]).round().tolist()
    [100.0, 401.0]
    """

    modulus_mpa: Annotated[float, Field(ge=1000)]
    ultimate_mpa: Positive | None = None
    hardening_mpa: Positive | None = None
    hardening_exponent: Annotated[float, Field(ge=0.01, lt=1)] | None = None
    fatigue_strength_mpa: Positive | None = None
    strength_exponent: _Falling | None = None
    fatigue_ductility: Positive | None = None
    ductility_exponent: _Falling | None = None

    @property
    def _constants(self) -> _Constants:
        ultimate = self.ultimate_mpa or math.nan
        ductility = 0.59 * min(1.375 - 125 * ultimate / self.modulus_mpa, 1)
        uniform = _Constants(1.65 * ultimate, 0.15, 1.5 * ultimate, -0.087, ductility, -0.58)
        return _Constants(*(getattr(self, k) or value for k, value in uniform._asdict().items()))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        missing = [name for name in _Constants._fields if getattr(self, name) is None]
        if missing and not self.ultimate_mpa:
            raise ValueError(f"give `ultimate_mpa` for a steel, or else {', '.join(missing)}.")
        if self._constants.fatigue_ductility <= 0:
            raise ValueError(
                "the uniform material law ends at an `ultimate_mpa` of 1.1% of `modulus_mpa`. "
                "Check that both are in MPa, or give the material's own constants."
            )
        return self

    def strain(self, local_mpa: ArrayLike) -> FloatArray:
        """The strain on the cyclic curve at each local stress of 0 or more."""
        stress, (hardening, exponent, *_) = np.asarray(local_mpa, float), self._constants
        return np.asarray(stress / self.modulus_mpa + (stress / hardening) ** (1 / exponent))

    def local_stress(self, elastic_mpa: ArrayLike) -> FloatArray:
        """The local stress on first loading, by Neuber's rule: stress * strain = elastic² / E.

        After a reversal, a change of 2 x in the elastic stress gives twice the result for x.
        """
        elastic, (hardening, exponent, *_) = np.asarray(elastic_mpa, float), self._constants
        compliance = -math.log(self.modulus_mpa)
        energy = 2 * np.log(np.maximum(np.abs(elastic), 1e-100)) + compliance
        plastic = -math.log(hardening) / exponent, 1 + 1 / exponent
        return np.asarray(np.sign(elastic) * np.exp(_log_root(energy, (compliance, 2), plastic)))

    def loop_damage(self, amplitudes_mpa: ArrayLike, tops_mpa: ArrayLike) -> FloatArray:
        """1 / N for loops of these local stress amplitudes and highest local stresses.

        A loop that never reaches tension does no damage.

        Raises
        ------
        DataError
            If a loop would break the part within one reversal.
        """
        parameter = np.asarray(tops_mpa, float) * self.strain(amplitudes_mpa)
        *_, strength, b, ductility, c = self._constants
        elastic = math.log(strength**2 / self.modulus_mpa), -2 * b
        plastic = math.log(strength * ductility), -b - c
        per_reversal = _log_root(np.log(np.maximum(parameter, 1e-200)), elastic, plastic)
        if (per_reversal > 0).any():
            raise DataError(
                "A cycle's strain is beyond the strain-life curve, so the part breaks at once. "
                "Check the load's unit, the stress per load and the constants under `curve`."
            )
        return np.where(parameter > 0, 2 * np.exp(per_reversal), 0.0)
