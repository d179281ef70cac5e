"""`fleet-fatigue strength`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, PlotOption
from fatigue_udfs.cli.output import print_json, print_next, print_table


def command(
    tests: Annotated[Path, typer.Argument(help="CSV or .xlsx: load, cycles, and failed or not.")],
    knee: Annotated[bool, typer.Option("--knee", help="Fit an endurance limit too.")] = False,
    staircase: Annotated[
        bool,
        typer.Option(
            "--staircase", help="The table is a staircase test: fit only an endurance limit."
        ),
    ] = False,
    survival: Annotated[float, typer.Option(help="Share that survives the safe curve.")] = 0.9,
    confidence: Annotated[
        float, typer.Option(help="Confidence of the safe curve and of the intervals.")
    ] = 0.9,
    load: Annotated[str | None, typer.Option(metavar="COLUMN", help="Column of loads.")] = None,
    cycles: Annotated[str | None, typer.Option(metavar="COLUMN", help="Column of cycles.")] = None,
    stress: Annotated[
        str | None, typer.Option(help="range or amplitude: the loads are such stresses in MPa.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="YAML file, for other commands' --strength.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit an S-N curve or a staircase test, and measure the scatter of strength.

    Example: fleet-fatigue strength conf/demo_tests.csv
    """
    from fatigue_udfs.life import fit_strength

    result = fit_strength(
        tests,
        knee=knee,
        staircase=staircase,
        survival=survival,
        confidence=confidence,
        load=load,
        cycles=cycles,
        stress=stress,
    )
    if out:
        result.write(out)
    if plot:
        result.plot().save(plot)
    if as_json:
        print_json(result.to_dict())
        return
    print(*result.summary, "", sep="\n")
    print_table(["", "estimate", f"{confidence:.0%} from", "to"], result.to_frame().itertuples())
    if result.knee_cycles:
        print(f"\nThe knee is at {result.knee_cycles:,.0f} cycles.")
    print()
    safe = f"load that {100 * survival:g}% survive, at {confidence:.0%}"
    print_table(["cycles", "median load", safe], result.curve[::2].itertuples(index=False))
    print_next(
        f"give {out or 'the file of --out'} to `fit`, `test-plan` or `remaining` as --strength, if "
        "these parts scatter as those in series will."
    )
