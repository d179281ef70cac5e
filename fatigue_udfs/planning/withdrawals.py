"""What users have taken out of the lake, and which pieces that withholds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from fatigue_udfs.planning.facts import Facts

EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 1


class Withheld(NamedTuple):
    """Pieces that touch this time, ends included, do not count: in one channel, or in all."""

    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS
    channel: str | None = None


@dataclass(frozen=True)
class Withdrawal:
    """The samples that meet all of these conditions. One that is None holds for every sample."""

    vehicle_id: str | None = None
    path: str | None = None
    channel: str | None = None
    start_ns: int | None = None
    end_ns: int | None = None
    reason: str = ""

    @property
    def has_span(self) -> bool:
        """Whether it is limited in time."""
        return self.start_ns is not None or self.end_ns is not None

    @property
    def takes_all(self) -> bool:
        """Whether it takes every sample of its vehicle or file."""
        return self.channel is None and not self.has_span

    @property
    def withheld(self) -> Withheld:
        """The time and the channel that the withdrawal takes out."""
        return Withheld(
            EARLIEST_NS if self.start_ns is None else self.start_ns,
            LATEST_NS if self.end_ns is None else self.end_ns,
            self.channel,
        )

    def touches(self, facts: Facts) -> bool:
        """Whether the recording has samples in its time. One with no dates is in no time span."""
        start_ns, end_ns, _ = self.withheld
        return not self.has_span or any(
            span.dated and span.start_ns <= end_ns and start_ns <= span.end_ns
            for span in facts.spans
        )


def withdrawals_by_path(
    withdrawals: Iterable[Withdrawal], ledger: Iterable[Facts]
) -> dict[str, list[Withdrawal]]:
    """The withdrawals that concern each of one vehicle's recordings.

    One that names a file also concerns its exact copies, or a copy would bring the samples back.
    """
    by_path = {facts.path: facts for facts in ledger}
    concerning: dict[str, list[Withdrawal]] = {}
    for withdrawal in withdrawals:
        if withdrawal.path is not None and withdrawal.path not in by_path:
            continue
        for path, facts in by_path.items():
            if (
                withdrawal.vehicle_id in (None, facts.vehicle_id)
                and facts.digest == by_path[withdrawal.path or path].digest
                and withdrawal.touches(facts)
            ):
                concerning.setdefault(path, []).append(withdrawal)
    return concerning


def cuts_for(withdrawals: Iterable[Withdrawal], kept: Iterable[tuple[int, int]]) -> tuple[int, ...]:
    """The times within the `kept` stretches at which a withdrawn span begins, or has just ended."""
    edges = {edge for w in withdrawals for edge in (w.withheld.start_ns, w.withheld.end_ns + 1)}
    return tuple(sorted(e for start, end in kept for e in edges if start < e <= end))
