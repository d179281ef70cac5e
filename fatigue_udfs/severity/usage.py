"""Lifetime distance and road mix as random quantities, which may go with a driver's severity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.severity.drivers import Drivers

FEWEST_DAYS, _FEWEST_VEHICLES = 28, 10
_ROWS = 8000


def severity_scores(table: pd.DataFrame, weights: FloatArray) -> FloatArray:
    """Each vehicle's mean standardised log magnitude, with a mean of 0 and a variance of 1."""

    def standardised(values: FloatArray) -> FloatArray:
        centred = values - weights @ values
        return np.asarray(centred / np.sqrt(weights @ centred**2))

    return standardised(standardised(np.log(table.to_numpy(float))).mean(axis=1))


@dataclass(frozen=True, eq=False)
class RandomMix:
    """Dirichlet shares of distance about `shares`, whose parameters add up to `concentration`.

    `damage_per_km` is the fleet's, by segment and context. `correlation` is that between how hard
    a mix is and how severe its driver is.
    """

    shares: FloatArray
    concentration: float
    correlation: float
    damage_per_km: FloatArray


@dataclass(frozen=True, eq=False)
class Usage:
    """A log-normal lifetime distance, with its correlation to severity, and perhaps a road mix.

    Relative to the lifetime that magnitudes stand for, the law's median is exp(`shift`), and no
    life is longer than exp(`longest`).
    """

    sigma: float = 0.0
    correlation: float = 0.0
    mix: RandomMix | None = None
    shift: float = 0.0
    longest: float = np.inf

    def __bool__(self) -> bool:
        return bool(self.sigma or self.mix)


def own_lifetime(
    km_per_day: "pd.Series[float]",
    severity: FloatArray,
    weights: FloatArray,
    years: float,
    most_km: float | None,
) -> tuple[float, Usage]:
    """The median lifetime distance and its scatter, from vehicles' own rates where known.

    A life ends after so many years or at `most_km`, whichever comes first (thesis V.5.1).
    """
    known = (km_per_day > 0).to_numpy()
    if known.sum() < _FEWEST_VEHICLES:
        raise DataError(
            f"`objectives.service_years` needs {_FEWEST_VEHICLES} vehicles with dated journeys "
            f"over {FEWEST_DAYS} days or more, and {known.sum()} have them. Record for longer, or "
            "state `lifetime_km` and `lifetime_sigma`."
        )
    logs = np.log(km_per_day.to_numpy()[known] * 365.25 * years)
    covariance = np.cov(logs, severity[known], aweights=weights[known])
    sigma, spread = np.sqrt(covariance.diagonal() + 1e-300)
    median_km = float(np.exp(np.average(logs, weights=weights[known])))
    lifetime_km = min(median_km, most_km or np.inf)
    shift, longest = np.log(np.array([median_km, most_km or np.inf]) / lifetime_km).tolist()
    return lifetime_km, Usage(
        float(sigma), float(covariance[0, 1] / sigma / spread), None, shift, longest
    )


def _beside(scores: FloatArray, correlation: float, rng: np.random.Generator) -> FloatArray:
    """Normal values with that correlation to the scores, shape (vehicles, lives).

    A vehicle's lives come in opposite pairs of evenly spread quantiles, so that drawing them adds
    next to no error.
    """
    vehicles, pairs = len(scores), scores.shape[1] // 2
    strata = rng.permuted(np.arange(pairs * vehicles).reshape(pairs, vehicles), axis=1).T
    half = special.ndtri((strata + 0.5) / (2 * pairs * vehicles))
    permuted = rng.permuted(np.hstack([half, -half]), axis=1) / np.sqrt((half**2).mean())
    return np.asarray(correlation * scores + np.sqrt(1 - correlation**2) * permuted)


def with_usage(drivers: Drivers, usage: Usage, exponents: FloatArray, seed: int) -> Drivers:
    """The drivers over several lives each, with a distance and a road mix drawn for every life."""
    rng, lives = np.random.default_rng(seed), 2 * -(-_ROWS // (2 * len(drivers.table)))
    scores = np.tile(severity_scores(drivers.table, drivers.weights)[:, None], lives)
    log_damage = usage.sigma * _beside(scores, usage.correlation, rng).reshape(-1, 1)
    log_damage = np.minimum(usage.shift + log_damage, usage.longest)
    if mix := usage.mix:
        shares = rng.dirichlet(mix.concentration * mix.shares, scores.size)
        factors = np.log(shares @ mix.damage_per_km / (mix.shares @ mix.damage_per_km) + 1e-12)
        ranks = stats.rankdata(_beside(scores, mix.correlation, rng), "ordinal") - 1
        log_damage = log_damage + factors[(factors / exponents).mean(axis=1).argsort()][ranks]
    table = drivers.table.loc[drivers.table.index.repeat(lives)] * np.exp(log_damage / exponents)
    return Drivers(table, drivers.weights.repeat(lives) / lives, lives, drivers.blur)
