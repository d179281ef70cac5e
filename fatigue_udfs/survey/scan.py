"""One vectorised pass over a channel, for all that is asked of every sample."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import IntArray, Samples
from fatigue_udfs.jit import compiled, compiled_finite, compiled_in_place, greater, lesser
from fatigue_udfs.recordings.gaps import marked_rows

_ODD = np.uint64(0x9E3779B97F4A7C15)


class Scan(NamedTuple):
    """A channel's samples in a batch. `checksum` adds up over batches, modulo 2^64."""

    checksum: int
    samples: int
    mean: float
    squares: float
    low: float
    high: float
    mean_step: float
    largest_step: float
    changes: int
    at_low: int
    at_high: int


@compiled
def row_weights(time_ns: IntArray) -> NDArray[np.uint32]:
    """An odd number for each time, which ties a value to its instant in a checksum."""
    weights = np.empty(len(time_ns), np.uint32)
    for k in range(len(time_ns)):
        low, high = np.uint32(time_ns[k]), np.uint32(time_ns[k] >> 32)
        mixed = np.uint32(np.uint32(low * np.uint32(0x9E3779B1)) + high)
        mixed = np.uint32(np.uint32(mixed ^ (mixed >> np.uint32(15))) * np.uint32(0x85EBCA6B))
        weights[k] = mixed ^ (mixed >> np.uint32(13)) | np.uint32(1)
    return weights


@compiled
def _bits(value: float) -> Any:
    """The value as float32, in which the same samples are the same in every format."""
    return np.float32(np.float32(value) + np.float32(0)).view(np.uint32)  # -0.0 becomes 0.0


@compiled
def _checksum(values: Samples, weights: NDArray[np.uint32]) -> int:
    """A sum over the values and their times, modulo 2^64."""
    total = np.uint64(0)
    for k in range(len(values)):
        total += np.uint64(np.uint32(_bits(values[k]) + np.uint32(1))) * np.uint64(weights[k])
    return total  # type: ignore[return-value]


@compiled_finite
def _sums(values: Samples) -> tuple[float, float, float, float, float, float, int]:
    """Sums in the values' own precision, which findings can afford."""
    shift, later = values[0], values[1:]
    low = high = shift
    total = squares = steps = largest = shift - shift
    changes = np.int32(0)
    for k in range(len(later)):
        value, step = later[k], abs(later[k] - values[k])
        total, squares = total + (value - shift), squares + (value - shift) * (value - shift)
        low, high = lesser(low, value), greater(high, value)
        steps, largest = steps + step, greater(largest, step)
        changes = np.int32(changes + np.int32(step > 0))
    mean = total / len(values)
    return shift + mean, max(squares - total * mean, 0.0), low, high, steps, largest, int(changes)


@compiled_in_place
def _at_ends(values: Samples, low: float, high: float) -> tuple[int, int]:
    at_low, at_high = np.int32(0), np.int32(0)
    for k in range(len(values)):
        at_low = np.int32(at_low + np.int32(values[k] == low))
        at_high = np.int32(at_high + np.int32(values[k] == high))
    return int(at_low), int(at_high)


@compiled
def _scan(values: Samples, weights: NDArray[np.uint32]) -> tuple[Any, ...]:
    """The fields of Scan. A plain tuple leaves compiled code faster than a named one."""
    mean, squares, low, high, steps, largest, changes = _sums(values)
    at_low, at_high = _at_ends(values, low, high)
    return (
        _checksum(values, weights), len(values), mean, squares, low, high,
        np.float64(steps) / max(len(values) - 1, 1), largest, changes, at_low, at_high,
    )  # fmt: skip


def scan(values: Samples, weights: NDArray[np.uint32]) -> Scan:
    """Scan at least one value, none of them NaN."""
    return Scan._make(_scan(values, weights))


GRAM = 16
"""So many values in a row make a mark."""


@compiled
def _gram_hashes(values: Samples, rows: IntArray) -> IntArray:
    """A positive number for the values from each row on; 0 if they are so alike as to recur."""
    hashes = np.empty(len(rows), np.int64)
    for place in range(len(rows)):
        gram, mixed, distinct = values[rows[place] : rows[place] + GRAM], np.uint64(0), 0
        for k in range(GRAM):
            mixed = (mixed ^ np.uint64(_bits(gram[k]))) * _ODD
            mixed ^= mixed >> np.uint64(29)
            repeats = 0
            for other in range(k):
                repeats += gram[other] == gram[k]
            distinct += repeats == 0
        hashes[place] = np.int64(mixed >> np.uint64(33)) + 1 if 3 * distinct > 2 * GRAM else 0
    return hashes


@compiled
def _quick_hashes(values: Samples) -> NDArray[np.uint32]:
    quick, second, third = np.empty(len(values) - GRAM + 1, np.uint32), values[1:], values[2:]
    for k in range(len(quick)):
        mixed = np.uint32(np.uint32(_bits(values[k]) * np.uint32(0x9E3779B1)) ^ _bits(second[k]))
        mixed = np.uint32(np.uint32(mixed * np.uint32(0x85EBCA6B)) ^ _bits(third[k]))
        quick[k] = np.uint32(np.uint32(mixed ^ (mixed >> np.uint32(15))) * np.uint32(0xC2B2AE35))
    return quick


@compiled
def _rows_of_smallest(hashes: NDArray[np.uint32], count: int) -> IntArray:
    """The rows of about so many of the smallest hashes, smallest first. They are spread evenly."""
    limit = np.uint32(min(2**32 * count // len(hashes), 2**32 - 1))
    small = marked_rows(hashes <= limit)
    return small[np.argsort(hashes[small], kind="mergesort")[:count]]


@compiled
def marks(values: Samples, most: int) -> tuple[IntArray, IntArray]:
    """Marks that these values have under any clock, and their rows.

    They are the `most` smallest hashes of GRAM values in a row, so a part of a recording shares
    those that lie in it; and the first and last hash. The upper half of a hash is of three values
    only, so few whole ones need computing.
    """
    if len(values) < GRAM:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    quick = _quick_hashes(values)
    rows = np.concatenate((np.array([0, len(quick) - 1]), _rows_of_smallest(quick, 4 * most)))
    lower = _gram_hashes(values, rows)
    chosen = marked_rows(lower != 0)[: most + 2]
    return (quick[rows[chosen]].astype(np.int64) << 31) + lower[chosen] - 1, rows[chosen]
