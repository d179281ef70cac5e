"""Planning only the recent end of a vehicle's ledger, so that history does not slow a night.

A change reaches other recordings in steps: to those that it overlaps or adjoins, to theirs, and
so on. The recordings within a few steps are *open* and are planned again. Those before them only
give context. Wherever that may not be enough, the caller takes more of the ledger.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from fatigue_udfs.planning.entries import Entry
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.planning.withdrawals import EARLIEST_NS
from fatigue_udfs.survey.profiles import LEVELS_BEFORE, compared_levels

_OPEN_STEPS, _CONTEXT_STEPS = 3, 4


def _steps_back(entries: Collection[Entry], time_ns: int, steps: int, rules: Rules) -> int:
    """The earliest time that is reached from this one, in so many steps between recordings."""
    margin_ns = rules.reach.reach_ns + rules.reach.join_ns
    for _ in range(steps):
        reached = (e.facts.first_ns - margin_ns for e in entries if e.facts.last_ns >= time_ns)
        time_ns = min(time_ns, min(reached, default=time_ns))
    return time_ns


@dataclass(frozen=True)
class PlanWindow:
    """Entries that end at `open_ns` or later are open. Those before `inner_ns` must not change."""

    open_ns: int = EARLIEST_NS
    inner_ns: int = EARLIEST_NS

    def is_open(self, entry: Entry) -> bool:
        """Whether the entry is planned again."""
        return entry.facts.last_ns >= self.open_ns

    def may_change(self, entry: Entry) -> bool:
        """Whether a change to the entry is sure to reach only open ones."""
        is_whole = self.open_ns == EARLIEST_NS
        return is_whole or (entry.is_dated and entry.facts.last_ns >= self.inner_ns)


def window_for(
    entries: Mapping[str, Entry], new_paths: Collection[str], loaded_from_ns: int, rules: Rules
) -> PlanWindow | None:
    """The window for adding these dated recordings; None if it needs more of the ledger.

    `entries` has the new ones, and all stored ones that end at `loaded_from_ns` or later.
    """
    ledger = entries.values()
    first_ns = min(entries[path].facts.first_ns for path in new_paths)
    inner_ns = _steps_back(ledger, first_ns, _OPEN_STEPS - 1, rules)
    window = PlanWindow(_steps_back(ledger, inner_ns, 1, rules), inner_ns)
    if _steps_back(ledger, window.open_ns, _CONTEXT_STEPS, rules) < loaded_from_ns:
        return None
    if not all(entry.is_dated for entry in ledger if window.is_open(entry)):
        return None
    needed, at_hand = set[str](), Counter[str]()
    for entry in (entry for entry in ledger if entry.facts.profile):
        assert entry.facts.profile
        channels = [level.channel for level in compared_levels(entry.facts.profile, rules.levelled)]
        if window.is_open(entry):
            needed.update(channels)
        elif entry.is_counted and entry.is_dated and entry.facts.first_ns >= loaded_from_ns:
            at_hand.update(channels)
    return window if all(at_hand[channel] >= LEVELS_BEFORE for channel in needed) else None
