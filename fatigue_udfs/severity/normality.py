"""Mardia's and Henze and Zirkler's tests of multivariate normality."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial.distance import pdist

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError

_MOST_PAIRED = 2000  # Henze-Zirkler is quadratic


def _whitened(values: FloatArray) -> FloatArray:
    """Transform the values to mean 0 and unit covariance, with divisor n."""
    if len(values) < values.shape[1] + 2 or not np.isfinite(values).all():
        raise DataError("A normality test needs 2 more rows than columns, with nothing missing.")
    centred = values - values.mean(axis=0)
    left, singular, _ = np.linalg.svd(centred / (centred.std(axis=0) + 1e-300), full_matrices=False)
    if singular[-1] <= 1e-8 * singular[0] or not np.ptp(values, axis=0).all():
        raise DataError("A column is constant or follows from the others: remove it.")
    return np.asarray(left * math.sqrt(len(values)))


def _mardia(white: FloatArray) -> list[tuple[int, float, float]]:
    count, size = white.shape
    third = sum(((white.T * column @ white) ** 2).sum() for column in white.T) / count**2
    skewness, freedom = count * third / 6, size * (size + 1) * (size + 2) / 6
    normal = size * (size + 2)
    kurtosis = (((white**2).sum(axis=1) ** 2).mean() - normal) / math.sqrt(8 * normal / count)
    return [
        (count, skewness, special.chdtrc(freedom, skewness)),
        (count, kurtosis, 2 * special.ndtr(-abs(kurtosis))),
    ]


def _henze_zirkler(white: FloatArray) -> tuple[int, float, float]:
    """The p-value is that of the log-normal law with the statistic's mean and variance."""
    count, p = white.shape
    b = (count * (2 * p + 1) / 4) ** (2 / (p + 4)) / 2  # the smoothing parameter, squared
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    pairs = 1 + 2 * np.exp(-b / 2 * pdist(white, "sqeuclidean")).sum() / count
    singles = np.exp(-b / (2 + 2 * b) * (white**2).sum(axis=1)).sum() * (1 + b) ** (-p / 2)
    statistic = pairs - 2 * singles + count * a ** (-p / 2)
    mean = 1 - a ** (-p / 2) * (1 + p * b / a + p * (p + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-p / 2)
        + 2 * a**-p * (1 + 2 * p * b**2 / a**2 + 3 * p * (p + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-p / 2) * (1 + 3 * p * b**2 / (2 * w) + p * (p + 2) * b**4 / (2 * w**2))
    )
    spread = math.log1p(variance / mean**2)
    deviations = (math.log(statistic / mean) + spread / 2) / math.sqrt(spread)
    return count, statistic, special.ndtr(-deviations)


def normality_tests(table: ArrayLike, seed: int = 0) -> pd.DataFrame:
    """Test three ways whether a table is multivariate normal.

    Henze-Zirkler is run on a random 2,000 rows of a longer table.

    Parameters
    ----------
    table
        Shape (individuals, variables).
    seed
        The same seed gives the same result.

    Returns
    -------
    DataFrame
        The `individuals`, `statistic` and `p_value` of each test.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=list("abcd"))
    >>> normality_tests(table).shape
    (3, 3)
    """
    values = np.asarray(table, float)
    white = paired = _whitened(values.reshape(len(values), -1))
    if len(white) > _MOST_PAIRED:
        paired = _whitened(np.random.default_rng(seed).choice(white, _MOST_PAIRED, replace=False))
    return pd.DataFrame(
        [*_mardia(white), _henze_zirkler(paired)],
        pd.Index(["mardia_skewness", "mardia_kurtosis", "henze_zirkler"], name="test"),
        ["individuals", "statistic", "p_value"],
    )
