"""What Arrow cannot do on S3: find a bucket's region anywhere, and reach a key with // in it."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyarrow as pa
from pyarrow import fs


def endpoint() -> str | None:
    """The address of the S3-compatible store that the environment names, if any."""
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def _client(region: str) -> Any:
    from boto3.session import Session
    from botocore.config import Config

    patience = Config(connect_timeout=10, read_timeout=30, retries={"mode": "standard"})
    return Session().client("s3", region, endpoint_url=endpoint(), config=patience)


@cache
def region_of(bucket: str) -> str:
    """The region that the store gives for the bucket, or else the environment's."""
    from botocore.exceptions import BotoCoreError, ClientError

    default = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
    try:
        reply = _client(default).head_bucket(Bucket=bucket)
    except ClientError as refusal:  # which names the region all the same
        reply = refusal.response
    except (BotoCoreError, ValueError):  # the first real request will say what is wrong
        return default
    return str(reply["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region") or default)


def has_empty_part(location: str) -> bool:
    """Whether this is an S3 key that Arrow refuses."""
    return location.startswith("s3://") and "//" in location[5:]


@cache
def _bucket_client(bucket: str) -> Any:
    return _client(region_of(bucket))


@contextmanager
def _request(location: str) -> Iterator[tuple[Any, str, str]]:
    """The client, the bucket and the key. A failure becomes the OSError that Arrow would raise."""
    from botocore.exceptions import BotoCoreError, ClientError

    bucket, _, key = location[5:].partition("/")
    try:
        yield _bucket_client(bucket), bucket, key
    except (BotoCoreError, ClientError) as error:
        missing = isinstance(error, ClientError) and error.response["Error"]["Code"] == "404"
        raise OSError(errno.ENOENT if missing else errno.EIO, str(error), location) from None


def _info(bucket: str, key: str, size: int, modified: Any) -> fs.FileInfo:
    return fs.FileInfo(f"{bucket}/{key}", fs.FileType.File, mtime=modified, size=size)


def objects_below(location: str) -> Iterator[fs.FileInfo]:
    """Every object below a prefix, a page at a time."""
    with _request(location) as (client, bucket, key):
        pages = client.get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=bucket, Prefix=key and f"{key}/"):
            for each in page.get("Contents", ()):
                if not each["Key"].endswith("/"):
                    yield _info(bucket, each["Key"], each["Size"], each["LastModified"])


def file_info(location: str) -> fs.FileInfo:
    """The kind, size and modification time of what is there."""
    try:
        with _request(location) as (client, bucket, key):
            head = client.head_object(Bucket=bucket, Key=key)
        return _info(bucket, key, head["ContentLength"], head["LastModified"])
    except FileNotFoundError:
        is_folder = next(objects_below(location), None) is not None
        return fs.FileInfo(location[5:], fs.FileType["Directory" if is_folder else "NotFound"])


def open_file(location: str) -> pa.NativeFile:
    """A seekable copy of the object, which goes when it is closed."""
    with tempfile.NamedTemporaryFile() as copy, _request(location) as (client, bucket, key):
        client.download_fileobj(bucket, key, copy)
        copy.flush()
        return pa.OSFile(copy.name)
