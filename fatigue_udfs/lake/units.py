"""The units of a lake's channels and contexts."""

from collections.abc import Mapping

from fatigue_udfs.config.root import Config, all_contexts, configured_unit, resolve_contexts
from fatigue_udfs.counting.contexts import channels_of, load_cases
from fatigue_udfs.lake.schemas.counts import CHANNELS
from fatigue_udfs.lake.snapshot import Snapshot

Units = Mapping[str, str | None]


def configured_units(config: Config) -> dict[str, str | None]:
    """Each channel's unit as far as the settings alone fix it."""
    channels = channels_of(load_cases(resolve_contexts(config)))
    return {channel: configured_unit(channel, config) for channel in channels}


def channel_units(snapshot: Snapshot) -> dict[str, str | None]:
    """Each channel's unit. A lake of format 1 has only those that its settings fix."""
    stored = {row["channel"]: row["unit"] for row in snapshot.read(CHANNELS).to_pylist()}
    return stored or configured_units(snapshot.config)


def context_units(config: Config, channels: Units) -> dict[str, str | None]:
    """Each context's unit, which is the one that its channels share."""
    cases = load_cases(all_contexts(config))
    return {context: case.unit(channels) for case in cases for context in case.contexts}
