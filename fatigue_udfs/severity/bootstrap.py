"""What a model's marginals might have been, had other drivers been sampled."""

import numpy as np
from scipy import special

from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.reliability.stress import Stress
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.em import EM, RIDGE
from fatigue_udfs.severity.model import SeverityModel

_WEIGHTS_AT_ONCE = 1_000_000
_CYCLES, _TOLERANCE = 25, 3e-3  # of the whole log-likelihood, which resampling moves by units


def resampled_marginals(
    model: SeverityModel, drivers: Drivers, resamples: int, seed: int
) -> list[Stress]:
    """Every context's marginal for the first resample, then for the second, and so on.

    Drivers get random exponential weights (the Bayesian bootstrap), so no core is ever left
    empty. The scale and the axes stay; the mixture is fitted again.
    """
    values, tied = model.scaled(drivers.values), model.mixture.tied
    scores, squares = model.components.scores(values), values**2
    em, start = EM(scores), model.mixture.memberships(scores).T
    rng, batch, stresses = np.random.default_rng(seed), max(_WEIGHTS_AT_ONCE // len(values), 1), []
    for done in with_progress_ahead(range(0, resamples, batch), "batches of resamples"):
        weights = drivers.resampled(rng, min(batch, resamples - done))
        shares = start * weights[:, None]
        if len(start) > 1:
            state, _ = em.run(em.state(shares), tied, weights, _TOLERANCE / drivers.size, _CYCLES)
            shares = em.memberships(state, tied) * weights[:, None]
        sizes = shares.sum(axis=2, keepdims=True)
        means = shares @ values / sizes
        variances = np.maximum(shares @ squares / sizes - means**2, 0)
        if tied:
            variances[:] = (sizes * variances).sum(axis=1, keepdims=True)
        stds = np.sqrt(variances + RIDGE * model.components.scale**2)
        stresses += [
            Stress(size[:, 0], mean[:, k], std[:, k], model.power, reference)
            for size, mean, std in zip(sizes, means, stds, strict=True)
            for k, reference in enumerate(model.stress.reference.tolist())
        ]
    return stresses


def redrawn_marginals(model: SeverityModel, drivers: float, draws: int, seed: int) -> list[Stress]:
    """As `resampled_marginals`, but from the exact laws of a normal sample's mean and variance.

    Resampling trusts the sample's kurtosis, which in a small fleet is often too low.
    """
    rng, joint = np.random.default_rng(seed), model.stress
    sizes, tied = np.maximum(joint.weights * drivers, 2), model.mixture.tied
    counts, means = (np.array([drivers]), len(sizes)) if tied else (sizes, 1)
    levels = rng.permuted(np.tile((np.arange(draws) + 0.5) / draws, (2, len(sizes), 1)), axis=2).T
    growths = np.sqrt(counts / special.chdtri(counts - means, levels[:, : len(counts), 0]))
    shifts = growths * special.ndtri(levels[..., 1]) / np.sqrt(sizes)
    marginals = joint.marginals()
    return [
        Stress(weights, one.means + shift * one.stds, growth * one.stds, one.power, one.reference)
        for weights, shift, growth in zip(rng.dirichlet(sizes, draws), shifts, growths, strict=True)
        for one in marginals
    ]


def upper_side_marginals(drivers: Drivers, confidence: float) -> list[Stress]:
    """Log-normal laws as wide as the drivers above the median may be, at this confidence.

    A small fleet cannot show a severe group that overlaps the rest, but its upper half is wider.
    """
    logs, size = np.log(drivers.values), drivers.size
    medians = np.quantile(logs, 0.5, 0, method="inverted_cdf", weights=drivers.weights)
    spreads = np.sqrt(2 * drivers.weights @ np.maximum(logs - medians, 0) ** 2) + 1e-9
    spreads *= np.sqrt(size / special.chdtri(size / 2, confidence) / 2)
    pairs = zip(medians[:, None], spreads[:, None], strict=True)
    return [Stress(np.ones(1), median, spread, 0.0, 1.0) for median, spread in pairs]
