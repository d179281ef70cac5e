"""Kinds of damage beside plain rainflow: for gears and bearings, and for what heat wears out."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray

BOLTZMANN_EV_PER_K = 8.617333262e-5
ZERO_CELSIUS_K = 273.15

SECONDS = "(seconds)"
"""The channel of how long each row lasts: the step to the next row, or 0 before a gap."""

Flank = Literal["both", "driving", "coasting"]


@dataclass(frozen=True)
class Revolutions:
    """Each turn of a shaft is one cycle, from no load to the load of that moment.

    `speed` is the channel of the shaft's speed in rpm. A load above 0 is driving, and one below
    is coasting. With a `gear`, only the turns count at which that channel has that value.
    """

    speed: str
    flank: Flank = "both"
    gear: tuple[str, float] | None = None

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it needs besides the load."""
        return (self.speed, self.gear[0]) if self.gear else (self.speed,)


@dataclass(frozen=True)
class Arrhenius:
    """How much faster a part wears at a temperature than at `reference_c`."""

    activation_ev: float
    reference_c: float

    def acceleration(self, celsius: FloatArray | float) -> FloatArray:
        """The hours at the reference temperature that one hour at each temperature counts as."""
        kelvins = np.asarray(celsius, float) + ZERO_CELSIUS_K
        inverse_gap = 1 / (self.reference_c + ZERO_CELSIUS_K) - 1 / kelvins
        return np.asarray(np.exp(self.activation_ev / BOLTZMANN_EV_PER_K * inverse_gap))


@dataclass(frozen=True)
class Ageing(Arrhenius):
    """The load is a temperature in °C, and the damage is hours at the reference temperature."""


@dataclass(frozen=True)
class MeanTemperature(Arrhenius):
    """The load is a temperature in °C, and each of its cycles is weighted at its mean."""


Law = Revolutions | Ageing | MeanTemperature


class CycleRule(NamedTuple):
    """How compiled code weighs a cycle. One whose range is under the `gate` does no damage.

    With an `activation_k` above 0, its damage is multiplied by exp(activation_k (1 / reference_k
    - 1 / mean)), where its mean is taken from °C to kelvins.
    """

    gate: float = 0.0
    activation_k: float = 0.0
    reference_k: float = 1.0

    @classmethod
    def of(cls, gate: float, law: Law | None = None) -> "CycleRule":
        """The rule of a load case with this gate and law."""
        if not isinstance(law, MeanTemperature):
            return cls(float(gate))
        activation_k = law.activation_ev / BOLTZMANN_EV_PER_K
        return cls(float(gate), activation_k, law.reference_c + ZERO_CELSIUS_K)
