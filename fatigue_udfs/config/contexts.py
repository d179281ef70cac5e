"""Settings for what is counted: each context's load, its exponent and its law of damage."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fatigue_udfs.config.section import Name, Positive, Section, Slope
from fatigue_udfs.config.short_forms import TEXT, OneOrMany, ShortForms
from fatigue_udfs.counting.laws import Ageing, Flank, Law, MeanTemperature, Revolutions

Celsius = Annotated[float, Field(gt=-273, lt=2000)]


class RevolutionsSettings(Section):
    """The channel of a shaft's speed, and how its turns are told apart.

    `flanks: apart` gives a context for driving and one for coasting. `gears` gives one for each
    of these values of the channel `gear`.
    """

    speed: Name
    """Channel of the shaft's speed."""
    flanks: Literal["together", "apart", "driving", "coasting"] = "together"
    """Or `driving`, `coasting`, or `apart` for a context each."""
    gear: Name = "gear"
    """Channel of the gear."""
    gears: Annotated[tuple[float, ...], OneOrMany] = ()
    """Values of the gear, each of which gets a context."""

    def laws(self) -> Iterator[tuple[str, Revolutions]]:
        """Each of its contexts' laws, with what that adds to the context's name."""
        flanks: dict[str, Flank] = {"_driving": "driving", "_coasting": "coasting"}
        if self.flanks != "apart":
            flanks = {"": "both" if self.flanks == "together" else self.flanks}
        gears = {f"_gear{value:g}": (self.gear, value) for value in self.gears}
        for gear_name, gear in gears.items() or [("", None)]:
            for flank_name, flank in flanks.items():
                yield gear_name + flank_name, Revolutions(self.speed, flank, gear)


class ArrheniusSettings(Section):
    """An activation energy, and the temperature at which wear counts as it is."""

    activation_ev: Annotated[float, Field(gt=0, le=5)]
    """Activation energy."""
    reference_c: Celsius
    """Temperature at which wear counts as it is, in °C."""


class AgeingSettings(ArrheniusSettings):
    """Also the hours that a vehicle stands over its lifetime, and the part's temperature then."""

    parked_hours: Annotated[float, Field(ge=0)] | None = None
    """Hours parked over the lifetime, which `rig` adds."""
    parked_c: Celsius = 25.0
    """The part's temperature while parked."""

    @property
    def law(self) -> Ageing:
        """The law that recorded hours are counted by."""
        return Ageing(self.activation_ev, self.reference_c)

    @property
    def parked_allowance_h(self) -> float | None:
        """The parked hours as hours at the reference temperature; None if none are stated."""
        hours = self.parked_hours
        return None if hours is None else hours * float(self.law.acceleration(self.parked_c))


RevolutionsOrSpeed = Annotated[
    RevolutionsSettings,
    ShortForms(
        lambda given: {"speed": given} if isinstance(given, str) else given, lambda _: [TEXT]
    ),
]


class ContextSettings(Section):
    """One context. Its class width and gate default to those under `counting`.

    Only a context with `ageing` needs no exponent. `label` is its name in words.
    """

    weights: dict[Name, float]
    """Weight by channel."""
    exponent: Slope = 1.0
    """Basquin exponent. Only a context with `ageing` may leave it out."""
    class_width: Positive | None = None
    """In place of `counting.class_width`."""
    gate: Annotated[float, Field(ge=0)] | None = None
    """In place of `counting.gate`."""
    revolutions: RevolutionsOrSpeed | None = None
    """Damage by turns. A name alone is short for `speed`."""
    ageing: AgeingSettings | None = None
    """Damage as hours at a reference temperature."""
    mean_temperature: ArrheniusSettings | None = None
    """Weigh each cycle by Arrhenius' law at its mean."""
    label: Name | None = None
    """The context's name in words, which stands beside its code."""

    @field_validator("weights")
    @classmethod
    def _some_weight(cls, weights: dict[str, float]) -> dict[str, float]:
        if not any(weights.values()):
            raise ValueError("give at least one channel a weight other than 0.")
        return weights

    @model_validator(mode="before")
    @classmethod
    def _with_exponent(cls, values: Any) -> Any:
        if isinstance(values, dict) and "exponent" not in values and not values.get("ageing"):
            raise ValueError("`exponent` is missing: give the slope of the S-N curve, such as 4.")
        return values

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if sum(map(bool, (self.revolutions, self.ageing, self.mean_temperature))) > 1:
            raise ValueError("give only one of `revolutions`, `ageing` and `mean_temperature`.")
        if self.ageing and self.exponent != 1:
            raise ValueError("hours of `ageing` add up as they are: remove `exponent`.")
        if self.is_temperature and abs(sum(self.weights.values()) - 1) > 1e-3:
            raise ValueError("Arrhenius' law takes a temperature: make the weights add up to 1.")
        return self

    @property
    def is_temperature(self) -> bool:
        """Whether its law takes the load as a temperature."""
        return bool(self.ageing or self.mean_temperature)

    def laws(self) -> list[tuple[str, Law | None]]:
        """The law of each context that it stands for, with what that adds to the name."""
        if self.revolutions:
            return list(self.revolutions.laws())
        if weighting := self.mean_temperature:
            return [("", MeanTemperature(weighting.activation_ev, weighting.reference_c))]
        return [("", self.ageing.law if self.ageing else None)]
