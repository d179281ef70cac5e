"""The whole configuration, and what follows from it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from fatigue_udfs.config.breakdown import ClassWidths, EventSettings, Places, ReversalSettings, Rose
from fatigue_udfs.config.can import Can
from fatigue_udfs.config.cleaning import Cleaning
from fatigue_udfs.config.contexts import ContextSettings
from fatigue_udfs.config.fit import Objectives, Severity
from fatigue_udfs.config.formula import parse_formula
from fatigue_udfs.config.labelling import Labelling
from fatigue_udfs.config.readouts import Readouts
from fatigue_udfs.config.recording import (
    ChannelOrAliases,
    Clock,
    Columns,
    Counting,
    Metadata,
    Names,
    Text,
    Units,
)
from fatigue_udfs.config.section import Name, Section, load_yaml, paths_relative_to
from fatigue_udfs.config.sensor import SensorOrPath
from fatigue_udfs.config.tiers import Tiers
from fatigue_udfs.config.units import base_unit, factor
from fatigue_udfs.counting.context_names import wheel_load_name
from fatigue_udfs.counting.contexts import WHEEL_FORCES, Context, default_contexts


class Config(Section):
    """All settings, as in the YAML file. `Config()` holds the defaults, and `load_config` reads a
    file.

    The manual's Configuration page gives every key with its unit and default.

    Attributes
    ----------
    columns
        Which columns hold time, speed, vehicle, segment and position.
    units
        The units of time and speed.
    path_pattern
        Where a file's path names its vehicle or segment.
    metadata
        The keys of a file's own properties.
    clock
        The sample rate, the time zone and the order of dates.
    text
        How text files are written.
    can
        Databases that decode raw CAN frames.
    channels
        Each channel's aliases, unit or formula.
    cleaning
        Which samples are left out, and the filters.
    labelling
        Rules that label road segments.
    virtual_sensor
        A model that predicts loads from other channels.
    exclude
        Patterns of files to skip.
    snippets
        Patterns of files that an event has triggered, which are no ordinary driving.
    readouts
        Files that hold the readouts of on-board counters.
    tiers
        The channels that only instrumented cars have.
    settle_s
        A file modified within so many seconds waits for the next run.
    stall_s
        A file whose reading makes no progress for so many seconds is quarantined.
    contexts
        What is counted. The default is `default_contexts()`.
    roses
        Sets of contexts that turn in the plane of two channels.
    counting
        Class widths, gaps, days and journeys.
    histograms
        Class widths by channel, for time at level.
    events
        How many of the largest cycles are kept.
    places
        The size and privacy of map cells.
    reversals
        The channels whose turning points are kept, for contexts that are chosen later.
    severity
        The model of drivers.
    objectives
        The reliability requirement.

    Examples
    --------
    >>> Config(objectives={"lifetime_km": 300_000}).objectives.lifetime_km
    300000.0
    """

    columns: Columns = Columns()
    units: Units = Units()
    path_pattern: Name | None = None
    """Where a path holds `{vehicle_id}`, `{segment}` and `{start_time}`."""
    metadata: Metadata = Metadata()
    clock: Clock = Clock()
    text: Text = Text()
    can: Can = Can()
    channels: dict[Name, ChannelOrAliases] = Field(default_factory=dict)
    """By channel, its aliases alone or the keys below."""
    cleaning: Cleaning = Cleaning()
    labelling: Labelling | None = None
    """`{}` turns it on with the defaults below."""
    virtual_sensor: SensorOrPath | None = None
    """File written by `train-sensor`, from this file's folder."""
    exclude: Names = ()
    """Patterns of files and folders to skip."""
    snippets: Names = ()
    """Patterns of files that an event triggered."""
    readouts: Readouts | None = None
    """Readouts of on-board counters."""
    tiers: Tiers = Tiers()
    settle_s: Annotated[float, Field(ge=0)] = 0.0
    """Defer files modified so recently."""
    stall_s: Annotated[float, Field(gt=0, le=1e6)] = 600.0
    """Quarantine a file whose reading makes no progress for so long."""
    contexts: Annotated[dict[Name, ContextSettings], Field(min_length=1)] | None = None
    """By name, in place of the default 26."""
    roses: dict[Name, Rose] = Field(default_factory=dict)
    """Load roses by name."""
    counting: Counting = Counting()
    histograms: dict[Name, ClassWidths] = Field(default_factory=dict)
    """By name, one or two channels, each with its class width."""
    events: EventSettings | None = None
    """`{}` turns them on."""
    places: Places = Places()
    reversals: ReversalSettings = ReversalSettings()
    severity: Severity = Severity()
    objectives: Objectives = Objectives()

    @property
    def gates(self) -> dict[str, float]:
        """By channel, the gate of its reversals. It is empty if none are kept."""
        return self.reversals.gates

    @model_validator(mode="before")
    @classmethod
    def _with_roses(cls, values: Any) -> Any:
        """A rose is short for its contexts. What is wrong with one, its own field reports."""
        if isinstance(values, Mapping) and isinstance(roses := values.get("roses"), Mapping):
            added, on_wheels = dict[str, Any](), True
            for name, rose in roses.items():
                with suppress(ValidationError, TypeError):
                    parsed = Rose.model_validate(rose)
                    added |= parsed.contexts(name)
                    on_wheels &= set(parsed.channels) <= set(WHEEL_FORCES)
            given = values.get("contexts") or (_default_settings() if on_wheels else {})
            if added and isinstance(given, Mapping):
                values = {**values, "contexts": {**added, **given}}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        rest = self.path_pattern or ""
        for field in ("{vehicle_id}", "{segment}", "{start_time}"):
            rest = rest.replace(field, "", 1)
        if {"{", "}"} & set(rest.replace("{}", "")):
            raise ValueError(
                "path_pattern: the fields are {vehicle_id}, {segment} and {start_time}, once "
                "each, and {} for anything."
            )
        roles = {"time", "speed", "vehicle_id", "segment", "latitude", "longitude", "odometer"}
        names = [name for name in self.columns.model_dump(include=roles).values() if name]
        if len(set(names)) < len(names):
            raise ValueError(
                "columns: give time, speed, vehicle, segment and position a column each."
            )
        uses = {n: parse_formula(c.formula).channels for n, c in self.channels.items() if c.formula}
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            raise ValueError(
                f"channels: the formulas of {' and '.join(dict.fromkeys(error.args[1]))} go round "
                "in a circle. Give a calculated channel a name of its own."
            ) from None
        for name in uses:
            stated, counted = self.channels[name].unit, configured_unit(name, self)
            if stated and counted and stated != counted and factor(stated, counted) is None:
                raise ValueError(
                    f"channels: the formula of {name} is in {stated}, which cannot be converted "
                    f"to {counted}: convert it in the formula, and correct `unit`."
                )
        return self


def _default_settings() -> dict[str, dict[str, Any]]:
    return {
        name: {"weights": dict(context.weights), "exponent": context.exponent}
        for name, context in default_contexts().items()
    }


def resolve_contexts(
    config: Config, fallback: Mapping[str, Context] | None = None
) -> dict[str, Context]:
    """The configured contexts, else `fallback`, else the default 26, with widths and gates."""
    shared, resolved = config.counting, {}
    for name, context in (config.contexts or {}).items():
        for suffix, law in context.laws():
            gate = (0.0 if law else shared.gate) if context.gate is None else context.gate
            width = context.class_width or (None if law else shared.class_width)
            resolved[name + suffix] = Context(context.weights, context.exponent, width, gate, law)
    return resolved or {
        name: replace(
            context, class_width=context.class_width or shared.class_width, gate=shared.gate
        )
        for name, context in (fallback or default_contexts()).items()
    }


def recounted_contexts(config: Config) -> dict[str, Context]:
    """The contexts that are counted from the reversals."""
    return {
        name: Context(context.weights, context.exponent, context.class_width, context.gate or 0.0)
        for name, context in config.reversals.contexts.items()
    }


def all_contexts(config: Config) -> dict[str, Context]:
    """Every context that can have an objective: those counted, and those recounted."""
    return resolve_contexts(config) | recounted_contexts(config)


def context_names(config: Config) -> dict[str, str]:
    """By code, the name in words of each context that has a `label`, or is a load on the wheels."""
    names = {code: wheel_load_name(context) for code, context in all_contexts(config).items()}
    for code, settings in ((config.contexts or {}) | config.reversals.contexts).items():
        for suffix, _ in settings.laws() if settings.label else ():
            names[code + suffix] = f"{settings.label}{suffix.replace('_', ', ')}"
    return {code: name for code, name in names.items() if name}


def unit_of_law(channel: str, config: Config) -> str | None:
    """The unit in which a context's law takes this channel, if one does."""
    for context in (config.contexts or {}).values():
        if context.revolutions and context.revolutions.speed == channel:
            return "rpm"
        if context.is_temperature and context.weights.get(channel):
            return "°C"
    return None


def counted_in(unit: str, config: Config) -> str | None:
    """The unit that a channel in this one is counted in, unless a setting names another."""
    base = base_unit(unit)
    return "rpm" if factor(unit, "rpm") == 1 and config.units.rpm != "deg/s" else base


def configured_unit(channel: str, config: Config) -> str | None:
    """The unit that a channel is counted in whatever its files state, if the settings fix one."""
    sensor, settings = config.virtual_sensor, config.channels.get(channel)
    sensed = sensor and (sensor.outputs.get(channel) or sensor.inputs.get(channel))
    if stated := sensed or unit_of_law(channel, config) or (settings and settings.count_in):
        return stated
    if settings and settings.from_speed_s:
        return "m/s²"
    if channel in WHEEL_FORCES:
        return "N"
    if settings and settings.formula:
        return settings.unit
    return (
        counted_in(settings.unit, config) or settings.unit if settings and settings.unit else None
    )


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a YAML configuration file.

    Parameters
    ----------
    path
        The file. Paths in it count from its own folder.

    Returns
    -------
    Config
        The settings, with defaults for what the file leaves out.

    Raises
    ------
    ConfigError
        If the file cannot be read, or a key is unknown or wrong.

    Examples
    --------
    >>> load_config("conf/wheel_forces.yaml").path_pattern
    '{vehicle_id}/{segment}_{}'
    """
    with paths_relative_to(path):
        return load_yaml(path, Config)
