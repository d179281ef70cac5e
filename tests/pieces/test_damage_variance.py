"""The damage CoV that ingestion gives, against minutes counted one by one."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fatigue_udfs.lake.codec import state_from, state_rows
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.periods import VehicleState
from fatigue_udfs.pieces.totals import damage_by_context, merge_vehicle
from tests.drives import CONFIG, START_S, drive
from tests.oracles import naive_damage

COUNTER = PieceCounter(CONFIG)


def ingested(frame, cuts=(), per_night=2):
    """`b4_X` by segment, with the carried counts passing through their stored form."""
    pieces, carried = [], None
    for start, stop in pairwise([0, *sorted(cuts), len(frame)]):
        rows = pa.Table.from_pandas(frame[start:stop], preserve_index=False)
        found = COUNTER.pieces(COUNTER.of_rows(0, rows.schema, rows.to_batches(170), {}))
        pieces.append(found)
    pieces = pa.concat_tables(pieces)
    for night in range(0, len(pieces), per_night):
        merged = merge_vehicle(
            pieces[night : night + per_night], COUNTER.cases, CONFIG.counting, carried
        )
        carried = state_from(
            OPEN_COUNTS.from_rows(state_rows("a", VehicleState(merged))).to_pylist()
        ).totals
    return {
        key: damage_by_context(m, COUNTER.cases, "repeat")["b4_X"] for key, m in carried.items()
    }


def naive_errors(frame):
    """Each minute's damage less the mean rate times its distance, over the total damage."""
    km = (frame.speed + frame.speed.shift()).fillna(0) / 7200
    minutes = frame.groupby(frame.time // 60)
    damages = minutes.x.apply(naive_damage, 4).to_numpy()
    lengths = km.groupby(frame.time // 60).sum().to_numpy()
    return (damages - lengths * damages.sum() / lengths.sum()) / damages.sum()


def test_independent_minutes():
    frame = drive("a", 1500, seed=1).assign(segment="city", speed=60.0)
    expected = np.linalg.norm(naive_errors(frame))
    assert ingested(frame)["city"]["damage_cov"] == pytest.approx(expected, rel=1e-3)


def test_rough_stretches_of_several_minutes_add_their_covariance():
    frame = drive("a", 2400, seed=2, start_s=START_S // 60 * 60).assign(segment="city")
    frame.loc[(frame.index // 60).isin([5, 6, 25, 26]), "x"] *= 3
    errors = naive_errors(frame)
    expected = np.sqrt(errors @ errors + 2 * errors[1:] @ errors[:-1])
    assert ingested(frame, range(100, 2400, 400))["city"]["damage_cov"] == pytest.approx(
        expected, rel=1e-3
    )


@settings(max_examples=15)
@given(st.sets(st.integers(1, 1599) | st.integers(700, 720), max_size=8), st.integers(1, 40))
def test_cuts_and_nights_change_nothing(cuts, per_night):
    frame = drive("a", 1600, seed=3)
    found, whole = ingested(frame, cuts, per_night), ingested(frame, per_night=99)
    for key, row in whole.items():
        assert found[key]["damage_cov"] == row["damage_cov"] > 0
    assert found[None]["pseudo_damage"] == naive_damage(frame.x, 4)


def test_under_three_minutes_of_driving_give_no_figure():
    assert ingested(drive("a", 70))[None]["damage_cov"] is None
    assert ingested(drive("a").assign(speed=0.0))[None]["damage_cov"] is None
