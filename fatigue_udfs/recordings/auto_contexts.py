"""Contexts for a file that is counted with none configured."""

from collections import Counter
from collections.abc import Sequence

from fatigue_udfs.config.recording import Channel
from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import base_unit
from fatigue_udfs.counting.contexts import WHEEL_FORCES, Context
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.channel_units import find_channel
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import Catalogue, Column, split_unit


def _bare(column: Column) -> tuple[str, str | None]:
    """The name without its unit, and the unit. `Fz (left)` has none."""
    name, unit = split_unit(column.name)
    if column.name.rstrip().endswith("]") or not unit or base_unit(unit):
        return name, column.unit or unit
    return column.name.strip(), column.unit


def _as_they_are(columns: Sequence[Column], config: Config) -> dict[str, Channel]:
    """Settings that count these columns in their own units, under their names without those."""
    uses, channels = Counter(_bare(column)[0] for column in columns), {}
    for column in columns:
        name, unit = _bare(column)
        if uses[name] > 1:
            name, unit = column.name.strip(), column.unit
        channels[name] = config.channels.get(name, Channel(count_in=unit))
    return channels


def own_contexts(reader: Reader, config: Config) -> tuple[dict[str, Context] | None, Config]:
    """`b4_c` and `b8_c` for each numeric channel c, and the configuration that reads them.

    There are none if contexts are configured, or if the twelve wheel forces are to be had.
    """
    if config.contexts:
        return None, config
    catalogue, names = Catalogue(reader.header.columns), config.columns
    known = dict.fromkeys(WHEEL_FORCES, Channel()) | config.channels
    columns_by_channel = {
        name: catalogue.find(*channel.aliases, name) for name, channel in known.items()
    }
    sensed = config.virtual_sensor.outputs if config.virtual_sensor else ()
    named = [
        name
        for name, channel in known.items()
        if columns_by_channel[name] or channel.from_speed_s or channel.formula
    ]
    if all(n in (*named, *sensed) or find_channel(catalogue, n, config) for n in WHEEL_FORCES):
        return None, config
    flags = (flag.column for flag in config.cleaning.flags)
    time = None if reader.header.timed else catalogue.find_time(names.time)
    roles = map(
        catalogue.find,
        (names.vehicle_id, names.segment, names.date, names.latitude, names.longitude, *flags),
    )
    taken = {column.name for column in (time, *roles, *columns_by_channel.values()) if column}
    rest = [column for column in reader.header.columns if column.name not in taken]
    numeric = [column for column in rest if column.kind == "number" and column.name.strip()]
    others = first_few(f'"{c.name[:80]}"' for c in rest if c.kind != "number" and c.name.strip())
    channels = _as_they_are(numeric, config)
    if not (counted := [*named, *sensed, *channels]):
        raise DataError(
            f"no column holds numbers to count (found {others or 'none'}): check the file, or set "
            "`text.delimiter` or `text.header_line`."
        )
    if others:
        reader.notes.append(f"not counted, as they hold no measurements: {others}.")
    if unused := first_few(f'"{c.name[:80]}"' for c in rest if "valid" in c.name.casefold()):
        reader.notes.append(
            f"samples that {unused} may mark as invalid are counted: see `cleaning.flags`."
        )
    contexts = {f"b{m}_{name}": Context({name: 1.0}, m) for name in counted for m in (4, 8)}
    return contexts, config.model_copy(update={"channels": channels | config.channels})
