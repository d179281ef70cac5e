"""Sampling a design's constraints, and moving the design until the sampled risks meet the targets.

The search sees one point of each limit state, to first order. Where sampling finds more risk, the
search is repeated with a constraint for each failure region, and with beta raised by the
difference between the nearest region's and the sampled one.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.optimisation.importance import ONE_SIDED_95, Sampler
from fatigue_udfs.optimisation.problem import Problem
from fatigue_udfs.optimisation.regions import Regions, find_regions
from fatigue_udfs.optimisation.reliability import Reliability, SystemReliability
from fatigue_udfs.optimisation.sampling import Estimate
from fatigue_udfs.optimisation.searches import ConvergenceError, Form, nearest_failure
from fatigue_udfs.optimisation.settings import Confirmation, ReliabilityTarget
from fatigue_udfs.optimisation.sqp import Candidate, Optimiser, unit_of

log = logging.getLogger(__name__)

_MOST_MOVES = 8
_SETTLED = 0.01  # in beta


@dataclass(frozen=True, eq=False)
class _State:
    """A search's result. `owners` has the study's constraint for each one that was searched."""

    best: Candidate
    owners: list[int]
    betas: list[float]


@dataclass(frozen=True, eq=False)
class _Sampled:
    """By constraint, its failure regions and its estimate; and the estimate for them all."""

    regions: list[list[Form]]
    estimates: list[Estimate | None]
    system: Estimate | None


@dataclass(frozen=True, eq=False)
class Confirmer:
    """`trusted` says whether the model holds at a point, as a table's surface may not."""

    optimiser: Optimiser
    problem: Problem
    settings: Confirmation
    system: ReliabilityTarget | None = None
    trusted: Callable[[FloatArray], bool] = lambda point: True

    def _regions(self, state: _State, k: int) -> Regions:
        space, stopping, settings = self.optimiser.space, self.optimiser.stopping, self.settings
        limit, beta, best, known = self.problem.limits[k], state.betas[k], state.best, []
        for owner, worst, tangent in zip(state.owners, best.deviations, best.tangents, strict=True):
            # A model need not work far beyond the target, so it is not asked there.
            near = tangent.value / unit_of(tangent) < max(3, 8 - beta)
            if owner == k and worst is not None and near:
                try:
                    known.append(nearest_failure(limit, space, best.design, worst, stopping))
                except ConvergenceError as error:
                    log.warning("%s: %s", self.problem.constraints[k], error)
        if not (beta and settings.samples):
            return Regions(known)
        probes = max(settings.samples // (32 if settings.screen else 4), 8 * len(space.random), 32)
        target = max(self.problem.constraints[k].target_beta, self._system_beta)
        regions = find_regions(
            limit, space, best.design, known, target, min(probes, 4096), settings.seed, stopping
        )
        by_limit = [
            region
            for region in regions.found
            if region in known or self.trusted(np.array([*region.point.values()]))
        ]
        return Regions(by_limit, regions.complete)

    @property
    def _system_beta(self) -> float:
        return self.system.target_beta if self.system else 0.0

    def _sample(self, state: _State) -> _Sampled:
        settings, limits, best = self.settings, self.problem.limits, state.best
        sampler = Sampler(self.optimiser.space, best.design, settings.samples, settings.screen)
        regions, samples = [self._regions(state, k) for k in range(len(limits))], {}
        for k, limit in enumerate(limits):
            worst, seed = best.deviations[state.owners.index(k)], settings.seed + k
            if worst is None or not settings.samples:
                continue
            if settings.method == "monte_carlo":
                samples[k] = sampler.about(limit, 0 * worst, seed)
            elif regions[k].found:
                samples[k] = sampler.in_regions(limit, regions[k], seed)
            else:
                samples[k] = sampler.about(limit, worst, seed)
        sampled = [limits[k] for k in samples]
        return _Sampled(
            [each.found for each in regions],
            [samples[k].estimate if k in samples else None for k in range(len(limits))],
            sampler.any_failure(sampled, list(samples.values())) if samples else None,
        )

    def _confirms(self, estimate: Estimate, target: float) -> bool:
        return estimate.beta_lower >= target - self.settings.beta_tolerance

    def _falls_short(self, estimate: Estimate | None, target: float, *, alone: bool) -> bool:
        """Whether the risk is above its target beyond chance. One region gets some tolerance."""
        if not estimate or not estimate.probability:
            return False
        least = estimate.probability * (1 - ONE_SIDED_95 * estimate.cov)
        spared = self.settings.beta_tolerance / 2 * (alone and self._confirms(estimate, target))
        return bool(least > special.ndtr(spared - target))

    def _is_fixed(self, state: _State, k: int, region: Form) -> bool:
        """Whether no design variable changes this failure region."""
        limit, design = self.problem.limits[k], state.best.design
        slopes = self.optimiser.space.tangent(limit, design, region.deviations).by_design
        return bool(len(design) and region.importance and not slopes.any())

    def _needed_beta(
        self, state: _State, regions: dict[int, list[Form]], estimate: Estimate, target: float
    ) -> float:
        """The beta to search at, so that these constraints' sampled risk comes to the target."""
        flagged = [
            (self._is_fixed(state, k, r), r) for k, of_limit in regions.items() for r in of_limit
        ]
        fixed = sum(region.probability for is_fixed, region in flagged if is_fixed)
        allowed, sampled = special.ndtr(-target) - fixed, estimate.probability - fixed
        if allowed <= 0:
            raise ConvergenceError(
                f"A risk of {fixed:.3g} lies where no design variable changes it: give `bounds` to "
                "a variable that does."
            )
        nearest = min((r.beta for is_fixed, r in flagged if not is_fixed), default=target)
        excess = nearest + special.ndtri(min(sampled, 0.9)) if sampled > 0 else 0
        return float(np.clip(excess, 0, 4) - special.ndtri(allowed))

    def _searched(
        self, state: _State, sampled: _Sampled, betas: list[float]
    ) -> tuple[Problem, _State]:
        """The problem with a constraint for each region, and its worst points at this design."""
        owners, anchors, constraints = list[int](), {}, []
        for k, wanted in enumerate(self.problem.constraints):
            starts: list[tuple[FloatArray | None, float]] = [
                (
                    r.deviations,
                    min(0.99 * r.beta, betas[k]) if self._is_fixed(state, k, r) else betas[k],
                )
                for r in sampled.regions[k]
                if r.beta > 0 and r.importance
            ]
            for start, beta in starts or [(state.best.deviations[state.owners.index(k)], betas[k])]:
                if start is not None:
                    anchors[len(owners)] = start
                owners.append(k)
                constraints.append(
                    wanted.model_copy(update={"beta": beta, "failure_probability": None})
                )
        limits = [self.problem.limits[k] for k in owners]
        problem = Problem(self.problem.objective, limits, constraints, anchors)
        best = self.optimiser.examine(problem, state.best.design, None)
        return problem, _State(best, owners, betas)

    def _next_betas(self, state: _State, sampled: _Sampled, raised: set[int]) -> list[float] | None:
        """Each constraint's beta for another search, or None if this design will do.

        `raised` gathers the constraints that have fallen short, with -1 for all of them together.
        """
        targets = [each.target_beta for each in self.problem.constraints]
        goals = [(sampled.estimates[k], t, {k: sampled.regions[k]}) for k, t in enumerate(targets)]
        together = (
            sampled.system if self.system else None,
            self._system_beta,
            dict(enumerate(sampled.regions)),
        )
        betas, short, error = list(targets), False, _SETTLED
        for place, (estimate, target, regions) in enumerate([together, *goals], -1):
            if not estimate or not estimate.probability:
                continue
            if self._falls_short(estimate, target, alone=sum(map(len, regions.values())) < 2):
                short = True
                raised.add(place)
            if place in raised:
                needed = self._needed_beta(state, regions, estimate, target)
                error = max(error, estimate.cov / (target + 1))
                for k in regions:
                    betas[k] = betas[k] and max(betas[k], needed)
        return betas if short or np.abs(np.subtract(betas, state.betas)).max() > error else None

    def _moved(self, stage: str, state: _State) -> tuple[_State, _Sampled]:
        sampled, raised = self._sample(state), set[int]()
        for move in range(_MOST_MOVES * bool(len(state.best.design))):
            try:
                if not (betas := self._next_betas(state, sampled, raised)):
                    break
                if not move:
                    log.info("Sampling finds more risk than the search saw, so the design moves.")
                problem, start = self._searched(state, sampled, betas)
                best = self.optimiser.solve(stage, problem, start.best)
            except ConvergenceError as error:
                log.warning("The design could not be moved to meet the sampled risk. %s", error)
                break
            if np.allclose(best.design, state.best.design, rtol=0, atol=1e-9):
                break
            sampled = self._sample(state := _State(best, start.owners, betas))
        return state, sampled

    def _verdict(self, name: str, estimate: Estimate | None, target: float) -> bool | None:
        if not estimate or not target:
            return None
        if not (confirmed := self._confirms(estimate, target)):
            log.warning(
                "%s: beta = %.3g is not confirmed. Sampling gives %.3f, and at least %.3f with "
                "95%% confidence.",
                *(name, target, estimate.beta, estimate.beta_lower),
            )
        return confirmed

    def confirm(
        self, stage: str, best: Candidate
    ) -> tuple[Candidate, list[Reliability], SystemReliability | None]:
        """The design after any moves, with the reliability of each constraint and of them all."""
        wanted = self.problem.constraints
        first = _State(best, list(range(len(wanted))), [each.target_beta for each in wanted])
        state, sampled = self._moved(stage, first)
        if any(
            len(regions_of_limit) > state.owners.count(k)
            for k, regions_of_limit in enumerate(sampled.regions)
        ):
            try:
                state = self._searched(state, sampled, state.betas)[1]
            except ConvergenceError as error:
                log.warning(
                    "The search for further failure regions failed, so a margin may be too high. "
                    "%s",
                    error,
                )
        results = []
        for k, (regions, estimate) in enumerate(
            zip(sampled.regions, sampled.estimates, strict=True)
        ):
            tangents = zip(state.owners, state.best.tangents, strict=True)
            worst = min((each for owner, each in tangents if owner == k), key=lambda t: t.value)
            name, target = str(wanted[k]), wanted[k].target_beta
            results.append(
                Reliability(
                    name,
                    target,
                    worst.value,
                    self.optimiser.space.named(worst.point),
                    regions[0] if regions else None,
                    estimate,
                    self._verdict(name, estimate, target),
                    state.betas[k],
                    regions,
                )
            )
        if not sampled.system:
            return state.best, results, None
        confirmed = self._verdict("All constraints together", sampled.system, self._system_beta)
        system = SystemReliability(self._system_beta or None, sampled.system, confirmed)
        return state.best, results, system
