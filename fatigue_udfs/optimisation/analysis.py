"""The probability that a function of random variables is negative."""

from collections.abc import Callable, Mapping

import numpy as np

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.optimisation.correlation import Correlation
from fatigue_udfs.optimisation.evaluations import TrueModel
from fatigue_udfs.optimisation.importance import Sampler
from fatigue_udfs.optimisation.models import from_function
from fatigue_udfs.optimisation.regions import find_regions
from fatigue_udfs.optimisation.sampling import Estimate
from fatigue_udfs.optimisation.searches import Form, Stopping, nearest_failure
from fatigue_udfs.optimisation.variables import Function, Space, Variable

LimitState = Callable[..., float]
"""Takes the variables as keywords, and is negative where the part fails."""

Correlations = Mapping[tuple[str, str], float]
"""Pearson's coefficient by pair of variables. Other pairs are independent."""

_STOPPING = Stopping(1e-8, 200)
_PROBES = 512


def _set_up(
    limit_state: LimitState, variables: Mapping[str, Variable], correlations: Correlations | None
) -> tuple[Function, Space]:
    pairs = [Correlation(between=pair, coefficient=c) for pair, c in (correlations or {}).items()]
    space = Space(variables, 1e-6, pairs)
    if not len(space.random):
        raise ConfigError("No variable is random: give at least one a `std` or `cov`.")
    model = TrueModel(from_function(limit_state), space.names, ["limit_state"], None)
    return lambda points: model(points)[:, 0], space


def _from_medians(limit: Function, space: Space) -> Form:
    return nearest_failure(limit, space, space.start, np.zeros(len(space.random)), _STOPPING)


def form(
    limit_state: LimitState,
    variables: Mapping[str, Variable],
    *,
    correlations: Correlations | None = None,
) -> Form:
    """The first-order reliability method, started from the medians. It sees one failure region.

    Parameters
    ----------
    limit_state
        Takes the variables by name. The part fails where it is negative.
    variables
        The random variables, by name.
    correlations
        Correlation coefficients, by pair of names. The default is none.

    Returns
    -------
    Form
        The reliability index `beta`, and the most probable point of failure.

    Raises
    ------
    ConvergenceError
        If the search finds no such point.

    Examples
    --------
    >>> pair = {"strength": Variable(mean=10, std=0.8), "stress": Variable(mean=7, std=0.6)}
    >>> round(form(lambda strength, stress: strength - stress, pair).beta, 6)
    3.0
    """
    return _from_medians(*_set_up(limit_state, variables, correlations))


def _sampler(space: Space, samples: int) -> Sampler:
    if samples < 1:
        raise ConfigError(f"The number of samples is {samples}: give a positive one.")
    return Sampler(space, space.start, samples)


def monte_carlo(
    limit_state: LimitState,
    variables: Mapping[str, Variable],
    samples: int,
    *,
    seed: int = 0,
    correlations: Correlations | None = None,
) -> Estimate:
    """Estimate a risk as the share of random samples that fail.

    Parameters
    ----------
    limit_state
        Takes the variables by name. The part fails where it is negative.
    variables
        The random variables, by name.
    samples
        How many points to evaluate.
    seed
        The same seed gives the same result.
    correlations
        Correlation coefficients, by pair of names. The default is none.

    Returns
    -------
    Estimate
        The failure `probability`, its reliability index `beta`, and their bounds.

    Examples
    --------
    >>> from fatigue_udfs.optimisation import Variable
    >>> pair = {"strength": Variable(mean=10, std=0.8), "stress": Variable(mean=9, std=0.6)}
    >>> round(monte_carlo(lambda strength, stress: strength - stress, pair, 5000).beta, 1)
    1.0
    """
    limit, space = _set_up(limit_state, variables, correlations)
    return _sampler(space, samples).about(limit, np.zeros(len(space.random)), seed).estimate


def importance_sampling(
    limit_state: LimitState,
    variables: Mapping[str, Variable],
    samples: int,
    *,
    seed: int = 0,
    correlations: Correlations | None = None,
) -> Estimate:
    """Estimate a small risk, by sampling about each failure region's most probable point.

    If the medians themselves fail, it samples about them.

    Parameters
    ----------
    limit_state
        Takes the variables by name. The part fails where it is negative.
    variables
        The random variables, by name.
    samples
        How many points to evaluate.
    seed
        The same seed gives the same result.
    correlations
        Correlation coefficients, by pair of names. The default is none.

    Returns
    -------
    Estimate
        The failure `probability`, its reliability index `beta`, and their bounds.

    Examples
    --------
    >>> from fatigue_udfs.optimisation import Variable
    >>> pair = {"strength": Variable(mean=10, std=0.8), "stress": Variable(mean=7, std=0.6)}
    >>> round(importance_sampling(lambda strength, stress: strength - stress, pair, 5000).beta, 1)
    3.0
    """
    limit, space = _set_up(limit_state, variables, correlations)
    sampler, first = _sampler(space, samples), _from_medians(limit, space)
    regions = find_regions(limit, space, space.start, [first], first.beta, _PROBES, seed, _STOPPING)
    return sampler.in_regions(limit, regions, seed).estimate
