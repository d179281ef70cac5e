"""Each vehicle's consumed life, remaining distance and end date, from a lake's counts."""

import logging
import math
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.config.section import Name, Positive, Section, load_yaml
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.counting.laws import Ageing, MeanTemperature
from fatigue_udfs.counting.summary import ClosedSummary, close
from fatigue_udfs.errors import (
    ConfigError,
    DataError,
    first_few,
    suggestion,
)
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.packing import unpack
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.readouts import readout_doubts
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.life.hysteresis import damage_in_any_order
from fatigue_udfs.life.recent_use import RecentUse, recent_use
from fatigue_udfs.life.sn_curve import (
    TWO_CORRECTIONS,
    Curve,
    MeanStress,
    SNCurve,
    breaking_stress_mpa,
    corrects_twice,
    miner_sum,
)
from fatigue_udfs.results import Result, drawn, frame_of, plain_dict
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart

log = logging.getLogger(__name__)

_STRAIN_LIFE_SLOPE = 6.0  # about that of a steel's life against elastic stress at 100,000 cycles


class Part(Section):
    """A spot whose stress is static_mpa + mpa_per_load * a load case of the lake.

    Attributes
    ----------
    load_case
        The lake's load case that stresses it.
    mpa_per_load
        Stress per unit of the load, in MPa.
    static_mpa
        Stress at zero load, in MPa.
    curve
        The material's S-N or strain-life curve, in MPa.
    mean_stress
        The mean-stress correction. The default is none.
    damage_limit
        The Miner's sum at which the part fails.

    Examples
    --------
    >>> from fatigue_udfs.life import SNCurve
    >>> curve = SNCurve(measure="amplitude", stress_mpa=100, cycles=1e6, slope=5)
    >>> Part(load_case="FZ_f0", mpa_per_load=0.025, curve=curve).static_mpa
    0.0
    """

    load_case: Name
    mpa_per_load: float
    static_mpa: float = 0.0
    curve: Curve
    mean_stress: MeanStress = MeanStress()
    damage_limit: Positive = 1.0

    @model_validator(mode="after")
    def _loaded(self) -> Self:
        if not self.mpa_per_load:
            raise ValueError("mpa_per_load: give the stress that one unit of load causes, not 0.")
        if corrects_twice(self.curve, self.mean_stress):
            raise ValueError(TWO_CORRECTIONS)
        return self


@dataclass(frozen=True)
class VehicleLife:
    """How much of a part's life one vehicle has used.

    Attributes
    ----------
    vehicle_id
        The vehicle.
    distance_km
        The recorded distance over which the part's load case had valid data.
    consumed
        The share of the life used, at most: each cycle is taken at the worst corner of its class.
    consumed_at_least
        The share used with each cycle at the mildest corner of its class.
    remaining_km
        If the vehicle goes on as it has. It is infinite if no cycle does damage, and None if no
        distance was recorded.
    peak_mpa
        A bound on the stress's absolute value.
    omitted_cycles
        Cycles below the counting's gate.
    by_segment
        `consumed`, for each segment's own count.
    recent_km_per_day
        Over its last 90 days.
    end_date
        The day on which the life is used up if the vehicle goes on as in those days. It is None
        with no dated driving, or if the life never ends, and the last day recorded if it has ended.
    remaining_km_lower, remaining_km_upper
        A 90% interval for how its use may change, as the fleet's own past shows. It does not cover
        the part's scatter, and is None with under 19 vehicles that drove on four days.
    end_date_earliest, end_date_latest
        The same for the date.

    Examples
    --------
    >>> from fatigue_udfs.life import remaining_lives
    >>> worst = remaining_lives("demo/lake", "conf/demo_part.yaml")[0]
    >>> worst.consumed_at_least <= worst.consumed
    True
    """

    vehicle_id: str
    distance_km: float | None
    consumed: float
    consumed_at_least: float
    remaining_km: float | None
    peak_mpa: float
    omitted_cycles: float
    by_segment: dict[str, float]
    recent_km_per_day: float | None = None
    end_date: date | None = None
    remaining_km_lower: float | None = None
    remaining_km_upper: float | None = None
    end_date_earliest: date | None = None
    end_date_latest: date | None = None


class RemainingLives(list[VehicleLife], Result):
    """The vehicles' lives, the most worn first."""

    left_out: tuple[str, ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each vehicle."""
        return frame_of(self, "vehicle_id").drop(columns="by_segment")

    def to_dict(self) -> dict[str, Any]:
        """What `remaining --json` prints."""
        return plain_dict(vehicles=self, left_out=self.left_out)

    def plot(self) -> "Chart":
        """The life that each vehicle has used, against its distance."""
        return drawn("answers", "plot_remaining", self)

    def _heading(self) -> list[str]:
        return ["The share of the part's life that each vehicle has used, the most worn first."]


def _position(name: str, cases: tuple[LoadCase, ...], lake: Snapshot) -> int:
    for position, case in enumerate(cases):
        if name == case.name or name in case.contexts:
            if isinstance(case.law, Ageing | MeanTemperature):
                raise ConfigError(
                    f"load_case: the damage of {name} depends on its temperature, which an S-N "
                    "curve does not take. Read it from `vehicle_damage`."
                )
            return position
    hint = suggestion(name, (case.name for case in cases))
    raise ConfigError(f'load_case: {lake} has no load case "{name}". {hint}')


def _bounds(
    summary: ClosedSummary, residual: FloatArray, width: float, part: Part
) -> tuple[float, float, float]:
    """Life used with each cycle at its class's mildest and worst corner, and the peak stress.

    For strain-life, the cycles also come in their mildest and worst order.
    """
    range_classes, mean_classes, cycles = summary.matrix.T
    step = abs(part.mpa_per_load) * width
    centres = part.static_mpa + part.mpa_per_load * width * (mean_classes + 0.5)
    stresses, counts = part.static_mpa + part.mpa_per_load * residual, cycles * summary.cycle_unit

    def damage(ranges: FloatArray, means: FloatArray, *, worst: bool) -> float:
        if isinstance(part.curve, SNCurve):
            return miner_sum(ranges, means, counts, part.curve, part.mean_stress)
        if len(stresses):
            extremes = stresses.min(), stresses.max()
        else:  # a counter's matrix, or a shaft's turns, come with no residual
            extremes = (centres - ranges / 2).min(), (centres + ranges / 2).max()
        return float(counts @ damage_in_any_order(part.curve, ranges, means, extremes, worst=worst))

    worst = damage(step * range_classes, centres + step / 2, worst=True)
    mildest = damage(step * np.maximum(range_classes - 1, 0), centres - step / 2, worst=False)
    peak = np.max(np.abs(centres) + step * (range_classes + 1) / 2, initial=0)
    return mildest / part.damage_limit, worst / part.damage_limit, float(peak)


def _valid_km(row: Row, case: LoadCase) -> float | None:
    """The distance over which the load case had data."""
    if row["distance_km"] is None:
        return None
    lost = sum(s["distance_km"] for s in row["skipped"] or () if s["load_case"] == case.name)
    return float(row["distance_km"] - lost) if lost < (1 - 1e-12) * row["distance_km"] else 0.0


def _remaining_km(consumed: float, distance_km: float | None) -> float | None:
    if consumed >= 1:
        return 0.0
    if not distance_km:
        return None
    return distance_km * (1 - consumed) / consumed if consumed else math.inf


def _intervals(
    use: RecentUse, consumed: float, left_km: float | None, power: float
) -> dict[str, Any]:
    """`power` turns a factor on the context's pseudo-damage into one on the part's damage."""
    ends: dict[str, Any] = {}
    if use.per_km and left_km is not None:
        ends["remaining_km_upper"], ends["remaining_km_lower"] = (
            left_km / f**power for f in use.per_km
        )
    if use.per_day:
        paces = (factor ** max(power, 1) for factor in use.per_day)
        ends["end_date_latest"], ends["end_date_earliest"] = (
            use.end_date(consumed, left_km, pace) for pace in paces
        )
    return ends


def _warn(lives: list[VehicleLife], part: Part) -> None:
    ultimate = breaking_stress_mpa(part.curve, part.mean_stress)
    wide = "The classes are too wide to give the life within a factor of 2 (lower `class_width` "
    wide += "and reprocess)"
    if not isinstance(part.curve, SNCurve):
        wide += ", or the order of the cycles, which the lake does not keep, matters that much"
    for message, affected in {
        "Stress peaks reach the ultimate strength, where no fatigue curve holds": (
            life for life in lives if life.peak_mpa >= ultimate
        ),
        "No distance was recorded, so none remaining is given": (
            life for life in lives if life.remaining_km is None
        ),
        "No dated driving is known, so no date is given": (
            life for life in lives if life.recent_km_per_day is None and life.distance_km
        ),
        wide: (life for life in lives if life.consumed > 2 * life.consumed_at_least),
    }.items():
        if names := first_few(life.vehicle_id for life in affected):
            log.warning("%s: %s.", message, names)
    if omitted := sum(life.omitted_cycles for life in lives):
        log.warning("%s cycles below the lake's gate add no damage here.", f"{omitted:,.0f}")


def remaining_lives(lake: AnyLake, part: StrPath | Part) -> RemainingLives:
    """How much of a part's life each vehicle has used.

    It comes from the vehicle's whole-life matrix. The sum of the segments' matrices would lack the
    cycles that span segments, which are often the largest.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    part
        A part, or its YAML file.

    Returns
    -------
    list of VehicleLife
        The most consumed first.

    Examples
    --------
    >>> len(remaining_lives("demo/lake", "conf/demo_part.yaml"))
    324
    """
    part = part if isinstance(part, Part) else load_yaml(part, Part)
    lake = snapshot_of(lake)
    config = lake.config
    cases = load_cases(resolve_contexts(config))
    position = _position(part.load_case, cases, lake)
    case, lives, dead = cases[position], RemainingLives(), list[str]()
    lives.left_out = note_left_out(lake, case.contexts)
    segments: dict[str, dict[str, float]] = {}
    slope = part.curve.slope if isinstance(part.curve, SNCurve) else _STRAIN_LIFE_SLOPE
    nearest = min(range(len(case.contexts)), key=lambda k: abs(case.exponents[k] - slope))
    needs_means = part.mean_stress.method != "none" or not isinstance(part.curve, SNCurve)
    for doubt in readout_doubts(lake, [case.contexts[nearest]], needs_means=needs_means):
        log.warning("%s", doubt)
    uses = recent_use(lake, case.contexts[nearest])
    stored = lake.scan(OPEN_COUNTS, ["vehicle_id", "segment", "distance_km", "skipped", "counts"])
    for row in (row for rows in stored for row in rows.to_pylist()):
        vehicle, distance_km = row["vehicle_id"], _valid_km(row, case)
        count = unpack(row["counts"])[position]
        if not (len(count.residual) or len(count.matrix)):  # no valid sample: unknown, not unused
            dead += [vehicle] * (row["segment"] is None)
            continue
        summary = close(count, case, config.counting.residual)
        try:
            least, most, peak = _bounds(summary, count.residual, case.class_width, part)
        except DataError as error:
            raise DataError(f"Vehicle {vehicle}: {error}") from None
        by_segment = segments.setdefault(vehicle, {})
        if row["segment"] is not None:
            by_segment[row["segment"]] = most
            continue
        use = uses.get(vehicle, RecentUse())
        left_km, omitted = _remaining_km(most, distance_km), summary.omitted_cycles
        lives.append(
            VehicleLife(
                vehicle,
                distance_km,
                most,
                least,
                left_km,
                peak,
                omitted,
                by_segment,
                use.km_per_day,
                use.end_date(most, left_km),
                **_intervals(use, most, left_km, slope / case.exponents[nearest]),
            )
        )
    if dead:
        log.warning("Left out, with no valid data in %s: %s.", case.name, first_few(dead))
    if not lives:
        raise DataError(f"{lake} holds no counts yet: run `fleet-fatigue ingest`.")
    lives.sort(key=lambda life: (-life.consumed, life.vehicle_id))
    _warn(lives, part)
    return lives
