"""The few calls that differ between Spark 3.5, Spark 4 and Spark Connect."""

import inspect
import pickle
from collections.abc import Iterable, Iterator
from typing import TypeGuard

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

_HAS_ARROW_TABLES = hasattr(DataFrame, "toArrow")  # since Spark 4.0


def is_frame(value: object) -> TypeGuard[DataFrame]:
    """Whether it is a Spark DataFrame. Before 4.0, Connect's have a class of their own."""
    return hasattr(type(value), "mapInArrow")


def arrow_schema(frame: DataFrame) -> pa.Schema:
    """The frame's columns as Arrow batches of it have them."""
    takes_zone = "timezone" in inspect.signature(to_arrow_schema).parameters  # since Spark 4.2
    return (
        to_arrow_schema(frame.schema, timezone="UTC")
        if takes_zone
        else to_arrow_schema(frame.schema)
    )


def _pickled(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return (pa.record_batch([[pickle.dumps(batch)]], ["batch"]) for batch in batches)


def to_arrow(frame: DataFrame, schema: pa.Schema) -> pa.Table:
    """The frame's rows on the driver, with these types."""
    if _HAS_ARROW_TABLES:
        return frame.toArrow().cast(schema)
    rows = frame.mapInArrow(_pickled, "batch binary").collect()
    parts = (pa.table(pickle.loads(row["batch"])).cast(schema) for row in rows)
    return pa.concat_tables([schema.empty_table(), *parts])


def from_arrow(spark: SparkSession, rows: pa.Table) -> DataFrame:
    """A small table of text and numbers as a frame."""
    if _HAS_ARROW_TABLES:
        return spark.createDataFrame(rows)
    values = list(zip(*rows.to_pydict().values(), strict=True))
    return spark.createDataFrame(values, from_arrow_schema(rows.schema))


def activate(spark: SparkSession) -> None:
    """Make it this thread's session. Spark 3.5 finds Delta's catalog through that alone."""
    if not _HAS_ARROW_TABLES and (jvm := getattr(spark, "__dict__", {}).get("_jvm")):
        jvm.SparkSession.setActiveSession(spark._jsparkSession)
