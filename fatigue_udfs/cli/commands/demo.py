"""`fleet-fatigue demo`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.commands.fit import print_fit
from fatigue_udfs.cli.commands.ingest import print_ingestion
from fatigue_udfs.cli.commands.schedule import print_schedule

_VEHICLES = 44
_TRIPS = {
    "urban": {"segments": {"city": 80, "country": 15, "rough": 5}},
    "long_distance": {"segments": {"highway": 75, "country": 20, "city": 5}},
}


def show_schedule(tracks: Path, lake: str) -> None:
    """Simulate a proving ground in `tracks`, and store the schedule for the objectives' bound."""
    from fatigue_udfs import validation
    from fatigue_udfs.simulation.tracks import simulate_tracks

    target = validation.with_fleet_loads(validation.lake_target(lake, bound=True), lake)
    laps = validation.count_tracks(simulate_tracks(tracks), target)
    options = validation.overshoot_trade_off(laps, target)
    # The least overshoot is dear, so take the least that is within twice the shortest test.
    enough_s = 2 * (options[-1].duration_s or 0)
    limit = next(row.max_overshoot for row in options if (row.duration_s or 0) <= enough_s)
    settings = validation.ScheduleSettings(max_overshoot=limit)
    schedule = validation.plan_schedule(laps, target, settings)
    validation.store_schedule(lake, schedule)
    print(
        f"\nThe shortest schedule on simulated tracks that reaches {target.name}, with an "
        f"overshoot limit of {limit:.0%}:\n"
    )
    print_schedule(schedule)


def command(
    out: Annotated[Path, typer.Option(help="Folder to write to.", file_okay=False)] = Path("demo"),
) -> None:
    """Simulate a fleet, ingest it, derive its objectives and their schedule, and report on it."""
    from fatigue_udfs.config.root import Config
    from fatigue_udfs.fleet import ingest, spark_session
    from fatigue_udfs.lake.delta import lake_location
    from fatigue_udfs.objectives import fit_lake
    from fatigue_udfs.report import write_report
    from fatigue_udfs.simulation.fleet import simulate_fleet

    lake, spark = lake_location(out / "lake"), spark_session()
    for night, folder in enumerate(simulate_fleet(out / "landing", _VEHICLES), 1):
        result = ingest(spark, folder, lake)
        print(f"Night {night}: ", end="")
        print_ingestion(result)
    fit = fit_lake(lake, Config.model_validate({"severity": {"trips": _TRIPS}}))
    print("\nObjectives of the simulated fleet, over 250,000 km.")
    print_fit(fit)
    show_schedule(out / "tracks", lake)
    print(f"\nSimulated recordings: {out / 'landing'}\nSimulated tracks:     {out / 'tracks'}")
    print(f"Delta tables:         {out / 'lake'}")
    print(f"Report:               {write_report(lake, out / 'report.html')}")
