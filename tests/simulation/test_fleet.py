import pandas as pd

from fatigue_udfs.counting.contexts import WHEEL_FORCES


def test_simulate_writes_the_same_files_each_time(cli, tmp_path):
    for out in ("a", "b", "b"):
        assert (
            cli("simulate", "--out", tmp_path / out, "--vehicles", 2, "--km-per-day", 2).status == 0
        )
    first, second = (sorted((tmp_path / out).rglob("*.parquet")) for out in "ab")
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    assert len(first) == 4


def test_a_simulated_recording_has_a_cars_distance_and_forces(cli, tmp_path):
    cli("simulate", "--out", tmp_path, "--vehicles", 1, "--km-per-day", 2)
    frame = pd.read_parquet(min(tmp_path.rglob("*.parquet")))
    assert list(frame) == ["time", "vehicle_id", "segment", "speed", *WHEEL_FORCES]
    assert set(frame.segment) == {"city", "country", "highway", "rough"}
    assert 1.95 < frame.speed.sum() / 3600 / 200 < 2.05
    assert 13_000 < frame.filter(like="fz").sum(axis=1).mean() < 16_500
    assert frame[list(WHEEL_FORCES)].abs().max().max() < 15_000


def test_simulate_never_mixes_its_files_with_others(cli, tmp_path):
    (tmp_path / "real.csv").touch()
    outcome = cli("simulate", "--out", tmp_path, "--vehicles", 1)
    assert (outcome.status, "real.csv" in outcome.err) == (2, True)
