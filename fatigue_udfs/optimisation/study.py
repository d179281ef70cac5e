"""A whole design study: plan, surface, search, refinement and confirmation."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from platformdirs import user_cache_path

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.optimisation.cache import Cache
from fatigue_udfs.optimisation.confirmation import Confirmer
from fatigue_udfs.optimisation.evaluations import TrueModel
from fatigue_udfs.optimisation.models import from_function, from_settings
from fatigue_udfs.optimisation.problem import Responses, problem_of
from fatigue_udfs.optimisation.refinement import refined_optimum
from fatigue_udfs.optimisation.reliability import Reliability, SystemReliability
from fatigue_udfs.optimisation.responses import Response, responses
from fatigue_udfs.optimisation.searches import Stopping
from fatigue_udfs.optimisation.settings import DesignStudy, SurfaceSettings, load_study
from fatigue_udfs.optimisation.sqp import Candidate, Iteration, Optimiser, unit_of
from fatigue_udfs.optimisation.surface import Quadratic, SurfaceError, nested_plans
from fatigue_udfs.optimisation.table import read_runs
from fatigue_udfs.optimisation.variables import Space
from fatigue_udfs.results import Result, drawn, frame_of, plain
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluations:
    """Distinct points at which the study needed the true model. `cached` of them were not run."""

    total: int
    cached: int
    by_stage: dict[str, int]


@dataclass(frozen=True, eq=False)
class DesignResult(Result):
    """A converged design, with its reliability.

    Attributes
    ----------
    design
        The means of the design variables, in the study's order and units.
    objective
        What was minimised, at that design.
    constraints
        Each one's reliability, by FORM and by sampling.
    responses
        Each response's distribution.
    history
        The search's iterations.
    surface_errors
        Each plan's errors, the last plan last.
    evaluations
        How often the true model ran.
    system
        The risk that any constraint fails, or None if nothing was sampled.

    Examples
    --------
    >>> from fatigue_udfs.optimisation import DesignStudy, optimise
    >>> study = DesignStudy(
    ...     variables={"x": {"mean": 5, "std": 1, "bounds": [0, 10]}},
    ...     minimise="x",
    ...     constraints=[{"response": "margin", "above": 0, "beta": 3}],
    ... )
    >>> result = optimise(study, lambda x: {"margin": x - 2})
    >>> round(result.objective, 2), len(result.constraints)
    (5.0, 1)
    """

    design: dict[str, float]
    objective: float | None
    constraints: list[Reliability]
    responses: dict[str, Response]
    history: list[Iteration]
    surface_errors: list[SurfaceError]
    evaluations: Evaluations
    system: SystemReliability | None = None

    def to_frame(self) -> "pd.DataFrame":
        """The value of each variable at the design."""
        return frame_of(list(self.design.items()), "variable", ["variable", "design"])

    def to_dict(self) -> dict[str, Any]:
        """What `rbdo --json` prints. It gives the number of each response's samples."""
        responses = {
            name: plain(vars(response) | {"samples": len(response.samples)})
            for name, response in self.responses.items()
        }
        design = {"variables": list(self.design), "design": plain(list(self.design.values()))}
        return {**plain(replace(self, responses={})), "responses": responses, **design}

    def plot(self) -> "Chart":
        """The search, and the responses at the design."""
        return drawn("studies", "plot_design", self)

    def _heading(self) -> list[str]:
        verdicts = {True: "confirmed", False: "NOT met", None: "not sampled"}
        return [
            *([] if self.objective is None else [f"The objective is {self.objective:,.5g}."]),
            *(f"{c.constraint}: {verdicts[c.confirmed]}." for c in self.constraints),
        ]


def _optimiser(study: DesignStudy, *, few_digits: bool) -> Optimiser:
    step, tolerance = (0.05, 1e-4) if few_digits else (1e-5, 1e-7)
    stopping = Stopping(study.search.tolerance or tolerance, study.search.max_iterations)
    space = Space(study.variables, study.search.gradient_step or step, study.correlations)
    return Optimiser(space, stopping)


def _assessed(
    study: DesignStudy, confirmer: Confirmer, model: Responses, best: Candidate
) -> DesignResult:
    optimiser, problem, settings = confirmer.optimiser, confirmer.problem, confirmer.settings
    stage = "surface" if isinstance(model, Quadratic) else "true model"
    best, constraints, system = confirmer.confirm(stage, best)
    space = optimiser.space
    means = space.means(best.design)
    slopes = [space.tangent(problem.objective, best.design, None), *best.tangents]
    for k in space.designed[~np.any([tangent.by_design for tangent in slopes], axis=0)]:
        log.warning(
            "%s changes nothing here, so it may not be at its best. If the model prints few "
            "digits, raise `search.gradient_step`.",
            space.names[k],
        )
    return DesignResult(
        {space.names[k]: float(means[k]) for k in space.designed},
        float(problem.objective(means[None])[0]) if study.minimise else None,
        constraints,
        responses(study, space, model, best.design, settings),
        optimiser.history,
        [],
        Evaluations(0, 0, {}),
        system,
    )


def _on_table(study: DesignStudy, path: Path) -> DesignResult:
    optimiser = _optimiser(study, few_digits=False)
    names = optimiser.space.names
    runs = read_runs(path, [*names, *study.responses])
    if not len(runs):
        raise DataError(f"{path} has no runs: add a row for each.")
    for name, column in zip(names, runs.T, strict=False):
        variable = study.variables[name]
        if (variable.std or variable.cov or variable.bounds) and not np.ptp(column):
            raise DataError(f'{path}: "{name}" is the same in every run. Add runs that vary it.')
    try:
        surface = Quadratic(runs[:, : len(names)], runs[:, len(names) :])
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    low, high = surface.box + np.outer([-0.01, 0.01], np.ptp(surface.box, axis=0))

    def within(point: FloatArray) -> bool:
        return bool(((low <= point) & (point <= high)).all())

    problem = problem_of(study, surface)
    best = optimiser.solve("surface", problem)
    settings = study.confirmation.model_copy(update={"screen": False})
    confirmer = Confirmer(optimiser, problem, settings, study.system, within)
    result = _assessed(study, confirmer, surface, best)
    for each in result.constraints:
        for k, (name, value) in enumerate(each.worst_point.items()):
            if not low[k] <= value <= high[k]:
                raise DataError(
                    f"{path}: {each.constraint} is decided at {name} = {value:.6g}, but the runs "
                    f"go from {surface.box[0, k]:g} to {surface.box[1, k]:g}. Add runs there: a "
                    "quadratic does not extrapolate."
                )
    errors = surface.errors(study.responses)
    for constraint, tangent in zip(study.constraints, best.tangents, strict=True):
        log.warning(
            "%s rests on the surface alone, whose error is worth about %.2g in beta. Run the "
            "model at the worst point to confirm it.",
            constraint,
            errors[study.responses.index(constraint.response)].rms_left_out / unit_of(tangent),
        )
    return replace(
        result,
        constraints=[replace(each, confirmed=None) for each in result.constraints],
        system=result.system and replace(result.system, confirmed=None),
        surface_errors=errors,
        evaluations=Evaluations(len(runs), len(runs), {"table": len(runs)}),
    )


def _planned(
    study: DesignStudy, settings: SurfaceSettings, space: Space, model: TrueModel
) -> tuple[Quadratic, list[SurfaceError]]:
    box, errors = space.box(max(1, *(each.target_beta for each in study.constraints))), []
    for plan in (plan for plan in nested_plans(box, settings.levels) if len(plan) > 3):
        log.info("Plan of %d runs.", len(plan))
        surface = Quadratic(plan, model(plan))
        errors += surface.errors(study.responses)
        if (np.abs(surface.left_out) < settings.tolerance * surface.values.std(axis=0)).all():
            break
    return surface, errors


def _on_model(study: DesignStudy, optimiser: Optimiser, model: TrueModel) -> DesignResult:
    true = problem_of(study, model)
    errors: list[SurfaceError] = []
    if study.surface:
        model.stage = "plan"
        surface, errors = _planned(study, study.surface, optimiser.space, model)
        model.stage = "refinement"
        on_surface = problem_of(study, surface)
        best = refined_optimum(optimiser, on_surface, true, study.surface.refinements)
    else:
        best = optimiser.solve("true model", true)
    model.stage = "confirmation"
    log.info("The search needed %d evaluations. Now sampling.", model.by_stage.total())
    screen = bool(study.surface) and study.confirmation.screen
    settings = study.confirmation.model_copy(update={"screen": screen})
    result = _assessed(study, Confirmer(optimiser, true, settings, study.system), model, best)
    used = Evaluations(model.by_stage.total(), model.cached, dict(model.by_stage))
    return replace(result, surface_errors=errors, evaluations=used)


def optimise(
    study: StrPath | DesignStudy,
    function: Callable[..., Any] | None = None,
    *,
    cache: StrPath | bool = True,
    fresh: bool = False,
) -> DesignResult:
    """Find the best design that meets a study's reliability targets.

    Parameters
    ----------
    study
        A study, or its YAML file.
    function
        Takes the variables by name and gives the responses, in place of the study's `model`.
    cache
        A folder for the model's runs, True for the user's cache folder, or False. A `function` may
        depend on anything, so it is cached only in a folder you name.
    fresh
        Forget the model's cached runs.

    Returns
    -------
    DesignResult
        The design, and its reliability as sampling confirms it.

    Raises
    ------
    ConvergenceError
        If there is no optimum.

    Examples
    --------
    >>> from fatigue_udfs.optimisation import DesignStudy, optimise
    >>> study = DesignStudy(
    ...     variables={"x": {"mean": 5, "std": 1, "bounds": [0, 10]}},
    ...     minimise="x",
    ...     constraints=[{"response": "margin", "above": 0, "beta": 3}],
    ... )
    >>> round(optimise(study, lambda x: {"margin": x - 2}).design["x"], 2)
    5.0
    """
    study = study if isinstance(study, DesignStudy) else load_study(study)
    settings = None if function else study.model
    if settings and settings.table:
        return _on_table(study, Path(settings.folder) / settings.table)
    if function:
        runner = from_function(function)
    elif settings:
        runner = from_settings(settings)
    else:
        raise ConfigError("The study has no `model`: give its `function`, `command` or `table`.")
    default = user_cache_path("fleet-fatigue") / "rbdo" if cache and settings else None
    folder = default if isinstance(cache, bool) else Path(cache)
    store = Cache(folder / f"{runner.fingerprint}.sqlite", fresh=fresh) if folder else None
    optimiser = _optimiser(study, few_digits=bool(settings and settings.command))
    model = TrueModel(runner, optimiser.space.names, study.responses, store)
    try:
        return _on_model(study, optimiser, model)
    finally:
        if store:
            store.save()
            if model.cached:
                log.info(
                    "%d evaluations came from %s. Pass --fresh if the model has changed in a file "
                    "that `model.depends_on` does not list.",
                    *(model.cached, store.path),
                )
