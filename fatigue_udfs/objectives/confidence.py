"""Upper confidence bounds on design strengths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.config.fit import Objectives
from fatigue_udfs.config.root import Config
from fatigue_udfs.reliability.interference import design_strengths
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.reliability.stress import Stress
from fatigue_udfs.severity.bootstrap import (
    redrawn_marginals,
    resampled_marginals,
    upper_side_marginals,
)
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.tails import FittedTail

_FEWEST_RESAMPLES, _RESAMPLES_BEYOND = 100, 10
_MOST_ALTERNATIVES = 2
_SMALL_FLEET = 150
_BLUR_ALLOWANCE = 0.25  # of log strength, for the shape that noise hides, per unit of blur
_SKEW_ALLOWANCE = 1.6  # an error that comes from rare events is most often understated


def strength_of(required: Objectives) -> Strength:
    """The strength's scatter, as configured."""
    return Strength(required.strength_cov, required.strength_distribution)


@dataclass(frozen=True, eq=False)
class Doubts:
    """The uncertainties that a bound covers besides sampling. Contexts go by their positions.

    `chance` is the standard error that short records add to each log design strength. In the
    `cautious` contexts, the bound is at least that of the `plain` records. The design
    follows `tails`, and only the bound covers `possible_tails`. `calibration` is the log margin
    for predicting a context from a cheap tier.
    """

    chance: FloatArray | None = None
    tails: Mapping[int, FittedTail] = field(default_factory=dict)
    plain: "Bounds | None" = None
    cautious: BoolArray | None = None
    possible_tails: Mapping[int, FittedTail] = field(default_factory=dict)
    calibration: FloatArray | None = None


class Margins(NamedTuple):
    """Design strengths, and the log margins that are added to them in quadrature.

    `sampling` is for having only so many vehicles, in either tier. It would be `without_tails` if
    no heavy tail had to be covered. `chance` and `blur` are for short records.
    """

    designs: FloatArray
    sampling: FloatArray
    chance: FloatArray
    blur: FloatArray
    without_tails: FloatArray


class Bounds:
    """Bootstraps the best model and the most demanding of the other plausible ones.

    A bootstrap of the best alone would take its scale and its number of cores as known.
    """

    def __init__(
        self, models: list[SeverityModel], drivers: Drivers, config: Config, doubts: Doubts
    ) -> None:
        self._required, settings, self._doubts = config.objectives, config.severity, doubts
        self._count, confidence = len(models[0].contexts), config.objectives.confidence
        self._fitted = [stress for model in models for stress in model.stress.marginals()]
        risk = self._required.failure_probability
        strengths = self._solved(self._fitted, risk, range(self._count))
        lead = np.where(strengths == strengths.max(axis=0), strengths / strengths[0] - 1, 0).sum(1)
        alternatives = [k for k in np.argsort(-lead)[:_MOST_ALTERNATIVES].tolist() if lead[k] > 0]
        resamples = max(_FEWEST_RESAMPLES, round(_RESAMPLES_BEYOND / (1 - confidence)))
        self._replicates = {
            k: resampled_marginals(models[k], drivers, resamples, settings.seed)
            + redrawn_marginals(models[k], drivers.size, resamples, settings.seed)
            for k in (0, *alternatives)
        }
        self._blur = _BLUR_ALLOWANCE * drivers.blur
        one_core = len(models[0].mixture.weights) == 1
        small = settings.corrects and settings.power is None and drivers.size < _SMALL_FLEET
        self._upper_side = upper_side_marginals(drivers, confidence) if small and one_core else []

    def _solved(self, stresses: list[Stress], risk: float, contexts: Sequence[int]) -> FloatArray:
        """Design strengths, with a row per model or replicate and a column per context."""
        chosen = [stresses[at + k] for at in range(0, len(stresses), self._count) for k in contexts]
        return design_strengths(chosen, risk, strength_of(self._required)).reshape(
            -1, len(contexts)
        )

    def margins(self, probability: float, contexts: Sequence[int]) -> Margins:
        """Design strengths for this risk, and the log margins for sampling, chance and blur.

        Sampling gives the highest of each model's percentile bound, which allows for skew, its
        basic bound, which allows for the low bias of a small fleet's scatter, and its parametric
        one. A heavy tail is taken as heavy as the data allow.
        """
        confidence, doubts = self._required.confidence, self._doubts
        strengths = self._solved(self._fitted + self._upper_side, probability, contexts)
        designs, bounds = strengths[0], list(strengths)
        for model, replicates in self._replicates.items():
            solved = self._solved(replicates, probability, contexts).reshape(2, -1, len(contexts))
            (low, _), highs = np.quantile(solved, [1 - confidence, confidence], 1, method="weibull")
            bounds += [*highs, strengths[model] / low * strengths[model]]
        without_tails = np.log(np.max(bounds, axis=0) / designs)
        if doubts.tails or doubts.possible_tails:
            best = self._own() * 2
            for k, fitted in doubts.tails.items():
                best[k + self._count] = replace(best[k], tail=fitted.upper(confidence))
            for k, fitted in doubts.possible_tails.items():
                best[k + self._count] = replace(best[k], tail=fitted.tail)
            designs, heaviest = self._solved(best, probability, contexts)
            bounds.append(heaviest)
        chance = 0 * designs if doubts.chance is None else doubts.chance[list(contexts)]
        blur = np.full(len(designs), self._blur)
        sampling = np.log(np.max(bounds, axis=0) / designs)
        chance = _SKEW_ALLOWANCE * special.ndtri(confidence) * chance
        without_tails = np.minimum(without_tails, sampling)
        if (
            doubts.calibration is not None
            and (of_lines := doubts.calibration[list(contexts)]).any()
        ):
            sampling, without_tails = np.hypot([sampling, without_tails], of_lines)
        return Margins(designs, sampling, chance, blur, without_tails)

    def _own(self) -> list[Stress]:
        """The load distributions of the best model, with the tails that the design follows."""
        tails, best_models = self._doubts.tails, self._fitted[: self._count]
        return [
            replace(x, tail=tails[k].tail) if k in tails else x for k, x in enumerate(best_models)
        ]

    def scatter_margins(
        self, probability: float, contexts: Sequence[int], more_parts: float = 1
    ) -> FloatArray:
        """The log margins for a measured scatter of strength, or with so many times its parts."""
        if not (freedom := self._required.strength_degrees_of_freedom):
            return np.zeros(len(contexts))
        strength, every = strength_of(self._required), self._own()
        of_contexts = [every[k] for k in contexts]
        widest = strength.at_confidence(self._required.confidence, freedom * more_parts)
        high, usual = (
            design_strengths(of_contexts, probability, each) for each in (widest, strength)
        )
        return np.asarray(np.log(high / usual))

    def upper(self, probability: float, contexts: Sequence[int]) -> FloatArray:
        """The upper bound on the design strength at this risk, in the chosen contexts."""
        designs, bounds = self._of_the_fleet(probability, contexts)
        margins, scatter = np.log(bounds / designs), self.scatter_margins(probability, contexts)
        return np.asarray(bounds * np.exp(np.hypot(margins, scatter) - margins))

    def _of_the_fleet(
        self, probability: float, contexts: Sequence[int]
    ) -> tuple[FloatArray, FloatArray]:
        """The design strengths, and their bounds from the fleet's uncertainty alone."""
        designs, sampling, chance, blur, _ = self.margins(probability, contexts)
        bounds, doubts = designs * np.exp(np.sqrt(sampling**2 + chance**2 + blur**2)), self._doubts
        if doubts.plain and doubts.cautious is not None:
            plain = doubts.plain._of_the_fleet(probability, contexts)[1]
            bounds = np.maximum(bounds, plain * doubts.cautious[list(contexts)])
        return designs, bounds
