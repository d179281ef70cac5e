"""What a schedule leaves undone, as sine cycles on a rig."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fatigue_udfs.errors import first_few
from fatigue_udfs.validation.rigs.programmes import DEFAULT_CYCLES
from fatigue_udfs.validation.schedules.result import ContextGap, Shortfall
from fatigue_udfs.validation.targets import Target


def shortfalls(
    gaps: Sequence[ContextGap], target: Target, units: Mapping[str, str | None]
) -> Iterator[Shortfall]:
    """Each short context's missing damage, at a range that the fleet has seen if that is known."""
    for gap in sorted((gap for gap in gaps if gap.gap < 0), key=lambda gap: gap.gap):
        power, load = gap.exponent, target.fleet.get(gap.context)
        magnitude = gap.target_magnitude * (1 - (1 + gap.gap) ** power) ** (1 / power)
        least = math.ceil((magnitude / load.largest_range) ** power) if load else 0
        cycles = max(DEFAULT_CYCLES, least)
        size = magnitude / cycles ** (1 / power)
        yield Shortfall(gap.context, power, magnitude, cycles, size, units.get(gap.context))


def out_of_reach(gaps: Sequence[ContextGap], whole_hours: float | None) -> Iterator[str]:
    """A warning if the limits leave contexts short. With no budget it would take `whole_hours`."""
    if short := sorted((gap for gap in gaps if gap.gap < 0), key=lambda gap: gap.gap):
        listed = first_few((f"{gap.context} ({gap.gap:+.1%})" for gap in short), 6)
        whole = f" The whole target takes {whole_hours:,.0f} h." if whole_hours else ""
        yield (
            f"Within its limits, the best schedule falls short in {listed}.{whole} Make up the "
            "rest on a rig, add a track, or ease a limit."
        )
