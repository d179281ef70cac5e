"""The risk that stress exceeds strength, and the mean strength that meets a risk."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.reliability.stress import Stress, from_scale, to_scale

# The trapezoid rule on a normal density converges exponentially. Beyond 11 lies under 1e-27.
_DEVIATIONS, _STEP = np.linspace(-11, 11, 67, retstep=True)
_FINE = np.linspace(-11, 11, 661)
_WEIGHTS, _FINE_WEIGHTS = (special.softmax(-(grid**2) / 2) for grid in (_DEVIATIONS, _FINE))
_STEEPEST = 1.3  # deviations of strength per deviation of stress
_SECANT_STEPS, _FIRST_STEP, _RISK_TOLERANCE = 7, 0.02, 1e-8


class _Interference:
    """Many stresses against one kind of strength, as one row per core."""

    def __init__(self, stresses: Sequence[Stress], strength: Strength) -> None:
        self.strength, self.sizes = strength, np.array([len(s.weights) for s in stresses])
        self.firsts = self.sizes.cumsum() - self.sizes
        self.weights = np.concatenate([s.weights for s in stresses])
        self.means = np.concatenate([s.means for s in stresses])[:, None]
        self.stds = np.concatenate([s.stds for s in stresses])[:, None]
        self.powers = np.repeat([s.power for s in stresses], self.sizes)[:, None]
        self.references = np.repeat([s.reference for s in stresses], self.sizes)[:, None]
        self.magnitudes = self._at(_DEVIATIONS)
        self.tailed = {k: stress for k, stress in enumerate(stresses) if stress.tail}

    def _at(self, deviations: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        values = self.means[rows] + self.stds[rows] * deviations
        return from_scale(values, self.powers[rows], self.references[rows])

    def first_guess(self, deviations: float) -> FloatArray:
        """Mean strengths whose design point is so far out, along the worst of a few directions."""
        angles = np.linspace(0, np.pi / 2, 6)
        weakest = self.strength.at_deviations(-deviations * np.sin(angles))
        needed = (self._at(deviations * np.cos(angles)) / weakest).max(axis=1)
        return np.maximum.reduceat(needed, self.firsts)

    def risks(self, mean_strengths: FloatArray, which: IntArray) -> FloatArray:
        """The risks of the stresses at positions `which`, one for each mean strength.

        Each core is integrated over the variable that is narrower where failures happen, so
        that the other's distribution function is smooth on the grid.
        """
        asked, core = np.nonzero(np.arange(self.sizes.max()) < self.sizes[which, None])
        rows, means = self.firsts[which][asked] + core, mean_strengths[asked, None]
        broken = self.strength.cdf(self.magnitudes[rows] / means)
        peaks = (broken * _WEIGHTS).argmax(axis=1).clip(1, len(_WEIGHTS) - 2)
        around = special.ndtri(np.take_along_axis(broken, peaks[:, None] + [-1, 1], 1))
        narrow, risks = around[:, 1] < around[:, 0] + 2 * _STEP * _STEEPEST, broken @ _WEIGHTS
        wide, strengths = rows[~narrow], means[~narrow] * self.strength.at_deviations(_DEVIATIONS)
        values = to_scale(np.maximum(strengths, 0), self.powers[wide], self.references[wide])
        exceeded = special.ndtr((self.means[wide] - values) / self.stds[wide])
        risks[~narrow] = np.where(strengths > 0, exceeded, 1.0) @ _WEIGHTS
        # Where strengths near 0 count, neither variable is smooth, and only a finer grid will do.
        rough = ~narrow & (self.strength.cdf(0.0) > 1e-6 * risks)
        risks[rough] = (
            self.strength.cdf(self._at(_FINE, rows[rough]) / means[rough]) @ _FINE_WEIGHTS
        )
        total = np.bincount(asked, self.weights[rows] * risks).astype(float)
        for at in np.flatnonzero(np.isin(which, list(self.tailed))):
            total[at] += self._tail_risk(self.tailed[int(which[at])], mean_strengths[at])
        return total

    def _tail_risk(self, stress: Stress, mean_strength: float) -> float:
        """What a Pareto tail adds to the risk of the cores."""
        strengths = np.maximum(mean_strength * self.strength.at_deviations(_FINE), 0)
        added = stress.exceedance(strengths) - stress.core_exceedance(strengths) @ stress.weights
        return float(added @ _FINE_WEIGHTS)


def failure_probability(stress: Stress, mean_strength: float, strength: Strength) -> float:
    """P(stress > strength), by quadrature on the whole mixture."""
    return float(
        _Interference([stress], strength).risks(np.array([mean_strength]), np.arange(1))[0]
    )


def check_attainable(probability: float, strength: Strength) -> None:
    """Refuse a risk that no mean strength can meet."""
    floor = float(strength.cdf(0.0))
    if floor >= probability:
        raise ConfigError(
            f"No strength meets a failure probability of {probability:g}: a normal strength with "
            f"a CoV of {strength.cov:g} is negative with probability {floor:.2g}. Set "
            f"`objectives.strength_cov` below {-1 / special.ndtri(probability):.3f}, raise "
            "`objectives.failure_probability`, or choose another `strength_distribution`."
        )


def _by_secants(
    excess: Callable[[FloatArray, IntArray], FloatArray], start: FloatArray
) -> tuple[FloatArray, IntArray]:
    """The roots that a few secant steps find, and the positions of those that they do not.

    A bootstrap has thousands of smooth roots, and bracketing each first takes twice as long.
    """
    roots, unsolved = start.copy(), np.arange(len(start))
    error = excess(start, unsolved)
    step = np.where(error > 0, _FIRST_STEP, -_FIRST_STEP)
    for _ in range(_SECANT_STEPS):
        roots[unsolved] += step
        new_error = excess(roots[unsolved], unsolved)
        with np.errstate(all="ignore"):
            step = np.nan_to_num(step * new_error / (error - new_error)).clip(-0.5, 0.5)
        goes_on = ~(np.abs(new_error) <= _RISK_TOLERANCE)
        unsolved, error, step = unsolved[goes_on], new_error[goes_on], step[goes_on]
        if not len(unsolved):
            break
    return roots, unsolved


def design_strengths(
    stresses: Sequence[Stress], probability: float, strength: Strength
) -> FloatArray:
    """For each stress, the mean strength at which P(stress > strength) is `probability`."""
    check_attainable(probability, strength)
    problem = _Interference(stresses, strength)

    def excess(log_strengths: FloatArray, which: IntArray) -> FloatArray:
        risks = problem.risks(np.exp(log_strengths), which.astype(np.int64))
        return np.log(np.maximum(risks, 1e-300) / probability)

    start = np.log(problem.first_guess(-float(special.ndtri(probability))))
    roots, unsolved = _by_secants(excess, start)
    if len(unsolved):
        near, which = start[unsolved], (unsolved,)
        bracket = elementwise.bracket_root(excess, near - 0.1, near + 0.1, args=which, maxiter=11)
        if not bracket.success.all():
            raise DataError("The magnitudes scatter too widely for any design: check their units.")
        tolerances = {"fatol": _RISK_TOLERANCE}
        solution = elementwise.find_root(excess, bracket.bracket, args=which, tolerances=tolerances)
        roots[unsolved] = solution.x
    return np.asarray(np.exp(roots))


def design_strength(stress: Stress, probability: float, strength: Strength) -> float:
    """The mean strength at which P(stress > strength) is `probability`."""
    return float(design_strengths([stress], probability, strength)[0])


def validation_magnitude(mean_strength: float, strength: Strength, probability: float) -> float:
    """The magnitude that breaks this share of parts."""
    magnitude = mean_strength * float(strength.quantile(probability))
    if magnitude <= 0:
        raise ConfigError(
            f"The {probability:g} quantile of a normal strength with a CoV of {strength.cov:g} is "
            "not positive: raise `objectives.validation_failure_share`."
        )
    return magnitude
