"""A schedule as plain data, and as CSV files."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fatigue_udfs.results import Result, drawn, frame_of, plain_dict
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.table_files import write_table
from fatigue_udfs.validation.evidence import PassEvidence
from fatigue_udfs.validation.schedules.order import driving_order
from fatigue_udfs.validation.targets import Gap, aimed_at

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart
    from fatigue_udfs.validation.schedules.spectrum import ComparedSpectrum

_TOTALS = (
    "laps",
    "duration_s",
    "distance_km",
    "acceleration_factor",
    "time_acceleration_factor",
    "meets_target",
    "feasible",
    "order",
)


@dataclass(frozen=True)
class TrackLaps:
    """A track's part in a schedule. Duration and distance are those of all its laps."""

    track: str
    repetitions: int
    fractional_repetitions: float | None
    duration_s: float | None
    distance_km: float | None
    cluster: int
    group: str | None
    redundant: bool


@dataclass(frozen=True)
class ContextGap(Gap):
    """`summed_magnitude` adds up the laps' damages, whatever their order."""

    summed_magnitude: float
    reachable: bool


@dataclass(frozen=True)
class Run:
    """Laps of one track, driven one after the other."""

    round: int
    track: str
    laps: int


@dataclass(frozen=True)
class Alternative:
    """The schedule that another `max_overshoot` gives. `overshoot` is its largest gap."""

    max_overshoot: float
    overshoot: float
    laps: int
    duration_s: float | None
    distance_km: float | None


@dataclass(frozen=True)
class Shortfall:
    """The `magnitude` that a context still lacks, and sine `cycles` of a `range` that have it."""

    context: str
    exponent: float
    magnitude: float
    cycles: int
    range: float
    unit: str | None


def _total(values: list[float | None]) -> float | None:
    return None if None in values else sum(filter(None, values))


def _ratio(service: float | None, test: float | None) -> float | None:
    return service / test if service and test else None


@dataclass(frozen=True)
class Schedule(Result):
    """Laps of proving-ground tracks, with the columns of the lake's schedule tables.

    Attributes
    ----------
    target
        The target's name.
    model_id
        The fleet's model that the target is from.
    vehicle_id
        The vehicle that it is from.
    lifetime_km
        The service that the target stands for.
    lifetime_s
        That service's driving time.
    method
        "milp" or "nnls".
    minimised
        "time", "distance" or "laps".
    max_overshoot
        The limit on the gap, as a share of the target's magnitude.
    rounds
        Over how many rounds the laps are mixed.
    exact
        Whether damage was counted in the driving order, and not summed by lap.
    tracks
        The laps of each track.
    contexts
        The gap to the target in each context.
    warnings
        What the user should know before relying on it.
    evidence
        What parts that pass would show; None for one that release 0.1.1 stored.
    run_id
        The run that stored it in a lake.
    left_out
        The withdrawals and rejected signals that the target goes without.
    spectra
        By context, its cycles beside the fleet's. `Target.schedule` fills in this and `trade_off`.
    units
        Those of the contexts.
    trade_off
        What other limits on the overshoot would give.
    shortfalls
        For each context that is short, the rig test that makes it up.
    limited
        Whether a budget or a limit on ranges kept it from the target.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.Target({"b4_X": 100.0}, {"b4_X": 4})
    >>> tracks = [validation.Track("bumps", {"b4_X": 1e6}, duration_s=60)]
    >>> schedule = validation.plan_schedule(tracks, target)
    >>> schedule.laps, schedule.duration_s
    (100, 6000)
    """

    target: str
    model_id: str | None
    vehicle_id: str | None
    lifetime_km: float | None
    lifetime_s: float | None
    method: str
    minimised: str | None
    max_overshoot: float | None
    rounds: int
    exact: bool
    tracks: tuple[TrackLaps, ...]
    contexts: tuple[ContextGap, ...]
    warnings: tuple[str, ...]
    evidence: PassEvidence | None = None
    run_id: str | None = field(default=None, compare=False)
    left_out: tuple[str, ...] = field(default=(), compare=False)
    spectra: Mapping[str, "ComparedSpectrum"] = field(
        default_factory=dict, compare=False, repr=False
    )
    units: Mapping[str, str | None] = field(default_factory=dict, compare=False, repr=False)
    trade_off: tuple[Alternative, ...] = field(default=(), compare=False)
    shortfalls: tuple[Shortfall, ...] = field(default=(), compare=False)
    limited: bool = field(default=False, compare=False)

    @property
    def laps(self) -> int:
        """Laps of all tracks."""
        return sum(track.repetitions for track in self.tracks)

    @property
    def duration_s(self) -> float | None:
        """Driving time, without the drives between tracks."""
        return _total([track.duration_s for track in self.tracks if track.repetitions])

    @property
    def distance_km(self) -> float | None:
        """Distance on the tracks."""
        return _total([track.distance_km for track in self.tracks if track.repetitions])

    @property
    def acceleration_factor(self) -> float | None:
        """Kilometres in service per kilometre of test."""
        return _ratio(self.lifetime_km, self.distance_km)

    @property
    def time_acceleration_factor(self) -> float | None:
        """Hours in service per hour of test."""
        return _ratio(self.lifetime_s, self.duration_s)

    @property
    def meets_target(self) -> bool:
        """Whether no context is below its target."""
        return all(context.gap >= 0 for context in self.contexts)

    @property
    def feasible(self) -> bool:
        """Whether it meets the target with no overshoot beyond the limit."""
        worst = max(context.gap for context in self.contexts)
        return self.meets_target and (self.max_overshoot is None or worst <= self.max_overshoot)

    @property
    def order(self) -> list[Run]:
        """The runs, in the order to drive them."""
        laps = np.array([track.repetitions for track in self.tracks])
        runs = zip(*(part.tolist() for part in driving_order(laps, self.rounds)), strict=True)
        return [Run(number, self.tracks[k].track, count) for number, k, count in runs]

    def export(self, folder: StrPath) -> None:
        """Write repetitions, contexts, order, shortfall, spectra and trade_off, each as CSV."""
        from fatigue_udfs.validation.schedules.spectrum import export_comparisons

        for name, kind, rows in (
            ("repetitions", TrackLaps, self.tracks),
            ("order", Run, self.order),
            ("shortfall", Shortfall, self.shortfalls),
        ):
            headers = [column.name for column in fields(kind)]
            write_table(Path(folder, f"{name}.csv"), headers, map(astuple, rows))
        headers = [*(column.name for column in fields(ContextGap)), "unit", "measure"]
        gaps = ((*astuple(gap), self.units.get(gap.context), "range") for gap in self.contexts)
        write_table(Path(folder, "contexts.csv"), headers, gaps)
        export_comparisons(Path(folder), self.spectra, self.trade_off, self.units)

    def to_frame(self) -> "pd.DataFrame":
        """The laps of each track."""
        return frame_of(self.tracks, "track")

    def to_dict(self) -> dict[str, Any]:
        """What `schedule --json` prints."""
        names = [column.name for column in fields(self) if column.name != "spectra"]
        result = plain_dict(**{name: getattr(self, name) for name in (*names, *_TOTALS)})
        result["tracks"] = {row.pop("track"): row for row in result["tracks"]}
        result["contexts"] = {row.pop("context"): row for row in result["contexts"]}
        for context, spectrum in self.spectra.items():
            sizes = ("largest_range", "fleet_largest_range", "damage_beyond", "shape_gap")
            result["contexts"][context] |= plain_dict(**{n: getattr(spectrum, n) for n in sizes})
        result["evidence"] = self.evidence and self.evidence.to_dict()
        basis = self.evidence.basis if self.evidence else None
        return result | aimed_at(self.target, self.model_id, basis)

    def plot(self) -> "Chart":
        """The gaps to the target, the spectra beside the fleet's, and the trade-off."""
        return drawn("schedules", "plot_schedule", self, self.spectra, self.trade_off, self.units)

    def _heading(self) -> list[str]:
        gaps = [context.gap for context in self.contexts]
        hours = f", {self.duration_s / 3600:,.1f} h" if self.duration_s else ""
        return [
            f"Schedule for {self.target}: {self.laps:,} laps{hours}. Gap in magnitude: "
            f"{min(gaps):+.1%} to {max(gaps):+.1%}.",
            *([self.evidence.summary] if self.evidence else []),
        ]

    def _shown(self) -> "pd.DataFrame":
        return self.to_frame().query("repetitions > 0")[
            ["repetitions", "duration_s", "distance_km"]
        ]
