"""Matching a configuration to one file's columns, units, path and properties."""

import re
from collections.abc import Collection, Sequence
from dataclasses import field
from functools import cached_property, lru_cache

from fatigue_udfs.config.recording import Columns
from fatigue_udfs.config.root import Config, configured_unit
from fatigue_udfs.errors import DataError
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.archives import unpacked_path
from fatigue_udfs.recordings.batch import ODOMETER, POSITION, SPEED
from fatigue_udfs.recordings.channel_units import (
    ChannelSource,
    channel_source,
    find_channel,
    mixed_units,
    odometer_source,
    position_column,
    speed_source,
    unasked_conversions,
)
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.reader import Header
from fatigue_udfs.recordings.names import Catalogue, Column, look_up
from fatigue_udfs.recordings.paths import date_folders, hive_label, path_labels
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.times import TIME_OF_DAY


@quick_dataclass
class Layout:
    """Where a file keeps what is needed.

    `roles` has the columns of time, date, vehicle and segment. What has none may be among the
    `constants`, as may the start time. `doubts` are for the user to see.
    """

    feeds: dict[str, ChannelSource]
    flags: dict[str, Column]
    roles: dict[str, Column]
    constants: dict[str, str]
    has_time: bool
    doubts: list[Finding] = field(default_factory=list)

    @cached_property
    def numbers(self) -> list[str]:
        """The columns to read as numbers."""
        time = self.roles.get("time")
        numeric = [time] if time and time.kind == "number" else []
        return list(
            dict.fromkeys(c.name for c in [*(f.column for f in self.feeds.values()), *numeric])
        )

    @cached_property
    def others(self) -> list[str]:
        """The other columns to read."""
        names = dict.fromkeys(c.name for c in (*self.roles.values(), *self.flags.values()))
        return [name for name in names if name not in self.numbers]


def _from_path(
    path: str, config: Config, doubts: list[Finding], *, needs_vehicle: bool
) -> dict[str, str]:
    """The labels that `path_pattern` finds. A date or a `key=value` folder is never a vehicle."""
    pattern = config.path_pattern or ""
    matched = path_labels(path, pattern)
    labels = matched.labels
    vehicle = hive_label(path, "vehicle_id", config.columns.vehicle_id)
    if vehicle and (matched.refused or matched.passed_over):
        return labels | {"vehicle_id": vehicle}
    if matched.refused and needs_vehicle:
        key, is_pair, _ = matched.refused.partition("=")
        example = f"{key}={{vehicle_id}}/{{}}" if is_pair else "{vehicle_id}/{}/{}"
        raise DataError(
            f'`path_pattern` would make "{matched.refused}" the vehicle, which is '
            f"{'a key=value folder' if is_pair else 'a date'}: it matches the end of the path, so "
            f'write every folder from the vehicle\'s on, as in "{example}", or set '
            "`columns.vehicle_id` or `metadata.vehicle_id`."
        )
    if matched.passed_over and needs_vehicle:
        better = re.sub(
            r"(\{vehicle_id\}[^/]*/)", r"\1" + "{}/" * len(matched.passed_over), pattern
        )
        message = (
            f'`path_pattern` would make the date "{"/".join(matched.passed_over)}" the vehicle, so '
            f'the folder above it is taken: "{labels.get("vehicle_id")}". If that is the vehicle, '
            f'write "{better}". If not, set `columns.vehicle_id` or `metadata.vehicle_id`.'
        )
        doubts.append(Finding("path", message))
    if needs_vehicle and "segment" in labels and date_folders((labels["segment"],)):
        message = (
            f'`path_pattern` makes the date "{labels["segment"]}" the segment and '
            f'"{labels.get("vehicle_id")}" the vehicle: it matches the end of the path, so write '
            "{} for each folder that is neither."
        )
        doubts.append(Finding("path", message))
    return labels


def _constants(
    path: str, header: Header, config: Config, doubts: list[Finding], *, needs_vehicle: bool
) -> dict[str, str]:
    """The labels of a whole file. The pattern wins over properties, and those over Hive folders."""
    path = unpacked_path(path)
    constants = {"start_time": header.start_time}
    for role in ("vehicle_id", "segment"):
        constants[role] = hive_label(path, role, getattr(config.columns, role))
    for role, key in config.metadata if header.properties else ():
        constants[role] = look_up(header.properties, key) or constants.get(role)
    if config.path_pattern:
        needs_vehicle &= not look_up(header.properties, config.metadata.vehicle_id)
        constants |= _from_path(path, config, doubts, needs_vehicle=needs_vehicle)
    return {role: value for role, value in constants.items() if value}


def _require_labels(
    path: str, columns: Sequence[Column], present: set[str], config: Config, for_fleet: bool
) -> None:
    pattern = config.path_pattern or ""
    for role in {"vehicle_id", "segment", "start_time"} - present:
        if for_fleet and f"{{{role}}}" in pattern and path:
            raise DataError(
                f'it has no {role}, and the path does not end in "{pattern}": correct '
                "`path_pattern`, or skip the file with `exclude`."
            )
        if (key := getattr(config.metadata, role)) != role:
            raise DataError(f'its metadata has no "{key}": correct `metadata.{role}`.')
    for role in sorted({"vehicle_id", "segment"} - present):
        name = getattr(config.columns, role)
        if name != role or (for_fleet and role == "vehicle_id"):
            remedy = f"set `columns.{role}`, `path_pattern` or `metadata.{role}`"
            raise Catalogue(columns).absent(
                name, f"which should hold the {role.removesuffix('_id')}", remedy
            )


@lru_cache(maxsize=64)
def _match_columns(columns: tuple[Column, ...], timed: bool, plan: Plan, for_fleet: bool) -> Layout:
    """The part of the layout that is the same for all files with these columns."""
    config, catalogue, names = plan.config, Catalogue(columns), plan.config.columns
    feeds, flags, doubts = {}, {}, list[Finding]()
    for name, user in plan.read.items():
        if not (column := find_channel(catalogue, name, config)):
            if name in POSITION:
                role, asked = name.strip("()"), position_column(name, config)
                purpose = f"which should hold the {role}"
                raise catalogue.absent(asked, purpose, f"set `columns.{role}`")
            remedy = "map it under `channels`, or name your channels under `contexts`"
            raise catalogue.absent(name, f"which {user} needs", remedy)
        feeds[name] = channel_source(name, column, config, doubts)
    doubts += mixed_units(feeds, config)
    doubts += unasked_conversions(feeds, plan.compared_with_numbers, config)
    for flag in config.cleaning.flags:
        if not (column := catalogue.find(flag.column)):
            raise catalogue.absent(
                flag.column, "which should hold a flag", "correct `cleaning.flags`"
            )
        flags[flag.column] = column

    roles = {role: catalogue.find(getattr(names, role)) for role in ("vehicle_id", "segment")}
    time = roles["time"] = None if timed else catalogue.find_time(names.time)
    if time and (time.kind == "other" or time.unit == TIME_OF_DAY or config.clock.day_one):
        roles["date"] = catalogue.find(names.date)
    if time and config.clock.day_one and not roles["date"]:
        purpose = "which should hold the day numbers of `clock.day_one`"
        raise catalogue.absent(names.date or "date", purpose, "set `columns.date`")
    has_time = bool(time or timed or config.clock.sample_rate_hz)
    speed_user = plan.speed_user
    if not has_time and (for_fleet or plan.has_memory or names.time not in (None, "time")):
        remedy = "set `columns.time`, or `clock.sample_rate_hz` if there is none"
        raise catalogue.absent(names.time or "time", "which should hold the time", remedy)

    speed = catalogue.find_measured(names.speed, quantity="km/h")
    if names.odometer and has_time and (odometer := catalogue.find_measured(names.odometer)):
        feeds[ODOMETER] = odometer_source(odometer)
    if speed and has_time:
        feeds[SPEED] = speed_source(speed, config, doubts)
    elif ODOMETER in feeds and not plan.derived:
        pass
    elif names.odometer and for_fleet and ODOMETER not in feeds:
        purpose = "which should hold the odometer"
        raise catalogue.absent(names.odometer, purpose, "set `columns.odometer`")
    elif speed_user or (
        names.speed and not speed and (for_fleet or names.speed != Columns().speed)
    ):
        purpose = f"which {speed_user} needs" if speed_user else "which should hold the speed"
        remedy = "set `columns.speed`" + ("" if speed_user else " (null if there is none)")
        raise catalogue.absent(names.speed or "speed", purpose, remedy)

    present = {role: column for role, column in roles.items() if column}
    return Layout(feeds, flags, present, {}, has_time, doubts)


def match_layout(path: str, header: Header, plan: Plan, *, for_fleet: bool = True) -> Layout:
    """Match the plan to a file.

    A fleet's recording needs time, speed and a vehicle. One that is counted alone needs only
    its channels, and any column that the configuration has renamed or a step depends on.
    """
    shared = _match_columns(tuple(header.columns), header.timed, plan, for_fleet)
    config, doubts = plan.config, list(shared.doubts)
    needs_vehicle = for_fleet and "vehicle_id" not in shared.roles
    constants = _constants(path, header, config, doubts, needs_vehicle=needs_vehicle)
    _require_labels(path, header.columns, {*shared.roles, *constants}, config, for_fleet)
    return Layout(shared.feeds, shared.flags, shared.roles, constants, shared.has_time, doubts)


def counted_units(layout: Layout, plan: Plan) -> dict[str, str | None]:
    """The unit that each wanted channel of this file is counted in; None if nothing states one."""
    return {
        name: layout.feeds[name].unit
        if name in layout.feeds
        else configured_unit(name, plan.config)
        for name in plan.wanted
    }


def lacking_channels(header: Header, plan: Plan, without: Collection[str] = ()) -> tuple[str, ...]:
    """The plan's optional channels that the file does not have, or is to be read `without`."""
    catalogue = Catalogue(header.columns if plan.optional else ())
    return tuple(
        name
        for name in sorted(plan.optional)
        if name in without or not find_channel(catalogue, name, plan.config)
    )


def held_channels(header: Header, plan: Plan) -> list[str]:
    """The wanted channels that the file has, speed included."""
    catalogue, config = Catalogue(header.columns), plan.config
    held = [name for name in plan.read if find_channel(catalogue, name, config)]
    return held + [SPEED] * bool(catalogue.find_measured(config.columns.speed, quantity="km/h"))
