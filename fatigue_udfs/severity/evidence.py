"""What is known of a fleet besides its magnitudes, and the doubts that it and the user raise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.fit import EVERY_CONTEXT, Severity
from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.severity.journeys import JourneySums
from fatigue_udfs.severity.market import attribute
from fatigue_udfs.severity.screening import Channels, Fault, Signs, find_faults

LEFT_OUT_BY_USER = "left_out_by_user"


@dataclass(frozen=True, eq=False)
class Evidence:
    """What screening knows beside the magnitudes.

    `attributes` has a row for each vehicle. `findings` has, by kind, the vehicles whose recordings
    raised one.
    """

    channels: Channels
    journeys: JourneySums | None = None
    attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: Mapping[str, frozenset[str]] = field(default_factory=dict)


def logarithms(table: pd.DataFrame) -> FloatArray:
    """Log magnitudes, with NaN where there is no damage."""
    return np.asarray(np.log(table.where(table > 0).to_numpy(float)))


def _signs(table: pd.DataFrame, journeys: JourneySums | None) -> Signs:
    logs = logarithms(table)
    if not journeys:
        return Signs.of_magnitudes(logs)
    rows, arrays = (
        journeys.vehicles.get_indexer(table.index),
        np.empty((len(fields(Signs)), *logs.shape)),
    )
    for k, context in enumerate(table.columns):
        records = (journeys.records(context, rows, less_peak) for less_peak in (False, True))
        arrays[:, :, k] = Signs.of_context(logs[:, k], *records)
    return Signs(*arrays)


def _named(names: Sequence[str], contexts: Sequence[str], channels: Channels) -> tuple[str, ...]:
    """The contexts that a user means by these channels, contexts or `all`."""
    known = {EVERY_CONTEXT, *contexts, *(name for c in contexts for name in channels[c])}
    for name in set(names) - known:
        hint = suggestion(name, sorted(known))
        raise ConfigError(
            f'`severity.keep` or `leave_out` has "{name}", which is no channel or context of the '
            f"fit. {hint}"
        )
    return tuple(c for c in contexts if {EVERY_CONTEXT, c, *channels[c]} & set(names))


def screened(table: pd.DataFrame, evidence: Evidence, settings: Severity) -> list[Fault]:
    """The doubts about magnitudes on vehicles' own road mixes, as the user has overruled them."""
    contexts, channels, faults = list(table.columns), evidence.channels, list[Fault]()
    if settings.screens and len(table):
        cohorts = pd.Series("", table.index)
        for name in dict.fromkeys([*settings.cohorts, *settings.market]):
            cohorts += "\n" + attribute(evidence.attributes, name, table.index).fillna("")
        faults = find_faults(table, _signs(table, evidence.journeys), channels, cohorts)
    kept = {vehicle: _named(names, contexts, channels) for vehicle, names in settings.keep.items()}
    for k, fault in enumerate(faults):
        rest = tuple(c for c in fault.contexts if c not in kept.get(fault.vehicle_id, ()))
        faults[k] = fault._replace(contexts=rest) if rest else fault._replace(scope="kept")
    doubted = {v for kind in settings.leave_out_findings for v in evidence.findings.get(kind, ())}
    unwanted = {**settings.leave_out, **dict.fromkeys(sorted(doubted), (EVERY_CONTEXT,))}
    for vehicle_id, names in unwanted.items():
        named = _named(names, contexts, channels)
        if vehicle_id in table.index:
            faults.append(Fault(vehicle_id, LEFT_OUT_BY_USER, "", named, "record", ""))
    return faults
