"""Counting track recordings: a file is one lap of the track that it is named after."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath

import numpy as np

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import factor
from fatigue_udfs.counting.contexts import Context, LoadCase, load_cases
from fatigue_udfs.counting.residual import residual_cycles
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.pieces.chain import Chain
from fatigue_udfs.pieces.links import Link
from fatigue_udfs.pieces.totals import Total, damage_by_context, merge_vehicle
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.recordings.channel_map import counted_units, match_layout
from fatigue_udfs.recordings.formats.detect import is_recording
from fatigue_udfs.recordings.paths import natural_key
from fatigue_udfs.recordings.raw import from_reader
from fatigue_udfs.recordings.required_channels import plan_for
from fatigue_udfs.signals.reading import named_reader
from fatigue_udfs.storage.files import entries, file_info
from fatigue_udfs.storage.locations import StrPath, locate
from fatigue_udfs.validation.fleet_loads import RangeSpectrum, is_vertical, mean_by_damage
from fatigue_udfs.validation.schedules.tracks import Track
from fatigue_udfs.validation.sequence import OpenCount
from fatigue_udfs.validation.targets import Target, comparable_config, contexts_of

log = logging.getLogger(__name__)


def recordings_at(path: StrPath) -> list[str]:
    """The file itself, or a folder's recordings in the natural order of their names."""
    location = locate(path)
    if file_info(location).is_file:
        return [location]
    names = [name for name in sorted(entries(location), key=natural_key) if name[0] not in "._"]
    if not (recordings := [name for name in names if is_recording(name)]):
        raise ConfigError(f"{path} is no recording, nor a folder that holds one: check the path.")
    if others := [name for name in names if name not in recordings]:
        log.warning("%s: passed over, as not recordings: %s.", path, first_few(others))
    return [f"{location}/{name}" for name in recordings]


def _merged(
    path: str, config: Config, cases: tuple[LoadCase, ...], target: Target
) -> tuple[Total, bool]:
    """The file's count, and whether it has a clock."""
    with named_reader(path, config) as reader:
        plan = plan_for(config, cases)
        layout = match_layout(path, reader.header, plan, for_fleet=False)
        for channel, unit in counted_units(layout, plan).items():
            if unit and (wanted := target.units.get(channel)) and factor(unit, wanted) != 1:
                raise DataError(
                    f"{channel} is counted in {unit}, and {target.name} is in {wanted}: set "
                    f"`channels.{channel}.count_in: {wanted}`."
                )
        raw = from_reader(path, reader, plan, for_fleet=False)
        link = Link(0, lambda _: raw, time_origin="recording")
        pieces, report = Chain(plan, cases).count_alone(link)
        if len(vehicles := pieces["vehicle_id"].unique().to_pylist()) > 1:
            raise DataError(f"it holds {first_few(sorted(vehicles))}: give one vehicle's lap.")
        merged = merge_vehicle(pieces, cases, config.counting)[None]
        for context, row in damage_by_context(merged, cases, "repeat").items():
            if row["pseudo_damage"] is None:
                raise DataError(
                    f"no sample is valid for {context}: record the track again, or choose other "
                    "contexts with --context."
                )
    for warning in dict.fromkeys(report.notes):
        log.warning("%s: %s", path, warning)
    if cleaned := sorted(merged.losses.cleaned.items()):
        steps = first_few(f"{count:,} of {name} ({step})" for (name, step), count in cleaned)
        log.warning("%s: samples cleaned or left out of every lap: %s.", path, steps)
    return merged, layout.has_time


def _track(path: str, config: Config, contexts: Mapping[str, Context], target: Target) -> Track:
    cases = load_cases(contexts)
    merged, timed = _merged(path, config, cases, target)
    counts = {
        context: OpenCount(float(damage), summary.residual, exponent, case.gate, case.law)
        for case, summary in zip(cases, merged.summaries, strict=True)
        for context, exponent, damage in zip(
            case.contexts, case.exponents, summary.damages, strict=True
        )
    }
    damages = {name: count.closed_damage + count.open_damage() for name, count in counts.items()}
    spectra: dict[str, tuple[float, RangeSpectrum]] = {}
    means, lowest = {}, {}
    for case, summary in zip(cases, merged.summaries, strict=True):
        if case.law:  # its damage does not follow from its ranges
            continue
        classes, mean_classes, cycles = summary.matrix.T.astype(float)
        closed = RangeSpectrum.of(classes * case.class_width, cycles)
        spectra |= dict.fromkeys(case.contexts, (case.class_width, closed))
        ends = residual_cycles(summary.residual, "repeat")[0]
        ranges = np.append(classes * case.class_width, np.ptp(ends, axis=1))
        centres = np.append((mean_classes + 0.5) * case.class_width, ends.mean(axis=1))
        cycles = np.append(cycles, np.ones(len(ends)))
        for context, exponent in zip(case.contexts, case.exponents, strict=True):
            means[context] = mean_by_damage(ranges, centres, cycles, exponent)
        if is_vertical(contexts[case.contexts[0]].weights):
            lowest[case.name] = float(summary.residual.min())
    duration_s = merged.duration_ns / 1e9 if timed else None
    name, km = PurePath(path).stem, merged.distance_km
    return Track(name, damages, duration_s, km, counts, spectra, means, lowest)


def count_tracks(
    paths: StrPath | Sequence[StrPath], target: Target, config: Config | None = None
) -> list[Track]:
    """Count recordings, or folders of them, in the target's contexts.

    Parameters
    ----------
    paths
        Recordings of one lap each, or folders of them.
    target
        The magnitudes to reach, such as those of `lake_target` or `read_targets`.
    config
        The settings. The default is those of the target's lake, if it has one and they can read the
        files, or else `Config()`. Other weights, exponents or gates than that lake's are refused.

    Returns
    -------
    list of Track
        One for each recording.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.lake_target("demo/lake", bound=True).only(["b4_FZ_f45"])
    >>> [track.name for track in count_tracks("demo/tracks/gravel.parquet", target)]
    ['gravel']
    """
    given = paths if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]
    files = [file for path in given for file in recordings_at(path)]

    def counted(lap_config: Config | None) -> list[Track]:
        settings = comparable_config(target.lake_config, lap_config, "the target's lake")
        settings = settings.model_copy(update={"path_pattern": None})
        contexts, waiting = contexts_of(target, settings), with_progress_ahead(files, "tracks")
        return [_track(file, settings, contexts, target) for file in waiting]

    try:
        return counted(config)
    except DataError as error:
        if not config and target.lake_config:
            with suppress(DataError):  # the tracks may come from another logger than the fleet's
                tracks = counted(Config())
                log.warning("Only the lake's contexts are used, and not its cleaning: %s", error)
                return tracks
        raise
