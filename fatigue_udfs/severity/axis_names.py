"""Names for principal axes, where their loadings bear one out (thesis V.3.3.2)."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.severity.pca import Components

GLOBAL_SEVERITY, SPORTINESS, QUICK_TURNING = "global severity", "sportiness", "quick turning"

_CLEAR = 0.25  # a correlation, or a gap between two, that counts
_DIRECTION = re.compile(r"(?:^|_)[FA]([XYZ])(?:_(r?)|$)")


def _direction(context: str) -> str | None:
    """X, Y or Z for a context named as b4_FX_f45 or b8_AY is. Manoeuvres show at the front."""
    match = _DIRECTION.search(context)
    return match[1] if match and (match[1] == "Z" or not match[2]) else None


def _habit(loadings: FloatArray, contexts: Sequence[str], clear: float) -> tuple[str | None, float]:
    """The habit that an axis after the first shows, and the sign that makes it positive."""
    directions = np.array([_direction(context) for context in contexts])
    means = [loadings[directions == d].mean() if d in directions else math.nan for d in "XYZ"]
    for sign in (1.0, -1.0):
        along, across, vertical = (sign * mean for mean in means)
        if along >= clear and along - vertical >= _CLEAR and not across < 0:
            return SPORTINESS, sign
        if across >= clear and across - along >= _CLEAR and not across - vertical < _CLEAR:
            return QUICK_TURNING, sign
    return None, 1.0


def named(
    components: Components, loadings: FloatArray, contexts: Sequence[str], drivers: int
) -> Components:
    """Name the components' axes, and turn each named one so that more of it is positive.

    `loadings` are correlations of shape (axes, variables), and `contexts` names each variable's.
    """
    clear = max(_CLEAR, 1.645 / math.sqrt(drivers))
    general = loadings[0].min() > 0 and (loadings[0] >= clear).mean() >= 0.9
    names, signs = [GLOBAL_SEVERITY if general else None], [1.0]
    for axis in loadings[1:]:
        name, sign = _habit(axis, contexts, clear)
        signs.append(1.0 if name in names else sign)
        names.append(None if name in names else name)
    return replace(components, axes=components.axes * np.array(signs)[:, None], names=tuple(names))
