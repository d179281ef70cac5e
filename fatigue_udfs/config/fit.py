"""Settings for the severity model and the objectives."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.section import Name, Positive, Probability, Section
from fatigue_udfs.config.short_forms import TEXT, TEXTS, ShortForms

StrengthDistribution = Literal["normal", "lognormal", "weibull"]
Extrapolation = Literal["direct", "heuler", "pareto"]
Shares = Annotated[dict[Name, Positive], Field(min_length=1)]
Quantile = Annotated[float, Field(ge=0.5, le=1 - 1e-12)]
Freedom = Annotated[float, Field(ge=1, le=1e9)]
Correlation = Annotated[float, Field(ge=-1, le=1)]

EVERY_CONTEXT = "all"


def _by_vehicle(value: Any) -> Any:
    """A list of vehicles means all their contexts, and one name needs no list."""
    if isinstance(value, list | tuple):
        return dict.fromkeys(map(str, value), (EVERY_CONTEXT,))
    if isinstance(value, dict):
        return {k: [names] if isinstance(names, str) else names for k, names in value.items()}
    return value


Overruled = Annotated[
    dict[Name, tuple[Name, ...]],
    ShortForms(
        _by_vehicle,
        lambda _: [TEXTS, {"type": "object", "additionalProperties": {"anyOf": [TEXT, TEXTS]}}],
    ),
]
"""Channels or contexts by vehicle."""

REFERENCE_TRIP = "reference"
"""The name, among trips compared, of the one that the objectives are for."""

_PASS_PROBABILITY = 1e-3


class Trip(Section):
    """Another road mix to compare, and its lifetime if that differs."""

    segments: Shares
    lifetime_km: Positive | None = None


class Severity(Section):
    """Which vehicles enter the fit, on which trip, and how large the model may be."""

    trip: Shares | None = None
    trips: dict[Name, Trip] = Field(default_factory=dict)
    extrapolation: Extrapolation = "direct"
    min_distance_km: Positive = 1.0
    min_segment_km: Positive = 0.1
    recipe: Literal["calibrated", "thesis"] = "calibrated"
    power: Annotated[float, Field(ge=0, le=1)] | None = None
    explained_variance: Annotated[float, Field(gt=0, le=1)] = 0.95
    max_components: Annotated[int, Field(ge=1, le=12)] = 5
    max_cores: Annotated[int, Field(ge=1, le=10)] = 4
    mission_quantile: Quantile = 0.999
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    estimator: Literal["corrected", "plain"] = "corrected"
    screening: bool = True
    keep: Overruled = Field(default_factory=dict)
    leave_out: Overruled = Field(default_factory=dict)
    cohorts: tuple[Name, ...] = ()
    market: dict[Name, Shares] = Field(default_factory=dict)
    trip_concentration: Annotated[float, Field(ge=0.1)] | None = None
    trip_correlation: Correlation = 0.0

    @property
    def corrects(self) -> bool:
        """Whether the fit allows for chance and heavy tails, as the thesis does not."""
        return self.estimator == "corrected" and self.recipe != "thesis"

    @property
    def screens(self) -> bool:
        """Whether the fit looks for faulty signals."""
        return self.corrects and self.screening

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if REFERENCE_TRIP in self.trips:
            raise ValueError(f'trips: "{REFERENCE_TRIP}" is the name of `trip`. Choose another.')
        if self.recipe == "thesis" and self.power not in (None, 1):
            raise ValueError("the thesis's recipe is linear: remove `power` or `recipe`.")
        if self.trip_concentration and not (self.trip or self.trips):
            raise ValueError("`trip_concentration` scatters a trip's shares: give `trip` too.")
        if self.trip_correlation and not self.trip_concentration:
            raise ValueError("`trip_correlation` needs a random mix: set `trip_concentration`.")
        return self


class Objectives(Section):
    """The reliability requirement."""

    failure_probability: Annotated[float, Field(ge=1e-15, lt=0.5)] = 1e-6
    strength_cov: Annotated[float, Field(ge=1e-6, lt=1)] = 0.10
    strength_distribution: StrengthDistribution = "normal"
    strength_degrees_of_freedom: Freedom | None = None
    pass_probability: Probability = _PASS_PROBABILITY
    validation_quantile: Quantile | None = None
    lifetime_km: Positive = 250_000.0
    confidence: Annotated[float, Field(gt=0.5, le=0.99)] = 0.90
    parts: dict[Name, Annotated[tuple[Name, ...], Field(min_length=1)]] | None = None
    lifetime_sigma: Annotated[float, Field(ge=0, le=2)] = 0.0
    lifetime_correlation: Correlation = 0.0
    service_years: Positive | None = None
    service_km: Positive | None = None
    equivalent_cycles: Annotated[float, Field(ge=1)] = 1e6
    target_cov: Annotated[float, Field(gt=0, le=1)] = 0.10

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.service_years and (self.lifetime_sigma or self.lifetime_correlation):
            raise ValueError(
                "`service_years` takes the lifetime distance's scatter from the fleet: remove it, "
                "or `lifetime_sigma` and `lifetime_correlation`."
            )
        if self.service_km and not self.service_years:
            raise ValueError(
                "`service_km` ends a life of `service_years` early: set both, or else "
                "`lifetime_km`."
            )
        if self.lifetime_correlation and not self.lifetime_sigma:
            raise ValueError("`lifetime_correlation` needs a random life: set `lifetime_sigma`.")
        if self.validation_quantile and self.pass_probability != _PASS_PROBABILITY:
            raise ValueError(
                "`pass_probability` and `validation_quantile` each fix the other: give only one."
            )
        for part, contexts in (self.parts or {}).items():
            if len(set(contexts)) < len(contexts):
                raise ValueError(f"parts: {part} lists a context twice.")
        return self
