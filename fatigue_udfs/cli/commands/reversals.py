"""`fleet-fatigue reversals`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next
from fatigue_udfs.errors import ConfigError


def command(
    lake: LakeOption,
    channel: Annotated[
        list[str] | None, typer.Option(help="Suggest a gate for this channel; repeatable.")
    ] = None,
    damage_share: Annotated[
        float | None,
        typer.Option(help="Share of the damage that cycles under the gates may do. Default: 0.1."),
    ] = None,
    row_share: Annotated[
        float | None, typer.Option(help="Share of rows to keep, in place of --damage-share.")
    ] = None,
    vehicle: Annotated[str | None, typer.Option(help="Write this vehicle's reversals.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="File for the reversals: .csv, or .rsp for RPC III."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Suggest gates for keeping the loads' turning points, or write those of one vehicle.

    Example: fleet-fatigue reversals --lake demo/lake --channel fx_fl --channel fz_fl
    """
    if (vehicle is None) != (out is None):
        raise ConfigError("To write a vehicle's reversals, give both --vehicle and --out.")
    fleet = fleet_at(lake)
    if vehicle is not None and out:
        rows = fleet.write_reversals(vehicle, out)
        if as_json:
            print_json({"path": out, "rows": rows})
            return
        print(f"Wrote {rows:,} turning points of {vehicle} to {out}, a second apart.")
        print_next("give it to a fatigue tool that counts cycles. Its time is not the car's.")
        return
    suggestion = fleet.suggest_gates(channel or (), damage_share=damage_share, row_share=row_share)
    if as_json:
        print_json(suggestion)
        return
    print(
        f"# The cycles under these gates do {suggestion['damage_share']:.1%} of the damage at "
        f"exponent 4.\n# They keep roughly {suggestion['row_share']:.1%} of the rows.\n"
        f"reversals:\n  gates: {json.dumps(suggestion['gates'])}"
    )
    print_next("add that to the configuration, and run `reprocess --config` to slice the past.")
