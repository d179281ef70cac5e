"""The tables by which each vehicle's recordings are planned, and what users have withdrawn."""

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
    Table,
    column,
    table,
)
from fatigue_udfs.lake.schemas.counts import PIECES

_TIMES = [("start_ns", INT64), ("end_ns", INT64)]
_VERDICT = [("cause", STRING), ("reason", STRING)]
_TEXTS, _WINDOWS = pa.list_(STRING), pa.list_(pa.struct(_TIMES))
_SPANS = pa.list_(pa.struct([*_TIMES, ("samples", INT64), ("own_clock", BOOL)]))
_LEVEL = pa.struct([("channel", STRING), ("samples", INT64), ("mean", FLOAT64), ("std", FLOAT64)])
_NOTES = pa.list_(pa.struct([("kind", STRING), ("message", STRING)]))
_COMPARISONS = pa.list_(pa.struct([("digest", STRING), ("relation", STRING)]))
_WITHHELD = pa.list_(pa.struct([*_TIMES, ("channel", STRING)]))
_FAILURE = pa.struct([("size_bytes", INT64), ("modified_ns", INT64), *_VERDICT])
_SPECIFICATION = pa.struct(
    [
        ("own_clock", BOOL),
        ("omitted", _WINDOWS),
        ("cuts", pa.list_(INT64)),
        ("partners", _TEXTS),
        ("neighbours", STRING),
    ]
)

VEHICLE_RECORDINGS = table(
    "vehicle_recordings",
    "one vehicle in one recording: the facts, and how it is counted. `recordings` sums these up",
    VEHICLE,
    PATH,
    column("source", STRING, "The table of samples; null for a file"),
    column("size_bytes", INT64, "Size of the version that was read", "B"),
    column("modified_ns", INT64, "Modification time of that version", "ns"),
    column("digest", STRING, "Fingerprint of the whole file's samples"),
    column("vehicles", INT64, "Vehicles in the file"),
    column("last_ns", INT64, "Last sample, on the recording's clock", "ns"),
    column("recorded_samples", INT64, "Samples of the vehicle in the file"),
    column("repeated_rows", INT64, "Rows of a table of samples that repeated another"),
    column("spans", _SPANS, "Stretches with no gap", "ns"),
    column("units", UNITS, "Each channel's unit; null if format 1 counted the recording"),
    column("has_holes", BOOL, "Whether some channel has rows without a sample"),
    column("held", _TEXTS, "Its channels, if other files hold the rest"),
    column("shortfall", STRING, "Why it cannot be counted without those files"),
    column("lacks", _TEXTS, "Position and auxiliary channels that it does not give"),
    column("levels", pa.list_(_LEVEL), "Each channel's mean and deviation while driving"),
    column("marks", pa.list_(INT64), "Hashes of some values, by which a repeat is recognised"),
    column("marks_ns", pa.list_(INT64), "Their times", "ns"),
    column("notes", _NOTES, "What reading it left out or doubted"),
    column("comparisons", _COMPARISONS, "What overlapping recordings' samples are to its own"),
    column("cause", STRING, "Why it is not counted in full, as in `recordings`"),
    column("reason", STRING, "The same in words"),
    column("own_clock", BOOL, "Whether it is counted on a clock of its own"),
    column("omitted", _WINDOWS, "The windows that it leaves to other recordings", "ns"),
    column("withheld", _WITHHELD, "Its pieces that touch these windows do not count", "ns"),
    column("partners", _TEXTS, "Paths of the files that hold more of the same recording"),
    column("interleaved", _TEXTS, "Digests of those with other samples of the same signals"),
    column("findings", _NOTES, "Doubts that arise beside the vehicle's other recordings"),
    column("specification", _SPECIFICATION, "How its stored pieces were counted; null if none"),
    SAMPLES,
    column("withheld_samples", INT64, "Samples in its pieces that do not count"),
    column("count_notes", _NOTES, "What its pieces show"),
    column("failure", _FAILURE, "The file's newer version, if that is unusable"),
    column("obstacle", pa.struct(_VERDICT), "Why it could not be read when last needed again"),
)

WITHHELD_PIECES = Table(
    "withheld_pieces",
    "a piece that does not count, or not in every channel. It is kept so that it can count again "
    "without its raw file",
    PIECES.schema,
)

WITHDRAWALS = table(
    "withdrawals",
    "something that a user took out",
    column("vehicle_id", STRING, "The vehicle; null for a file of several"),
    column("path", STRING, "The recording; null for all of the vehicle's"),
    column("reason", STRING, "Why, in the user's words"),
    column("channel", STRING, "The channel; null for all"),
    column("since", TIME, "First instant; null for no limit", "UTC"),
    column("until", TIME, "Last instant; null for no limit", "UTC"),
    column("whole_file", BOOL, "Whether it holds for every vehicle in the recording"),
    column("created_at", TIME, "When it was withdrawn", "UTC"),
    RUN,
)

LEDGER_TABLES = (VEHICLE_RECORDINGS, WITHHELD_PIECES, WITHDRAWALS)
