"""Where, when and how a fleet's damage was done: events, places and histograms. No JVM."""

from fatigue_udfs.explore.events import event_shares, largest_events, signal_around
from fatigue_udfs.explore.histograms import lifetime_hours
from fatigue_udfs.explore.places import rank_places
from fatigue_udfs.explore.spectra import level_crossings, range_pairs

__all__ = [
    "event_shares",
    "largest_events",
    "level_crossings",
    "lifetime_hours",
    "range_pairs",
    "rank_places",
    "signal_around",
]
