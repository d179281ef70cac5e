"""Searches in standard normal space. A limit state is negative where the part fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import FleetFatigueError
from fatigue_udfs.optimisation.variables import Function, Space, Tangent

_LONGEST_STEP = 4.0
_REMEDY = (
    "If the model is noisy or prints few digits, raise `search.gradient_step` and "
    "`search.tolerance`; otherwise raise `search.max_iterations`."
)


class ConvergenceError(FleetFatigueError, RuntimeError):
    """A search ended without an answer.

    Examples
    --------
    >>> from fatigue_udfs import FleetFatigueError
    >>> issubclass(ConvergenceError, FleetFatigueError)
    True
    """


@dataclass(frozen=True)
class Stopping:
    """When a search has converged, and when it gives up."""

    tolerance: float
    max_iterations: int

    @property
    def angle(self) -> float:
        """Radians between a point and its gradient. Their square is the error in the result."""
        return 0.3 * math.sqrt(self.tolerance)

    @property
    def slack(self) -> float:
        """Standard deviations by which a limit may be missed."""
        return 100 * self.tolerance


@dataclass(frozen=True, eq=False)
class Form:
    """The first-order estimate. `importance` is each random variable's share of the variance."""

    beta: float
    probability: float
    point: dict[str, float]
    deviations: FloatArray
    importance: dict[str, float]


def _tangents(limit: Function, space: Space, design: FloatArray) -> Callable[[FloatArray], Tangent]:
    def at(deviations: FloatArray) -> Tangent:
        tangent = space.tangent(limit, design, deviations, with_design=False)
        if not tangent.by_deviation.any():
            raise ConvergenceError(
                f"The response does not change with the random variables at "
                f"{space.named(tangent.point)}. Raise `search.gradient_step` if the model prints "
                "few digits, start from another design, or set `beta: 0` if it has no scatter."
            )
        return tangent

    return at


def nearest_failure(
    limit: Function, space: Space, design: FloatArray, start: FloatArray, stopping: Stopping
) -> Form:
    """FORM, by the Hasofer-Lind-Rackwitz-Fiessler step with Zhang and Der Kiureghian's merit."""
    tangent_at, u = _tangents(limit, space, design), start
    for _ in range(stopping.max_iterations):
        here = tangent_at(u)
        size = float(norm(here.by_deviation))
        downhill = -here.by_deviation / size
        beta = float(downhill @ u) + here.value / size
        aside = norm(u - (downhill @ u) * downhill)
        if abs(here.value) <= stopping.slack * size and aside <= stopping.angle * max(abs(beta), 1):
            squares = (here.by_normal / norm(here.by_normal)) ** 2
            shares = dict(
                zip([space.names[k] for k in space.random], squares.tolist(), strict=True)
            )
            return Form(beta, float(special.ndtr(-beta)), space.named(here.point), u, shares)
        step = beta * downhill - u
        step *= min(1, _LONGEST_STEP / norm(step))
        weight = 2 * max(norm(u), norm(u + step)) / size
        for _ in range(6):
            there = limit(space.points(design, (u + step)[None]))[0]
            if step @ (u + step / 2) + weight * (abs(there) - abs(here.value)) < 0:
                break
            step /= 2
        if norm(u := u + step) > 37:
            raise ConvergenceError("FORM found no limit within 37 standard deviations.")
    raise ConvergenceError(f"FORM did not converge in {stopping.max_iterations} steps. {_REMEDY}")


def worst_point(
    limit: Function,
    space: Space,
    design: FloatArray,
    beta: float,
    start: FloatArray,
    stopping: Stopping,
) -> FloatArray:
    """The limit state's lowest point on the sphere of radius beta, by the hybrid mean value.

    While successive directions move the same way it takes the advanced mean value step, and
    otherwise the conjugate one. Both can circle or crawl where the limit is sharply curved: once
    they do, it descends along the sphere with Barzilai and Borwein's step.
    """
    tangent_at, u, before, stalled = _tangents(limit, space, design), start, start, False
    directions: list[FloatArray] = []
    gaps, uphill, lowest, best = [], np.zeros_like(start), math.inf, start
    for _ in range(stopping.max_iterations):
        here = tangent_at(u)
        slope = here.by_deviation
        if u.any() and here.value < lowest:
            lowest, best = here.value, u
        directions.append(aim := -slope / norm(slope))
        gaps.append(float(norm(aim - u / beta)))
        noisy = len(gaps) > 10 and beta * gaps[-1] ** 2 / 2 <= stopping.slack
        if gaps[-1] <= stopping.angle or noisy:
            return u
        stalled = stalled or (len(gaps) > 4 and gaps[-1] > gaps[-2] / 2)
        was_uphill, uphill = uphill, slope - (slope @ u) * u / beta**2
        if stalled and here.value > lowest + stopping.slack * norm(slope):
            aim = best + 0.3 * (u - best)
        elif stalled:
            moved, longest = u - before, beta / 2 / (float(norm(uphill)) or 1.0)
            bend = float(moved @ (uphill - was_uphill))
            aim = u - uphill * (min(float(moved @ moved) / bend, longest) if bend > 0 else longest)
        elif len(directions) > 2:
            oldest, last, newest = directions[-3:]
            if (newest - last) @ (last - oldest) <= 0:
                aim = oldest + last + newest
        before, u = u, beta * aim / norm(aim)
    raise ConvergenceError(
        f"The hybrid mean value search did not converge in {stopping.max_iterations} steps at "
        f"{space.named(space.means(design))}. {_REMEDY}"
    )
