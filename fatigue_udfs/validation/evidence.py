"""What parts that pass a schedule or a rig programme would show of the reliability objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import model_validator

from fatigue_udfs.config.section import Probability, Section
from fatigue_udfs.errors import first_few, how_many
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.results import plain
from fatigue_udfs.validation.plans.sample_size import confidence_in, failing_share, parts_needed
from fatigue_udfs.validation.plans.study import Failures, Parts, Rule

_USUAL_PARTS = (1, 3, 6, 12, 24)

POINT_ESTIMATE, UPPER_BOUND = "point estimate", "upper bound"


class PartSample(Section):
    """How many parts are tested, how many may fail, and the confidence that is wanted."""

    parts: Parts = 6
    allowed_failures: Failures = 0
    confidence: Probability = 0.9
    rule: Rule = "bayesian"

    @model_validator(mode="after")
    def _some_pass(self) -> Self:
        if self.allowed_failures >= self.parts:
            raise ValueError(f"Test more parts than the {self.allowed_failures} that may fail.")
        return self


@dataclass(frozen=True)
class Objective:
    """The parts that only just meet a context's objective. `mean_strength` is a magnitude.

    `others` are further failure modes in the same context, all of which must be shown.
    """

    mean_strength: float
    scatter: Strength
    others: tuple["Objective", ...] = ()

    def share_failing(self, magnitude: float) -> float:
        """The share of such parts that a test of this magnitude breaks, in the least tried mode."""
        return min(float(o.scatter.cdf(magnitude / o.mean_strength)) for o in (self, *self.others))


@dataclass(frozen=True)
class Claim:
    """What a test of a target is meant to show.

    `basis` says whether the objectives are a fleet's point estimate or its upper bound. A test
    plan also gives its id, its cycles, and the modes that no magnitude stands for.
    """

    objectives: Mapping[str, Objective] = field(default_factory=dict)
    basis: str | None = None
    sample: PartSample = field(default_factory=PartSample)
    plan_id: str | None = None
    cycles: float | None = None
    other_modes: str | None = None


@dataclass(frozen=True)
class PartsPassing:
    """What so many parts show by passing.

    `surviving_share` of all parts would pass too, at the confidence that is wanted.
    `confidence_in_objective` is that of the weakest context; None where no objective is known.
    """

    parts: int
    surviving_share: float
    confidence_in_objective: float | None


@dataclass(frozen=True)
class PassEvidence:
    """What the sample shows by passing, and in `by_parts` what other numbers of parts would.

    `parts_needed` show the objective at `confidence`; None if a million are too few.
    `not_covered` names the contexts and modes of which the test shows nothing.
    """

    parts: int
    allowed_failures: int
    confidence: float
    rule: str
    basis: str | None
    plan_id: str | None
    surviving_share: float
    confidence_in_objective: float | None
    weakest_context: str | None
    parts_needed: int | None
    not_covered: tuple[str, ...]
    by_parts: tuple[PartsPassing, ...]

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, with `shows_objective` and `summary`."""
        return {**plain(self), "shows_objective": self.shows_objective, "summary": self.summary}

    @property
    def shows_objective(self) -> bool:
        """Whether the sample reaches the confidence that is wanted, in every context covered."""
        return (self.confidence_in_objective or 0) >= self.confidence - 1e-7

    @property
    def summary(self) -> str:
        """What a pass shows, in two or three sentences."""
        parts = how_many(self.parts, "part")
        allowed = f", with {self.allowed_failures} failing at most," * bool(self.allowed_failures)
        wanted = f"{100 * self.confidence:g}%"
        if self.confidence_in_objective is None:
            return (
                f"A pass of {parts}{allowed} shows at {wanted} confidence that "
                f"{percent_down(self.surviving_share)} of parts survive this test. It shows no "
                "risk in service, as the target comes with no fitted model or test plan."
            )
        text = (
            f"If {parts} pass{'es' * (self.parts == 1)} this test{allowed or ','} the confidence "
            f"that the objective{f' ({self.basis})' if self.basis else ''} is met is "
            f"{percent_down(self.confidence_in_objective)}, by the {self.rule} rule. That is in "
            f"{self.weakest_context}, which the test loads least."
        )
        if not self.shows_objective:
            needed = f"{self.parts_needed:,}" if self.parts_needed else "over a million"
            text += f" It is no proof: {wanted} takes a harder test, or {needed} parts in this one."
        if self.not_covered:
            text += f" It shows nothing of {first_few(self.not_covered)}."
        return text


def percent_down(share: float) -> str:
    """A share for reading, never rounded up to a confidence that was not reached.

    >>> percent_down(0.8999), percent_down(0.9), percent_down(1.0), percent_down(0.006979)
    ('89.9%', '90.0%', '99.9%', '0.69%')
    """
    if share < 0.01:
        return f"{int(share * 10_000 + 1e-3) / 100:.2f}%"
    return f"{min(int(share * 1000 + 1e-4), 999) / 10:.1f}%"


def evidence_of(claim: Claim, achieved: Mapping[str, float]) -> PassEvidence:
    """What the claim's sample shows by passing a test with these magnitudes by context."""
    sample, failures = claim.sample, claim.sample.allowed_failures
    shares = {
        context: objective.share_failing(achieved[context])
        for context, objective in claim.objectives.items()
        if context in achieved
    }
    weakest = min(shares, key=shares.__getitem__, default=None)

    def passing(parts: int) -> PartsPassing:
        return PartsPassing(
            parts,
            1 - failing_share(parts, failures, sample.confidence, sample.rule),
            confidence_in(shares[weakest], parts, failures, sample.rule) if weakest else None,
        )

    not_covered = [context for context in achieved if shares and context not in shares]
    if claim.plan_id:
        not_covered += [context for context in claim.objectives if context not in achieved]
        not_covered += filter(None, [claim.other_modes])
    of_all_parts, wanted = passing(sample.parts), sample.confidence - 1e-7
    return PassEvidence(
        **sample.model_dump(),
        basis=claim.basis,
        plan_id=claim.plan_id,
        surviving_share=of_all_parts.surviving_share,
        confidence_in_objective=of_all_parts.confidence_in_objective,
        weakest_context=weakest,
        parts_needed=parts_needed(shares[weakest], failures, wanted, sample.rule)
        if weakest
        else None,
        not_covered=tuple(not_covered),
        by_parts=tuple(passing(n) for n in sorted({*_USUAL_PARTS, sample.parts}) if n > failures),
    )
