"""Repetitions from a matrix of damages: least squares, and the mixed-integer programme."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import optimize

from fatigue_udfs.arrays import FloatArray, IntArray

ROUNDING = 1e-12
"""A share of the target's damage that is rounding error, not a shortfall."""

MOST_SHARE = 1e7
"""Shares of the target's damage, beyond which the solver need not tell them apart."""

_OPTIONS = {"mip_rel_gap": 1e-4, "node_limit": 1000}  # a time limit would vary with the machine
_SLACK = 5e-3  # in magnitude: what the nearest schedule may give away to be shorter


@dataclass(frozen=True, eq=False)
class Programme:
    """A unit is a track, or a group of tracks in their fixed ratios.

    `shares`, of shape (contexts, units), is a unit's damage over the target's. `least` and `most`
    bound its repetitions. `rules` are rows and limits, with `rows @ repetitions <= limits`, that
    hold even if the target is then out of reach.
    """

    shares: FloatArray
    exponents: FloatArray
    costs: FloatArray
    least: IntArray
    most: IntArray
    max_overshoot: float
    rules: tuple[FloatArray, FloatArray] | None = None

    def allows(self, repetitions: IntArray) -> bool:
        """Whether these repetitions keep their bounds and the rules."""
        if (repetitions < self.least).any() or (repetitions > self.most).any():
            return False
        if self.rules is None:
            return True
        rows, limits = self.rules
        return bool((rows @ repetitions <= limits + 1e-7 * (abs(rows) @ repetitions)).all())

    def ceilings(self, shares: FloatArray) -> FloatArray:
        """The most damage in each context: the overshoot's limit, or what the least laps do."""
        return np.asarray(
            np.maximum((1 + self.max_overshoot) ** self.exponents, shares @ self.least)
        )

    def overshoot(self, totals: FloatArray) -> float:
        """The largest gap in magnitude, from shares of the target's damage."""
        return float((totals ** (1 / self.exponents)).max() - 1)


def least_squares(programme: Programme, weights: FloatArray) -> FloatArray:
    """The repetitions, not whole, that minimise the weighted distance to the target (VII.4.8)."""
    matrix = weights[:, None] * programme.shares
    free = (programme.least < programme.most) & matrix.any(axis=0)
    result = programme.least.astype(float)
    if free.any():
        sizes, room = matrix[:, free].max(axis=0), (programme.most - programme.least)[free]
        scale = weights.max()
        solution = optimize.lsq_linear(
            matrix[:, free] / sizes,
            (weights - matrix @ result) / scale,
            (0, room * sizes / scale),
            "bvls",
            tol=1e-14,
            max_iter=10_000,
        )
        result[free] += np.clip(solution.x * scale / sizes, 0, room)
    return result


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS prints debugging lines whatever its options, and they would corrupt `--json`."""
    if os.name != "posix":
        yield
        return
    flush = ctypes.CDLL(None).fflush
    flush(None)
    with Path(os.devnull).open("wb") as nowhere:
        output = os.dup(1)
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            flush(None)
            os.dup2(output, 1)
            os.close(output)


@_silenced()
def solve(
    programme: Programme,
    costs: FloatArray,
    rows: FloatArray,
    limits: FloatArray,
    whole: bool = True,
) -> FloatArray | None:
    """Minimise `costs @ x` with `rows @ x <= limits`. A column beyond the units is real."""
    units = len(programme.least)
    extra = np.ones(len(costs) - units)
    if programme.rules is not None:
        rows = np.vstack([rows, np.pad(programme.rules[0], ((0, 0), (0, len(extra))))])
        limits = np.append(limits, programme.rules[1])
    # The solver's tolerances are absolute, and it drops small entries: make none small.
    sizes = np.abs(rows[:, :units]).max(axis=1)
    scales = 1 / np.where(sizes > 0, np.clip(sizes, 1e-9, 1e-4), 1e-4)
    solution = optimize.milp(
        costs / (np.abs(costs).max() or 1.0),
        integrality=np.append(np.full(units, whole), 0 * extra),
        bounds=(np.append(programme.least, 0 * extra), np.append(programme.most, np.inf * extra)),
        constraints=(rows * scales[:, None], -np.inf, limits * scales),
        options=dict(_OPTIONS),
    )
    if solution.x is None:
        return None
    return np.asarray(solution.x[:units].round() if whole else solution.x[:units])


def best_reach(programme: Programme, context: int) -> float:
    """The largest share of a context's target that laps give with no overshoot over the limit."""
    shares = np.minimum(programme.shares, MOST_SHARE)
    laps = solve(programme, -shares[context], shares, programme.ceilings(shares), whole=False)
    return 0.0 if laps is None else float(shares[context] @ laps)


class _Search:
    """Damage is `low @ n` where it must reach the target, and `high @ n` where it is limited."""

    def __init__(self, programme: Programme, low: FloatArray, high: FloatArray) -> None:
        self.programme, self.high = programme, np.minimum(high, MOST_SHARE)
        low, reach = np.minimum(low, MOST_SHARE), low @ programme.most
        self.needed = low[reach >= 1 - ROUNDING]
        partly = (reach < 1 - ROUNDING) & (reach > 0)
        self.wanted = low[partly] / reach[partly, None]

    def constraints(self, overshoot: float) -> tuple[FloatArray, FloatArray]:
        with np.errstate(over="ignore"):
            ceilings = (1 + overshoot) ** self.programme.exponents
        rows = np.vstack([self.high / ceilings[:, None], -self.needed])
        return rows, np.append(np.ones(len(ceilings)), -np.ones(len(self.needed)))

    def cheapest(self, overshoot: float) -> FloatArray | None:
        """First come as near as possible in the contexts that cannot be reached."""
        programme, (rows, limits) = self.programme, self.constraints(overshoot)
        nearest, partly = None, len(self.wanted)
        if partly:
            lifted = np.block([[rows, 0 * limits[:, None]], [-self.wanted, np.ones((partly, 1))]])
            costs = np.append(0 * programme.costs, -1)
            nearest = solve(programme, costs, lifted, np.append(limits, np.zeros(partly)))
            if nearest is None:
                return None
            share = (self.wanted @ nearest).min() * (1 - 1e-9)
            rows, limits = np.vstack([rows, -self.wanted]), np.append(limits, [-share] * partly)
        laps = solve(programme, programme.costs, rows, limits)
        return nearest if laps is None else laps

    def gentlest(self) -> FloatArray:
        """Repetitions that reach the target with the least overshoot, by Newton's steps on it."""
        programme = self.programme
        best = solve(programme, programme.costs, -self.needed, -np.ones(len(self.needed)))
        if best is None:
            best = programme.most.astype(float)
        slopes = np.append(programme.exponents, np.zeros(len(self.needed)))
        costs = np.append(0 * programme.costs, 1)
        for _ in range(40):
            overshoot = programme.overshoot(self.high @ best)
            rows, limits = self.constraints(overshoot)
            laps = solve(programme, costs, np.column_stack([rows, -slopes]), limits - slopes)
            gain = 0 if laps is None else overshoot - programme.overshoot(self.high @ laps)
            if laps is not None and gain > 0:
                best = laps
            if gain < _SLACK / 10 * (1 + overshoot):
                break
        return best


def whole_repetitions(programme: Programme, low: FloatArray, high: FloatArray) -> IntArray:
    """The cheapest whole repetitions that reach the target within the overshoot limit.

    `low` and `high` are factors on each context's damage, where it must reach the target and where
    it is limited. If nothing is within the limit, the overshoot is the least that reaches the
    target.
    """
    search = _Search(programme, low[:, None] * programme.shares, high[:, None] * programme.shares)
    laps = search.cheapest(programme.max_overshoot)
    if laps is None:
        gentlest = search.gentlest()
        overshoot = (1 + programme.overshoot(search.high @ gentlest)) * (1 + _SLACK) - 1
        laps = search.cheapest(overshoot)
        laps = gentlest if laps is None else laps
    return laps.astype(np.int64)


def least_overshoot(programme: Programme) -> float:
    """The least overshoot with which the laps' summed damage reaches the target."""
    gentlest = _Search(programme, programme.shares, programme.shares).gentlest()
    return programme.overshoot(programme.shares @ gentlest)
