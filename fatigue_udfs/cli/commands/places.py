"""`fleet-fatigue places`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import named, print_json, print_next, print_table


def command(
    context: Annotated[str, typer.Argument(help="A context, such as b8_FZ_f45.")],
    lake: LakeOption,
    top: Annotated[int, typer.Option(min=1, help="How many cells and vehicles to list.")] = 10,
    min_vehicles: Annotated[
        int | None, typer.Option(min=1, help="Hide cells that fewer drove. Default: the lake's.")
    ] = None,
    out: Annotated[Path | None, typer.Option(dir_okay=False, help="Save cells as GeoJSON.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Rank roads by their damage, and tell hard roads from hard drivers.

    Example: fleet-fatigue places b8_FZ_f45 --lake demo/lake --out places.geojson
    """
    fleet = fleet_at(lake)
    places = fleet.places(context, min_vehicles=min_vehicles)
    if out:
        places.write(out)
    if as_json:
        print_json(places.to_dict(top))
        return
    cells, drivers, hidden, unplaced_km = places
    unit = places.unit or "its unit"
    print(f"The hardest of {len(cells):,} cells in {named(context)}, in {unit}:\n")
    columns = ["vehicles", "distance_km", "intensity", "road_intensity"]
    print_table(
        ["cell", "latitude, longitude", "vehicles", "km", "intensity", "for an average driver"],
        (
            [cell, f"{latitude:.5f}, {longitude:.5f}", *rest]
            for cell, latitude, longitude, *rest in cells[["latitude", "longitude", *columns]][
                :top
            ].itertuples()
        ),
    )
    print("\nThe hardest drivers, as factors on ranges:\n")
    headers = [
        "vehicle",
        "over others in the same cells",
        "its roads over the fleet's",
        "km shared",
        "cells shared",
        "error",
        "group",
    ]
    print_table(headers, drivers[:top].round(2).itertuples())
    least = min_vehicles or fleet.config.places.min_vehicles
    print(
        f"\nHidden: {hidden:,} cells that under {least} vehicles drove through. "
        f"{unplaced_km:,.1f} km had no position."
    )
    if out:
        print(f"The cells are in {out}.")
    saving = "" if out else ", and --out saves them as GeoJSON"
    print_next(f"`report` draws the cells on a map{saving}.")
