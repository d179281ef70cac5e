"""The study file of `test-plan`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from fatigue_udfs.config.fit import Freedom, StrengthDistribution
from fatigue_udfs.config.section import Name, Positive, Probability, Section
from fatigue_udfs.config.short_forms import or_else

MOST_PARTS = 10**6

Rule = Literal["bayesian", "classical"]
Risk = Annotated[float, Field(ge=1e-12, lt=1)]
Parts = Annotated[int, Field(ge=1, le=MOST_PARTS)]
Failures = Annotated[int, Field(ge=0, le=1000)]
Size = Annotated[float, Field(ge=1e-12, le=1e15)]
Cycles = Annotated[float, Field(ge=1, le=1e15)]
Sigma = Annotated[float, Field(ge=1e-5, le=2.1)]
Shape = Annotated[float, Field(ge=0.25, le=1e4)]
Forces = Annotated[
    Annotated[dict[Name, Size], Tag("by_load")] | Annotated[Size, Tag("value")],
    Discriminator(lambda given: "by_load" if isinstance(given, dict) else "value"),
]


def _given(section: Section) -> set[str]:
    return {key for key, value in section if value is not None} - {
        "distribution",
        "degrees_of_freedom",
    }


class CustomerUsage(Section):
    """How a lifetime's cycles or force vary among customers. A plain number is a constant."""

    distribution: StrengthDistribution | Literal["constant"]
    mean: Size | None = None
    std: Size | None = None
    median: Size | None = None
    sigma: Sigma | None = None
    scale: Size | None = None
    shape: Shape | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _number_or_mapping(cls, values: Any, read: Any) -> Any:
        plain = isinstance(values, int | float | str)
        return read({"distribution": "constant", "mean": values} if plain else values)

    @model_validator(mode="after")
    def _of_the_distribution(self) -> Self:
        forms = {
            "constant": [["mean"]],
            "normal": [["mean", "std"]],
            "lognormal": [["median", "sigma"], ["mean", "std"]],
            "weibull": [["scale", "shape"], ["mean", "std"]],
        }[self.distribution]
        if _given(self) not in map(set, forms):
            keys = ", or ".join(" and ".join(form) for form in forms)
            raise ValueError(f"a {self.distribution} distribution takes {keys}.")
        if self.std and self.mean and not 1e-6 <= self.std / self.mean <= 10:
            raise ValueError("give a std from a millionth of the mean to 10 times it.")
        return self


class HistogramUsage(Section):
    """A usage taken from one of the lake's histograms, over the classes `within` some bounds.

    Cycles are each vehicle's lifetime hours there, times `per_hour`. A force is the size of the
    histogram's first channel that a vehicle stays under for a `quantile` of those hours.
    """

    histogram: Name
    within: dict[Name, tuple[float | None, float | None]] = Field(default_factory=dict)
    per_hour: Size | None = None
    quantile: Annotated[float, Field(gt=0, le=1)] | None = None


def _usage_kind(given: Any) -> str:
    named = isinstance(given, dict) and "histogram" in given
    return "from_fleet" if named or isinstance(given, HistogramUsage) else "stated"


AnyUsage = Annotated[
    Annotated[CustomerUsage, or_else({"type": ["number", "string"]}), Tag("stated")]
    | Annotated[HistogramUsage, Tag("from_fleet")],
    Discriminator(_usage_kind),
]


class Scatter(Section):
    """A strength's distribution, and its scatter as known from earlier parts.

    With `degrees_of_freedom`, such as their number less 1, the scatter is only an estimate.
    """

    distribution: StrengthDistribution = "normal"
    cov: Annotated[float, Field(ge=1e-6, le=5)] | None = None
    sigma: Sigma | None = None
    shape: Shape | None = None
    degrees_of_freedom: Freedom | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        other = {"lognormal": "sigma", "weibull": "shape"}.get(self.distribution)
        if _given(self) not in ({"cov"}, {other}):
            either = f"either cov or {other}" if other else "cov"
            raise ValueError(f"a {self.distribution} strength takes {either}.")
        return self


class Mode(Section):
    """A failure mode, driven by cycles, by a force, by both, or by a context of the fleet."""

    strength: Scatter
    cycles: AnyUsage | None = None
    force: AnyUsage | None = None
    context: Name | None = None
    exponent: Annotated[float, Field(ge=1, le=100)] | None = None
    reference_cycles: Cycles | None = None
    load: Name | None = None
    load_factor: Positive | None = None
    failure_probability: Risk | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        both = bool(self.cycles and self.force)
        if isinstance(usage := self.cycles, HistogramUsage) and (
            usage.quantile or not usage.per_hour
        ):
            raise ValueError("`cycles` from a histogram takes `per_hour`, and no `quantile`.")
        if isinstance(usage := self.force, HistogramUsage) and (
            usage.per_hour or not usage.quantile
        ):
            raise ValueError("a `force` from a histogram takes `quantile`, and no `per_hour`.")
        if bool(self.context) == bool(self.cycles or self.force):
            raise ValueError(
                "give the usage: `cycles`, `force`, both, or else a fleet's `context`."
            )
        if both != bool(self.exponent):
            raise ValueError(
                "Basquin's `exponent` joins `cycles` and `force`: give all three, or no exponent. "
                "A context has its own."
            )
        if self.reference_cycles and not (both or self.context):
            raise ValueError("`reference_cycles` needs `cycles` and `force`, or a `context`.")
        if self.load_factor and not self.context:
            raise ValueError("`load_factor` scales the fleet's loads: give a `context`.")
        if self.load and not (self.force or self.context):
            raise ValueError("`load` names a force, and this mode has none: leave it out.")
        return self


class Bench(Section):
    """What is already decided about the test, and what the rig can do."""

    cycles: Cycles | None = None
    force: Forces | None = None
    cycles_per_hour: Positive | None = None
    stations: Parts = 1


class Continued(Section):
    """A test's second and last stage.

    The survivors ran on to `length` times the first stage, and so many new `parts` ran as long.
    `failures` are those of this stage alone.
    """

    length: Annotated[float, Field(ge=1, le=1e6)] = 1.0
    parts: Annotated[int, Field(ge=0, le=MOST_PARTS)] = 0
    failures: Failures = 0


class Finished(Section):
    """A test that has been run.

    What each part saw is `cycles` at a `force`, or for fatigue one of: `magnitudes` by context, a
    `recording` that was played `repeats` times, or a `schedule` of the lake.
    `failed_at` has, for each part that failed, the share of the test that it lasted, and
    `cycles_to_failure` says the same in cycles.
    """

    parts: Parts
    failures: Failures = 0
    cycles: Cycles | None = None
    force: Forces | None = None
    magnitudes: dict[Name, Positive] | None = None
    recording: Name | None = None
    repeats: Annotated[int, Field(ge=1, le=10**12)] = 1
    schedule: Name | None = None
    failed_at: tuple[Annotated[float, Field(gt=0, le=1)], ...] = ()
    cycles_to_failure: tuple[Cycles, ...] = ()
    continued: Continued | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.failed_at and self.cycles_to_failure:
            raise ValueError("give one of `failed_at` and `cycles_to_failure`.")
        if len(self.failed_at + self.cycles_to_failure) not in (0, self.failures):
            raise ValueError("`failed_at` or `cycles_to_failure` needs a value for each failure.")
        if (then := self.continued) and then.failures > self.parts - self.failures + then.parts:
            raise ValueError("`continued` has more failures than parts.")
        if sum(map(bool, (self.magnitudes, self.recording, self.schedule))) > 1:
            raise ValueError("give one of `magnitudes`, `recording` and `schedule`.")
        if self.repeats > 1 and not self.recording:
            raise ValueError("`repeats` counts the passes of a `recording`: give one.")
        if self.failures >= self.parts:
            raise ValueError("a test that no part survived shows no reliability: check `failures`.")
        return self


class TradeOff(Section):
    """The rows of the trade-off table. The plan's own parts and confidence are added."""

    parts: Annotated[tuple[Parts, ...], Field(max_length=100)] = (3, 6, 12, 24)
    confidences: Annotated[tuple[Probability, ...], Field(max_length=100)] = (0.5, 0.7, 0.9)


class PlanStudy(Section):
    """A reliability objective, the failure modes that it applies to, and the test's limits.

    Attributes
    ----------
    modes
        The ways in which the part can fail, by name.
    failure_probability
        The objective, over a lifetime, of each mode that states none.
    confidence
        With which a pass must show it.
    rule
        "bayesian" or "classical".
    parts
        How many are tested. By default, the fewest whose pass rules out the failing share: that
        at the level which `test` fixes, or else `max_failing_share`.
    allowed_failures
        Failures that still pass.
    max_failing_share
        Sets the default number of parts: a pass must show that at most this share of all parts
        would fail the test. If `test` fixes the level, it counts only if it is given and smaller.
    test
        What is already decided, such as cycles or force, and what the rig can do.
    trade_off
        Other numbers of parts and confidences to list.
    result
        A finished test, to be judged.
    name
        The part, under which the lake stores the plan.
    bound
        Aim at the upper confidence bound of the fleet's objectives.
    reserve
        The share of 1 - `confidence` that is kept for a second stage, if the first should fail.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> weld = {"context": "b4_FZ_f45", "strength": {"cov": 0.1}}
    >>> study = validation.PlanStudy(
    ...     name="arm", failure_probability=1e-6, modes={"weld": weld}, parts=6
    ... )
    >>> study.rule
    'bayesian'
    """

    modes: Annotated[dict[Name, Mode], Field(min_length=1)]
    failure_probability: Risk | None = None
    confidence: Probability = 0.5
    rule: Rule = "bayesian"
    parts: Parts | None = None
    allowed_failures: Failures = 0
    max_failing_share: Probability = 0.1
    test: Bench = Bench()
    trade_off: TradeOff = TradeOff()
    result: Finished | None = None
    name: Name | None = None
    bound: bool = False
    reserve: Annotated[float, Field(ge=0, le=0.9)] = 0.0

    @property
    def first_confidence(self) -> float:
        """That which the first stage must reach alone."""
        return self.confidence + self.reserve * (1 - self.confidence)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name, mode in self.modes.items():
            if not (mode.failure_probability or self.failure_probability):
                raise ValueError(f"give a `failure_probability`, for the study or for mode {name}.")
        if self.bound and not any(mode.context for mode in self.modes.values()):
            raise ValueError(
                "The upper bound is that of a fitted fleet, and no mode has a `context`: leave out "
                "--bound."
            )
        if self.parts is not None and self.allowed_failures >= self.parts:
            raise ValueError("allow fewer failures than there are parts.")
        return self
