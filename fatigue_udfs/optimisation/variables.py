"""Random variables, and the map from standard normal space to their own units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator
from scipy import special
from scipy.interpolate import PchipInterpolator

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.section import Name, Positive, Section, from_file_folder
from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.lake.protocol import CATALOG
from fatigue_udfs.optimisation.correlation import Correlation, normal_factor
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.storage.locations import is_url

Function = Callable[[FloatArray], FloatArray]
"""From points of shape (points, variables), in the variables' units, to one value each."""

_in_means = lru_cache(256)(Strength)


class FleetLaw(Section):
    """The lifetime magnitude of a lake's drivers in a context, by the current or a named model."""

    lake: Name
    context: Name
    model_id: Name | None = None

    @field_validator("lake")
    @classmethod
    def _from_the_file(cls, lake: str) -> str:
        return lake if is_url(lake) or lake.startswith(CATALOG) else str(from_file_folder(lake))

    @cached_property
    def _log_quantiles(self) -> PchipInterpolator:
        from fatigue_udfs.lake.models import stored_model

        model = stored_model(self.lake, self.model_id)
        if self.context not in model.contexts:
            hint = suggestion(self.context, model.contexts)
            raise ConfigError(f'The model of {self.lake} has no context "{self.context}". {hint}')
        deviations, stress = np.linspace(-5, 7.5, 126), model.marginal(self.context)
        quantiles = np.maximum([stress.quantile(float(p)) for p in special.ndtr(deviations)], 1e-30)
        return PchipInterpolator(deviations, np.log(quantiles))

    def at(self, deviations: FloatArray) -> FloatArray:
        """The magnitudes with the probabilities of so many standard normal deviations."""
        curve = self._log_quantiles
        within = np.clip(deviations, curve.x[0], curve.x[-1])
        return np.asarray(np.exp(curve(within) + curve(within, 1) * (deviations - within)))


class Variable(Section):
    """A model's input, in any unit. With neither `std` nor `cov`, it has no scatter.

    Attributes
    ----------
    mean
        With `bounds`, where the search starts.
    std
        The standard deviation, which stays as the mean moves.
    cov
        Or the coefficient of variation, which stays as the mean moves.
    distribution
        "normal", "lognormal" or "weibull".
    bounds
        These make the mean a design variable.
    fleet
        In place of all these, a `lake` and a `context`, whose drivers' magnitude the variable is.

    Examples
    --------
    >>> Variable(mean=30, std=0.2, bounds=(15, 40)).distribution
    'normal'
    """

    mean: float
    std: Positive | None = None
    cov: Positive | None = None
    distribution: Literal["normal", "lognormal", "weibull"] = "normal"
    bounds: tuple[float, float] | None = None
    fleet: FleetLaw | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_the_fleets_moments(cls, values: Any) -> Any:
        if not (isinstance(values, Mapping) and values.get("fleet")):
            return values
        if any(values.get(key) for key in ("cov", "bounds")) or ("mean" in values) != (
            "std" in values
        ):
            raise ValueError("a variable from the `fleet` takes no other key.")
        law = FleetLaw.model_validate(values["fleet"])
        magnitudes = law.at(special.ndtri((np.arange(2000) + 0.5) / 2000))
        return {"fleet": law, "mean": float(magnitudes.mean()), "std": float(magnitudes.std())}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        low, high = self.bounds or (self.mean, self.mean)
        if self.bounds and not (low <= self.mean <= high and low < high):
            raise ValueError("`bounds` are [lowest, highest], with `mean` between them.")
        if self.std and self.cov:
            raise ValueError("give `std` or `cov`, not both.")
        if "distribution" in self.model_fields_set and not (self.std or self.cov):
            raise ValueError(f"a {self.distribution} variable needs `std` or `cov`.")
        if (self.cov or self.distribution != "normal") and low <= 0:
            raise ValueError("`cov`, lognormal and weibull need a positive mean and bounds.")
        if self.cov and self.cov >= 1 and self.distribution == "normal":
            raise ValueError("`cov` is a ratio: write 0.05 for 5%.")
        return self

    def at(self, mean: float, deviations: FloatArray) -> FloatArray:
        """The values with the probabilities of so many standard normal deviations."""
        if self.fleet:
            return self.fleet.at(deviations)
        std = self.std or (self.cov or 0.0) * mean
        if self.distribution == "normal":
            return mean + std * deviations
        return mean * _in_means(self.cov or std / mean, self.distribution).at_deviations(deviations)


@dataclass(frozen=True, eq=False)
class Tangent:
    """A function's value at a point, and its slopes.

    `slope` is by the variables in their units, `by_deviation` by the independent standard normal
    variables and `by_design` by the design variables, with the point's deviations held. `by_normal`
    is by each variable's own normal, which differs from `by_deviation` only if they are correlated.
    """

    point: FloatArray
    value: float
    slope: FloatArray
    by_deviation: FloatArray
    by_design: FloatArray
    by_normal: FloatArray


class Space:
    """A design is each bounded mean's place between its bounds, from 0 to 1.

    Slopes are forward differences over `step` standard deviations, or, for a design variable
    that has none, `step` tenths of its range.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        step: float,
        correlations: Sequence[Correlation] = (),
    ) -> None:
        self.names, self._variables, self._step = list(variables), list(variables.values()), step
        self.random = np.flatnonzero([bool(v.std or v.cov) for v in self._variables])
        self.designed = np.flatnonzero([bool(v.bounds) for v in self._variables])
        self._low, high = np.reshape([v.bounds for v in self._variables if v.bounds], (-1, 2)).T
        self._width, self._given = high - self._low, np.array([v.mean for v in self._variables])
        self.start = (self._given[self.designed] - self._low) / self._width
        self._correlations, self._factors = correlations, dict[tuple[float, ...], FloatArray]()
        paired = {name for each in correlations for name in each.between}
        self._reshaped = [
            k
            for k, (name, v) in enumerate(variables.items())
            if name in paired and v.bounds and v.std and v.distribution != "normal"
        ]
        self._factor(self.start)  # refuses correlations that cannot be

    def named(self, point: FloatArray) -> dict[str, float]:
        """A point by variable."""
        return dict(zip(self.names, point.tolist(), strict=True))

    def means(self, design: FloatArray) -> FloatArray:
        """Every variable's mean in this design."""
        means = self._given.copy()
        means[self.designed] = self._low + self._width * design
        return means

    def _factor(self, design: FloatArray) -> FloatArray:
        """The Cholesky factor of the correlations. Only a change of a law's shape changes it."""
        means = self.means(design)
        if (key := tuple(means[self._reshaped])) not in self._factors:
            marginals = {
                self.names[k]: partial(self._variables[k].at, means[k]) for k in self.random
            }
            self._factors[key] = normal_factor(marginals, self._correlations)
        return self._factors[key]

    def _at_normals(self, design: FloatArray, normals: FloatArray) -> FloatArray:
        means = self.means(design)
        points = np.tile(means, (len(normals), 1))
        for k, column in zip(self.random, normals.T, strict=True):
            points[:, k] = self._variables[k].at(means[k], column)
        return points

    def points(self, design: FloatArray, deviations: FloatArray, shift: float = 0.0) -> FloatArray:
        """Shape (points, variables), from deviations of shape (points, random variables).

        The deviations are independent. `shift` is added to each variable's own normal.
        """
        # Not a matrix product, whose last digit depends on the batch: the cache is by exact point.
        normals = (
            np.sum(deviations[:, None] * self._factor(design), axis=2)
            if self._correlations
            else deviations
        )
        return self._at_normals(design, normals + shift)

    def box(self, beta: float) -> FloatArray:
        """Rows of the lowest and highest values within beta deviations of any design."""
        reach = np.outer([-beta, beta], np.ones(len(self.random)))
        ends = np.vstack([self._at_normals(np.full_like(self.start, end), reach) for end in (0, 1)])
        return np.array([ends.min(axis=0), ends.max(axis=0)])

    def tangent(
        self,
        function: Function,
        design: FloatArray,
        deviations: FloatArray | None,
        *,
        with_design: bool = True,
    ) -> Tangent:
        """At these deviations, or else at the means.

        Without `with_design`, no run is spent on design variables that have no scatter.
        """

        def place(design: FloatArray, shift: float = 0.0) -> FloatArray:
            if deviations is None:
                return self.means(design)
            return np.asarray(self.points(design, deviations[None], shift)[0])

        point, steps = place(design), np.zeros(len(self.names))
        if with_design:
            steps[self.designed] = np.where(design > 0.5, -0.1, 0.1) * self._step * self._width
        if deviations is not None:
            steps[self.random] = (place(design, self._step) - point)[self.random]
        moved = np.flatnonzero(steps)
        values = function(np.vstack([point, point + np.diag(steps)[moved]]))
        slope = np.zeros(len(point))
        slope[moved] = (values[1:] - values[0]) / steps[moved]
        by_design = (slope * (place(design + 1e-7) - point) / 1e-7)[self.designed]
        by_normal = (slope * steps / self._step)[self.random]
        by_deviation = by_normal @ self._factor(design)
        return Tangent(point, float(values[0]), slope, by_deviation, by_design, by_normal)
