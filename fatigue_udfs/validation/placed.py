"""Recordings, schedules and vehicles beside a model's drivers, for `Fleet.how_severe`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.selection import listed
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives import stored_model
from fatigue_udfs.results import Result
from fatigue_udfs.severity import SeverityModel, exceedances, how_severe
from fatigue_udfs.severity.magnitudes import read_magnitudes
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.lake_targets import config_for
from fatigue_udfs.validation.placements import Placer, holds_magnitudes

_SUMMARY = ["global_severity", "harder_drivers", "core", "off_model"]

Placed = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Placements(Result):
    """`placed` has each one's place in the model, and its `exceedances` by context."""

    axes: Sequence[str | None]
    placed: Placed
    left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Each one's overall place, and by context the share of drivers that are harder."""
        rows = {
            name: {key: row[key] for key in _SUMMARY} | row["exceedances"]
            for name, row in self.placed.items()
        }
        return pd.DataFrame.from_dict(rows, "index")

    def _heading(self) -> list[str]:
        return ["Places among the fleet's drivers. A share near 0 is harder than any driver."]


def _of_table(model: SeverityModel, path: Path) -> Placed:

    table = read_magnitudes(path)
    try:
        placed, shares = how_severe(model, table), exceedances(model, table)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    rows: dict[Any, Any] = placed.to_dict("index")
    by_name = shares.to_dict("index")
    return {str(name): row | {"exceedances": by_name[name]} for name, row in rows.items()}


def _of_driving(model: SeverityModel, magnitudes: dict[str, float], basis: str) -> dict[str, Any]:
    """Place a drive among the customers, in those of the model's contexts that it has."""

    modelled = {context: magnitudes[context] for context in model.contexts if context in magnitudes}
    if not modelled:
        raise DataError(f"No context of the model ({first_few(model.contexts)}) is in {basis}.")
    row: dict[Any, Any] = dict.fromkeys([*_SUMMARY, "scores", "severe_probability"])
    if len(modelled) == len(model.contexts):
        row |= how_severe(model, pd.Series(modelled)).to_dict("records")[0]
    else:
        basis += f"; {len(modelled)} of {len(model.contexts)} contexts, so it has no overall place"
    shares = {
        context: float(model.marginal(context).exceedance(modelled[context]))
        for context in modelled
    }
    return row | {"exceedances": shares, "magnitudes": modelled, "stands_for": basis}


def placed(
    lake: Snapshot, model_id: str | None, sources: StrPath | Sequence[StrPath],
    schedules: str | Sequence[str], vehicles: str | Sequence[str], repeats: float | None,
    config: Config | None,
) -> Placements:  # fmt: skip
    """Place each of them in the lake's current model, or in an earlier one."""
    if not (sources or schedules or vehicles):
        raise ConfigError("Give recordings, a CSV of magnitudes, --schedule or --vehicle.")
    model, rows = stored_model(lake, model_id), Placed()
    placer = Placer(lake, model_id)
    for source in map(str, listed(sources)):
        if holds_magnitudes(source, model.contexts, config_for(lake, config)):
            more = _of_table(model, Path(source))
        else:
            more = {source: _of_driving(model, *placer.recordings(source, repeats, config))}
        rows |= {f"{source}: {name}" if name in rows else name: row for name, row in more.items()}
    for name in listed(schedules):
        rows[f"schedule {name}"] = _of_driving(model, *placer.schedule(name))
    for name in listed(vehicles):
        key = f"vehicle {name}" if name in rows else name
        rows[key] = _of_driving(model, *placer.vehicle(name))
    return Placements(model.components.names, rows, note_left_out(lake, model.contexts))
