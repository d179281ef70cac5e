"""The searches over rows, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs.recordings.gaps import marked_rows, rows_before


@given(st.integers(0, 3000), st.sets(st.integers(0, 3000) | st.integers(1020, 1028)))
def test_marked_rows_are_numpys(length, rows):
    marks = np.isin(np.arange(length), list(rows))
    assert marked_rows(marks).tolist() == np.flatnonzero(marks).tolist()


@given(st.lists(st.integers(0, 20), max_size=30), st.integers(-1, 21))
def test_rows_before_a_time_are_those_of_numpy(times, time):
    times = np.sort(np.array(times, np.int64))
    assert rows_before(times, time) == np.searchsorted(times, time)
