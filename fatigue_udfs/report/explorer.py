"""The data behind the report's interactive section: the vehicles, their trend and their map."""

import json
from collections.abc import Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.explore.places import outline
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.breakdown import PLACE_DAMAGE
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE
from fatigue_udfs.objectives.attributes import stored_attributes
from fatigue_udfs.report.embedded import (
    COARSE_STEP,
    FINE_STEP,
    SUMS,
    as_list,
    as_steps,
    by_context,
    intensities_of,
    packed,
)
from fatigue_udfs.report.source import Frames
from fatigue_udfs.report.vehicle_pages import vehicle_pages

_FINE_VALUES = 400_000
_MOST_ATTRIBUTES, _MOST_COHORTS, _MOST_TREND_VALUES = 6, 30, 100_000
_DETAILED, _DETAILED_IF_LARGE, _DETAILED_DOUBTS = 300, 60, 20
_MOST_CELLS, _MOST_CELLS_OF_COHORTS, _HARDEST_CELLS = 2500, 7500, 5
_WHOLE_FLEET = -1
"""A group is the whole fleet, or one value of an attribute."""


def _by_group(
    ids: pa.Array, codes: list[IntArray], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The rows once for the fleet, and once for each attribute, whose `codes` follow `ids`."""
    groups = [pa.array(k * _MOST_COHORTS + code, mask=code < 0) for k, code in enumerate(codes)]
    for rows in batches:
        yield rows.append_column("group", pa.repeat(_WHOLE_FLEET, len(rows)))
        positions = pc.index_in(rows["vehicle_id"], ids) if groups else None
        yield from (rows.append_column("group", group.take(positions)) for group in groups)


class _Explorer:
    def __init__(self, fleet: Frames) -> None:
        self.fleet, self.contexts = fleet, list(fleet.magnitudes.columns)
        fitted = fleet.magnitudes.index.astype(str)
        self.ids = fitted.append(fleet.distances_km.index.astype(str).difference(fitted))
        self.is_large = len(self.ids) * len(self.contexts) > _FINE_VALUES
        attributes = stored_attributes(fleet.lake).reindex(self.ids)
        most = min(_MOST_COHORTS, len(self.ids) // 2)  # a plate number makes no cohort
        few = attributes.columns[attributes.nunique().between(1, most)]
        self.attributes = attributes[few[:_MOST_ATTRIBUTES]].astype("category")
        findings = fleet.rows("findings", ["vehicle_id", "kind", "message", "stage"])
        self.findings = findings.sort_values(["stage", "kind"], ascending=False)

    def _group_sums(
        self, table: Table, keys: list[str], values: list[str], filters: dict[str, Any]
    ) -> pd.DataFrame:
        codes = [np.asarray(column.cat.codes, np.int64) for _, column in self.attributes.items()]
        return sums(
            self.fleet.lake, table, ["group", *keys], values, filters,
            columns=list(dict.fromkeys(["vehicle_id", *keys, *values])),
            derive=partial(_by_group, pa.array(self.ids, pa.string()), codes),
        )  # fmt: skip

    def objectives(self) -> list[dict[str, Any]]:
        """The whole fleet's, then each cohort's that the fit compared."""
        names = ["design_strength", "design_strength_upper"]
        cohorts = self.fleet.model_rows("cohort_objectives").set_index("context")
        groups = [((None, None), self.fleet.objectives), *cohorts.groupby(["attribute", "cohort"])]
        return [
            {"cohort": key, **{n: as_list(rows[n].reindex(self.contexts)) for n in names}}
            for key, rows in groups
        ]

    def _estimated(self, magnitudes: pd.DataFrame) -> list[str]:
        """By context, a 1 for each vehicle whose magnitude has no sound measurement behind it."""
        measured = self.fleet.damage.dropna(subset="intensity").groupby("context", observed=True)
        marks = {}
        for context, rows in measured["vehicle_id"]:
            if context in magnitudes:
                lacks = magnitudes[context].notna() & ~self.ids.isin(rows.astype(str))
                marks[context] = "".join(np.where(lacks, "1", "0")).rstrip("0")
        return [marks.get(context, "") for context in self.contexts]

    def vehicles(self) -> dict[str, Any]:
        fleet, table = self.fleet, self.fleet.magnitudes.rename(index=str).reindex(self.ids)
        ranked = fleet.vehicles.reindex(self.ids)
        reach = ranked["global_severity_upper"] - ranked["global_severity"]
        findings = self.findings["vehicle_id"].value_counts().reindex(self.ids, fill_value=0)
        return {
            "ids": list(self.ids),
            "km": as_list(fleet.distances_km.rename(index=str).reindex(self.ids).round(1)),
            "severity": as_list(ranked["global_severity"].astype(float).round(2)),
            "reach": as_list(reach.astype(float).round(2)),
            "magnitudes": as_steps(table, COARSE_STEP if self.is_large else FINE_STEP),
            "estimated": self._estimated(table),
            "findings": findings.tolist(),
            "attributes": [
                {
                    "name": name,
                    "values": list(text.cat.categories),
                    "codes": text.cat.codes.tolist(),
                }
                for name, text in self.attributes.items()
            ],
        }

    def trend(self) -> dict[str, Any] | None:
        """Intensity over time, by day or by a longer period if there are many."""
        dated = {"day": slice(None), "pseudo_damage": slice(None)}
        days = self._group_sums(DAILY_DAMAGE, ["day", "context"], SUMS, dated).reset_index()
        if days.empty:
            return None
        for period in ("day", "week", "month", "year"):
            periods = pd.DatetimeIndex(days["day"]).to_period(period[0].upper())
            starts = periods.start_time.strftime("%Y-%m-%d")
            totals = days.groupby(["group", starts, "context"])[SUMS].sum()
            if len(totals) <= _MOST_TREND_VALUES:
                break
        intensities, km = intensities_of(self.fleet, totals)
        return {
            "period": period,
            "groups": list(map(int, km.index.get_level_values(0))),
            "dates": list(km.index.get_level_values(1)),
            "km": as_list(km),
            "intensities": as_steps(intensities),
        }

    def places(self) -> dict[str, Any] | None:
        """For each group, the most driven cells of those that enough of its vehicles drove."""
        if self.fleet.lake.version(PLACE_DAMAGE) is None:
            return None
        least, first = self.fleet.config.places.min_vehicles, {"context": self.contexts[0]}
        visits = self._group_sums(PLACE_DAMAGE, ["cell", "vehicle_id"], SUMS[:1], first)
        cells = visits["distance_km"].astype(float).groupby(["group", "cell"]).agg(["sum", "size"])
        groups = cells.index.get_level_values("group").unique()
        of_cohort = min(_MOST_CELLS, _MOST_CELLS_OF_COHORTS // max(len(groups) - 1, 1))
        maps: dict[Any, dict[str, Any]] = {}
        shown = {}
        for group in groups:
            driven = cells.loc[group]
            allowed = driven[driven["size"] >= least]
            most = _MOST_CELLS if group == _WHOLE_FLEET else of_cohort
            shown[group] = allowed.nlargest(most, "sum").sort_index()["size"]
            maps[group] = {"of": len(driven), "hidden": len(driven) - len(allowed), "cells": []}
        names = pd.Index(sorted({cell for sizes in shown.values() for cell in sizes.index}))
        if len(names):
            totals = self._group_sums(
                PLACE_DAMAGE, ["cell", "context"], SUMS, {"cell": list(names)}
            )
            whole = self._group_sums(PLACE_DAMAGE, ["context"], SUMS[1:], {})["pseudo_damage"]
            for group, sizes in shown.items():
                if len(sizes):
                    maps[group] |= self._map(sizes, totals.loc[group], whole[group])
                    maps[group]["cells"] = names.get_indexer(sizes.index).tolist()
        outlines = [outline(cell) for cell in names]
        return {"least": least, "outlines": outlines, "maps": {int(g): m for g, m in maps.items()}}

    def _map(
        self, vehicles: "pd.Series[int]", totals: Any, whole: "pd.Series[float]"
    ) -> dict[str, Any]:
        """One group's cells. `hardest` has, by context, a few with their share of the damage."""
        intensities, km = intensities_of(self.fleet, totals)
        damage = by_context(self.fleet, totals["pseudo_damage"]).loc[vehicles.index]
        shares = (damage / whole.reindex(self.contexts).astype(float)).reset_index(drop=True)
        return {
            "vehicles": vehicles.tolist(),
            "km": as_list(km[vehicles.index]),
            "intensities": as_steps(intensities.loc[vehicles.index]),
            "hardest": [
                list(column.dropna().nlargest(_HARDEST_CELLS).round(6).items())
                for _, column in shares.items()
            ],
        }

    def details(self, asked: str | None) -> dict[str, Any]:
        """The pages of the most severe vehicles, of some in doubt, and of the one asked for."""
        doubted = self.findings["vehicle_id"].dropna().unique()[:_DETAILED_DOUBTS]
        severest = self.ids[: _DETAILED_IF_LARGE if self.is_large else _DETAILED]
        ids = list(dict.fromkeys([*severest, *doubted, *filter(None, [asked])]))
        return vehicle_pages(self.fleet, ids, self.findings)


def explorer_parts(fleet: Frames, context: str | None, vehicle_id: str | None) -> dict[str, str]:
    """What the page embeds: the data and Plotly, both packed, and the script that joins them."""
    explorer = _Explorer(fleet)
    data = {
        "contexts": explorer.contexts,
        "names": [fleet.names.get(code) for code in explorer.contexts],
        "units": [fleet.unit(code) for code in explorer.contexts],
        "scales": [vars(fleet.scale(code)) for code in explorer.contexts],
        "first": explorer.contexts.index(fleet.context(context)),
        "groupStride": _MOST_COHORTS,
        "objectives": explorer.objectives(),
        "vehicles": explorer.vehicles(),
        "trend": explorer.trend(),
        "places": explorer.places(),
        "details": list(explorer.details(vehicle_id).items()),
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, default=int)
    return {
        "data": packed(text.encode()),
        "plotly": packed((files("plotly") / "package_data" / "plotly.min.js").read_bytes()),
        "script": (files(__package__) / "explorer.js").read_text("utf-8"),
    }
