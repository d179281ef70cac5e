"""From a target to a rig programme."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from fatigue_udfs.config.root import Config, configured_unit
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.validation.evidence import evidence_of
from fatigue_udfs.validation.fleet_loads import outside_basquin
from fatigue_udfs.validation.rigs.benches import require_sine_loads
from fatigue_udfs.validation.rigs.block_search import Goal, fit_blocks
from fatigue_udfs.validation.rigs.limits import (
    fleet_faults,
    mean_faults,
    mean_loads,
    paced,
    within_peak,
)
from fatigue_udfs.validation.rigs.result import RigProgramme
from fatigue_udfs.validation.rigs.settings import MOST_CYCLES, RigSettings
from fatigue_udfs.validation.rigs.sines import Axes, SineBlock, axes_of
from fatigue_udfs.validation.schedules.programme import Programme, whole_repetitions
from fatigue_udfs.validation.targets import (
    Gap,
    Target,
    comparable_config,
    contexts_of,
    gaps_of,
)

log = logging.getLogger(__name__)

DEFAULT_CYCLES = 100_000

_BLOCKS_TRIED = 6


@dataclass(frozen=True)
class Equivalent:
    """The constant-amplitude load that does one context's damage. Cycles need not be whole."""

    context: str
    cycles: float
    range: float


def equivalent_loads(
    target: Target, *, cycles: float | None = None, load_range: float | None = None
) -> list[Equivalent]:
    """The constant-amplitude load that does each context's target damage alone.

    Parameters
    ----------
    target
        The magnitudes to reach, such as those of `lake_target` or `read_targets`.
    cycles
        Find the range for so many cycles.
    load_range
        Or find the cycles at this range.

    Returns
    -------
    list of Equivalent
        Each context's cycles and range, in the channels' unit.

    Examples
    --------
    >>> equivalent_loads(Target({"b4_X": 1000.0}, {"b4_X": 4}), load_range=100.0)
    [Equivalent(context='b4_X', cycles=10000.0, range=100.0)]
    """
    given = [value for value in (cycles, load_range) if value is not None]
    if len(given) != 1 or not 0 < given[0] < math.inf:
        raise ConfigError("Give either the cycles or the range, as one positive number.")
    magnitudes = np.array(list(target.magnitudes.values()))
    same = np.full(len(magnitudes), float(given[0]))
    with np.errstate(over="ignore"):
        counts = same if cycles else (magnitudes / same) ** target.powers
        ranges = magnitudes / same ** (1 / target.powers) if cycles else same
    return list(map(Equivalent, target.magnitudes, counts.tolist(), ranges.tolist()))


def _natural_cycles(target: Target, axes: Axes, repeats: int) -> float | None:
    """Cycles of the single block that matches two exponents on one load case (VII.2.5), if any."""
    sizes, powers = np.linalg.norm(axes.to_contexts, axis=1), target.powers
    directions, names = axes.to_contexts / sizes[:, None], list(target.magnitudes)
    logs, per_context = np.log(np.array(list(target.magnitudes.values())) / sizes), []
    for low, high in permutations(range(len(names)), 2):
        if powers[low] < powers[high] and abs(directions[low] @ directions[high]) > 1 - 1e-12:
            cycles = math.exp(
                min((logs[low] - logs[high]) / (1 / powers[low] - 1 / powers[high]), 99)
            )
            pair = f"{names[low]} and {names[high]}"
            if not 1 - 1e-9 <= cycles <= MOST_CYCLES:
                raise DataError(
                    f"No load has the magnitudes of both {pair}: it would take {cycles:.3g} "
                    "cycles. On one load case the higher exponent has the lower magnitude: "
                    "correct the target, or choose one of them with --context."
                )
            if cycles < repeats * (1 - 1e-9):
                raise ConfigError(f"{pair} take about {cycles:.0f} cycles: give fewer repeats.")
            per_context.append(cycles)
    return float(np.median(per_context)) if per_context else None


def _at_ranges(goal: Goal, settings: RigSettings) -> list[SineBlock]:
    """The fewest whole cycles at the given ranges, as laps of as many tracks."""
    if goal.to_contexts.shape[1] > 1:
        raise ConfigError("A range applies to one load case. For two channels, give the cycles.")
    ranges = sorted(set(settings.range))
    with np.errstate(over="ignore"):
        shares = np.array(
            [goal.counted([SineBlock(1, (size,))]) / goal.damages for size in ranges]
        ).T
    most = np.full(len(ranges), MOST_CYCLES)
    if not np.isfinite(shares).all() or (shares @ most < 1).any():
        raise ConfigError(
            f"No count of cycles, up to {MOST_CYCLES:.0e}, gives the target at a range of "
            f"{max(ranges):g}: check its unit, and that it is above the gate."
        )
    ones = np.ones(len(shares))
    programme = Programme(
        shares, goal.exponents, np.ones(len(ranges)), 0 * most, most, settings.tolerance
    )
    cycles = whole_repetitions(programme, ones, ones).tolist()
    return [SineBlock(count, (size,)) for count, size in zip(cycles, ranges, strict=True) if count]


def _fitted(
    goal: Goal, settings: RigSettings, natural_cycles: float | None, planned: float | None
) -> list[SineBlock]:
    given = [cycles // settings.repeats for cycles in settings.cycles]
    if not given and planned:
        given = [max(math.ceil(planned / settings.repeats), settings.blocks or 1)]
    if not given and natural_cycles is None:
        given = [max(DEFAULT_CYCLES // settings.repeats, settings.blocks or 1)]
    typical = sum(given) or (natural_cycles or 1) / settings.repeats
    if settings.blocks or len(given) > 1:
        counts = [settings.blocks or len(given)]
    else:
        counts = list(range(1, min([_BLOCKS_TRIED, *given]) + 1))
    return fit_blocks(goal, counts, typical, given, settings.tolerance)


def _goal(target: Target, contexts: Mapping[str, Context], axes: Axes, given: RigSettings) -> Goal:
    gates = np.array([context.gate for context in contexts.values()])
    damages = target.damages / given.repeats
    return Goal(damages, target.powers, gates, axes.to_contexts, given.points_per_cycle)


def _overshoots(
    gaps: list[Gap], settings: RigSettings, lowered: bool, planned: bool
) -> Iterator[str]:
    over = [f"{g.context} ({g.gap:+.1%})" for g in gaps if g.gap > settings.tolerance + 1e-9]
    if not over:
        return
    if lowered:
        remedy = "A lower peak takes more cycles, which overtests the lower exponents."
    elif planned:
        remedy = "More than a plan's level still proves it, but may break a sound part."
    elif settings.cycles or settings.range or settings.blocks or settings.repeats > 1:
        remedy = "Leave the cycles, ranges, blocks or repeats free, or choose fewer contexts."
    else:
        remedy = (
            "Magnitudes that are set one by one need not fit any one load: take a mission or a "
            "vehicle as the target, or choose fewer contexts."
        )
    yield (
        "No blocks were found that match every context. These leave none short, and overshoot in "
        f"{first_few(over, 10)}. {remedy}"
    )


def _unused_ranges(given: Sequence[float], blocks: Sequence[SineBlock]) -> Iterator[str]:
    if unused := sorted({*given} - {block.ranges[0] for block in blocks}):
        yield (
            "The shortest programme has no block at a range of "
            f"{first_few(f'{size:g}' for size in unused)}. "
            "For blocks that follow a customer's spectrum, use `spectrum`."
        )


def plan_rig(
    target: Target, settings: RigSettings | None = None, config: Config | None = None
) -> RigProgramme:
    """Find sine blocks, on one load case or two channels, that leave no context short.

    Parameters
    ----------
    target
        The magnitudes to reach, such as those of `lake_target` or `read_targets`.
    settings
        The rig's limits. A test plan's target sets the cycles, unless these do.
    config
        Gives the contexts' weights and gates. A target from a lake has its own, and others are
        refused.

    Returns
    -------
    RigProgramme
        The blocks, and what they reach.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> from fatigue_udfs import Config
    >>> config = Config(contexts={"b4_X": {"weights": {"x": 1}, "exponent": 4}})
    >>> target = validation.Target({"b4_X": 100.0}, {"b4_X": 4})
    >>> programme = validation.plan_rig(target, validation.RigSettings(cycles=[10_000]), config)
    >>> round(programme.blocks[0].ranges[0], 2)
    10.0
    """
    config = comparable_config(target.lake_config, config, "the target's lake")
    require_sine_loads(replace(target, _config=config))
    settings, contexts = settings or RigSettings(), contexts_of(target, config)
    axes = axes_of(contexts)
    if len(axes.names) > 2:
        raise ConfigError(
            f"These contexts load {first_few(axes.channels)}, and a programme drives one load case "
            "or two channels: choose a part's contexts with --context, such as '*_FZ_f*', or "
            "list their separate loads with --each."
        )
    goal = _goal(target, contexts, axes, settings)
    planned = target.claim.cycles
    means = mean_loads(settings, axes, [target.fleet.get(context) for context in contexts])
    # A plan's levels are each a least level, so it is no fault if no one load has them all.
    natural_cycles = None if planned else _natural_cycles(target, axes, settings.repeats)
    if settings.range:
        blocks = _at_ranges(goal, settings)
    else:
        blocks = _fitted(goal, settings, natural_cycles, planned)
    unlimited, blocks = blocks, within_peak(blocks, means, goal, axes, settings)
    lowered = blocks != unlimited
    frequency_hz, blocks = paced(blocks, axes, settings)
    gaps = gaps_of(target, goal.counted(blocks) * settings.repeats)
    if short := [gap.context for gap in gaps if gap.gap < -1e-9]:
        raise DataError(
            f"The blocks fall short in {first_few(short)}: give fewer cycles, or no gate."
        )
    blocks = [replace(block, means=tuple(means.tolist())) for block in blocks]
    warnings = (
        *_overshoots(gaps, settings, lowered, bool(planned)),
        *fleet_faults(blocks, goal, list(contexts), target.fleet),
        *mean_faults(blocks, axes, list(contexts), target.fleet),
        *_unused_ranges(settings.range, unlimited),
        *outside_basquin(settings.repeats * sum(block.cycles for block in blocks)),
    )
    for warning in warnings:
        log.warning("%s", warning)
    units = {c: target.units.get(c) or configured_unit(c, config) for c in axes.channels}
    return RigProgramme(
        target.name,
        axes.names,
        dict(zip(axes.channels, map(tuple, axes.to_channels.tolist()), strict=True)),
        tuple(blocks),
        settings.repeats,
        frequency_hz,
        settings.points_per_cycle,
        tuple(gaps),
        {name: unit for name, unit in units.items() if unit or name in target.units},
        {name: dict(context.weights) for name, context in contexts.items()},
        evidence_of(target.claim, {gap.context: gap.achieved_magnitude for gap in gaps}),
        warnings,
        target.model_id,
        target.left_out,
    )
