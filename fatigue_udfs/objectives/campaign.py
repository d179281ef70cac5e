"""Magnitudes from a measurement campaign, as the model of a lake.

Later commands turn magnitudes back into damage, so each column needs an exponent and a unit.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from fatigue_udfs.config.root import Config, configured_unit, resolve_contexts
from fatigue_udfs.config.units import factor
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import Units, channel_units, configured_units, context_units
from fatigue_udfs.objectives.attributes import erased_among, stored_attributes
from fatigue_udfs.objectives.fit import Fit, fit_magnitudes
from fatigue_udfs.objectives.study import context_channels, context_exponents, require_exponents

log = logging.getLogger(__name__)

_UNLIKE_THE_FLEET = 4.0  # between lbf and N lies a factor of 4.4


def _with_lake_contexts(lake: Snapshot, config: Config, names: Sequence[str]) -> Config:
    """The settings with the lake's contexts added. They may not redefine one that is fitted."""
    given, stored = config.contexts or {}, resolve_contexts(lake.config)
    shared = [name for name in names if name in given and name in stored]
    for key, what in (("exponent", "another exponent"), ("weights", "other weights")):
        if different := [n for n in shared if getattr(given[n], key) != getattr(stored[n], key)]:
            raise ConfigError(
                f"{lake} was counted with {what} for {first_few(different)}: rename the context, "
                "or store the model in a new lake."
            )
    return config.model_copy(update={"contexts": given | (lake.config.contexts or {}) or None})


def _units(lake: Snapshot, config: Config, channels: Sequence[str], counted: Units) -> Units:
    """Each channel's unit: the lake's if it has one, which the settings may not contradict."""
    for name in channels:
        stated = config.channels[name].count_in if name in config.channels else None
        if stated and (unit := counted.get(name)) and factor(stated, unit) != 1:
            raise ConfigError(
                f"{lake} counts {name} in {unit}, and the settings give its magnitudes in "
                f"{stated}: convert them to {unit} and correct `channels.{name}.count_in`, or "
                "store the model in a new lake."
            )
    configured = configured_units(config) | {
        name: configured_unit(name, config) for name in channels
    }
    return configured | {name: unit for name, unit in counted.items() if unit}


def _recorded_otherwise(config: Config, channels: Sequence[str], units: Units) -> Iterator[str]:
    for name in channels:
        settings, unit = config.channels.get(name), units[name]
        if (
            settings
            and settings.unit
            and unit
            and not settings.count_in
            and factor(settings.unit, unit) != 1
        ):
            yield (
                f"The magnitudes on {name} are taken to be in {unit}: its `unit`, {settings.unit}, "
                "is only that of its recordings. State theirs with `count_in`."
            )


def _unlike_the_fleet(lake: Snapshot, fit: Fit) -> Iterator[str]:
    rows = lake.read_labelled(VEHICLE_DAMAGE, ["context", "intensity"])
    medians = rows[rows["intensity"] > 0].groupby("context", observed=True)["intensity"].median()
    campaign_objectives = fit.objectives
    recorded = medians.reindex(campaign_objectives.index) * campaign_objectives["lifetime_km"] ** (
        1 / campaign_objectives["exponent"]
    )
    ratios = campaign_objectives["median_magnitude"] / recorded
    if len(far := ratios[(ratios > _UNLIKE_THE_FLEET) | (ratios < 1 / _UNLIKE_THE_FLEET)]):
        listed = first_few((f"{name} ({ratio:.2g} times)" for name, ratio in far.items()), 3)
        yield (
            f"The magnitudes are far from those of the lake's own vehicles in {listed}. Check that "
            "they are in the lake's units, and stand for a lifetime."
        )


def _of_its_own_vehicles(lake: Snapshot, table: pd.DataFrame) -> Iterator[str]:
    counted = lake.read(VEHICLE_DAMAGE, ["vehicle_id"])[0].unique().to_pylist()
    if table.index.isin(counted).mean() > 0.5:
        yield (
            "These magnitudes name the lake's own vehicles. Fitted as given, they lose what the "
            "records say of chance, so the bound may be too low. To scale the objectives, fit the "
            "driving and use `carry-over`."
        )


def fit_campaign(lake: Snapshot, magnitudes: pd.DataFrame, config: Config) -> Fit:
    """`fit_magnitudes`, with the exponents and units that the lake's other commands need.

    A lake that has counted recordings keeps its own definition and unit of each context.
    """
    table, counted = magnitudes.rename(index=str, columns=str), {}
    defining = [config]
    if lake.version(VEHICLE_DAMAGE) is not None:
        config = _with_lake_contexts(lake, config, list(table.columns))
        counted, defining = channel_units(lake), [config, lake.config]
    require_exponents(
        context_exponents(table.columns, config), "tests cannot be planned without it"
    )
    by_context = (context_channels(table.columns, each) for each in defining)
    channels = sorted(
        {
            name
            for of_campaign in by_context
            for of_context in of_campaign.values()
            for name in of_context
        }
    )
    units = _units(lake, config, channels, counted)
    table = table.drop(index=erased_among(lake, table.index))
    fit = fit_magnitudes(table, config, attributes=stored_attributes(lake))
    of_units = [*_recorded_otherwise(config, channels, units), *_unlike_the_fleet(lake, fit)]
    doubts = [("doubtful_unit", text) for text in of_units]
    doubts += [("own_vehicles", text) for text in _of_its_own_vehicles(lake, table)]
    for _, message in doubts:
        log.warning("%s", message)
    fit = replace(fit, warnings=[*fit.warnings, *doubts])
    return fit.in_units({c: u for each in defining for c, u in context_units(each, units).items()})
