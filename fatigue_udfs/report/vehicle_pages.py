"""What the report shows of one vehicle: its days, journeys, events and findings."""

from collections import defaultdict
from typing import Any

import pandas as pd

from fatigue_udfs.explore.events import TOP_EVENTS
from fatigue_udfs.report.embedded import SUMS, as_list, as_steps, by_context, intensities_of
from fatigue_udfs.report.source import Frames

_DAYS, _JOURNEYS, _FINDINGS = 120, 10, 10


def _latest_days(fleet: Frames, rows: pd.DataFrame) -> dict[str, Any] | None:
    if rows.empty:
        return None
    intensities, km = intensities_of(fleet, rows.groupby(["day", "context"])[SUMS].sum(min_count=1))
    return {
        "of": len(km),
        "names": list(map(str, km.index[-_DAYS:])),
        "km": as_list(km[-_DAYS:]),
        "intensities": as_steps(intensities[-_DAYS:]),
    }


def _hardest_journeys(fleet: Frames, rows: pd.DataFrame) -> dict[str, Any] | None:
    """By context, the most damaging journeys: each one's number, intensity and share of damage."""
    if rows.empty:
        return None
    totals = rows.groupby(["name", "context"])[SUMS].sum(min_count=1)
    (intensities, km), damage = intensities_of(fleet, totals), by_context(fleet, totals[SUMS[1]])
    numbers: dict[Any, int] = {}
    ranked = [
        [
            [
                numbers.setdefault(name, len(numbers)),
                _rounded(intensities.at[name, context]),
                _rounded(share),
            ]
            for name, share in shares.dropna().nlargest(_JOURNEYS).items()
        ]
        for context, shares in (damage / damage.sum()).items()
    ]
    names = list(numbers)
    return {"of": len(km), "names": names, "km": as_list(km[names]), "ranked": ranked}


def _rounded(value: Any) -> float | None:
    return None if pd.isna(value) else float(f"{value:.3g}")


def _events(fleet: Frames, rows: pd.DataFrame, damage: "pd.Series[float]") -> list[Any] | None:
    """By context, the ten largest events and their share of the damage. No position."""
    if rows.empty:
        return None
    largest = rows.sort_values("range", ascending=False).groupby("load_case").head(TOP_EVENTS)
    columns = ["load_case", "when", "range", "speed_kmh", "file"]
    by_case, events = defaultdict(list), []
    for case, *row in largest[columns].to_numpy(object):
        by_case[case].append([None if pd.isna(value) else value for value in row])
    contexts = fleet.contexts.loc[fleet.magnitudes.columns, ["exponent", "load_case"]]
    for context, exponent, case in contexts.itertuples():
        done, whole = sum(row[1] ** exponent for row in by_case[case]), damage.get(context)
        share = min(done / whole, 1) if whole and whole > 0 else None
        events.append({"share": share, "rows": by_case[case]})
    return events


def _in_words(times: "pd.Series[Any]") -> "pd.Series[str]":
    return pd.to_datetime(times, utc=True).dt.strftime("%Y-%m-%d %H:%M:%S")


def vehicle_pages(fleet: Frames, ids: list[str], findings: pd.DataFrame) -> dict[str, Any]:
    """The details of these vehicles, by id. `findings` has the whole fleet's."""

    def read(table: str, *columns: str) -> pd.DataFrame:
        return fleet.rows(table, ["vehicle_id", *columns], vehicle_id=ids)

    journeys = read("journey_damage", "start_time", "path", "context", *SUMS)
    is_dated = journeys["start_time"].notna()
    journeys["name"] = _in_words(journeys["start_time"]).where(is_dated, journeys["path"])
    journeys["name"] = journeys["name"].fillna("before its first readout")
    events = read("events", "load_case", "time", "range", "speed_kmh", "path")
    events["when"] = _in_words(events["time"])
    events["file"] = ["/".join(path.split("/")[-2:]) for path in events["path"]]
    tables = (
        read("daily_damage", "day", "context", *SUMS).dropna(subset="day"),
        journeys,
        events.round({"range": 6, "speed_kmh": 0}),
        findings[findings["vehicle_id"].isin(ids)],
        read("vehicle_damage", "context", "pseudo_damage").set_index("context"),
    )
    by_vehicle = [dict(list(table.groupby("vehicle_id"))) for table in tables]
    pages = {}
    for vehicle_id in ids:
        days, journeys, events, doubts, damage = (
            rows.get(vehicle_id, table[:0]) for rows, table in zip(by_vehicle, tables, strict=True)
        )
        pages[vehicle_id] = {
            "days": _latest_days(fleet, days),
            "journeys": _hardest_journeys(fleet, journeys),
            "events": _events(fleet, events, damage["pseudo_damage"]),
            "findings": doubts[["kind", "message"]][:_FINDINGS].to_numpy().tolist(),
        }
    return pages
