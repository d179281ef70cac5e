"""The slicing kernel, against the turning points of a naive rainflow count."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fatigue_udfs.counting.slicing import reversal_rows
from fatigue_udfs.pieces.breakdown.reversals import OpenReversals, Reversals
from tests.oracles import naive_count

GATES = {"x": 4.0, "y": 4.0}


def walk(seed, rows=700):
    """Whole numbers, so that peaks tie. Its quiet spells fill whole blocks of the kernel."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(-1, 2, (rows, 2)) * (
        np.arange(rows)[:, None] // 150 % 2 * rng.integers(1, 4)
    )
    return (steps.cumsum(axis=0) + rng.integers(0, 2, (rows, 2))).astype(np.float32)


def large_cycles(signal, gate):
    closed, residual = naive_count(list(signal))
    return sorted(c for c in closed + naive_count(residual + residual)[0] if c[1] - c[0] >= gate)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 999))
def test_every_cycle_over_the_gate_is_kept_along_every_direction(seed):
    loads = walk(seed)
    kept = loads[reversal_rows(np.ascontiguousarray(loads.T / 4))]
    for weights, gate in (([1, 0], 4), ([0, 1], 4), ([1, 1], 4 * 2**0.5), ([1, -1], 4 * 2**0.5)):
        assert large_cycles(kept @ weights, gate) == large_cycles(loads @ weights, gate)


def test_small_cycles_are_dropped():
    assert reversal_rows(np.float32([[0, 2, 1.5, 3, 3, 2.5, 0, 0.5]])).tolist() == [0, 3, 6]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 999), st.sets(st.integers(1, 699), max_size=6), st.booleans())
def test_the_same_rows_are_kept_wherever_the_signal_is_cut(seed, cuts, has_hole):
    whole = Reversals(np.arange(700), walk(seed))
    whole.loads[200:260, 0] = np.nan if has_hole else whole.loads[200:260, 0]
    still_open, times = OpenReversals.before_any_row(2), []
    for rows in np.split(np.arange(700), sorted(cuts)):
        kept, still_open = still_open.then(whole[rows].sliced(GATES), GATES)
        times += kept.time_ns.tolist()
    assert sorted([*times, *still_open.unwritten.time_ns]) == whole.sliced(GATES).time_ns.tolist()
