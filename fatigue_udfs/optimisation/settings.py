"""A design study's file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator
from scipy import special

from fatigue_udfs.config.section import Name, Positive, Section, load_yaml
from fatigue_udfs.config.short_forms import TEXT, or_else
from fatigue_udfs.optimisation.correlation import Correlation
from fatigue_udfs.optimisation.variables import Space, Variable
from fatigue_udfs.storage.locations import StrPath


class Model(Section):
    """What turns variables into responses. Its paths count from `folder`."""

    function: Annotated[str, Field(pattern=r"^.+:\w+$")] | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    table: Name | None = None
    timeout_s: Positive = 3600.0
    workers: Annotated[int, Field(ge=1)] = 1
    depends_on: tuple[Name, ...] = ()
    folder: str = "."

    @field_validator("command", mode="before")
    @classmethod
    def _no_shell(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError("no shell is used, so give a list: [program, argument, ...].")
        return command

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.function, self.command, self.table].count(None) != 2:
            raise ValueError("give one of `function`, `command` and `table`.")
        if not self.command and {"timeout_s", "workers"} & self.model_fields_set:
            raise ValueError("`timeout_s` and `workers` apply only to a `command`.")
        return self


class ReliabilityTarget(Section):
    """A reliability to reach, as an index or as a probability."""

    beta: Annotated[float, Field(ge=0, le=12)] | None = None
    failure_probability: Annotated[float, Field(ge=1e-30, lt=0.5)] | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.beta is None) == (self.failure_probability is None):
            raise ValueError("give either `beta` or `failure_probability`.")
        return self

    @property
    def target_beta(self) -> float:
        """The reliability index to reach."""
        probability = self.failure_probability
        return -float(special.ndtri(probability)) if probability else self.beta or 0.0


class Constraint(ReliabilityTarget):
    """A response must stay above or below a limit. With `beta: 0`, only at the means."""

    response: Name
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give either `above` or `below`.")
        return self

    def __str__(self) -> str:
        limit = f"< {self.below:g}" if self.above is None else f"> {self.above:g}"
        return f"{self.response} {limit}"


class SurfaceSettings(Section):
    """Plans of 3, 5, ... `levels` levels, and rounds of correction on the true model.

    No larger plan is run once the error is below `tolerance` times each response's spread.
    """

    levels: Literal[3, 5, 7, 9] = 7
    tolerance: Annotated[float, Field(ge=0, lt=1)] = 0.01
    refinements: Annotated[int, Field(ge=1)] = 8


class Search(Section):
    """Where `gradient_step` and `tolerance` are not given, they suit the kind of model."""

    gradient_step: Annotated[float, Field(ge=1e-8, le=1)] | None = None
    tolerance: Annotated[float, Field(ge=1e-12, le=1e-3)] | None = None
    max_iterations: Annotated[int, Field(ge=1)] = 100


class Confirmation(Section):
    """The sampling that checks each constraint, and describes its response, at the result."""

    method: Literal["importance_sampling", "monte_carlo"] = "importance_sampling"
    samples: Annotated[int, Field(ge=0, le=10_000_000)] = 2000
    response_samples: Annotated[int, Field(ge=0, le=1_000_000)] = 500
    screen: bool = True
    beta_tolerance: Positive = 0.1
    seed: Annotated[int, Field(ge=0)] = 0

    @field_validator("samples", "response_samples")
    @classmethod
    def _enough(cls, samples: int) -> int:
        if 0 < samples < 50:
            raise ValueError("give 50 or more, or 0 for none.")
        return samples


class DesignStudy(Section):
    """A design to optimise for a reliability, or with no `minimise` and no bounds, to assess.

    Attributes
    ----------
    variables
        The random variables, by name.
    model
        What gives the responses: a function, a solver or a table.
    minimise
        Weights on variables' means, and on responses at the means.
    constraints
        Limits on responses, each with a target reliability.
    surface
        A response surface to search on, in place of the model.
    search
        The search's tolerances.
    confirmation
        The sampling that checks the result.
    correlations
        Between pairs of variables.
    system
        A target for the risk that any constraint fails.

    Examples
    --------
    >>> study = DesignStudy(
    ...     variables={"x": {"mean": 5, "std": 1, "bounds": [0, 10]}},
    ...     minimise="x",
    ...     constraints=[{"response": "margin", "above": 0, "beta": 3}],
    ... )
    >>> study.minimise
    {'x': 1.0}
    """

    variables: Annotated[dict[Name, Variable], Field(min_length=1)]
    model: Model | None = None
    minimise: Annotated[dict[Name, float], or_else(TEXT)] = Field(default_factory=dict)
    constraints: Annotated[list[Constraint], Field(min_length=1)]
    surface: SurfaceSettings | None = None
    search: Search = Search()
    confirmation: Confirmation = Confirmation()
    correlations: tuple[Correlation, ...] = ()
    system: ReliabilityTarget | None = None

    @field_validator("minimise", mode="before")
    @classmethod
    def _one_name(cls, minimise: Any) -> Any:
        return {minimise: 1.0} if isinstance(minimise, str) else minimise

    @property
    def responses(self) -> list[str]:
        """What the model must give."""
        named = [name for name in self.minimise if name not in self.variables]
        return list(dict.fromkeys([*(c.response for c in self.constraints), *named]))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        variables = self.variables.values()
        if not any(v.std or v.cov for v in variables):
            raise ValueError("variables: give at least one a `std` or `cov`.")
        if any(self.minimise.values()) != any(v.bounds for v in variables):
            raise ValueError(
                "to optimise, give `minimise` and `bounds` on a variable; to assess, give neither."
            )
        fixed = {name for name, variable in self.variables.items() if not variable.bounds}
        if self.minimise and set(self.minimise) <= fixed:
            raise ValueError("minimise: name a response, or a variable that has `bounds`.")
        varying = sum(bool(v.std or v.cov or v.bounds) for v in variables)
        if self.surface and self.surface.levels**varying == 3:
            raise ValueError("surface: one variable needs at least 5 levels.")
        if self.system and not (self.system.target_beta and self.confirmation.samples):
            raise ValueError("system: it needs a `beta` above 0, and `confirmation.samples`.")
        if self.system and not any(each.target_beta for each in self.constraints):
            raise ValueError("system: it covers the constraints with a `beta` above 0. Give one.")
        Space(self.variables, 1.0, self.correlations)  # refuses correlations that cannot be
        return self


def load_study(path: StrPath) -> DesignStudy:
    """Read and check a design study.

    Parameters
    ----------
    path
        A YAML file. The model's `folder` counts from the file's own.

    Returns
    -------
    DesignStudy
        The checked study.

    Raises
    ------
    ConfigError
        If a key is unknown or wrong.

    Examples
    --------
    >>> list(load_study("conf/rbdo_benchmark.yaml").variables)
    ['x1', 'x2']
    """
    study = load_yaml(path, DesignStudy)
    if not study.model:
        return study
    folder = (Path(path).absolute().parent / study.model.folder).resolve()
    return study.model_copy(
        update={"model": study.model.model_copy(update={"folder": str(folder)})}
    )
