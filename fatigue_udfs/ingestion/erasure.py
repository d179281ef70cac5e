"""Erasing a vehicle for good: its rows, and its id in the ledger and in messages."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow.compute as pc

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.ingestion.discovery import engine_for, ledger_shares
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.ledger import entry_from, entry_row
from fatigue_udfs.ingestion.recording_rows import recording_row
from fatigue_udfs.lake.erased import erased_hashes, vehicle_hash
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.readouts import readout_vehicles
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHDRAWALS
from fatigue_udfs.lake.schemas.models import FIT_WARNINGS
from fatigue_udfs.lake.schemas.runs import ERASED, FINDINGS, RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.lake.transaction import Transaction
from fatigue_udfs.planning.entries import Entry
from fatigue_udfs.recordings.findings import Finding

_TEXT = {RECORDINGS.name: ("path", "reason"), FINDINGS.name: ("vehicle_id", "path", "message")}
"""By table, the columns in which others' rows may name a vehicle. The first is the rows' key."""

_WITH_TEXT = (VEHICLE_RECORDINGS, FINDINGS, WITHDRAWALS)


def _forms(vehicle_id: str) -> set[str]:
    return {vehicle_id, quote(vehicle_id, safe="")}


def _mentions(vehicle_id: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(map(re.escape, _forms(vehicle_id)))})(?![^\W_])")


def _keys_that_mention(table: Table, vehicle_id: str, files: Sequence[StoredFile]) -> Iterator[str]:
    """The task that searches some of a table's files for the id."""
    columns, mentions = _TEXT[table.name], _mentions(vehicle_id)
    pattern = rf"(^|[^\pL\pN])({'|'.join(map(_for_arrow, _forms(vehicle_id)))})([^\pL\pN]|$)"
    for rows in read_stored(files, table, columns=columns):
        tests = (pc.match_substring_regex(rows[name], pattern).fill_null(False) for name in columns)
        for row in rows.filter(reduce(np.logical_or, map(np.asarray, tests))).to_pylist():
            if any(mentions.search(text or "") for text in row.values()):
                yield row[columns[0]]


def _for_arrow(text: str) -> str:
    """A pattern of Arrow's regular expressions that matches this very text."""
    return "".join(f"\\x{{{ord(letter):x}}}" for letter in text)


def _mentioning(
    engine: Engine, transaction: Transaction, table: Table, vehicle_id: str
) -> set[str]:
    files = transaction.snapshot.lake.files(table, None, transaction.scratch, _TEXT[table.name])
    search = partial(_keys_that_mention, table, vehicle_id)
    return set(engine_for(files, engine).run(search, ledger_shares(files, engine))) - {None}


def _scrubbed_entry(entry: Entry, vehicle_id: str) -> Entry:
    """Another vehicle's entry of a shared file, with the id taken out of the reader's notes."""
    scrub = partial(_mentions(vehicle_id).sub, "(erased)")
    notes = tuple(
        Finding(note.kind, scrub(note)) if isinstance(note, Finding) else scrub(note)
        for note in entry.facts.notes
    )
    return replace(entry, facts=replace(entry.facts, notes=notes))


def _stage_ledger(
    engine: Engine, transaction: Transaction, vehicle_id: str, raw: list[str]
) -> None:
    """A file with no other vehicle keeps its row only if it never had this one, or named it."""
    snapshot, mentions, others = transaction.snapshot, _mentions(vehicle_id), defaultdict(list)
    of_vehicle = KeyFilter.of("vehicle_id", [vehicle_id])
    shared = snapshot.read(VEHICLE_RECORDINGS, ["path", "vehicles"], of_vehicle)
    is_shared = pc.any(pc.greater(shared["vehicles"], 1)).as_py()
    replaced = KeyFilter.of("path", raw) if is_shared else of_vehicle
    for row in snapshot.read(VEHICLE_RECORDINGS, where=replaced).sort_by("vehicle_id").to_pylist():
        if row["vehicle_id"] != vehicle_id:
            others[row["path"]].append(_scrubbed_entry(entry_from(row), vehicle_id))
    entries = (entry_row(entry) for path in others for entry in others[path])
    transaction.stage(VEHICLE_RECORDINGS, VEHICLE_RECORDINGS.from_rows(entries), replaced)
    paths = KeyFilter.of("path", {*raw, *_mentioning(engine, transaction, RECORDINGS, vehicle_id)})
    rows = []
    for row in snapshot.read(RECORDINGS, where=paths).to_pylist():
        if row["path"] in others:
            rows.append(recording_row(others[row["path"]]) | {"run_id": row["run_id"]})
        elif vehicle_id not in (held := row["vehicle_ids"] or ()):
            rows += [row] if held or not mentions.search(row["path"]) else []
    scrubbed = _scrubbed(rows, vehicle_id, "reason", "warnings")
    transaction.stage(RECORDINGS, RECORDINGS.from_rows(scrubbed), paths)


def _stage_findings(engine: Engine, transaction: Transaction, vehicle_id: str) -> None:
    """Others' findings keep their paths, by which a later run replaces them."""
    whose = {vehicle_id, *_mentioning(engine, transaction, FINDINGS, vehicle_id)}
    where = KeyFilter.of("vehicle_id", whose)
    rows = transaction.snapshot.read(FINDINGS, where=where).to_pylist()
    others = _scrubbed((r for r in rows if r["vehicle_id"] != vehicle_id), vehicle_id, "message")
    transaction.stage(FINDINGS, FINDINGS.from_rows(others), where)


def _scrubbed(rows: Iterable[Row], vehicle_id: str, *columns: str) -> list[dict[str, Any]]:
    """The rows with the id taken out of these columns of text, or of lists of text."""
    mentions = _mentions(vehicle_id)

    def scrub(value: Any) -> Any:
        if isinstance(value, list):
            return [scrub(text) for text in value]
        return value and mentions.sub("(erased)", value)

    return [{**row, **{name: scrub(row[name]) for name in columns}} for row in rows]


def _without_overruling(run: Row, vehicle_id: str) -> dict[str, str]:
    """The run's `config` less what it says of the vehicle, if it says anything."""
    config = json.loads(run["config"] or "{}")
    lists = [config.get("severity", {}).get(key, {}) for key in ("keep", "leave_out")]
    removed = [named.pop(vehicle_id) for named in lists if vehicle_id in named]
    return {"config": json.dumps(config)} if removed else {}


def _is_barred(snapshot: Snapshot, vehicle_id: str) -> bool:
    return vehicle_hash(vehicle_id) in erased_hashes(snapshot)


def raw_recordings(snapshot: Snapshot, vehicle_id: str) -> list[str]:
    """The recordings that hold the vehicle. An id that the lake has never had is refused."""
    where = KeyFilter.of("vehicle_id", [vehicle_id])
    raw = sorted(snapshot.read(VEHICLE_RECORDINGS, ["path"], where)["path"].to_pylist())
    damage = snapshot.read(VEHICLE_DAMAGE, ["context"], where)
    if not (
        raw or len(damage) or readout_vehicles(snapshot, where) or _is_barred(snapshot, vehicle_id)
    ):
        raise ConfigError(f'{snapshot} has no vehicle "{vehicle_id}": check the id.')
    return raw


def stage_erasure(
    engine: Engine,
    transaction: Transaction,
    vehicle_id: str,
    raw: list[str],
    tables: Iterable[Table],
) -> None:
    """Remove the vehicle from these tables, bar it from later runs, and delete all old versions.

    `raw` are the recordings that hold it.
    """
    snapshot = transaction.snapshot
    for table in tables:
        if "vehicle_id" in table.schema.names and table not in _WITH_TEXT:
            transaction.stage(table, [], KeyFilter.of("vehicle_id", [vehicle_id]))
    if not _is_barred(snapshot, vehicle_id):
        transaction.stage(ERASED, ERASED.from_rows([{"vehicle_sha256": vehicle_hash(vehicle_id)}]))
    _stage_ledger(engine, transaction, vehicle_id, raw)
    _stage_findings(engine, transaction, vehicle_id)
    for table, text in ((FIT_WARNINGS, "message"), (WITHDRAWALS, "reason")):
        if stored := snapshot.read(table).to_pylist():
            others = (row for row in stored if row.get("vehicle_id") != vehicle_id)
            transaction.stage(table, table.from_rows(_scrubbed(others, vehicle_id, text)), "all")
    history = _scrubbed(snapshot.history, vehicle_id, "message", "sources")
    transaction.history = [run | _without_overruling(run, vehicle_id) for run in history]
    transaction.run |= _without_overruling(transaction.run, vehicle_id)
    transaction.run["vehicles"], transaction.erases = 1, True
