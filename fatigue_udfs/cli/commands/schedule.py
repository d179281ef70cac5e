"""`fleet-fatigue schedule`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    FullOption,
    JsonOption,
    OptionalLake,
    PlotOption,
)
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
from fatigue_udfs.errors import ConfigError, DataError

if TYPE_CHECKING:
    from fatigue_udfs.validation import Schedule
    from fatigue_udfs.validation.schedules.result import Alternative
    from fatigue_udfs.validation.schedules.spectrum import ComparedSpectrum

_FEW_CONTEXTS = 6


def _print_gaps(schedule: "Schedule", spectra: Mapping[str, "ComparedSpectrum"]) -> None:
    headers = ["context", "unit", "target", "achieved", "gap", "largest range"][: 5 + bool(spectra)]
    if any(spectrum.fleet_largest_range for spectrum in spectra.values()):
        headers += ["fleet's largest", "damage beyond it", "shape gap"]
    rows = []
    for g in schedule.contexts:
        row: list[Any] = [g.context, schedule.units.get(g.context)]
        row += [g.target_magnitude, g.achieved_magnitude, f"{g.gap:+7.2%}"]
        if spectrum := spectra.get(g.context):
            shares = (
                None if x is None else f"{x:4.0%}"
                for x in (spectrum.damage_beyond, spectrum.shape_gap)
            )
            row += [spectrum.largest_range, spectrum.fleet_largest_range, *shares]
        rows.append(row[: len(headers)])
    print("Magnitudes, as the range of one cycle:\n")
    print_table(headers, rows)


def _print_shortfalls(schedule: "Schedule", full: bool) -> None:
    from fatigue_udfs.validation.plans.result import rounded_up

    shown = schedule.shortfalls if full else schedule.shortfalls[:_FEW_CONTEXTS]
    print(f"\nOn a rig, these make up the {len(shown)} largest of the shortfalls, each alone:\n")
    print_table(
        ["context", "cycles", "range", "amplitude", "unit"],
        ([s.context, s.cycles, (size := rounded_up(s.range)), size / 2, s.unit] for s in shown),
    )
    print("--out writes them as shortfall.csv, for `rig --targets` with `--mean fleet`.")


def _print_trade_off(schedule: "Schedule", rows: Sequence["Alternative"]) -> None:
    """The length at each limit on the overshoot, and the first that would halve this schedule."""
    size = {"time": "duration_s", "distance": "distance_km"}.get(schedule.minimised or "", "laps")
    if len(rows) == 1 and getattr(rows[0], size) >= 0.99 * getattr(schedule, size):
        print("Allowing more overshoot, even 50 percentage points, would save about 1% at most.")
        return
    print("Overshoot against length:\n")
    print_table(
        ["--max-overshoot", "worst gap", "laps", "hours", "km"],
        (
            [r.max_overshoot, f"{r.overshoot:+7.1%}", r.laps, _hours(r.duration_s), r.distance_km]
            for r in rows
        ),
    )
    for row in rows:
        if (times := getattr(schedule, size) / getattr(row, size)) >= 2:
            print(f"\n--max-overshoot {row.max_overshoot:g} makes it {times:,.1f} times shorter.")
            break


def _hours(seconds: float | None) -> float | None:
    return None if seconds is None else seconds / 3600


def _print_schedule(schedule: "Schedule", full: bool) -> None:
    """Repetitions, totals, the span of the gaps, and what a pass would show."""
    grouped = any(track.group for track in schedule.tracks)
    print_table(
        ["track", "repetitions", "hours", "km", "cluster", "group"][: 5 + grouped],
        (
            [t.track, t.repetitions, _hours(t.duration_s), t.distance_km, t.cluster, t.group][
                : 5 + grouped
            ]
            for t in schedule.tracks
            if t.repetitions or full
        ),
    )
    sizes = {"h": _hours(schedule.duration_s), "km": schedule.distance_km}
    known = "".join(f", {size:,.1f} {unit}" for unit, size in sizes.items() if size is not None)
    print(f"\nDuration: {schedule.laps:,} laps{known}, mixed over {schedule.rounds:,} rounds.")
    if factor := schedule.acceleration_factor:
        in_time = schedule.time_acceleration_factor
        print(
            f"Acceleration factor: {factor:,.2f} in distance, against "
            f"{schedule.lifetime_km:,.0f} km in service"
            + (f"; {in_time:,.2f} in time." if in_time else ".")
        )
    values = [context.gap for context in schedule.contexts]
    basis = "exact for the driving order" if schedule.exact else "from the sum of the laps' damages"
    print(f"Gap in magnitude: {min(values):+.1%} to {max(values):+.1%}, {basis}.")
    if schedule.evidence:
        print()
        print_evidence(schedule.evidence)


def command(
    tracks: Annotated[
        list[str] | None, typer.Argument(help="Recordings of one lap each, or folders of them.")
    ] = None,
    damages: Annotated[
        Path | None, typer.Option(help="In place of recordings: a CSV of damages per lap.")
    ] = None,
    lake: OptionalLake = None,
    targets: TargetsOption = None,
    mission: MissionOption = None,
    vehicle: VehicleOption = None,
    bound: BoundOption = False,
    context: ContextOption = None,
    parts: PartsOption = None,
    confidence: ConfidenceOption = None,
    settings: Annotated[
        Path | None, typer.Option(help="YAML file of limits per track, groups and weights.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="milp (the default), or nnls for least squares.")
    ] = None,
    minimise: Annotated[str | None, typer.Option(help="time, distance or laps.")] = None,
    max_overshoot: Annotated[
        float | None,
        typer.Option(help="How far a context's magnitude may exceed its target. Default: 0.25."),
    ] = None,
    max_hours: Annotated[
        float | None, typer.Option(help="Budget: come as near to the target as it allows.")
    ] = None,
    max_damage_beyond: Annotated[
        float | None, typer.Option(help="Limit on the share of damage above the fleet's ranges.")
    ] = None,
    max_shape_gap: Annotated[
        float | None, typer.Option(help="Keep the spectrum this near to the fleet's, such as 0.2.")
    ] = None,
    rounds: Annotated[
        int | None,
        typer.Option(help="Rounds that the laps are spread over, to mix the tracks. Default: 100."),
    ] = None,
    clusters: Annotated[int | None, typer.Option(help="Clusters of tracks; 4 by default.")] = None,
    group_clusters: Annotated[
        bool, typer.Option("--group-clusters", help="Keep each cluster's tracks in fixed ratios.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="Folder for the CSV files.", file_okay=False)
    ] = None,
    trade_off: Annotated[
        bool, typer.Option(help="Solve for other limits on the overshoot too.")
    ] = True,
    plot: PlotOption = None,
    config: ConfigOption = None,
    full: FullOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the laps of proving-ground tracks that do a target's damage.

    Example: fleet-fatigue schedule demo/tracks --lake demo/lake --targets demo/targets.csv
    """
    from fatigue_udfs.validation import read_track_table
    from fatigue_udfs.validation.schedules.for_target import schedule_settings

    if bool(tracks) == bool(damages):
        raise ConfigError(
            "Give the tracks, as recordings (`schedule demo/tracks --lake demo/lake`) or else as a "
            "table (--damages)."
        )
    flags = {"method": method, "minimise": minimise, "max_overshoot": max_overshoot}
    sizes = {"rounds": rounds, "clusters": clusters, "group_clusters": group_clusters or None}
    ranges = {"max_damage_beyond": max_damage_beyond, "max_shape_gap": max_shape_gap}
    rules = schedule_settings(settings, {**flags, **sizes, **ranges, "max_hours": max_hours})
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
    )
    laps = read_track_table(damages) if damages else tracks or []
    schedule = target.schedule(laps, rules, trade_off=trade_off)
    if plot:
        schedule.plot().save(plot)
    if out:
        schedule.export(out)
    if as_json:
        print_json(schedule.to_dict())
    else:
        print(f"Schedule{f' {schedule.run_id}' * bool(schedule.run_id)} for {described(target)}:\n")
        _print_schedule(schedule, full)
        if schedule.trade_off:
            print()
            _print_trade_off(schedule, schedule.trade_off)
        if full or len(schedule.contexts) <= _FEW_CONTEXTS:
            print()
            _print_gaps(schedule, schedule.spectra)
        if schedule.shortfalls:
            _print_shortfalls(schedule, full)
        drive = f"drive the tracks in the order of {out / 'order.csv'}." if out else None
        print_next(next_step(schedule.evidence, drive or "--out writes the driving order."))
    if rules.method == "milp" and not (schedule.meets_target or schedule.limited):
        raise DataError(
            "This is only the nearest schedule: it falls short of the target. See the warning."
        )
