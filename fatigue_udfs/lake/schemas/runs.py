"""The tables that record what has arrived and what has run."""

import pyarrow as pa

from fatigue_udfs.lake.schemas.columns import (
    BOOL,
    FLOAT64,
    INT64,
    PATH,
    RUN,
    SAMPLES,
    STRING,
    TIME,
    UNITS,
    VEHICLE,
    column,
    table,
)

_WINDOW = [("vehicle_id", STRING), ("start_ns", INT64), ("end_ns", INT64)]
_SPAN = [*_WINDOW, ("samples", INT64), ("own_clock", BOOL)]
_LEVEL = [("channel", STRING), ("samples", INT64), ("mean", FLOAT64), ("std", FLOAT64)]
_PROFILE = [
    ("vehicle_id", STRING),
    ("levels", pa.list_(pa.struct(_LEVEL))),
    ("marks", pa.list_(INT64)),
    ("marks_ns", pa.list_(INT64)),
]

RECORDINGS = table(
    "recordings",
    "a file seen, or one vehicle's day in a table of samples",
    PATH,
    column(
        "status", STRING, "counted, duplicate, quarantined, withdrawn, or deferred to the next run"
    ),
    column("reason", STRING, "Why it is not counted in full, and what to do"),
    column("warnings", pa.list_(STRING), "What reading and cleaning left out or doubted"),
    column("source", STRING, "The table of samples; null for a file"),
    column("size_bytes", INT64, "Size when listed; in a table of samples, rows", "B"),
    column("modified_ns", INT64, "Modification time; in a table of samples, a checksum", "ns"),
    column("superseded", BOOL, "Whether an earlier version stays counted, this one being unusable"),
    column("digest", STRING, "Fingerprint of its samples"),
    column("vehicle_ids", pa.list_(STRING), "Vehicles in it"),
    SAMPLES,
    column("repeated_samples", INT64, "Samples not counted, as their instants already are"),
    column("spans", pa.list_(pa.struct(_SPAN)), "Each vehicle's stretches with no gap", "ns"),
    column("omitted", pa.list_(pa.struct(_WINDOW)), "The parts of them not counted", "ns"),
    column("last_ns", INT64, "Last sample, on the recording's clock", "ns"),
    RUN,
    column("units", UNITS, "Each channel's unit; null if format 1 counted the recording"),
    column("has_holes", BOOL, "Whether some channel has rows without a sample"),
    column("held", pa.list_(STRING), "Its channels, if other files hold the rest"),
    column("interleaved", pa.list_(STRING), "Digests of files with other samples of its signals"),
    column(
        "profiles", pa.list_(pa.struct(_PROFILE)), "Levels and hashes, to compare recordings by"
    ),
    column("lacks", pa.list_(STRING), "Position and auxiliary channels that it does not give"),
    column("cause", STRING, "The reason as one word, such as copy, incomplete or unreadable"),
)

FINDINGS = table(
    "findings",
    "a doubt about a recording or a vehicle",
    VEHICLE,
    column("path", STRING, "The recording, or readouts of VEHICLE; null for the vehicle itself"),
    column("kind", STRING, "sentinel, stuck, conflict, wrong_gain and so on"),
    column("message", STRING, "What was found, and what to do"),
    column("stage", STRING, "count or fit: the one that found it, and replaces it when run again"),
    RUN,
)

VEHICLES = table(
    "vehicles",
    "a vehicle's attributes",
    VEHICLE,
    column("attributes", pa.map_(STRING, STRING), "Values by name, such as attributes['market']"),
)

ERASED = table(
    "erased_vehicles",
    "a vehicle that was erased, and is never counted again",
    column("vehicle_sha256", STRING, "SHA-256 of its id"),
)

RUNS = table(
    "runs",
    "a run",
    column("run_id", STRING, "Run"),
    column("command", STRING, "ingest, reprocess, withdraw, maintain, fit and so on"),
    column(
        "status", STRING, "running, committed (being published), succeeded, failed or interrupted"
    ),
    column("message", STRING, "Why it failed"),
    column("started_at", TIME, "Start", "UTC"),
    column("finished_at", TIME, "End", "UTC"),
    column("format_version", INT64, "Version of the lake's format"),
    column("package_version", STRING, "Version of fleet-fatigue"),
    column("config", STRING, "The whole configuration, as JSON"),
    column("sources", pa.list_(STRING), "Files, folders and tables that it was given"),
    column("source_versions", STRING, "The version read, by id of sample table, as JSON"),
    column("files_counted", INT64, "Files counted"),
    column("files_duplicate", INT64, "Files found to be copies"),
    column("files_quarantined", INT64, "Files quarantined"),
    column("files_deferred", INT64, "Files left for the next run"),
    column("files_unchanged", INT64, "Files known from earlier runs"),
    column("files_skipped", INT64, "Files and folders passed over by name or kind"),
    SAMPLES,
    column("vehicles_remerged", INT64, "Vehicles merged again, for late or replaced data"),
    column("vehicles", INT64, "Vehicles updated or fitted"),
    column("sequence", INT64, "Its place among the runs, which its Delta commits carry"),
    column("stage_seconds", pa.map_(STRING, FLOAT64), "Time by stage, such as count", "s"),
    column("files_unreadable", INT64, "Files and folders that the disk or store would not give"),
    column("files_moved", INT64, "Files known from earlier runs, and found at a new path"),
    column("lake", STRING, "Where the lake was at the time"),
)

RUN_TABLES = (RECORDINGS, FINDINGS, RUNS, ERASED, VEHICLES)
