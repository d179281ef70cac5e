"""Options that several commands share."""

import gc
import os
from contextlib import suppress
from enum import StrEnum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.arguments import IS_PROGRAM
from fatigue_udfs.cli.output import CONTEXT_NAMES
from fatigue_udfs.errors import FleetFatigueError

if TYPE_CHECKING:
    from fatigue_udfs.api.fleet import Fleet
    from fatigue_udfs.config.root import Config

LAKE_HELP = "The lake: a folder, a URL, or catalog:SCHEMA."

LakeOption = Annotated[str, typer.Option("--lake", metavar="DIR", help=LAKE_HELP)]
OptionalLake = Annotated[str | None, typer.Option("--lake", metavar="DIR", help=LAKE_HELP)]
ConfigOption = Annotated[Path | None, typer.Option("--config", help="YAML configuration file.")]
StrengthOption = Annotated[
    Path | None,
    typer.Option(help="Measured strength: the file of `strength --out`, or a lab's table."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
FullOption = Annotated[bool, typer.Option("--full", help="Print every table and row.")]


class EngineName(StrEnum):
    """What runs a command's tasks."""

    SPARK = "spark"
    LOCAL = "local"


EngineOption = Annotated[
    EngineName, typer.Option("--engine", help="local runs on this machine, and needs no Java.")
]


def _checked_image(path: Path | None) -> Path | None:
    """Refuse a wrong name before the study runs, not after."""
    if path is None:
        return None
    from fatigue_udfs.report.charts import image_path

    return image_path(path)


PlotOption = Annotated[
    Path | None,
    typer.Option(
        "--plot", callback=_checked_image, dir_okay=False, help="Save plots: .png, .svg or .pdf."
    ),
]


def optional_config(path: Path | None) -> "Config | None":
    """The file's configuration, if one is named."""
    from fatigue_udfs.config.root import load_config

    return load_config(path) if path else None


def config_or_defaults(path: Path | None) -> "Config":
    """The file's configuration, or with no file the default one."""
    from fatigue_udfs.config.root import Config, context_names

    config = optional_config(path) or Config()
    CONTEXT_NAMES.set(lambda: context_names(config))
    return config


def fleet_at(lake: str) -> "Fleet":
    """The lake's fleet. Spark starts only if a table needs it."""
    from fatigue_udfs.api.fleet import Fleet
    from fatigue_udfs.config.root import context_names

    @cache
    def names() -> dict[str, str]:
        with suppress(FleetFatigueError):  # a fit of magnitudes may create the lake
            return context_names(Fleet(lake).config)
        return {}

    CONTEXT_NAMES.set(names)
    return Fleet(lake)


def _start_local_worker() -> None:
    """Load the nightly job once, for this program and for the worker that is forked from it."""
    # Counting multiplies no matrices, and OpenBLAS's idle threads spin when they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # modules are no garbage
    try:
        import_module("fatigue_udfs.ingestion.pipeline")
    finally:
        gc.freeze()
        gc.enable()
    from fatigue_udfs.ingestion.worker import fork_worker

    fork_worker()


def fleet_on(engine: EngineName, lake: str) -> "Fleet":
    """The lake's fleet, for a command that counts."""
    if engine is EngineName.LOCAL and IS_PROGRAM.get():
        _start_local_worker()
    from fatigue_udfs.api.fleet import Fleet

    return Fleet(lake, engine is EngineName.SPARK)
