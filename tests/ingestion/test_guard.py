"""No file stops a night, and a night that reads nothing does not look healthy."""

import json
from functools import partial
from pathlib import Path

import pytest

from fatigue_udfs import SetupError
from fatigue_udfs.ingestion import counts
from fatigue_udfs.ingestion.engine import LocalEngine
from fatigue_udfs.ingestion.guard import Guard
from fatigue_udfs.recordings.formats import detect
from tests.drives import CONFIG, START_S, drive
from tests.ingestion.deadly import crash, damaged_matlab, read_all
from tests.lakes import assert_holds, ingest, read, write

pytestmark = pytest.mark.slow


def test_each_kind_of_deadly_file_is_named_with_its_cause(tmp_path):
    paths = ["sound", "stalls", "fills the memory", "is killed", "meets a bug", "also sound"]
    errors = dict(LocalEngine().run(read_all, [paths], Guard(f"{tmp_path}/reading", stall_s=0.5)))
    assert (errors["sound"], errors["also sound"]) == (None, None)
    assert "no progress for 0.5 s" in errors["stalls"]
    assert "more memory" in errors["fills the memory"]
    assert "more memory" in errors["is killed"]
    assert "KeyError" in errors["meets a bug"]


def test_a_file_that_took_its_whole_executor_with_it_is_refused_by_the_next(tmp_path):
    Path(tmp_path, "reading-3.json").write_text(json.dumps({"deadly": {}, "reading": "is killed"}))
    guard = Guard(f"{tmp_path}/reading", stall_s=60)
    errors = dict(guard.run_carefully(partial(read_all, ["is killed", "sound"]), 3))
    assert ("executor" in errors["is killed"], errors["sound"]) == (True, None)


def test_a_death_that_no_file_causes_is_an_error(tmp_path):
    with pytest.raises(SetupError, match=r"not because of any one recording.*status 7"):
        LocalEngine().run(crash, [None], Guard(f"{tmp_path}/reading", stall_s=60))


def test_a_file_that_crashes_its_reader_is_quarantined_and_the_rest_lands(cli, tmp_path):
    write(tmp_path, "in/good.csv", drive("a"))
    deadly = damaged_matlab(tmp_path / "in/bad.mat", drive("b"))
    (tmp_path / "c.yaml").write_text(CONFIG.model_dump_json())
    command = ["ingest", tmp_path / "in", "--lake", tmp_path / "lake", "--engine", "local"]
    first = cli(*command, "--config", tmp_path / "c.yaml")
    assert (first.status, f"{deadly}: reading it crashed the worker" in first.err) == (3, True)
    assert_holds(read(tmp_path / "lake", "vehicle_damage"), drive("a"))
    assert cli(*command).status == 0


def test_a_crash_among_small_files_that_are_opened_together_is_blamed_on_its_own(cli, tmp_path):
    for name in "az":
        write(tmp_path, f"in/{name}.csv", drive(name))
    deadly = damaged_matlab(tmp_path / "in/m.mat", drive("m"))
    (tmp_path / "c.yaml").write_text(CONFIG.model_dump_json())
    command = ["ingest", tmp_path / "in", "--lake", tmp_path / "lake", "--engine", "local"]
    result = cli(*command, "--config", tmp_path / "c.yaml", "--json").json
    assert list(result["quarantined"]) == [deadly]


def test_a_night_that_could_read_nothing_fails_the_check(cli, copy_of_whole, tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied", path)

    path = write(tmp_path, "next.csv", drive("7", start_s=START_S + 9999))
    with monkeypatch.context() as patch:
        patch.setattr(counts, "sleep", lambda _: None)
        patch.setattr(detect, "open_file", refuse)
        assert ingest(path, copy_of_whole).unreadable == 1
    checked = cli("status", "--lake", copy_of_whole, "--check")
    assert (checked.status, "FAILED reading" in checked.out) == (4, True)
    assert ingest([], copy_of_whole).counted == [path]
    assert cli("status", "--lake", copy_of_whole, "--check").status == 0
