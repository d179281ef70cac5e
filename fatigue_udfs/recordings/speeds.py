"""The values by which a speed signal says that it has none."""

import numpy as np

from fatigue_udfs.arrays import BoolArray, Samples
from fatigue_udfs.errors import how_many
from fatigue_udfs.jit import compiled_in_place
from fatigue_udfs.recordings.findings import Finding

FASTEST_KMH = 600.0

# A bus sets all bits of a signal that is not available. These are the usual widths and scales.
_CODES = np.array([
    254, 255, 255.99, 256, 327.66, 327.67, 409.4, 409.5, 460.69, 511, 511.98, 655.34, 655.35,
    999, 999.9, 3276.7, 6553.5, 9999, 32767, 65535, -999, -9999, -32768,
])  # fmt: skip
_NO_FIX = -1
_LEAP_KMH, _NO_FIX_LEAP_KMH = 60.0, 15.0


@compiled_in_place
def _are_ordinary(speed: Samples) -> bool:
    """Whether all lie where there is no code. NaN does not."""
    ordinary = 0
    for k in range(len(speed)):
        ordinary += (speed[k] > _NO_FIX) & (speed[k] < _CODES[0])
    return ordinary == len(speed)


class Unavailable:
    """Finds codes for "not available" in one recording's speed, whose values `to_kmh` converts.

    A car may well drive at 255 km/h, so a code is one only where the speed leaps to it.
    """

    def __init__(self, column: str, to_kmh: float) -> None:
        self._column, self._to_kmh = column, to_kmh
        self._last = np.nan
        self._rows, self._example = 0, 0.0

    def rows(self, speed: Samples) -> BoolArray | None:
        """Which of the next values are such codes; None if none can be."""
        if _are_ordinary(speed):
            self._last = float(speed[-1])
            return None
        coded = speed == _NO_FIX
        large = np.flatnonzero(np.abs(speed) >= _CODES[0])
        for code in _CODES if len(large) else ():
            coded[large] |= np.abs(speed[large] - code) < 0.0075
        real = ~coded & np.isfinite(speed)
        known = np.append(self._last, speed[real])
        if np.isnan(known[0]) and len(known) > 1:
            known[0] = known[1]
        self._last = float(known[-1])
        values, before = speed[coded].astype(float), known[np.cumsum(real)[coded]]
        leaps = np.abs(values - before) * self._to_kmh
        alone = np.isnan(before) & (np.abs(values) * self._to_kmh <= FASTEST_KMH) & (values > 0)
        is_code = alone | (leaps > np.where(values == _NO_FIX, _NO_FIX_LEAP_KMH, _LEAP_KMH))
        coded[coded] = is_code
        if is_code.any():
            self._rows, self._example = self._rows + int(is_code.sum()), float(values[is_code][0])
        return np.asarray(coded)

    def findings(self) -> list[Finding]:
        """What was found in all the rows so far."""
        message = (
            f'column "{self._column}" leaps to {self._example:g} in {how_many(self._rows, "row")}, '
            'which is taken for "not available" and left out. List it under `cleaning.sentinels` '
            "to confirm."
        )
        return [Finding("speed_unavailable", message)] if self._rows else []
