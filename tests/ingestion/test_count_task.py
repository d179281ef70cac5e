import pytest

from fatigue_udfs import ConfigError
from fatigue_udfs.ingestion.count_task import CountTask, parts_in_order
from fatigue_udfs.ingestion.jobs import Job, pack_tasks
from fatigue_udfs.ingestion.readings import reading_of
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.file_parts import parts_of
from fatigue_udfs.recordings.listing import list_recordings
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.versions import RecordingVersion, current
from tests.drives import CONFIG, drive

COUNTER = PieceCounter(CONFIG)


def outcome(recording, source=None):
    job = Job(0, recording, source or FilePart(recording.path), recording.size_bytes)
    return list(CountTask(COUNTER, iter).of_files([[job]]))[-1]


def parts(path):
    return [part.own for part in parts_of(FilePart(str(path)), COUNTER, 1, margins=False)]


def facts(path):
    recording = current(str(path))
    return reading_of(recording, [outcome(recording)], 5.0).facts[0]


def test_the_same_samples_have_one_fingerprint_in_any_format(tmp_path):
    frame = drive("a")
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    frame.assign(speed=frame.speed + 1).to_parquet(tmp_path / "faster.parquet")
    text, binary, faster = map(facts, sorted(tmp_path.iterdir()))
    assert text.digest == binary.digest != faster.digest
    assert (text.samples, len(text.spans)) == (400, 1)


def test_a_file_that_grows_or_vanishes_is_deferred_and_a_damaged_one_quarantined(tmp_path):
    path = tmp_path / "a.parquet"
    drive("a").to_parquet(path)
    content = path.read_bytes()
    path.write_bytes(content[:500])
    half_written = current(str(path))
    assert outcome(half_written).verdict.status == "quarantined"
    path.write_bytes(content[:900])
    assert outcome(half_written).verdict.status == "deferred"
    path.unlink()
    assert outcome(half_written).verdict.status == "deferred"


@pytest.mark.parametrize("backwards", [False, True])
def test_a_clock_that_steps_back_between_parts_is_noticed(tmp_path, backwards):
    frame, path = drive("a"), str(tmp_path / "a.parquet")
    frame.loc[200:, "time"] -= 10_000 * backwards
    frame.to_parquet(path, row_group_size=200)
    outcomes = [outcome(current(path), part) for part in parts(path)]
    assert (len(outcomes), parts_in_order(outcomes)) == (2, not backwards)


@pytest.mark.parametrize("group", [0, 1])
def test_a_damaged_footer_does_not_kill_the_process_that_splits_the_file(tmp_path, group):
    path = tmp_path / "a.parquet"
    drive("a").to_parquet(path, row_group_size=200)
    content = path.read_bytes()
    # In Thrift: a list of two counts, 0 null and 200 present. Each column chunk has one.
    histogram = b"\x26\x00\x90\x03"
    at = content.rindex(histogram) if group else content.index(histogram)
    path.write_bytes(content[:at] + b"\x36\x00\x00\x00" + content[at + 4 :])
    assert parts(path) == [FilePart(str(path))]


def test_small_files_share_few_tasks_and_a_large_one_has_its_own():
    files = [RecordingVersion(f"{k}", size, 0) for k, size in enumerate([10**8, *[1000] * 200])]
    tasks = pack_tasks([[Job(0, file, None, file.size_bytes)] for file in files], slots=2)
    assert sorted(map(len, tasks)) == [1, 66, 67, 67]


def test_listing_says_why_it_passes_things_over(tmp_path):
    for name in (
        "a/1.csv",
        "a/trips.csv",
        "a/2.csv.part",
        "_tmp/3.csv",
        "t/_delta_log/0.json",
        "t/p.parquet",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "a/loop").symlink_to(tmp_path)
    listing = list_recordings([str(tmp_path), str(tmp_path / "a/1.csv")], ["trips.csv"])
    assert [recording.path for recording in listing.recordings] == [str(tmp_path / "a/1.csv")]
    assert [len(paths) for paths in listing.skipped.values()] == [1] * 5
    with pytest.raises(ConfigError, match="does not exist"):
        list_recordings([str(tmp_path / "absent")])
