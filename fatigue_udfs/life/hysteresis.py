"""Where each cycle's loop lies in local stress, which depends on the larger cycles before it.

A signal gives that exactly. A count has lost the order, and gives the highest and lowest place.
"""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.jit import compiled
from fatigue_udfs.life.strain_life import StrainLife


def _branch(material: StrainLife, change_mpa: FloatArray | float) -> FloatArray:
    """The change in local stress from a reversal, for this change in elastic stress (Masing)."""
    return 2 * material.local_stress(change_mpa / 2)


def damage_in_any_order(
    material: StrainLife,
    ranges_mpa: FloatArray,
    means_mpa: FloatArray,
    extremes_mpa: tuple[float, float],
    *,
    worst: bool,
) -> FloatArray:
    """Each cycle's largest or smallest damage, within the loop between the signal's extremes.

    All stresses are elastic. A loop is highest when it hangs from the outer loop's rising branch,
    and lowest when it stands on the falling one.
    """
    low, high = extremes_mpa
    outer = _branch(material, high - low)
    top = material.local_stress(high) if high >= -low else material.local_stress(low) + outer
    amplitudes = material.local_stress(np.minimum(ranges_mpa, high - low) / 2)
    if worst:
        tops = top - outer + _branch(material, np.minimum(means_mpa + ranges_mpa / 2, high) - low)
    else:
        fallen = _branch(material, high - np.maximum(means_mpa - ranges_mpa / 2, low))
        tops = top - fallen + 2 * amplitudes
    return material.loop_damage(amplitudes, tops)


@compiled
def _memory(turns: FloatArray) -> tuple[IntArray, IntArray]:
    """For each turn, the one at which its branch began, or -1; and the two turns of each loop."""
    origins, stack = np.full(len(turns), -1), np.empty(len(turns), np.int64)
    loops, depth, closed = np.empty((len(turns) // 2, 2), np.int64), 0, 0
    for k in range(len(turns)):
        while depth >= 2:
            first, second = stack[depth - 2], stack[depth - 1]
            if abs(turns[k] - turns[second]) < abs(turns[first] - turns[second]):
                break
            loops[closed, 0], loops[closed, 1] = first, second
            depth, closed = depth - 2, closed + 1
        if depth:
            origins[k] = stack[depth - 1]
        stack[depth] = k
        depth += 1
    return origins, loops[:closed]


@compiled
def _add_origins(changes: FloatArray, origins: IntArray) -> None:
    for k in range(len(changes)):
        if origins[k] >= 0:
            changes[k] += changes[origins[k]]


def damage_in_order(material: StrainLife, elastic_mpa: FloatArray) -> float:
    """Miner's sum of one repetition of a signal that repeats, following the material's memory."""
    start = int(np.abs(elastic_mpa).argmax())
    signal = np.concatenate([elastic_mpa[start:], elastic_mpa[: start + 1]])
    signal = signal[np.append(True, np.diff(signal) != 0)]
    if len(signal) < 3:
        return 0.0
    rising = np.diff(signal) > 0
    turns = signal[np.concatenate([[True], rising[1:] != rising[:-1], [True]])]
    origins, loops = _memory(turns)
    changes = _branch(material, turns - turns[origins])
    local = np.where(origins < 0, material.local_stress(turns[0]), changes)
    _add_origins(local, origins)
    ends = local[loops]
    return float(material.loop_damage(np.ptp(ends, axis=1) / 2, ends.max(axis=1)).sum())
