"""`fleet-fatigue spectrum`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, PlotOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.cli.targets import BoundOption


def command(
    lake: LakeOption,
    context: Annotated[str, typer.Option(metavar="NAME", help="A context, or its load case.")],
    percentile: Annotated[
        float | None,
        typer.Option(help="Percentile of drivers, such as 99. Default: the validation objective."),
    ] = None,
    bound: BoundOption = False,
    blocks: Annotated[int, typer.Option(help="Levels to cut the spectrum into.")] = 8,
    omit: Annotated[
        float, typer.Option(help="Blocks omit ranges under this share of the largest.")
    ] = 0.0,
    part: Annotated[
        Path | None, typer.Option(help="A part's YAML file, as for `remaining`: give its life.")
    ] = None,
    out: Annotated[Path | None, typer.Option(dir_okay=False, help="Workbook: .xlsx.")] = None,
    drive: Annotated[
        Path | None, typer.Option(dir_okay=False, help="The blocks in mixed order: .csv or .rsp.")
    ] = None,
    frequency_hz: Annotated[
        float, typer.Option(min=1e-3, help="Frequency of the drive's cycles.")
    ] = 5.0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a customer's lifetime load spectrum, as blocks and as a workbook for a supplier.

    Example: fleet-fatigue spectrum --lake demo/lake --context FZ_f45 --percentile 99 --out fz.xlsx
    """
    result = fleet_at(lake).spectrum(
        context, percentile=percentile, bound=bound, blocks=blocks, omit=omit
    )
    life_km = result.gassner_life_km(part) if part else None
    if drive:
        result.write_drive(drive, frequency_hz)
    if out:
        result.write(out)
    if plot:
        result.plot().save(plot)
    if as_json:
        print_json(result.to_dict() | {"gassner_life_km": life_km})
        return
    print(*result.summary, "", sep="\n")
    print_table(["block", *result.blocks.columns], result.blocks.itertuples())
    if life_km is not None:
        print(f"\nUnder this spectrum, the part's Gassner life is {life_km:,.0f} km.")
    check = "read the warnings above, and then " * bool(result.warnings)
    print_next(
        f"{check}send {out}." if out else "--out writes a workbook, and --drive a rig's signal."
    )
