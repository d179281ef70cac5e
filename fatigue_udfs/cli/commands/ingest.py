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


_MOST_LISTED = 10


def print_ingestion(result: "IngestResult", as_json: bool = False) -> None:
    """Say what a run did and what it left out, and exit with 3 if it quarantined anything."""
    kinds = {
        "warning": result.warnings,
        "overlapping": result.trimmed,
        "duplicate": result.duplicates,
        "deferred": result.deferred,
        "quarantined": result.quarantined,
    }
    for kind, reasons in kinds.items():
        for path, reason in islice(reasons.items(), _MOST_LISTED):
            print(f"{kind.capitalize()}: {path}: {reason}", file=sys.stderr)
        if (more := len(reasons) - _MOST_LISTED) > 0:
            print(
                f"{kind.capitalize()}: {more:,} more; see the `recordings` table.", file=sys.stderr
            )
    if result.findings:
        print(f"Findings: {tally(result.findings)}; see the `findings` table.", file=sys.stderr)
    if as_json:
        print_json(asdict(result))
    else:
        others = {kind: len(reasons) for kind, reasons in kinds.items()}
        others["with warnings"] = others.pop("warning")
        others |= {"unchanged": result.unchanged, "skipped": result.skipped}
        print(
            f"{len(result.counted):,} recordings counted ({result.samples:,} samples), "
            f"{result.vehicles:,} vehicles updated",
            *(f"{number:,} {kind}" for kind, number in others.items() if number),
            sep="; ",
            flush=True,
        )
        mend = "mend or remove the quarantined files, and run it again. " * bool(result.quarantined)
        print_next(f"{mend}`fit` derives the objectives from what is counted.")
    if result.quarantined:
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
        result = ingest(runner, sources, opened, settings)
    print_ingestion(result, as_json)
