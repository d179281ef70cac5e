"""The largest input that is read. Anything beyond is refused before it is held in memory."""

from fatigue_udfs.errors import DataError

CHANNELS = 100_000
CAN_IDENTIFIERS = 100_000
ARCHIVE_FILES = 10_000
HELD_ROWS = 20_000_000
LINE_BYTES = 4 << 20
HEADER_BYTES = 128 << 20
TITLE_LINES = 2000
BLOCK_BYTES = 1 << 30
"""What a binary format can only give whole: a group of RPC III, or a packed block of MDF."""
UNPACKED_BYTES = 32 << 30
"""What a file in an archive, or a sheet in a workbook, may take on the disk once unpacked."""


def require_within(number: int, limit: int, what: str) -> None:
    """Refuse more than `limit` of `what`."""
    if number > limit:
        raise DataError(
            f"it has more than {limit:,} {what}, which is the limit: check that the file is "
            "intact, and export only what is needed."
        )


def require_held(claimed_bytes: int, size_bytes: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if claimed_bytes > size_bytes:
        raise DataError(
            f"its header claims {claimed_bytes:,} bytes, but the file holds {size_bytes:,}: it "
            "was cut short or damaged, so send it again."
        )
