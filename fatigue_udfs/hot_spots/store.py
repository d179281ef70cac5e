"""Keeping a part's worst spots in the lake, for the report and for sign-off."""

from fatigue_udfs.hot_spots.result import HotSpots
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.schemas.hot_spots import HOT_SPOTS
from fatigue_udfs.lake.transaction import writing
from fatigue_udfs.results import plain


def store_hot_spots(lake: Lake, hot_spots: HotSpots) -> None:
    """Replace the part's rows of `hot_spots`."""
    with (
        writing(lake) as writer,
        writer.transaction("hot-spots", writer.snapshot.config) as transaction,
    ):
        keys = {"part": hot_spots.part, "test": hot_spots.test, "run_id": transaction.run["run_id"]}
        keys["summary"] = " ".join(hot_spots.summary)
        rows = (row | keys for row in plain(hot_spots.spots.astype({"node": str})))
        transaction.stage(
            HOT_SPOTS, HOT_SPOTS.from_rows(rows), KeyFilter.of("part", [hot_spots.part])
        )
