"""One lap of each track, and the table that can stand for their recordings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fatigue_udfs.errors import DataError
from fatigue_udfs.spreadsheets import read_sheet
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.fleet_loads import RangeSpectrum
from fatigue_udfs.validation.sequence import OpenCount

_FORM = (
    "Give a CSV file with a row per track: its name, then one lap's pseudo-damage under each "
    "context's name, and if known duration_s and distance_km."
)


@dataclass(frozen=True, eq=False)
class Track:
    """One lap of a proving-ground track.

    Attributes
    ----------
    name
        The track's.
    damages
        The lap's pseudo-damage by context, when it is repeated.
    duration_s
        The lap's time.
    distance_km
        The lap's length.
    counts
        Its rainflow counts, if it was recorded.
    spectra
        Each context's class width and closed cycles, if it was recorded.
    means
        Each context's mean load, weighted by the damage of its cycles, if it was recorded.
    lowest_vertical
        The lowest load of each load case that is a vertical wheel force, or a sum of them.

    Examples
    --------
    >>> Track("bumps", {"b4_X": 1e6}, duration_s=60).name
    'bumps'
    """

    name: str
    damages: Mapping[str, float]
    duration_s: float | None = None
    distance_km: float | None = None
    counts: Mapping[str, OpenCount] | None = None
    spectra: Mapping[str, tuple[float, RangeSpectrum]] | None = None
    means: Mapping[str, float] = field(default_factory=dict)
    lowest_vertical: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        sizes = {"duration_s": self.duration_s or 0, "distance_km": self.distance_km or 0}
        for what, value in {**self.damages, **sizes}.items():
            if not 0 <= value < math.inf:
                raise DataError(f"Track {self.name} has {value} for {what}: give 0 or more.")


def read_track_table(path: StrPath) -> list[Track]:
    """Read tracks whose damage is known from a CSV file.

    Parameters
    ----------
    path
        It has a row per track, and a column of pseudo-damages per context.

    Returns
    -------
    list of Track
        One for each row.

    Examples
    --------
    >>> from pathlib import Path
    >>> table = Path("demo/laps.csv")
    >>> _ = table.write_text("track,duration_s,b4_X\\nbumps,60,1e6")
    >>> read_track_table(table)[0].damages
    {'b4_X': 1000000.0}
    """
    sheet, tracks = read_sheet(path, _FORM), []
    names = sheet.column("track") or sheet.columns[0]
    sizes = [sheet.column("duration_s"), sheet.column("distance_km")]
    if names in sizes:
        raise sheet.error("the first column does not name the tracks")
    contexts = [column for column in sheet.columns if column not in (names, *sizes)]
    rows = sheet.by_name(names)
    sheet.refuse_summary_rows(rows)
    for name, row in rows.items():
        damages = {c: sheet.number(row, c, name) for c in contexts}
        seconds, km = (sheet.number(row, c, name) if c and row[c] else None for c in sizes)
        tracks.append(Track(name, damages, seconds, km))
    return tracks
