"""The Spark stages. Each works on the caller's own session."""

from fatigue_udfs.fleet.catalog import spark_lake
from fatigue_udfs.fleet.dataframes import (
    CountedRecordings,
    DamageTables,
    count_recordings,
    merge_pieces,
)
from fatigue_udfs.fleet.jobs import ingest, maintain, reprocess, withdraw
from fatigue_udfs.fleet.session import spark_session
from fatigue_udfs.fleet.views import register_views
from fatigue_udfs.ingestion.result import IngestResult

__all__ = [
    "CountedRecordings",
    "DamageTables",
    "IngestResult",
    "count_recordings",
    "ingest",
    "maintain",
    "merge_pieces",
    "register_views",
    "reprocess",
    "spark_lake",
    "spark_session",
    "withdraw",
]
