"""Quadratic response surfaces, and the nested plans that they are fitted on."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError


@dataclass(frozen=True)
class SurfaceError:
    """One response's error on so many runs, in its unit.

    `largest` is the largest residual. The other two predict each run from all the others.
    """

    response: str
    runs: int
    largest: float
    largest_left_out: float
    rms_left_out: float


def quadratic_terms(variables: int) -> int:
    """The number of coefficients."""
    return (variables + 1) * (variables + 2) // 2


class Quadratic:
    """The least-squares quadratic through values of shape (runs, responses).

    Variables that are the same in every run are left out. `box` has the runs' extremes.
    """

    def __init__(self, points: FloatArray, values: FloatArray) -> None:
        self.points, self.values = points, values
        self.box = np.array([points.min(axis=0), points.max(axis=0)])
        terms = self._terms(points)
        left, singular, right = np.linalg.svd(terms, full_matrices=False)
        if len(terms) <= terms.shape[1] or singular[-1] < 1e-8 * singular[0]:
            raise DataError(
                f"{len(points)} runs do not determine a quadratic and its error: it needs over "
                f"{terms.shape[1]}, with three levels of each variable, varied independently."
            )
        self._coefficients = right.T @ (left.T @ values / singular[:, None])
        self.residuals = values - terms @ self._coefficients
        leverage = np.sum(left**2, axis=1, keepdims=True)
        self.left_out = self.residuals / np.maximum(1 - leverage, 1e-9)

    def _terms(self, points: FloatArray) -> FloatArray:
        width = self.box[1] - self.box[0]
        scaled = 2 * (points - self.box.mean(axis=0))[:, width > 0] / width[width > 0]
        linear = np.column_stack([np.ones(len(points)), scaled])
        first, second = np.triu_indices(linear.shape[1])
        return linear[:, first] * linear[:, second]

    def __call__(self, points: FloatArray) -> FloatArray:
        """Shape (points, responses)."""
        return np.asarray(self._terms(points) @ self._coefficients)

    def errors(self, responses: Sequence[str]) -> list[SurfaceError]:
        """The error of each response."""
        largest, left_out = np.abs([self.residuals, self.left_out]).max(axis=1).tolist()
        rms = np.sqrt(np.mean(self.left_out**2, axis=0)).tolist()
        return [
            SurfaceError(name, len(self.points), *sizes)
            for name, *sizes in zip(responses, largest, left_out, rms, strict=True)
        ]


def _star(variables: int, turned: bool) -> FloatArray:
    """Steps of -1, 0 and 1: along each axis, and along one diagonal of each pair of axes.

    The first pair gets both diagonals. Without that, the runs lie on one quadric about the centre,
    and nothing checks the run there.
    """
    axes = np.eye(variables, dtype=int)
    pairs = [
        axes[i] + (-1) ** (i + j + turned) * axes[j]
        for i, j in itertools.combinations(range(variables), 2)
    ]
    pairs.append(2 * axes[0] - pairs[0])
    return np.vstack([axes, pairs, -axes, np.negative(pairs)])


def nested_plans(box: FloatArray, levels: int) -> Iterator[FloatArray]:
    """Plans of 3, 5, ... levels. Each holds the one before, and the last spans the box.

    For one or two variables they are full factorials. For more, each plan adds n (n + 1) + 2
    runs, which is about twice the number of a quadratic's coefficients.
    """
    axes, varying, middle = np.linspace(box[0], box[1], levels).T, box[0] < box[1], levels // 2
    steps = np.zeros((1, len(axes)), int)
    for reach in range(1, middle + 1):
        if varying.sum() <= 2:
            inner = [np.unique(axis[middle - reach : middle + reach + 1]) for axis in axes]
            yield np.array(list(itertools.product(*inner)))
        else:
            star = _star(int(varying.sum()), bool(reach % 2))
            added = np.zeros((len(star), len(axes)), int)
            added[:, varying] = reach * star
            steps = np.vstack([steps, added])
            yield axes[np.arange(len(axes)), middle + steps]
