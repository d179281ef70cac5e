"""What a reader is asked to read."""

from typing import Literal

from fatigue_udfs.quick_classes import quick_dataclass


@quick_dataclass
class FilePart:
    """A file at a location of `storage`, or some row groups of a Parquet file.

    A part cannot see the file's first time, so `time_origin` says what that showed. The optional
    channels under `without` are not read.
    """

    path: str
    row_groups: range | None = None
    time_origin: Literal["epoch", "recording"] | None = None
    without: tuple[str, ...] = ()
