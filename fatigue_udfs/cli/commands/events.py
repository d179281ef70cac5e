"""`fleet-fatigue events`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, PlotOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.errors import ConfigError


def command(
    load_case: Annotated[str, typer.Argument(help="A load case or a context, such as FZ_f0.")],
    lake: LakeOption,
    vehicle: Annotated[str | None, typer.Option(help="One vehicle, in place of the fleet.")] = None,
    top: Annotated[int, typer.Option(min=1, help="How many events to list.")] = 10,
    event: Annotated[
        int, typer.Option(min=1, help="The event that --plot and --out show, by its rank.")
    ] = 1,
    seconds: Annotated[
        float, typer.Option(help="Seconds of signal before and after that event.")
    ] = 5.0,
    plot: PlotOption = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Save that signal as CSV.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the largest load cycles, and plot or export the signal around one.

    Example: fleet-fatigue events FZ_f0 --lake demo/lake --plot event.png
    """
    from fatigue_udfs.table_files import write_table

    events = fleet_at(lake).events(load_case, vehicle_id=vehicle, top=top)
    if event > len(events.events):
        raise ConfigError(f"--event {event}: there are {len(events.events):,} events.")
    if out:
        signal = events.signal(event, seconds)
        write_table(out, ["time_s", *signal.columns], signal.itertuples())
    if plot:
        events.plot(event, seconds).save(plot)
    if as_json:
        print_json(events.to_dict())
        return
    listed = events.to_frame().astype(object).replace({float("nan"): None}).to_dict("records")
    shares, capped = events.shares, set(events.at_least)
    print(
        f"The largest cycles of {listed[0]['load_case']}, in {listed[0]['unit'] or 'its unit'}:\n"
    )
    print_table(
        ["event", "vehicle", "range", "time (UTC)", "km/h", "latitude, longitude", "file"],
        (
            [
                k, r["vehicle_id"], r["range"],
                f"{r['time']:%Y-%m-%d %H:%M:%S}" if r["time"] else f"{r['time_ns'] / 1e9:,.2f} s",
                r["speed_kmh"] and round(r["speed_kmh"]),
                None if r["latitude"] is None else f"{r['latitude']:.5f}, {r['longitude']:.5f}",
                "/".join(r["path"].split("/")[-2:]),
            ]
            for k, r in enumerate(listed, 1)
        ),
    )  # fmt: skip
    print(f"\nThe share of a vehicle's damage in {shares.name} that its ten largest events did:\n")
    lines = ([v, f"{'at least ' * (v in capped)}{share:.1%}"] for v, share in shares[:top].items())
    print_table(["vehicle", "share"], lines)
    if capped & set(shares.index[:top]):
        print(
            '\n"At least" marks a vehicle that may have had more large events in one day than '
            "`events.per_day` keeps."
        )
    saved = " and ".join(str(path) for path in (plot, out) if path)
    if saved:
        print(f"\nEvent {event} is in {saved}.")
    print_next(f"--event N{'' if saved else ' --plot event.png'} shows the signal around one.")
