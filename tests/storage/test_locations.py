import errno
import fcntl
import os
from pathlib import Path

import pytest

from fatigue_udfs import ConfigError, SetupError
from fatigue_udfs.lake.lock import locked
from fatigue_udfs.storage.locations import locate
from fatigue_udfs.storage.stores import connect
from tests.drives import CONFIG, drive
from tests.lakes import ingest, write


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("s3a://b/k/", "s3://b/k"),
        ("S3://b/a//b%20c", "s3://b/a//b%20c"),
        ("gcs://b/k", "gs://b/k"),
        ("file:/data/a%20b", "/data/a b"),
        ("file:///data/lake", "/data/lake"),
        ("/data/12:30/lake", "/data/12:30/lake"),
    ],
)
def test_a_location_has_one_spelling(given, meant):
    assert locate(given) == meant


@pytest.mark.parametrize(
    "given",
    ["dbfs:/lake", "dbfs:lake", "wasbs://c@a/k", "http://127.0.0.1/k", "s3:/b/k", "file://host/k"],
)
def test_no_scheme_is_taken_for_a_folder(cli, tmp_path, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    source = write(tmp_path, "a.csv", drive("7"))
    for command in (
        ["ingest", source, "--lake", given, "--engine", "local"],
        ["ingest", given, "--lake", "lake", "--engine", "local"],
        ["simulate", "--out", given],
    ):
        assert cli(*command).status == 2
    assert list(tmp_path.iterdir()) == [Path(source)]


def test_a_url_is_no_place_for_a_report(cli, whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = cli("report", "--lake", whole, "--out", "s3://fleet/report.html")
    assert (refused.status, "s3://fleet/report.html" in refused.err) == (2, True)
    assert cli("export", "runs", "--lake", whole, "--out", f"file:{tmp_path}/a.csv").status == 2
    assert not list(tmp_path.iterdir())
    with pytest.raises(ConfigError, match="Path drops"):
        locate(Path("s3://fleet/lake"))


def refuse(*_):
    raise OSError(errno.ENOTSUP, "Operation not supported")


def test_without_hard_links_the_local_engine_refuses_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(SetupError, match=r"no hard links.*--engine spark"):
        ingest(write(tmp_path, "a.csv", drive("7")), tmp_path / "lake", CONFIG)
    assert not (tmp_path / "lake").exists()


def test_without_file_locks_a_lease_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(str(tmp_path)):
        assert len(list(tmp_path.glob("_locks/*"))) == 1
    assert not list(tmp_path.glob("_locks/*"))


def test_an_azure_url_keeps_its_cloud_when_an_account_key_is_set(monkeypatch):
    monkeypatch.delenv("AZURE_STORAGE_ENDPOINT", raising=False)
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=")
    store, _ = connect("abfss://lake@fleet.dfs.core.usgovcloudapi.net")  # this makes no request
    assert store.__reduce__()[1][0]["blob_storage_authority"] == ".blob.core.usgovcloudapi.net"
