"""Opening a lake and an engine by name. Spark is imported only when something needs it."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from fatigue_udfs.config.root import Config, load_config
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.delta import FolderLake, lake_location
from fatigue_udfs.lake.mixed_lake import MixedLake
from fatigue_udfs.lake.protocol import CATALOG, Lake
from fatigue_udfs.lake.snapshot import existing_lake
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from fatigue_udfs.counting.contexts import Context
    from fatigue_udfs.ingestion.engine import Engine
    from fatigue_udfs.life.strength import StrengthFit
    from fatigue_udfs.reversals.histories import RunTasks

Settings = Config | StrPath | None
"""A configuration, the path of its YAML file, or None for the default that applies."""


def settings_of(config: Settings) -> Config | None:
    """The configuration, read from its file if it is a path."""
    return load_config(config) if isinstance(config, str | os.PathLike) else config


def _session(spark: "SparkSession | bool | None") -> "SparkSession":
    from fatigue_udfs.fleet.session import spark_session

    return spark_session() if spark is None or isinstance(spark, bool) else spark


def spark_tasks(spark: "SparkSession | bool | None") -> "RunTasks | None":
    """What runs tasks on the session's executors; None with no session."""
    if not spark:
        return None
    from fatigue_udfs.fleet.engine import SparkEngine

    return SparkEngine(_session(spark)).run


def any_lake(name: str, spark: "SparkSession | bool | None") -> Lake:
    """A lake that may not exist yet. If a table needs Spark and there is no session, one starts."""
    starting = threading.Lock()

    @cache
    def spark_tables() -> Lake:
        from fatigue_udfs.fleet.catalog import SparkLake, spark_lake

        if name.startswith(CATALOG):
            return spark_lake(_session(spark), name)
        return SparkLake(_session(spark), lake_location(name))

    def through_spark() -> Lake:
        with starting:  # tables are published in threads
            return spark_tables()

    if name.startswith(CATALOG):
        return through_spark()
    has_session = not (spark is None or isinstance(spark, bool))
    return MixedLake(FolderLake(lake_location(name)), through_spark, has_session=has_session)


@contextmanager
def started(
    name: str, spark: "SparkSession | bool | None", *, exists: bool = True,
    samples: "DataFrame | None" = None,
) -> Iterator[tuple["Engine", Lake]]:  # fmt: skip
    """The engine, and the lake as that engine writes it."""
    from fatigue_udfs.ingestion.engine import LocalEngine

    folder = None if name.startswith(CATALOG) else FolderLake(lake_location(name))
    if folder and exists:
        existing_lake(folder)  # before Spark's slow start
    if spark:
        from fatigue_udfs.fleet.engine import SparkEngine
        from fatigue_udfs.fleet.jobs import opened_to_write

        with opened_to_write(session := _session(spark), name) as lake:
            yield SparkEngine(session, samples), lake
    elif folder:
        yield LocalEngine(), folder
    else:
        raise ConfigError(
            f"{name} is in a catalog, which only Spark reaches: use --engine spark, or "
            "`Fleet(name, spark)`."
        )


def with_strength(
    settings: Config | None, strength: "StrengthFit | StrPath | None"
) -> Config | None:
    """The settings of a fit, with any measured strength in place of the assumed one."""
    if strength is None:
        return settings
    from fatigue_udfs.life.measured import measured_strength

    measured, settings = measured_strength(strength), settings or Config()
    keys = {
        "strength_cov": measured.cov,
        "strength_degrees_of_freedom": measured.degrees_of_freedom,
        "strength_distribution": "lognormal",
    }
    return settings.model_copy(update={"objectives": settings.objectives.model_copy(update=keys)})


def with_recounts(settings: Config | None, contexts: "Mapping[str, Context]") -> Config:
    """The settings of a fit, with these contexts to be counted from the reversals."""
    from fatigue_udfs.config.breakdown import ReversalSettings

    if timed := [name for name, context in contexts.items() if context.law]:
        raise ConfigError(f"{timed[0]} needs every sample, and reversals hold only turning points.")
    given = {
        name: {"weights": dict(counted.weights), "exponent": counted.exponent, "gate": counted.gate}
        for name, counted in contexts.items()
    }
    reversals = ReversalSettings.model_validate({"contexts": given})
    return (settings or Config()).model_copy(update={"reversals": reversals})
