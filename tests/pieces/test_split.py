import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from fatigue_udfs import Config, DataError
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.file_parts import parts_of
from fatigue_udfs.pieces.totals import damage_by_context, merge_vehicle
from fatigue_udfs.recordings.formats import reader
from fatigue_udfs.recordings.source import FilePart
from tests.drives import CONFIG, START_S, drive
from tests.oracles import naive_damage
from tests.recordings.files import file_pieces

COUNTER = PieceCounter(CONFIG)


@pytest.fixture
def pieces_of(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 37)

    def count(frame, kept=None, counter=COUNTER):
        frame.to_parquet(tmp_path / "r.parquet")
        return file_pieces(counter, tmp_path / "r.parquet", kept)

    return count


def merged(pieces, carried=None):
    return merge_vehicle(pieces.sort_by("start_ns"), COUNTER.cases, CONFIG.counting, carried)


def damage(count):
    return damage_by_context(count, COUNTER.cases, "repeat")["b4_X"]["pseudo_damage"]


def test_interleaved_vehicles_are_counted_by_segment_and_over_their_life(pieces_of):
    frame = pd.concat([drive("007", seed=1), drive("7", seed=2)]).sort_values("time")
    pieces = pieces_of(frame)
    for vehicle_id, own in frame.groupby("vehicle_id"):
        counts = merged(pieces.filter(pc.field("vehicle_id") == vehicle_id))
        assert damage(counts[None]) == naive_damage(own.x, 4)
        for segment, rows in own.groupby("segment"):
            assert damage(counts[segment]) == naive_damage(rows.x, 4)
        distance_km = np.trapezoid(own.speed, own.time) / 3600
        assert counts.pop(None).distance_km == pytest.approx(distance_km)
        assert sum(count.distance_km for count in counts.values()) == pytest.approx(distance_km)


def test_a_carried_count_goes_on_as_if_never_stopped(pieces_of):
    frame, carried = drive("a"), None
    for start in range(0, len(frame), 130):
        carried = merged(pieces_of(frame[start : start + 130]), carried)
    assert damage(carried[None]) == naive_damage(frame.x, 4)
    assert carried[None].distance_km == pytest.approx(np.trapezoid(frame.speed, frame.time) / 3600)


def test_no_distance_is_driven_across_a_gap(pieces_of):
    frame = drive("a", 22).assign(speed=36.0, segment="city")
    frame.loc[11:, "time"] += 3600
    count = merged(pieces_of(frame))[None]
    assert (count.distance_km, count.duration_ns) == (pytest.approx(0.2), 20 * 10**9)


def test_only_the_kept_windows_count_and_each_ends_a_piece(pieces_of):
    frame = drive("a", 100).assign(segment="city")
    window = [((START_S + a) * 10**9, (START_S + b) * 10**9) for a, b in ((10, 49), (52, 99))]
    pieces = pieces_of(frame, {"a": window})
    assert pieces["samples"].to_pylist() == [40, 48]
    assert damage(merged(pieces)[None]) == naive_damage([*frame.x[10:50], *frame.x[52:]], 4)


def test_statistics_agree_with_numpy(pieces_of):
    frame = drive("a").assign(segment="city")
    x, (stats,) = frame.x.to_numpy(), pieces_of(frame).to_pylist()
    expected = {"channel": "x", "min": x.min(), "mean": x.mean(), "max": x.max(), "std": x.std()}
    assert {name: stats["signals"][0][name] for name in expected} == pytest.approx(expected)
    assert stats["speed_mean_kmh"] == pytest.approx(frame.speed.mean())
    assert stats["speed_p90_kmh"] == pytest.approx(frame.speed.quantile(0.9), abs=0.5)
    accelerations = np.diff(frame.speed) / 3.6
    assert stats["acceleration_mean_abs_ms2"] == pytest.approx(np.abs(accelerations).mean())
    assert stats["acceleration_p05_ms2"] == pytest.approx(
        np.quantile(accelerations, 0.05), abs=0.03
    )


def test_the_parts_of_a_large_file_count_as_the_whole(tmp_path):
    frame = drive("a")
    frame.to_parquet(tmp_path / "r.parquet", row_group_size=50)
    parts = parts_of(FilePart(str(tmp_path / "r.parquet")), COUNTER, 2000, margins=False)
    count = merged(pa.concat_tables(file_pieces(COUNTER, part.own) for part in parts))[None]
    assert len(parts) > 2
    assert (count.samples, damage(count)) == (len(frame), naive_damage(frame.x, 4))


def test_the_path_labels_a_file_with_no_such_columns(pieces_of):
    config = Config.model_validate(CONFIG.model_dump() | {"path_pattern": "{vehicle_id}.parquet"})
    frame = drive("a").drop(columns=["vehicle_id", "segment"])
    (piece,) = pieces_of(frame, counter=PieceCounter(config)).to_pylist()
    assert (piece["vehicle_id"], piece["segment"]) == ("r", "unlabelled")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(time=f.time.mask(f.index == 40)), "data row 41"),
        (lambda f: f.assign(speed=np.nan), "speed has no valid value"),
        (lambda f: f.assign(time=f.time - 20 * (f.index >= 40)), "backwards"),
        (lambda f: f.drop(columns="x"), 'no (column|channel) "x"'),
        (lambda f: f.drop(columns="speed"), "columns.speed"),
        (lambda f: f.assign(time=f.time * 30), "units.time"),
        (lambda f: f.assign(speed=65535), "sentinel"),
        (lambda f: f.assign(vehicle_id=None), "vehicle_id"),
        (lambda f: f[:0], "no samples"),
    ],
)
def test_unusable_recordings_say_why(pieces_of, change, message):
    with pytest.raises(DataError, match=message):
        pieces_of(change(drive("a")))
