"""Sparse range-mean matrices.

A matrix is an int64 array of rows (range class, mean class, cycles), sorted by both classes.
With class width w, range class k holds ranges in ((k - 1) w, k w] and mean class j holds means
in [j w, (j + 1) w). There is no top class.
"""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.class_edges import MEAN_SHIFT, RANGE_STRETCH
from fatigue_udfs.counting.kernel import MEAN_CLASSES
from fatigue_udfs.counting.simd import WORD, count_bits, equal, first_bit
from fatigue_udfs.jit import compiled, compiled_in_place

RANGE_CLASS, MEAN_CLASS, CYCLES = range(3)


def empty_matrix() -> IntArray:
    """The matrix of no cycles."""
    return np.empty((0, 3), np.int64)


@compiled
def cells_of(pairs: FloatArray, width: float, gate: float) -> tuple[IntArray, int]:
    """A row for each cycle, in no order, and the number of cycles that are below the gate.

    The cycles are given by their two turning points, shape (cycles, 2).
    """
    cells, count, omitted = np.ones((len(pairs), 3), np.int64), 0, 0
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        if a != b and abs(a - b) < gate:
            omitted += 1
        elif a != b:
            cells[count, RANGE_CLASS] = np.ceil(abs(a - b) / (width * RANGE_STRETCH))
            cells[count, MEAN_CLASS] = np.floor((a + b) / (2 * width) + MEAN_SHIFT)
            count += 1
    return cells[:count], omitted


@compiled_in_place
def _merge(a: IntArray, b: IntArray, out: IntArray) -> int:
    """Write two sorted lists of cells as one, with each class once. Return its length."""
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
    return n


@compiled
def _merge_runs(cells: IntArray) -> IntArray:
    """A merge sort, which starts from the runs of cells that are in order already."""
    edges, runs = np.zeros(len(cells) + 1, np.int64), 0
    for k in range(1, len(cells) + 1):
        if k == len(cells) or (cells[k, 0], cells[k, 1]) <= (cells[k - 1, 0], cells[k - 1, 1]):
            runs += 1
            edges[runs] = k
    source, target = cells.copy(), np.empty_like(cells)
    while runs > 1:
        written = 0
        for k in range(0, runs, 2):
            start, middle, stop = edges[k], edges[k + 1], edges[min(k + 2, runs)]
            edges[k // 2] = written
            written += _merge(source[start:middle], source[middle:stop], target[written:])
        runs = (runs + 1) // 2
        edges[runs], source, target = written, target, source
    return source[: edges[runs]]


@compiled
def summed(cells: IntArray) -> IntArray:
    """The matrix of rows that come in any order, and may repeat a class.

    Where the rows are many for the classes that they span, they are added up in a dense grid.
    """
    if not len(cells):
        return cells
    low_row = high_row = cells[0, 0]
    low_column = high_column = cells[0, 1]
    for k in range(len(cells)):
        low_row, high_row = min(low_row, cells[k, 0]), max(high_row, cells[k, 0])
        low_column, high_column = min(low_column, cells[k, 1]), max(high_column, cells[k, 1])
    rows, columns = high_row - low_row + 1, high_column - low_column + 1
    if float(rows) * columns > 8 * len(cells):
        return _merge_runs(cells)
    grid = np.zeros((rows, columns), np.int64)
    for k in range(len(cells)):
        grid[cells[k, 0] - low_row, cells[k, 1] - low_column] += cells[k, 2]
    out, n = np.empty((min(len(cells), grid.size) + 1, 3), np.int64), 0
    for row in range(rows):
        for column in range(columns):
            out[n, 0], out[n, 1], out[n, 2] = low_row + row, low_column + column, grid[row, column]
            n += grid[row, column] != 0
    return out[:n]


@compiled
def drain_grid(grid: IntArray, rows: int, first: int, stop: int, origin: int) -> IntArray:
    """Empty range classes 1 to `rows` - 1, columns `first` to `stop` - 1, into a matrix."""
    words = -(-max(stop - first, 0) // WORD)
    masks, filled = np.zeros((rows, words), np.int64), 0
    for row in range(1, rows):
        for word in range(words):
            column = first + word * WORD
            within = -1 if stop - column >= WORD else (1 << stop - column) - 1
            masks[row, word] = ~equal(grid, row * MEAN_CLASSES + column, 0) & within
            filled += count_bits(masks[row, word])
    out, n = np.empty((filled, 3), np.int64), np.uint64(0)
    for row in range(1, rows):
        for word in range(words):
            mask = masks[row, word]
            while mask:
                column = first + word * WORD + first_bit(mask)
                cell = np.uint64(row * MEAN_CLASSES + column)
                out[n, 0], out[n, 1], out[n, 2] = row, origin + column, grid[cell]
                grid[cell], n, mask = 0, n + np.uint64(1), mask & (mask - 1)
    return out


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
