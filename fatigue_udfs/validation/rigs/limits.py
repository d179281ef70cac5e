"""Fitting blocks to a rig: their mean load, its peak load and speed, and the fleet's loads."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.validation.fleet_loads import (
    FleetLoad,
    below_zero,
    beyond_the_fleet,
    is_vertical,
    unlike_means,
)
from fatigue_udfs.validation.rigs.block_search import Goal
from fatigue_udfs.validation.rigs.settings import MOST_CYCLES, RigSettings
from fatigue_udfs.validation.rigs.sines import Axes, SineBlock, stretches

_ROOM_FOR_ROUNDING = 2e-4  # of the peak: an RPC III drive may be raised by a few of its steps
_MOST_SLOWDOWN = 1000


def mean_loads(settings: RigSettings, axes: Axes, fleet: Sequence[FleetLoad | None]) -> FloatArray:
    """The mean on each axis: as given, or the one nearest to the fleet's in every context."""
    count = len(axes.names)
    if settings.mean == "fleet":
        means = [load.mean for load in fleet if load and load.mean is not None]
        if len(means) < len(fleet):
            raise ConfigError(
                "The fleet's mean load is known only from a lake of counted recordings: give "
                "--lake, or the mean as a number."
            )
        return np.asarray(np.linalg.lstsq(axes.to_contexts, np.array(means))[0], float)
    if len(settings.mean) not in (0, 1, count):
        raise ConfigError(f"Give one --mean, or one for each of {first_few(axes.names)}.")
    return np.full(count, settings.mean or 0.0, float)


def _amplitudes(block: SineBlock, axes: Axes) -> FloatArray:
    """Each channel's amplitude. A channel follows one axis, so the phase plays no part."""
    return np.asarray(np.abs(axes.to_channels) @ block.ranges / 2)


def within_peak(
    blocks: Sequence[SineBlock], means: FloatArray, goal: Goal, axes: Axes, settings: RigSettings
) -> list[SineBlock]:
    """The blocks, with any that passes `max_peak` lowered to it and given more cycles."""
    if (limit := settings.max_peak) is None:
        return list(blocks)
    static = np.abs(axes.to_channels @ means)
    peak = max((static + _amplitudes(block, axes)).max() for block in blocks)
    room = limit * (1 - _ROOM_FOR_ROUNDING) - static
    if room.min() <= 0:
        raise ConfigError(
            f"The mean alone loads a channel to {static.max():,.5g}, which leaves no room under "
            f"--max-peak {limit:,.5g}: lower the one or raise the other."
        )
    scales = np.array([1 / max((_amplitudes(block, axes) / room).max(), 1) for block in blocks])
    fixed = settings.cycles or settings.range
    if (fixed and peak <= limit) or scales.min() == 1:
        return list(blocks)

    def lowered(power: float) -> list[SineBlock]:
        counts = np.ceil([b.cycles for b in blocks] * np.minimum(scales**-power, MOST_CYCLES))
        return [
            replace(b, cycles=int(min(n, 10 * MOST_CYCLES)), ranges=tuple(s * r for r in b.ranges))
            for b, n, s in zip(blocks, counts.tolist(), scales.tolist(), strict=True)
        ]

    low, high = 0.0, 4 * float(goal.exponents.max())  # the least power that leaves none short
    with np.errstate(over="ignore"):
        for _ in range(40):
            middle = (low + high) / 2
            enough = goal.log_ratios(lowered(middle)).min() >= 0
            low, high = (low, middle) if enough else (middle, high)
        best = lowered(high)
    cycles = settings.repeats * sum(block.cycles for block in best)
    if cycles > MOST_CYCLES or goal.log_ratios(best).min() < 0:
        raise ConfigError(
            f"No count of cycles, up to {MOST_CYCLES:.0e}, gives the target under --max-peak "
            f"{limit:,.5g}: check its unit, and that it leaves a range above the gate."
        )
    if fixed:
        raise ConfigError(
            f"These blocks load a channel to {peak:,.5g}, over --max-peak {limit:,.5g}. Within it "
            f"the test takes {cycles:,} cycles: leave out --cycles and --range."
        )
    return best


def paced(
    blocks: Sequence[SineBlock], axes: Axes, settings: RigSettings
) -> tuple[float, list[SineBlock]]:
    """The frequency, and the blocks with their slowdowns, of the shortest test within the limits.

    A sine's load changes fastest at 2 pi x frequency x amplitude. A drive has one sample rate, so
    a block is slowed by a whole factor.
    """
    fastest = min(settings.frequency_hz, settings.max_frequency_hz or math.inf)
    if settings.max_load_rate is None:
        return fastest, list(blocks)
    amplitudes = np.array([_amplitudes(block, axes).max() for block in blocks])
    allowed = settings.max_load_rate * (1 - _ROOM_FOR_ROUNDING) / (2 * np.pi * amplitudes)
    allowed, cycles = np.minimum(allowed, fastest), np.array([block.cycles for block in blocks])
    if allowed.min() < 0.001:
        raise ConfigError(
            f"At --max-load-rate {settings.max_load_rate:g} a cycle would take "
            f"{1 / allowed.min():,.0f} s: check that it is in the load's unit per second."
        )

    def slowdowns(frequency_hz: float) -> FloatArray:
        return np.asarray(np.ceil(frequency_hz / allowed - 1e-12))

    usable = [hz for hz in allowed.tolist() if slowdowns(hz).max() <= _MOST_SLOWDOWN]
    best = min(usable, key=lambda hz: float(cycles @ slowdowns(hz)) / hz)
    return best, [replace(b, slowdown=int(k)) for b, k in zip(blocks, slowdowns(best), strict=True)]


def fleet_faults(
    blocks: Sequence[SineBlock], goal: Goal, contexts: Sequence[str], fleet: Mapping[str, FleetLoad]
) -> Iterator[str]:
    """Warnings if the programme's range, or its lowest or highest load, exceeds the fleet's."""
    samples = np.vstack([part for part, _ in stretches(blocks, goal.points_per_cycle)])
    loads = dict(zip(contexts, goal.to_contexts @ samples.T, strict=True))
    ranges = {context: float(np.ptp(load)) for context, load in loads.items()}
    yield from beyond_the_fleet(ranges, fleet, "Give more --cycles, or a --max-peak.")
    outside = []
    for context, load in loads.items():
        service = fleet.get(context)
        if service is None or service.lowest is None or service.highest is None:
            continue
        if ranges[context] <= service.largest_range and (
            load.min() < service.lowest or load.max() > service.highest
        ):
            outside.append(
                f"{context} ({load.min():,.5g} to {load.max():,.5g} against {service.lowest:,.5g} "
                f"to {service.highest:,.5g})"
            )
    if outside:
        yield (
            f"The test's load goes beyond any that the fleet has seen, in {first_few(outside, 3)}. "
            "The part may then fail in another way than in service. Give more --cycles, or another "
            "--mean: `--mean fleet` takes the fleet's."
        )


def mean_faults(
    blocks: Sequence[SineBlock], axes: Axes, contexts: Sequence[str], fleet: Mapping[str, FleetLoad]
) -> Iterator[str]:
    """Warnings if the programme's mean is unlike the fleet's, or a wheel force falls below 0."""
    means, remedy = np.array(blocks[0].means), "Set --mean: `--mean fleet` takes the fleet's."
    test_means = dict(zip(contexts, (axes.to_contexts @ means).tolist(), strict=True))
    yield from unlike_means(test_means, fleet, remedy)
    swing = np.max([_amplitudes(block, axes) for block in blocks], axis=0)
    lowest = zip(axes.channels, (axes.to_channels @ means - swing).tolist(), strict=True)
    vertical = {channel: load for channel, load in lowest if is_vertical({channel: 1})}
    yield from below_zero(vertical, fleet, "Raise --mean, or give more --cycles.")
