"""The lake's names, columns and filters as Spark SQL has them. Users' text never becomes SQL."""

import operator
import os
import re
from collections.abc import Collection

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.fleet.versions import from_arrow
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.selection import Between, Selection
from fatigue_udfs.storage.locations import is_url

MOST_LITERALS = 1000
"""Beyond this many keys, a join is quicker than a list in the query."""


def quoted(name: str) -> str:
    """A name of one to three parts, as SQL."""
    if not re.fullmatch(r"[\w-]+(\.[\w-]+){0,2}", name):
        raise ConfigError(f'"{name}" is no catalog name: give plain parts, such as main.fleet.')
    return ".".join(f"`{part}`" for part in name.split("."))


def hadoop_url(spark: SparkSession, location: str) -> str:
    """A location as Spark's file systems spell it. EMR and Databricks have an s3 of their own."""
    hosted = "DATABRICKS_RUNTIME_VERSION" in os.environ
    if not is_url(location):
        return f"{'dbfs' if hosted and location.startswith('/Volumes/') else 'file'}:{location}"
    return location if hosted or "amzn" in spark.version else re.sub("^s3:", "s3a:", location)


def conform(frame: DataFrame, schema: pa.Schema) -> DataFrame:
    """These columns in this order, with their comments and units. One that it lacks is null."""
    present = set(frame.columns)
    return frame.select(
        *(
            (F.col(f.name) if f.name in present else F.lit(None).cast(kind.dataType)).alias(
                f.name, metadata={key.decode(): text.decode() for key, text in f.metadata.items()}
            )
            for f, kind in zip(schema, from_arrow_schema(schema), strict=True)
        )
    )


def _sql_in(column: str, values: Collection[str]) -> str:
    """A SQL condition. Values go in as hexadecimal, so no text can be read as SQL."""
    literals = ", ".join(f"CAST(X'{value.encode().hex()}' AS STRING)" for value in values)
    return f"{column} IN ({literals})"


def region(where: KeyFilter) -> str:
    """A SQL condition that holds for all of the chosen rows, and by which files can be skipped."""
    keys = _sql_in(where.column, where.keys) if len(where.keys) <= MOST_LITERALS else "true"
    return keys if where.earliest is None else f"{keys} AND {where.time_column} >= {where.earliest}"


def by_keys(frame: DataFrame, where: KeyFilter, how: str) -> DataFrame:
    """The chosen rows (left_semi) or the others (left_anti)."""
    keys = from_arrow(frame.sparkSession, where.arrow.rename_columns(["__key", "__since"]))
    in_time = f" AND (__since IS NULL OR {where.time_column} >= __since)" * bool(where.time_column)
    chosen = F.expr(f"{where.column} = __key{in_time}")
    return frame.join(F.broadcast(keys), chosen, how)


def chosen(frame: DataFrame, where: KeyFilter) -> DataFrame:
    """The rows that the filter chooses."""
    within = frame.where(region(where))
    is_exact = len(where.keys) <= MOST_LITERALS and not where.time_column
    return within if is_exact else by_keys(within, where, "left_semi")


def selected(frame: DataFrame, selection: Selection) -> DataFrame:
    """The selection from a table as it is stored."""
    frame, keys = conform(frame, selection.table.schema), selection.keys
    for name, wanted in selection.conditions.items():
        column = F.col(name)
        if keys and keys.since and name == keys.column:
            frame = chosen(frame, keys)
        elif isinstance(wanted, Between):
            frame = frame.where(column.isNotNull())
            for side, at in zip((operator.ge, operator.lt), wanted, strict=True):
                frame = frame if at is None else frame.where(side(column, F.lit(at.as_py())))
        else:
            is_null = column.isNull() & F.lit(bool(wanted.null_count))
            frame = frame.where(column.isin(wanted.drop_null().to_pylist()) | is_null)
    return frame.select(*selection.columns)
