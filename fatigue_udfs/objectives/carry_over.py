"""Objectives for the next model: a heavier car, or another payload (thesis appendix E).

Each context's loads are multiplied by one factor, so the drivers keep their scatter and their
doubts. Fitting scaled magnitudes afresh would lose what the records said of chance.
"""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fatigue_udfs.counting.contexts import load_case_name
from fatigue_udfs.errors import ConfigError, DataError, first_few, suggestion
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.models import stored_model
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.models import OBJECTIVES, VEHICLE_SEVERITY
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives.attributes import stored_attributes
from fatigue_udfs.objectives.store import stored_magnitudes
from fatigue_udfs.results import Result, plain_dict
from fatigue_udfs.severity.drivers import effective_size
from fatigue_udfs.severity.market import attribute as values_of
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.table_files import write_table

log = logging.getLogger(__name__)

_FEWEST_VEHICLES, _FEW_VALUES = 10, 5
_ESTIMATES = ("design_strength", "validation_magnitude", "equivalent_range")
_UNCHANGED = (
    *("exponent", "unit", "strength_cov", "strength_distribution"),
    *("equivalent_cycles", "lifetime_km", "model_id"),
)


@dataclass(frozen=True, eq=False)
class CarriedObjectives(Result):
    """The next model's objectives by context, as ranges.

    `factor` is on the loads, between `factor_lower` and `factor_upper` if it was fitted.
    `bound_factor` is the one on the upper bounds, which holds the factor's own error too.
    """

    basis: str
    objectives: pd.DataFrame
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The objectives, by context."""
        return self.objectives

    def to_dict(self) -> dict[str, Any]:
        """What `carry-over --json` prints."""
        return plain_dict(**vars(self) | {"objectives": self.objectives.to_dict("index")})

    def write(self, path: StrPath) -> None:
        """Write a table of targets, which `rig` and `schedule` take with or without --bound."""
        rows = self.objectives.assign(measure="range").reset_index()
        write_table(path, list(rows.columns), rows.itertuples(index=False))

    def _heading(self) -> list[str]:
        return [f"Objectives as ranges, carried over {self.basis}.", *self.warnings]


def _stated(contexts: list[str], factors: Mapping[str, float]) -> "pd.Series[float]":
    """The factor that the user states for each context. Where patterns overlap, the last counts."""
    by_context = pd.Series(np.nan, contexts)
    for pattern, factor in factors.items():
        if not 0 < factor < math.inf:
            raise ConfigError(f"The factor on {pattern} is {factor:g}: give one such as 1.18.")
        names = [
            context
            for context in contexts
            if any(
                pattern == n or fnmatchcase(n, pattern) for n in (context, load_case_name(context))
            )
        ]
        if not names:
            hint = suggestion(pattern, map(load_case_name, contexts))
            raise ConfigError(f'The model has no load case or context "{pattern}". {hint}')
        by_context[names] = factor
    return by_context.dropna()


def _records(lake: Snapshot) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fitted vehicles' magnitudes as recorded, without rejected signals; and their rows.

    The fit's own estimates are drawn towards the fleet's mean, which would flatten any trend.
    """
    estimates = stored_magnitudes(lake)
    columns = ["vehicle_id", "weight", "distance_km", "model_id"]
    rows = lake.read(VEHICLE_SEVERITY, columns).to_pandas()
    current = rows["model_id"] == lake.read(OBJECTIVES, ["model_id"])[0][0].as_py()
    rows = rows[current].set_index("vehicle_id").reindex(estimates.index)
    if rows["distance_km"].isna().all():  # a model of given magnitudes
        return estimates, rows
    damage = lake.read(VEHICLE_DAMAGE, ["vehicle_id", "context", "intensity"]).to_pandas()
    recorded = damage.pivot_table("intensity", "vehicle_id", "context")
    return recorded.reindex(index=estimates.index, columns=estimates.columns), rows


def _trend(rows: pd.DataFrame, at: float, confidence: float) -> dict[str, float]:
    """Log load against log size, and against log distance, since short records read low.

    The slope's error is the sandwich estimate HC3, which needs no equal scatter between records.
    """
    weights = (rows["weight"] / rows["weight"].sum()).to_numpy()
    columns = [np.ones(len(rows)), np.log(rows["size"])]
    if rows["distance_km"].std() > 0.2 * rows["distance_km"].mean():
        columns.append(np.log(rows["distance_km"]))
    basis, logs = np.column_stack(columns), np.log(rows["load"].to_numpy())
    solver = np.linalg.pinv(basis.T * weights @ basis) @ (basis.T * weights)
    leverage = np.einsum("ij,ji->i", basis, solver).clip(max=0.99)
    error = float(np.linalg.norm(solver[1] * (logs - basis @ solver @ logs) / (1 - leverage)))
    power, step = float(solver[1] @ logs), math.log(at) - float(weights @ basis[:, 1])
    freedom = max(effective_size(weights) - len(columns), 1)
    both, one = special.stdtrit(freedom, [(1 + confidence) / 2, confidence]) * error * abs(step)
    return {
        "factor": math.exp(power * step),
        "factor_lower": math.exp(power * step - both),
        "factor_upper": math.exp(power * step + both),
        "power": power,
        "margin": one,
    }


def _doubts(sizes: "pd.Series[float]", name: str, at: float) -> Iterator[str]:
    known = sizes.dropna()
    if len(known) < len(sizes):
        lacking = sizes.index[sizes.isna()]
        yield (
            f"{len(lacking):,} vehicles have no positive number as {name}, and are not in the "
            f"trend: {first_few(lacking, 3)}."
        )
    if not known.min() <= at <= known.max():
        yield (
            f"{name} {at:g} lies beyond the fleet's, which is {known.min():g} to {known.max():g}. "
            "Nothing shows that the trend holds there, and the bound does not cover that."
        )
    if known.nunique() < _FEW_VALUES:
        yield (
            f"The fleet has only {known.nunique()} values of {name}, so all else that differs "
            "between those kinds of vehicle and their drivers passes for its effect."
        )


def _fitted(
    lake: Snapshot, contexts: list[str], name: str, at: float, confidence: float
) -> tuple[pd.DataFrame, list[str]]:
    if not 0 < at < math.inf:
        raise ConfigError(f"The next model's {name} is {at:g}: give a positive number.")
    loads, rows = _records(lake)
    sizes = pd.to_numeric(values_of(stored_attributes(lake), name, loads.index), errors="coerce")
    sizes, trends = sizes.where((sizes > 0) & (sizes < math.inf)), {}
    rows = rows.assign(size=sizes, weight=rows["weight"].fillna(1))
    for context in contexts:
        usable = rows.assign(load=loads[context]).query("load > 0 and size > 0")
        if len(usable) < _FEWEST_VEHICLES or usable["size"].nunique() < 2:
            raise DataError(
                f"A trend needs {_FEWEST_VEHICLES} fitted vehicles whose {name} is a number, and "
                f"not all the same. {context} has {len(usable)}: load them with `vehicles`, or "
                "state a factor."
            )
        trends[context] = _trend(usable, at, confidence)
    by_context, warnings = pd.DataFrame(trends).T, list(_doubts(sizes, name, at))
    if len(falling := by_context.index[by_context["power"] < 0]):
        warnings.append(
            f"Loads fall as {name} rises in {first_few(falling, 3)}. If they should rise, the "
            "fleet's drivers or its chance hide that: state a factor there."
        )
    return by_context, warnings


def carry_over(
    lake: Snapshot, factors: Mapping[str, float], attribute: str | None, value: float | None
) -> CarriedObjectives:
    """The current objectives by stated `factors`, and elsewhere by the trend to a `value`."""
    if (attribute is None) != (value is None) or not (factors or attribute):
        raise ConfigError("Give factors by load case, an attribute with its next value, or both.")
    contexts = list(stored_model(lake).contexts)
    now = lake.read(OBJECTIVES).to_pandas().set_index("context").loc[contexts]
    stated = _stated(contexts, factors)
    rows = pd.DataFrame({"factor": stated, "margin": 0.0})
    others = [context for context in contexts if context not in stated]
    bases = ["by stated factors"] if factors else []
    warnings: list[str] = []
    if others and attribute and value is not None:
        trends, warnings = _fitted(lake, others, attribute, value, now["confidence"].iloc[0])
        rows = pd.concat([rows, trends]) if len(rows) else trends
        bases.append(f"to {attribute} {value:g}, by the fleet's trend")
    elif others:
        warnings = [f"With no factor, {len(others)} contexts are left out: {first_few(others, 3)}."]
    now = now[now.index.isin(rows.index)]
    rows = rows.reindex(
        now.index, columns=["factor", "factor_lower", "factor_upper", "power", "margin"]
    )
    margin = np.log(now["design_strength_upper"] / now["design_strength"])
    rows["bound_factor"] = rows["factor"] * np.exp(np.hypot(margin, rows.pop("margin")) - margin)
    for name in _ESTIMATES:
        rows[name] = now[name] * rows["factor"]
        rows[f"{name}_upper"] = now[f"{name}_upper"] * rows["bound_factor"]
    for warning in warnings:
        log.warning("%s", warning)
    kept = now[list(_UNCHANGED)]
    left_out = note_left_out(lake, list(now.index))
    return CarriedObjectives(" and ".join(bases), rows.join(kept), tuple(warnings), left_out)
