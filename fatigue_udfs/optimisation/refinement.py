"""From a response surface's optimum to the true model's."""

import logging
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from fatigue_udfs.optimisation.problem import Problem
from fatigue_udfs.optimisation.searches import ConvergenceError
from fatigue_udfs.optimisation.sqp import Candidate, Optimiser, unit_of
from fatigue_udfs.optimisation.variables import Function, Tangent

log = logging.getLogger(__name__)


def _corrected(function: Function, tangent: Tangent, true: Tangent) -> Function:
    """The function plus the plane that gives it the true value and slope at one point."""
    offset, tilt = true.value - tangent.value, true.slope - tangent.slope
    return lambda points: function(points) + offset + (points - true.point) @ tilt


def _slope_error(tangent: Tangent, true: Tangent) -> float:
    first, second = (np.concatenate([t.by_deviation, 0.1 * t.by_design]) for t in (tangent, true))
    return float(norm(first - second) / (norm(second) or 1.0))


def _agrees(tangent: Tangent, true: Tangent, beta: float, slack: float) -> bool:
    """Whether the true performance is the surface's, or so ample that the difference is moot."""
    error = abs(true.value - tangent.value) / unit_of(true)
    error += max(beta, 1) * _slope_error(tangent, true) ** 2 / 2
    return error <= slack + max(true.value, 0) / unit_of(true) / 4


def _refine(optimiser: Optimiser, surface: Problem, true: Problem, rounds: int) -> Candidate:
    space, slack = optimiser.space, optimiser.stopping.slack
    best = optimiser.solve("surface", surface)
    for _ in range(rounds):
        pairs = zip(true.limits, best.deviations, strict=True)
        tangents = [space.tangent(limit, best.design, u) for limit, u in pairs]
        costs = [space.tangent(problem.objective, best.design, None) for problem in (surface, true)]
        betas = [constraint.target_beta for constraint in true.constraints]
        if _slope_error(*costs) ** 2 <= slack and all(
            _agrees(*each, slack) for each in zip(best.tangents, tangents, betas, strict=True)
        ):
            return replace(best, tangents=tangents)
        limits = list(map(_corrected, surface.limits, best.tangents, tangents))
        surface = Problem(_corrected(surface.objective, *costs), limits, surface.constraints)
        best = optimiser.solve("corrected surface", surface, best)
    log.warning("The surface still differs from the true model, so the search goes on without it.")
    return optimiser.solve("true model", true, best)


def refined_optimum(
    optimiser: Optimiser, surface: Problem, true: Problem, rounds: int
) -> Candidate:
    """Optimise on the surface, correct it at the worst points, and repeat until the two agree.

    Where value and slope agree, the surface's optimum meets the true optimality conditions.
    A surface that misleads costs runs but never the result: the true model is searched instead.
    """
    try:
        return _refine(optimiser, surface, true, rounds)
    except ConvergenceError:
        log.warning("The surface led to no optimum, so the search starts again without it.")
        return optimiser.solve("true model", true)
