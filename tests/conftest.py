import json
import os
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from fatigue_udfs import Config
from fatigue_udfs.cli import main
from fatigue_udfs.signals.standalone import count_files
from tests.buckets import Bucket, free_port
from tests.drives import CONFIG, drive
from tests.lakes import ingest, write
from tests.public_names import needs_checkout

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100
)
settings.load_profile("seeded")

S3_PORT = free_port()

# No test may reach a real cloud, or ask a metadata service who it is.
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_REGION="us-east-1",
    AWS_ENDPOINT_URL=f"http://127.0.0.1:{S3_PORT}",
)
# Test queries are too short to repay the optimising compiler.
os.environ.setdefault("JDK_JAVA_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=400m")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """All tests that need Spark run in one process, and the others beside it.

    A docstring's example that needs the demo's files is left to tests/docs.
    """
    items[:] = [i for i in items if not (hasattr(i, "dtest") and needs_checkout(i.dtest.docstring))]
    for item in items:
        if {"spark", "demo"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.spark)
        if item.get_closest_marker("spark"):
            item.add_marker(pytest.mark.xdist_group("spark"))


@pytest.fixture(scope="session")
def spark():
    """The one session of all tests. Three shuffle partitions expose faults of ordering."""
    from fatigue_udfs.fleet import spark_session

    session = spark_session()
    session.conf.set("spark.sql.shuffle.partitions", "3")
    return session


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("FLEET_FATIGUE_PUBLIC_DATA"):
        pytest.skip("FLEET_FATIGUE_PUBLIC_DATA does not name the folder of public recordings")
    return Path(os.environ["FLEET_FATIGUE_PUBLIC_DATA"])


@pytest.fixture(scope="session")
def conf():
    """The folder of shipped configurations."""
    return Path(__file__).parents[1] / "conf"


@pytest.fixture(scope="session")
def demo(request, tmp_path_factory):
    """The folder of a finished demo. FLEET_FATIGUE_TEST_DEMO names one to reuse."""
    if ready := os.environ.get("FLEET_FATIGUE_TEST_DEMO"):
        return Path(ready)
    request.getfixturevalue("spark")
    out = tmp_path_factory.mktemp("demo")
    with (out / "output.txt").open("w") as said, redirect_stdout(said), redirect_stderr(said):
        main(["demo", "--out", str(out)])
    return out


@pytest.fixture
def demo_copy(demo, tmp_path):
    """A copy of the demo's lake to write to."""
    return shutil.copytree(demo / "lake", tmp_path / "lake")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 3), self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs `fleet-fatigue` with these arguments in this process."""

    def run(*arguments):
        capsys.readouterr()
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ended:
            return Outcome(ended.code, *capsys.readouterr())
        return Outcome(0, *capsys.readouterr())

    return run


@pytest.fixture
def bucket(s3_server):
    """An empty bucket of a mock S3 on loopback."""
    return Bucket.create(s3_server)


@pytest.fixture(scope="session")
def s3_server():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", S3_PORT, verbose=False)
    server.start()
    yield os.environ["AWS_ENDPOINT_URL"]
    server.stop()


@pytest.fixture
def count(tmp_path):
    """Counts a path, a frame (as Parquet), text or bytes, with settings as keywords."""

    def run(content, name=None, **settings):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / (name or "r.csv")
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif hasattr(content, "to_parquet"):
            content.to_parquet(path := tmp_path / (name or "r.parquet"), index=False)
        return count_files([str(path)], Config.model_validate(settings), ())

    return run


@pytest.fixture(scope="session")
def fleet():
    """Three vehicles' samples. One has a name that would break careless SQL."""
    names = ["007", "7", "o'Brien\\ ${x} `é`"]
    return pd.concat([drive(name, seed=k) for k, name in enumerate(names)], ignore_index=True)


@pytest.fixture(scope="session")
def whole(fleet, tmp_path_factory):
    """A lake of the fleet, ingested as one file. Tests only read it."""
    folder = tmp_path_factory.mktemp("whole")
    ingest(write(folder, "fleet.parquet", fleet), folder / "lake", CONFIG)
    return folder / "lake"


@pytest.fixture
def copy_of_whole(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "lake")


pytest_plugins = ["tests.browser"]
