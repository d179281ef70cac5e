"""`fleet-fatigue ingest`."""

import sys
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    EngineName,
    EngineOption,
    JsonOption,
    LakeOption,
    fleet_on,
)
from fatigue_udfs.cli.output import print_json, print_next, tally
from fatigue_udfs.errors import first_few

if TYPE_CHECKING:
    from fatigue_udfs.ingestion.dry_run import DryRun
    from fatigue_udfs.ingestion.result import IngestResult


MOST_LISTED = 10
"""So many recordings of each kind are named, unless the result is printed as JSON."""

_LABELS = {
    "warnings": "Warning",
    "trimmed": "Counted in part",
    "duplicates": "Duplicate",
    "withdrawn": "Withdrawn",
    "snippets": "Snippet",
    "deferred": "Deferred",
    "quarantined": "Quarantined",
}
"""By attribute of the result, the word before each path."""


def print_ingestion(result: "IngestResult", as_json: bool = False) -> None:
    """Say what a run did and what it left out. Exit with 3 if it could not use or read a file."""
    numbers = result.numbers
    for kind, label in _LABELS.items():
        for path, reason in islice(getattr(result, kind).items(), MOST_LISTED):
            print(f"{label}: {path}: {reason}", file=sys.stderr)
        if (more := numbers[kind] - MOST_LISTED) > 0:
            print(f"{label}: {more:,} more; see the `recordings` table.", file=sys.stderr)
    if result.findings:
        print(f"Findings: {tally(result.findings)}; see the `findings` table.", file=sys.stderr)
    is_blind = result.unreadable or (result.unreadable_folders and not numbers["counted"])
    if as_json:
        print_json(result.to_dict())
    else:
        print(result.summary, flush=True)
        mend = "mend or remove the quarantined files, and run it again. " * bool(result.quarantined)
        mend += "make the files readable, and run it again. " * bool(is_blind)
        print_next(f"{mend}`fit` derives the objectives from what is counted.")
    if result.quarantined or is_blind:
        raise typer.Exit(3)


def _print_dry_run(dry_run: "DryRun", as_json: bool) -> None:
    if as_json:
        print_json(dry_run.to_dict())
        return
    kinds = {"new": dry_run.new, "changed": dry_run.changed, "retried": dry_run.retried}
    print(dry_run.summary)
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
    fleet = fleet_on(engine, lake)
    if dry_run:
        _print_dry_run(fleet.dry_run(paths, config), as_json)
    else:
        most_listed = None if as_json else MOST_LISTED
        print_ingestion(fleet.ingest(paths, config, most_listed=most_listed), as_json)
