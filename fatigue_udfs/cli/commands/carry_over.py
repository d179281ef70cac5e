"""`fleet-fatigue carry-over`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.errors import ConfigError

_COLUMNS = {
    "factor": "factor",
    "factor_lower": "from",
    "factor_upper": "to",
    "bound_factor": "on the bound",
    "design_strength": "design strength",
    "design_strength_upper": "upper bound",
    "unit": "unit",
}


def _factor(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        return name or "*", float(number)
    except ValueError:
        raise ConfigError(f'--factor "{text}": give one such as FZ_f45=1.18, or 1.18.') from None


def command(
    lake: LakeOption,
    factor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X", help="Factor on a load case's loads, or a pattern's; repeatable."
        ),
    ] = None,
    attribute: Annotated[
        str | None,
        typer.Option(
            help="Derive the other factors from this attribute of the vehicles, such as mass."
        ),
    ] = None,
    to: Annotated[float | None, typer.Option(help="The next car's value of --attribute.")] = None,
    out: Annotated[Path | None, typer.Option(dir_okay=False, help="CSV of targets.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Carry the objectives and their bounds over to a heavier car or another payload.

    Example: fleet-fatigue carry-over --lake demo/lake --factor 'FZ_f*=1.18' --out next.csv
    """
    factors = dict(map(_factor, factor or ()))
    result = fleet_at(lake).carry_over(factors, attribute=attribute, to=to)
    if out:
        result.write(out)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"Objectives as the range of one cycle, carried over {result.basis}:\n")
    shown = result.objectives[list(_COLUMNS)].dropna(axis="columns", how="all")
    print_table(["context", *(_COLUMNS[name] for name in shown.columns)], shown.itertuples())
    print_next(
        "for a proof, give each mode of `test-plan --bound` the factor on the bound as its "
        "`load_factor`. `rig` and `schedule` take the file of --out as --targets."
    )
