import os
import signal
import socket
import subprocess
import time
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def server(command, port, log, **options):
    """Runs a program until the block ends, once it listens on this port of loopback."""
    with log.open("w") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=output, cwd=log.parent, start_new_session=True, **options
        )
    try:
        for _ in range(600):
            assert process.poll() is None, log.read_text()[-3000:]
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@dataclass
class Bucket:
    client: Any
    name: str

    @classmethod
    def create(cls, endpoint, name=None):
        import boto3

        bucket = cls(boto3.client("s3", endpoint_url=endpoint), name or uuid.uuid4().hex)
        bucket.client.create_bucket(Bucket=bucket.name)
        return bucket

    @property
    def url(self):
        return f"s3://{self.name}"

    def put(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def files(self, prefix):
        pages = self.client.get_paginator("list_objects_v2").paginate(
            Bucket=self.name, Prefix=prefix
        )
        listed = [found for page in pages for found in page.get("Contents", [])]
        return [found["Key"] for found in listed if not found["Key"].endswith("/")]
