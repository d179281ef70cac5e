"""Making the exact damage of the driving order, not the sum over laps, meet the target."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.validation.schedules.programme import ROUNDING, Programme, whole_repetitions

Exact = Callable[[IntArray], FloatArray]
"""From the units' repetitions to each context's share of the target's damage."""

_FREE_STEPS, _STEPS, _SWAPS = 4, 24, 60
_FEW_LAPS, _MOST_TRIED = 2000, 500


class _Candidates:
    """The repetitions tried so far, with their exact damage."""

    def __init__(self, programme: Programme, exact: Exact) -> None:
        self._programme, self._exact = programme, exact
        self._totals: dict[tuple[int, ...], FloatArray] = {}
        self.reachable = self.totals(programme.most) >= 1 - ROUNDING
        self._totals.clear()

    def __len__(self) -> int:
        return len(self._totals)

    def totals(self, repetitions: IntArray) -> FloatArray:
        key = tuple(repetitions.tolist())
        if key not in self._totals:
            self._totals[key] = self._exact(repetitions)
        return self._totals[key]

    def rank(self, repetitions: IntArray) -> tuple[float, float, float]:
        """Shortfall, overshoot beyond the limit, and cost: the earlier matters more."""
        programme, totals = self._programme, self.totals(repetitions)
        shortfall = np.max(1 - ROUNDING - totals[self.reachable], initial=0.0)
        excess = max(programme.overshoot(totals) - programme.max_overshoot - ROUNDING, 0.0)
        return float(shortfall), excess, float(programme.costs @ repetitions)

    def best(self) -> IntArray:
        return min(map(np.array, self._totals), key=self.rank)


def _solve_again(programme: Programme, tried: _Candidates) -> None:
    """Solve with each context's last ratio of exact to summed damage; later, only tighten it."""
    low = high = np.ones(len(programme.exponents))
    for step in range(_STEPS):
        repetitions = whole_repetitions(programme, low, high)
        totals, summed = tried.totals(repetitions), programme.shares @ repetitions
        ratios = np.divide(totals, summed, out=np.ones_like(totals), where=summed > 0)
        settled = np.allclose(ratios, low, rtol=1e-5) and np.allclose(ratios, high, rtol=1e-5)
        shortfall, excess, _ = tried.rank(tried.best())
        if not shortfall and (settled or step >= _FREE_STEPS * (2 if excess else 1)):
            return
        if step < _FREE_STEPS:
            low = high = ratios
        else:
            margin = min(1e-6 * 3.0 ** (step - _FREE_STEPS), 0.5)
            low = np.where(totals < 1 - ROUNDING, np.minimum(low, ratios) * (1 - margin), low)
            high = np.maximum(high, ratios)


def _move_laps(programme: Programme, tried: _Candidates) -> None:
    """With few laps the ratios jump from one solution to the next, so try its neighbours too."""
    steps = np.eye(len(programme.least), dtype=np.int64)
    while len(tried) < _MOST_TRIED:
        best = tried.best()
        swaps = [steps[a] - steps[b] for a, b in permutations(range(len(steps)), 2) if best[b]]
        rank = tried.rank(best)
        for step in (*-steps, *steps, *swaps[:_SWAPS]):
            near = best + step
            useful = any(rank[:2]) or programme.costs @ step < 0
            if useful and programme.allows(near) and tried.rank(near) < rank:
                break
        else:
            return


def meet_target(programme: Programme, exact: Exact) -> IntArray:
    """Whole repetitions whose exact damage reaches the target in every context that can be."""
    tried = _Candidates(programme, exact)
    _solve_again(programme, tried)
    if tried.reachable.all() and tried.best().sum() <= _FEW_LAPS:
        _move_laps(programme, tried)
    if tried.rank(tried.best())[0]:  # damage that only the steps between tracks do
        repetitions = tried.best()
        while tried.rank(repetitions)[0]:
            repetitions = np.minimum(2 * repetitions + 1, programme.most)
    return tried.best()
