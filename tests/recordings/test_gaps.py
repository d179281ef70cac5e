"""The searches over rows, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs.recordings.gaps import marked_rows


@given(st.integers(0, 3000), st.sets(st.integers(0, 3000) | st.integers(1020, 1028)))
def test_marked_rows_are_numpys(length, rows):
    marks = np.isin(np.arange(length), list(rows))
    assert marked_rows(marks).tolist() == np.flatnonzero(marks).tolist()
