import threading

from fatigue_udfs.storage.files import drop_from_cache, read_ahead


def test_reading_ahead_leaves_a_file_as_it_is_and_passes_over_one_that_is_gone(tmp_path):
    (path := tmp_path / "minute.parquet").write_bytes(content := bytes(range(256)) * 4096)
    drop_from_cache(str(path), range(len(content)))
    earlier = set(threading.enumerate())
    for each in (path, tmp_path / "gone.parquet", tmp_path):
        read_ahead(str(each), len(content))
    for thread in set(threading.enumerate()) - earlier:
        thread.join(10)
    assert path.read_bytes() == content
