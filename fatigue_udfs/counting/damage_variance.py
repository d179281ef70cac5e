"""The scatter of damage from that of its sections (Bogsjö and Rychlik's method 1), mergeable.

A signal is cut into numbered sections, and each is also counted alone with its residual repeated.
Sections differ in length, so what scatters is damage less the mean rate times the length.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.four_point import push
from fatigue_udfs.counting.laws import CycleRule
from fatigue_udfs.counting.pseudo_damage import cycle_damages
from fatigue_udfs.jit import compiled

FEWEST_TERMS = 3
LAGS = 10
"""Covariances are kept up to this many sections apart. It is part of the lake's format."""

APART = -(2**62)
"""The number of a first section that never joins the one before it."""

_QUIET_LAGS = 5


class Sections(NamedTuple):
    """Sections in order. More samples may join the first or the last, so their residuals stay.

    `first` and `last` are the numbers of those two. `damages` has shape (sections, contexts).
    `sums` stands for earlier sections that `compact_sections` has dropped, and is empty if there
    are none.
    """

    first: int
    last: int
    lengths: FloatArray
    damages: FloatArray
    first_residual: FloatArray
    last_residual: FloatArray
    sums: FloatArray


@compiled
def no_sections() -> Sections:
    """The sections of a signal that has no distance, which are none."""
    nothing = np.empty(0)
    return Sections(0, 0, nothing, np.empty((0, 0)), nothing, nothing, nothing)


@compiled
def damage_alone(
    samples: FloatArray, exponents: FloatArray, rule: CycleRule
) -> tuple[FloatArray, FloatArray]:
    """The damages of a few samples with their residual repeated, and that residual."""
    stack, pairs = np.empty(2 * len(samples)), np.empty(2 * len(samples))
    depth, closed = push(samples, stack, np.int64(0), pairs)  # type: ignore[arg-type]
    residual = stack[:depth].copy()
    _, repeated = push(residual, stack, depth, pairs[closed:])
    cycles = pairs[: closed + repeated].reshape((closed + repeated) // 2, 2)
    return cycle_damages(cycles, exponents, rule), residual


@compiled
def join_sections(parts: list[Sections], exponents: FloatArray, rule: CycleRule) -> Sections:
    """The sections of stretches that follow one another. Only the first may be compacted."""
    room = 0
    for part in parts:
        room += len(part.lengths)
    lengths, damages = np.zeros(room), np.zeros((room, len(exponents)))
    first_residual = last_residual = parts[0].first_residual
    count, last = 0, parts[0].last
    for part in parts:
        joint = part.first_residual
        if count and part.first == last:  # two stretches share this section
            count -= 1
            before, after = last_residual, part.first_residual
            together, joint = damage_alone(np.concatenate((before, after)), exponents, rule)
            of_before, of_after = (
                damage_alone(before, exponents, rule)[0],
                damage_alone(after, exponents, rule)[0],
            )
            for k in range(len(exponents)):
                damages[count, k] = damages[count, k] - (of_before[k] + of_after[k]) + together[k]
        first_residual = first_residual if count else joint
        for j in range(len(part.lengths)):
            lengths[count] += part.lengths[j]
            for k in range(len(exponents)):
                damages[count, k] += part.damages[j, k]
            count += 1
        last, last_residual = part.last, joint if len(part.lengths) == 1 else part.last_residual
    return Sections(
        parts[0].first, last, lengths[:count], damages[:count], first_residual, last_residual,
        parts[0].sums,
    )  # fmt: skip


@compiled
def _sums(lengths: FloatArray, damages: FloatArray, count: int) -> FloatArray:
    """Per context, over the first `count` sections: three totals, then three products per lag."""
    sums = np.zeros((damages.shape[1], LAGS + 2, 3))
    for k in range(damages.shape[1]):
        for i in range(count):
            length, damage = lengths[i], damages[i, k]
            sums[k, 0, 0] += length > 0
            sums[k, 0, 1] += length
            sums[k, 0, 2] += damage
            for j in range(i, min(i + LAGS + 1, len(lengths))):
                sums[k, 1 + j - i, 0] += damage * damages[j, k]
                sums[k, 1 + j - i, 1] += damage * lengths[j] + length * damages[j, k]
                sums[k, 1 + j - i, 2] += length * lengths[j]
    return sums.ravel()


@compiled
def _all_sums(sections: Sections, count: int) -> FloatArray:
    sums = _sums(sections.lengths, sections.damages, count)
    for k in range(len(sections.sums)):
        sums[k] += sections.sums[k]
    return sums


@compiled
def compact_sections(sections: Sections) -> Sections:
    """Replace all but the last few minutes by running sums, so that a count stops growing.

    Later driving can be appended, but earlier driving cannot be put in front.
    """
    count = len(sections.lengths) - LAGS - 1
    if count <= 0:
        return sections
    return Sections(
        sections.first, sections.last, sections.lengths[count:], sections.damages[count:],
        sections.first_residual, sections.last_residual, _all_sums(sections, count),
    )  # fmt: skip


def variance_of_sum(products: Iterable[float], count: int) -> float:
    """The variance of a sum of `count` terms, from their centred products at lags 0, 1, ...

    Lags count up to the last significant one that comes before five that are not.
    """
    products = iter(products)
    squares = next(products)
    seen = [squares]
    last = 0
    for lag, product in zip(range(1, count // 4 + 1), products, strict=False):
        seen.append(product)
        if product > 1.96 * squares / math.sqrt(count) and sum(seen[last + 1 :]) > 0:
            last = lag
        elif lag >= last + _QUIET_LAGS:
            break
    return squares + 2 * sum(seen[1 : last + 1])


def damage_covs(sections: Sections) -> list[float | None]:
    """Each context's coefficient of variation, to four digits; None with too little driving."""
    covs: list[float | None] = []
    all_sums = _all_sums(sections, len(sections.lengths)).reshape(-1, LAGS + 2, 3)
    for (count, length, damage), *lags in all_sums.tolist():
        if count < FEWEST_TERMS or not 0 < damage < 1e150:  # beyond that, squares overflow
            covs.append(None)
            continue
        rate = damage / length
        products = (squares - rate * mixed + rate**2 * lengths for squares, mixed, lengths in lags)
        variance = max(variance_of_sum(products, int(count)), 0.0)
        covs.append(float(f"{math.sqrt(variance) / damage:.4g}"))
    return covs
