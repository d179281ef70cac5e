"""`fleet-fatigue rig`."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fatigue_udfs.cli.options import ConfigOption, JsonOption, OptionalLake
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.cli.targets import (
    BoundOption,
    ConfidenceOption,
    ContextOption,
    MissionOption,
    PartsOption,
    TargetsOption,
    VehicleOption,
    chosen_target,
    described,
    next_step,
    print_evidence,
)
from fatigue_udfs.errors import ConfigError

if TYPE_CHECKING:
    from fatigue_udfs.validation import RigProgramme, RigSettings, Target


def _show_equivalents(target: "Target", settings: "RigSettings", as_json: bool) -> None:
    result = target.equivalents(
        cycles=next(iter(settings.cycles), None), load_range=next(iter(settings.range), None)
    )
    if as_json:
        print_json(result.to_dict())
        return
    print(f"Constant-amplitude loads for {described(target)}, each context alone:\n")
    print_table(["context", "cycles", "range", "amplitude", "unit"], result.to_frame().itertuples())
    print()
    print_evidence(result.evidence)
    print_next(next_step(result.evidence, "without --each, `rig` serves several contexts at once."))


def _show_benches(
    target: "Target", settings: "RigSettings", chamber_c: float | None, as_json: bool
) -> None:
    cycles, load = next(iter(settings.cycles), None), next(iter(settings.range), None)
    result = target.bench(cycles=cycles, load=load, chamber_c=chamber_c)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"Bench and chamber tests for {described(target)}, each context alone:\n")
    print_table(["context", "test"], ((test.context, test.instruction) for test in result.tests))
    print()
    print_evidence(result.evidence)
    print_next(next_step(result.evidence, "`spectrum` gives a shaft's duty cycle, class by class."))


def _print_programme(programme: "RigProgramme") -> None:
    from fatigue_udfs.validation.plans.result import rounded_up

    blocks, axes = programme.blocks, programme.axes
    columns: dict[str, list[Any]] = {"cycles": [block.cycles for block in blocks]}
    for k, axis in enumerate(axes):
        units = {programme.units.get(name) for name, row in programme.channels.items() if row[k]}
        unit = f" ({units.pop()})" if len(units) == 1 and None not in units else ""
        columns[f"range of {axis}{unit}"] = [
            rounded_up(b.ranges[k]) if b.ranges[k] else 0.0 for b in blocks
        ]
        columns[f"mean of {axis}{unit}"] = [block.means[k] for block in blocks]
    if len(axes) > 1:
        columns["phase (deg)"] = [round(block.phase_deg, 2) for block in blocks]
    columns["Hz"] = [programme.frequency_hz / block.slowdown for block in blocks]
    print_table(["block", *columns], zip(count(1), *columns.values()))
    played = f"Play the blocks {programme.repeats:,} times: " if programme.repeats > 1 else ""
    slowed = " at most" if any(block.slowdown > 1 for block in blocks) else ""
    peaks = ", ".join(
        f"{name} {peak:,.5g} {programme.units.get(name) or ''}".rstrip()
        for name, peak in programme.peaks.items()
    )
    print(
        f"\n{played}{programme.cycles:,} cycles, {programme.duration_s / 3600:,.2f} h at "
        f"{programme.frequency_hz:.5g} Hz{slowed}. Peak load: {peaks}."
    )
    if any(blocks[0].means):
        print("The drive starts and ends at the mean: bring the rig to it first.")
    print()
    print_table(
        ["context", "target, as one cycle's range", "achieved", "gap"],
        (
            [g.context, g.target_magnitude, g.achieved_magnitude, f"{g.gap:+7.2%}"]
            for g in programme.contexts
        ),
    )
    if programme.evidence:
        print()
        print_evidence(programme.evidence)


def _means(given: list[str] | None) -> list[float] | str | None:
    if given in (None, [], ["fleet"]):
        return "fleet" if given else None
    try:
        return [float(text) for text in given or ()]
    except ValueError:
        raise ConfigError("--mean: give a number for each axis, or `fleet` alone.") from None


def command(
    lake: OptionalLake = None,
    targets: TargetsOption = None,
    mission: MissionOption = None,
    vehicle: VehicleOption = None,
    bound: BoundOption = False,
    percentile: Annotated[
        float | None, typer.Option(help="Aim at the driver at this percentile, such as 99.")
    ] = None,
    context: ContextOption = None,
    parts: PartsOption = None,
    confidence: ConfidenceOption = None,
    cycles: Annotated[
        list[float] | None, typer.Option(help="Cycles in all; or repeat it, once per block.")
    ] = None,
    ranges: Annotated[
        list[float] | None, typer.Option("--range", help="A block's range; repeatable.")
    ] = None,
    each: Annotated[
        bool, typer.Option("--each", help="List each context's own constant-amplitude load.")
    ] = False,
    blocks: Annotated[
        int | None, typer.Option(help="Number of blocks. Default: the fewest that suffice.")
    ] = None,
    repeats: Annotated[int, typer.Option(help="Times that the rig plays the blocks.")] = 1,
    tolerance: Annotated[
        float, typer.Option(help="Share above the target that still counts as a match.")
    ] = 0.001,
    frequency_hz: Annotated[
        float | None, typer.Option(help="Cycles per second; 5 by default.")
    ] = None,
    mean: Annotated[
        list[str] | None,
        typer.Option(metavar="LOAD", help="Mean load, once or for each axis; or `fleet`."),
    ] = None,
    max_peak: Annotated[
        float | None, typer.Option(help="Limit on each channel's absolute load.")
    ] = None,
    max_frequency_hz: Annotated[float | None, typer.Option(help="Limit on the frequency.")] = None,
    max_load_rate: Annotated[
        float | None, typer.Option(help="Limit on load per second, which slows the large blocks.")
    ] = None,
    chamber_c: Annotated[
        float | None, typer.Option(help="A climatic chamber's temperature, or its highest, in °C.")
    ] = None,
    points_per_cycle: Annotated[
        int, typer.Option(help="Samples in a cycle of the drive; a multiple of 4.")
    ] = 32,
    drive: Annotated[
        list[Path] | None,
        typer.Option(help="Drive file: .csv, or .rsp or .drv for RPC III; repeatable."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="Unit label of RPC III; by default the lake's.")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find sine blocks for a test rig that do a target's damage, and write their drive.

    For gears and bearings it gives turns at one torque, and for temperatures a chamber's test.

    Example: fleet-fatigue rig --lake demo/lake --targets demo/targets.csv --drive strut.rsp
    """
    from fatigue_udfs.validation import RigSettings
    from fatigue_udfs.validation.flags import with_flags
    from fatigue_udfs.validation.rigs.benches import bench_contexts

    settings = with_flags(
        RigSettings(),
        cycles=cycles,
        range=ranges,
        blocks=blocks,
        repeats=repeats,
        tolerance=tolerance,
        frequency_hz=frequency_hz,
        points_per_cycle=points_per_cycle,
        mean=_means(mean),
        max_peak=max_peak,
        max_frequency_hz=max_frequency_hz,
        max_load_rate=max_load_rate,
    )
    if each and (drive or len(settings.cycles + settings.range) != 1):
        raise ConfigError("--each takes one --cycles or one --range, and writes no drive.")
    if each and (mean or max_peak or max_load_rate):
        raise ConfigError("--each lists loads, not blocks: leave out the mean and the limits.")
    target = chosen_target(
        lake,
        config,
        plan=targets,
        mission=mission,
        vehicle_id=vehicle,
        bound=bound,
        contexts=context or (),
        parts=parts,
        confidence=confidence,
        percentile=percentile,
    )
    if bench_contexts(target).keys() == target.magnitudes.keys():
        if drive or frequency_hz or len(settings.cycles + settings.range) > 1:
            raise ConfigError("A bench or a chamber takes one --cycles or --range, and no drive.")
        _show_benches(target, settings, chamber_c, as_json)
        return
    if each:
        _show_equivalents(target, settings, as_json)
        return
    programme = target.rig(**settings.model_dump(exclude_unset=True))
    for path in drive or ():
        programme.write(path, unit)
    if as_json:
        print_json(programme.to_dict())
        return
    print(f"Sine blocks for {described(target)}. A range is twice the amplitude.\n")
    _print_programme(programme)
    if drive and target.claim.plan_id:
        print_next(
            "after the test, add to the `test-plan` command: "
            f"--tested {target.claim.sample.parts} "
            f"--failed 0 --recording {drive[0]} --repeats {programme.repeats}"
        )
    else:
        step = "play the drive on the rig." if drive else "--drive writes the rig's signal."
        print_next(next_step(programme.evidence, step))
