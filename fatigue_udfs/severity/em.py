"""Expectation-maximisation for Gaussian mixtures, for many weightings of the drivers at once.

A core's log-density is linear in (1, x, x xᵀ), and its update is a weighted mean of the same
terms, so a step is two matrix products. Steps are extrapolated (SQUAREM), because plain EM takes
thousands of them where cores overlap.
"""

import math

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray

RIDGE = 1e-4
"""Added to every variance, in units of a standardised context's."""

_NEGLIGIBLE = 1e-12
_HORIZON = 40  # cycles for which the latest gain is taken to last, in judging a hopeless run
_BLOCK = 60_000  # values in one pass, so that they stay in the cache


class EM:
    """Expectation maximisation of a Gaussian mixture, on scores of shape (drivers, components).

    A state holds the cores' moments, with shape (runs, cores, terms).
    """

    def __init__(self, scores: FloatArray) -> None:
        self.size = scores.shape[1]
        self._upper = rows, columns = np.triu_indices(self.size)
        self._halves = np.where(rows == columns, -0.5, -1.0)
        products = scores.T[rows] * scores.T[columns]
        self._terms = np.vstack([np.ones(len(scores)), scores.T, products]).copy(order="C")

    def state(self, shares: FloatArray) -> FloatArray:
        """From each driver's weight in each core, shape (runs, cores, drivers), of sum 1 a run."""
        return np.asarray(shares @ self._terms.T)

    def parameters(
        self, state: FloatArray, tied: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Weights, means and covariances, each with the runs as its first axis."""
        weights, (rows, columns) = np.maximum(state[..., 0], _NEGLIGIBLE), self._upper
        moments = state / weights[..., None]
        means, squares = moments[..., 1 : 1 + self.size], moments[..., 1 + self.size :]
        covariances = np.empty((*means.shape, self.size))
        covariances[..., rows, columns] = covariances[..., columns, rows] = squares
        covariances -= means[..., None] * means[..., None, :]
        if tied:
            covariances[:] = (weights[..., None, None] * covariances).sum(axis=1, keepdims=True)
        return weights, means, covariances + RIDGE * np.eye(self.size)

    def _coefficients(self, state: FloatArray, tied: bool) -> tuple[FloatArray, BoolArray]:
        """The coefficients of each core's log-density, and whether each run is a valid mixture."""
        weights, means, covariances = self.parameters(state, tied)
        variances, vectors = np.linalg.eigh(covariances[:, :1] if tied else covariances)
        valid = (state[..., 0] >= 0).all(axis=1) & (variances > RIDGE / 2).all(axis=(1, 2))
        variances = np.maximum(variances, RIDGE / 2)
        precisions = vectors / variances[..., None, :] @ vectors.swapaxes(-1, -2)
        pulls = (precisions @ means[..., None])[..., 0]
        coefficients = np.empty_like(state)
        spread = (np.log(2 * math.pi * variances) + pulls * means).sum(axis=-1)
        coefficients[..., 0] = np.log(weights) - spread / 2
        coefficients[..., 1 : 1 + self.size] = pulls
        coefficients[..., 1 + self.size :] = precisions[..., *self._upper] * self._halves
        return coefficients, np.asarray(valid)

    @staticmethod
    def _expect(coefficients: FloatArray, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        runs, cores, count = coefficients.shape
        joint = (coefficients.reshape(-1, count) @ terms).reshape(runs, cores, -1)
        top = joint.max(axis=1)
        joint -= top[:, None]
        np.exp(np.maximum(joint, -200, out=joint), out=joint)  # subnormal numbers are slow
        total = joint.sum(axis=1)
        joint /= total[:, None]
        return joint, top + np.log(total)

    def memberships(self, state: FloatArray, tied: bool) -> FloatArray:
        """Each driver's probability of each core, shape (runs, cores, drivers)."""
        return self._expect(self._coefficients(state, tied)[0], self._terms)[0]

    def _step(
        self, state: FloatArray, tied: bool, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Take one step of EM. Returns the next state, and the mean log-likelihood of this one."""
        coefficients, valid = self._coefficients(state, tied)
        after, likelihood = np.zeros_like(state), np.zeros(len(state))
        width = max(_BLOCK // (len(state) * state.shape[1] + state.shape[2]), 64)
        for start in range(0, weights.shape[1], width):
            terms, shares = self._terms[:, start : start + width], weights[:, start : start + width]
            memberships, densities = self._expect(coefficients, terms)
            memberships *= shares[:, None]
            after += (memberships.reshape(-1, terms.shape[1]) @ terms.T).reshape(state.shape)
            likelihood += np.einsum("ij,ij->i", densities, shares)
        return after, np.where(valid, likelihood, -np.inf)

    def run(
        self,
        state: FloatArray,
        tied: bool,
        weights: FloatArray,
        tolerance: float,
        cycles: int,
        needed: float = -math.inf,
    ) -> tuple[FloatArray, FloatArray]:
        """The final states and their mean log-likelihoods, for weights of shape (runs, drivers).

        A run ends when a cycle of three steps gains under `tolerance`, or when it has no
        prospect of reaching the likelihood `needed`.
        """
        state, reached = state.copy(), np.full(len(state), -np.inf)
        longest, active = np.full(len(state), 4.0), np.arange(len(state))
        for cycle in range(cycles):
            start, shares = state[active], weights[active]
            first, _ = self._step(start, tied, shares)
            second, plain = self._step(first, tied, shares)
            change, bend = first - start, second - 2 * first + start
            ratio = (change**2).sum(axis=(1, 2)) / ((bend**2).sum(axis=(1, 2)) + 1e-300)
            length = np.clip(np.sqrt(ratio), 1, longest[active])[:, None, None]
            third, leapt = self._step(start + 2 * length * change + length**2 * bend, tied, shares)
            better, likelihood = leapt >= plain, np.maximum(leapt, plain)
            state[active] = np.where(better[:, None, None], third, second)
            longest[active] = np.maximum(length[:, 0, 0] * np.where(better, 4, 0.5), 2)
            gain, reached[active] = likelihood - reached[active], likelihood
            hopeless = (cycle > 3) & (likelihood + _HORIZON * gain < needed)
            if not (active := active[(gain >= tolerance) & ~hopeless]).size:
                break
        return state, reached
