"""The nightly job's tasks as pandas UDFs, with Spark's shuffle between them."""

import gc
import logging
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from tempfile import TemporaryDirectory
from typing import Any, cast

import pandas as pd
import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark import TaskContext
from pyspark.errors import PySparkException, PythonException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.fleet.errors import translate_spark_errors
from fatigue_udfs.fleet.sample_tables import SparkSampleTable
from fatigue_udfs.fleet.versions import from_arrow
from fatigue_udfs.ingestion.count_task import CountTask
from fatigue_udfs.ingestion.discovery import DATAFRAME
from fatigue_udfs.ingestion.engine import (
    FEW_RECEIVERS,
    Receive,
    SampleTable,
    Send,
    Task,
    receive_unsorted,
)
from fatigue_udfs.ingestion.guard import Guard, Work
from fatigue_udfs.ingestion.parcels import ParcelWriter, packed
from fatigue_udfs.lake.parquet import GROUP_BYTES
from fatigue_udfs.progress import Progress

log = logging.getLogger(__name__)

_SHUFFLED = "id int, kind string, content binary"
_RECEIVER = "receiver"
_CLOSURES_BYTES = 16 << 20


@cache
def freeze_libraries() -> None:
    """Exempt from garbage collection what a worker's first task has loaded.

    PySpark collects after every task, and going through pandas and Numba takes it 0.3 s each time.
    """
    gc.collect()
    gc.freeze()


@contextmanager
def _polled(spark: SparkSession, reach: Callable[[int, int, int], None]) -> Iterator[None]:
    tracker, ended = spark.sparkContext.statusTracker(), threading.Event()

    def watch() -> None:
        while not ended.wait(1):
            for stage in filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds())):
                reach(stage.stageId, stage.numCompletedTasks, stage.numTasks)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


@contextmanager
def _logged_progress(spark: SparkSession) -> Iterator[None]:
    """Log the progress of the running stages. Spark Connect reports it from version 4.0 on."""
    known: dict[int, Progress] = {}

    def reach(stage_id: int, done: int, tasks: int) -> None:
        known.setdefault(stage_id, Progress(tasks, "tasks")).reach(done)

    def handler(stages: Iterable[Any] | None, **_: Any) -> None:
        for stage in stages or ():
            reach(stage.stage_id, stage.num_completed_tasks, stage.num_tasks)

    with ExitStack() as stack:
        if log.isEnabledFor(logging.INFO) and hasattr(spark, "_jsc"):
            stack.enter_context(_polled(spark, reach))
        elif log.isEnabledFor(logging.INFO) and hasattr(type(spark), "registerProgressHandler"):
            spark.registerProgressHandler(cast("Any", handler))
            stack.callback(spark.removeProgressHandler, cast("Any", handler))
        yield


def _frames(rows: Iterable[tuple[Any, ...]]) -> Iterator[pd.DataFrame]:
    """Rows whose last value is bytes, a few megabytes at a time."""
    waiting, size = [], 0
    for row in rows:
        waiting.append(row)
        if (size := size + len(row[-1])) >= GROUP_BYTES:
            yield pd.DataFrame(waiting)
            waiting, size = [], 0
    if waiting:
        yield pd.DataFrame(waiting)
    freeze_libraries()


def _guarded(work: Work, number: int, guard: Guard | None, is_second_job: bool) -> Iterable[Any]:
    """Spark's own Python worker makes the first try. After a failure, the task goes carefully."""
    if not guard:
        return work()
    context = TaskContext.get()
    if is_second_job or (context and context.attemptNumber()):
        return guard.run_carefully(work, number)
    return guard.run_here(work)


def _inputs(frames: Iterable[pd.DataFrame]) -> Iterator[tuple[int, Any]]:
    for frame in frames:
        yield from zip(frame["id"].tolist(), map(pickle.loads, frame["content"]), strict=True)


def _run_each(
    task: Task, guard: Guard | None, is_second_job: bool, frames: Iterable[pd.DataFrame]
) -> Iterator[Any]:
    for number, argument in _inputs(frames):
        yield from _guarded(partial(task, argument), number, guard, is_second_job)


def _run_numbers(
    task: Task, contents: Sequence[bytes], guard: Guard | None, is_second_job: bool,
    frames: Iterable[pd.DataFrame],
) -> Iterator[Any]:  # fmt: skip
    filled = (frame.assign(content=[contents[k] for k in frame["id"]]) for frame in frames)
    return _run_each(task, guard, is_second_job, filled)


def _send_each(send: Send, frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    parcels = (pair for _, argument in _inputs(frames) for pair in send(argument))
    return _frames((number, kind, packed(rows).to_pybytes()) for number, (kind, rows) in parcels)


def _receive_each(
    receive: Receive, guard: Guard | None, is_second_job: bool, frames: Iterable[pd.DataFrame]
) -> Iterator[Any]:
    """A partition's parcels wait in local files, from which a task can be tried more than once."""
    with TemporaryDirectory() as folder:
        receivers: dict[int, Any] = {}
        writers: dict[int, ParcelWriter] = {}
        for frame in frames:
            for number, kind, content in frame.itertuples(index=False):
                if number not in writers:
                    writers[number] = ParcelWriter(folder)
                if kind == _RECEIVER:
                    receivers[number] = pickle.loads(content)
                else:
                    writers[number].add(kind, content)
        for number, writer in sorted(writers.items()):
            work = partial(receive, receivers[number], writer.close())
            yield from _guarded(work, number, guard, is_second_job)


def _has_lost_a_worker(error: Exception) -> bool:
    return isinstance(error, PythonException) or "Python worker" in str(error)


@dataclass(frozen=True)
class SparkEngine:
    """An `Engine` on a session. `samples` is the DataFrame of samples that a caller has passed."""

    spark: SparkSession
    samples: DataFrame | None = None

    @property
    def slots(self) -> int:
        """How many tasks can run at once. Spark Connect does not say."""
        return self.spark.sparkContext.defaultParallelism if hasattr(self.spark, "_jsc") else 64

    def fetch(self, results: DataFrame) -> list[Any]:
        """Run the job that gives these pickled results, and return them."""
        with _logged_progress(self.spark):
            return [pickle.loads(row["result"]) for row in results.collect()]

    def collect(
        self, frame: DataFrame, task: Callable[[Any], Iterable[Any]], *, arrow: bool = False
    ) -> list[Any]:
        """All that a task yields for each partition, given its pandas frames or `arrow` batches."""

        def udf(batches: Iterable[Any]) -> Iterator[Any]:
            for rows in _frames(
                (isinstance(r, pa.RecordBatch), pickle.dumps(r)) for r in task(batches)
            ):
                yield (
                    pa.record_batch(rows.set_axis(["is_batch", "result"], axis=1))
                    if arrow
                    else rows
                )

        apply = frame.mapInArrow if arrow else frame.mapInPandas
        return self.fetch(apply(udf, "is_batch boolean, result binary"))

    def _rows(self, values: Sequence[Any]) -> DataFrame:
        """A row for each value, with its number."""
        contents = pa.array(map(pickle.dumps, values), pa.binary())
        numbers = pa.array(range(len(values)), pa.int32())
        return from_arrow(self.spark, pa.table([numbers, contents], ["id", "content"]))

    def _numbers(self, count: int) -> DataFrame:
        return self.spark.range(0, count, 1, count)

    def _spread(self, inputs: Sequence[Any]) -> DataFrame:
        """A partition for each input. In a closure, every task would unpickle them all."""
        return self._numbers(len(inputs)).join(F.broadcast(self._rows(inputs)), "id", "inner")

    def _collect_guarded(
        self, frame: DataFrame, task: Callable[..., Iterable[Any]], guard: Guard | None
    ) -> list[Any]:
        """Spark tries a failed task again, except on a plain local master: there a new job does."""
        guard = guard and guard.for_job()
        try:
            with translate_spark_errors(self.spark):
                return self.collect(frame, partial(task, guard, False))
        except (PySparkException, Py4JError) as error:
            if not (guard and _has_lost_a_worker(error)):
                raise
        log.warning("A task has failed. Running the tasks again, to find the file that causes it.")
        return self.collect(frame, partial(task, guard, True))

    def run(self, task: Task, inputs: Sequence[Any], guard: Guard | None = None) -> list[Any]:
        """Call the task on each input. No sample crosses the JVM: tasks read files themselves."""
        if not inputs:
            return []
        contents = [pickle.dumps(each) for each in inputs]
        if len(inputs) * sum(map(len, contents)) <= _CLOSURES_BYTES:  # the join is a job of its own
            task_of_numbers = partial(_run_numbers, task, contents)
            return self._collect_guarded(self._numbers(len(inputs)), task_of_numbers, guard)
        return self._collect_guarded(self._spread(inputs), partial(_run_each, task), guard)

    def shuffle(
        self, send: Send, inputs: Sequence[Any], receive: Receive, receivers: Sequence[Any],
        guard: Guard | None = None,
    ) -> list[Any]:  # fmt: skip
        """Send each input's parcels to their receivers, and return all that those yield."""
        if len(receivers) <= FEW_RECEIVERS:
            task = partial(receive_unsorted, send, inputs, receive)
            return self.run(task, list(enumerate(receivers)), guard)
        rows = self._rows(receivers).select("id", F.lit(_RECEIVER).alias("kind"), "content")
        if inputs:
            rows = rows.union(
                self._spread(inputs).mapInPandas(partial(_send_each, send), _SHUFFLED)
            )
        # Before Spark 4.1, receivers are placed by their hash, and two may share a partition.
        shared = getattr(rows, "repartitionById", rows.repartition)(len(receivers), "id")
        return self._collect_guarded(shared, partial(_receive_each, receive), guard)

    def sample_table(self, name: str, task: CountTask) -> SampleTable:
        """The Delta table of that name or location, or the caller's DataFrame."""
        if name == DATAFRAME and self.samples is None:
            raise ConfigError("A DataFrame of samples cannot be read again.")
        return SparkSampleTable(self, name, task.counter)
