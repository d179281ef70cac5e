"""From the drivers' utilisations at the worst spots to probabilities of failure, with bounds.

The drivers are modelled as in `fit`. Any other node takes the law of the most alike of those
spots, scaled to its own stress.
"""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.hot_spots.settings import Material
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives.design import Design, design
from fatigue_udfs.objectives.lake_study import lake_evidence
from fatigue_udfs.objectives.study import Study, study_of_fleet
from fatigue_udfs.reliability.interference import design_strengths
from fatigue_udfs.reliability.system import system_risk
from fatigue_udfs.severity.fleet_damage import FleetDamage
from fatigue_udfs.severity.road_mix import FleetUsage

LEAST_RISK = 1e-15
_RISKS = special.ndtr([-7.95, -7, -6, -5.3, -4.6, -3.9, -3.1, -2.3, -1.3, 0, 1.5, 3])
_BOUNDED_RISKS = slice(0, 9, 2)


class Risks(NamedTuple):
    """For some nodes: the probability of failure, and the factor on stress that meets the target.

    Each comes with its one-sided bound, on the safe side.
    """

    failure_probability: FloatArray
    failure_probability_upper: FloatArray
    stress_factor: FloatArray
    stress_factor_lower: FloatArray


def spot_study(
    lake: Snapshot, utilisations: pd.DataFrame, km: "pd.Series[float]", slopes: Sequence[float],
    stand_ins: Mapping[str, str], config: Config,
) -> Study:  # fmt: skip
    """The study of lifetime utilisations, with a row for each vehicle and a column per spot."""
    exponents = pd.Series(slopes, utilisations.columns, float)
    index = pd.MultiIndex.from_product([km.index, [""]], names=["vehicle_id", "segment"])
    damage = (utilisations**exponents).mul(km / config.objectives.lifetime_km, axis="index")
    distances = pd.DataFrame(dict.fromkeys(exponents.index, km))
    whole = FleetDamage(damage.set_axis(index), distances.set_axis(index), exponents)
    usage = FleetUsage(whole, whole, stand_ins=stand_ins)
    with threadpool_limits(1):  # the lake's own fit has screened the signals
        return replace(study_of_fleet(usage, lake_evidence(lake, usage, config), config), faults=[])


@dataclass(frozen=True, eq=False)
class SpotLaws:
    """The drivers' model at the spots, for one scatter of strength.

    `needed` and `needed_upper`, of shape (risks, spots), are the median strengths that give each
    of a range of risks, and lastly the target's.
    """

    design: Design
    material: Material
    needed: FloatArray
    needed_upper: FloatArray

    @classmethod
    def of(cls, study: Study, material: Material, config: Config) -> "SpotLaws":
        """The model of these drivers, against this material's scatter."""
        scatter = material.model_dump(include={"strength_cov", "strength_distribution"})
        required, strength = config.objectives.model_copy(update=scatter), material.strength
        with threadpool_limits(1):
            fitted = design(study, config.model_copy(update={"objectives": required}))
        stresses, floor = fitted.model.stress.marginals(), 2 * float(strength.cdf(0.0))
        risks, spots = np.maximum(_RISKS, floor), range(len(stresses))
        needed = np.array([design_strengths(stresses, risk, strength) for risk in risks])
        with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as pool:
            bounds = pool.map(lambda risk: fitted.bounds.upper(risk, spots), risks[_BOUNDED_RISKS])
            bounded = np.array(list(bounds))
        margins, betas = bounded / needed[_BOUNDED_RISKS], special.ndtri(_RISKS)
        upper = needed * np.transpose(
            [np.interp(betas, betas[_BOUNDED_RISKS], m) for m in margins.T]
        )
        at_target = (
            fitted.objectives[["design_strength", "design_strength_upper"]].to_numpy(float).T
        )
        median = float(strength.quantile(0.5))
        tables = (median * np.vstack(pair) for pair in zip((needed, upper), at_target, strict=True))
        return cls(fitted, material, *tables)

    def risks(self, spots: IntArray, scales: FloatArray) -> Risks:
        """The risks of nodes whose utilisations are multiples of these spots' utilisations."""
        betas = special.ndtri(np.maximum(_RISKS, 2 * float(self.material.strength.cdf(0.0))))
        scales, probabilities = np.maximum(scales, 1e-30), np.empty((2, len(spots)))
        for out, needed in zip(probabilities, (self.needed, self.needed_upper), strict=True):
            for spot in np.unique(spots).tolist():
                in_spot, weakness = spots == spot, -np.log(needed[:-1, spot])
                deviations = np.interp(np.log(scales[in_spot]), weakness, betas, right=np.inf)
                out[in_spot] = np.maximum(special.ndtr(deviations), LEAST_RISK)
        factors = (1 / (each[-1, spots] * scales) for each in (self.needed, self.needed_upper))
        return Risks(*probabilities, *factors)

    def risk_of_any(self, spots: Sequence[int]) -> float:
        """The probability that one of these spots fails. They share their drivers."""
        strength = self.material.strength
        means = np.full(len(spots), 1 / float(strength.quantile(0.5)))
        return system_risk(self.design.model.stress.select(spots), means, strength).probability
