"""What the questions to a lake share: its names, and how much of its driving a table covers."""

import logging
from collections.abc import Collection

from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.errors import ConfigError, DataError, suggestion
from fatigue_udfs.lake.query import ROWS, sums
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot

log = logging.getLogger(__name__)


def known(name: str, names: Collection[str], kind: str, lake: Snapshot) -> str:
    """The name, if the lake has it."""
    if name not in names:
        raise ConfigError(f'{lake} has no {kind} "{name}". {suggestion(name, names)}')
    return name


def load_case_of(lake: Snapshot, name: str) -> LoadCase:
    """The load case of that name, or of that context."""
    cases = load_cases(resolve_contexts(lake.config))
    by_name = {each: case for case in cases for each in (*case.contexts, case.name)}
    return by_name[known(name, by_name, "load case or context", lake)]


def require_table(lake: Snapshot, table: Table, setting: str) -> None:
    """Refuse a lake that has never written the table."""
    if lake.version(table) is None:
        raise DataError(
            f"{lake} has no `{table.name}`: set {setting}, and run `fleet-fatigue reprocess` with "
            "that --config, or `ingest` for new recordings alone."
        )


def warn_of_earlier_days(lake: Snapshot, table: Table) -> None:
    """Say so if the lake has driving from before the table's first day."""
    first, driven = (
        min(sums(lake, own, ["day"], [ROWS]).index, default=None) for own in (table, DAILY_DAMAGE)
    )
    if first and driven and driven < first:
        log.warning(
            "`%s` starts on %s, and the driving on %s. `reprocess` fills in the past.",
            *(table.name, first, driven),
        )
