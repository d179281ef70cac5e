"""A study's objective and limit states, as functions of the variables."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.optimisation.settings import Constraint, DesignStudy
from fatigue_udfs.optimisation.variables import Function

Responses = Callable[[FloatArray], FloatArray]
"""From shape (points, variables) to shape (points, responses)."""


@dataclass(frozen=True)
class Problem:
    """There is a limit state for each constraint, negative where that fails.

    A constraint with several failure regions is listed once for each. `anchors` then has, by place
    in the list, the direction in which the search for that region's worst point starts.
    """

    objective: Function
    limits: list[Function]
    constraints: list[Constraint]
    anchors: dict[int, FloatArray] = field(default_factory=dict)


def problem_of(study: DesignStudy, model: Responses) -> Problem:
    """The study on the true model, or on a surface."""
    responses = study.responses
    on_variables = np.array([study.minimise.get(name, 0.0) for name in study.variables])
    on_responses = np.array(
        [0.0 if name in study.variables else study.minimise.get(name, 0.0) for name in responses]
    )

    def objective(points: FloatArray) -> FloatArray:
        modelled = model(points) @ on_responses if on_responses.any() else 0
        return np.asarray(points @ on_variables + modelled)

    def limit(constraint: Constraint) -> Function:
        column = responses.index(constraint.response)
        sign, bound = (-1, constraint.below) if constraint.above is None else (1, constraint.above)
        return lambda points: sign * (model(points)[:, column] - (bound or 0.0))

    return Problem(objective, list(map(limit, study.constraints)), study.constraints)
