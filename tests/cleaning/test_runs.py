"""A channel's runs of samples, against a plain loop."""

from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs.cleaning.holes import Bridging
from fatigue_udfs.recordings.batch import Batch

SECOND = 10**9


def plain_runs(has_sample, start):
    """One stretch's runs, at 1 Hz. A hole of one or two rows between samples is bridged."""
    runs = []
    for row in (start + k for k, each in enumerate(has_sample) if each):
        if runs and row - runs[-1][1] <= 2:
            runs[-1][1] = row + 1
        else:
            runs.append([row, row + 1])
    return runs


@given(st.lists(st.tuples(st.integers(0, 2), st.booleans()), min_size=1, max_size=30))
def test_runs_end_at_gaps_and_at_holes_that_are_not_bridged(rows):
    stretches, has_sample = map(np.array, zip(*sorted(rows, key=lambda row: row[0]), strict=True))
    time_ns = (np.arange(len(rows)) + 100 * stretches) * SECOND
    batch = Batch("a", [], range(len(rows)), time_ns, stretches, {}, {"x": ~has_sample})
    expected = []
    for _, places in groupby(range(len(rows)), stretches.__getitem__):
        places = list(places)
        expected += plain_runs(has_sample[places], places[0])
    assert Bridging(3 * SECOND, 3 * SECOND).bounds(batch, "x").tolist() == expected
