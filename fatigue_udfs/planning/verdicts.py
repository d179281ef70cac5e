"""Why a recording is not counted in full: a cause for the program, and a reason for people."""

from enum import StrEnum
from typing import NamedTuple


class FileStatus(StrEnum):
    """What became of a recording."""

    COUNTED = "counted"
    DUPLICATE = "duplicate"
    QUARANTINED = "quarantined"
    DEFERRED = "deferred"
    SNIPPET = "snippet"
    WITHDRAWN = "withdrawn"


class Cause(StrEnum):
    """The reason why some or all of a recording is not counted."""

    OVERLAPS = "overlaps"
    PARTLY_WITHDRAWN = "partly_withdrawn"
    ROWS_DELETED = "rows_deleted"
    COPY = "copy"
    COVERED = "covered"
    UNUSABLE = "unusable"
    INCOMPLETE = "incomplete"
    AMBIGUOUS_CLOCK = "ambiguous_clock"
    OTHER_UNIT = "other_unit"
    CHANGING = "changing"
    UNREADABLE = "unreadable"
    GONE = "gone"
    SNIPPET = "snippet"
    WITHDRAWN = "withdrawn"


_STATUSES: dict[Cause | None, FileStatus] = {
    **dict.fromkeys((None, Cause.OVERLAPS, Cause.PARTLY_WITHDRAWN), FileStatus.COUNTED),
    Cause.ROWS_DELETED: FileStatus.COUNTED,
    **dict.fromkeys((Cause.COPY, Cause.COVERED), FileStatus.DUPLICATE),
    **dict.fromkeys((Cause.UNUSABLE, Cause.INCOMPLETE), FileStatus.QUARANTINED),
    **dict.fromkeys((Cause.AMBIGUOUS_CLOCK, Cause.OTHER_UNIT), FileStatus.QUARANTINED),
    **dict.fromkeys((Cause.CHANGING, Cause.UNREADABLE, Cause.GONE), FileStatus.DEFERRED),
    Cause.SNIPPET: FileStatus.SNIPPET,
    Cause.WITHDRAWN: FileStatus.WITHDRAWN,
}


class Verdict(NamedTuple):
    """A cause with its reason. A recording that counts in full has neither."""

    cause: Cause | None = None
    reason: str | None = None

    @property
    def status(self) -> FileStatus:
        """The status that the cause leads to."""
        return _STATUSES[self.cause]


GONE = Verdict(Cause.GONE, "it has changed or vanished since it was read.")
