"""`fleet-fatigue edit`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    JsonOption,
    OptionalLake,
    fleet_at,
    optional_config,
)
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.cli.targets import ContextOption
from fatigue_udfs.errors import ConfigError


def command(
    recording: Annotated[str, typer.Argument(help="A recording, in any supported format.")],
    keep: Annotated[float, typer.Option(help="Share of damage to keep in every context.")] = 0.9,
    out: Annotated[
        list[Path] | None,
        typer.Option(help="Edited file: .csv, or .rsp or .drv for RPC III; repeatable."),
    ] = None,
    context: ContextOption = None,
    exponent: Annotated[
        list[float] | None,
        typer.Option(help="Basquin exponent, in place of the contexts'; repeatable."),
    ] = None,
    window_s: Annotated[float, typer.Option(help="Shortest stretch to keep or cut.")] = 0.25,
    join_s: Annotated[float, typer.Option(help="Shortest cross-fade at a cut.")] = 0.1,
    lake: OptionalLake = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Shorten a recording for a rig, keeping a share of its damage in every context.

    Example: fleet-fatigue edit demo/tracks/potholes.parquet --keep 0.95 --out potholes.rsp
    """
    from fatigue_udfs.validation import EditSettings, edit_recording
    from fatigue_udfs.validation.evidence import percent_down
    from fatigue_udfs.validation.flags import with_flags
    from fatigue_udfs.validation.lake_targets import config_for
    from fatigue_udfs.validation.signal_files import is_rpc

    sizes = {"keep": keep, "window_s": window_s, "join_s": join_s}
    settings = with_flags(EditSettings(), **sizes, contexts=context, exponents=exponent)
    for path in out or ():
        is_rpc(path)  # refuses a wrong name before the work, not after
        if path.exists() and Path(recording).exists() and path.samefile(recording):
            raise ConfigError(f"{path} is the recording itself: give the edit another name.")
    given = optional_config(config)
    counting = config_for(fleet_at(lake).snapshot, given) if lake else given
    edit = edit_recording(recording, settings, counting)
    for path in out or ():
        edit.write(path)
    if as_json:
        files = [str(path) for path in out or ()]
        print_json({"recording": recording, "keep": keep, **edit.to_dict(), "files": files})
        return
    least = min(edit.retained.values())
    print(
        f"Time saved: {edit.time_saved:.1%}. {edit.original_s:,.1f} s become "
        f"{edit.duration_s:,.1f} s, with {edit.joins:,} joins in {len(edit.channels)} channels, "
        f"cut in windows of {edit.window_s:.3g} s.\nRecounted, every context keeps "
        f"{percent_down(least)} of its damage or more.\nFor the whole damage, play it "
        f"{math.ceil(1000 / least - 1e-6) / 1000:.3f} times for each pass of the original, which "
        f"takes {(1 - edit.time_saved) / least:.1%} of the time.\n"
    )
    print_table(["context", "damage kept"], ([c, f"{s:7.1%}"] for c, s in edit.retained.items()))
    if out:
        print(f"\nWrote {' and '.join(map(str, out))}.")
    print_next("play it on the rig, or `count` it." if out else "--out writes the edit.")
