"""A short stretch of one load case, read again from its recordings, as logged and as counted."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pandas as pd

from fatigue_udfs.cleaning.steps import reach_ns
from fatigue_udfs.cleaning.stream import cleaned
from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.raw import open_raw
from fatigue_udfs.recordings.required_channels import Plan, plan_for
from fatigue_udfs.recordings.source import FilePart


def _plan(config: Config) -> Plan:
    """The plan that the count used, since an incident in one channel cuts the others too."""
    return plan_for(config, load_cases(resolve_contexts(config)), breakdown=True)


def signal_reach_ns(config: Config) -> int:
    """How much more signal cleaning needs, either side of a stretch."""
    return reach_ns(_plan(config))


def _frame(batches: Sequence[Batch], names: Sequence[str]) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {n: np.asarray(b.channels[n], float) for n in names if n in b.channels}, b.time_ns
        )
        for b in batches
    ]
    rows = pd.concat(frames)
    return rows[~rows.index.duplicated()].sort_index()


def signal_between(
    recordings: Sequence[Sequence[FilePart]], config: Config, case: LoadCase, vehicle_id: str,
    span_ns: tuple[int, int],
) -> pd.DataFrame:  # fmt: skip
    """The load case and its channels by time in ns, from recordings of one or more files each."""
    plan, batches = _plan(config), list[Batch]()
    first_ns, last_ns = span_ns[0] - reach_ns(plan), span_ns[1] + reach_ns(plan)
    for parts in recordings:
        with ExitStack() as stack:
            kept = {vehicle_id: [(first_ns, last_ns)]}
            batches += open_raw(parts, plan, kept, stack).batches
            first_ns = int(batches[-1].time_ns[-1]) + 1 if batches else first_ns
    if not batches:
        raise DataError("it no longer holds that moment")
    weights = pd.Series(dict(case.weights))
    inputs = sorted(
        {channel for name in weights.index for channel in plan.inputs_of(name)} - {SPEED}
    )
    raw, counted = (
        _frame(batches, inputs),
        _frame(list(cleaned(batches, plan)), [*weights.index, SPEED]),
    )
    columns = {"counted": counted[weights.index] @ weights}
    if set(weights.index) <= set(raw.columns):
        columns["raw"] = raw[weights.index] @ weights
    speed = counted.filter([SPEED]).rename(columns={SPEED: "speed_kmh"})
    return pd.concat([pd.DataFrame(columns), raw, speed], axis="columns").loc[slice(*span_ns)]
