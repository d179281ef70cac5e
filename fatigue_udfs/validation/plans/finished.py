"""The magnitudes that the parts of a finished test saw."""

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fatigue_udfs.config.recording import Channel
from fatigue_udfs.config.root import Config, configured_unit
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.recordings.names import Catalogue
from fatigue_udfs.signals.reading import named_reader
from fatigue_udfs.validation.fleet_loads import read_fleet_loads, unlike_means
from fatigue_udfs.validation.lake_model import lake_settings
from fatigue_udfs.validation.lake_targets import config_for
from fatigue_udfs.validation.plans.modes import FailureMode
from fatigue_udfs.validation.plans.result import ReliabilityPlan
from fatigue_udfs.validation.plans.study import Finished
from fatigue_udfs.validation.schedules.recorded import count_tracks
from fatigue_udfs.validation.schedules.store import schedule_magnitudes, schedule_run_id
from fatigue_udfs.validation.sequence import Sequencer
from fatigue_udfs.validation.targets import Target, contexts_of

log = logging.getLogger(__name__)

_MOST_OVER_PLAN = 2


def _drive_settings(path: str, target: Target, lake: Snapshot | None) -> Config:
    """Settings that count a drive in the lake's contexts and units, with none of its cleaning."""
    stored = lake_settings(lake) if lake else Config()
    config = Config(contexts=stored.contexts, counting=stored.counting)
    with named_reader(path, config) as reader:
        catalogue, channels = Catalogue(reader.header.columns), {}
    for name in {name for c in contexts_of(target, config).values() for name in c.weights}:
        if (column := catalogue.find(name)) and column.unit:
            fitted_in = target.units.get(name) or (configured_unit(name, stored) if lake else None)
            channels[name] = Channel(count_in=fitted_in or column.unit)
    return config.model_copy(update={"channels": channels})


def _counted(
    path: str,
    repeats: int,
    exponents: Mapping[str, float],
    lake: Snapshot | None,
    given: Config | None,
) -> dict[str, float]:
    units = channel_units(lake) if lake else {}
    target = Target(dict.fromkeys(exponents, 1.0), exponents, "the study", units=units)
    if given is None:
        config = _drive_settings(path, target, lake)
    else:
        config = config_for(lake, given) if lake else given
    tracks = count_tracks(path, target, config)
    if len(tracks) > 1:
        raise ConfigError(f"{path} holds several recordings: name the one that was played.")
    fleet = read_fleet_loads(lake, exponents) if lake else {}
    for warning in unlike_means(tracks[0].means, fleet, "Check the rig's mean before you sign."):
        log.warning("%s: %s", path, warning)
    sequencer = Sequencer([tracks[0].counts or {}], list(exponents))
    damages = sequencer.damages(np.array([0]), np.array([repeats]))
    return dict(zip(exponents, (damages ** (1 / target.powers)).tolist(), strict=True))


def tested_magnitudes(
    test: Finished, modes: Sequence[FailureMode], lake: Snapshot | None, config: Config | None
) -> dict[str, float]:
    """The magnitude of each fatigue mode's context; none for a test given as cycles and force."""
    exponents = {mode.context: mode.exponent for mode in modes if mode.context and mode.exponent}
    if not (test.magnitudes or test.recording or test.schedule):
        return {}
    if not exponents:
        raise ConfigError("No mode is one of fatigue: give the result as `cycles` and `force`.")
    if test.recording:
        source = test.recording
        magnitudes = _counted(source, test.repeats, exponents, lake, config)
    elif test.schedule:
        if lake is None:
            raise ConfigError("The result names a stored schedule: give --lake.")
        run_id = schedule_run_id(lake, test.schedule)
        source, magnitudes = f"Schedule {run_id}", schedule_magnitudes(lake, run_id, exponents)
    else:
        source, magnitudes = "`result.magnitudes`", dict(test.magnitudes or {})
    if missing := [context for context in exponents if not magnitudes.get(context)]:
        raise DataError(
            f"{source} holds no damage in {first_few(missing)}, so it shows nothing there: give a "
            "test that loads every mode, or take that mode out of the study."
        )
    return {context: magnitudes[context] for context in exponents}


def overtested(plan: ReliabilityPlan, tested: Mapping[str, float]) -> Iterator[str]:
    """A warning if the parts saw so much more than planned that a slip is the likelier cause."""
    planned: dict[str, float] = {}
    for mode in plan.modes.values():
        if mode.context and mode.context in tested:
            level = mode.magnitude(mode.test_level)
            planned[mode.context] = max(level, planned.get(mode.context, 0))
    ratios = {context: tested[context] / level for context, level in planned.items()}
    if over := [f"{r:,.1f} times in {c}" for c, r in ratios.items() if r > _MOST_OVER_PLAN]:
        yield (
            f"The result's load is far above the plan's level: {first_few(over)}. Check its unit "
            "and its repeats before you rely on the verdict."
        )
