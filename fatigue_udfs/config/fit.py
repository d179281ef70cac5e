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

_FAILURE_SHARE = 1e-3
_OLD_NAME = Field(
    description="The old name of `validation_failure_share`.",
    json_schema_extra={"deprecated": True},
)


class Trip(Section):
    """Another road mix to compare, and its lifetime if that differs."""

    segments: Shares
    """The trip's shares of distance, by segment."""
    lifetime_km: Positive | None = None
    """In place of `objectives.lifetime_km`."""


class Severity(Section):
    """Which vehicles enter the fit, on which trip, and how large the model may be."""

    trip: Shares | None = None
    """Shares of distance by segment; by default, each vehicle's own."""
    trips: dict[Name, Trip] = Field(default_factory=dict)
    """Other trips to compare, by name."""
    extrapolation: Extrapolation = "direct"
    """`direct`, `heuler` or `pareto`."""
    min_distance_km: Positive = 1.0
    """A vehicle that drove less is left out of the fit."""
    min_segment_km: Positive = 0.1
    """A vehicle with less on a segment of a trip is left out."""
    recipe: Literal["calibrated", "thesis"] = "calibrated"
    """How the model is fitted: `calibrated`, or as in the `thesis`."""
    power: Annotated[float, Field(ge=0, le=1)] | None = None
    """Box-Cox power; by default, from the data."""
    explained_variance: Annotated[float, Field(gt=0, le=1)] = 0.95
    """Share that the kept components explain."""
    max_components: Annotated[int, Field(ge=1, le=12)] = 5
    """Most principal components."""
    max_cores: Annotated[int, Field(ge=1, le=10)] = 4
    """Most cores in the mixture."""
    mission_quantile: Quantile = 0.999
    """Share of drivers milder than a severe mission."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """Seed of everything random in the fit."""
    estimator: Literal["corrected", "plain"] = "corrected"
    """`plain` takes each record as its driver's truth, with no screening and no heavy tail."""
    screening: bool = True
    """Look for faulty signals."""
    keep: Overruled = Field(default_factory=dict)
    """Keep these in, whatever the screening says: channels, contexts or `all` by vehicle, or a
    list of vehicles."""
    leave_out: Overruled = Field(default_factory=dict)
    """Leave these out of the fit: `{car-17: fz_fl}` for a vehicle's channel, context or `all`, or
    a list of vehicles."""
    leave_out_findings: tuple[Name, ...] = ()
    """Leave out each vehicle whose recordings have a finding of one of these kinds."""
    cohorts: tuple[Name, ...] = ()
    """Attributes whose values are fitted apart."""
    market: dict[Name, Shares] = Field(default_factory=dict)
    """Shares by attribute and value, in any unit."""
    trip_concentration: Annotated[float, Field(ge=0.1)] | None = None
    """Makes the road mix random about the trip."""
    trip_correlation: Correlation = 0.0
    """Correlation of the random road mix with the driver's severity."""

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
    """Risk over the lifetime, in each context."""
    strength_cov: Annotated[float, Field(ge=1e-6, lt=1)] = 0.10
    """The strength's coefficient of variation."""
    strength_distribution: StrengthDistribution = "normal"
    """`normal`, `lognormal` or `weibull`."""
    strength_degrees_of_freedom: Freedom | None = None
    """Degrees of freedom of a measured `strength_cov`, whose error then widens the bound."""
    validation_failure_share: Probability = _FAILURE_SHARE
    """Share of well-designed parts that the validation load breaks."""
    pass_probability: Annotated[Probability, _OLD_NAME] = _FAILURE_SHARE
    validation_quantile: Quantile | None = None
    """Share of drivers below the validation load, in place of `validation_failure_share`."""
    lifetime_km: Positive = 250_000.0
    """Distance that a part must last."""
    confidence: Annotated[float, Field(gt=0.5, le=0.99)] = 0.90
    """Confidence of the upper bounds."""
    parts: dict[Name, Annotated[tuple[Name, ...], Field(min_length=1)]] | None = None
    """Contexts by part; by default, one part with all."""
    lifetime_sigma: Annotated[float, Field(ge=0, le=2)] = 0.0
    """Makes the lifetime distance random, with `lifetime_km` as its median."""
    lifetime_correlation: Correlation = 0.0
    """Correlation of the lifetime distance with the driver's severity."""
    service_years: Positive | None = None
    """Take the lifetime distance from the fleet's own use."""
    service_km: Positive | None = None
    """With `service_years`, the distance at which a life ends at the latest."""
    equivalent_cycles: Annotated[float, Field(ge=1)] = 1e6
    """Cycles at which an objective is also given as a range."""
    target_cov: Annotated[float, Field(gt=0, le=1)] = 0.10
    """Scatter of a vehicle's damage for which `distance_for_cov_km` is worked out."""

    @property
    def share_broken(self) -> float:
        """`validation_failure_share`, under whichever of its two names it was set."""
        has_old_name = self.pass_probability != _FAILURE_SHARE
        return self.pass_probability if has_old_name else self.validation_failure_share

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
        if len({self.validation_failure_share, self.pass_probability} - {_FAILURE_SHARE}) > 1:
            raise ValueError(
                "`pass_probability` is the old name of `validation_failure_share`: remove it."
            )
        if self.validation_quantile and self.share_broken != _FAILURE_SHARE:
            raise ValueError(
                "`validation_failure_share` and `validation_quantile` each fix the other: give "
                "only one."
            )
        for part, contexts in (self.parts or {}).items():
            if len(set(contexts)) < len(contexts):
                raise ValueError(f"parts: {part} lists a context twice.")
        return self
