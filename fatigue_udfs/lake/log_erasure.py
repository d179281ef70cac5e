"""Deleting the history in a Delta table's log, which neither VACUUM nor delta-rs does on demand."""

import logging
import re
from collections.abc import Iterable

import pyarrow.parquet as pq

from fatigue_udfs.errors import SetupError
from fatigue_udfs.storage.files import entries, filesystem, open_file
from fatigue_udfs.storage.locations import locate

logger = logging.getLogger(__name__)


def _delete_unused_sidecars(log: str, last_checkpoint: Iterable[str]) -> None:
    """A clustered table keeps its checkpoints' statistics in `_sidecars`."""
    if not (sidecars := entries(f"{log}/_sidecars")):
        return
    used = ""
    for name in (name for name in last_checkpoint if re.match(r"\d+\.checkpoint", name)):
        with open_file(f"{log}/{name}") as file:
            used += str(
                pq.read_table(file).to_pylist() if name.endswith("parquet") else file.read()
            )
    store, path = filesystem(f"{log}/_sidecars")
    for name in (name for name in sidecars if name.lstrip(".").removesuffix(".crc") not in used):
        store.delete_file(f"{path}/{name}")


def delete_log_before_checkpoint(location: str) -> None:
    """Delete a table's log up to its last checkpoint: statistics and predicates there hold ids.

    A catalog may own the log and refuse. The rows are gone by then, so that is only a warning.
    """
    log = f"{location}/_delta_log"
    try:
        log = locate(log)
        store, path = filesystem(log)
        versions = {n: int(m[1]) for n in entries(log) if (m := re.match(r"\.?(\d{20})\.", n))}
        checkpoint = max(version for name, version in versions.items() if ".checkpoint" in name)
        for name in sorted(name for name, version in versions.items() if version < checkpoint):
            store.delete_file(f"{path}/{name}")
        _delete_unused_sidecars(log, [name for name in versions if versions[name] == checkpoint])
    except (OSError, ValueError, SetupError) as error:
        logger.warning(
            "The vehicle's rows and files are gone, but its id may stay in %s (%s) until the log "
            "expires. To remove it now, erase the vehicle again with the right to delete there.",
            *(log, error),
        )
