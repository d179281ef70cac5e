"""What the report shows of one vehicle: its days, journeys, events and findings."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from fatigue_udfs.explore.events import TOP_EVENTS
from fatigue_udfs.report.embedded import SUMS, as_list, as_steps, by_context, intensities_of
from fatigue_udfs.report.remedies import without_remedies
from fatigue_udfs.report.source import Frames

_DAYS, _JOURNEYS, _FINDINGS = 120, 10, 10


def _latest_days(fleet: Frames, rows: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    """By vehicle, its latest days."""
    if rows.empty:
        return {}
    totals = rows.groupby(["vehicle_id", "day", "context"])[SUMS].sum(min_count=1)
    intensities, km = intensities_of(fleet, totals)
    steps, distances = as_steps(intensities), as_list(km)
    names, pages = list(map(str, km.index.get_level_values("day"))), {}
    for vehicle_id, positions in km.groupby("vehicle_id").indices.items():
        latest = slice(positions[-_DAYS:][0], positions[-1] + 1)
        pages[vehicle_id] = {
            "of": len(positions),
            "names": names[latest],
            "km": distances[latest],
            "intensities": steps | {"values": [values[latest] for values in steps["values"]]},
        }
    return pages


def _hardest_journeys(fleet: Frames, rows: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    """By vehicle and context, the most damaging journeys: number, intensity and share of damage."""
    if rows.empty:
        return {}
    totals = rows.groupby(["vehicle_id", "name", "context"])[SUMS].sum(min_count=1)
    (table, km), damage = intensities_of(fleet, totals), by_context(fleet, totals["pseudo_damage"])
    shares = (damage / damage.groupby("vehicle_id").transform("sum")).to_numpy()
    intensities, names, distances = table.to_numpy(), km.index.get_level_values("name"), as_list(km)
    pages = {}
    for vehicle_id, positions in km.groupby("vehicle_id").indices.items():
        hardest = np.asarray(positions)[np.argsort(-shares[positions], axis=0)[:_JOURNEYS]]
        numbers = {row: number for number, row in enumerate(np.unique(hardest).tolist())}
        pages[vehicle_id] = {
            "of": len(positions),
            "names": [names[row] for row in numbers],
            "km": [distances[row] for row in numbers],
            "ranked": [
                [
                    [numbers[row], _rounded(intensities[row, k]), _rounded(shares[row, k])]
                    for row in ranked
                    if not math.isnan(shares[row, k])
                ]
                for k, ranked in enumerate(hardest.T.tolist())
            ],
        }
    return pages


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.3g}")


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
    journeys["name"] = journeys["name"].fillna("up to the counter's first readout")
    events = read("events", "load_case", "time", "range", "speed_kmh", "path")
    events["when"] = _in_words(events["time"])
    events["file"] = ["/".join(path.split("/")[-2:]) for path in events["path"]]
    latest_days = _latest_days(
        fleet, read("daily_damage", "day", "context", *SUMS).dropna(subset="day")
    )
    hardest_journeys = _hardest_journeys(fleet, journeys)
    tables = (
        events.round({"range": 6, "speed_kmh": 0}),
        findings[findings["vehicle_id"].isin(ids)],
        read("vehicle_damage", "context", "pseudo_damage").set_index("context"),
    )
    by_vehicle = [dict(list(table.groupby("vehicle_id"))) for table in tables]
    pages = {}
    for vehicle_id in ids:
        events, doubts, damage = (
            rows.get(vehicle_id, table[:0]) for rows, table in zip(by_vehicle, tables, strict=True)
        )
        pages[vehicle_id] = {
            "days": latest_days.get(vehicle_id),
            "journeys": hardest_journeys.get(vehicle_id),
            "events": _events(fleet, events, damage["pseudo_damage"]),
            "findings": [
                [kind, without_remedies(message)]
                for kind, message in doubts[["kind", "message"]][:_FINDINGS].to_numpy()
            ],
        }
    return pages
