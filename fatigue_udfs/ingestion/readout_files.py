"""The first task's part for files of readouts: read each, and send its rows to their vehicles."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.ingestion.count_task import CHANGING, unreadable
from fatigue_udfs.ingestion.night import READOUTS_KIND, Night
from fatigue_udfs.ingestion.parcels import ParcelFile, write_parcels
from fatigue_udfs.ingestion.pending import Pending
from fatigue_udfs.ingestion.recording_rows import LedgerWriter, recording_row
from fatigue_udfs.lake.erased import vehicle_hash
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import with_columns
from fatigue_udfs.lake.schemas.readouts import READOUTS
from fatigue_udfs.planning.entries import Failure
from fatigue_udfs.planning.verdicts import Cause, FileStatus, Verdict
from fatigue_udfs.readouts.feeds import kinds_of, load_scale
from fatigue_udfs.readouts.reading import read_readouts
from fatigue_udfs.recordings.versions import current


@dataclass
class ReadoutArrivals:
    """The readouts that a run has read.

    `moved` has the new path of each old one, and `void` the paths whose stored readouts go.
    """

    files: list[ParcelFile] = field(default_factory=list)
    vehicle_ids: set[str] = field(default_factory=set)
    void: set[str] = field(default_factory=set)
    moved: dict[str, str] = field(default_factory=dict)

    def update(self, other: "ReadoutArrivals") -> None:
        """Take in another task's."""
        self.files += other.files
        self.vehicle_ids |= other.vehicle_ids
        self.void |= other.void
        self.moved |= other.moved


class _ReadoutFile:
    """One file on its way into parcels."""

    def __init__(self, night: Night, path: str) -> None:
        self._night, self._path = night, path
        self.vehicle_ids, self.readouts, self._unused = set[str](), 0, Counter[str]()

    def _note_unused(self, rows: pa.Table) -> None:
        places, kinds = kinds_of(rows)
        config, cases = self._night.config, self._night.counter.cases
        for k, kind in enumerate(kinds):
            if not any(load_scale(case, kind, config, {}) for case in cases):
                channel, unit, counted, _ = kind
                in_unit = f" in {unit}" if unit else ""
                self._unused[f'{counted} of "{channel}"{in_unit}'] += int((places == k).sum())

    def rows(self) -> Iterator[pa.Table]:
        for rows in read_readouts(self._path, self._night.config):
            names = rows["vehicle_id"].unique().to_pylist()
            if self._night.erased:
                names = [name for name in names if vehicle_hash(name) not in self._night.erased]
                rows = rows.filter(pc.is_in(rows["vehicle_id"], pa.array(names, pa.string())))
            self.vehicle_ids.update(names)
            self.readouts += len(rows)
            self._note_unused(rows)
            for name, text in (("path", self._path), ("run_id", self._night.run_id)):
                rows = rows.append_column(name, pa.repeat(text, len(rows)))
            yield with_columns(rows, READOUTS.schema)

    def warnings(self) -> list[str]:
        if not self._unused:
            return []
        return [
            f"{self._unused.total():,} readouts are kept, but no context takes them: "
            f"{first_few(sorted(self._unused), 3)}. Give such a channel a context, check its unit, "
            "or add the name to its `aliases`, and run `reprocess`."
        ]


def _counted_row(pending: Pending, night: Night, readouts: int, warnings: list[str]) -> Row:
    paths = (pending.path, pending.moved_from)
    reasons = [
        each.reason
        for each in night.withdrawals
        if each.path and each.path in paths and each.takes_all and not each.vehicle_id
    ]
    verdict = Verdict(Cause.WITHDRAWN, f"it is withdrawn ({reasons[0]}).") if reasons else Verdict()
    row = recording_row([], Failure(pending.recording, verdict))
    return row | {"samples": 0 if reasons else readouts, "warnings": warnings}


def _read(pending: Pending, night: Night, arrivals: ReadoutArrivals) -> Verdict | Row:
    """The file's row of the ledger, or why it could not be read."""
    file = _ReadoutFile(night, pending.path)
    try:
        parcels = write_parcels(night.scratch, READOUTS_KIND, file.rows())
        if current(pending.path) not in (None, pending.recording):
            return CHANGING
    except DataError as error:
        return Verdict(Cause.UNUSABLE, str(error))
    except OSError as error:
        return unreadable(error)
    void = {pending.known["path"]} if pending.known else set()
    moved = {pending.moved_from: pending.path} if pending.moved_from else {}
    arrivals.update(ReadoutArrivals(parcels, file.vehicle_ids, void, moved))
    return _counted_row(pending, night, file.readouts, file.warnings())


def take_readouts(
    pending: Pending, night: Night, ledger: LedgerWriter, arrivals: ReadoutArrivals,
    obstacle: Verdict | None,
) -> None:  # fmt: skip
    """Read the file unless it is missing or has an `obstacle`, and write its row of the ledger."""
    known = pending.known
    if known:
        ledger.changes.replaced += [known["path"]] * (not night.whole_lake)
    outcome: Verdict | Row
    if not (known and pending.is_missing):
        outcome = obstacle or _read(pending, night, arrivals)
    elif known["status"] in (FileStatus.COUNTED, FileStatus.WITHDRAWN):
        outcome = _counted_row(pending, night, known["samples"], [])
    else:
        outcome = Verdict(Cause(known["cause"] or Cause.UNUSABLE), known["reason"])
    if isinstance(outcome, Verdict):
        stays = bool(known and (known["samples"] or known["superseded"]))
        reason = f"{outcome.reason}" + " Its earlier version stays counted." * stays
        verdict = outcome if pending.is_missing else outcome._replace(reason=reason)
        outcome = recording_row([], Failure(pending.recording, verdict)) | {"superseded": stays}
    ledger.add_row(outcome, 0 if pending.is_missing else outcome["samples"])
