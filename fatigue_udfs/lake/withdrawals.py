"""Withdrawals as the rows of their table, and in words."""

import pyarrow as pa

from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.ledger import WITHDRAWALS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.planning.withdrawals import Withdrawal


def withdrawal_from(row: Row) -> Withdrawal:
    """The withdrawal in a row. Its last instant takes in the whole microsecond that is stored."""
    since_us, until_us = (
        row[name] and pa.scalar(row[name], pa.timestamp("us", "UTC")).value
        for name in ("since", "until")
    )
    return Withdrawal(
        None if row["whole_file"] else row["vehicle_id"],
        row["path"],
        row["channel"],
        None if since_us is None else 1000 * since_us,
        None if until_us is None else 1000 * until_us + 999,
        row["reason"],
    )


def stored_withdrawals(lake: Snapshot) -> list[Withdrawal]:
    """The withdrawals that are in force, the earliest first."""
    return [*map(withdrawal_from, lake.read(WITHDRAWALS).sort_by("created_at").to_pylist())]


def described(row: Row) -> str:
    """What a row of `withdrawals` takes out.

    >>> described({"vehicle_id": "7", "channel": "fz", "path": None, "since": None, "until": None})
    'channel "fz" of vehicle "7"'
    """
    whose = row["path"] or f'vehicle "{row["vehicle_id"]}"'
    if row["path"] and not row["whole_file"]:
        whose = f'vehicle "{row["vehicle_id"]}" in {whose}'
    words = [f'channel "{row["channel"]}" of' if row["channel"] else "", whose]
    for word, name in (("from", "since"), ("to", "until")):
        words.append(f"{word} {row[name]:%Y-%m-%d %H:%M:%S} UTC" if row[name] else "")
    return " ".join(filter(None, words))
