"""What a schedule must respect."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.section import Name, Positive, Section

MOST_LAPS = 10**9

Method = Literal["milp", "nnls"]
Cost = Literal["time", "distance", "laps"]
Share = Annotated[float, Field(ge=0, le=1)]
Laps = Annotated[int, Field(ge=0, le=MOST_LAPS)]


class TrackSettings(Section):
    """One track's limits and group, and its lap's length where the recording does not give it."""

    min_laps: Laps = 0
    max_laps: Laps = MOST_LAPS
    group: Name | None = None
    ratio: Annotated[int, Field(ge=1, le=10**6)] = 1
    duration_s: Positive | None = None
    distance_km: Positive | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_laps > self.max_laps:
            raise ValueError("min_laps is above max_laps: lower the one or raise the other.")
        return self


class ScheduleSettings(Section):
    """What `plan_schedule` must keep to.

    Attributes
    ----------
    method
        "milp" leaves no context short, and "nnls" is least squares.
    minimise
        "time", "distance" or "laps". The default is the first that the tracks give.
    max_overshoot
        The limit on the gap, as a share of the target's magnitude.
    max_hours
        A budget of driving time. If the target needs more, the worst shortfall is made least.
    max_damage_beyond
        The share of each context's damage that ranges above the fleet's largest may do.
    max_shape_gap
        By how much the share of damage above each quartile of the fleet's spectrum may differ
        from the fleet's own.
    rounds
        Over how many rounds to mix the laps.
    clusters
        Into how many clusters to sort the tracks.
    group_clusters
        Keep each cluster's tracks in fixed ratios.
    weights
        Each context's weight in least squares.
    tracks
        Limits and groups, by track.

    Examples
    --------
    >>> ScheduleSettings(minimise="distance").max_overshoot
    0.25
    """

    method: Method = "milp"
    minimise: Cost | None = None
    max_overshoot: Annotated[float, Field(ge=0, le=1000)] = 0.25
    max_hours: Positive | None = None
    max_damage_beyond: Share | None = None
    max_shape_gap: Share | None = None
    rounds: Annotated[int, Field(ge=1, le=10_000)] = 100
    clusters: Annotated[int, Field(ge=1)] = 4
    group_clusters: bool = False
    weights: dict[Name, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    tracks: dict[Name, TrackSettings] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _of_the_method(self) -> Self:
        if self.weights and self.method != "nnls":
            raise ValueError("weights apply to least squares alone: set `method: nnls`.")
        for key in ("minimise", "max_hours", "max_damage_beyond", "max_shape_gap"):
            if getattr(self, key) is not None and self.method != "milp":
                raise ValueError(f"`{key}` does not apply to least squares: leave it out.")
        return self
