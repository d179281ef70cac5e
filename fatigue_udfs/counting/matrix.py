"""Sparse range-mean matrices.

A matrix is an int64 array of rows (range class, mean class, cycles), sorted by both classes.
With class width w, range class k holds ranges in ((k - 1) w, k w] and mean class j holds means
in [j w, (j + 1) w). There is no top class.
"""

from functools import reduce

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.class_edges import MEAN_SHIFT, RANGE_STRETCH
from fatigue_udfs.counting.kernel import MEAN_CLASSES
from fatigue_udfs.jit import compiled

RANGE_CLASS, MEAN_CLASS, CYCLES = range(3)


def empty_matrix() -> IntArray:
    """The matrix of no cycles."""
    return np.empty((0, 3), np.int64)


def matrix_of(pairs: FloatArray, width: float) -> IntArray:
    """The matrix of cycles given by their two turning points, shape (cycles, 2)."""
    if not len(pairs):
        return empty_matrix()
    a, b = pairs.T
    rows = np.ceil(np.abs(a - b) / (width * RANGE_STRETCH))
    columns = np.floor((a + b) / (2 * width) + MEAN_SHIFT)
    cells = np.ones((len(pairs), 3), np.int64)
    order = np.lexsort((columns, rows))
    cells[:, RANGE_CLASS], cells[:, MEAN_CLASS] = rows[order], columns[order]
    return _merge(cells, empty_matrix())


def add_matrices(a: IntArray, b: IntArray) -> IntArray:
    """The sum of two matrices."""
    if not len(a) or not len(b):
        return a if len(a) else b
    return _merge(a, b)


def sum_of_matrices(matrices: list[IntArray]) -> IntArray:
    """The sum of some matrices. The largest, often a whole life's, is gone through only once."""
    return reduce(add_matrices, sorted(matrices, key=len))


@compiled
def _merge(a: IntArray, b: IntArray) -> IntArray:
    """Two sorted lists of cells as one, with each class once."""
    out = np.empty((len(a) + len(b), 3), np.int64)
    i = j = n = 0
    while i < len(a) or j < len(b):
        if i < len(a) and (
            j == len(b) or a[i, 0] < b[j, 0] or (a[i, 0] == b[j, 0] and a[i, 1] <= b[j, 1])
        ):
            row, column, cycles = a[i, 0], a[i, 1], a[i, 2]
            i += 1
        else:
            row, column, cycles = b[j, 0], b[j, 1], b[j, 2]
            j += 1
        if n and out[n - 1, 0] == row and out[n - 1, 1] == column:
            out[n - 1, 2] += cycles
        else:
            out[n, 0], out[n, 1], out[n, 2] = row, column, cycles
            n += 1
    return out[:n]


@compiled
def drain_grid(grid: IntArray, rows: int, first: int, stop: int, origin: int) -> IntArray:
    """Empty range classes 1 to `rows` - 1, columns `first` to `stop` - 1, into a matrix."""
    filled = 0
    for row in range(1, rows):
        for column in range(first, stop):
            filled += grid[np.uint64(row * MEAN_CLASSES + column)] != 0
    out = np.empty((filled + 1, 3), np.int64)
    n = np.uint64(0)
    for row in range(1, rows):
        for column in range(first, stop):
            cell = np.uint64(row * MEAN_CLASSES + column)
            out[n, 0], out[n, 1], out[n, 2] = row, origin + column, grid[cell]
            n += np.uint64(grid[cell] != 0)
            grid[cell] = 0
    return out[:filled]


@compiled
def spectrum(matrix: IntArray) -> tuple[FloatArray, FloatArray]:
    """The range classes in use, and the cycles in each."""
    classes, cycles = np.empty(len(matrix)), np.zeros(len(matrix))
    n = 0
    for i in range(len(matrix)):
        n += i == 0 or matrix[i, 0] != matrix[i - 1, 0]
        classes[n - 1] = matrix[i, 0]
        cycles[n - 1] += matrix[i, 2]
    return classes[:n], cycles[:n]
