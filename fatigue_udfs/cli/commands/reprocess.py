"""`fleet-fatigue reprocess`."""

from datetime import datetime
from typing import Annotated

import typer

from fatigue_udfs.cli.commands.ingest import MOST_LISTED, print_ingestion
from fatigue_udfs.cli.options import (
    ConfigOption,
    EngineName,
    EngineOption,
    JsonOption,
    LakeOption,
    fleet_on,
)


def command(
    lake: LakeOption,
    config: ConfigOption = None,
    vehicle: Annotated[
        list[str] | None, typer.Option(help="Only this vehicle; repeatable.")
    ] = None,
    since: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="First UTC date.")
    ] = None,
    until: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Last UTC date.")
    ] = None,
    allow_loss: Annotated[
        bool, typer.Option("--allow-loss", help="Drop the counts of recordings that are gone.")
    ] = False,
    engine: EngineOption = EngineName.SPARK,
    as_json: JsonOption = False,
) -> None:
    """Count again from the raw recordings, with new settings or for some vehicles or dates.

    Example: fleet-fatigue reprocess --lake demo/lake --vehicle sim-0002 --engine local
    """
    result = fleet_on(engine, lake).reprocess(
        config,
        vehicles=vehicle or (),
        since=since.date() if since else None,
        until=until.date() if until else None,
        allow_loss=allow_loss,
        most_listed=None if as_json else MOST_LISTED,
    )
    print_ingestion(result, as_json)
