"""`fleet-fatigue count`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    JsonOption,
    PlotOption,
    config_or_defaults,
)
from fatigue_udfs.cli.output import print_json, print_next, print_roses, print_table


def command(
    files: Annotated[list[str], typer.Argument(help="One vehicle's recordings, in time order.")],
    config: ConfigOption = None,
    exponent: Annotated[
        list[float] | None, typer.Option(help="Basquin exponent to use instead; repeatable.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rainflow-count files as one signal, with no Spark.

    Example: fleet-fatigue count demo/tracks/gravel.parquet
    """
    from fatigue_udfs.signals.standalone import count_files

    settings = config_or_defaults(config)
    result = count_files(files, settings, exponent or (), matrices=bool(plot))
    if plot:
        from fatigue_udfs.report.cycles import plot_count

        plot_count(result.pop("matrices")).save(plot)
    if as_json:
        print_json(result)
        return
    distance = "" if result["distance_km"] is None else f", {result['distance_km']:,.2f} km"
    print(f"{result['samples']:,} samples{distance}; residual: {result['residual']}\n")
    columns = ["pseudo_damage", "magnitude", "unit", "intensity", "cycles", "omitted_cycles"]
    columns += ["removed_samples", "skipped_km"]
    contexts = result["contexts"]
    shown = columns[:2] + [c for c in columns[2:] if any(row[c] for row in contexts.values())]
    print_table(
        ["context", *shown], ([name, *(row[c] for c in shown)] for name, row in contexts.items())
    )
    print_roses(settings.roses, {c: row["magnitude"] for c, row in contexts.items()}, "magnitude")
    if len(segments := result["segments"]) > 1:
        print()
        print_table(
            ["segment", "samples", "distance_km"],
            ([name, *row.values()] for name, row in segments.items()),
        )
    print_next("`ingest` counts a whole fleet's recordings into a lake, with the same settings.")
