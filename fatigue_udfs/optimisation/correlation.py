"""Correlated variables, by Nataf's model: each is a function of one of some correlated normals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import optimize

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.section import Name, Section
from fatigue_udfs.errors import ConfigError, suggestion

Marginal = Callable[[FloatArray], FloatArray]
"""From standard normal values to a variable's own."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_WEIGHTS /= _WEIGHTS.sum()


class Correlation(Section):
    """Pearson's correlation coefficient between two random variables, in their own units."""

    between: tuple[Name, Name]
    coefficient: Annotated[float, Field(gt=-1, lt=1)]

    @model_validator(mode="after")
    def _two(self) -> Self:
        if self.between[0] == self.between[1]:
            raise ValueError("`between` needs two different variables.")
        return self


def _normal_coefficient(first: Marginal, second: Marginal, wanted: Correlation) -> float:
    """The correlation of the two normals that gives the wanted one, by Gauss-Hermite quadrature."""
    centred, other = (values - _WEIGHTS @ values for values in (first(_NODES), second(_NODES)))
    scale = np.sqrt((_WEIGHTS @ centred**2) * (_WEIGHTS @ other**2))

    def reached(normal: float) -> float:
        partners = second(normal * _NODES[:, None] + np.sqrt(1 - normal**2) * _NODES)
        return float((_WEIGHTS * centred) @ (partners - partners.mean()) @ _WEIGHTS / scale)

    if not reached(-1) < wanted.coefficient < reached(1):
        raise ConfigError(
            f"correlations: with their distributions, {' and '.join(wanted.between)} can only "
            f"have a coefficient from {reached(-1):.3f} to {reached(1):.3f}: give one in between."
        )
    return float(optimize.brentq(lambda r: reached(r) - wanted.coefficient, -1, 1, xtol=1e-15))


def normal_factor(
    marginals: Mapping[str, Marginal], correlations: Sequence[Correlation]
) -> FloatArray:
    """The Cholesky factor that turns independent normals into those behind these variables."""
    names, matrix = list(marginals), np.eye(len(marginals))
    if len({frozenset(each.between) for each in correlations}) < len(correlations):
        raise ConfigError("correlations: a pair is given twice. Keep one.")
    for each in correlations:
        for name in each.between:
            if name not in marginals:
                raise ConfigError(
                    f'correlations: "{name}" is no variable with a `std` or `cov`. '
                    f"{suggestion(name, names)}"
                )
        first, second = each.between
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = _normal_coefficient(marginals[first], marginals[second], each)
    try:
        return np.asarray(np.linalg.cholesky(matrix), float)
    except np.linalg.LinAlgError:
        raise ConfigError(
            "correlations: these coefficients contradict each other, as a pair that is not listed "
            "has 0. List the missing pairs, or make the coefficients smaller."
        ) from None
