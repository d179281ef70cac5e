"""`fleet-fatigue count`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    JsonOption,
    PlotOption,
    config_or_defaults,
)
from fatigue_udfs.cli.output import print_json, print_next, print_roses, print_table

if TYPE_CHECKING:
    from fatigue_udfs.api.counts import Comparison


def _show_comparison(comparison: "Comparison", plot: Path | None, as_json: bool) -> None:
    if plot:
        comparison.plot().save(plot)
    if as_json:
        print_json(comparison.to_dict())
        return
    print("{} over {}:\n".format(*(recording.name for recording in comparison.recordings)))
    headers = ["context", "damage", "damage per km", "magnitude", "intensity"]
    print_table(headers, comparison.to_frame().itertuples())
    print_next("--plot overlays their range spectra and PSDs.")


def command(
    files: Annotated[list[str], typer.Argument(help="One vehicle's recordings, in time order.")],
    config: ConfigOption = None,
    exponent: Annotated[
        list[float] | None,
        typer.Option(help="Basquin exponent, in place of the contexts'; repeatable."),
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Give damage relative to this recording; repeatable."),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rainflow-count files as one signal, with no Spark.

    Example: fleet-fatigue count demo/tracks/gravel.parquet
    """
    from fatigue_udfs.api.recording import read_recording

    settings = config_or_defaults(config)
    recording = read_recording(files, settings)
    if against:
        comparison = recording.compare(read_recording(against, settings), exponent or ())
        _show_comparison(comparison, plot, as_json)
        return
    result = recording.count(exponent or ())
    if plot:
        result.plot().save(plot)
    if as_json:
        print_json(result.to_dict())
        return
    distance = "" if result["distance_km"] is None else f", {result['distance_km']:,.2f} km"
    print(
        f"{result['samples']:,} samples{distance}. The cycles still open at the end count as "
        f"`counting.residual: {result['residual']}` says.\n"
    )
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
