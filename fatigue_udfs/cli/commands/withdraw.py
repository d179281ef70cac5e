"""`fleet-fatigue withdraw`."""

from datetime import date, datetime, time
from typing import Annotated

import typer

from fatigue_udfs.cli.commands.ingest import MOST_LISTED, print_ingestion
from fatigue_udfs.cli.options import (
    EngineName,
    EngineOption,
    JsonOption,
    LakeOption,
    fleet_on,
)
from fatigue_udfs.errors import ConfigError


def _instant(text: str | None, flag: str, of_a_date: time) -> datetime | None:
    if text is None:
        return None
    try:
        return datetime.combine(date.fromisoformat(text), of_a_date)
    except ValueError:
        pass
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise ConfigError(
            f'{flag} "{text}" is no time: write it as 2025-03-01, 2025-03-01T08:15:30 (in UTC) or '
            "2025-03-01T08:15:30+01:00."
        ) from None


def command(
    lake: LakeOption,
    path: Annotated[
        str | None, typer.Option(metavar="FILE", help="This recording, and its exact copies.")
    ] = None,
    vehicle: Annotated[str | None, typer.Option(metavar="ID", help="This vehicle.")] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only what uses this channel.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only from this UTC time or date on.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only up to this one, which is included.")
    ] = None,
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Why. Sign-off pages show it.")
    ] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Put back what these same options withdrew.")
    ] = False,
    engine: EngineOption = EngineName.SPARK,
    as_json: JsonOption = False,
) -> None:
    """Take a file, a vehicle, a channel or a time span out of the lake, or put it back.

    Example: fleet-fatigue withdraw --lake demo/lake --vehicle sim-0007 --channel fz_rr
    --reason "Wrong gain" --engine local
    """
    result = fleet_on(engine, lake).withdraw(
        reason,
        path=path,
        vehicle_id=vehicle,
        channel=channel,
        since=_instant(since, "--since", time.min),
        until=_instant(until, "--until", time.max),
        undo=undo,
        most_listed=None if as_json else MOST_LISTED,
    )
    print_ingestion(result, as_json)
