"""The readouts of one task's vehicles: those that stand, and the files that follow from them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.ingestion.merging import Merger
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.readout_rows import ReadoutRows, findings_path
from fatigue_udfs.ingestion.recording_rows import LedgerChanges, LedgerWriter
from fatigue_udfs.lake.codec import pieces_to_merge
from fatigue_udfs.lake.parquet import DataFile, FileWriter
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import with_columns
from fatigue_udfs.lake.schemas.readouts import READOUT_TABLES, READOUTS
from fatigue_udfs.lake.units import Units
from fatigue_udfs.pieces.totals import in_handfuls, merge_vehicle


def _among(rows: pa.Table, column: str, values: Collection[str]) -> pa.ChunkedArray:
    return pc.is_in(rows[column], pa.array(list(values), pa.string()))


def _joined(parts: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables([READOUTS.schema.empty_table(), *parts])


class ShareReadouts:
    """`vehicle_ids` are the vehicles that have readouts, or had some before this run."""

    def __init__(self, night: Night) -> None:
        self._night, self.vehicle_ids, self._known_before = night, set[str](), set[str]()
        self._rows: ReadoutRows | None = None

    def load(
        self, vehicle_ids: Collection[str], stored: Iterable[pa.Table], new: Sequence[pa.Table],
        void: Collection[str], units: Units,
    ) -> None:  # fmt: skip
        """Take these vehicles' stored and new readouts. The stored ones of `void` paths go."""
        kept, self._new = _joined(stored), _joined(new)
        self._new = self._new.filter(_among(self._new, "vehicle_id", vehicle_ids))
        self._known_before = set(kept["vehicle_id"].unique().to_pylist())
        self.vehicle_ids = self._known_before | set(self._new["vehicle_id"].unique().to_pylist())
        paths = set(filter(self._night.holds_readouts, kept["path"].unique().to_pylist()))
        kept = kept.filter(_among(kept, "path", paths.difference(void)))
        parts = (
            rows.append_column("is_new", pa.repeat(rows is self._new, len(rows)))
            for rows in (kept, self._new)
        )
        self._rows = ReadoutRows(pa.concat_tables(parts), self._night, units)

    def won_from(self, vehicle_id: str, pieces: pa.Table) -> set[str]:
        """The load cases in which readouts stand for a vehicle that has all these pieces."""
        if not (self._rows and vehicle_id in self.vehicle_ids and len(pieces)):
            return set()
        handfuls = map(pieces_to_merge, in_handfuls(pieces))
        totals = merge_vehicle(handfuls, self._night.counter.cases, self._night.config.counting)
        return self._rows.compare(vehicle_id, totals[None])

    def close(
        self, merger: Merger, put_off: Collection[str]
    ) -> tuple[dict[str, list[DataFile]], LedgerChanges]:
        """Write the rows of all vehicles but those that are `put_off` to another round."""
        night = self._night
        if not self._rows:
            return {table.name: [] for table in READOUT_TABLES}, LedgerChanges()
        by_table = defaultdict(list, {READOUTS.name: [self._new]})
        for table, rows in self._rows.tables():
            by_table[table.name].append(with_columns(rows, table.schema))
        writers = {t.name: FileWriter(night.folders[t.name], t.schema) for t in READOUT_TABLES}
        for name, parts in by_table.items():
            table, rows = TABLES[name], pa.concat_tables(parts)
            rows = rows.filter(pc.invert(_among(rows, "vehicle_id", put_off))).sort_by("vehicle_id")
            if table in READOUT_TABLES:
                writers[table.name].add(rows)
            else:
                merger.add_rows(table, rows)
        ledger = LedgerWriter(night.folders, night.run_id, night.most_listed)
        findings = [pair for pair in self._rows.findings() if pair[0]["vehicle_id"] not in put_off]
        ledger.add_findings(row for row, _ in findings)
        news = [row for row, is_new in findings if is_new]
        ledger.changes.tally.findings.update(Counter(row["kind"] for row in news))
        messages = defaultdict(list)
        for row in news:
            messages[row["path"]].append(row["message"])
        for path, texts in messages.items():
            ledger.changes.tally.name("warnings", path, " ".join(texts))
        if not night.whole_lake:
            ledger.changes.replaced += map(findings_path, self._known_before.difference(put_off))
        return {name: writer.close() for name, writer in writers.items()}, ledger.close()
