"""A recording's count, and its comparison with another's."""

import logging
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.results import Result, drawn, plain_dict

if TYPE_CHECKING:
    from fatigue_udfs.api.recording import Recording
    from fatigue_udfs.report import Chart

log = logging.getLogger(__name__)

_MAIN_COLUMNS = ["pseudo_damage", "magnitude", "unit", "intensity", "cycles"]


@dataclass(frozen=True, eq=False)
class Count(Result):
    """A recording's damage by context. `count["distance_km"]` gives one of the keys of `to_dict`.

    `matrices` has each load case's unit, and the columns of its range-mean matrix.
    """

    _facts: dict[str, Any]
    matrices: dict[str, dict[str, Any]] = field(repr=False)

    def __getitem__(self, key: str) -> Any:
        return self._facts[key]

    @property
    def warnings(self) -> list[str]:
        """What reading and cleaning left out or doubted."""
        return list(self["warnings"])

    def to_frame(self) -> pd.DataFrame:
        """A row for each context."""
        return pd.DataFrame.from_dict(self["contexts"], "index").rename_axis("context")

    def to_dict(self) -> dict[str, Any]:
        """What `count --json` prints."""
        return plain_dict(**self._facts)

    def plot(self) -> "Chart":
        """Each load case's rainflow matrix and range spectrum."""
        return drawn("cycles", "plot_count", self.matrices)

    def _heading(self) -> list[str]:
        distance = "" if self["distance_km"] is None else f", {self['distance_km']:,.2f} km"
        return [f"{self['samples']:,} samples{distance}; residual: {self['residual']}"]

    def _shown(self) -> pd.DataFrame:
        return self.to_frame()[_MAIN_COLUMNS]


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """One recording's damage over that of a reference, in the contexts that both have."""

    recordings: tuple["Recording", "Recording"]
    counts: tuple[Count, Count] = field(repr=False)
    ratios: pd.DataFrame
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """By context, the ratios of damage and of damage per km, and both as factors on ranges."""
        return self.ratios

    def to_dict(self) -> dict[str, Any]:
        """What `count --against --json` prints: the count, the reference's, and the ratios."""
        return self.counts[0].to_dict() | plain_dict(
            against=self.counts[1].to_dict(),
            relative=self.ratios.to_dict("index"),
            comparison_warnings=self.warnings,
        )

    def plot(self) -> "Chart":
        """The range spectra and the PSDs of the two, overlaid."""
        return drawn("recordings", "plot_comparison", self)

    def _heading(self) -> list[str]:
        return ["The damage of {} over that of {}.".format(*(r.name for r in self.recordings))]


def compared(
    recordings: tuple["Recording", "Recording"], counts: tuple[Count, Count]
) -> Comparison:
    """The first count over the second. A ratio to no damage, or to no distance, is NaN."""
    ours, theirs = (count.to_frame() for count in counts)
    names = " and ".join(recording.name for recording in recordings)
    shared, warnings = ours.index.intersection(theirs.index, sort=False), []
    if shared.empty:
        raise DataError(f"{names} share no context: name their channels alike under `channels`.")
    if len(apart := ours.index.symmetric_difference(theirs.index)):
        warnings.append(f"Only one of the two has {first_few(apart)}: not compared.")
    ours, theirs = ours.loc[shared], theirs.loc[shared]
    stated = ours["unit"].notna(), theirs["unit"].notna()
    if len(unlike := shared[stated[0] & stated[1] & (ours["unit"] != theirs["unit"])]):
        raise DataError(
            f"{names} have {unlike[0]} in {ours['unit'][unlike[0]]} and {theirs['unit'][unlike[0]]}"
            ": set the channel's `count_in`."
        )
    if len(unsure := shared[stated[0] != stated[1]]):
        warnings.append(
            f"Only one of the two states the unit of {first_few(unsure)}. They are compared as if "
            "it were the same: set the channel's `unit`."
        )
    for warning in warnings:
        log.warning("%s", warning)
    sizes = ["magnitude", "intensity"]
    reference = theirs[sizes].astype(float)
    factors = ours[sizes].astype(float) / reference.where(reference > 0)
    columns = {
        "relative_damage": factors["magnitude"] ** ours["exponent"],
        "relative_damage_per_km": factors["intensity"] ** ours["exponent"],
        "magnitude_ratio": factors["magnitude"],
        "intensity_ratio": factors["intensity"],
    }
    return Comparison(recordings, counts, pd.DataFrame(columns), tuple(warnings))
