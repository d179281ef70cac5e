"""How fast each vehicle has been used of late, and the date on which a part's life then ends."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.life.later_use import LaterRate, halves

RECENT_DAYS = 90


@dataclass(frozen=True)
class RecentUse:
    """A vehicle's use per calendar day, over the RECENT_DAYS up to the last day that it drove.

    `damage_share_per_day` is a share of the pseudo-damage of its whole life so far. `per_km` and
    `per_day` are intervals on its later pseudo-damage over that so far, if the fleet can show them.
    """

    last_day: date | None = None
    km_per_day: float | None = None
    damage_share_per_day: float = 0.0
    per_km: tuple[float, float] | None = None
    per_day: tuple[float, float] | None = None

    def end_date(
        self, consumed: float, remaining_km: float | None, pace: float = 1.0
    ) -> date | None:
        """The earlier of the days on which the remaining distance, or the damage, is reached.

        The two differ if the vehicle is now driven harder or more gently than over its life. At a
        `pace` of 2, it wears twice as fast.
        """
        if not self.last_day or consumed >= 1:
            return self.last_day
        days = [math.inf]
        if remaining_km is not None and self.km_per_day:
            days.append(remaining_km / self.km_per_day)
        if consumed and self.damage_share_per_day > 0:
            days.append((1 - consumed) / consumed / self.damage_share_per_day)
        days = [count / pace for count in days]
        in_calendar = min(days) < (date.max - self.last_day).days
        return self.last_day + timedelta(math.floor(min(days))) if in_calendar else None


def _intervals(days: pd.DataFrame) -> list[dict[Hashable, tuple[float, float]]]:
    """By vehicle, the intervals on later damage per km and per calendar day."""
    days = days.dropna(subset=["day", "samples"]).sort_values("day")
    days = days.assign(elapsed=days.groupby("vehicle_id")["day"].diff().dt.days.fillna(1))
    intervals: list[dict[Hashable, tuple[float, float]]] = [{}, {}]
    for by_vehicle, length in zip(intervals, ("distance_km", "elapsed"), strict=True):
        if rate := LaterRate.of(halves(days, length, "added_pseudo_damage")):
            so_far = days.groupby("vehicle_id")[length].sum().loc[lambda total: total > 0]
            so_far = so_far.clip(upper=RECENT_DAYS) if length == "elapsed" else so_far
            low, high = rate.factors(so_far.to_numpy(float), so_far.to_numpy(float))
            by_vehicle |= zip(
                so_far.index, zip(low.tolist(), high.tolist(), strict=True), strict=True
            )
    return intervals


def recent_use(snapshot: Snapshot, context: str) -> dict[str, RecentUse]:
    """By vehicle, for those with dated driving. Days with no recording count as days of rest."""
    columns = ["vehicle_id", "day", "distance_km", "added_pseudo_damage", "samples"]
    rows = snapshot.read(DAILY_DAMAGE, columns, KeyFilter.of("context", [context]))
    days: pd.DataFrame = rows.to_pandas(date_as_object=False)
    uses, (per_km, per_day) = {}, _intervals(days)
    for vehicle_id, of_vehicle in days.groupby("vehicle_id"):
        if (dated := of_vehicle.dropna(subset=["day", "samples"])).empty:
            continue
        last = dated["day"].max()
        first = max(dated["day"].min(), last - pd.Timedelta(days=RECENT_DAYS - 1))
        recent, whole = (
            of_vehicle[of_vehicle["day"] >= first],
            of_vehicle["added_pseudo_damage"].sum(),
        )
        count = (
            (last - first).days
            + 1
            - recent["day"][recent["samples"].isna()].between(first, last).sum()
        )
        km = recent["distance_km"].sum(min_count=1)
        share = recent["added_pseudo_damage"].sum() / whole if whole else 0.0
        km_per_day = None if pd.isna(km) else float(km / count)
        uses[str(vehicle_id)] = RecentUse(
            last.date(),
            km_per_day,
            float(share / count),
            per_km.get(vehicle_id),
            per_day.get(vehicle_id),
        )
    return uses
