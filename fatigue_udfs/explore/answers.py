"""Events and histograms as results: the whole of `Fleet.events` and `Fleet.histogram`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.errors import ConfigError, DataError, suggestion
from fatigue_udfs.explore.events import largest_events, may_lack_events, shares_of, signal_around
from fatigue_udfs.explore.histograms import class_units, fleet_percentiles, lifetime_hours
from fatigue_udfs.explore.lookups import known, load_case_of
from fatigue_udfs.explore.spectra import level_crossings, range_pairs
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.lake.lifetime import lifetime_km
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.results import Result, drawn, plain_dict

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart

_KINDS = ("hours", "range-pairs", "crossings")
_EVENT_COLUMNS = ["vehicle_id", "range", "unit", "time", "speed_kmh", "latitude", "longitude"]


@dataclass(frozen=True, eq=False)
class Events(Result):
    """A load case's stored `events`, the largest first and numbered from 1.

    `shares` is the share of each vehicle's damage that its ten largest did. For the vehicles in
    `at_least`, a day may have had more of those than `events.per_day` keeps.
    """

    events: pd.DataFrame = field(repr=False)
    top: int
    shares: "pd.Series[float]" = field(repr=False)
    at_least: list[str]
    left_out: tuple[str, ...]
    _lake: Snapshot = field(repr=False)

    def _event(self, number: int) -> "pd.Series[Any]":
        if not 1 <= number <= len(self.events):
            raise ConfigError(f"There is no event {number}: there are {len(self.events):,} events.")
        return self.events.iloc[number - 1]

    def signal(self, event: int = 1, seconds: float = 5.0) -> pd.DataFrame:
        """The signal either side of an event, as logged and as counted, from its raw files."""
        return signal_around(self._lake, self._event(event), seconds)

    def plot(self, event: int = 1, seconds: float = 5.0) -> "Chart":
        """Draw that signal."""
        return drawn("events", "plot_event", self._event(event), self.signal(event, seconds))

    def to_frame(self) -> pd.DataFrame:
        """The `top` events."""
        return self.events[: self.top]

    def to_dict(self) -> dict[str, Any]:
        """What `events --json` prints."""
        return plain_dict(
            events=self.to_frame(),
            context=self.shares.name,
            shares=self.shares.to_dict(),
            at_least=self.at_least,
            left_out=self.left_out,
        )

    def _heading(self) -> list[str]:
        return [f"The largest cycles of {self.events['load_case'].iloc[0]}."]

    def _shown(self) -> pd.DataFrame:
        return self.to_frame()[_EVENT_COLUMNS]


def top_events(lake: Snapshot, load_case: str, vehicle_id: str | None, top: int) -> Events:
    """The events of the fleet or of one vehicle."""
    if (rows := largest_events(lake, load_case, vehicle_id)).empty:
        raise DataError(f"{lake} has no events of {vehicle_id or load_case}: check the name.")
    settings = lake.config.events
    return Events(
        rows.set_axis(pd.RangeIndex(1, len(rows) + 1, name="event")),
        top,
        shares_of(lake, rows, load_case),
        sorted(may_lack_events(rows, settings.per_day)) if settings else [],
        left_out(lake, load_case_of(lake, load_case).contexts),
        lake,
    )


@dataclass(frozen=True, eq=False)
class Histogram(Result):
    """Hours, cycles or crossings by class. `units` are those of the classes' edges."""

    title: str
    classes: pd.DataFrame
    units: dict[str, str | None]
    left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each class."""
        return self.classes

    def to_dict(self) -> dict[str, Any]:
        """What `histogram --json` prints."""
        rows = self.classes.reset_index(allow_duplicates=True)
        return plain_dict(units=self.units, classes=rows, left_out=self.left_out)

    def plot(self) -> "Chart":
        """Each column by class. With two channels, the first column as a map."""
        return drawn("answers", "plot_histogram", self)

    def _heading(self) -> list[str]:
        return [f"{self.title}."]


def histogram_of(
    lake: Snapshot, name: str, of: str, vehicle_id: str | None, segment: str | None,
    percentiles: Sequence[float],
) -> Histogram:  # fmt: skip
    """The histogram that the arguments of `Fleet.histogram` name."""
    if of not in _KINDS:
        raise ConfigError(f'A histogram cannot be of "{of}". {suggestion(of, _KINDS)}')
    if of == "hours":
        hours = lifetime_hours(lake, name, segment)
        if vehicle_id is None:
            table = fleet_percentiles(hours, percentiles or (50, 90, 99))
        else:
            table = hours[known(vehicle_id, hours.columns, "vehicle", lake)].to_frame("hours")
        title = f"Hours in {lifetime_km(lake):,.0f} km, in classes from each value up"
        units = class_units(lake, name)
        return Histogram(title, table, units, left_out(lake, (), lake.config.histograms[name]))
    if percentiles:
        raise ConfigError("--percentile is for hours: leave it out.")
    if of == "range-pairs":
        title, table = "Cycles recorded", range_pairs(lake, name, vehicle_id, segment).to_frame()
    else:
        title, table = "Up-crossings recorded", level_crossings(lake, name, vehicle_id, segment)
    case = load_case_of(lake, name)
    units = {str(table.index.name): case.unit(channel_units(lake))}
    return Histogram(title, table, units, left_out(lake, case.contexts))
