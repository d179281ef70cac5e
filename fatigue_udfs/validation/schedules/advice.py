"""What to tell the engineer about a schedule that is not all that was asked for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fatigue_udfs.errors import first_few
from fatigue_udfs.validation.schedules.programme import Programme, best_reach, whole_repetitions
from fatigue_udfs.validation.schedules.result import ContextGap

_LISTED = 6


def redundancy(names: Sequence[str], stand_ins: Mapping[int, list[int]]) -> Iterator[str]:
    """A warning if some tracks add nothing to what the others can do."""
    phrases = [
        f"{names[track]} (like {' + '.join(names[k] for k in mix)})"
        if mix
        else f"{names[track]} (no damage)"
        for track, mix in stand_ins.items()
    ]
    if phrases:
        yield (
            "Redundant tracks, whose damage a mix of the others matches within 1%: "
            f"{first_few(phrases, 8)}. To have them driven, set `min_laps` or a `group`."
        )


def _listed(gaps: Sequence[ContextGap]) -> str:
    return first_few((f"{gap.context} ({gap.gap:+.1%})" for gap in gaps), _LISTED)


def short_of_target(gaps: Sequence[ContextGap]) -> list[ContextGap]:
    """The contexts below their target, the worst first."""
    return sorted((gap for gap in gaps if gap.gap < 0), key=lambda gap: gap.gap)


def out_of_reach(gaps: Sequence[ContextGap], whole_hours: float | None) -> Iterator[str]:
    """A warning if the limits leave contexts short. With no budget it would take `whole_hours`."""
    if short := short_of_target(gaps):
        whole = f" The whole target takes {whole_hours:,.0f} h." if whole_hours else ""
        yield (
            f"Within its limits, the best schedule falls short in {_listed(short)}.{whole} Make up "
            "the rest on a rig, add a track, or ease a limit."
        )


def least_squares_faults(gaps: Sequence[ContextGap]) -> Iterator[str]:
    """A warning if least squares leaves a context short."""
    if short := short_of_target(gaps):
        yield (
            f"Least squares leaves these below their target: {_listed(short)}. Give them more "
            "weight, or use the default method."
        )


def _shorter(programme: Programme, overshoot: float, cost: float) -> str:
    """The last points of overshoot can cost most of the test: say so if they do."""
    wider, ones = math.ceil(20 * overshoot + 1) / 20, np.ones(len(programme.exponents))
    other = programme.costs @ whole_repetitions(replace(programme, max_overshoot=wider), ones, ones)
    if not 0 < other < 0.75 * cost:
        return ""
    return f" At a limit of {wider:g} the test would be about {other / cost:.0%} of this one."


def programme_faults(
    programme: Programme, gaps: Sequence[ContextGap], cost: float
) -> Iterator[str]:
    """Why the limits cannot all hold, and what to change. `cost` is that of the schedule."""
    if beyond := [gap for gap in gaps if not gap.reachable]:
        yield (
            f"No track reaches the target of {_listed(beyond)} within the limits on laps. Add a "
            "track that loads them, raise `max_laps`, or leave them out with --context. Check "
            "that tracks and target have the same unit."
        )
    limit = programme.max_overshoot
    over = sorted((gap for gap in gaps if gap.gap > limit), key=lambda gap: -gap.gap)
    if not over:
        return
    reaches = {
        gap.context: best_reach(programme, k) ** (1 / gap.exponent)
        for k, gap in enumerate(gaps)
        if gap.reachable
    }
    hard = sorted((reach, name) for name, reach in reaches.items() if reach < 1 - 1e-6)
    if hard:
        listed = first_few((f"{name} ({reach - 1:+.1%} at best)" for reach, name in hard), _LISTED)
        cause = f"no mix of tracks reaches {listed}"
    else:
        lowest = sorted((gap for gap in gaps if gap.reachable), key=lambda gap: gap.gap)
        tight = [gap.context for gap in lowest if gap.gap <= lowest[0].gap + 0.005]
        cause = f"no whole laps within their limits were found that reach {first_few(tight)}"
        cause += " and the other contexts together"
    yield (
        f"With an overshoot of {limit:.1%} at most, {cause}. This is the nearest schedule; it "
        f"overshoots in {_listed(over)}. Add a shorter or more selective track, raise "
        "`max_overshoot`, ease the limits on laps, or choose contexts with --context."
        + _shorter(programme, over[0].gap, cost)
    )
