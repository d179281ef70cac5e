"""Each vehicle's reversals as one history, and work on every vehicle's: in Spark, or here."""

import copy
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.counting.slicing import Singles, over_gates, reversal_rows
from fatigue_udfs.errors import ConfigError, DataError, suggestion
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import CATALOG
from fatigue_udfs.lake.query import reduced
from fatigue_udfs.lake.schemas.breakdown import REVERSAL_COVERAGE, REVERSALS
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.readouts import READOUT_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.recordings.paths import natural_key

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")
RunTasks = Callable[[Callable[[Any], Iterable[Any]], Sequence[Any]], list[Any]]
"""Calls a task on each input, and returns all that the calls yield."""

WIDER_GATES = 1.5
_COLUMNS = ["vehicle_id", "time_ns", "path", "loads"]
_TASK_SAMPLES = 50_000_000  # before slicing


@dataclass(frozen=True, eq=False)
class VehicleFacts:
    """What the lake's other tables say of a vehicle's reversals.

    `valid_km` is by channel, and NaN for one that the fit has rejected. `counted` has its exact
    damage in the contexts that the reversals can give too, if they cover all its driving.
    """

    valid_km: FloatArray
    counted: Mapping[str, float]
    samples: int


@dataclass(frozen=True, eq=False)
class VehicleReversals:
    """One vehicle's reversals in order. `loads` has shape (rows, channels), with NaN if unknown."""

    vehicle_id: str
    time_ns: IntArray
    loads: Singles
    gates: FloatArray
    facts: VehicleFacts

    @cached_property
    def thinned(self) -> Singles:
        """The rows that wider gates would have kept. What they lose shows what these have lost."""
        return self.loads[reversal_rows(over_gates(self.loads, WIDER_GATES * self.gates))]

    def distance_km(self, weights: FloatArray) -> FloatArray:
        """For each row of weights, the distance over which all of its channels were valid."""
        return np.asarray(np.where(weights != 0, self.facts.valid_km, np.inf).min(axis=1))


def _histories(
    parts: Iterable[pa.Table | pa.RecordBatch], gates: FloatArray, facts: Mapping[str, VehicleFacts]
) -> Iterator[VehicleReversals]:
    """Recordings on their own clocks come first, in order of name, as they do in the merge."""
    if not (tables := [pa.table(part) for part in parts if len(part)]):
        return
    rows = pa.concat_tables(tables)
    paths = sorted(rows["path"].unique().drop_null().to_pylist(), key=natural_key)
    rows = rows.append_column("place", pc.index_in(rows["path"], pa.array(paths, pa.string())))
    rows = rows.sort_by([(name, "ascending") for name in ("vehicle_id", "place", "time_ns")])
    loads = rows["loads"].combine_chunks().flatten().to_numpy(False).reshape(len(rows), -1)
    time_ns, runs = (
        rows["time_ns"].to_numpy(),
        pc.run_end_encode(rows["vehicle_id"].combine_chunks()),
    )
    stops = runs.run_ends.to_pylist()
    for vehicle_id, start, stop in zip(runs.values.to_pylist(), [0, *stops], stops, strict=False):
        if vehicle_id in facts:
            of_vehicle = loads[start:stop].copy()
            yield VehicleReversals(
                vehicle_id, time_ns[start:stop], of_vehicle, gates, facts[vehicle_id]
            )


def _work_on(
    work: Callable[[VehicleReversals], Answer], gates: FloatArray,
    facts: Mapping[str, VehicleFacts],
    parts: Iterable[pa.Table | pa.RecordBatch],
) -> Iterator[tuple[str, Answer]]:  # fmt: skip
    return ((each.vehicle_id, work(each)) for each in _histories(parts, gates, facts))


def _work_on_share(
    work: Callable[[VehicleReversals], Answer], gates: FloatArray, location: str, run_id: str,
    facts: Mapping[str, VehicleFacts],
) -> Iterator[tuple[str, Answer]]:  # fmt: skip
    """The task that reads some vehicles' reversals itself, as they were after that run."""
    lake = Snapshot(FolderLake(location), run_id)
    return _work_on(
        work, gates, facts, lake.scan(REVERSALS, _COLUMNS, KeyFilter.of("vehicle_id", facts))
    )


class FleetReversals:
    """A lake's reversals. With `run_tasks`, the work on them is shared out, as among executors.

    `channels` are in the order of the columns of loads, and `counted` are the lake's contexts that
    they can give too.
    """

    def __init__(self, lake: Snapshot, run_tasks: RunTasks | None = None) -> None:
        self._lake, self._run_tasks, gates = lake, run_tasks, lake.config.gates
        self.channels, self.policy = sorted(gates), lake.config.counting.residual
        self.gates = np.array([gates[name] for name in self.channels])
        self.coverage = (
            lake.read(REVERSAL_COVERAGE).to_pandas().set_index("vehicle_id").sort_index()
        )
        if self.coverage.empty:
            remedy = "set `reversals.gates`, which `fleet-fatigue reversals` suggests, and " * (
                not gates
            )
            raise DataError(f"{lake} holds no reversals: {remedy}run `reprocess`.")
        self.counted = {
            name: context
            for name, context in resolve_contexts(lake.config).items()
            if not (context.law or context.gate) and gates.keys() >= {*context.channels}
        }
        self._held: list[VehicleReversals] | None = None

    def warn_of_missing_driving(self) -> None:
        """Say if some of the fleet's driving has no reversals."""
        vehicles = self._lake.read(VEHICLE_DAMAGE, ["vehicle_id"])["vehicle_id"].unique()
        lacking = len(vehicles) - int(self.coverage["is_whole"].sum())
        if lacking > 0:
            since = self.coverage["since"][~self.coverage["is_whole"].astype(bool)].min()
            log.warning(
                "%s of %s vehicles have driving with no reversals%s, and this counts only the "
                "rest. `reprocess` fills in the past from raw files. Readouts give none.",
                *(f"{lacking:,}", f"{len(vehicles):,}"),
                "" if pd.isna(since) else f", since those begin on {since:%Y-%m-%d}",
            )

    def weights_of(self, contexts: Mapping[str, Context]) -> FloatArray:
        """A row for each context, with a column for each channel."""
        for name, context in contexts.items():
            if context.law:
                raise ConfigError(
                    f"{name} needs every sample, and reversals hold only turning points."
                )
            if missing := [channel for channel in context.channels if channel not in self.channels]:
                raise ConfigError(
                    f'{name} needs "{missing[0]}", of which the lake keeps no reversals. '
                    f"{suggestion(missing[0], self.channels)}"
                )
        rows = [[c.weights.get(name, 0.0) for name in self.channels] for c in contexts.values()]
        return np.array(rows, float).reshape(len(contexts), len(self.channels))

    @cached_property
    def _facts(self) -> dict[str, VehicleFacts]:
        lake, coverage = self._lake.as_recorded(), self.coverage
        columns = ["vehicle_id", "context", "pseudo_damage", "distance_km", "skipped_km"]
        rows = lake.read(VEHICLE_DAMAGE, columns).to_pandas().set_index(columns[:2])
        from_readouts = lake.read(READOUT_DAMAGE, [*columns[:2], "is_used"]).to_pandas()
        rows = rows.drop(pd.MultiIndex.from_frame(from_readouts.query("is_used")[columns[:2]]))
        valid = rows["distance_km"] / (rows["distance_km"] + rows["skipped_km"])
        shares = valid.unstack().reindex(coverage.index)
        damages = (
            rows["pseudo_damage"].unstack().reindex(coverage.index, columns=list(self.counted))
        )
        contexts, valid_km = resolve_contexts(lake.config), pd.DataFrame(index=coverage.index)
        for channel in self.channels:
            using = [name for name in shares if channel in contexts[str(name)].channels]
            valid_km[channel] = coverage["distance_km"] * shares[using].max(axis=1).fillna(1.0)
        for each in self._lake.screen.rejections if self._lake.screen else ():
            named = {*each.channels} or {
                c for name in each.contexts for c in contexts[name].channels
            }
            if each.vehicle_id in valid_km.index:
                valid_km.loc[each.vehicle_id, valid_km.columns.isin(named)] = np.nan
        exact = damages[coverage["is_whole"].astype(bool)].to_dict("index")
        return {
            str(name): VehicleFacts(km, exact.get(name, {}), samples)
            for name, km, samples in zip(
                coverage.index, valid_km.to_numpy(float), coverage["samples"], strict=True
            )
        }

    def _shares(self) -> list[dict[str, VehicleFacts]]:
        samples = np.cumsum([facts.samples for facts in self._facts.values()])
        shares: dict[int, dict[str, VehicleFacts]] = {}
        for name, number in zip(self._facts, (samples // _TASK_SAMPLES).tolist(), strict=True):
            shares.setdefault(number, {})[name] = self._facts[name]
        return list(shares.values())

    def _read(self, facts: Mapping[str, VehicleFacts]) -> Iterator[VehicleReversals]:
        parts = self._lake.scan(REVERSALS, _COLUMNS, KeyFilter.of("vehicle_id", facts))
        return _histories(parts, self.gates, facts)

    def sample(self, vehicles: int) -> "FleetReversals":
        """At most so many vehicles, spread evenly over the fleet, to be worked on here."""
        some, names = copy.copy(self), list(self._facts)
        chosen = names[:: -(-len(names) // vehicles)]
        some._held = list(self._read({name: self._facts[name] for name in chosen}))
        return some

    def history(self, vehicle_id: str) -> VehicleReversals:
        """The reversals of one vehicle."""
        if vehicle_id not in self._facts:
            hint = suggestion(vehicle_id, self._facts)
            raise ConfigError(f'{self._lake} has no reversals of "{vehicle_id}". {hint}')
        return next(self._read({vehicle_id: self._facts[vehicle_id]}))

    def each(self, work: Callable[[VehicleReversals], Answer]) -> dict[str, Answer]:
        """The work's answer for every vehicle, in order."""
        lake, shares = self._lake, self._shares()
        answers: Iterable[tuple[str, Answer]]
        if self._held is not None:
            with ThreadPoolExecutor(os.cpu_count()) as pool:  # the kernels leave Python free
                answers = list(pool.map(lambda each: (each.vehicle_id, work(each)), self._held))
        elif str(lake).startswith(CATALOG):
            task = partial(_work_on, work, self.gates, self._facts)
            answers = reduced(lake, REVERSALS, _COLUMNS, {}, task, by="vehicle_id")
        elif self._run_tasks:
            run_id = [run["run_id"] for run in lake.history if run["finished_at"]][-1]
            where = lake.lake.location, run_id
            answers = self._run_tasks(partial(_work_on_share, work, self.gates, *where), shares)
        else:
            histories = (each for share in shares for each in self._read(share))
            answers = ((history.vehicle_id, work(history)) for history in histories)
        return dict(sorted(answers, key=lambda pair: pair[0]))
