"""The ledger of lake formats 1 and 2, which has a row for each file, as an entry for each vehicle.

No raw file is read, and no count changes. Nothing else in the job knows those formats.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.ingestion.engine import IN_PROCESS, Engine
from fatigue_udfs.ingestion.ledger import entry_row, version_from
from fatigue_udfs.ingestion.parcels import Parcel, RowsByVehicle, by_range
from fatigue_udfs.lake import delta
from fatigue_udfs.lake.codec import units_from
from fatigue_udfs.lake.parquet import DataFile, FileWriter, Row
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import PIECES, VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.lake.transaction import Writer
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.planning.arrivals import Arrival
from fatigue_udfs.planning.entries import Decision, Entry, Failure, Placed
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.overlaps import overlaps_among
from fatigue_udfs.planning.partners import partners_of
from fatigue_udfs.planning.plan import ReadingGroup
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.planning.withdrawals import Withheld
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.times import DATED_NS
from fatigue_udfs.survey.comparison import Relation
from fatigue_udfs.survey.profiles import Profile
from fatigue_udfs.survey.spans import Span, Window

log = logging.getLogger(__name__)

_COMMAND = "migrate"
_TASK_VEHICLES = 250
_READ = {RECORDINGS.name: (), FINDINGS.name: (), PIECES.name: ("vehicle_id", "path", "samples")}
_OF_THE_PLAN = {"conflict", "interleaved", "sign", "offset", "sent_twice", "unit", "neighbour_gone"}
_OF_THE_PIECES = {"dead_speed", "gaps_while_moving", "unknown_speed", "sensor_range"}
_STAYS = " Its earlier version stays counted."
_FAILURES = {"counted": Cause.ROWS_DELETED, "deferred": Cause.UNREADABLE}


def with_format_1_digests(
    arrivals: Iterable[Arrival], stored: Mapping[str, Entry]
) -> Iterator[Arrival]:
    """The arrivals. A copy of a recording that format 1 counted takes the digest that it has."""
    paths = {
        entry.facts.digest: path for path, entry in stored.items() if entry.facts.units is None
    }
    for arrival in arrivals:
        digest, entry = arrival.format_1_digest, arrival.entry
        if entry and digest and paths.get(digest, arrival.path) != arrival.path:
            arrival = replace(
                arrival, entry=replace(entry, facts=replace(entry.facts, digest=digest))
            )
        yield arrival


def _send(
    splitters: Sequence[str], source: tuple[Table, StoredFile]
) -> Iterator[tuple[int, Parcel]]:
    """A table's rows by vehicle. A row of `recordings` goes to each of its vehicles."""
    table, file = source
    for rows in read_stored([file], table, columns=_READ[table.name]):
        if table.name == RECORDINGS.name:
            rows = rows.filter(rows["digest"].is_valid())
            for start in range(0, len(rows), 100):
                some = rows.slice(start, 100).to_pylist()
                split = [part for row in some for part in _by_vehicle(row)]
                schema = table.schema.append(pa.field("vehicle_id", pa.string()))
                parts = pa.Table.from_pylist(split, schema.append(pa.field("vehicles", pa.int64())))
                yield from by_range(Parcel(table.name, parts), parts["vehicle_id"], splitters)
        elif len(
            rows := rows.filter(pc.and_(*(rows[c].is_valid() for c in ("vehicle_id", "path"))))
        ):
            yield from by_range(Parcel(table.name, rows), rows["vehicle_id"], splitters)


def _by_vehicle(row: Row) -> Iterator[Row]:
    parts: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    lists = ("spans", "omitted", "profiles")
    for name in lists:
        for item in row[name] or ():
            parts[item["vehicle_id"]][name].append(item)
    for vehicle_id, items in parts.items():
        alone = {"vehicle_id": vehicle_id, "vehicle_ids": None, "vehicles": len(parts)}
        if items["spans"]:
            yield {**row, **{name: items[name] for name in lists}, **alone}


def _entry(row: Row, samples: int, findings: Sequence[Row], rules: Rules) -> Entry:
    """The entry as the row describes it, less what depends on the vehicle's other recordings."""
    spans = [Span(**span) for span in row["spans"]]
    own_clock = spans[0].own_clock
    if own_clock and rules.time_origin != "recording" and spans[0].start_ns >= DATED_NS:
        spans = [span._replace(own_clock=False) for span in spans]  # that was a decision
    notes = [Finding(each["kind"], each["message"]) for each in findings]
    plain = [text for text in row["warnings"] or () if text not in notes]
    omitted, status = tuple(Window(**window) for window in row["omitted"]), row["status"]
    failure, cause = None, Cause.OVERLAPS if row["reason"] else None
    if row["superseded"]:
        verdict = Verdict(_FAILURES.get(status, Cause.UNUSABLE), row["reason"].removesuffix(_STAYS))
        failure, cause = Failure(version_from(row), verdict), None
    elif status == "duplicate":
        cause = Cause.COVERED
    elif status != "counted":
        cause = Cause.INCOMPLETE if row["held"] else Cause.AMBIGUOUS_CLOCK
    facts = Facts(
        row["vehicle_id"],
        version_from(row),
        row["digest"],
        tuple(spans),
        units_from(row["units"]),
        bool(row["has_holes"]),
        tuple(row["held"] or ()),
        "it holds only some of the channels that are counted." if row["held"] else None,
        tuple(row["lacks"] or ()),
        next(map(Profile.from_row, row["profiles"]), None),
        (*plain, *(note for note in notes if note.kind not in _OF_THE_PLAN | _OF_THE_PIECES)),
        vehicles=row["vehicles"],
    )
    decision = Decision(
        Verdict(cause, row["reason"] if cause else None),
        own_clock,
        omitted,
        () if samples else (Withheld(),),
        findings=tuple(note for note in notes if note.kind in _OF_THE_PLAN),
    )
    of_pieces = tuple(note for note in notes if note.kind in _OF_THE_PIECES)
    return Entry(facts, failure=failure, decision=decision, samples=samples, count_notes=of_pieces)


def _comparisons(
    entries: Mapping[str, Entry], interleaved: Mapping[str, Collection[str]], rules: Rules
) -> dict[str, dict[str, Relation]]:
    """By path, the relations that the stored decisions imply. Others are compared when needed."""
    comparisons: dict[str, dict[str, Relation]] = defaultdict(dict)
    for first, second, _ in overlaps_among((entry.facts for entry in entries.values()), rules):
        pair = entries[first.path], entries[second.path]
        relation: Relation = "equal"
        if second.digest in interleaved[first.path] or first.digest in interleaved[second.path]:
            relation = "interleaved"
        elif all(entry.decision.own_clock for entry in pair):
            relation = "other_drive"
        elif any(f.kind == "conflict" for e in pair for f in e.decision.findings):
            continue
        comparisons[first.path][second.digest] = comparisons[second.path][first.digest] = relation
    return comparisons


def _with_specifications(
    entries: Mapping[str, Entry], interleaved: Mapping[str, Collection[str]], rules: Rules
) -> Iterator[Entry]:
    """The entries, each taken to be counted with the partners and neighbours that it has."""
    comparisons = _comparisons(entries, interleaved, rules)
    placed = {
        path: replace(
            Placed.on_clock(entry.facts, own_clock=entry.decision.own_clock),
            omitted=entry.decision.omitted,
        )
        for path, entry in entries.items()
        if entry.is_counted
    }
    paths = {each.facts.digest: path for path, each in placed.items()}
    links = {
        path: [
            paths[d] for d, how in comparisons[path].items() if how == "interleaved" and d in paths
        ]
        for path in placed
    }
    layout = ReadingGroup(placed, partners_of(placed, links, rules), rules)
    for path, entry in sorted(entries.items()):
        decision = entry.decision._replace(
            partners=tuple(layout.partners.get(path, ())),
            interleaved=tuple(sorted(entries[other].facts.digest for other in links.get(path, ()))),
        )
        counted = layout.specification(path) if entry.samples and path in placed else None
        yield replace(
            entry, comparisons=comparisons[path], specification=counted, decision=decision
        )


def _split(rules: Rules, folder: str, _: None, parcels: Iterable[Parcel]) -> list[DataFile]:
    """The task for a range of vehicles."""
    held, vehicle_ids = {name: RowsByVehicle() for name in _READ}, set[str]()
    for kind, rows in parcels:
        held[kind].add(rows)
        vehicle_ids.update(rows["vehicle_id"].unique().to_pylist())
    writer = FileWriter(folder, VEHICLE_RECORDINGS.schema)
    for vehicle_id in sorted(vehicle_ids):
        recordings, findings, pieces = (
            [row for rows in held[name].take(vehicle_id) for row in rows.to_pylist()]
            for name in _READ
        )
        samples, by_path = Counter[str](), defaultdict(list)
        for piece in pieces:
            samples[piece["path"]] += piece["samples"]
        for finding in (finding for finding in findings if finding["stage"] == "count"):
            by_path[finding["path"]].append(finding)
        entries = {
            r["path"]: _entry(r, samples[r["path"]], by_path[r["path"]], rules) for r in recordings
        }
        interleaved = {row["path"]: row["interleaved"] or () for row in recordings}
        writer.add_rows(map(entry_row, _with_specifications(entries, interleaved, rules)))
    return writer.close()


def split_ledger_by_vehicle(engine: Engine, writer: Writer) -> None:
    """Write `vehicle_recordings` in a run of its own, if an earlier release wrote the ledger."""
    snapshot, history = writer.snapshot, writer.snapshot.history
    is_done = any((run["command"], run["status"]) == (_COMMAND, "succeeded") for run in history)
    is_old = any(run["format_version"] < 3 for run in history)
    if is_done or not is_old or snapshot.version(RECORDINGS) is None:
        return
    log.info("Writing each vehicle's ledger, once")
    rules = Rules.of(PieceCounter(snapshot.config).plan, {})
    parts = snapshot.scan(VEHICLE_DAMAGE, ["vehicle_id"])
    vehicle_ids = sorted({v for rows in parts for v in rows[0].unique().to_pylist()})
    splitters = vehicle_ids[_TASK_VEHICLES::_TASK_VEHICLES]
    with writer.transaction(_COMMAND, snapshot.config, engine.run) as transaction:
        sources = [
            (table, file)
            for table in (RECORDINGS, FINDINGS, PIECES)
            for file in snapshot.lake.files(table, None, transaction.scratch, _READ[table.name])
        ]
        is_small = sum(file.size_bytes for _, file in sources) <= delta.DRIVER_BYTES
        split = partial(_split, rules, transaction.folder(VEHICLE_RECORDINGS))
        files = (IN_PROCESS if is_small else engine).shuffle(
            partial(_send, splitters), sources, split, [None] * (len(splitters) + 1)
        )
        transaction.stage(VEHICLE_RECORDINGS, files, "all")
    writer.refresh()
