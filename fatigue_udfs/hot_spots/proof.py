"""Whether a test loads each hot spot as it does the contexts that it was planned on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.residual import policy_number
from fatigue_udfs.counting.slicing import Singles
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.hot_spots.settings import PartModel
from fatigue_udfs.hot_spots.usage import PlaneStresses, stress_cycles, usage_of
from fatigue_udfs.lake.models import stored_model
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.recordings.channel_map import held_channels, match_layout
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.signals.reading import cleaned_batches, named_reader
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.schedules.recorded import recordings_at
from fatigue_udfs.validation.schedules.store import schedule_run_id, stored_schedule
from fatigue_udfs.validation.targets import Target

UNDER_TESTED, OVER_TESTED = 0.9, 1.2
"""The limits of a test's load at a spot, over the load that the spot needs."""

SEVERE_SHARE = 0.99
_SAME_CONTEXT, _MOST_SUGGESTED = 0.95, 5


@dataclass(frozen=True)
class PartTest:
    """Recordings with their repetitions, and the `magnitudes` by context that they aim at.

    A rig's drive lacks the channels that the rig leaves unloaded.
    """

    name: str
    repetitions: Mapping[str, float]
    magnitudes: Mapping[str, float]
    is_drive: bool = False

    @classmethod
    def of_schedule(cls, lake: Snapshot, name: str, tracks: Sequence[StrPath]) -> "PartTest":
        """A stored schedule, with the recordings of its tracks."""
        schedule = stored_schedule(lake, run_id := schedule_run_id(lake, name))
        assert schedule
        files = {PurePath(file).stem: file for path in tracks for file in recordings_at(path)}
        laps = {row.track: row.repetitions for row in schedule.tracks if row.repetitions}
        if missing := [track for track in laps if track not in files]:
            raise ConfigError(
                f"The schedule drives {first_few(missing)}: give --tracks that has them."
            )
        magnitudes = {gap.context: gap.target_magnitude for gap in schedule.contexts}
        return cls(f"schedule {run_id}", {files[t]: n for t, n in laps.items()}, magnitudes)

    @classmethod
    def of_drive(cls, path: StrPath, repeats: float, target: Target) -> "PartTest":
        """A rig's drive file, played so many times."""
        return cls(f"drive {PurePath(path).name}", {str(path): repeats}, target.magnitudes, True)

    def severity(self, lake: Snapshot) -> float:
        """How many times a severe driver's magnitudes it aims at, in the median context."""
        model = stored_model(lake)
        ratios = [
            magnitude / model.marginal(context).quantile(SEVERE_SHARE)
            for context, magnitude in self.magnitudes.items()
            if context in model.contexts
        ]
        if not ratios:
            raise DataError(f"The {self.name} aims at no context of the lake's model.")
        return float(np.median(ratios))


def _loads(
    path: str, channels: Sequence[str], needed: Sequence[str], config: Config, is_drive: bool
) -> Singles:
    """A recording's channels as columns. A drive is read as it is, and what it lacks is 0."""
    config = Config(channels=config.channels) if is_drive else config
    config = config.model_copy(update={"path_pattern": None, "labelling": None})
    with named_reader(path, config) as reader:
        plan = Plan(config, dict.fromkeys(needed, "the part"))
        if is_drive and (held := [n for n in held_channels(reader.header, plan) if n in needed]):
            plan = Plan(config, dict.fromkeys(held, "the part"))
        layout = match_layout(path, reader.header, plan, for_fleet=False)
        parts = [
            np.column_stack([batch.channels.get(name, np.zeros(len(batch))) for name in channels])
            for batch in cleaned_batches(reader, layout, plan)
        ]
    return np.concatenate(parts, dtype=np.float32)


def utilisations_under(
    test: PartTest, planes: PlaneStresses, part: PartModel, channels: Sequence[str], config: Config
) -> FloatArray:
    """Each plane's utilisation under the whole test. Each recording follows on from itself."""
    needed = [channels[k] for k in np.flatnonzero(planes.weights.any(axis=0)).tolist()]
    cycles: list[list[FloatArray]] = [[] for _ in planes.weights]
    for path, repetitions in test.repetitions.items():
        loads = _loads(path, channels, needed, config, test.is_drive)
        for plane_cycles, weights in zip(cycles, planes.weights, strict=True):
            plane_cycles.append(
                stress_cycles(loads, weights, policy_number("repeat")) * [[1], [1], [repetitions]]
            )
    materials = part.materials
    return np.array([
        usage_of(materials[place], np.hstack(plane_cycles), static, part.criterion)[0]
        for plane_cycles, static, place in zip(cycles, planes.static, planes.materials, strict=True)
    ])  # fmt: skip


def verdict_of(ratio: float) -> str:
    """In words, what a test does at a spot that it loads so many times as much as it should."""
    return (
        "under-tested"
        if ratio < UNDER_TESTED
        else "over-tested"
        if ratio > OVER_TESTED
        else "matched"
    )


def closing_spots(directions: FloatArray, ratios: FloatArray) -> list[int]:
    """A few spots whose contexts stand for all the mis-tested ones. The spots come worst first."""
    left, chosen = np.flatnonzero((ratios < UNDER_TESTED) | (ratios > OVER_TESTED)), list[int]()
    left = left[np.argsort(ratios[left] > OVER_TESTED, kind="stable")]
    while len(left) and len(chosen) < _MOST_SUGGESTED:
        chosen.append(int(left[0]))
        left = left[np.abs(directions[left] @ directions[left[0]]) < _SAME_CONTEXT]
    return chosen
