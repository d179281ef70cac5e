"""The unit that a column is in, and the unit that its channel is counted in."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from fatigue_udfs.config.recording import Channel
from fatigue_udfs.config.root import Config, counted_in, unit_of_law
from fatigue_udfs.config.units import base_unit, factor
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.batch import POSITION
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.names import Catalogue, Column, name_key, split_unit, with_unit

_NO_UNIT = re.compile(
    r"(?i)\d+|[xyz]|[flrvh]{1,2}|gps|gnss|obd|can|utc|raw|(left|right|front|rear|links|rechts).*"
)


@dataclass(frozen=True)
class ChannelSource:
    """The column of a channel, and what turns its values into `unit`."""

    column: Column
    factor: float
    unit: str | None


def _fixed_unit(name: str, config: Config) -> str | None:
    """The unit that the channel must be counted in, whatever its file states."""
    trained = config.virtual_sensor.inputs.get(name) if config.virtual_sensor else None
    count_in = unit_of_law(name, config) or config.channels.get(name, Channel()).count_in
    return trained or count_in or ("N" if name in WHEEL_FORCES else None)


def position_column(name: str, config: Config) -> str:
    """The name that the settings give to the column of one of POSITION."""
    return str(getattr(config.columns, name.strip("()")))


def find_channel(catalogue: Catalogue, name: str, config: Config) -> Column | None:
    """The column of a channel, with its unit."""
    if name in POSITION:
        return catalogue.find_measured(position_column(name, config), quantity="deg")
    settings = config.channels.get(name, Channel())
    quantity = base_unit(_fixed_unit(name, config) or settings.unit or "")
    return catalogue.find_measured(*settings.aliases, name, quantity=quantity)


def _source_unit(
    column: Column, configured: str | None, setting: str, doubts: list[Finding], *, strict: bool
) -> str | None:
    """A setting may say what an unknown unit means, but not overrule a known one.

    Names outlive their units, so a setting does overrule a suffix. With `strict`, a wrong unit
    would go unseen, and any text in the name's brackets is doubted.
    """
    stated = column.unit
    if stated and configured and base_unit(stated) and factor(stated, configured) != 1:
        conflict = f'column "{column.name}" is in {stated}, but `{setting}` is {configured}'
        if column.unit_in != "suffix":
            raise DataError(f"{conflict}: correct one of them, or remove the setting.")
        remedy = "The setting is used: remove it if the name is right."
        doubts.append(Finding("unit", f"by its name, {conflict}. {remedy}"))
    bracketed = None if stated or configured else split_unit(column.name)[1]
    if bracketed and (strict or "[" in column.name) and not _NO_UNIT.fullmatch(bracketed):
        message = (
            f'"{bracketed}" in column "{column.name}" is no known unit, so its values are not '
            f"converted: say what they are in `{setting}`."
        )
        doubts.append(Finding("unit", message))
    return configured or stated


def _converted(
    column: Column, source: str | None, target: str | None, setting: str
) -> ChannelSource:
    scale = factor(source, target) if source and target else 1.0
    if scale is None:
        known = base_unit(source or "")
        raise DataError(
            f'column "{column.name}" is in "{source}", which '
            + (f"cannot be converted to {target}: check that it is the right column." if known
               else f"is no known unit: say what it is in `{setting}`.")
        )  # fmt: skip
    return ChannelSource(column, scale, target)


def channel_source(
    name: str, column: Column, config: Config, doubts: list[Finding]
) -> ChannelSource:
    """How the channel comes from its column. One whose own name states a unit is counted in it."""
    if name in POSITION:
        return ChannelSource(column, factor(column.unit or "deg", "deg") or 1.0, None)
    settings, setting = config.channels.get(name, Channel()), f"channels.{name}.unit"
    target = _fixed_unit(name, config)
    source = _source_unit(column, settings.unit, setting, doubts, strict=bool(target))
    if settings.count_in and not source:
        raise DataError(
            f'column "{column.name}" has no unit, so it cannot be converted to '
            f"{settings.count_in}: set `{setting}`."
        )
    named_for_it = column.unit_in != "file" and name_key(name) == name_key(column.name)
    if named_for_it and not (target or settings.unit):
        target = with_unit(Column(column.name, column.kind)).unit
    if source and not target:
        target = counted_in(source, config) or settings.unit or "a known unit"
    return _converted(column, source, target, setting)


def speed_source(column: Column, config: Config, doubts: list[Finding]) -> ChannelSource:
    """How the speed in km/h comes from its column."""
    source = _source_unit(column, config.units.speed, "units.speed", doubts, strict=True)
    return _converted(column, source, "km/h", "units.speed")


def odometer_km_per_unit(column: Column) -> float:
    """What turns an odometer's readings into km. With no unit stated, they are in km."""
    miles = re.search(r"(?i)(^|[\W_])(mi|miles?)\W*$", column.unit or column.name)
    if not (scale := 1.609344 if miles else factor(column.unit or "km", "km")):
        raise DataError(
            f'the odometer "{column.name}" is in {column.unit}: send it in km, m or miles.'
        )
    return scale


def odometer_source(column: Column) -> ChannelSource:
    """How the distance in km comes from its column."""
    return ChannelSource(column, odometer_km_per_unit(column), "km")


def unasked_conversions(
    feeds: dict[str, ChannelSource], names: Collection[str], config: Config
) -> Iterator[Finding]:
    """A finding for each of these channels that is converted to a unit that no setting asks for."""
    for name, feed in feeds.items():
        if name in names and feed.factor != 1 and not _fixed_unit(name, config):
            stated = config.channels.get(name, Channel()).unit or feed.column.unit
            yield Finding(
                "unit",
                f'"{name}" is converted from {stated} to {feed.unit} before a formula, a '
                "condition or a histogram takes it. Say which unit their numbers are meant in: "
                f"set `channels.{name}.count_in` to {stated} or to {feed.unit}.",
            )


def mixed_units(feeds: dict[str, ChannelSource], config: Config) -> list[Finding]:
    """A finding for each context that adds one quantity in two units, as its channels are named."""
    doubts = []
    for context, settings in (config.contexts or {}).items():
        weighted = {name: feeds[name] for name in settings.weights if name in feeds}
        units = sorted({feed.unit for feed in weighted.values() if feed.unit})
        chosen = any(config.channels.get(name, Channel()).count_in for name in weighted)
        if not chosen and any(factor(units[0], unit) not in (None, 1) for unit in units[1:]):
            message = (
                f"context {context} adds channels in {' and '.join(units)}: give them one unit "
                "with `channels.NAME.count_in`."
            )
            doubts.append(Finding("unit", message))
    return doubts
