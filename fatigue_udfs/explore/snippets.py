"""What the triggered snippets hold. They are in no table of damage."""

import pandas as pd
import pyarrow.compute as pc

from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.counting.joining import largest_ranges
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.ledger import WITHHELD_PIECES
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.pieces.counts_column import packed_counts
from fatigue_udfs.planning.verdicts import FileStatus

_KEYS = ["vehicle_id", "path", "load_case"]


def snippet_ranges(lake: Snapshot) -> pd.DataFrame:
    """A row for each snippet and load case, with its `start_time`, `largest_range` and `unit`."""
    cases, units = load_cases(resolve_contexts(lake.config)), channel_units(lake)
    recordings = lake.read(RECORDINGS, ["path", "status"])
    paths = recordings.filter(pc.equal(recordings["status"], FileStatus.SNIPPET.value))["path"]
    columns = ["vehicle_id", "path", "start_time"]
    pieces = lake.read(
        WITHHELD_PIECES, [*columns, "counts"], KeyFilter.of("path", paths.to_pylist())
    )
    ranges = largest_ranges(packed_counts(pieces["counts"].combine_chunks(), cases))
    cycled = {case.name: ranges[:, k] for k, case in enumerate(cases) if not case.adds_up}
    rows = pieces.select(columns).to_pandas().assign(**cycled)
    rows = rows.melt(columns, var_name="load_case", value_name="largest_range")
    rows = rows.groupby(_KEYS, as_index=False).agg({"start_time": "min", "largest_range": "max"})
    rows["unit"] = rows["load_case"].map({case.name: case.unit(units) for case in cases})
    return pd.DataFrame(rows.sort_values("largest_range", ascending=False, ignore_index=True))
