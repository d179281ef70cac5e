"""Array type names used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ByteArray = NDArray[np.uint8]
Samples = NDArray[np.floating[Any]]
"""A recorded channel, float32 or float64."""
