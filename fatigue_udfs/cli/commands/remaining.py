"""`fleet-fatigue remaining`."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import FullOption, JsonOption, LakeOption, StrengthOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table

_LONGEST_SERVICE_YEARS = 30
_SHOWN = 20


def _end_in_words(end: date | None) -> str | None:
    """A date beyond any vehicle's service is no forecast."""
    if end and end.year > datetime.now(UTC).year + _LONGEST_SERVICE_YEARS:
        return f"in over {_LONGEST_SERVICE_YEARS} years"
    return end.isoformat() if end else None


def command(
    part: Annotated[Path, typer.Argument(help="YAML file: load case, stress per load, S-N curve.")],
    lake: LakeOption,
    strength: StrengthOption = None,
    full: FullOption = False,
    as_json: JsonOption = False,
) -> None:
    """List each vehicle's consumed life, remaining distance and end date for a part.

    Example: fleet-fatigue remaining conf/demo_part.yaml --lake demo/lake
    """
    lives = fleet_at(lake).remaining(part, strength=strength)
    if as_json:
        print_json(lives.to_dict())
        return
    shown = lives if full else lives[:_SHOWN]
    if worn := [life for life in lives if life.remaining_km not in (None, float("inf"))]:
        first = min(worn, key=lambda life: life.remaining_km or 0)
        print(f"{first.vehicle_id} has the least life left: {first.remaining_km:,.0f} km.")
    print(f"The {len(shown):,} most worn of {len(lives):,} vehicles:\n")
    print_table(
        [
            "vehicle",
            "driven (km)",
            "consumed (%)",
            "at least (%)",
            "remaining (km)",
            "90% from",
            "to",
            "recent km a day",
            "used up on",
            "peak (MPa)",
        ],
        (
            [
                life.vehicle_id,
                life.distance_km,
                100 * life.consumed,
                100 * life.consumed_at_least,
                "unlimited" if life.remaining_km == float("inf") else life.remaining_km,
                life.remaining_km_lower,
                life.remaining_km_upper,
                life.recent_km_per_day,
                _end_in_words(life.end_date),
                life.peak_mpa,
            ]
            for life in shown
        ),
    )
    print_next("--full lists every vehicle, and --json adds segments and intervals on dates.")
