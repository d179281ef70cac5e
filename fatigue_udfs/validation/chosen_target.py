"""Choosing a test's target from a lake, a plan or a file, with all that is known about it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.snapshot import LakeView
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.flags import with_flags
from fatigue_udfs.validation.lake_targets import (
    config_for,
    stored_target,
    table_in_lake,
    with_fleet_loads,
)
from fatigue_udfs.validation.plans.result import ReliabilityPlan
from fatigue_udfs.validation.plans.targets_table import write_targets
from fatigue_udfs.validation.spectra.from_lake import at_percentile
from fatigue_udfs.validation.targets import Target
from fatigue_udfs.validation.targets_file import read_targets


def _of_plan(plan: ReliabilityPlan | StrPath, config: Config, bound: bool) -> Target:
    """A plan goes through its table, so that it means the same here as in a file handed on."""
    if not isinstance(plan, ReliabilityPlan):
        return read_targets(plan, config, bound=bound)
    with TemporaryDirectory() as folder:
        write_targets(plan, table := Path(folder, "targets.csv"))
        try:
            target = read_targets(table, config, bound=bound)
        except ConfigError as error:
            raise ConfigError(str(error).replace(str(table), "The plan")) from None
    return replace(target, name=target.name.replace(str(table), plan.name or "the plan"))


def chosen_target(
    fleet: LakeView | None, config: Config | None, *, plan: ReliabilityPlan | StrPath | None,
    mission: str | None, vehicle_id: str | None, bound: bool, contexts: str | Sequence[str],
    parts: int | None, confidence: float | None, percentile: float | None = None,
) -> Target:  # fmt: skip
    """The target that the arguments of `Fleet.target` name. One from a plan needs no fleet."""
    lake = fleet.snapshot if fleet else None
    config = config_for(lake, config) if lake else config or Config()
    if plan and mission is None and vehicle_id is None:
        target = _of_plan(plan, config, bound)
        target = table_in_lake(target, lake, bound) if lake else target
    elif lake and not plan:
        target = stored_target(lake, mission, vehicle_id, bound)
    else:
        raise ConfigError(
            "Give one target: --lake for its objectives, --lake with --mission or --vehicle, or "
            "--targets with a CSV file."
        )
    if percentile is not None:
        if not lake or bound or plan or mission or vehicle_id:
            raise ConfigError("A percentile is one of a lake's drivers: give no other target.")
        target = at_percentile(target, lake, percentile)
    # What a vehicle lacks is no context of its target, so it is told before contexts are chosen.
    left_out = note_left_out(lake) if lake and vehicle_id else ()
    sample = with_flags(target.claim.sample, parts=parts, confidence=confidence)
    target = replace(target.only(contexts), claim=replace(target.claim, sample=sample))
    if lake:
        left_out = left_out or note_left_out(lake, target.magnitudes)
        target = replace(with_fleet_loads(target, lake), left_out=left_out)
    return replace(target, _config=config, _view=fleet)
