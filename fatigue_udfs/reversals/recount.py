"""The damage of any weighted sum of channels from the reversals, corrected for what slicing lost.

Slicing drops small cycles, so it can only lower a magnitude. Wider gates would drop more. A sum's
loss is taken to be in the same proportion to that further loss as it is in the vehicle's counted
contexts, whose exact damage is known.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.laws import CycleRule
from fatigue_udfs.counting.pseudo_damage import cycle_damages
from fatigue_udfs.counting.residual import open_cycles, policy_number
from fatigue_udfs.counting.slicing import Singles
from fatigue_udfs.jit import compiled
from fatigue_udfs.reversals.histories import FleetReversals, VehicleReversals

_USUAL_PROPORTION, _PRIOR_LOSS = 0.7, 0.01
"""A loss over the further one, where no counted context shows it, and that figure's weight."""

_LEAST_ERROR, _ERROR_OF_LOSS, _UNCHECKED_ERROR = 0.005, 0.6, 1.0


class Sums(NamedTuple):
    """Weighted sums of the channels: a row of `weights`, an exponent and a gate for each."""

    weights: FloatArray
    exponents: FloatArray
    gates: FloatArray

    @classmethod
    def of(cls, contexts: Mapping[str, Context], fleet: FleetReversals) -> "Sums":
        """Those of these contexts."""
        numbers = np.array([(c.exponent, c.gate) for c in contexts.values()], float).reshape(-1, 2)
        return cls(fleet.weights_of(contexts), *numbers.T.copy())


@compiled
def known_sum(loads: Singles, weights: FloatArray) -> FloatArray:
    """The weighted sum, at the rows where all of its channels are known."""
    signal, size = np.empty(len(loads)), 0
    for row in range(len(loads)):
        value = 0.0
        for channel in range(len(weights)):
            if weights[channel]:
                value += weights[channel] * loads[row, channel]
        signal[size] = value
        size += not np.isnan(value)
    return signal[:size]


@compiled
def magnitudes_of(loads: Singles, sums: Sums, policy: int) -> FloatArray:
    """Each sum's magnitude on these rows as they are."""
    magnitudes = np.empty(len(sums.weights))
    for k in range(len(magnitudes)):
        closed, residual = close_cycles(known_sum(loads, sums.weights[k]))
        still_open, weight = open_cycles(residual, policy)
        exponent, rule = sums.exponents[k : k + 1], CycleRule(sums.gates[k], 0.0, 1.0)
        damage = cycle_damages(closed, exponent, rule) + weight * cycle_damages(
            still_open, exponent, rule
        )
        magnitudes[k] = damage[0] ** (1 / exponent[0])
    return magnitudes


def _log_ratio(larger: FloatArray, smaller: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(np.log(larger / smaller), posinf=1.0).clip(0, 1))


class Corrected(NamedTuple):
    """Each sum's magnitude on the reversals, the factor to correct it, and its relative error."""

    sliced: FloatArray
    factors: FloatArray
    errors: FloatArray


@dataclass(frozen=True, eq=False)
class Correction:
    """The lake's `counted` contexts as sums, by which every vehicle's recount is corrected."""

    names: list[str]
    counted: Sums
    policy: int

    @classmethod
    def of(cls, fleet: FleetReversals) -> "Correction":
        """That of this fleet."""
        return cls(list(fleet.counted), Sums.of(fleet.counted, fleet), policy_number(fleet.policy))

    def _sliced(self, history: VehicleReversals, sums: Sums) -> tuple[FloatArray, FloatArray]:
        """The magnitudes, and their further log loss with wider gates."""
        sliced = magnitudes_of(history.loads, sums, self.policy)
        return sliced, _log_ratio(sliced, magnitudes_of(history.thinned, sums, self.policy))

    def apply(self, history: VehicleReversals, sums: Sums) -> Corrected:
        """Count the sums on one vehicle's reversals."""
        damages = np.array([history.facts.counted.get(name, np.nan) for name in self.names], float)
        known = damages > 0
        counted = Sums(*(each[known] for each in self.counted))
        of_counted, counted_further = self._sliced(history, counted)
        losses = _log_ratio(damages[known] ** (1 / counted.exponents), of_counted)
        sliced, further = self._sliced(history, sums)
        likeness = np.exp(-4 * np.abs(np.log(sums.exponents[:, None] / counted.exponents)))
        proportions = (likeness @ losses + _USUAL_PROPORTION * _PRIOR_LOSS) / (
            likeness @ counted_further + _PRIOR_LOSS
        )
        lost, doubt = proportions * further, _ERROR_OF_LOSS if known.any() else _UNCHECKED_ERROR
        typical = (likeness @ losses) / np.maximum(likeness.sum(axis=1), 1e-9)
        errors = _LEAST_ERROR + doubt * (np.maximum(lost, further) + typical)
        return Corrected(sliced, np.exp(lost), errors)


def _of_vehicle(correction: Correction, sums: Sums, history: VehicleReversals) -> FloatArray:
    sliced, factors, errors = correction.apply(history, sums)
    km = history.distance_km(sums.weights)
    has_samples = ~(np.isnan(history.loads).all(axis=0) & (sums.weights != 0)).any(axis=1)
    blank = np.where(has_samples & ~np.isnan(km), 1.0, np.nan)
    return np.array([km, sliced * factors, errors, factors]).T * blank[:, None]


def recount(fleet: FleetReversals, contexts: Mapping[str, Context]) -> pd.DataFrame:
    """A row for each vehicle and context. `Fleet.recount` describes the columns."""
    sums = Sums.of(contexts, fleet)
    answers = fleet.each(partial(_of_vehicle, Correction.of(fleet), sums))
    index = pd.MultiIndex.from_product(
        [list(answers), list(contexts)], names=["vehicle_id", "context"]
    )
    values = np.concatenate([np.empty((0, 4)), *answers.values()])
    rows = pd.DataFrame(values, index, ["distance_km", "magnitude", "error", "correction"])
    rows.insert(0, "exponent", np.tile(sums.exponents, len(answers)))
    rows.insert(2, "pseudo_damage", rows["magnitude"] ** rows["exponent"])
    return rows.reset_index()


def most_alike(fleet: FleetReversals, sums: Sums) -> list[str]:
    """For each sum, the counted context nearest in direction and exponent, if there is one."""
    if not fleet.counted:
        return []
    counted = Sums.of(fleet.counted, fleet)
    ours, theirs = (each.weights * fleet.gates for each in (sums, counted))
    cosines = np.abs(ours @ theirs.T) / np.outer(
        *(np.linalg.norm(w, axis=1) for w in (ours, theirs))
    )
    likeness = cosines - 0.3 * np.abs(np.log(sums.exponents[:, None] / counted.exponents))
    return [list(fleet.counted)[k] for k in likeness.argmax(axis=1)]
