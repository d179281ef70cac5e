"""The whole of `Target.schedule`: count the tracks, plan the laps, compare them and store them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from fatigue_udfs.config.section import load_yaml
from fatigue_udfs.progress import messages_shown
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.flags import with_flags
from fatigue_udfs.validation.schedules.planner import overshoot_trade_off, plan_schedule
from fatigue_udfs.validation.schedules.recorded import count_tracks
from fatigue_udfs.validation.schedules.result import Schedule
from fatigue_udfs.validation.schedules.settings import ScheduleSettings
from fatigue_udfs.validation.schedules.spectrum import compare_spectra
from fatigue_udfs.validation.schedules.store import store_schedule
from fatigue_udfs.validation.schedules.tracks import Track
from fatigue_udfs.validation.targets import Target


def schedule_settings(
    settings: ScheduleSettings | StrPath | None, changes: Mapping[str, Any]
) -> ScheduleSettings:
    """The settings, or those of their file, with some keys replaced."""
    if isinstance(settings, str | os.PathLike):
        settings = load_yaml(settings, ScheduleSettings)
    return with_flags(settings or ScheduleSettings(), **changes)


def _laps(tracks: StrPath | Sequence[StrPath] | Sequence[Track], target: Target) -> Sequence[Track]:
    if isinstance(tracks, Sequence) and tracks and all(isinstance(t, Track) for t in tracks):
        return cast("Sequence[Track]", tracks)
    return count_tracks(cast("Sequence[StrPath]", tracks), target, target.config)


def schedule_for(
    target: Target, tracks: StrPath | Sequence[StrPath] | Sequence[Track],
    settings: ScheduleSettings | StrPath | None, changes: Mapping[str, Any], *, trade_off: bool,
    store: bool,
) -> Schedule:  # fmt: skip
    """The schedule, with its spectra, its trade-off and the run that holds it."""
    rules, residual = schedule_settings(settings, changes), target.config.counting.residual
    with messages_shown():
        laps = _laps(tracks, target)
        schedule = plan_schedule(laps, target, rules, residual=residual)
        spectra, others = compare_spectra(schedule, laps, target, residual), []
        if trade_off and rules.method == "milp" and schedule.meets_target:
            others = overshoot_trade_off(laps, target, rules, residual=residual)
    fleet = target._view if store else None
    return replace(
        schedule,
        run_id=store_schedule(fleet, schedule) if fleet and not fleet.is_read_only else None,
        left_out=target.left_out,
        spectra=spectra,
        trade_off=tuple(others),
    )
