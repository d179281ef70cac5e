"""The performance measure approach inside sequential quadratic programming.

A constraint's performance is its limit state's lowest value within beta standard deviations.
Its slope by the design needs no further search: the lowest point's deviations can be held.
"""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy import optimize

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.optimisation.problem import Problem
from fatigue_udfs.optimisation.searches import ConvergenceError, Stopping, worst_point
from fatigue_udfs.optimisation.variables import Space, Tangent

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Iteration:
    """A design that a stage went through. A negative performance is a constraint not met."""

    stage: str
    design: list[float]
    objective: float
    performances: list[float]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design, and each constraint's worst deviations (None for the means) and tangent there."""

    design: FloatArray
    deviations: list[FloatArray | None]
    tangents: list[Tangent]


def unit_of(tangent: Tangent) -> float:
    """What one standard deviation changes the value by, or else a tenth of the design's range."""
    return float(norm(tangent.by_deviation) or 0.1 * norm(tangent.by_design) or 1.0)


class Optimiser:
    """Solves problems in one space, and keeps the history of them all."""

    def __init__(self, space: Space, stopping: Stopping) -> None:
        self.space, self.stopping = space, stopping
        self.history: list[Iteration] = []

    def examine(self, problem: Problem, design: FloatArray, near: Candidate | None) -> Candidate:
        """Each constraint's worst point, searched for from its anchor or from a design nearby."""
        results: list[FloatArray | None] = []
        for k, (limit, wanted) in enumerate(zip(problem.limits, problem.constraints, strict=True)):
            beta, start = wanted.target_beta, near.deviations[k] if near else None
            start = np.zeros(len(self.space.random)) if start is None else start
            if k in problem.anchors:
                start = beta * problem.anchors[k] / norm(problem.anchors[k])
            try:
                results.append(
                    worst_point(limit, self.space, design, beta, start, self.stopping)
                    if beta
                    else None
                )
            except ConvergenceError as error:
                raise ConvergenceError(f"{wanted}: {error}") from None
        pairs = zip(problem.limits, results, strict=True)
        return Candidate(design, results, [self.space.tangent(f, design, u) for f, u in pairs])

    def _record(self, stage: str, problem: Problem, candidate: Candidate) -> None:
        means = self.space.means(candidate.design)
        design, objective = means[self.space.designed], float(problem.objective(means[None])[0])
        performances = [tangent.value for tangent in candidate.tangents]
        step = Iteration(stage, design.tolist(), objective, performances)
        if step not in self.history[-1:]:
            self.history.append(step)
            if stage == "true model":
                log.info("Iteration %d: objective %.6g.", len(self.history), objective)

    def _search(self, stage: str, problem: Problem, first: Candidate) -> tuple[Candidate, str]:
        """One run of SLSQP, scaled to its start: where it ends, and its complaint if it has one."""
        start = first.design
        seen = {start.tobytes(): first}

        def at(design: FloatArray) -> Candidate:
            design = np.clip(design, 0, 1)
            if design.tobytes() not in seen:
                nearest = min(seen.values(), key=lambda other: float(norm(other.design - design)))
                seen[design.tobytes()] = self.examine(problem, design, nearest)
            return seen[design.tobytes()]

        def objective_slope(design: FloatArray) -> FloatArray:
            self._record(stage, problem, at(design))
            return self.space.tangent(problem.objective, at(design).design, None).by_design

        scale = float(norm(objective_slope(start))) or 1.0
        units = np.array([unit_of(tangent) for tangent in first.tangents])
        ended = optimize.minimize(
            lambda d: problem.objective(self.space.means(np.clip(d, 0, 1))[None])[0] / scale,
            start,
            jac=lambda d: objective_slope(d) / scale,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints={
                "type": "ineq",
                "fun": lambda d: [t.value for t in at(d).tangents] / units,
                "jac": lambda d: [t.by_design for t in at(d).tangents] / units[:, None],
            },
            options={"ftol": self.stopping.tolerance, "maxiter": self.stopping.max_iterations},
        )
        self._record(stage, problem, at(ended.x))
        return at(ended.x), "" if ended.success else f" (SLSQP: {ended.message})"

    def _scales(self, problem: Problem, candidate: Candidate) -> FloatArray:
        cost = self.space.tangent(problem.objective, candidate.design, None)
        return np.array([norm(cost.by_design), *map(unit_of, candidate.tangents)])

    def _unmet(self, problem: Problem, candidate: Candidate) -> list[str]:
        unmet = (
            str(constraint)
            for constraint, tangent in zip(problem.constraints, candidate.tangents, strict=True)
            if tangent.value < -self.stopping.slack * unit_of(tangent)
        )
        return list(dict.fromkeys(unmet))

    def solve(self, stage: str, problem: Problem, near: Candidate | None = None) -> Candidate:
        """The best design that meets every constraint, from the study's start or `near`."""
        first = self.examine(problem, near.design if near else self.space.start, near)
        if not len(first.design):
            return first
        last, complaint = self._search(stage, problem, first)
        # Slopes that were far steeper at the start make the tolerance too loose at the end.
        if not complaint and any(self._scales(problem, first) > 30 * self._scales(problem, last)):
            closer, doubt = self._search(stage, problem, last)
            last = last if doubt or self._unmet(problem, closer) else closer
        if (unmet := self._unmet(problem, last)) or complaint:
            means = self.space.named(self.space.means(last.design))
            place = ", ".join(f"{name} = {value:.6g}" for name, value in means.items())
            missed = f", which falls short on {' and '.join(unmet)}" if unmet else ""
            raise ConvergenceError(
                f"The search on the {stage} did not converge, so there is no optimum to report. "
                f"It stopped at {place}{missed}{complaint}. Widen the bounds, lower "
                "beta, start from another design, or raise `search.max_iterations`."
            )
        return last
