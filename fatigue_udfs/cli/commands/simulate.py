"""`fleet-fatigue simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.output import print_next


def command(
    out: Annotated[Path, typer.Option(help="Folder for the recordings.", file_okay=False)],
    vehicles: Annotated[int, typer.Option(min=1, help="Number of cars.")] = 44,
    days: Annotated[int, typer.Option(min=1, help="Recordings per car, one a day.")] = 2,
    km_per_day: Annotated[
        float, typer.Option(min=0.5, max=200, help="Length of each recording.")
    ] = 8.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same fleet.")] = 0,
    shared_roads: Annotated[
        bool,
        typer.Option("--shared-roads", help="Drive one network with potholes, and log position."),
    ] = False,
    production_cars: Annotated[
        int, typer.Option(min=0, help="More cars, which send only their on-board counters.")
    ] = 0,
) -> None:
    """Write a simulated fleet's wheel forces and speed as Parquet files.

    Example: fleet-fatigue simulate --out landing --vehicles 12 --km-per-day 3
    """
    from fatigue_udfs.simulation.fleet import (
        DEFECTS_FILE,
        READOUTS_FILE,
        TRUTH_FILE,
        simulate_fleet,
    )

    simulate_fleet(
        out,
        vehicles,
        days,
        km_per_day,
        seed,
        shared_roads=shared_roads,
        production_cars=production_cars,
    )
    print(f"Wrote {vehicles * days:,} simulated recordings under {out}.")
    print(f"The drivers' true sub-populations are in {out / TRUTH_FILE}.")
    if shared_roads:
        print(f"The planted potholes and rough stretches are in {out / DEFECTS_FILE}.")
    step = f"fleet-fatigue ingest {out} --lake lake"
    if production_cars:
        step += f" --config FILE, where the file says `readouts: {{files: {READOUTS_FILE}}}`."
    print_next(step)
