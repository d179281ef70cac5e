"""How lakes-0.1.1.tar.xz was written. This runs with the code of release 0.1.1 alone."""

import multiprocessing
import os
import shutil
import signal
import tarfile
from pathlib import Path

import boto3
from moto.server import ThreadedMotoServer

import tests.conftest  # dummy credentials, and the mock's address
from tests.releases import fleet_0_1_1

LAKES = Path("/tmp/lakes")
LANDING = f"s3://{fleet_0_1_1.BUCKET}"


def send(files):
    for key, samples in files.items():
        client.put_object(Bucket=fleet_0_1_1.BUCKET, Key=key, Body=fleet_0_1_1.as_file(samples))


def die_among_the_commits(endpoint):
    from fatigue_udfs import fleet

    os.environ["AWS_ENDPOINT_URL"], write = endpoint, fleet.transaction.Writer.write

    def write_and_die(writer, run, table, *rest):
        write(writer, run, table, *rest)
        if table.name == "vehicle_damage":
            os.kill(os.getpid(), signal.SIGKILL)

    fleet.transaction.Writer.write = write_and_die
    fleet.landing.side_by_side = lambda steps: [step() for step in steps]
    fleet.ingest(fleet.spark_session(), LANDING, LAKES / "killed")


if __name__ == "__main__":
    from fatigue_udfs import __version__
    from fatigue_udfs.cli import main
    from fatigue_udfs.fleet import ingest, maintain, spark_session

    assert __version__ == "0.1.1"
    ThreadedMotoServer("127.0.0.1", tests.conftest.S3_PORT, verbose=False).start()
    client, lake = boto3.client("s3"), str(LAKES / "fitted")
    client.create_bucket(Bucket=fleet_0_1_1.BUCKET)
    send(fleet_0_1_1.COUNTED)
    for night in "03":
        ingest(spark_session(), f"{LANDING}/{night}", lake, fleet_0_1_1.CONFIG)
    main(["fit", "--lake", lake])
    for k, method in enumerate(("nnls", "milp")):
        (LAKES / "track.csv").write_bytes(fleet_0_1_1.as_file(fleet_0_1_1.day(9 + k, ["v05"])))
        main(
            [
                "schedule",
                f"{LAKES}/track.csv",
                "--lake",
                lake,
                "--method",
                method,
                "--context",
                "b4_X",
            ]
        )
    shutil.copytree(lake, LAKES / "killed")
    maintain(spark_session(), shutil.copytree(lake, LAKES / "vacuumed"), retain_hours=0)
    send(fleet_0_1_1.KILLED)
    spawn = multiprocessing.get_context("spawn")
    child = spawn.Process(target=die_among_the_commits, args=[os.environ["AWS_ENDPOINT_URL"]])
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    with tarfile.open(Path(__file__).with_name("lakes-0.1.1.tar.xz"), "w:xz") as archive:
        for name in ("fitted", "killed", "vacuumed"):
            archive.add(LAKES / name, name)
