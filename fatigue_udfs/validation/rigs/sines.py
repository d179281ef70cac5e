"""A rig's axes, and the samples of a block."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.contexts import Context, load_case_name


@dataclass(frozen=True)
class SineBlock:
    """Sine cycles with a range per axis, about its mean or 0. The second axis leads by `phase_deg`.

    The block runs at the programme's frequency divided by `slowdown`.
    """

    cycles: int
    ranges: tuple[float, ...]
    phase_deg: float = 0.0
    means: tuple[float, ...] = ()
    slowdown: int = 1


@dataclass(frozen=True, eq=False)
class Axes:
    """The independent loads of a rig.

    `to_channels`, of shape (channels, axes), and `to_contexts`, of shape (contexts, axes), give
    the drive's channels and the contexts' signals.
    """

    names: tuple[str, ...]
    channels: tuple[str, ...]
    to_channels: FloatArray
    to_contexts: FloatArray


def axes_of(contexts: Mapping[str, Context]) -> Axes:
    """One axis if the contexts share a load case, whatever its channels; else one per channel."""
    channels = sorted({name for c in contexts.values() for name, w in c.weights.items() if w})
    weights = np.array([[c.weights.get(name, 0.0) for name in channels] for c in contexts.values()])
    names, to_channels = tuple(channels), np.eye(len(channels))
    if len(channels) > 1 and np.linalg.matrix_rank(weights, rtol=1e-9) == 1:
        names = (load_case_name(next(iter(contexts))),)
        to_channels = weights[:1].T / (weights[0] @ weights[0])
    return Axes(names, tuple(channels), to_channels, weights @ to_channels)


def stretches(blocks: Sequence[SineBlock], points: int) -> Iterator[tuple[FloatArray, int]]:
    """One pass as stretches of shape (samples, axes), each with its number of repetitions.

    The pass starts and ends at rest, at the mean that the blocks share. With a phase the second
    axis does not start there, so a quarter of a cycle ramps to its start and back.
    """
    rest = np.zeros(len(blocks[0].ranges)) + (blocks[0].means or 0.0)
    for block in blocks:
        stretch_points = points * block.slowdown
        angles = 2 * np.pi * np.arange(stretch_points)[:, None] / stretch_points
        ramp = np.linspace(0, 1, stretch_points // 4 + 1)[:, None]
        phases = np.radians([0, block.phase_deg][: len(block.ranges)])
        cycle = np.array(block.ranges) / 2 * np.sin(angles + phases)
        if block.phase_deg:
            yield rest + ramp[:-1] * cycle[0], 1
        yield rest + cycle, block.cycles
        if block.phase_deg:
            yield rest + ramp[:0:-1] * cycle[0], 1
    yield rest[None], 1
