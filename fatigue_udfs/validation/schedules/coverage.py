"""The laps that come nearest to a target which a budget or a limit on ranges puts out of reach."""

from collections.abc import Iterator

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.validation.schedules.correction import Exact
from fatigue_udfs.validation.schedules.programme import MOST_SHARE, ROUNDING, Programme, solve

_BISECTIONS, _CORRECTIONS = 14, 4


def _best_laps(programme: Programme, shares: FloatArray) -> FloatArray | None:
    """First raise the worst context's magnitude, then the others', and then save cost."""
    count, units = shares.shape
    under = shares / programme.ceilings(shares)[:, None]

    def reaching(floors: FloatArray, costs: FloatArray) -> FloatArray | None:
        asked = floors > 0
        rows = np.vstack([under, -shares[asked] / floors[asked, None]])
        return solve(programme, costs, rows, np.append(np.ones(count), -np.ones(asked.sum())))

    if (best := reaching(np.zeros(count), programme.costs)) is None:
        return None
    # A context that no allowed lap loads would hold the worst at 0, whatever the others get.
    most = (reaching(np.zeros(count), -row) for row in shares)
    loaded = np.array(
        [laps is not None and row @ laps > 0 for row, laps in zip(shares, most, strict=True)]
    )
    low, high = 0.0, 1.0
    for step in range(_BISECTIONS):
        level = (low + high) / 2 if step else 1.0
        reached = reaching(loaded * level**programme.exponents, programme.costs)
        if reached is None:
            high = level
        elif step:
            low, best = level, reached
        else:
            return reached

    # Each context's credit is a further variable: its damage, up to the target's.
    floors, identity, none = loaded * low**programme.exponents, np.eye(count), np.zeros_like(shares)
    rows = np.block(
        [[under, 0 * identity], [-shares, identity], [none, identity], [none, -identity]]
    )
    limits = np.concatenate([np.ones(count), np.zeros(count), np.ones(count), -floors])
    fuller = solve(programme, np.append(np.zeros(units), -1 / programme.exponents), rows, limits)
    if fuller is None or (shares @ fuller < floors * (1 - 1e-6)).any():
        return best
    cheaper = reaching(np.minimum(shares @ fuller, 1) * (1 - 1e-9), programme.costs)
    return fuller if cheaper is None else cheaper


def _candidates(programme: Programme, exact: Exact) -> Iterator[tuple[IntArray, FloatArray]]:
    """Laps with their exact damage, each corrected by the last one's ratio of exact to summed."""
    ratios = np.ones(len(programme.exponents))
    for _ in range(_CORRECTIONS):
        laps = _best_laps(programme, np.minimum(ratios[:, None] * programme.shares, MOST_SHARE))
        if laps is None:
            return
        totals, summed = exact(laps.astype(np.int64)), programme.shares @ laps
        yield laps.astype(np.int64), totals
        earlier = ratios
        ratios = np.divide(totals, summed, out=np.ones_like(totals), where=summed > 0)
        if np.allclose(ratios, earlier, rtol=1e-4):
            return


def best_coverage(programme: Programme, exact: Exact) -> IntArray:
    """Whole repetitions within all limits, whose worst shortfall in magnitude is the least."""

    def rank(candidate: tuple[IntArray, FloatArray]) -> tuple[bool, list[float]]:
        totals = candidate[1]
        within = programme.overshoot(totals) <= programme.max_overshoot + 1e-3
        return within, sorted(np.minimum(totals ** (1 / programme.exponents), 1 - ROUNDING))

    best = max(_candidates(programme, exact), key=rank, default=None)
    if best is None or not best[0].any():
        raise ConfigError(
            "No laps keep within `max_hours`, `max_damage_beyond` and `max_shape_gap`, as far as "
            "they are set, and within `min_laps`: ease one of them, or add a track."
        )
    return best[0]
