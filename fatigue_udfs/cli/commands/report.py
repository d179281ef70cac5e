"""`fleet-fatigue report`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import LakeOption, fleet_at
from fatigue_udfs.cli.output import print_next


def command(
    lake: LakeOption,
    out: Annotated[str, typer.Option(metavar="FILE", help="HTML file to write.")] = "report.html",
    context: Annotated[
        str | None, typer.Option(help="Context to detail. Default: where drivers differ most.")
    ] = None,
    vehicle: Annotated[
        str | None, typer.Option(help="Vehicle whose cycles to show. Default: the most severe.")
    ] = None,
) -> None:
    """Write the objectives, and the figures behind them, as one HTML file.

    Example: fleet-fatigue report --lake demo/lake --out report.html
    """
    print(fleet_at(lake).report(out, context=context, vehicle_id=vehicle))
    print_next("open it in a browser. `test-plan` turns an objective into a test.")
