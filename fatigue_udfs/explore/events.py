"""A fleet's largest cycles, their share of its damage, and the signal around one."""

import logging
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.explore.lookups import load_case_of, require_table, warn_if_added_later
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.query import open_tables
from fatigue_udfs.lake.schemas.breakdown import EVENTS
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.signals.stretch import signal_between, signal_reach_ns

log = logging.getLogger(__name__)

TOP_EVENTS = 10
_SETTING = "`events: {per_day: 3}`"


def _events(lake: Snapshot, load_case: str, vehicle_id: str | None) -> pd.DataFrame:
    require_table(lake, EVENTS, _SETTING)
    of_vehicle = {} if vehicle_id is None else {"vehicle_id": vehicle_id}
    rows = (
        open_tables(lake, **of_vehicle).read("events", load_case=load_case).drop(columns="end_ns")
    )
    return rows.sort_values(
        ["range", "vehicle_id", "time_ns"], ascending=[False, True, True], ignore_index=True
    )


def largest_events(lake: AnyLake, load_case: str, vehicle_id: str | None = None) -> pd.DataFrame:
    """A load case's events, the largest first.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    load_case
        A load case, or one of its contexts.
    vehicle_id
        One vehicle, in place of the whole fleet.

    Returns
    -------
    pandas.DataFrame
        Rows of `events`.

    Examples
    --------
    >>> largest_events("demo/lake", "FZ_f0")["range"].is_monotonic_decreasing
    True
    """
    snapshot = snapshot_of(lake)
    case = load_case_of(snapshot, load_case)
    rows = _events(snapshot, case.name, vehicle_id)
    note_left_out(snapshot, case.contexts)
    warn_if_added_later(snapshot, "events", lambda config: config.events)
    return rows


def may_lack_events(events: pd.DataFrame, per_day: int) -> set[str]:
    """The vehicles for which `events.per_day` may have left out some of the ten largest.

    `events` are those of one load case, the largest first.
    """
    ranks = events.groupby("vehicle_id").cumcount() + 1
    days = events[ranks < TOP_EVENTS].groupby(["vehicle_id", "day"], dropna=False).size()
    return set(days[days >= per_day].index.get_level_values("vehicle_id"))


def event_shares(lake: AnyLake, context: str, vehicle_id: str | None = None) -> "pd.Series[float]":
    """The share of each vehicle's damage that its ten largest stored events did.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    context
        A context; or a load case, for its highest exponent.
    vehicle_id
        One vehicle, in place of the whole fleet.

    Returns
    -------
    pandas.Series
        Shares from 0 to 1 by vehicle, the highest first, named for the context. One is too low if
        a day had more of the ten than `events.per_day`, and a warning says where that may be so.

    Examples
    --------
    >>> bool(event_shares("demo/lake", "b8_FZ_f45").between(0, 1).all())
    True
    """
    snapshot = snapshot_of(lake)
    events = largest_events(snapshot, context, vehicle_id)
    shares, settings = shares_of(snapshot, events, context), snapshot.config.events
    if settings and (capped := may_lack_events(events, settings.per_day)):
        log.warning(
            "The shares of %s may be too low: `events.per_day` kept only %d events of a day.",
            *(first_few(sorted(capped), 3), settings.per_day),
        )
    return shares


def shares_of(snapshot: Snapshot, events: pd.DataFrame, context: str) -> "pd.Series[float]":
    """`event_shares`, from the rows of `largest_events`."""
    case = load_case_of(snapshot, context)
    exponents = dict(zip(case.contexts, case.exponents, strict=True))
    context = context if context in exponents else max(exponents, key=exponents.__getitem__)
    top = events.groupby("vehicle_id").head(TOP_EVENTS)
    done = (top["range"] ** exponents[context]).groupby(top["vehicle_id"]).sum()
    whole = open_tables(snapshot).read(
        "vehicle_damage", ["vehicle_id", "pseudo_damage"], context=context
    )
    shares = done / whole.set_index("vehicle_id")["pseudo_damage"].reindex(done.index)
    return shares.clip(upper=1).sort_values(ascending=False).rename(context)


def _recordings(lake: Snapshot, event: "pd.Series[Any]", first_ns: int, last_ns: int) -> list[str]:
    """The recordings that a stretch of time runs through, in order. An undated one stands alone."""
    where = KeyFilter("vehicle_id", {event["vehicle_id"]: first_ns}, "end_ns")
    pieces = lake.read(PIECES, ["path", "start_ns", "sequence"], where).to_pandas()
    if pieces["sequence"][pieces["path"] == event["path"]].notna().any():
        return [event["path"]]
    near = pieces[(pieces["start_ns"] <= last_ns) & pieces["sequence"].isna()]
    return list(near.sort_values("start_ns")["path"].unique())


def signal_around(lake: AnyLake, event: "pd.Series[Any]", seconds: float = 5.0) -> pd.DataFrame:
    """The recorded signal either side of an event, read again from the raw files.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    event
        A row of `largest_events`.
    seconds
        How far to go each way.

    Returns
    -------
    pandas.DataFrame
        Indexed by `time_s` from the event. `counted` is the load case after cleaning, and `raw` is
        the same before it. Then come the channels as recorded, and `speed_kmh`.

    Raises
    ------
    DataError
        If the raw files are gone, or were rows of a table of samples.

    Examples
    --------
    >>> from fatigue_udfs.explore import largest_events
    >>> event = largest_events("demo/lake", "FZ_f0").iloc[0]
    >>> round(signal_around("demo/lake", event, seconds=2).index.min())
    -2
    """
    if not 0 < seconds <= 600:
        raise ConfigError(f"{seconds:g} s either side of an event: give up to 600.")
    snapshot, at_ns, reach_ns = snapshot_of(lake), int(event["time_ns"]), round(seconds * 1e9)
    case, config = load_case_of(snapshot, event["load_case"]), snapshot.config
    margin_ns = reach_ns + signal_reach_ns(config)
    paths = _recordings(snapshot, event, at_ns - margin_ns, at_ns + margin_ns)
    span = at_ns - reach_ns, at_ns + reach_ns
    try:
        signal = signal_between(
            _with_partners(snapshot, paths), config, case, event["vehicle_id"], span
        )
    except (OSError, DataError) as error:
        raise DataError(
            f"{event['path']} or a neighbour cannot be read again ({error}): restore it. The rows "
            "of a table of samples are best queried there."
        ) from None
    return signal.set_axis(pd.Index((signal.index.to_numpy() - at_ns) / 1e9, name="time_s"))


def _with_partners(lake: Snapshot, paths: list[str]) -> list[list[FilePart]]:
    """Each recording with the files that hold more of its signals, if it has only some."""

    def part(row: dict[str, Any]) -> FilePart:
        return FilePart(row["path"], without=tuple(row["lacks"] or ()))

    columns = ["path", "held", "lacks", "interleaved", "spans", "status"]
    recordings = lake.read(RECORDINGS, columns, KeyFilter.of("path", paths)).to_pylist()
    rows = sorted(recordings, key=lambda row: paths.index(row["path"]))
    is_shared = any(row["held"] or row["interleaved"] for row in rows)
    vehicle_ids = pa.array(
        {span["vehicle_id"] for row in rows for span in row["spans"]}, pa.string()
    )
    ledger = []
    for some in lake.scan(RECORDINGS, [*columns, "vehicle_ids"]) if is_shared else ():
        lists = some["vehicle_ids"].combine_chunks()
        places = pc.list_parent_indices(lists).filter(pc.is_in(lists.flatten(), vehicle_ids))
        ledger += some.take(places.unique()).to_pylist()
    return [
        [part(row)]
        + [
            part(other)
            for other in ledger
            if other["status"] == "counted"
            and other["path"] != row["path"]
            and any(_overlap(a, b) for a in other["spans"] or () for b in row["spans"])
        ]
        for row in rows
    ]


def _overlap(a: dict[str, Any], b: dict[str, Any]) -> bool:
    together = a["start_ns"] <= b["end_ns"] and b["start_ns"] <= a["end_ns"]
    return bool(together and a["vehicle_id"] == b["vehicle_id"])
