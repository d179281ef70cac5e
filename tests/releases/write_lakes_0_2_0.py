"""How lakes-0.2.0.tar.xz was written. This runs with the code of release 0.2.0 alone."""

import multiprocessing
import os
import shutil
import signal
import tarfile
import tempfile
from pathlib import Path

import boto3
from moto.server import ThreadedMotoServer

import tests.conftest  # dummy credentials, and the mock's address
from tests.lakes import ingest
from tests.releases import fleet_0_2_0 as fleet

LANDING = f"s3://{fleet.BUCKET}"


def send(files):
    for key, samples in files.items():
        boto3.client("s3").put_object(Bucket=fleet.BUCKET, Key=key, Body=fleet.as_file(samples))


def die(endpoint, lake, while_publishing):
    """Ingest, and be killed just before the commit point or between two tables after it."""
    from fatigue_udfs.lake import delta, transaction

    os.environ["AWS_ENDPOINT_URL"], publish = endpoint, delta.FolderLake.publish

    def kill(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    def publish_and_die(self, table, *rest):
        publish(self, table, *rest)
        if table.name == "pieces":
            kill()

    transaction.run_concurrently = lambda step, items: [*map(step, items)]
    if while_publishing:
        delta.FolderLake.publish = publish_and_die
    else:
        transaction.write_bytes = kill
    ingest(LANDING, lake)


if __name__ == "__main__":
    from fatigue_udfs import __version__
    from fatigue_udfs.cli import main

    assert __version__ == "0.2.0"
    os.chdir(tempfile.mkdtemp())
    ThreadedMotoServer("127.0.0.1", tests.conftest.S3_PORT, verbose=False).start()
    boto3.client("s3").create_bucket(Bucket=fleet.BUCKET)
    send(fleet.COUNTED)
    for night in "032":
        ingest(f"{LANDING}/{night}", Path("planned").absolute(), fleet.CONFIG)
    Path("track.csv").write_bytes(fleet.as_file(fleet.trip("v05", 9)))
    Path("arm.yaml").write_text(fleet.STUDY)
    main(["fit", "--lake", "planned"])
    main(["schedule", "track.csv", "--lake", "planned", "--context", "b4_X"])
    main(["test-plan", "arm.yaml", "--lake", "planned"])
    send(fleet.KILLED)
    for name, while_publishing in (("killed-counting", False), ("killed-publishing", True)):
        lake = shutil.copytree("planned", Path(name).absolute())
        arguments = [os.environ["AWS_ENDPOINT_URL"], lake, while_publishing]
        child = multiprocessing.get_context("spawn").Process(target=die, args=arguments)
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL
    with tarfile.open(Path(__file__).with_name("lakes-0.2.0.tar.xz"), "w:xz") as archive:
        for name in ("planned", "killed-counting", "killed-publishing"):
            archive.add(name)
