"""Rules that give unlabelled driving a road environment."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.recording import FormulaText
from fatigue_udfs.config.section import Name, Section

Bound = Annotated[float, Field(ge=0)] | None


class Rule(Section):
    """A segment for the windows within all these bounds: from the lower, to below the upper.

    With a condition under `when`, it takes only the moments at which that holds, and `margin_s`
    either side of them.
    """

    segment: Name
    """The road label that the rule gives."""
    min_speed_kmh: Bound = None
    """From this mean speed."""
    max_speed_kmh: Bound = None
    """Upper limit, which is itself excluded."""
    min_roughness: Bound = None
    """From this roughness."""
    max_roughness: Bound = None
    """Upper limit, which is itself excluded."""
    when: FormulaText | None = None
    """Only while this condition holds."""
    margin_s: Annotated[float, Field(ge=0, le=60)] | None = None
    """Time before and after `when` that gets the label too."""


class Labelling(Section):
    """Windows of time, each labelled by the first rule that it meets.

    Speed is the mean while moving. Roughness is the standard deviation of that channel. A
    condition holds for each `condition_s` of the clock in which most samples meet it.
    """

    window_s: Annotated[float, Field(ge=0.1, le=3600)] = 60.0
    """Time that gets one label."""
    condition_s: Annotated[float, Field(ge=0, le=60)] = 0.25
    """Time over which a rule's `when` is decided."""
    roughness: Name | None = None
    """Channel whose standard deviation is the roughness."""
    rules: Annotated[tuple[Rule, ...], Field(min_length=1)] = (
        Rule(segment="highway", min_speed_kmh=90),
        Rule(segment="country", min_speed_kmh=60),
        Rule(segment="city"),
    )
    """The first that a window meets labels it."""

    @property
    def reach_s(self) -> float:
        """How far in time a sample can affect a label."""
        return self.window_s + self.condition_s + max(rule.margin_s or 0 for rule in self.rules)

    @model_validator(mode="after")
    def _has_its_channel(self) -> Self:
        bounds = [bound for r in self.rules for bound in (r.min_roughness, r.max_roughness)]
        if not self.roughness and any(bound is not None for bound in bounds):
            raise ValueError("a rule bounds roughness: name its channel under `roughness`.")
        if any(rule.margin_s and not rule.when for rule in self.rules):
            raise ValueError("`margin_s` widens a condition: give that rule a `when`.")
        return self
