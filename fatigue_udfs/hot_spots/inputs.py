"""What `Fleet.hot_spots` is given: the part, the requirement and any test."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.section import load_yaml, paths_relative_to
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.hot_spots.proof import PartTest
from fatigue_udfs.hot_spots.settings import PartModel
from fatigue_udfs.lake.runs import config_of
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.life.measured import measured_strength
from fatigue_udfs.objectives.settings import laid_over
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.lake_targets import stored_target
from fatigue_udfs.validation.targets import Target

if TYPE_CHECKING:
    from fatigue_udfs.life.strength import StrengthFit


def part_and_settings(
    lake: Snapshot, part: PartModel | StrPath, strength: "StrengthFit | StrPath | None",
    stated: Config | None,
) -> tuple[PartModel, Config]:  # fmt: skip
    """The part, and the last fit's settings with the stated ones. Scatter is the part's own."""
    if not isinstance(part, PartModel):
        with paths_relative_to(part):
            part = load_yaml(part, PartModel)
    fits = [run for run in lake.history if (run["command"], run["status"]) == ("fit", "succeeded")]
    config, freedom = laid_over(stated, config_of(fits[-1]) if fits else lake.config), None
    if strength is not None:
        measured = measured_strength(strength)
        scatter = {"strength_cov": measured.cov, "strength_distribution": "lognormal"}
        part, freedom = part.model_copy(update=scatter), measured.degrees_of_freedom
    required = config.objectives.model_copy(update={"strength_degrees_of_freedom": freedom})
    return part, config.model_copy(update={"objectives": required})


def chosen_test(
    lake: Snapshot, schedule: str | None, tracks: StrPath | Sequence[StrPath],
    drive: StrPath | None, repeats: float, target: Target | None,
) -> PartTest | None:  # fmt: skip
    """The test that the arguments name, if any."""
    tracks = [tracks] if isinstance(tracks, str | os.PathLike) else tracks
    if drive and (schedule or tracks):
        raise ConfigError("Give a schedule with its tracks, or a drive, and not both.")
    if drive and not repeats > 0:
        raise ConfigError("A drive is played a positive number of times: correct --repeats.")
    if drive:
        return PartTest.of_drive(drive, repeats, target or stored_target(lake, None, None, False))
    return PartTest.of_schedule(lake, schedule or "latest", tracks) if schedule or tracks else None
