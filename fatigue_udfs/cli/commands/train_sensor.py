"""`fleet-fatigue train-sensor`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import ConfigOption, JsonOption, config_or_defaults
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.errors import ConfigError


def command(
    files: Annotated[list[str], typer.Argument(help="Runs with the inputs and the true loads.")],
    inputs: Annotated[
        list[str], typer.Option("--input", help="A channel to predict from; repeatable.")
    ],
    out: Annotated[Path, typer.Option(help="JSON file for the sensor.", dir_okay=False)],
    hold_out: Annotated[
        list[str] | None, typer.Option(help="A run to measure the error on; repeatable.")
    ] = None,
    reach: Annotated[
        float,
        typer.Option(
            help="Seconds of input, before and after, that predict one sample.", min=0.001, max=30
        ),
    ] = 1.0,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Train a virtual sensor that predicts the contexts' channels, such as wheel forces.

    Example: fleet-fatigue train-sensor run1.mf4 run2.mf4 --input az_fl --out sensor.json
    """
    from fatigue_udfs.signals.sensor_training import magnitude_errors, train_sensor
    from fatigue_udfs.storage.locations import locate

    settings, held_out = config_or_defaults(config), hold_out or []
    if locate(out) in map(locate, [*files, *held_out]):
        raise ConfigError(f"{out} is one of the runs: give --out another name.")
    training = [path for path in files if locate(path) not in map(locate, held_out)]
    if not training:
        raise ConfigError("Every run is held out: leave some to train on.")
    sensor = train_sensor(training, inputs, settings, reach)
    errors = magnitude_errors(held_out, sensor, settings) if held_out else {}
    means = {name: row["mean_error"] for name, row in errors.items() if row["errors"]}
    sensor = sensor.model_copy(update={"held_out_errors": means})
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(sensor.model_dump_json() + "\n", encoding="utf-8")
    if not held_out:
        print("Warning: its error is unknown, as no run was given to --hold-out.", file=sys.stderr)
    if sensor.unsupported:
        print(f"Warning: {sensor.refusal}", file=sys.stderr)
    if as_json:
        runs = {"trained_on": training, "held_out": held_out}
        print_json(
            {"sensor": str(out), **runs, "contexts": errors, "unsupported": sensor.unsupported}
        )
        return
    print(f"Wrote {out}.")
    ranges = (f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in sensor.ranges.items())
    print(f"`count` and `ingest` report driving well outside its training: {', '.join(ranges)}.")
    if errors:
        print(f"\nError in magnitude on {len(held_out)} held-out runs; below 0 is too low:\n")
        keys = ("mean_error", "worst_error")
        print_table(
            ["context", "mean %", "worst %"],
            (
                [name, *(row[k] and round(100 * row[k], 1) for k in keys)]
                for name, row in errors.items()
            ),
        )
    if sensor.unsupported or not held_out:
        print_next(
            "do not design on this sensor. Count the cheap signals as contexts of their own, and "
            "list the measured channels under `tiers.instrumented`: `fit` then calibrates them."
        )
    else:
        print_next("name it under `virtual_sensor` in the configuration.")
