"""The loads that a fleet has seen, for comparison with those of a test."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.errors import first_few
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.readouts import without_means
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.whole_lives import whole_life_cells

_BASQUIN_CYCLES = (1_000, 10_000_000)
_UNLIKE_MEAN = 0.1  # of the fleet's largest range
_VERTICAL = re.compile(r"fz([_ .-]|$)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class RangeSpectrum:
    """Cycles by the upper edge of their range class, the largest range first."""

    ranges: FloatArray
    cycles: FloatArray

    @classmethod
    def of(cls, ranges: FloatArray, cycles: FloatArray) -> "RangeSpectrum":
        """The spectrum of these cycles, in any order, with equal ranges added up."""
        edges, places = np.unique(ranges[cycles > 0], return_inverse=True)
        return cls(edges[::-1], np.bincount(places, cycles[cycles > 0]).astype(float)[::-1])

    def damage_above(self, load_range: float, exponent: float) -> float:
        """The share of the damage that cycles with a larger range do."""
        damages = self.cycles * (self.ranges / self.ranges.max(initial=0)) ** exponent
        return float(damages[self.ranges > load_range * (1 + 1e-9)].sum() / (damages.sum() or 1))

    def quartiles(self, exponent: float) -> list[float]:
        """The class edges above which about a quarter, half and three quarters of the damage is."""
        damages = (self.cycles * (self.ranges / self.ranges[0]) ** exponent).cumsum()
        above = np.append(0, damages[:-1]) / damages[-1]
        return [float(self.ranges[np.abs(above - share).argmin()]) for share in (0.25, 0.5, 0.75)]


def mean_by_damage(
    ranges: FloatArray, means: FloatArray, cycles: FloatArray, exponent: float
) -> float:
    """The mean load of cycles, each weighted by its damage; 0 if there are none."""
    damages = cycles * (ranges / (ranges.max(initial=0) or 1)) ** exponent
    return float(damages @ means / (damages.sum() or 1))


@dataclass(frozen=True)
class FleetLoad:
    """A context's load in the whole fleet, to the width of a class.

    `mean` is that of the cycles, weighted by their damage. `per_km` is all vehicles' cycles over
    their distance. A table of targets gives only `largest_range`.
    """

    largest_range: float
    lowest: float | None = None
    highest: float | None = None
    mean: float | None = None
    per_km: RangeSpectrum | None = None


def _columns(cells: pd.DataFrame, load_case: str) -> FloatArray:
    """One load case's ranges, means and cycles, as three rows."""
    chosen = cells[cells["load_case"] == load_case]
    return chosen[["range_upper", "mean_centre", "cycles"]].to_numpy(float).T


def read_fleet_loads(lake: Snapshot, contexts: Iterable[str]) -> dict[str, FleetLoad]:
    """The fleet's load in each of these contexts. One with no counted cycles is left out.

    Means and extremes are those of the vehicles that give means, which a range counter does not.
    """
    known, wanted = resolve_contexts(lake.config), set(contexts)
    cases = {c: case.name for case in load_cases(known) for c in case.contexts if c in wanted}
    cells, loads = whole_life_cells(lake, set(cases.values())), {}
    driven = sums(lake, VEHICLE_DAMAGE, ["context"], ["distance_km"], {"context": list(cases)})
    with_means = cells
    if meanless := without_means(lake, cases):
        with_means = whole_life_cells(lake, set(cases.values()), but_for=meanless)
    for context, name in cases.items():
        ranges, _, cycles = _columns(cells, name)
        if not len(ranges):
            continue
        km = driven["distance_km"].get(context)
        per_km = RangeSpectrum.of(ranges, cycles / km) if km else None
        loads[context] = FleetLoad(float(ranges.max()), per_km=per_km)
        ranges, means, cycles = _columns(with_means, name)
        if len(ranges):
            loads[context] = replace(
                loads[context],
                lowest=float((means - ranges / 2).min()),
                highest=float((means + ranges / 2).max()),
                mean=mean_by_damage(ranges, means, cycles, known[context].exponent),
            )
    return loads


def beyond_the_fleet(
    ranges: Mapping[str, float], fleet: Mapping[str, FleetLoad], remedy: str
) -> Iterator[str]:
    """A warning if a test's largest range, by context, is larger than any of the fleet's."""
    ratios = {c: size / fleet[c].largest_range for c, size in ranges.items() if c in fleet}
    if over := sorted((c for c in ratios if ratios[c] > 1 + 1e-9), key=lambda c: -ratios[c]):
        listed = (f"{c} ({ranges[c]:,.5g} against {fleet[c].largest_range:,.5g})" for c in over)
        yield (
            "The test's range exceeds the largest that the fleet has seen, in "
            f"{first_few(listed, 3)}. The part may then fail in another way than in service, as by "
            f"yielding. {remedy}"
        )


def unlike_means(
    means: Mapping[str, float], fleet: Mapping[str, FleetLoad], remedy: str
) -> Iterator[str]:
    """A warning if a test's mean load, by context, is far from that of service."""
    listed = [
        f"{context} ({mean:z,.5g} against {load.mean:z,.5g})"
        for context, mean in means.items()
        if (load := fleet.get(context))
        and load.mean is not None
        and abs(mean - load.mean) > _UNLIKE_MEAN * load.largest_range
    ]
    if listed:
        yield (
            f"The test's mean load differs from the fleet's, in {first_few(listed, 3)}. "
            f"Pseudo-damage ignores the mean, which can change a life several times over. {remedy}"
        )


def is_vertical(weights: Mapping[str, float]) -> bool:
    """Whether a load is a vertical wheel force, such as `fz_fl`, or a sum of them."""
    return all(_VERTICAL.match(name) and weight > 0 for name, weight in weights.items() if weight)


def below_zero(
    lowest: Mapping[str, float], fleet: Mapping[str, FleetLoad], remedy: str
) -> Iterator[str]:
    """A warning if a vertical wheel force falls below 0, unless the fleet's are without weight.

    Such a fleet's signals have been centred, so all of its known means are near 0.
    """
    offsets = [abs(x.mean) / x.largest_range for x in fleet.values() if x.mean is not None]
    if offsets and max(offsets) < _UNLIKE_MEAN:
        return
    if listed := [f"{name} ({load:,.5g})" for name, load in lowest.items() if load < 0]:
        yield (
            f"A vertical wheel force falls below zero: {first_few(listed, 3)}. No road pulls on a "
            f"tyre. {remedy}"
        )


def outside_basquin(cycles: float) -> Iterator[str]:
    """A warning if a test has too few or too many cycles to stand for service by Basquin's law."""
    if cycles < _BASQUIN_CYCLES[0]:
        yield (
            f"The test has only {cycles:,.0f} cycles. Under {_BASQUIN_CYCLES[0]:,}, metal yields "
            "and Basquin's law seldom holds: give it more."
        )
    elif cycles > _BASQUIN_CYCLES[1]:
        yield (
            f"The test has {cycles:,.0f} cycles. Beyond {_BASQUIN_CYCLES[1]:,}, its load may lie "
            "under the fatigue limit and do none of the damage that is counted: give it fewer."
        )
