"""Delta Lake's JARs for a local session: from the user's folder, the cache, or Maven."""

import hashlib
import logging
import os
import re
import uuid
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import pyspark
from platformdirs import user_cache_path

from fatigue_udfs.errors import SetupError, first_few

log = logging.getLogger(__name__)

MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2"
DELTA_VERSION = "4.4.1"

# SHA-256 by Maven coordinate. Delta's other dependencies already come with Spark.
_EARLIER = {
    "3.5.": {
        "io.delta:delta-spark_2.12:3.3.3": (
            "4912bf902a1c453aba3bd838ff212dedd357155212f9bb37a6b47d97f2827ebc"
        ),
        "io.delta:delta-storage:3.3.3": (
            "45ad193053fd30cebe6d9ab1889873cde39b223a0f210e00ebee8b6642476901"
        ),
    },
    "4.0.0": {  # later Deltas need Spark 4.0.1
        "io.delta:delta-spark_2.13:4.0.1": (
            "a1e76860b19fe1e6b205a4ea7a9099a2f9575d39bb71d49b3e679b299d0efb91"
        ),
        "io.delta:delta-storage:4.0.1": (
            "ecc42c5aaa51c423312d9e4e48aa4a12b34740bf2c37de0e8f279277ec3d12e4"
        ),
    },
}
_FOR_SPARK = {
    "4.0": "d0766b4b0ace348dca7a5851418767e1eea170c7303c4771cda2934f49627ce8",
    "4.1": "ef0e152d6f43a22a4fed7b65a1b7508cee1e20a70f7d301fb53c6a9225e1b979",
    "4.2": "2b1d2cd411bf0bbced64b96fe621f8ffce7bb6e394c8064ab783fc6edce449be",
}
_SHARED = {
    f"io.delta:delta-storage:{DELTA_VERSION}": (
        "f585818d646cb3625b305270ec24f3e6f0b6ea63ed9bac1ae8f340f8faaeae8f"
    ),
    f"io.delta:delta-kernel-api:{DELTA_VERSION}": (
        "19c93b5e6740bb3001d3deca0b8c3fa5470197c520ffa36ffa58df98e91ae459"
    ),
    f"io.delta:delta-kernel-defaults:{DELTA_VERSION}": (
        "329995bbc9b2e5d74a9a7c9e968574c1e438bbb183aaf1b2c629a87ce8558fe2"
    ),
    f"io.delta:delta-kernel-unitycatalog:{DELTA_VERSION}": (
        "4d92b9248f8a5f9b3043fea2bb7666f0db26f5491e279c30868280be35450368"
    ),
    "io.unitycatalog:unitycatalog-client:0.6.0": (
        "48257499a86b801a3e2372cec55ac226ca1c1c7eabe5c118e7302f29a1fdbc19"
    ),
    "io.unitycatalog:unitycatalog-hadoop:0.6.0": (
        "c47b63c961c87102b9e1d63809a0915ba4c86b7652f57c8d39ca3a05b441a150"
    ),
}


def _delta_for(spark_version: str) -> dict[str, str]:
    """SHA-256 by Maven coordinate, with Delta itself first."""
    for start, jars in _EARLIER.items():
        if spark_version.startswith(start):
            return jars
    if (series := ".".join(spark_version.split(".")[:2])) not in _FOR_SPARK:
        raise SetupError(
            f"No Delta Lake is known for Spark {spark_version}: install pyspark 3.5 to 4.2."
        )
    return {f"io.delta:delta-spark_{series}_2.13:{DELTA_VERSION}": _FOR_SPARK[series]} | _SHARED


def delta_coordinate(spark_version: str) -> str:
    """The Maven coordinate of Delta for a Spark release.

    >>> delta_coordinate("3.5.6")
    'io.delta:delta-spark_2.12:3.3.3'
    """
    return next(iter(_delta_for(spark_version)))


def _checksums() -> dict[str, str]:
    """SHA-256 by path within a Maven repository."""
    paths = {}
    for coordinate, sha256 in _delta_for(pyspark.__version__).items():
        group, name, release = coordinate.split(":")
        paths[f"{group.replace('.', '/')}/{name}/{release}/{name}-{release}.jar"] = sha256
    return paths


def _fetch(repository: str, path: str, sha256: str, target: Path) -> None:
    shown = re.sub(r"//[^/]*@", "//", repository)
    remedy = (
        "Set FLEET_FATIGUE_MAVEN_MIRROR to a Maven mirror, or run `fleet-fatigue jars` on a "
        "machine with a network, copy the files and set FLEET_FATIGUE_JARS to their folder."
    )
    if shown != repository:
        raise SetupError(
            f"The mirror {shown} has a login in its URL, which cannot be used. {remedy}"
        )
    try:
        with urlopen(f"{repository.rstrip('/')}/{path}", timeout=30) as response:
            content = response.read()
    except (OSError, ValueError, HTTPException) as error:
        raise SetupError(f"Cannot fetch {target.name} from {shown} ({error}). {remedy}") from None
    if hashlib.sha256(content).hexdigest() != sha256:
        raise SetupError(f"{target.name} from {shown} is not the published file. {remedy}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.part")
        partial.write_bytes(content)
        partial.replace(target)
    except OSError as error:
        raise SetupError(
            f"{target.parent}: {error.strerror}. Set FLEET_FATIGUE_CACHE to a writable folder."
        ) from None


def delta_jars() -> list[Path]:
    """The JARs' paths. Only those not yet in the cache need a network."""
    checksums = _checksums()
    if given := os.environ.get("FLEET_FATIGUE_JARS"):
        jars = [Path(given).absolute() / Path(path).name for path in checksums]
        if missing := [jar.name for jar in jars if not jar.is_file()]:
            raise SetupError(
                f"FLEET_FATIGUE_JARS is {given}, which lacks {first_few(missing, 7)}: copy in the "
                "files that `fleet-fatigue jars` lists on a machine with a network."
            )
        return jars
    cache = Path(os.environ.get("FLEET_FATIGUE_CACHE") or user_cache_path("fleet-fatigue"))
    places = {path: cache.absolute() / "jars" / Path(path).name for path in checksums}
    absent = {
        path: jar
        for path, jar in places.items()
        if not jar.is_file() or hashlib.sha256(jar.read_bytes()).hexdigest() != checksums[path]
    }
    if absent:
        log.info("Fetching Delta Lake's JARs into %s, once", cache / "jars")
    for path, jar in absent.items():
        repository = os.environ.get("FLEET_FATIGUE_MAVEN_MIRROR") or MAVEN_CENTRAL
        _fetch(repository, path, checksums[path], jar)
    return list(places.values())
