"""Connecting pyarrow and delta-rs to an object store, both from the environment alone."""

import os
from functools import cache
from urllib.parse import urlsplit

import pyarrow as pa
from pyarrow import fs

from fatigue_udfs.errors import ConfigError, SetupError
from fatigue_udfs.storage import s3

_ATTEMPTS = 6  # about half a minute of throttling


def _azure(root: str, account_key: str) -> tuple[fs.FileSystem, str]:
    """Arrow takes neither a key nor an endpoint from the environment, as delta-rs does."""
    container, _, host = root.partition("://")[2].partition("@")
    account = host.partition(".")[0] or os.environ.get("AZURE_STORAGE_ACCOUNT_NAME")
    if not account:
        raise ConfigError(f"{root}: write abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH.")
    options = {}
    if cloud := host.split(".", 2)[2:]:  # such as core.usgovcloudapi.net
        for service in ("blob", "dfs"):
            options[f"{service}_storage_authority"] = f".{service}.{cloud[0]}"
    if endpoint := os.environ.get("AZURE_STORAGE_ENDPOINT"):
        scheme, authority, *_ = urlsplit(endpoint)
        for service in ("blob", "dfs"):
            options[f"{service}_storage_authority"] = authority
            options[f"{service}_storage_scheme"] = scheme
    return fs.AzureFileSystem(account, account_key=account_key, **options), container


@cache
def connect(root: str) -> tuple[fs.FileSystem, str]:
    """The file system of a URL up to its bucket, and the bucket's path in it."""
    try:
        if root.startswith("s3://"):
            bucket = root.removeprefix("s3://")
            store = fs.S3FileSystem(
                region=s3.region_of(bucket),
                endpoint_override=s3.endpoint(),
                retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS),
            )
            return store, bucket
        if root.startswith("abfs") and (key := os.environ.get("AZURE_STORAGE_ACCOUNT_KEY")):
            return _azure(root, key)
        store, base = fs.FileSystem.from_uri(root)
        return store, base.rstrip("/")
    except (OSError, pa.ArrowException) as error:
        raise SetupError(f"{root}: {error}. Check the URL and the store's credentials.") from None


def delta_options(location: str) -> dict[str, str]:
    """What delta-rs has to be told, to reach the same store as `connect`."""
    options = {}
    if location.startswith("s3://"):
        options["AWS_REGION"] = s3.region_of(location.split("/")[2])
        if endpoint := s3.endpoint():
            options |= {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": "true"}
    elif location.startswith("abfs") and os.environ.get("AZURE_STORAGE_ENDPOINT"):
        options["allow_http"] = "true"
    return options
