"""Options that several commands share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.arguments import IS_PROGRAM
from fatigue_udfs.errors import ConfigError

if TYPE_CHECKING:
    from fatigue_udfs.config.root import Config
    from fatigue_udfs.ingestion.engine import Engine
    from fatigue_udfs.lake.protocol import Lake
    from fatigue_udfs.lake.snapshot import Snapshot

LAKE_HELP = "The lake: a folder, a URL, or catalog:SCHEMA."

LakeOption = Annotated[str, typer.Option("--lake", metavar="DIR", help=LAKE_HELP)]
OptionalLake = Annotated[str | None, typer.Option("--lake", metavar="DIR", help=LAKE_HELP)]
ConfigOption = Annotated[Path | None, typer.Option("--config", help="YAML configuration file.")]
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
    from fatigue_udfs.config.root import Config

    return optional_config(path) or Config()


def open_lake(name: str) -> "Snapshot":
    """An existing lake, as its last finished run left it. Spark starts only if a table needs it."""
    from fatigue_udfs.lake.snapshot import snapshot_of

    return snapshot_of(any_lake(name))


def any_lake(name: str) -> "Lake":
    """A lake that may not exist yet. Spark starts when something first needs it."""
    from fatigue_udfs.lake.delta import FolderLake, lake_location
    from fatigue_udfs.lake.mixed_lake import MixedLake
    from fatigue_udfs.lake.protocol import CATALOG

    starting = threading.Lock()

    @cache
    def spark_tables() -> "Lake":
        from fatigue_udfs.fleet.catalog import SparkLake, spark_lake
        from fatigue_udfs.fleet.session import spark_session

        if name.startswith(CATALOG):
            return spark_lake(spark_session(), name)
        return SparkLake(spark_session(), lake_location(name))

    def through_spark() -> "Lake":
        with starting:  # tables are published in threads
            return spark_tables()

    if name.startswith(CATALOG):
        return through_spark()
    return MixedLake(FolderLake(lake_location(name)), through_spark, has_session=False)


@contextmanager
def started(
    engine: EngineName, name: str, *, exists: bool = True
) -> Iterator[tuple["Engine", "Lake"]]:
    """The engine, and the lake as that engine writes it."""
    from fatigue_udfs.ingestion.engine import LocalEngine
    from fatigue_udfs.ingestion.worker import fork_worker
    from fatigue_udfs.lake.delta import FolderLake, lake_location
    from fatigue_udfs.lake.protocol import CATALOG
    from fatigue_udfs.lake.snapshot import existing_lake

    if engine is EngineName.LOCAL and IS_PROGRAM.get():
        fork_worker()
    folder = None if name.startswith(CATALOG) else FolderLake(lake_location(name))
    if folder and exists:
        existing_lake(folder)  # before Spark's slow start
    if engine is EngineName.SPARK:
        from fatigue_udfs.fleet.engine import SparkEngine
        from fatigue_udfs.fleet.jobs import opened_to_write
        from fatigue_udfs.fleet.session import spark_session

        with opened_to_write(spark := spark_session(), name) as lake:
            yield SparkEngine(spark), lake
    elif folder:
        yield LocalEngine(), folder
    else:
        raise ConfigError(f"{name} is in a catalog, which only Spark reaches: use --engine spark.")
