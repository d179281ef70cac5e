"""Whether a context's upper tail is heavier than the model's, and a Pareto law for it if so."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.reliability.stress import ParetoTail, Stress, to_scale
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.model_selection import marginal_parameters

Survival = Callable[[FloatArray, FloatArray], FloatArray]

_FALSE_ALARM = 0.002  # for a whole fleet, over all its contexts
# Leads in BIC, on average over the contexts. A small fleet needs the first.
_CLEARLY_BETTER, _BETTER, _NEARLY_AS_GOOD = 4.0, 2.0, -1.0
_SMALL_FLEET = 100
_LOGISTIC = "logistic"


def _logistic(values: FloatArray, _: FloatArray) -> FloatArray:
    return np.asarray(special.expit(-1.7 * values))


def _normal_plus_exponential(values: FloatArray, shape: FloatArray) -> FloatArray:
    """On logarithms, this is a log-normal body with a Pareto tail."""
    rate = math.exp(-shape[0])
    tail = np.exp(rate * (rate / 2 - values) + special.log_ndtr(values - rate))
    return np.asarray(special.ndtr(-values) + tail)


_FAMILIES: dict[str, tuple[Survival, int, float]] = {
    _LOGISTIC: (_logistic, 2, 0.0),
    "exponential": (_normal_plus_exponential, 3, 6.0),  # a severe group looks much like this one
}
"""Laws of log magnitudes, each with its number of parameters and a handicap in BIC."""


def has_outliers(stress: Stress, magnitudes: FloatArray, contexts: int) -> bool:
    """Whether the 1, 2, 4, ... largest magnitudes are too large to come from the model."""
    drivers = len(magnitudes)
    ranks = 2 ** np.arange(int(math.log2(max(drivers / 50, 1))) + 1)
    chances = special.bdtrc(
        ranks - 1, drivers, stress.exceedance(np.sort(magnitudes)[-ranks]).clip(0, 1)
    )
    return bool(chances.min() * len(ranks) * contexts < _FALSE_ALARM)


def has_low_outlier(stress: Stress, magnitudes: FloatArray, contexts: int) -> bool:
    """Whether the smallest magnitude is too small to come from the model."""
    return bool(
        (1 - stress.exceedance(magnitudes.min())) * len(magnitudes) * contexts < _FALSE_ALARM
    )


class _Classes:
    """One context's drivers, in classes that narrow to single vehicles at both ends."""

    def __init__(self, drivers: Drivers, k: int) -> None:
        order = (values := drivers.table.iloc[:, k].to_numpy(float)).argsort()
        self.values, self.weights, self.size = values[order], drivers.weights[order], drivers.size
        below = self.weights.cumsum()
        levels = special.expit(np.linspace(-1, 1, 41) * math.log(self.size))
        ranks = np.unique(np.searchsorted(below, levels).clip(0, len(values) - 2))
        ranks = ranks[self.values[ranks] < self.values[ranks + 1]]
        self.edges = (self.values[ranks] + self.values[ranks + 1]) / 2
        self.counts = self.size * np.diff(below[ranks], prepend=0, append=1)

    def bic(self, survival: FloatArray, parameters: int) -> float:
        """The BIC of a law that puts this share of drivers above each edge."""
        shares = np.maximum(-np.diff(survival, prepend=1.0, append=0.0), 1e-300)
        return float(parameters * math.log(self.size) - 2 * self.counts @ np.log(shares))

    def moment(self, power: float, order: int) -> tuple[FloatArray, float]:
        """The edges on a Box-Cox scale in standard deviations, and a standardised moment there."""
        values, edges = (to_scale(x, power, self.edges.mean()) for x in (self.values, self.edges))
        mean = self.weights @ values
        std = math.sqrt(self.weights @ (values - mean) ** 2)
        return (edges - mean) / std, float(self.weights @ ((values - mean) / std) ** order)

    def fitted(self, name: str) -> tuple[float, float]:
        """The BIC of the family's best member, and its scale in log magnitude."""
        (family, parameters, handicap), logs = _FAMILIES[name], np.log(self.edges)
        below = self.counts.cumsum()[:-1] / self.size
        lower, centre, upper = np.interp([0.16, 0.5, 0.84], below, logs)
        spread = max(upper - lower, np.ptp(logs) / 1000) / 2
        logs = (logs - centre) / spread
        best = optimize.minimize(
            lambda at: self.bic(family((logs - at[0]) / math.exp(at[1]), at[2:]), parameters),
            np.zeros(parameters),
            method="Nelder-Mead",
            bounds=[(-5, 5), (-6, 3), (-3, 5)][:parameters],
            options={
                "initial_simplex": -0.5 * np.eye(parameters + 1, parameters, -1),
                "xatol": 0.005,
                "fatol": 0.05,
            },
        )
        return float(best.fun) + handicap, spread * math.exp(best.x[1])


def _leads(classes: _Classes, stress: Stress, parameters: int) -> dict[str, float]:
    """By how much in BIC each heavy-tailed law beats the model and a single core on any scale."""
    if len(classes.edges) < 8:
        return dict.fromkeys(_FAMILIES, -math.inf)
    light = min(
        classes.bic(stress.exceedance(classes.edges), parameters),
        *(classes.bic(special.ndtr(-classes.moment(p, 2)[0]), 2) for p in (0, 1 / 3, 2 / 3, 1)),
    )
    skewed = classes.moment(0, 3)[1] > 2 * math.sqrt(6 / classes.size)
    tried = {_LOGISTIC: True, "exponential": skewed}
    return {n: light - classes.fitted(n)[0] if tried[n] else -_CLEARLY_BETTER for n in _FAMILIES}


class HeavyTails(NamedTuple):
    """By a context's position, the heavy-tailed law that fits best, or that fits about as well."""

    found: dict[int, str]
    possible: dict[int, str]


def heavy_tails(model: SeverityModel, drivers: Drivers, among: list[int]) -> HeavyTails:
    """Which of the contexts at these positions have a heavy tail, or may have.

    Extra cores can mimic a heavy tail as far as the data go, and not beyond, so BIC sets the laws
    against the model. Contexts share their drivers: what they show on average counts for each.
    """
    parameters, names = marginal_parameters(model.mixture), list(_FAMILIES)
    rows = [_leads(_Classes(drivers, k), model.stress.marginal(k), parameters) for k in among]
    if not rows:
        return HeavyTails({}, {})
    leads = np.array([list(by_family.values()) for by_family in rows])
    shared, alone = leads.mean(axis=0), special.ndtri(_FALSE_ALARM / len(among)) ** 2

    def leading_by(least: float) -> dict[int, str]:
        return {
            k: names[(by_family if by_family.max() > shared.max() + alone else shared).argmax()]
            for k, by_family in zip(among, leads, strict=True)
            if by_family.max() > alone
            or (shared.max() > least and by_family.max() > -_CLEARLY_BETTER)
        }

    if drivers.size < _SMALL_FLEET:
        return HeavyTails(leading_by(_CLEARLY_BETTER), {})
    leaders = leading_by(_BETTER)
    return HeavyTails(
        leaders, {k: v for k, v in leading_by(_NEARLY_AS_GOOD).items() if k not in leaders}
    )


class FittedTail(NamedTuple):
    """A tail whose exponent is as sure as if so many `excesses` over its threshold gave it."""

    tail: ParetoTail
    excesses: float

    def upper(self, confidence: float) -> ParetoTail:
        """The heaviest tail that the data allow at this confidence."""
        lowest = special.gammaincinv(self.excesses, 1 - confidence) / self.excesses
        return self.tail._replace(exponent=self.tail.exponent * float(lowest))


def pareto_tail(drivers: Drivers, k: int, family: str) -> FittedTail:
    """Fit a Pareto tail by Hill's estimator, on the √n hardest of n drivers.

    A logistic law gives the exponent from all of them, and is taken where Hill's agrees with it.
    """
    classes, excesses = _Classes(drivers, k), math.sqrt(drivers.size)
    logs, weights = np.log(classes.values[::-1]), classes.weights[::-1]
    top = min(int(np.searchsorted(weights.cumsum(), excesses / drivers.size)) + 1, len(logs) - 1)
    share = float(weights[:top].sum())
    exponent = share / max(float(weights[:top] @ (logs[:top] - logs[top])), 1e-12)
    if family == _LOGISTIC:
        own = 1.7 / classes.fitted(family)[1]
        if abs(math.log(own / exponent)) < 2 / math.sqrt(excesses):
            exponent, excesses = own, max(drivers.size / 4, excesses)
    return FittedTail(ParetoTail(math.exp(logs[top]), share, exponent), excesses)
