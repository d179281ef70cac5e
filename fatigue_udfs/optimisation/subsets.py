"""Subset simulation (Au and Beck), to reach a failure domain that has no few nearest points."""

import math

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.optimisation.variables import Function

_CHAIN = 10
_MOST_LEVELS = 30


def failed_population(limit: Function, variables: int, size: int, seed: int) -> FloatArray:
    """Standard normal points given that they fail; none if the levels stop falling before that.

    `limit` takes deviations. Each level keeps the lowest tenth of the points, and grows a Markov
    chain from each, with steps that leave the normal law as it is.
    """
    rng, chains, step = np.random.default_rng([seed, 1]), max(size // _CHAIN, 10), 0.6
    points = rng.standard_normal((chains * _CHAIN, variables))
    values, level = limit(points), math.inf
    for _ in range(_MOST_LEVELS):
        lowest = np.argsort(values)[:chains]
        if values[lowest[-1]] >= level:
            break
        level = max(values[lowest[-1]], 0)
        if not level:
            lowest = rng.choice(np.flatnonzero(values <= 0), chains, replace=False)
        walked, heights = [points[lowest]], [values[lowest]]
        for _ in range(_CHAIN - 1):
            tried = math.sqrt(1 - step**2) * walked[-1] + step * rng.normal(size=walked[-1].shape)
            taken = (there := limit(tried)) <= level
            walked.append(np.where(taken[:, None], tried, walked[-1]))
            heights.append(np.where(taken, there, heights[-1]))
            step = min(step * math.exp(taken.mean() - 0.44), 1)
        points, values = np.vstack(walked), np.concatenate(heights)
        if not level:
            break
    return np.asarray(points[values < 0])
