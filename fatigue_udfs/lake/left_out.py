"""Saying what an answer goes without: the signals that the fit rejected, and withdrawals."""

import logging
from collections.abc import Collection

from fatigue_udfs.config.root import all_contexts
from fatigue_udfs.errors import first_few
from fatigue_udfs.lake.schemas.ledger import WITHDRAWALS
from fatigue_udfs.lake.screen import Rejection
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.withdrawals import described

log = logging.getLogger(__name__)


def _in_words(rejection: Rejection) -> str:
    signal = f'channel "{rejection.channels[0]}"' if rejection.channels else None
    contexts = rejection.contexts
    signal = signal or (contexts[0] if len(contexts) == 1 else f"{len(contexts)} contexts")
    return f'{signal} of vehicle "{rejection.vehicle_id}" ({rejection.kind.replace("_", " ")})'


def _left_out(
    lake: Snapshot, contexts: Collection[str] | None, channels: Collection[str]
) -> tuple[list[str], list[str]]:
    """The rejections and the withdrawals that concern these contexts or channels, in words."""
    defined = all_contexts(lake.config)
    used = {
        *channels,
        *(c for name in contexts or () if name in defined for c in defined[name].channels),
    }
    rejected = [
        _in_words(each)
        for each in (lake.screen.rejections if lake.screen else ())
        if contexts is None or {*each.contexts} & {*contexts} or {*each.channels} & {*channels}
    ]
    may_be_an_input = bool(lake.config.virtual_sensor) or any(
        channel.formula for channel in lake.config.channels.values()
    )
    withdrawn = [
        f"{described(row)} ({row['reason']})"
        for row in lake.read(WITHDRAWALS).sort_by("created_at").to_pylist()
        if contexts is None or may_be_an_input or row["channel"] in (None, *used)
    ]
    return rejected, withdrawn


def _sentences(rejected: list[str], withdrawn: list[str]) -> tuple[str, ...]:
    return (
        *(f"Left out of the fit: {words}." for words in rejected),
        *(f"Withdrawn: {words}." for words in withdrawn),
    )


def left_out(
    lake: Snapshot, contexts: Collection[str] | None = None, channels: Collection[str] = ()
) -> tuple[str, ...]:
    """What an answer about these contexts and channels lacks, or by default any answer."""
    return _sentences(*_left_out(lake, contexts, channels))


def note_left_out(
    lake: Snapshot, contexts: Collection[str] | None = None, channels: Collection[str] = ()
) -> tuple[str, ...]:
    """`left_out`, which is also logged."""
    rejected, withdrawn = _left_out(lake, contexts, channels)
    if rejected:
        log.warning(
            "Left out, as in the fit: %s. The `findings` table says why, and how to overrule that.",
            first_few(rejected, 3),
        )
    if withdrawn:
        log.info("Left out, as it is withdrawn: %s.", first_few(withdrawn, 3))
    return _sentences(rejected, withdrawn)
