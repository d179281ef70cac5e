"""`fleet-fatigue init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.output import print_next
from fatigue_udfs.errors import ConfigError


def command(
    files: Annotated[list[str], typer.Argument(help="A few recordings, or folders of them.")],
    out: Annotated[
        Path | None, typer.Option(help="File to write; by default, standard output.")
    ] = None,
) -> None:
    """Look at some recordings, and write a commented configuration for them.

    Example: fleet-fatigue init demo/tracks/gravel.parquet --out gravel.yaml
    """
    from fatigue_udfs.signals.first_config import MARK, first_config

    if out and out.exists():
        raise ConfigError(f"{out} exists: remove it, or name another file.")
    text = first_config(files)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, "utf-8")
        print(f"Wrote {out}.", file=sys.stderr)
        for number, line in enumerate(text.splitlines(), 1):
            if question := line.partition(f"# {MARK}")[2].strip(": "):
                print(f"Line {number}: {question}", file=sys.stderr)
    else:
        print(text, end="")
    marks = text.count(f"# {MARK}")
    advice = f"settle each line marked {MARK} ({marks}), and then run " * bool(marks)
    print_next(f"{advice}`fleet-fatigue ingest ... --config {out or 'FILE'}`.")
