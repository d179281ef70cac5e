"""Packed counts and their joins, against plain Python."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs import Context
from fatigue_udfs.counting.channels import count_channels
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.counting.joining import case_arrays, period_damages
from fatigue_udfs.counting.kernel import GRID_SIZE, MEAN_CLASSES
from fatigue_udfs.counting.matrix import drain_grid, summed
from fatigue_udfs.counting.packing import pack, unpack
from fatigue_udfs.counting.residual import policy_number
from fatigue_udfs.pieces.counts_column import packed_counts
from tests.oracles import naive_damage

CASES = load_cases({"b4": Context({"x": 1.0}, 4, class_width=2)})
CLASSES = st.integers(-3, 3) | st.integers(-(2**50), 2**50)
CELLS = st.lists(st.tuples(CLASSES, CLASSES, st.integers(1, 2**40)))
SIGNALS = st.lists(st.integers(-9, 9).map(float), min_size=1, max_size=12)


def as_matrix(cells):
    return np.array(cells, np.int64).reshape(-1, 3)


def counted(signal):
    return count_channels({"x": np.array(signal)}, CASES)


@given(CELLS)
def test_summed_cells_are_sorted_and_each_class_comes_once(cells):
    totals = Counter()
    for row, column, cycles in cells:
        totals[row, column] += cycles
    assert summed(as_matrix(cells)).tolist() == [[*key, totals[key]] for key in sorted(totals)]


@given(CELLS, SIGNALS)
def test_unpacking_gives_back_what_was_packed(cells, signal):
    summary = counted(signal)[0]._replace(matrix=as_matrix(cells))
    for back in unpack(pack([summary, summary])):
        np.testing.assert_equal(back[:-1], summary[:-1])  # all but the sections, which it lacks


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-1, 6), st.integers(0, 34))))
def test_cells_either_side_of_the_one_byte_form_come_back(steps):
    matrix = as_matrix(steps)
    matrix[:, :2] = np.cumsum(matrix[:, :2], axis=0)
    (back,) = unpack(pack([counted([0.0])[0]._replace(matrix=matrix)]))
    assert back.matrix.tolist() == matrix.tolist()


@given(st.sets(st.tuples(st.integers(1, 3), st.integers(0, MEAN_CLASSES - 1))), st.integers(0, 99))
def test_draining_the_grid_takes_the_cells_in_its_window_and_no_others(cells, first):
    grid, stop = np.zeros(GRID_SIZE, np.int64), 5 * first + 25
    for row, column in cells:
        grid[row * MEAN_CLASSES + column] = row + column
    inside = sorted(cell for cell in cells if first <= cell[1] < stop)
    expected = [[row, column - 7, row + column] for row, column in inside]
    assert drain_grid(grid, 4, first, stop, -7).tolist() == expected
    assert np.count_nonzero(grid) == len(cells) - len(inside)


def test_bytes_that_were_cut_short_are_refused():
    with pytest.raises(ValueError, match="no packed counts"):
        unpack(pack(counted([0.0, 5, 1, 4, 0]))[:-1])


@given(st.lists(st.lists(SIGNALS, min_size=1, max_size=3), min_size=1, max_size=4), st.booleans())
def test_a_periods_damage_is_that_of_its_signals_end_to_end(periods, accumulates):
    rows = pa.array([pack(counted(signal)) for period in periods for signal in period])
    edges, policy = np.cumsum([0, *map(len, periods)]), policy_number("repeat")
    counts = packed_counts(rows, CASES)
    damages = period_damages(counts, edges, case_arrays(CASES), policy, accumulates)
    for k, (damage,) in enumerate(damages):
        signals = [s for period in periods[0 if accumulates else k : k + 1] for s in period]
        assert damage == naive_damage(np.concatenate(signals), 4)
