"""One pass of a programme as a drive file: CSV, or RPC III."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.units import factor
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.rigs.result import RigProgramme
from fatigue_udfs.validation.rigs.sines import stretches
from fatigue_udfs.validation.sequence import OpenCount, Sequencer
from fatigue_udfs.validation.signal_files import DriveSignal, is_rpc, rpc_scales, write_signal

log = logging.getLogger(__name__)

_MOST_SAMPLES = 100_000_000
_CHUNK = 1 << 16
_GAINS = (0.0, *np.geomspace(1e-5, 0.01, 20))


def _stretches(programme: RigProgramme) -> Iterator[tuple[FloatArray, int]]:
    factors = np.array(list(programme.channels.values())).T
    for part, repetitions in stretches(programme.blocks, programme.points_per_cycle):
        yield part @ factors, repetitions


def _chunks(programme: RigProgramme) -> Iterator[FloatArray]:
    """The pass in order, as arrays of shape (samples, channels) and of bounded size."""
    for part, repetitions in _stretches(programme):
        step = max(_CHUNK // len(part), 1)
        for done in range(0, repetitions, step):
            yield np.tile(part, (min(step, repetitions - done), 1))


def _peaks(programme: RigProgramme) -> FloatArray:
    return np.asarray(np.max([np.abs(part).max(axis=0) for part, _ in _stretches(programme)], 0))


def _magnitudes(programme: RigProgramme, *, rounded: bool) -> FloatArray:
    """One pass's magnitude by context, exact or as 16-bit integers hold it."""
    parts, repetitions = zip(*_stretches(programme), strict=True)
    if rounded:
        scales = rpc_scales(_peaks(programme))
        parts = tuple((part / scales).round() * scales for part in parts)
    powers = {gap.context: gap.exponent for gap in programme.contexts}
    weights = {c: [programme.weights[c].get(n, 0.0) for n in programme.channels] for c in powers}
    counts = [{c: OpenCount.of(x @ weights[c], powers[c]) for c in powers} for x in parts]
    damages = Sequencer(counts, list(powers)).damages(np.arange(len(parts)), np.array(repetitions))
    return np.asarray(damages ** (1 / np.array(list(powers.values()))))


def _raised_for_rounding(programme: RigProgramme, path: StrPath) -> RigProgramme:
    """The programme with its ranges raised just enough that rounding leaves no context short."""
    if not programme.weights:
        return programme
    needed = _magnitudes(programme, rounded=False) / [1 + gap.gap for gap in programme.contexts]
    for gain in _GAINS:
        blocks = (
            replace(b, ranges=tuple((1 + gain) * r for r in b.ranges)) for b in programme.blocks
        )
        raised = replace(programme, blocks=tuple(blocks))
        if (_magnitudes(raised, rounded=True) >= needed * (1 - 1e-11)).all():
            return raised
    raise ConfigError(
        f"{path}: the ranges are too small beside the mean for 16-bit integers. Write a .csv, or "
        "leave out --mean and set the mean on the rig."
    )


def _unit(programme: RigProgramme, channel: str, given: str | None) -> str:
    known = programme.units.get(channel, given or "N")
    if given and known and factor(known, given) != 1:
        log.warning("%s is labelled %s as asked, but its values are in %s.", channel, given, known)
    if not (given or known):
        log.warning("Nothing states the unit of %s, so the drive has none: give --unit.", channel)
    return given or known or ""


def write_drive(programme: RigProgramme, path: StrPath, unit: str | None = None) -> None:
    """Write one pass of a programme, as the signal that a rig plays.

    Parameters
    ----------
    programme
        What `plan_rig` returned.
    path
        A CSV or RPC III file, by its suffix.
    unit
        Labels RPC III channels. The default is their unit in the lake or the settings. Where the
        target is not a lake's and the settings give none, that is N.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> from fatigue_udfs import Config
    >>> config = Config(contexts={"b4_X": {"weights": {"x": 1}, "exponent": 4}})
    >>> target = validation.Target({"b4_X": 100.0}, {"b4_X": 4})
    >>> programme = validation.plan_rig(target, validation.RigSettings(cycles=[10_000]), config)
    >>> write_drive(programme, "demo/drive.rsp", unit="N")
    """
    rpc, names = is_rpc(path), list(programme.channels)
    if programme.samples > _MOST_SAMPLES:
        raise ConfigError(
            f"{path} would hold {programme.samples:,} samples a channel. Write a shorter pass with "
            "--repeats, or lower --points-per-cycle."
        )
    programme = _raised_for_rounding(programme, path) if rpc else programme
    units = [_unit(programme, name, unit) if rpc else "" for name in names]
    chunks, sizes = partial(_chunks, programme), (programme.step_s, programme.samples)
    write_signal(
        DriveSignal(names, units, *sizes, _peaks(programme), chunks, "fleet-fatigue rig"), path
    )
