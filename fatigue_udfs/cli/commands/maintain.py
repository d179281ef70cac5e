"""`fleet-fatigue maintain`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import EngineName, EngineOption, LakeOption, fleet_on
from fatigue_udfs.cli.output import print_next


def command(
    lake: LakeOption,
    retain_hours: Annotated[float, typer.Option(min=0, help="How long old versions stay.")] = 168.0,
    erase_vehicle: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Erase this vehicle for good, and all old versions."),
    ] = None,
    engine: EngineOption = EngineName.SPARK,
) -> None:
    """Compact and vacuum the tables, or erase a vehicle.

    Example: fleet-fatigue maintain --lake demo/lake --engine local
    """
    result = fleet_on(engine, lake).maintain(retain_hours=retain_hours, erase_vehicle=erase_vehicle)
    if erase_vehicle is not None:
        print("The vehicle is erased. Its raw recordings are:")
        print(*result.raw_recordings, sep="\n")
        print_next("delete those recordings yourself, and run `fit` again.")
    else:
        print(f"Compacted and vacuumed {len(result.tables)} tables.")
        print_next("run this again in a week.")
