"""A schedule's cycles by range, beside the fleet's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.residual import ResidualPolicy, residual_cycles
from fatigue_udfs.table_files import write_table
from fatigue_udfs.validation.fleet_loads import RangeSpectrum
from fatigue_udfs.validation.schedules.result import Alternative, Schedule
from fatigue_udfs.validation.schedules.tracks import Track
from fatigue_udfs.validation.targets import Target


@dataclass(frozen=True)
class ComparedSpectrum:
    """A context's cycles in the whole schedule, and the fleet's mean over a lifetime if known.

    `damage_beyond` is the share of the schedule's damage from ranges above the fleet's largest.
    `shape_gap` is the most by which the two spectra's shares of damage differ, above a quartile of
    the fleet's.
    """

    schedule: RangeSpectrum
    fleet: RangeSpectrum | None
    fleet_largest_range: float | None
    damage_beyond: float | None
    shape_gap: float | None = None

    @property
    def largest_range(self) -> float:
        """The schedule's largest range."""
        return float(self.schedule.ranges.max(initial=0))


def _in_classes(pairs: FloatArray, gate: float, width: float) -> FloatArray:
    ranges = np.abs(pairs[:, 0] - pairs[:, 1])
    return np.asarray(np.ceil(ranges[ranges >= gate] / width) * width)


def lap_spectrum(track: Track, context: str) -> RangeSpectrum:
    """The cycles of one recorded lap among many."""
    count, (width, closed) = (track.counts or {})[context], (track.spectra or {})[context]
    between = _in_classes(residual_cycles(count.residual, "repeat")[0], count.gate, width)
    cycles = np.append(closed.cycles, np.ones(len(between)))
    return RangeSpectrum.of(np.append(closed.ranges, between), cycles)


def _spectrum(
    tracks: Mapping[str, Track], schedule: Schedule, context: str, policy: ResidualPolicy
) -> RangeSpectrum:
    """The schedule's cycles by class: the same cycles whose damage `Sequencer` adds up."""
    counts = {name: (track.counts or {})[context] for name, track in tracks.items()}
    runs, parts = schedule.order, list[tuple[FloatArray, FloatArray]]()

    def add(pairs: FloatArray, times: float) -> None:
        ranges = _in_classes(pairs, counts[row.track].gate, width)
        parts.append((ranges, np.full(len(ranges), times)))

    for row in schedule.tracks:
        width, closed = (tracks[row.track].spectra or {})[context]
        parts.append((closed.ranges, closed.cycles * row.repetitions))
        between = row.repetitions - sum(run.track == row.track for run in runs)
        add(residual_cycles(counts[row.track].residual, "repeat")[0], between)
    residuals = np.concatenate([np.empty(0), *(counts[run.track].residual for run in runs)])
    pairs, residual = close_cycles(residuals)
    add(pairs, 1)
    add(*residual_cycles(residual, policy))
    return RangeSpectrum.of(*map(np.concatenate, zip(*parts, strict=True)))


def compare_spectra(
    schedule: Schedule, tracks: Sequence[Track], target: Target, residual: ResidualPolicy = "repeat"
) -> dict[str, ComparedSpectrum]:
    """Each context's range spectrum under the schedule, beside the fleet's.

    Parameters
    ----------
    schedule : Schedule
        From `plan_schedule`.
    tracks : sequence of Track
        Its tracks, from `count_tracks`. A table of damages has no cycles, and gives no spectrum.
    target : Target
        Its target. After `with_fleet_loads`, it holds the fleet's cycles.
    residual : {"repeat", "half", "none"}
        How to close what the whole test leaves open.

    Returns
    -------
    dict of str to ComparedSpectrum
        By context. Ranges are the upper edges of their classes, in the context's unit.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.lake_target("demo/lake", bound=True).only(["b4_FZ_f45"])
    >>> tracks = validation.count_tracks("demo/tracks/potholes.parquet", target)
    >>> schedule = validation.plan_schedule(tracks, target)
    >>> list(validation.compare_spectra(schedule, tracks, target))
    ['b4_FZ_f45']
    """
    if not all(track.spectra for track in tracks):
        return {}
    by_name, compared = {track.name: track for track in tracks}, {}
    for gap in (gap for gap in schedule.contexts if gap.context in (tracks[0].spectra or ())):
        scheduled, load = (
            _spectrum(by_name, schedule, gap.context, residual),
            target.fleet.get(gap.context),
        )
        fleet, shape, power = None, None, gap.exponent
        if load and (per_km := load.per_km):
            shape = max(
                abs(scheduled.damage_above(size, power) - per_km.damage_above(size, power))
                for size in per_km.quartiles(power)
            )
            if target.lifetime_km:
                fleet = RangeSpectrum(per_km.ranges, per_km.cycles * target.lifetime_km)
        largest = load.largest_range if load else None
        beyond = scheduled.damage_above(largest, power) if largest else None
        compared[gap.context] = ComparedSpectrum(scheduled, fleet, largest, beyond, shape)
    return compared


def _rows(
    spectra: Mapping[str, ComparedSpectrum], units: Mapping[str, str | None]
) -> Iterator[tuple[object, ...]]:
    for context, compared in spectra.items():
        for source, spectrum in (("schedule", compared.schedule), ("fleet", compared.fleet)):
            if spectrum:
                columns = zip(
                    spectrum.ranges, spectrum.cycles, spectrum.cycles.cumsum(), strict=True
                )
                yield from ((context, source, *values, units.get(context)) for values in columns)


def export_comparisons(
    folder: Path,
    spectra: Mapping[str, ComparedSpectrum],
    trade_off: Sequence[Alternative],
    units: Mapping[str, str | None],
) -> None:
    """Write spectra.csv and trade_off.csv, even with no rows: none of an earlier run may stay."""
    headers = ["context", "source", "range_upper", "cycles", "cycles_this_large", "unit"]
    write_table(folder / "spectra.csv", headers, _rows(spectra, units))
    headers = [field.name for field in fields(Alternative)]
    write_table(folder / "trade_off.csv", headers, map(astuple, trade_off))
