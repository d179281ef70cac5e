"""Whether a run's settings are those that the lake was counted with."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime

from fatigue_udfs.config.differences import counting_differences
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.lake.runs import COUNTING_COMMANDS, Run, config_of
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.lake.snapshot import Snapshot

log = logging.getLogger(__name__)

RECOUNT = "recount the lake with `fleet-fatigue reprocess --config`"


def changed_settings(history: Sequence[Run], config: Config) -> list[str]:
    """How the configuration would count differently from the lake, if that has counted anything."""
    counts = [
        r for r in history if r["status"] == "succeeded" and r["command"] in COUNTING_COMMANDS
    ]
    if not any(run["samples"] or run["command"] == "reprocess" for run in counts):
        return []
    before = config_of(counts[-1])
    if counts[-1]["format_version"] == 1:  # it had no days or journeys, so any will do
        periods = config.counting.model_dump(include={"day_timezone", "journey_gap_s"})
        before = before.model_copy(update={"counting": before.counting.model_copy(update=periods)})
    return counting_differences(before, config)


def check_settings(snapshot: Snapshot, config: Config, remedy: str) -> None:
    """Refuse other settings than the lake's: counts made with both must never be merged."""
    if changes := changed_settings(snapshot.history, config):
        raise ConfigError(
            f"{snapshot} was counted with other settings: {first_few(changes)}. Restore them (with "
            f"no --config the lake's own are used), or {remedy}."
        )


def warn_of_new_breakdowns(snapshot: Snapshot, config: Config) -> None:
    """Say that what the settings newly ask for lacks the driving that the lake already holds."""

    def asked(config: Config) -> set[str]:
        switched = {
            "events": config.events,
            "places": config.columns.latitude,
            "reversals": config.gates,
        }
        return {*map("histogram {}".format, config.histograms), *filter(switched.get, switched)}

    if (new := asked(config) - asked(snapshot.config)) and snapshot.version(PIECES) is not None:
        log.warning(
            "From this run on (%s UTC), new recordings also give %s. Those counted before do not: "
            "`fleet-fatigue reprocess` fills in the past.",
            f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
            first_few(sorted(new)),
        )
