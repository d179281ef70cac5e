"""Hiding the signals that the fit has rejected, so that no answer rests on a faulty sensor.

The tables keep what was recorded. A screen takes those rows out as they are read, which leaves
what the tables would hold if the channel had been withdrawn.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.lake.schemas.breakdown import EVENTS, HISTOGRAMS, PLACE_DAMAGE
from fatigue_udfs.lake.schemas.columns import STRING, Table
from fatigue_udfs.lake.schemas.counts import (
    OPEN_COUNTS,
    RAINFLOW_MATRICES,
    SEGMENT_DAMAGE,
    VEHICLE_DAMAGE,
)
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE, JOURNEY_DAMAGE

_BY_CONTEXT = (SEGMENT_DAMAGE, VEHICLE_DAMAGE, DAILY_DAMAGE, JOURNEY_DAMAGE, PLACE_DAMAGE)
_SIGNAL_COLUMNS = {
    **{table.name: "context" for table in _BY_CONTEXT},
    **{table.name: "load_case" for table in (RAINFLOW_MATRICES, EVENTS)},
    HISTOGRAMS.name: "histogram",
}
"""By table, the column that says which signal a row is of."""


@dataclass(frozen=True)
class Rejection:
    """One vehicle's signal that the fit went without: a row of `rejected_signals`."""

    vehicle_id: str
    kind: str
    channels: Sequence[str]
    contexts: Sequence[str]


@dataclass(frozen=True, eq=False)
class Screen:
    """`hidden` has, for each of the columns that name a signal, the hidden names by vehicle."""

    rejections: Sequence[Rejection]
    hidden: Mapping[str, Mapping[str, Collection[str]]]
    cases: tuple[LoadCase, ...]

    @classmethod
    def of(cls, rejections: Iterable[Rejection], config: Config) -> "Screen":
        """The screen for a lake that is counted with these settings."""
        rejections, cases = list(rejections), load_cases(resolve_contexts(config))
        hidden: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for each in rejections:
            contexts, channels = set(each.contexts), set(each.channels)
            hidden["context"][each.vehicle_id] |= contexts
            hidden["load_case"][each.vehicle_id] |= {
                case.name for case in cases if contexts & set(case.contexts)
            }
            hidden["histogram"][each.vehicle_id] |= {
                name for name, widths in config.histograms.items() if channels & widths.keys()
            }
        return cls(rejections, {column: dict(names) for column, names in hidden.items()}, cases)

    def needs(self, table: Table, columns: Collection[str]) -> list[str]:
        """The columns that must be read beside these. None, if the screen changes nothing."""
        if not self.rejections:
            return []
        if table.name == OPEN_COUNTS.name:
            return ["vehicle_id"] if "counts" in columns else []
        return ["vehicle_id", _SIGNAL_COLUMNS[table.name]] if table.name in _SIGNAL_COLUMNS else []

    def apply(self, table: Table, rows: pa.Table) -> pa.Table:
        """The rows without the rejected signals. They must have the columns of `needs`."""
        if not self.needs(table, rows.schema.names):
            return rows
        suspects = pa.array(list(self.hidden["context"]), STRING)
        is_hidden = np.array(pc.is_in(rows["vehicle_id"], suspects))
        if not is_hidden.any():
            return rows
        if table.name == OPEN_COUNTS.name:
            return self._with_empty_counts(rows)
        column, of_suspects = _SIGNAL_COLUMNS[table.name], rows.filter(is_hidden)
        pairs = zip(
            *(of_suspects[name].to_pylist() for name in ("vehicle_id", column)), strict=True
        )
        is_hidden[is_hidden] = [name in self.hidden[column][vehicle] for vehicle, name in pairs]
        return rows.filter(~is_hidden)

    def _with_empty_counts(self, rows: pa.Table) -> pa.Table:
        """Rows of `open_counts` in which a rejected load case has had no valid sample."""
        from fatigue_udfs.counting.packing import pack  # these load Numba, which is slow
        from fatigue_udfs.counting.summary import empty_summary
        from fatigue_udfs.lake.packing import unpack

        counts = rows["counts"].to_pylist()
        for k, vehicle_id in enumerate(rows["vehicle_id"].to_pylist()):
            if names := self.hidden["load_case"].get(vehicle_id):
                pairs = zip(self.cases, unpack(counts[k]), strict=True)
                counts[k] = pack(
                    [empty_summary(case) if case.name in names else kept for case, kept in pairs]
                )
        position = rows.schema.get_field_index("counts")
        return rows.set_column(position, rows.field(position), pa.array(counts, pa.binary()))
