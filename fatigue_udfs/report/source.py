"""What the figures read from a lake. Long tables are filtered or summed as they stream by."""

import json
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import all_contexts, context_names, resolve_contexts
from fatigue_udfs.counting.contexts import Context, load_cases
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.lake import open_tables
from fatigue_udfs.lake.lifetime import lifetime_km
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.counts import SEGMENT_DAMAGE, VEHICLE_DAMAGE
from fatigue_udfs.lake.snapshot import AnyLake, snapshot_of
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.objectives import stored_model
from fatigue_udfs.report.charts import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    RED,
    UNKNOWN_UNIT,
    NothingToShowError,
    label,
)
from fatigue_udfs.report.scales import LoadScale
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.validation.lake_model import runs_since_fit

DIRECTIONS = {
    "longitudinal": BLUE,
    "lateral": RED,
    "vertical": GREEN,
    "combined": COLOURS[3],
    "other": GREY,
}


def _direction(channels: Iterable[str]) -> str:
    matches = [re.search(r"^[fa]([xyz])(?:_|$)|_([xyz])$", name.lower()) for name in channels]
    axes = {match and (match[1] or match[2]) for match in matches}
    if None in axes:
        return "other"
    return "combined" if len(axes) > 1 else list(DIRECTIONS)["xyz".index(str(axes.pop()))]


class EarlierFit(NamedTuple):
    """The lake's latest model before the current one, with its objectives by context."""

    run_id: str
    day: str
    vehicles: int
    objectives: dict[str, dict[str, Any]]


class Frames:
    """The frames that several figures need, each read once from a `Fleet`'s snapshot."""

    def __init__(self, lake: AnyLake) -> None:
        self.lake = snapshot_of(lake)
        self._tables = open_tables(self.lake)
        self.config = self.lake.config
        self.objectives = self.rows("objectives").set_index("context")
        self.fitted = not self.objectives.empty
        self.lifetime_km = lifetime_km(self.lake)
        self.names = context_names(self.config)
        stated = self.objectives["equivalent_cycles"].dropna()
        self.equivalent_cycles = float([*stated, self.config.objectives.equivalent_cycles][0])

    @classmethod
    def of(cls, lake: "Source") -> "Frames":
        """The frames of that lake."""
        return lake if isinstance(lake, Frames) else cls(lake)

    def rows(self, name: str, columns: Sequence[str] | None = None, **filters: Any) -> pd.DataFrame:
        """Rows of a table, where a missing number is NaN."""
        frame: pd.DataFrame = self._tables.arrow(name, columns, **filters).to_pandas()
        return frame

    def model_rows(self, name: str, **filters: Any) -> pd.DataFrame:
        """Rows of the current model, whatever a killed fit of format 1 has left."""
        return self.rows(name, model_id=list(self.objectives["model_id"][:1]), **filters)

    @cached_property
    def model(self) -> SeverityModel:
        """The current model."""
        if not self.fitted:
            raise NothingToShowError(
                "There are no objectives yet, as the fleet has not been fitted. Ask for a fit."
            )
        return stored_model(self.lake)

    @cached_property
    def contexts(self) -> pd.DataFrame:
        """Each context's exponent, direction, unit and load case, in drawing order."""
        rows, units = {}, channel_units(self.lake)
        for case in load_cases(resolve_contexts(self.config)):
            channels = [channel for channel, _ in case.weights]
            unit = case.unit(units) or UNKNOWN_UNIT
            for name, exponent in zip(case.contexts, case.exponents, strict=True):
                rows[name] = (exponent, _direction(channels), unit, case.name)
        for name in self.objectives.index.difference(list(rows)):  # reprocessed since the fit
            unit = self.objectives["unit"][name] or UNKNOWN_UNIT
            rows[name] = (self.objectives["exponent"][name], "other", unit, name)
        order = sorted(rows, key=lambda c: (rows[c][0], list(DIRECTIONS).index(rows[c][1]), c))
        columns = ["exponent", "direction", "unit", "load_case"]
        return pd.DataFrame([rows[name] for name in order], order, columns)

    def ordered(self, contexts: Iterable[str]) -> list[str]:
        """These contexts in drawing order."""
        return list(self.contexts.index[self.contexts.index.isin(list(contexts))])

    def unit(self, context: str) -> str:
        """The unit in which the context is counted now."""
        return str(self.contexts["unit"][context])

    def magnitude_unit(self, context: str) -> str:
        """The unit of the model's magnitudes and objectives, which `reprocess` leaves as it was."""
        if context not in self.objectives.index:
            return self.unit(context)
        if isinstance(unit := self.objectives["unit"][context], str):
            return unit
        recounted = any(run["command"] == "reprocess" for run in runs_since_fit(self.lake))
        return UNKNOWN_UNIT if recounted else self.unit(context)

    def stated_unit(self, context: str) -> str:
        """The unit that the fit stored for the context; empty if it stored none."""
        return unit if isinstance(unit := self.objectives["unit"][context], str) else ""

    def scale(self, context: str) -> LoadScale:
        """How the context's magnitudes are shown."""
        definition = self._definitions.get(context)
        is_fitted = context in self.objectives.index
        return LoadScale.of(
            self.magnitude_unit(context),
            (self.objectives if is_fitted else self.contexts)["exponent"][context],
            definition.law if definition else None,
            self.equivalent_cycles,
            self.objectives["design_strength"][context]
            if is_fitted
            else self.magnitudes[context].median(),
        )

    @cached_property
    def _definitions(self) -> dict[str, Context]:
        return all_contexts(self.config)

    def tick(self, context: str) -> str:
        """A context's code and name, for the axis of a figure."""
        name = self.names.get(context)
        return f"{label(name, 48)} ({label(context)})" if name else label(context)

    @cached_property
    def earlier_fit(self) -> EarlierFit | None:
        """The model before the current one, if there is one."""
        runs = {run["run_id"]: run for run in self.lake.history}
        models = self.rows("models", ["model_id", "run_id", "vehicles"]).set_index("run_id")
        models = models[~models["model_id"].isin(self.objectives["model_id"])]
        if not (run_ids := [run_id for run_id in runs if run_id in models.index]):
            return None
        stored = self.rows("models", ["objectives"], run_id=(run_id := run_ids[-1]))
        day, vehicles = f"{runs[run_id]['started_at']:%Y-%m-%d}", models["vehicles"][run_id]
        return EarlierFit(run_id, day, int(vehicles), json.loads(stored["objectives"].iloc[0]))

    @cached_property
    def in_other_units(self) -> list[str]:
        """The model's contexts that are no longer counted in the unit that it has for them."""
        return [c for c in self.objectives.index if self.magnitude_unit(c) != self.unit(c)]

    @cached_property
    def damage(self) -> pd.DataFrame:
        """Every vehicle's whole life in every context."""
        columns = ["vehicle_id", "context", "distance_km", "skipped_km", "intensity"]
        rows = self.lake.read_labelled(VEHICLE_DAMAGE, [*columns, "damage_cov", "removed_samples"])
        if rows.empty:
            raise NothingToShowError("The lake holds no damage yet: ingest some recordings.")
        return rows

    @cached_property
    def distances_km(self) -> "pd.Series[float]":
        """By vehicle, over the context that was valid for longest."""
        return self.damage.groupby("vehicle_id", observed=True)["distance_km"].max().fillna(0)

    @cached_property
    def by_road(self) -> pd.DataFrame:
        """The fleet's `pseudo_damage` and `distance_km` by segment and context."""
        keys, values = ["segment", "context"], ["pseudo_damage", "distance_km"]
        driven = {"distance_km": slice(np.finfo(float).tiny, None)}
        return sums(self.lake, SEGMENT_DAMAGE, keys, values, driven)

    @cached_property
    def roads(self) -> "pd.Series[float]":
        """Kilometres by road environment, the most driven first."""
        return self.by_road["distance_km"].groupby("segment").max().sort_values(ascending=False)

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        """The rows of `vehicle_severity` that are in the fit, the most severe first."""
        rows = self.model_rows("vehicle_severity", left_out=None).set_index("vehicle_id")
        return rows.sort_values("global_severity", ascending=False)

    @cached_property
    def magnitudes(self) -> pd.DataFrame:
        """Lifetime magnitudes by vehicle and context, the most severe vehicle first.

        With no model, each vehicle's driving is repeated over the lifetime, and vehicles are
        ranked by their mean ratio to the median.
        """
        if len(self.vehicles):
            values = np.stack(list(self.vehicles["magnitudes"]))
            table = pd.DataFrame(values, self.vehicles.index, list(self.model.contexts))
            return table[self.ordered(table.columns)]
        table = self.damage.pivot_table("intensity", "vehicle_id", "context", observed=True)
        table = table[self.ordered(table.columns[table.median() > 0])]
        if table.empty:
            raise NothingToShowError("No vehicle has both damage and distance: check its speed.")
        table = table.set_axis(list(table.columns), axis="columns")
        table *= self.lifetime_km ** (1 / self.contexts["exponent"][table.columns])
        return table.loc[(table / table.median()).mean(axis=1).sort_values(ascending=False).index]

    def context(self, name: str | None) -> str:
        """That context, or else the one in which drivers differ most."""
        table = self.magnitudes
        if name is None:
            return str((table.std(ddof=0) / table.mean()).idxmax())
        if name not in table.columns:
            raise ConfigError(
                f'{self.lake} has no magnitudes in "{name}". It has {first_few(table.columns, 30)}.'
            )
        return name

    def vehicle(self, vehicle_id: str | None) -> str:
        """That vehicle, or else the most severe."""
        if vehicle_id is None:
            return str(self.magnitudes.index[0])
        if vehicle_id not in (known := self.distances_km.index):
            raise ConfigError(
                f'{self.lake} has no vehicle "{vehicle_id}". It has {first_few(known)}.'
            )
        return vehicle_id


Source = AnyLake | Frames
