"""Days, journeys and checkpoints, against the naive counter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fatigue_udfs import Config, ConfigError
from fatigue_udfs.ingestion import merging
from fatigue_udfs.ingestion.checkpoints import KEPT_DAYS
from fatigue_udfs.lake.snapshot import snapshot_of
from fatigue_udfs.objectives import store
from fatigue_udfs.severity.segments import piece_speed_sums, speed_statistics
from tests.drives import CONFIG, START_S, drive
from tests.lakes import assert_holds, assert_periods, ingest, read, write
from tests.oracles import naive_damage

DAY_S = 86_400
MIDNIGHT_S = START_S // DAY_S * DAY_S + DAY_S


def with_counting(**counting):
    return Config.model_validate(CONFIG.model_dump() | {"counting": {"class_width": 2, **counting}})


@st.composite
def nights(draw):
    """Drives near midnight with short and long stops, cut anywhere and arriving in any order."""
    stops = draw(
        st.lists(st.sampled_from([1, 4, 6, 300, 301, DAY_S - 330, DAY_S]), min_size=2, max_size=6)
    )
    steps = np.ones(20 * len(stops), int)
    steps[::20] = stops
    samples = drive("a", len(steps), draw(st.integers(0, 9)))
    samples["time"] = MIDNIGHT_S - draw(st.integers(0, 40)) + np.cumsum(steps) - steps[0]
    cuts = sorted(draw(st.sets(st.integers(1, len(steps) - 1), min_size=1, max_size=4)))
    files = draw(
        st.permutations([samples[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)])
    )
    return samples, files


@pytest.mark.slow
@settings(max_examples=20)
@given(nights())
def test_days_and_journeys_are_exact_in_any_order_of_arrival(tmp_path_factory, case):
    folder, (samples, files) = tmp_path_factory.mktemp("nights"), case
    for k, rows in enumerate(files):
        ingest(write(folder, f"{k}.parquet", rows), folder / "lake", CONFIG)
    assert_periods(folder / "lake", samples)
    assert_holds(read(folder / "lake", "vehicle_damage"), samples)


def test_a_journey_over_midnight_files_and_nights(tmp_path):
    samples, lake = drive("a", 300, start_s=MIDNIGHT_S - 100), tmp_path / "lake"
    for k, rows in enumerate([samples[:100], samples[250:], samples[100:250]]):
        ingest(write(tmp_path, f"{k}.csv", rows), lake, CONFIG)
    assert_periods(lake, samples)
    added = read(lake, "daily_damage").groupby("context").added_pseudo_damage.sum()
    assert list(added) == pytest.approx(list(read(lake, "vehicle_damage").pseudo_damage), rel=1e-9)


@pytest.mark.parametrize(
    ("zone", "first_midnight"),
    [("Europe/Paris", "2025-03-29T23:00Z"), ("America/Santiago", "2024-09-08T04:00Z")],
)
def test_days_are_local_when_the_clocks_change_or_skip_midnight(tmp_path, zone, first_midnight):
    start_s = int(pd.Timestamp(first_midnight).timestamp()) - 30
    samples = pd.concat([drive("a", 60, k, start_s + k * 23 * 3600) for k in range(2)])
    config = with_counting(day_timezone=zone, journey_gap_s=DAY_S)
    ingest(write(tmp_path, "a.csv", samples), tmp_path / "lake", config)
    assert_periods(tmp_path / "lake", samples, zone, DAY_S)
    assert list(read(tmp_path / "lake", "daily_damage").samples[::2]) == [30, 60, 30]
    with pytest.raises(ConfigError, match=f"day_timezone was {zone}"):
        ingest(tmp_path / "a.csv", tmp_path / "lake", with_counting(journey_gap_s=DAY_S))


def test_a_journey_does_not_end_within_a_step_that_counts_as_driven(tmp_path):
    samples = pd.concat([drive("a", 50), drive("a", 50, 1, START_S + 500)])
    ingest(write(tmp_path, "a.csv", samples), tmp_path / "lake", with_counting(max_gap_s=600))
    assert list(read(tmp_path / "lake", "journey_damage").samples) == [100, 100]


def test_a_recording_on_its_own_clock_is_one_journey_with_no_day(tmp_path):
    lake = tmp_path / "lake"
    stop = np.append(np.zeros(40), np.full(40, 1000))
    runs = {
        k: drive("a", 80, k, 0).eval("time = time + @stop", local_dict={"stop": stop})
        for k in (2, 9, 10)
    }
    dated = [drive("a", 50, k, START_S + k * DAY_S) for k in range(3)]
    files = {"run9": runs[9], "run10": runs[10], "d0": dated[0], "run2": runs[2], "d2": dated[2]}
    for name, rows in (files | {"d1": dated[1]}).items():
        ingest(write(tmp_path, f"{name}.csv", rows), lake, CONFIG)
        days = read(lake, "daily_damage").query("context == 'b4_X'")
        whole = read(lake, "vehicle_damage").query("context == 'b4_X'").pseudo_damage.item()
        assert days.added_pseudo_damage.sum() == whole
    undated = pd.concat(runs.values()).x
    assert whole == naive_damage([*undated, *pd.concat(dated).x], 4)
    assert list(days.pseudo_damage[days.day.isna()]) == [naive_damage(undated, 4)]
    journeys = read(lake, "journey_damage").query("context == 'b4_X'")
    own = journeys[journeys.start_time.isna()]
    assert (len(journeys), dict(zip(own.path, own.pseudo_damage, strict=True))) == (
        6, {str(tmp_path / f"run{k}.csv"): naive_damage(rows.x, 4) for k, rows in runs.items()},
    )  # fmt: skip


def test_a_late_file_merges_days_of_history_and_a_very_late_one_all_of_it(tmp_path, monkeypatch):
    lake, days = tmp_path / "lake", [drive("a", 50, k, START_S + k * DAY_S) for k in range(40)]
    merged, to_merge = [], merging.pieces_to_merge
    monkeypatch.setattr(
        merging, "pieces_to_merge", lambda rows: merged.append(len(rows)) or to_merge(rows)
    )

    def pieces_merged(*numbers):
        merged.clear()
        ingest(
            write(tmp_path, f"{numbers[0]}.csv", pd.concat(days[k] for k in numbers)), lake, CONFIG
        )
        return sum(merged)

    assert pieces_merged(*(k for k in range(38) if k not in (3, 35))) == 36
    assert [pieces_merged(k) for k in (38, 35, 3, 39)] == [1, 4, 39, 1]
    assert KEPT_DAYS <= read(lake, "checkpoints").checkpoint.nunique() <= 2 * KEPT_DAYS
    assert_periods(lake, pd.concat(days))


def test_a_replaced_file_takes_its_days_and_journeys_with_it(tmp_path):
    lake, days = tmp_path / "lake", [drive("a", 50, k, START_S + k * DAY_S) for k in range(4)]
    write(tmp_path, "in/first.csv", pd.concat(days[:2]))
    write(tmp_path, "in/last.csv", pd.concat([*days[2:], drive("typo")]))
    ingest(tmp_path / "in", lake, CONFIG)
    ingest(write(tmp_path, "in/last.csv", drive("b")), lake)
    assert_periods(lake, pd.concat([*days[:2], drive("b")]))
    assert_holds(read(lake, "vehicle_damage"), pd.concat([*days[:2], drive("b")]))


def test_the_carried_speed_sums_give_the_means_of_all_pieces(copy_of_whole, tmp_path):
    ingest(write(tmp_path, "next.csv", drive("7", 90, 5, START_S + DAY_S)), copy_of_whole)
    pieces = read(copy_of_whole, "pieces")
    found = store._speed_statistics(snapshot_of(copy_of_whole))
    own = pieces.query("vehicle_id == '7' and segment == 'city'")
    expected = np.average(own.speed_p90_kmh, weights=own.distance_km)
    assert found["city", "speed_p90_kmh"]["7"] == pytest.approx(expected, rel=1e-12)
    pd.testing.assert_frame_equal(found, speed_statistics(piece_speed_sums(pieces)))
