"""How like service a schedule's loads are: its ranges, their means, and wheels off the ground.

Damage above a range is linear in the laps, so limits on its share are rows of the programme.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import optimize

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.validation.fleet_loads import below_zero, beyond_the_fleet, unlike_means
from fatigue_udfs.validation.rigs.benches import parked_allowances
from fatigue_udfs.validation.schedules.result import Schedule
from fatigue_udfs.validation.schedules.settings import ScheduleSettings
from fatigue_udfs.validation.schedules.spectrum import ComparedSpectrum, lap_spectrum
from fatigue_udfs.validation.schedules.tracks import Track
from fatigue_udfs.validation.targets import Target

_BETWEEN_TRACKS = 0.01  # of the damage: what the steps from track to track may add to a share


def range_rules(
    tracks: Sequence[Track], shares: FloatArray, target: Target, settings: ScheduleSettings
) -> FloatArray:
    """Rows, with a column for each track, whose products with the laps may not be above 0."""
    beyond, shape, rows = settings.max_damage_beyond, settings.max_shape_gap, []
    if beyond is None and shape is None:
        return np.zeros((0, len(tracks)))
    if any(track.spectra is None for track in tracks):
        raise ConfigError("A limit on ranges needs the tracks' recordings, and not their damages.")
    for context, of_context in zip(target.magnitudes, shares, strict=True):
        if context not in (tracks[0].spectra or ()):  # its damage is not that of its ranges
            continue
        load, exponent = target.fleet.get(context), target.exponents[context]
        if not load or (shape is not None and not load.per_km):
            raise ConfigError(
                f"A limit on ranges needs the fleet's cycles in {context}: give --lake."
            )
        limits = [] if beyond is None else [(load.largest_range, 0.0, beyond)]
        if shape is not None and load.per_km:
            sizes = load.per_km.quartiles(exponent)
            wanted = (load.per_km.damage_above(size, exponent) for size in sizes)
            limits += [(x, w - shape, w + shape) for x, w in zip(sizes, wanted, strict=True)]
        laps = [lap_spectrum(track, context) for track in tracks]
        for size, least, most in limits:
            above = np.array([lap.damage_above(size, exponent) for lap in laps])
            rows += [of_context * (above - most), of_context * (least - above)]
    return np.array([row for row in rows if (row > 0).any()]).reshape(-1, len(tracks))


def attainable_shape_gap(
    tracks: Sequence[Track], shares: FloatArray, target: Target, settings: ScheduleSettings
) -> float | None:
    """The limit on the shape as set, or if no mix of tracks keeps it, the least that one does."""
    if (asked := settings.max_shape_gap) is None:
        return None
    sizes = np.maximum(shares.max(axis=0), 1e-300)
    loaded = (shares / sizes)[shares.any(axis=1)]

    def is_kept(gap: float) -> bool:
        alone = ScheduleSettings(max_shape_gap=gap)
        rules = range_rules(tracks, shares, target, alone) / sizes
        rows = np.vstack([rules, -loaded])
        limits = np.append(np.zeros(len(rules)), -np.ones(len(loaded)))
        return bool(optimize.linprog(0 * sizes, rows, limits).success)

    gaps = [asked, *(percent / 100 for percent in range(math.floor(100 * asked) + 1, 101))]
    return gaps[min(bisect_left(gaps, True, key=is_kept), len(gaps) - 1)]


def _of_ranges(
    spectra: Mapping[str, ComparedSpectrum], target: Target, settings: ScheduleSettings
) -> Iterator[str]:
    beyond = max((spectrum.damage_beyond or 0 for spectrum in spectra.values()), default=0)
    remedy = f"Such ranges do up to {beyond:.0%} of a context's damage"
    remedy += (
        ": limit that with --max-damage-beyond." if settings.max_damage_beyond is None else "."
    )
    ranges = {context: spectrum.largest_range for context, spectrum in spectra.items()}
    yield from beyond_the_fleet(ranges, target.fleet, remedy)
    for key, name in (("max_damage_beyond", "damage_beyond"), ("max_shape_gap", "shape_gap")):
        limit, values = getattr(settings, key), {c: getattr(s, name) for c, s in spectra.items()}
        if limit is not None and (
            over := [f"{c} ({x:.0%})" for c, x in values.items() if x > limit + _BETWEEN_TRACKS]
        ):
            yield (
                f"The schedule is over `{key}` in {first_few(over)}, and is the nearest that was "
                "found. Add a track that is more like service, or mix a short test over fewer "
                "--rounds."
            )


def unlike_service(
    schedule: Schedule, tracks: Sequence[Track], spectra: Mapping[str, ComparedSpectrum],
    target: Target, settings: ScheduleSettings,
) -> Iterator[str]:  # fmt: skip
    """Warnings of each way in which the driven tracks load a part as service does not."""
    yield from _of_ranges(spectra, target, settings)
    if aged := parked_allowances(target):
        yield (
            f"In {first_few(aged)}, the tracks stand for the hours of driving alone. `rig` gives "
            "a chamber's hours, with those for parking."
        )
    laps = {row.track: row.repetitions for row in schedule.tracks}
    driven, means = [track for track in tracks if laps[track.name] and track.means], {}
    for context in driven[0].means if driven else ():
        if context not in target.magnitudes:
            continue
        if any(damages := [laps[track.name] * track.damages[context] for track in driven]):
            means[context] = float(np.average([t.means[context] for t in driven], weights=damages))
    yield from unlike_means(means, target.fleet, "Check the test car's payload and its sensors.")
    lowest = {f"{load} on {t.name}": x for t in driven for load, x in t.lowest_vertical.items()}
    yield from below_zero(lowest, target.fleet, "Check the recording, or leave that track out.")
