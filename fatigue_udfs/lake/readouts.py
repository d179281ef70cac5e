"""What a lake's readouts are of, and what an answer that rests on them must say."""

from collections.abc import Collection, Iterator

import pyarrow.compute as pc

from fatigue_udfs.errors import how_many
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.readouts import READOUT_DAMAGE, READOUTS
from fatigue_udfs.lake.snapshot import Snapshot

_WIDE_CLASSES = 2.0  # the most damage that the class edges allow, over the best estimate


def readout_vehicles(lake: Snapshot, where: KeyFilter | None = None) -> set[str]:
    """The vehicles that have readouts, or some that the filter chooses."""
    if lake.version(READOUTS) is None or (where and not where.keys):
        return set()
    parts = lake.scan(READOUTS, ["vehicle_id"], where)
    return {name for rows in parts for name in rows["vehicle_id"].unique().to_pylist()}


def without_means(lake: Snapshot, contexts: Collection[str]) -> set[str]:
    """The vehicles whose counters give ranges alone, in any of these contexts."""
    columns = ["vehicle_id", "is_used", "has_means"]
    rows = lake.read(READOUT_DAMAGE, columns, KeyFilter.of("context", contexts))
    meanless = rows.filter(pc.and_not(rows["is_used"], rows["has_means"]))
    return set(meanless["vehicle_id"].unique().to_pylist())


def readout_doubts(
    lake: Snapshot, contexts: Collection[str], *, needs_means: bool
) -> Iterator[str]:
    """What to say of an answer that takes these contexts' matrices."""
    rows = lake.read(READOUT_DAMAGE, where=KeyFilter.of("context", contexts)).to_pandas()
    rows = rows[rows["is_used"].astype(bool)]
    if needs_means and (number := rows["vehicle_id"][~rows["has_means"].astype(bool)].nunique()):
        yield (
            f"The counters of {how_many(number, 'vehicle')} give no means, so their cycles are "
            "taken to swing about 0. If the load has a static part, such as the car's weight, add "
            "it."
        )
    is_wide = ~(rows["pseudo_damage_upper"] <= _WIDE_CLASSES * rows["pseudo_damage"])
    if number := rows["vehicle_id"][is_wide].nunique():
        yield (
            f"For {how_many(number, 'vehicle')} this rests on a best estimate within their "
            f"counters' classes, whose edges allow over {_WIDE_CLASSES:g} times the damage: see "
            "`readout_damage`."
        )
