"""Noticing that rows of several signals or vehicles share a column.

Counted as one signal, each change from one to the other would be a large cycle.
"""

import re

import numpy as np

from fatigue_udfs.arrays import IntArray, Samples
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.channel_map import Layout
from fatigue_udfs.recordings.columns import samples, texts
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import Column, name_key
from fatigue_udfs.recordings.remembered import remembered

_ID = re.compile(
    r"(?i:(^|[\W_])(id|no|nr|pid|type|sensor|channel|node|device|source)$)|[a-z]I[dD]$"
)
_ROWS, _FEWEST_CHANGES = 5000, 20
_TIMES_THE_STEPS = 6  # in mean square. The sign of white noise, as a label, reaches 4.5.


def _splits(values: Samples, labels: IntArray, vehicles: IntArray) -> bool:
    """Whether the values leap where the label changes, and run on within each label."""
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.argsort(vehicles[rows], kind="stable")]
    across = (np.diff(labels[rows]) != 0) & (np.diff(vehicles[rows]) == 0)
    apart = rows[np.lexsort((labels[rows], vehicles[rows]))]
    within = (np.diff(labels[apart]) == 0) & (np.diff(vehicles[apart]) == 0)
    if min(across.sum(), within.sum()) < max(_FEWEST_CHANGES, len(rows) / 50):
        return False
    leaps, steps = np.diff(values[rows])[across], np.diff(values[apart])[within]
    return bool(np.mean(leaps**2) > _TIMES_THE_STEPS * np.mean(steps**2))


@remembered
def _unexplained(config: Config, columns: tuple[Column, ...], read: tuple[str, ...]) -> list[str]:
    """The columns that may hold labels, and that no setting names."""
    explained = {*map(name_key, [*read, *config.columns.ignored])}
    labels = (c.name for c in columns if c.kind == "other" or _ID.search(c.name))
    return [name for name in labels if name.strip() and name_key(name) not in explained]


def require_one_series(reader: Reader, layout: Layout, config: Config) -> None:
    """Refuse a table whose first rows a column that no setting names splits into unlike series."""
    header = reader.header
    if header.timed or not header.whole or not layout.feeds:
        return
    read = (*layout.numbers, *layout.others)
    if not (unexplained := _unexplained(config, tuple(header.columns), read)):
        return
    measured = list(dict.fromkeys(feed.column.name for feed in layout.feeds.values()))
    vehicle = [layout.roles["vehicle_id"].name] if "vehicle_id" in layout.roles else []
    table = next(filter(len, reader.tables(measured, [*unexplained, *vehicle])), None)
    if table is None:
        return
    table = table[:_ROWS]
    vehicles = texts(table[vehicle[0]], vehicle[0])[1] if vehicle else np.zeros(len(table), int)
    for name in unexplained:
        try:
            names, labels = texts(table[name], name)
        except DataError:  # it holds no labels, but lists or the like
            continue
        for column in measured if len(names) > 1 else ():
            if _splits(samples(table[column], column).astype(float), labels, vehicles):
                raise DataError(
                    f'rows of several series alternate in "{column}", and "{name}" tells them '
                    f"apart ({first_few(filter(None, names), 3)}). If they are signals, set "
                    f"`columns.channel: {name}` and `columns.value: {column}`, and use those names "
                    f"as channels. If they are vehicles, set `columns.vehicle_id: {name}`. If it "
                    f"is one signal after all, set `columns.ignored: {name}`."
                )
