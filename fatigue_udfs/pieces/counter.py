"""All that ingestion asks of this package: pieces from files, parts of them, or sample rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from fatigue_udfs.cleaning.steps import joining_step_ns, reach_ns
from fatigue_udfs.config.recording import Metadata
from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.errors import DataError
from fatigue_udfs.pieces.chain import Chain
from fatigue_udfs.pieces.links import Link, LinkOutcome, Purpose
from fatigue_udfs.recordings.channel_map import match_layout
from fatigue_udfs.recordings.formats.long_form import long_form
from fatigue_udfs.recordings.formats.reader import Reader, arrow_header
from fatigue_udfs.recordings.raw import RawRecording, from_reader, open_raw
from fatigue_udfs.recordings.readers import by_channel
from fatigue_udfs.recordings.required_channels import Plan, plan_for
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.windows import Windows, within


@dataclass(frozen=True)
class SampleColumns:
    """The columns of a table of samples that counting reads, and its two keys among them."""

    used: list[str]
    vehicle_id: str
    time: str


class _Rows(Reader):
    def __init__(self, schema: pa.Schema, tables: Iterable[pa.RecordBatch]) -> None:
        self.header = replace(arrow_header(schema), whole=False)
        self.notes, self._tables = [], tables

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        return iter(self._tables)


class PieceCounter:
    """Counts recordings with one configuration.

    Samples are cleaned as one signal across a step of up to `join_ns`, and one can change the
    result for another up to `reach_ns` away.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.cases: tuple[LoadCase, ...] = load_cases(resolve_contexts(config))
        self.plan = plan_for(config, self.cases, breakdown=True)
        self.join_ns, self.reach_ns = joining_step_ns(self.plan), reach_ns(self.plan)

    def count(
        self, chains: Iterable[Iterable[Link]], barred: Callable[[str], bool] | None = None,
        *, diagnoses: bool = True,
    ) -> Iterator[pa.Table | LinkOutcome]:  # fmt: skip
        """Tables of pieces, and each link's report after its pieces."""
        return Chain(self.plan, self.cases, barred, diagnoses=diagnoses).count(chains)

    def pieces(self, link: Link) -> pa.Table:
        """The pieces of one recording by itself. Unusable content raises DataError."""
        return Chain(self.plan, self.cases).count_alone(link)[0]

    def of_files(
        self, key: int, parts: Sequence[FilePart], kept: Windows, purpose: Purpose = "first",
        file_bytes: int | None = None,
    ) -> Link:  # fmt: skip
        """The link for a file, and any others that hold more of the same recording."""
        opener = partial(open_raw, parts, self.plan, kept)
        return Link(key, opener, kept, purpose, parts[0].time_origin, file_bytes=file_bytes)

    def _table_plan(self) -> Plan:
        """Rows have been sorted, so which of two at one time came first is lost: neither wins."""
        cleaning = self.config.cleaning.model_copy(update={"time_faults": "error"})
        changes = {"path_pattern": None, "metadata": Metadata(), "cleaning": cleaning}
        return plan_for(self.config.model_copy(update=changes), self.cases, breakdown=True)

    def sample_columns(self, schema: pa.Schema) -> SampleColumns:
        """The columns to read from a table with one row per sample, or per sample and channel."""
        header = arrow_header(schema.remove_metadata())
        if form := long_form(header.columns, self.config):
            used, vehicle_id, time = form.names, form.vehicle_id, form.time
        else:
            layout = match_layout("", header, self._table_plan())
            if "time" not in layout.roles:
                raise DataError("its rows have no order: set `columns.time`.")
            used = layout.numbers + layout.others
            vehicle_id, time = layout.roles["vehicle_id"], layout.roles["time"]
        if not vehicle_id:
            raise DataError("its rows have no vehicle: set `columns.vehicle_id`.")
        kind = schema.field(time.name).type
        if pa.types.is_timestamp(kind) and not kind.tz and self.config.clock.timezone != "UTC":
            raise DataError(
                "sorting local times would mix the two passes of a repeated hour: convert "
                f'"{time.name}" to timestamps with a zone.'
            )
        return SampleColumns(used, vehicle_id.name, time.name)

    def of_rows(
        self, key: int, schema: pa.Schema, tables: Iterable[pa.RecordBatch], kept: Windows,
        purpose: Purpose = "first",
    ) -> Link:  # fmt: skip
        """The link for sample rows in time order, all on one clock."""

        def opened(stack: ExitStack) -> RawRecording:
            rows = by_channel(_Rows(schema.remove_metadata(), tables), self.config)
            raw = from_reader("", stack.enter_context(rows), self._table_plan())
            if raw.shortfall:
                raise raw.shortfall
            return replace(raw, batches=within(kept, raw.batches))

        return Link(key, opened, kept, purpose, "epoch")
