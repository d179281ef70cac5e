"""Choosing the windows of a recording to keep."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.counting.loops import loops_from

Recount = Callable[[BoolArray], tuple[FloatArray, int]]
"""From the windows kept to each context's share of its damage, and the samples of the edit."""

_FREE_STEPS, _STEPS = 5, 16
_MOST_TRIMS = 200


def window_shares(signal: FloatArray, exponent: float, gate: float, window: int) -> FloatArray:
    """Each window's share of the damage. A cycle gives half to each of its turning points."""
    loops = loops_from(signal, int(signal.argmax()))
    rows = loops.rows[loops.closed]
    ranges = np.abs(signal[rows[:, 0]] - signal[rows[:, 1]])
    damages = (ranges / ranges.max()) ** exponent * (ranges >= gate)
    sums = np.bincount(rows.ravel() // window, np.repeat(damages, 2), -(-len(signal) // window))
    return np.asarray(sums / sums.sum())


def _cheapest(shares: FloatArray, needed: FloatArray, join_cost: float) -> BoolArray:
    """The linear programme: least windows and joins that hold these shares, rounded up.

    Its unknowns are how much of each window is kept, and how much a stretch starts there.
    """
    count = shares.shape[1]
    starts = sparse.eye_array(count) - sparse.eye_array(count, k=-1)
    rows = sparse.block_array(
        [
            [sparse.csr_array(-count * np.where(shares > 1e-9, shares, 0)), None],
            [starts, -sparse.eye_array(count)],
        ]
    )
    costs = np.append(np.ones(count), np.full(count, join_cost))
    solution = optimize.linprog(
        costs, rows, np.append(-count * needed, np.zeros(count)), bounds=(0, 1)
    )
    return np.ones(count, bool) if solution.x is None else np.asarray(solution.x[:count] > 1e-6)


def _trimmed(kept: BoolArray, shares: FloatArray, keep: float, recount: Recount) -> BoolArray:
    """Drop windows from the ends of stretches, the least useful first, while the count allows."""
    (retained, samples), tried = recount(kept), np.zeros(len(kept), bool)
    for _ in range(_MOST_TRIMS):
        inner = np.append(False, kept[:-1]) & np.append(kept[1:], False)
        use = (shares / (retained - keep + 1e-12)[:, None]).max(axis=0)
        if not len(ends := np.flatnonzero(kept & ~inner & ~tried & (use < 4))):
            break
        fewer, least = kept.copy(), ends[use[ends].argmin()]
        fewer[least], tried[least] = False, True
        after = recount(fewer)
        if after[0].min() >= keep and after[1] <= samples:
            kept, (retained, samples) = fewer, after
    return kept


def choose_windows(
    shares: FloatArray, keep: float, join_cost: float, recount: Recount
) -> BoolArray:
    """Few windows, in few stretches, whose edit keeps this share of every context's damage.

    `shares`, of shape (contexts, windows), is only a guide: a cut pairs the remaining turning
    points anew. So the programme is solved again with what recounting shows it to be off by.
    """
    best, needed = np.ones(shares.shape[1], bool), np.full(len(shares), keep)
    fewest = recount(best)[1]
    for step in range(_STEPS):
        kept = _cheapest(shares, np.clip(needed, 0, 1 - 1e-5), join_cost)
        retained, samples = recount(kept)
        if retained.min() >= keep and samples < fewest:
            best, fewest = kept, samples
        if step < _FREE_STEPS:
            needed = keep + shares @ kept - retained
        elif retained.min() >= keep:
            break
        else:
            more = keep - retained + (1 - keep) * 0.002 * 2.0 ** (step - _FREE_STEPS)
            needed = np.where(retained < keep, shares @ kept + more, needed)
    return _trimmed(best, shares, keep, recount)
