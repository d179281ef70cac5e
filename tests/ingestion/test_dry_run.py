from pathlib import Path

from fatigue_udfs.lake.lock import locked
from tests.drives import CONFIG, drive
from tests.lakes import ingest, write


def test_a_dry_run_names_what_the_run_then_reads_and_writes_nothing(cli, tmp_path):
    landing, lake = tmp_path / "in", tmp_path / "lake"
    old, changed = (write(landing, f"old/{k}.csv", drive(f"v{k}", seed=k)) for k in range(2))
    assert cli("ingest", landing, "--lake", lake, "--dry-run", "--json").json["new"] == [
        old,
        changed,
    ]
    assert not lake.exists()

    ingest(landing, lake, CONFIG)
    write(landing, "old/1.csv", drive("v1", 500))
    new = write(landing, "old/2.csv", drive("v2", seed=2))
    (landing / "notes.md").touch()
    before = sorted(lake.rglob("*"))
    with locked(str(lake)):  # a folder inside another source is listed twice, and counted once
        found = cli("ingest", landing, landing / "old", "--lake", lake, "--dry-run", "--json").json
    assert found == {
        "new": [new], "changed": [changed], "retried": [], "deferred": [], "unchanged": 1,
        "skipped": 1, "size_bytes": Path(new).stat().st_size + Path(changed).stat().st_size,
    }  # fmt: skip
    assert sorted(lake.rglob("*")) == before
    done = ingest(landing, lake)
    assert (done.counted, done.unchanged) == ([changed, new], 1)


def test_a_dry_run_refuses_settings_as_the_run_would(cli, whole, tmp_path):
    (tmp_path / "c.yaml").write_text("counting: {class_width: 7}")
    found = cli("ingest", tmp_path, "--lake", whole, "--dry-run", "--config", tmp_path / "c.yaml")
    assert (found.status, "other settings" in found.err) == (2, True)
