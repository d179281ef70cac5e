"""Choosing the scale, components and cores of a severity model from the data."""

import math

import numpy as np

from fatigue_udfs.config.fit import Severity
from fatigue_udfs.reliability.stress import JointStress, to_scale
from fatigue_udfs.severity.axis_names import named
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.em import EM, RIDGE
from fatigue_udfs.severity.hcpc import hcpc
from fatigue_udfs.severity.mixture import (
    Mixture,
    fit_mixture,
    hard_memberships,
    is_populated,
    likely_mixtures,
)
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.pca import principal_components

FEWEST_VEHICLES = 10

_SEARCHED_POWERS, _POWERS_BETWEEN = (0.0, 1 / 3, 1.0), (1 / 6, 1 / 2, 2 / 3, 5 / 6)
_VEHICLES_PER_COMPONENT = 8
_LEAST_EXPLAINED = 0.8  # of any one context's variance, or a group severe only there is missed
_THESIS_COMPONENTS, _THESIS_CORES = 5, 3
_PLAUSIBLE = 4.0  # how much worse than the best a model's BIC may be


class _OnScale:
    """A fleet's magnitudes on one scale, and their principal scores."""

    def __init__(self, drivers: Drivers, power: float, size: int) -> None:
        magnitudes, self.weights = drivers.values, drivers.weights
        self.contexts, self.power = tuple(drivers.table.columns), power
        self.reference = np.exp(self.weights @ np.log(magnitudes))
        self.values = to_scale(magnitudes, power, self.reference)
        components = principal_components(self.values, size, shares=self.weights)
        self.components = named(components, components.loadings, self.contexts, round(drivers.size))
        self.scores = self.components.scores(self.values)

    def model(self, mixture: Mixture) -> SeverityModel:
        """Each core's moments in the contexts are those of the drivers who belong to it."""
        shares = mixture.memberships(self.scores).T * self.weights + 1e-300
        weights, means = shares.sum(axis=1), shares @ self.values / shares.sum(axis=1)[:, None]
        covariances = np.array(
            [np.atleast_2d(np.cov(self.values.T, aweights=share, bias=True)) for share in shares]
        )
        if mixture.tied:
            covariances[:] = np.tensordot(weights, covariances, 1)
        covariances += RIDGE * np.diag(self.components.scale**2)
        stress = JointStress(weights, means, covariances, self.power, self.reference)
        return SeverityModel(self.contexts, self.components, mixture, stress)


def _components_needed(drivers: Drivers, settings: Severity) -> int:
    """The fewest that explain enough of the whole variance, and of every context's."""
    loadings = principal_components(np.log(drivers.values), shares=drivers.weights).loadings
    explained = (loadings**2).cumsum(axis=0) + 1e-9
    share = settings.explained_variance
    enough = (explained.mean(axis=1) >= share) & (explained.min(1) >= min(share, _LEAST_EXPLAINED))
    affordable = max(round(drivers.size) // _VEHICLES_PER_COMPONENT, 1)
    return min(int((~enough).sum()) + 1, settings.max_components, affordable)


def marginal_parameters(mixture: Mixture) -> int:
    """The number of free parameters in one context's marginal."""
    cores = len(mixture.weights)
    return 2 * cores if mixture.tied else 3 * cores - 1


def _marginal_bic(model: SeverityModel, drivers: Drivers) -> float:
    """Scores on different scales cannot be compared, but densities of magnitudes can."""
    pairs = zip(model.stress.marginals(), drivers.values.T, strict=True)
    density = np.mean([drivers.weights @ stress.log_density(column) for stress, column in pairs])
    price = marginal_parameters(model.mixture) * math.log(drivers.size)
    return float(price - 2 * drivers.size * density)


def _lenient(bic: float, model: SeverityModel, size: float) -> float:
    """Akaike's criterion, less an allowance that favours the log scale in a close contest.

    Noise blurs a skew or a severe group into a single core, whose tail is too light. So blurred
    drivers need less evidence for another core, and more for a lighter scale.
    """
    rebate = (math.log(size) - 2) * marginal_parameters(model.mixture)
    return bic - rebate + _PLAUSIBLE * model.power


def _thesis_model(drivers: Drivers, seed: int) -> SeverityModel:
    fleet = _OnScale(drivers, 1.0, _THESIS_COMPONENTS)
    start = hard_memberships(hcpc(fleet.scores, _THESIS_CORES, seed)[-1])
    return fleet.model(fit_mixture(EM(fleet.scores), drivers, start, tied=False))


def _on_another_scale(model: SeverityModel, drivers: Drivers, power: float) -> SeverityModel:
    fleet = _OnScale(drivers, power, len(model.components.axes))
    em, start = EM(fleet.scores), model.mixture.memberships(model.scores(drivers.values))
    single = fit_mixture(em, drivers, np.ones((len(start), 1)), tied=True)
    same = fit_mixture(em, drivers, start, model.mixture.tied, single.bic)
    return fleet.model(
        same if same.bic < single.bic and is_populated(same, drivers.size) else single
    )


def plausible_models(drivers: Drivers, settings: Severity) -> list[SeverityModel]:
    """The best model of the drivers, then the others that the data do not rule out.

    On each scale, the BIC of the scores chooses the cores. The BIC of the contexts' marginals
    then chooses the scale.
    """
    if settings.recipe == "thesis":
        return [_thesis_model(drivers, settings.seed)]
    size = _components_needed(drivers, settings)
    partitions = hcpc(_OnScale(drivers, 0.0, size).scores, settings.max_cores, settings.seed)
    leaders, others = [], []
    for power in _SEARCHED_POWERS if settings.power is None else (settings.power,):
        fleet = _OnScale(drivers, power, size)
        first, *rest = map(fleet.model, likely_mixtures(fleet.scores, drivers, partitions))
        leaders.append(first)
        others += rest
    bics = {model: _marginal_bic(model, drivers) for model in leaders + others}
    best = min(leaders, key=bics.__getitem__)
    for power in _POWERS_BETWEEN if settings.power is None else ():
        leaders.append(model := _on_another_scale(best, drivers, power))
        bics[model] = _marginal_bic(model, drivers)
    best = min(leaders, key=bics.__getitem__)
    plausible = bics[best] + _PLAUSIBLE
    if drivers.blur:
        best = min(bics, key=lambda model: _lenient(bics[model], model, drivers.size))
    return [best, *(model for model, bic in bics.items() if model is not best and bic < plausible)]
