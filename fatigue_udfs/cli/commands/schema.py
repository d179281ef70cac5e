"""`fleet-fatigue schema`."""

import json
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.output import print_next

_MODELS = {
    "config": ("fatigue_udfs", "Config"),
    "test-plan": ("fatigue_udfs.validation", "PlanStudy"),
    "schedule": ("fatigue_udfs.validation", "ScheduleSettings"),
    "part": ("fatigue_udfs.life", "Part"),
    "life": ("fatigue_udfs.life", "LifeStudy"),
    "rbdo": ("fatigue_udfs.optimisation", "DesignStudy"),
}
Kind = StrEnum("Kind", {name: name for name in _MODELS})  # type: ignore[misc]


def command(
    kind: Annotated[Kind, typer.Argument(help="The kind of YAML file.")] = Kind["config"],
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="File to write. Default: KIND.schema.json.")
    ] = None,
) -> None:
    """Write the JSON Schema with which an editor completes and checks a YAML file.

    Example: fleet-fatigue schema config --out fleet.schema.json
    """
    module, name = _MODELS[kind]
    schema = getattr(import_module(module), name).model_json_schema()
    path = out or Path(f"{kind}.schema.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    path.write_text(json.dumps(dialect | schema, indent=2) + "\n", "utf-8")
    print(path)
    print_next(f"start the YAML file with the line `# yaml-language-server: $schema={path}`.")
