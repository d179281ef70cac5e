"""S-N curves, mean-stress corrections and Miner's sum. Stresses are in MPa."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.section import Positive, Section, Slope
from fatigue_udfs.counting.cycles import RainflowCount
from fatigue_udfs.counting.residual import ResidualPolicy, residual_cycles
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.life.hysteresis import damage_in_any_order
from fatigue_udfs.life.strain_life import StrainLife


class SNCurve(Section):
    """A Wöhler curve: N = cycles (stress_mpa / S)^slope.

    Attributes
    ----------
    measure
        Whether S is a "range" or an "amplitude".
    stress_mpa
        The stress at the curve's knee.
    cycles
        The life there.
    slope
        Basquin's exponent above the knee.
    second_slope
        The exponent below the knee. The default is `slope`.
    endurance_limit_mpa
        A cycle below this does no damage.

    Examples
    --------
    >>> SNCurve(measure="range", stress_mpa=200, cycles=2e6, slope=5).second_slope is None
    True
    """

    measure: Literal["range", "amplitude"]
    stress_mpa: Positive
    cycles: Positive
    slope: Slope
    second_slope: Slope | None = None
    endurance_limit_mpa: Annotated[float, Field(ge=0)] = 0.0

    def cycle_damage(self, ranges_mpa: ArrayLike) -> FloatArray:
        """1 / N for fully reversed cycles of these ranges, whatever the curve's own measure."""
        stress = np.asarray(ranges_mpa, float) / (1 if self.measure == "range" else 2)
        slope = np.where(stress < self.stress_mpa, self.second_slope or self.slope, self.slope)
        damage = (stress / self.stress_mpa) ** slope / self.cycles
        return np.where(stress < self.endurance_limit_mpa, 0.0, damage)


def _fkm_ranges(ranges: FloatArray, means: FloatArray, sensitivity: float) -> FloatArray:
    """The Haigh line's slope is 0 in pure compression, M up to R = 0, M / 3 up to 0.5, then 0."""
    amplitudes = ranges / 2
    steep, gentle = (
        np.clip(means, -amplitudes, amplitudes),
        np.clip(means, amplitudes, 3 * amplitudes),
    )
    beyond_pulsating = (amplitudes + sensitivity / 3 * gentle) / (1 + sensitivity / 3)
    return np.asarray(
        2 * (beyond_pulsating - amplitudes) * (1 + sensitivity)
        + 2 * (amplitudes + sensitivity * steep)
    )


class MeanStress(Section):
    """A mean-stress correction.

    Attributes
    ----------
    method
        "none", "goodman", "gerber", "walker" or "fkm".
    ultimate_mpa
        The tensile strength, which "goodman", "gerber" and "walker" need. A cycle whose mean
        reaches it is an error.
    sensitivity
        The mean-stress sensitivity M of the FKM guideline, which credits a compressive mean.
    gamma
        Walker's exponent.
    compression_credit
        Let a compressive mean lengthen the life. Otherwise it counts as 0.

    Examples
    --------
    >>> MeanStress(method="goodman", ultimate_mpa=800).compression_credit
    False
    """

    method: Literal["none", "goodman", "gerber", "walker", "fkm"] = "none"
    ultimate_mpa: Positive | None = None
    gamma: Annotated[float, Field(gt=0, le=1)] | None = None
    compression_credit: bool = False
    sensitivity: Annotated[float, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.ultimate_mpa and "method" not in self.model_fields_set:
            raise ValueError("give a `method`: goodman, gerber, walker, fkm or none.")
        if (self.method == "fkm") != (self.sensitivity is not None):
            raise ValueError("fkm, and no other method, takes a `sensitivity`, such as 0.3.")
        if self.method not in ("none", "fkm") and not self.ultimate_mpa:
            raise ValueError(f"{self.method} needs `ultimate_mpa`.")
        if (self.method == "walker") != (self.gamma is not None):
            raise ValueError("walker, and no other method, takes `gamma` (0.5 is the SWT rule).")
        if self.compression_credit and self.method not in ("goodman", "walker"):
            raise ValueError("only goodman and walker can give `compression_credit`.")
        return self

    def reversed_ranges(self, ranges_mpa: ArrayLike, means_mpa: ArrayLike) -> FloatArray:
        """The ranges about a mean of 0 that do the same damage."""
        ranges: FloatArray = np.asarray(ranges_mpa, float)
        means: FloatArray = np.asarray(means_mpa, float)
        ultimate = self.ultimate_mpa or np.inf
        if (highest := means.max(initial=0)) >= ultimate:
            raise DataError(
                f"A cycle's mean stress of {highest:.4g} MPa is at or above the ultimate strength "
                f"of {ultimate:g} MPa, so the part breaks at once. Check the load's unit, the "
                "stress per load and `mean_stress.ultimate_mpa`."
            )
        if self.sensitivity is not None:
            return _fkm_ranges(ranges, means, self.sensitivity)
        if not self.compression_credit:
            means = np.maximum(means, 0)
        if self.gamma:
            return np.maximum(ranges + 2 * means, 0) ** (1 - self.gamma) * ranges**self.gamma
        if self.method == "none":
            return ranges
        return ranges / (1 - (means / ultimate) ** (2 if self.method == "gerber" else 1))


def _curve(given: Any) -> Any:
    """The kind of curve that has most of these keys, so that an error is about that kind alone."""
    if isinstance(given, SNCurve | StrainLife):
        return given
    keys = set(given) if isinstance(given, Mapping) else set()
    strain = len(keys & set(StrainLife.model_fields)) > len(keys & set(SNCurve.model_fields))
    return (StrainLife if strain else SNCurve).model_validate(given)


Curve = Annotated[SNCurve | StrainLife, BeforeValidator(_curve)]

TWO_CORRECTIONS = "a strain-life curve allows for mean stress by itself: remove `mean_stress`."


def corrects_twice(curve: SNCurve | StrainLife, mean_stress: MeanStress | None) -> bool:
    """Whether a mean-stress correction is given beside a strain-life curve."""
    return isinstance(curve, StrainLife) and mean_stress not in (None, MeanStress())


def breaking_stress_mpa(curve: SNCurve | StrainLife, mean_stress: MeanStress) -> float:
    """The elastic stress at which the ultimate strength is reached; infinite if none is given."""
    if isinstance(curve, StrainLife) and (ultimate := curve.ultimate_mpa):
        return float(np.sqrt(curve.modulus_mpa * ultimate * curve.strain(ultimate)))
    return mean_stress.ultimate_mpa or np.inf


def miner_sum(
    ranges_mpa: ArrayLike,
    means_mpa: ArrayLike,
    cycles: ArrayLike,
    curve: SNCurve | StrainLife,
    mean_stress: MeanStress | None = None,
) -> float:
    """The damage of so many cycles of each range and mean, such as a rainflow matrix's cells.

    With a strain-life curve, stresses are elastic, and the cycles come in their worst order.

    Parameters
    ----------
    ranges_mpa
        Stress ranges, shape (cells,).
    means_mpa
        Their means.
    cycles
        How many there are of each.
    curve
        The material's S-N or strain-life curve, in MPa.
    mean_stress
        The mean-stress correction. The default is none.

    Returns
    -------
    float
        Miner's sum. The part is expected to fail at 1.

    Examples
    --------
    >>> curve = SNCurve(measure="amplitude", stress_mpa=100, cycles=1e6, slope=5)
    >>> miner_sum([400], [0], [1000], curve)
    0.032
    """
    cells = np.array(np.broadcast_arrays(ranges_mpa, means_mpa, cycles), float)
    if not np.isfinite(cells).all() or (cells[::2] < 0).any():
        raise DataError("Ranges, means and cycles must be finite, and only means may be negative.")
    if corrects_twice(curve, mean_stress):
        raise ConfigError(TWO_CORRECTIONS.capitalize())
    if isinstance(curve, StrainLife):
        ranges, means, counts = cells.reshape(3, -1)[:, cells[2].ravel() > 0]
        if not len(counts):
            return 0.0
        extremes = (means - ranges / 2).min(), (means + ranges / 2).max()
        return float(counts @ damage_in_any_order(curve, ranges, means, extremes, worst=True))
    ranges = (mean_stress or MeanStress()).reversed_ranges(cells[0], cells[1])
    return float(np.sum(cells[2] * curve.cycle_damage(ranges)))


def cycles_of(count: RainflowCount, residual: ResidualPolicy) -> FloatArray:
    """Rows of ranges, means and numbers of cycles, with the residual closed."""
    pairs, weight = residual_cycles(count.residual, residual)
    closed = [count.ranges, count.means, np.ones(len(count.ranges))]
    first, second = pairs.T
    rest = np.array([np.abs(first - second), (first + second) / 2, np.full(len(pairs), weight)])
    return np.hstack([closed, rest[:, rest[0] >= count.gate]])


def count_damage(
    count: RainflowCount,
    curve: SNCurve | StrainLife,
    mean_stress: MeanStress | None = None,
    *,
    mpa_per_load: float = 1.0,
    static_mpa: float = 0.0,
    residual: ResidualPolicy = "repeat",
) -> float:
    """The damage of a rainflow count on a material's curve.

    Parameters
    ----------
    count
        The count of a load, from `rainflow`.
    curve
        The material's S-N or strain-life curve, in MPa.
    mean_stress
        The mean-stress correction. The default is none.
    mpa_per_load
        Stress per unit of the load, in MPa.
    static_mpa
        Stress at zero load, in MPa.
    residual
        How the open residual is closed: "repeat" as if the signal were repeated, "half" as half
        cycles, or "none" to leave it out.

    Returns
    -------
    float
        Miner's sum. The part is expected to fail at 1.

    Examples
    --------
    >>> from fatigue_udfs import rainflow
    >>> curve = SNCurve(measure="amplitude", stress_mpa=100, cycles=1e6, slope=5)
    >>> count_damage(rainflow([-100, 100, -100]), curve)
    1e-06
    """
    if not mpa_per_load:
        raise ConfigError("`mpa_per_load` is 0: give the stress that one unit of load causes.")
    ranges, means, cycles = cycles_of(count, residual)
    stresses = abs(mpa_per_load) * ranges, static_mpa + mpa_per_load * means
    return miner_sum(*stresses, cycles, curve, mean_stress)
