"""What two recordings are to each other, where they cover the same time."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal

import numpy as np

from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.partners import common_line, side_by_side

Relation = Literal["equal", "interleaved", "other_version", "other_drive"]

_TOLERANCE = 1e-6  # float32, or text with seven digits
_CORRELATED = 0.9
_ROUGHER = 1.25


class _Evidence:
    """Sums over one channel: where both have a sample, and along each signal and their union."""

    def __init__(self) -> None:
        self.shared = self.differing = self.alone = 0
        self._products = np.zeros((2, 2))
        self._steps, self._step_counts = np.zeros(3), np.zeros(3)

    def add(self, first: np.ndarray, second: np.ndarray) -> None:
        has = ~np.isnan([first, second])
        pairs = np.array([first, second])[:, has.all(axis=0)]
        self.shared += pairs.shape[1]
        self.alone += int((has[0] != has[1]).sum())
        if pairs.size:
            scale = np.abs(pairs).max()
            self.differing += int((np.abs(pairs[0] - pairs[1]) > _TOLERANCE * scale).sum())
            pairs -= pairs.mean(axis=1, keepdims=True)
            self._products += pairs @ pairs.T
        union = np.where(has[0], first, second)[has.any(axis=0)]
        for k, values in enumerate((first[has[0]], second[has[1]], union)):
            self._steps[k] += np.abs(np.diff(values)).sum()
            self._step_counts[k] += max(len(values) - 1, 0)

    @property
    def alike(self) -> bool:
        """Whether both show the same course, perhaps with another scale or a few other values."""
        spread = np.sqrt(self._products[0, 0] * self._products[1, 1])
        mostly_equal = 2 * self.differing < self.shared
        return bool(spread and (mostly_equal or abs(self._products[0, 1]) > _CORRELATED * spread))

    @property
    def zigzags(self) -> bool:
        """Whether the union jumps to and fro between two signals."""
        first, second, union = self._steps / np.maximum(self._step_counts, 1)
        return bool(self._step_counts[:2].min() > 10 and union > _ROUGHER * max(first, second))


def _relation(channels: Mapping[str, _Evidence], *, unmatched: bool) -> Relation:
    loads = [evidence for name, evidence in channels.items() if name != SPEED]
    if any(evidence.differing for evidence in channels.values()):
        same_drive = any(e.alike for e in loads) or not any(e.differing for e in loads)
        return "other_version" if same_drive else "other_drive"
    if not unmatched and not any(evidence.alone for evidence in channels.values()):
        return "equal"
    apart = not any(e.shared for e in loads) and any(e.zigzags for e in channels.values())
    return "other_drive" if apart else "interleaved"


def relations(
    first: Iterable[Batch], second: Iterable[Batch], optional: Collection[str]
) -> dict[str, Relation]:
    """Compare two recordings' samples in their overlap, for each vehicle that has any there.

    They are `interleaved` if they are samples of one signal, and one has some that the other lacks.
    The `optional` channels have a say only where there are no others.
    """
    evidence: dict[str, dict[str, _Evidence]] = {}
    unmatched = set()
    for pair in side_by_side([first, second]):
        parts = [part for part in pair if part is not None]
        channels = evidence.setdefault(parts[0].vehicle_id, {})
        if len(parts) < 2:
            unmatched.add(parts[0].vehicle_id)
            continue
        line_ns = common_line(parts)
        one, other = (part.on_line(line_ns).channels for part in parts)
        shared = one.keys() & other.keys()
        for name in shared.difference(optional) or shared:
            channels.setdefault(name, _Evidence()).add(one[name], other[name])
    return {v: _relation(channels, unmatched=v in unmatched) for v, channels in evidence.items()}
