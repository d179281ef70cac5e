"""`fleet-fatigue ingest`."""

import sys
from dataclasses import asdict
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    EngineName,
    EngineOption,
    JsonOption,
    LakeOption,
    any_lake,
    optional_config,
    started,
)
from fatigue_udfs.cli.output import print_json, print_next, tally
from fatigue_udfs.errors import first_few

if TYPE_CHECKING:
    from fatigue_udfs.ingestion.dry_run import DryRun
    from fatigue_udfs.ingestion.result import IngestResult


MOST_LISTED = 10
"""So many recordings of each kind are named, unless the result is printed as JSON."""

_LABELS = {
    "trimmed": ("Counted in part", "counted in part"),
    "duplicates": ("Duplicate", "duplicate"),
    "withdrawn": ("Withdrawn", "withdrawn"),
    "deferred": ("Deferred", "deferred"),
    "quarantined": ("Quarantined", "quarantined"),
    "warnings": ("Warning", "with warnings"),
}
"""By attribute of the result, the word before each path, and that in the summary."""


def print_ingestion(result: "IngestResult", as_json: bool = False) -> None:
    """Say what a run did and what it left out. Exit with 3 if it could not use or read a file."""
    numbers = result.numbers
    for kind in sorted(_LABELS, key=lambda kind: kind != "warnings"):
        label = _LABELS[kind][0]
        for path, reason in islice(getattr(result, kind).items(), MOST_LISTED):
            print(f"{label}: {path}: {reason}", file=sys.stderr)
        if (more := numbers[kind] - MOST_LISTED) > 0:
            print(f"{label}: {more:,} more; see the `recordings` table.", file=sys.stderr)
    if result.findings:
        print(f"Findings: {tally(result.findings)}; see the `findings` table.", file=sys.stderr)
    is_blind = result.unreadable or (result.unreadable_folders and not numbers["counted"])
    if as_json:
        print_json(asdict(result))
    else:
        others = {words: numbers[kind] for kind, (_, words) in _LABELS.items()}
        others |= {"unchanged": result.unchanged, "moved": result.moved, "skipped": result.skipped}
        print(
            f"{numbers['counted']:,} recordings counted ({result.samples:,} samples), "
            f"{result.vehicles:,} vehicles updated",
            *(f"{number:,} {words}" for words, number in others.items() if number),
            sep="; ",
            flush=True,
        )
        mend = "mend or remove the quarantined files, and run it again. " * bool(result.quarantined)
        mend += "make the files readable, and run it again. " * bool(is_blind)
        print_next(f"{mend}`fit` derives the objectives from what is counted.")
    if result.quarantined or is_blind:
        raise typer.Exit(3)


def _print_dry_run(found: "DryRun", as_json: bool) -> None:
    if as_json:
        print_json(asdict(found))
        return
    kinds = {"new": found.new, "changed": found.changed, "retried": found.retried}
    others = {
        "deferred": len(found.deferred),
        "unchanged": found.unchanged,
        "skipped": found.skipped,
    }
    print(
        f"{sum(map(len, kinds.values())):,} recordings would be read "
        f"({found.size_bytes / 1e6:,.1f} MB)",
        *(f"{number:,} {kind}" for kind, number in others.items() if number),
        sep="; ",
    )
    for kind, paths in kinds.items():
        if paths:
            print(f"{len(paths):,} {kind}: {first_few(paths, 3)}")
    print_next("nothing was written. Run it without --dry-run to count them.")


def command(
    paths: Annotated[
        list[str],
        typer.Argument(help="Files, folders or URLs; a Delta table of samples; or table:NAME."),
    ],
    lake: LakeOption,
    config: ConfigOption = None,
    engine: EngineOption = EngineName.SPARK,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be read, and write nothing.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Count new recordings into the lake's Delta tables.

    Example: fleet-fatigue ingest demo/landing --lake demo/lake --dry-run
    """
    from fatigue_udfs.ingestion.discovery import is_table, source_names
    from fatigue_udfs.ingestion.dry_run import dry_run as discover_only
    from fatigue_udfs.ingestion.engine import LocalEngine
    from fatigue_udfs.ingestion.pipeline import ingest

    settings, sources = optional_config(config), source_names(paths)  # before Spark's slow start
    if dry_run:
        if any(map(is_table, sources)):
            with started(engine, lake, exists=False) as (runner, opened):
                found = discover_only(runner, sources, opened, settings)
        else:
            found = discover_only(LocalEngine(), sources, any_lake(lake), settings)
        _print_dry_run(found, as_json)
        return
    with started(engine, lake, exists=False) as (runner, opened):
        most_listed = None if as_json else MOST_LISTED
        result = ingest(runner, sources, opened, settings, most_listed=most_listed)
    print_ingestion(result, as_json)
