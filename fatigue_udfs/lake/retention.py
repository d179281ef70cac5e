"""Keeping a table's earlier versions for longer than Delta does by default.

A checkpoint forgets a removed file after the table's own retention. From then on a VACUUM goes by
the file's age, and deletes it though a recent version needs it.
"""

import re
from collections.abc import Mapping

DEFAULT_HOURS = 168

_DEFAULTS = {"delta.deletedFileRetentionDuration": DEFAULT_HOURS, "delta.logRetentionDuration": 720}
_HOURS = {"hour": 1, "day": 24, "week": 168}


def longer_retention(properties: Mapping[str, str], hours: int) -> dict[str, str]:
    """The table properties that must be raised, for versions to stay readable for so many hours.

    >>> longer_retention({}, 240)
    {'delta.deletedFileRetentionDuration': 'interval 240 hours'}
    """
    raised = {}
    for key, default in _DEFAULTS.items():
        stated = re.search(r"(\d+) +(hour|day|week)", properties.get(key, "").lower())
        if hours > max(default, int(stated[1]) * _HOURS[stated[2]] if stated else 0):
            raised[key] = f"interval {hours} hours"
    return raised
