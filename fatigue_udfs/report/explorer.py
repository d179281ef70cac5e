"""The data behind the report's interactive section, in a size that a large fleet can afford.

Loads are stored as whole steps of their logarithm, and everything is compressed.
"""

import base64
import gzip
import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.explore.events import TOP_EVENTS
from fatigue_udfs.explore.places import outline
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.breakdown import PLACE_DAMAGE
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE
from fatigue_udfs.objectives.attributes import stored_attributes
from fatigue_udfs.report.source import Frames

_SUMS = ["distance_km", "pseudo_damage"]
_FINE_STEP, _COARSE_STEP, _FINE_VALUES = 0.0005, 0.02, 400_000
_MOST_ATTRIBUTES, _MOST_COHORTS, _MOST_TREND_VALUES = 6, 30, 100_000
_DETAILED, _DETAILED_IF_LARGE, _DETAILED_DOUBTS = 300, 60, 20
_DAYS, _JOURNEYS, _FINDINGS = 120, 15, 10
_MOST_CELLS = 2500


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def _plain(values: Any) -> list[Any]:
    """As a list, with None for what is missing."""
    return [None if pd.isna(value) else value for value in pd.Series(values).astype(object)]


def _by_cohort(
    ids: pa.Array, codes: list[IntArray], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The rows once for the fleet, and once for each attribute, whose `codes` follow `ids`."""
    groups = [pa.array(k * _MOST_COHORTS + own, mask=own < 0) for k, own in enumerate(codes)]
    for rows in batches:
        yield rows.append_column("group", pa.repeat(-1, len(rows)))
        places = pc.index_in(rows["vehicle_id"], ids) if groups else None
        yield from (rows.append_column("group", own.take(places)) for own in groups)


def _steps(table: pd.DataFrame, step: float = _FINE_STEP) -> dict[str, Any]:
    """A list for each column, in which k stands for `base` times exp(k times `step`)."""
    logs = table.where(table > 0).astype(float).apply(np.log)
    middles = logs.median().fillna(0)
    whole = ((logs - middles) / step).round().astype("Int64")
    values = [_plain(whole[name]) for name in whole.columns]
    return {"base": list(np.exp(middles)), "step": step, "values": values}


class _Explorer:
    def __init__(self, fleet: Frames) -> None:
        self.fleet, self.contexts = fleet, list(fleet.magnitudes.columns)
        left_out = fleet.distances_km.index.astype(str).difference(
            fleet.magnitudes.index.astype(str)
        )
        self.ids = fleet.magnitudes.index.astype(str).append(left_out)
        self.is_large = len(self.ids) * len(self.contexts) > _FINE_VALUES
        attributes = stored_attributes(fleet.lake).reindex(self.ids)
        most = min(_MOST_COHORTS, len(self.ids) // 2)  # a plate number makes no cohort
        few = attributes.columns[attributes.nunique().between(1, most)]
        self.attributes = attributes[few[:_MOST_ATTRIBUTES]].astype("category")

    def _intensities(self, totals: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[float]"]:
        """From sums whose last key is the context: a column per context, and the distance."""
        km, damage = (
            pd.DataFrame(totals[n].unstack()).reindex(columns=self.contexts).astype(float)
            for n in _SUMS
        )
        exponents = self.fleet.contexts["exponent"][self.contexts]
        return (damage / km.where(km > 0)) ** (1 / exponents), km.max(axis="columns").round(2)

    def objectives(self) -> list[dict[str, Any]]:
        """The whole fleet's, then each cohort's that the fit compared."""
        names = ["design_strength", "design_strength_upper"]
        cohorts = self.fleet.model_rows("cohort_objectives").set_index("context")
        groups = [((None, None), self.fleet.objectives), *cohorts.groupby(["attribute", "cohort"])]
        return [
            {"cohort": key, **{n: _plain(rows[n].reindex(self.contexts)) for n in names}}
            for key, rows in groups
        ]

    def vehicles(self) -> dict[str, Any]:
        fleet, table = self.fleet, self.fleet.magnitudes.rename(index=str).reindex(self.ids)
        placed = fleet.vehicles.reindex(self.ids)
        reach = placed["global_severity_upper"] - placed["global_severity"]
        return {
            "ids": list(self.ids),
            "km": _plain(fleet.distances_km.rename(index=str).reindex(self.ids).round(1)),
            "severity": _plain(placed["global_severity"].astype(float).round(2)),
            "reach": _plain(reach.astype(float).round(2)),
            "magnitudes": _steps(table, _COARSE_STEP if self.is_large else _FINE_STEP),
            "attributes": [
                {"name": name, "values": list(own.cat.categories), "codes": own.cat.codes.tolist()}
                for name, own in self.attributes.items()
            ],
        }

    def trend(self) -> dict[str, Any] | None:
        """Intensity over time, by day or by a longer period if there are many."""
        codes = [np.asarray(own.cat.codes, np.int64) for _, own in self.attributes.items()]
        days = sums(
            self.fleet.lake,
            DAILY_DAMAGE,
            ["group", "day", "context"],
            _SUMS,
            {"day": slice(None), "pseudo_damage": slice(None)},
            columns=["vehicle_id", "day", "context", *_SUMS],
            derive=partial(_by_cohort, pa.array(self.ids, pa.string()), codes),
        ).reset_index()
        if days.empty:
            return None
        for period in ("day", "week", "month", "year"):
            periods = pd.DatetimeIndex(days["day"]).to_period(period[0].upper())
            starts = periods.start_time.strftime("%Y-%m-%d")
            if (
                len(totals := days.groupby(["group", starts, "context"])[_SUMS].sum())
                <= _MOST_TREND_VALUES
            ):
                break
        intensities, km = self._intensities(totals)
        groups, dates = (list(km.index.get_level_values(k)) for k in (0, 1))
        own = {"groups": list(map(int, groups)), "dates": dates, "km": _plain(km)}
        return {
            "period": period,
            "stride": _MOST_COHORTS,
            "intensities": _steps(intensities),
            **own,
        }

    def places(self) -> dict[str, Any] | None:
        """The most driven cells, of those that enough vehicles drove."""
        lake, least = self.fleet.lake, self.fleet.config.places.min_vehicles
        if lake.version(PLACE_DAMAGE) is None:
            return None
        keys, first = ["cell", "vehicle_id"], {"context": self.contexts[0]}
        visits = sums(lake, PLACE_DAMAGE, keys, ["distance_km"], first)
        cells = visits["distance_km"].astype(float).groupby("cell").agg(["sum", "size"])
        shown = cells[cells["size"] >= least].nlargest(_MOST_CELLS, "sum").sort_index()
        found = {"least": least, "hidden": int((cells["size"] < least).sum()), "of": len(cells)}
        if shown.empty:
            return found | {"outlines": []}
        keys, chosen = ["cell", "context"], {"cell": list(shown.index)}
        intensities, km = self._intensities(sums(lake, PLACE_DAMAGE, keys, _SUMS, chosen))
        return found | {
            "outlines": [outline(cell) for cell in shown.index],
            "vehicles": shown["size"].tolist(),
            "km": _plain(km),
            "intensities": _steps(intensities),
        }

    def _periods(self, rows: pd.DataFrame, key: str, most: int) -> dict[str, Any] | None:
        """One vehicle's latest days, or its most damaging journeys."""
        if rows.empty:
            return None
        totals = rows.groupby([key, "context"])[_SUMS].sum(min_count=1)
        intensities, km = self._intensities(totals)
        damage = pd.DataFrame(totals["pseudo_damage"].unstack())
        hardest = (damage / damage.sum()).mean(axis="columns").nlargest(most).index
        kept = km.index[-most:] if key == "day" else hardest
        own = _steps(intensities.loc[kept])
        return {
            "of": len(km),
            "names": list(map(str, kept)),
            "km": _plain(km[kept]),
            "intensities": own,
        }

    def _events(self, rows: pd.DataFrame, damage: "pd.Series[float]") -> list[Any]:
        """By context, the ten largest events and their share of the damage. No position."""
        largest = rows.sort_values("range", ascending=False).groupby("load_case").head(TOP_EVENTS)
        columns = ["load_case", "when", "range", "speed_kmh", "file"]
        by_case, found = defaultdict(list), []
        for case, *row in largest[columns].to_numpy(object):
            by_case[case].append([None if pd.isna(value) else value for value in row])
        contexts = self.fleet.contexts.loc[self.contexts, ["exponent", "load_case"]]
        for context, exponent, case in contexts.itertuples():
            done, whole = sum(row[1] ** exponent for row in by_case[case]), damage.get(context)
            share = min(done / whole, 1) if whole and whole > 0 else None
            found.append({"share": share, "rows": by_case[case]})
        return found

    def details(self, asked: str | None) -> dict[str, Any]:
        """Days, journeys, events and findings of the most severe vehicles, and of some in doubt."""
        findings = self.fleet.rows(
            "findings", ["vehicle_id", "kind", "message", "stage"]
        ).sort_values(["stage", "kind"], ascending=False)
        doubted = findings["vehicle_id"].dropna().unique()[:_DETAILED_DOUBTS]
        severest = self.ids[: _DETAILED_IF_LARGE if self.is_large else _DETAILED]
        ids = list(dict.fromkeys([*severest, *doubted, *filter(None, [asked])]))

        def read(table: str, *columns: str) -> pd.DataFrame:
            return self.fleet.rows(table, ["vehicle_id", *columns], vehicle_id=ids)

        def when(times: "pd.Series[Any]") -> "pd.Series[str]":
            return pd.to_datetime(times, utc=True).dt.strftime("%Y-%m-%d %H:%M:%S")

        days = read("daily_damage", "day", "context", *_SUMS).dropna(subset="day")
        journeys = read("journey_damage", "start_time", "path", "context", *_SUMS)
        journeys["name"] = when(journeys["start_time"]).where(
            journeys["start_time"].notna(), journeys["path"]
        )
        events = read("events", "load_case", "time", "range", "speed_kmh", "path")
        events = events.assign(
            when=when(events["time"]), file=["/".join(p.split("/")[-2:]) for p in events["path"]]
        )
        damage = read("vehicle_damage", "context", "pseudo_damage").set_index("context")
        tables = (
            days,
            journeys.dropna(subset="name"),
            events.round({"range": 6, "speed_kmh": 0}),
            findings,
            damage,
        )
        groups = [dict(list(table.groupby("vehicle_id"))) for table in tables]
        found = {}
        for vehicle_id in ids:
            days, journeys, events, findings, damage = (
                g.get(vehicle_id, t[:0]) for g, t in zip(groups, tables, strict=True)
            )
            found[vehicle_id] = {
                "days": self._periods(days, "day", _DAYS),
                "journeys": self._periods(journeys, "name", _JOURNEYS),
                "events": self._events(events, damage["pseudo_damage"]) if len(events) else None,
                "findings": findings[["kind", "message"]][:_FINDINGS].to_numpy().tolist(),
                "findingCount": len(findings),
            }
        return found


def explorer_parts(fleet: Frames, context: str | None, vehicle_id: str | None) -> dict[str, str]:
    """What the page embeds: the data and Plotly, both packed, and the script that joins them."""
    explorer = _Explorer(fleet)
    data = {
        "contexts": explorer.contexts,
        "units": [fleet.unit(name) for name in explorer.contexts],
        "first": explorer.contexts.index(fleet.context(context)),
        "objectives": explorer.objectives(),
        "vehicles": explorer.vehicles(),
        "trend": explorer.trend(),
        "places": explorer.places(),
        "details": list(explorer.details(vehicle_id).items()),
    }
    return {
        "data": _packed(
            json.dumps(data, separators=(",", ":"), allow_nan=False, default=int).encode()
        ),
        "plotly": _packed((files("plotly") / "package_data" / "plotly.min.js").read_bytes()),
        "script": (files(__package__) / "explorer.js").read_text("utf-8"),
    }
