"""Array type names, and one way to join arrays of rows, used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ByteArray = NDArray[np.uint8]
Samples = NDArray[np.floating[Any]]
"""A recorded channel, float32 or float64."""


def in_any(*rows: IntArray) -> IntArray:
    """The rows of all these, in order and each once. `np.unique` takes far longer on sorted ones.

    >>> in_any(np.array([0, 5]), np.array([2, 5, 7])).tolist()
    [0, 2, 5, 7]
    """
    joined = np.sort(np.concatenate(rows), kind="stable")
    return np.asarray(joined[np.append(True, joined[1:] != joined[:-1])[: len(joined)]])
