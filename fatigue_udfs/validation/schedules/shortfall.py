"""What a schedule leaves undone, as sine cycles on a rig."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fatigue_udfs.validation.rigs.benches import bench_contexts
from fatigue_udfs.validation.rigs.programmes import DEFAULT_CYCLES
from fatigue_udfs.validation.schedules.advice import short_of_target
from fatigue_udfs.validation.schedules.result import ContextGap, Shortfall
from fatigue_udfs.validation.targets import Target


def shortfalls(
    gaps: Sequence[ContextGap], target: Target, units: Mapping[str, str | None]
) -> Iterator[Shortfall]:
    """Each short context's missing damage, at a range that the fleet has seen if that is known."""
    for_a_bench = bench_contexts(target)
    for gap in (gap for gap in short_of_target(gaps) if gap.context not in for_a_bench):
        power, load = gap.exponent, target.fleet.get(gap.context)
        magnitude = gap.target_magnitude * (1 - (1 + gap.gap) ** power) ** (1 / power)
        least = math.ceil((magnitude / load.largest_range) ** power) if load else 0
        cycles = max(DEFAULT_CYCLES, least)
        size = magnitude / cycles ** (1 / power)
        yield Shortfall(gap.context, power, magnitude, cycles, size, units.get(gap.context))
