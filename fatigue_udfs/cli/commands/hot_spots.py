"""`fleet-fatigue hot-spots`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import ConfigOption, JsonOption, LakeOption, StrengthOption
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.cli.targets import BoundOption, TargetsOption


def command(
    part: Annotated[Path, typer.Argument(help="The part's YAML file.", dir_okay=False)],
    lake: LakeOption,
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="Folder to write; by default PART-spots.")
    ] = None,
    schedule: Annotated[
        str | None, typer.Option(help="Count this stored schedule at each spot: a run, or latest.")
    ] = None,
    tracks: Annotated[
        list[Path] | None,
        typer.Option(help="Recordings of the schedule's tracks, or their folder; repeatable."),
    ] = None,
    drive: Annotated[Path | None, typer.Option(help="Or count this drive file of a rig.")] = None,
    repeats: Annotated[float, typer.Option(help="Times that the rig plays the drive.")] = 1,
    targets: TargetsOption = None,
    bound: BoundOption = False,
    strength: StrengthOption = None,
    config: ConfigOption = None,
    spark: Annotated[bool, typer.Option("--spark", help="Count the vehicles on Spark.")] = False,
    store: Annotated[bool, typer.Option(help="Keep the worst spots in the lake.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Find the share of customers who break each hot spot of a finite-element model.

    Example: fleet-fatigue hot-spots demo/bracket.yaml --lake demo/lake --tracks demo/tracks
    """
    from fatigue_udfs.api.fleet import Fleet
    from fatigue_udfs.hot_spots.result import one_in

    fleet = Fleet(lake, spark or None)
    analysis = fleet.hot_spots(
        part, schedule=schedule, tracks=tracks or (), drive=drive, repeats=repeats,
        target=fleet.target(plan=targets, bound=bound) if drive else None, strength=strength,
        config=config, store=store,
    )  # fmt: skip
    files = analysis.write(out := out or Path(f"{part.stem}-spots"))
    if as_json:
        print_json(analysis.to_dict() | {"files": files})
        return
    print(*analysis.summary, "", sep="\n")
    spots = analysis.spots
    columns = {
        "spot": spots["spot"],
        "node": spots["node"].astype(str),
        "median damage": spots["median_damage"].map("{:.2g}".format),
        "fails": spots["failure_probability"].map(one_in),
        "at most": spots["failure_probability_upper"].map(one_in),
        "stress factor": spots["stress_factor_lower"].round(2),
        "driven by": spots["driven_by"],
    }
    if analysis.test:
        columns["test over need"] = spots["test_ratio"].round(2)
    print_table(list(columns), zip(*columns.values(), strict=True))
    counted = analysis.nodes["is_counted"].sum()
    print(
        f"\n{counted:,} of {len(analysis.nodes):,} nodes were counted in full. "
        f"The files are in {out}."
    )
    if analysis.contexts:
        print_next(
            f"to aim a test at the spots, run `fit --config {out / 'contexts.yaml'}`, and give "
            f"`schedule` or `rig` --context '*_{analysis.part}_*'."
        )
    else:
        print_next(f"open {files[-1]}.")
