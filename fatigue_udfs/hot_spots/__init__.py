"""From a part's finite-element stresses to the share of customers who break each hot spot."""

from fatigue_udfs.hot_spots.result import HotSpots
from fatigue_udfs.hot_spots.settings import PartModel

__all__ = ["HotSpots", "PartModel"]
