"""A test plan as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fatigue_udfs.errors import how_many
from fatigue_udfs.results import Result, drawn, frame_of, plain
from fatigue_udfs.validation.evidence import UPPER_BOUND

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart


def rounded_up(force: float) -> float:
    """Five digits, never below the force: a test run as printed must show the objective."""
    step = 10.0 ** min(math.floor(math.log10(force)) - 4, 0)
    return math.ceil(force / step - 1e-6) * step


@dataclass(frozen=True)
class Trial:
    """One common test. Passing it rules out that more than `failing_share` of parts would fail it.

    `test_forces` is by load. `rig_cycles` and `duration_h` cover all parts, a batch at a time.
    """

    rule: str
    parts: int
    allowed_failures: int
    confidence: float
    failing_share: float
    test_cycles: float
    test_forces: Mapping[str, float]
    rig_cycles: float
    duration_h: float | None


@dataclass(frozen=True)
class ModePlan:
    """The strength that just meets a mode's objective, and the level that would test it alone.

    Both are in cycles with no `load`, and otherwise a force, at `reference_cycles` if any.
    `failing_share` is the share of such parts that the common test breaks. A fatigue mode has a
    `context`, under which a schedule or a rig programme can test it. `unit`,
    `fleet_largest_range` and `fleet_mean` are the lake's.
    """

    load: str | None
    exponent: float | None
    reference_cycles: float | None
    failure_probability: float
    distribution: str
    mean_strength: float
    weibull_scale: float | None
    test_level: float
    failing_share: float
    strength_cov: float | None = None
    context: str | None = None
    unit: str | None = None
    fleet_largest_range: float | None = None
    fleet_mean: float | None = None

    @property
    def is_range(self) -> bool:
        """Whether its force is known to be a range. One that the study states is as stated."""
        return bool(self.unit or self.fleet_largest_range)

    @property
    def force_in(self) -> str:
        """The load, with its measure and unit."""
        if self.is_range:
            return f"{self.load} range" + f" ({self.unit})" * bool(self.unit)
        return f"{self.load} (as in the study)"

    @property
    def strength_in(self) -> str:
        """What the strength and the test level measure."""
        at = f" at {self.reference_cycles:,.0f} cycles" if self.reference_cycles else ""
        return f"{self.force_in}{at}" if self.load else "cycles"

    def magnitude(self, force: float) -> float:
        """A force at `reference_cycles`, as the range of one cycle with the same damage."""
        return float(force * (self.reference_cycles or 1) ** (1 / (self.exponent or 1)))


@dataclass(frozen=True)
class PartsNeeded:
    """Parts that each rule needs at a confidence; None if a million are too few."""

    confidence: float
    bayesian: int | None
    classical: int | None


@dataclass(frozen=True)
class Shown:
    """What a finished test proves about one failure mode.

    At this `confidence`, the part's `mean_strength` and `reliability` are at least these, and
    its `failure_probability` in service is at most this. `meets_objective` is whether that is good
    enough. `confidence_in_objective` is the confidence with which the test shows the objective.
    """

    mean_strength: float
    failure_probability: float
    reliability: float
    meets_objective: bool
    confidence_in_objective: float
    refuted: bool = False
    confidence: float | None = None


@dataclass(frozen=True)
class NextStep:
    """A second stage: the survivors, and so many new `parts`, run to `length` times the first.

    `further_tests` is its rig time, in first stages of one part. If no more parts fail, both stages
    together show the objective with this `confidence`.
    """

    length: float
    parts: int
    further_tests: float
    confidence: float


@dataclass(frozen=True)
class ReliabilityPlan(Result):
    """The test to run, its alternatives, and a finished test's verdict.

    Attributes
    ----------
    test
        Parts, cycles and forces. Forces are ranges, in the load's unit.
    rules
        The test under each rule.
    modes
        Each mode's objective and strength.
    pass_probability
        That of a design that just meets every objective.
    max_failing_share
        The share that `parts_needed` is for.
    parts_needed
        By confidence.
    trade_off
        Tests with other numbers of parts and confidences.
    shown
        By mode, what a finished test shows.
    plan_id
        Its id in the lake.
    model_id
        The fleet's model.
    basis
        Whether that was taken at its point estimate or its upper bound.
    lifetime_km
        The model's lifetime.
    tested
        The finished test's magnitudes by context, unless it was given as cycles and force.
    warnings
        What the user should know before relying on it.
    left_out
        The withdrawals and rejected signals that the fleet's usage goes without.
    name
        The study's name. `Fleet.test_plan` fills in this and the next two.
    stored
        Whether the lake holds the plan.
    result_id
        The id of its stored result.
    next_steps
        Ways to go on from a result that does not show the objective, the cheapest first.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> weld = {"context": "b4_FZ_f45", "strength": {"cov": 0.1}}
    >>> study = validation.PlanStudy(
    ...     name="arm", failure_probability=1e-6, modes={"weld": weld}, parts=6
    ... )
    >>> plan = validation.plan_test(study, "demo/lake")
    >>> plan.test.parts, plan.shown
    (6, None)
    """

    test: Trial
    rules: Mapping[str, Trial]
    modes: Mapping[str, ModePlan]
    pass_probability: float
    max_failing_share: float
    parts_needed: tuple[PartsNeeded, ...]
    trade_off: tuple[Trial, ...]
    shown: Mapping[str, Shown] | None
    plan_id: str | None = None
    model_id: str | None = None
    basis: str | None = None
    lifetime_km: float | None = None
    tested: Mapping[str, float] | None = None
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = field(default=(), compare=False)
    name: str | None = field(default=None, compare=False)
    stored: bool = field(default=False, compare=False)
    result_id: str | None = field(default=None, compare=False)
    next_steps: tuple[NextStep, ...] = ()

    @property
    def target(self) -> str:
        """What the plan aims at, in words."""
        if not self.model_id:
            return "the usage that the study gives"
        hint = "" if self.basis == UPPER_BOUND else " (--bound aims at its upper bound)"
        return f"the {self.basis} of model {self.model_id}{hint}"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each failure mode, with what a finished test shows of it."""
        shown = {name: vars(mode) for name, mode in (self.shown or {}).items()}
        rows = [
            {
                "mode": name,
                **vars(mode),
                **{f"shown_{k}": v for k, v in shown.get(name, {}).items()},
            }
            for name, mode in self.modes.items()
        ]
        return frame_of(rows, "mode")

    def to_dict(self) -> dict[str, Any]:
        """What `test-plan --json` prints."""
        result, forces = plain(self), list(self.test.test_forces.values())
        force = forces[0] if len(forces) == 1 else None
        aim = {"target": self.target, "bound": self.basis == UPPER_BOUND}
        return {**result.pop("test"), "test_force": force, **result, **aim}

    def plot(self) -> "Chart":
        """The test's level against the number of parts, by confidence."""
        return drawn("studies", "plot_test_plan", self)

    def _heading(self) -> list[str]:
        return [f"Test {self.instruction}.", f"Target: {self.target}."]

    def _shown(self) -> "pd.DataFrame":
        columns = ["failure_probability", "mean_strength", "test_level", "unit"]
        return self.to_frame().filter([*columns, "shown_reliability", "shown_meets_objective"])

    def confidence_of(self, shown: Mapping[str, Shown] | None) -> float:
        """The confidence that a verdict is stated at: after a second stage, not the first's."""
        stated = (mode.confidence for mode in (shown or {}).values() if mode.confidence)
        return min(stated, default=self.test.confidence)

    def force_in(self, load: str) -> str:
        """A load of the test, with its measure and unit."""
        return self._mode_on(load).force_in

    def _mode_on(self, load: str) -> ModePlan:
        """The mode on a load. Where several share it, the fleet's wins, as it knows the unit."""
        sharing = (mode for mode in self.modes.values() if mode.load == load)
        return max(sharing, key=lambda mode: mode.is_range)

    @property
    def instruction(self) -> str:
        """The common test in words, rounded up."""
        test = self.test

        def described(load: str, force: float) -> str:
            mode, size = self._mode_on(load), rounded_up(force)
            text = f"{load} {size:,.10g} {mode.unit or ''}".rstrip()
            if not mode.is_range:
                return text
            about = "" if mode.fleet_mean is None else f" about {mode.fleet_mean:z,.5g}"
            return f"{text} as a range (±{size / 2:,.10g}{about})"

        forces = " and ".join(described(*item) for item in test.test_forces.items())
        cycles = math.ceil(test.test_cycles - 1e-6)
        level = f" at {forces}" if forces else ""
        return f"{how_many(test.parts, 'part')} for {cycles:,} cycles{level}"
