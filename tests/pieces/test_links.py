"""Files that are opened and read in groups give what they give one at a time."""

from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fatigue_udfs import Config
from fatigue_udfs.cleaning import stream
from fatigue_udfs.pieces import links, pool
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.links import Link, LinkOutcome, link_readers
from fatigue_udfs.recordings.source import FilePart
from tests.drives import CONFIG, START_S, drive

COUNTER = PieceCounter(CONFIG)


def counted(counter, paths, *, grouped):
    """The pieces in order and the reports, of one chain."""
    chain = [
        counter.of_files(key, [FilePart(str(path))], {}, file_bytes=grouped and path.stat().st_size)
        for key, path in enumerate(paths)
    ]
    results = list(counter.count([chain]))
    pieces = pa.concat_tables(each for each in results if not isinstance(each, LinkOutcome))
    return pieces.sort_by("start_ns"), [r for r in results if isinstance(r, LinkOutcome)]


@pytest.fixture
def trips(tmp_path):
    """Sixty small files. One cannot be opened, and another fails as its rows are read."""
    paths = [tmp_path / f"{k:02}.csv" for k in range(60)]
    for k, path in enumerate(paths):
        drive("a", 50, seed=k, start_s=START_S + 60 * k).to_csv(path, index=False)
    paths[7].write_text("no,such,columns\n1,2,3\n")
    paths[20].write_text(paths[20].read_text() + f"{START_S + 1250},a,city,50,word,1\n")
    return paths


def test_grouped_files_give_the_pieces_that_they_give_one_at_a_time(trips):
    together, alone = (counted(COUNTER, trips, grouped=way)[0] for way in (True, None))
    assert together.to_pylist() == alone.to_pylist()


def test_a_grouped_file_that_fails_gets_its_own_error(trips):
    together, alone = (
        {
            each.key: str(each.error)
            for each in counted(COUNTER, trips, grouped=way)[1]
            if each.error
        }
        for way in (True, None)
    )
    assert list(together) == [7, 20]
    assert together == alone


def test_a_group_that_unpacks_to_too_many_values_is_read_in_its_turn(trips, monkeypatch):
    expected, _ = counted(COUNTER, trips, grouped=None)
    monkeypatch.setattr(links, "_GROUP_VALUES", 500)
    assert counted(COUNTER, trips, grouped=True)[0].to_pylist() == expected.to_pylist()


def test_files_whose_turn_never_comes_are_closed(trips):
    closed = []

    def link(key):
        def opened(stack):
            stack.callback(closed.append, key)
            return COUNTER.of_files(key, [FilePart(str(trips[key]))], {}).open(stack)

        return Link(key, opened, file_bytes=1000)

    with closing(link_readers([map(link, range(3))], COUNTER.plan, None)) as readers:
        next(readers).files.close()
    assert closed == [0, 1, 2]


def test_large_files_that_are_cleaned_and_counted_in_place_give_what_copies_give(
    tmp_path, monkeypatch
):
    cleaning = {"spikes": {"height": 45}, "low_pass": {"cutoff_hz": 0.2}}
    counter = PieceCounter(Config.model_validate(CONFIG.model_dump() | {"cleaning": cleaning}))
    rows = drive("a", 100_000).astype({"x": np.float32})
    rows.loc[[5, 19_999, 20_000, 61_234], "x"] = 500
    edges = [0, 20_000, 40_000, 40_100, 70_000, 100_000]
    paths = [tmp_path / f"{start}.parquet" for start in edges[:-1]]
    for path, start, stop in zip(paths, edges, edges[1:], strict=False):
        rows[start:stop].to_parquet(path)
    monkeypatch.setattr(stream, "batch_rows", lambda _: 50_000)
    in_place, _ = counted(counter, paths, grouped=True)
    monkeypatch.setattr(stream, "LARGE_ROWS", 10**9)
    monkeypatch.setattr(pool, "SHARED_ROWS", 10**9)
    monkeypatch.setattr("fatigue_udfs.recordings.batch.Batch.follows", lambda *_: False)
    pd.testing.assert_frame_equal(
        in_place.to_pandas(), counted(counter, paths, grouped=None)[0].to_pandas()
    )
