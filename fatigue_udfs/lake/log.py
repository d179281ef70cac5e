"""What a Delta table's log says of its commits.

It is read here because delta-rs finds no history, and no error, in a path with a `#`.
"""

import json
import re
from typing import Any

from fatigue_udfs.storage import entries, open_file


def commit_files(location: str) -> dict[int, str]:
    """The commits that the table's log still has, by version."""
    log = f"{location}/_delta_log"
    names = (name for name in entries(log) if re.fullmatch(r"\d+\.json", name))
    return {int(name.removesuffix(".json")): f"{log}/{name}" for name in names}


def commit_infos(location: str) -> dict[int, dict[str, Any]]:
    """The `commitInfo` of those that have one."""
    infos = {}
    for version, path in commit_files(location).items():
        with open_file(path) as file:
            actions = (
                json.loads(line) for line in file.read().splitlines() if b"commitInfo" in line
            )
            if info := next((a["commitInfo"] for a in actions if "commitInfo" in a), None):
                infos[version] = info
    return infos
