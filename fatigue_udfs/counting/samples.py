"""Turning what a caller passes into samples that can be counted without a silent change."""

import numpy as np
from numpy.typing import ArrayLike

from fatigue_udfs.arrays import Samples
from fatigue_udfs.errors import DataError

_LARGEST_EXACT_INTEGER = 2**53
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


def as_samples(values: ArrayLike, name: str) -> Samples:
    """A contiguous float32 or float64 array with the same values. Masked values become NaN."""
    if type(values) is np.ndarray and values.dtype in _FLOATS and values.ndim == 1:
        return values if values.flags.c_contiguous and values.flags.aligned else values.copy()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    array = np.asarray(values)
    if array.ndim != 1:
        raise DataError(f"{name} has shape {array.shape}: pass one value per sample, in one row.")
    if array.dtype.kind in "iu" and array.itemsize == 8 and array.size:
        if max(int(array.max()), -int(array.min())) > _LARGEST_EXACT_INTEGER:
            raise DataError(
                f"{name} has integers beyond 2^53, which float64 would round: "
                "subtract their offset first."
            )
    elif array.dtype.kind not in "biufO":
        raise DataError(f"{name} holds {array.dtype} values: pass real numbers.")
    try:
        narrow = np.can_cast(array.dtype, np.float32)
        return np.require(array, np.float32 if narrow else np.float64, ("C", "A"))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} holds something that is not a number ({error}).") from None


def require_finite(samples: Samples, name: str) -> None:
    """Refuse NaN and infinity: skipping or keeping one would change the count."""
    bad = np.flatnonzero(~np.isfinite(samples))
    if len(bad):
        raise DataError(
            f"{name} is {samples[bad[0]]} at index {bad[0]} ({len(bad)} such in all): "
            "remove or fill the missing samples before counting."
        )
