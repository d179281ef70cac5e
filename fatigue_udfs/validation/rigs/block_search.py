"""Blocks of sine cycles whose damage is that of several contexts (thesis VII.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.validation.rigs.settings import MOST_CYCLES
from fatigue_udfs.validation.rigs.sines import SineBlock, stretches
from fatigue_udfs.validation.sequence import OpenCount, Sequencer

_STARTS = 8
_TOTAL_WEIGHT = 10.0
_PULL = 1e-6  # towards the start: with fewer contexts than unknowns, the solver crawls without it


@dataclass(frozen=True, eq=False)
class Goal:
    """The damage of one pass by context, and how each context sees the axes."""

    damages: FloatArray
    exponents: FloatArray
    gates: FloatArray
    to_contexts: FloatArray
    points_per_cycle: int

    def counted(self, blocks: Sequence[SineBlock]) -> FloatArray:
        """The rainflow damage of the sampled pass, with its ramps and its changes of block."""
        parts, repetitions = zip(*stretches(blocks, self.points_per_cycle), strict=True)
        rows = list(enumerate(zip(self.to_contexts, self.exponents, self.gates, strict=True)))
        counts = [{str(k): OpenCount.of(x @ w, m, gate) for k, (w, m, gate) in rows} for x in parts]
        sequencer = Sequencer(counts, list(counts[0]))
        return sequencer.damages(np.arange(len(parts)), np.array(repetitions))

    def log_ratios(self, blocks: Sequence[SineBlock]) -> FloatArray:
        """The logarithm of each context's magnitude over its target."""
        return np.log(np.maximum(self.counted(blocks) / self.damages, 1e-30)) / self.exponents


class _Sines:
    """Ideal sines. A block is (log cycles, range, and with two axes: second range, phase).

    Ranges are in units of `self.unit`, each axis's range if all cycles were alike.
    """

    def __init__(self, goal: Goal, cycles: float, total: int | None) -> None:
        self.goal, self.cycles, self.total = goal, cycles, total
        self.exponents = goal.exponents[:, None]
        wanted = (goal.damages / cycles) ** (1 / goal.exponents)
        self.unit = float(np.median(wanted / np.linalg.norm(goal.to_contexts, axis=1)))
        self.gains = goal.to_contexts * self.unit / wanted[:, None]
        self.width = 2 * goal.to_contexts.shape[1]

    def evaluate(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The residuals and their Jacobian."""
        logs, first, *rest = x.reshape(-1, self.width).T
        loads, slopes = self.gains[:, :1] * first + 0j, [self.gains[:, :1] + 0j]
        if rest:
            turned = self.gains[:, 1:] * np.exp(1j * rest[1])
            loads, slopes = loads + turned * rest[0], [*slopes, turned, 1j * turned * rest[0]]
        squares = np.abs(loads) ** 2 + 1e-24
        terms = logs - np.log(self.cycles) + self.exponents / 2 * np.log(squares)
        sums = np.logaddexp.reduce(terms, axis=1)
        shares = np.exp(terms - sums[:, None])
        columns = [shares * (loads.conj() * slope).real / squares for slope in slopes]
        jacobian = np.stack([shares / self.exponents, *columns], axis=2).reshape(len(sums), -1)
        residuals = sums / self.goal.exponents
        if self.total:
            cycles, row = np.exp(logs), np.zeros(len(x))
            row[:: self.width] = _TOTAL_WEIGHT * cycles / cycles.sum()
            excess = _TOTAL_WEIGHT * np.log(cycles.sum() / self.total)
            return np.append(residuals, excess), np.vstack([jacobian, row])
        return residuals, jacobian

    def fit(
        self, count: int, fixed: Sequence[int], rng: np.random.Generator
    ) -> tuple[float, list[SineBlock]]:
        """The largest residual and the blocks, from one random start."""
        logs = np.log(self.cycles * rng.dirichlet(np.ones(count)) + 1.5)
        sizes, phases = rng.lognormal(0, 0.3, (2, count)), rng.uniform(0, np.pi, count)
        phases *= self.gains.all(axis=1).any()  # no phase, unless a context sees both axes
        start = [np.log(fixed) if fixed else logs, *sizes, phases][: self.width]
        x = np.column_stack(start).ravel()
        free = np.tile([not fixed, True, True, True][: self.width], count)
        low = np.tile([0, 0, 0, -np.inf][: self.width], count)[free]
        high = np.tile([np.log(2 * MOST_CYCLES), 1e3, 1e3, np.inf][: self.width], count)[free]

        first, pull = np.clip(x[free], low, high), _PULL * np.eye(len(low))

        def evaluate(values: FloatArray) -> tuple[FloatArray, FloatArray]:
            x[free] = values
            residuals, slopes = self.evaluate(x)
            return np.append(residuals, pull @ (values - first)), np.vstack([slopes[:, free], pull])

        solution = optimize.least_squares(
            lambda values: evaluate(values)[0],
            first,
            lambda values: evaluate(values)[1],
            (low, high),
            ftol=1e-6,
            max_nfev=150,
        )
        x[free] = solution.x
        rows = x.reshape(count, self.width)
        cycles = np.exp(rows[:, 0]).round().astype(np.int64)
        if self.total:
            cycles[cycles.argmax()] += self.total - cycles.sum()
        shapes = rows[:, 1:] * [self.unit, self.unit, 180 / np.pi][: self.width - 1]
        error = float(np.abs(solution.fun).max()) if cycles.min() > 0 else np.inf
        return error, _blocks(cycles.tolist(), shapes)


def _blocks(cycles: Sequence[int], shapes: FloatArray) -> list[SineBlock]:
    return [
        SineBlock(count, tuple(shape[:2]), (sum(shape[2:]) + 180.0) % 360 - 180)
        for count, shape in zip(cycles, np.abs(shapes).tolist(), strict=True)
    ]


def _polished(goal: Goal, blocks: list[SineBlock], unit: float) -> list[SineBlock]:
    """With whole cycles, fit the counted signal; then raise it until no context is short."""
    cycles, axes = [block.cycles for block in blocks], len(blocks[0].ranges)
    scales = np.array([unit, unit, 180 / np.pi][: 2 * axes - 1])
    start = np.array([(*b.ranges, b.phase_deg % 360)[: len(scales)] for b in blocks]) / scales

    def at(x: FloatArray) -> list[SineBlock]:
        return _blocks(cycles, x.reshape(start.shape) * scales)

    def residuals(x: FloatArray) -> FloatArray:
        return np.append(goal.log_ratios(at(x)), _PULL * (x - start.ravel()))

    blocks = at(optimize.least_squares(residuals, start.ravel(), max_nfev=8).x)
    factor = float(np.exp(-goal.log_ratios(blocks).min()))
    raised = [replace(b, ranges=tuple(factor * size for size in b.ranges)) for b in blocks]
    # Lowering the load can take cycles under a gate.
    return raised if factor > 1 or goal.log_ratios(raised).min() > -1e-13 else blocks


def fit_blocks(
    goal: Goal,
    counts: Sequence[int],
    typical_cycles: float,
    given_cycles: Sequence[int],
    tolerance: float,
) -> list[SineBlock]:
    """The fewest blocks, of the `counts` allowed, that overshoot by no more than the tolerance.

    One of `given_cycles` is the total, and several are the blocks'. Of equally good fits, that with
    the lowest peak wins. If none is within the tolerance, this gives the nearest.
    """
    fixed = given_cycles if len(given_cycles) > 1 else ()
    total = given_cycles[0] if len(given_cycles) == 1 else None
    sines, rng = _Sines(goal, typical_cycles, total), np.random.default_rng(0)
    results: list[tuple[float, list[SineBlock]]] = []
    for count in counts:
        fits = [sines.fit(count, fixed, rng) for _ in range(_STARTS)]
        least = min(error for error, _ in fits)
        good = [blocks for error, blocks in fits if error <= 1.01 * least + tolerance / 100]
        blocks = min(good, key=lambda blocks: max(max(block.ranges) for block in blocks))
        if least < np.inf:
            ordered = blocks if fixed else sorted(blocks, key=lambda block: max(block.ranges))
            blocks = _polished(goal, ordered, sines.unit)
            results.append((float(np.expm1(goal.log_ratios(blocks).max())), blocks))
            if results[-1][0] <= tolerance:
                return blocks
            if len(results) > 2 and min(r[0] for r in results[-2:]) > 0.99 * results[-3][0]:
                break  # two more blocks have not helped
    nearest = min(overshoot for overshoot, _ in results)
    return next(blocks for overshoot, blocks in results if overshoot <= nearest + tolerance)
