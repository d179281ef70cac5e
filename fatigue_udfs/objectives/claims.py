"""The claims that a backtest checks, and what it found of them in words."""

from collections.abc import Iterator

import pandas as pd

from fatigue_udfs.errors import which_contexts
from fatigue_udfs.lake.schemas.models import BACKTESTS
from fatigue_udfs.lake.snapshot import Snapshot

CLAIMS = {
    "vehicle_interval": "A vehicle's later driving lies in the interval from its earlier driving",
    "later_damage": "Later damage per km lies in the interval forecast for remaining life",
    "block_scatter": "Scatter of damage between stretches of one vehicle's driving",
    "above_90": "Other vehicles above the model's 90% quantile",
    "above_99": "Other vehicles above its 99% quantile",
    "bound": "Half the fleet's bound is enough for the other half",
    "half_fleets": "Largest over smallest design of half-fleets",
}
"""By the name in `backtests`, what is compared."""


def claim_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim that could be checked, with the means over its contexts."""
    numbers = ["claimed", "found", "chance_lower", "chance_upper", "cases"]
    means = rows.groupby("claim")[numbers].mean()
    failing = (
        rows[~rows["holds"].astype("boolean").fillna(True)].groupby("claim")["context"].agg(list)
    )
    checked = [claim for claim in CLAIMS if claim in means.index]
    fails_in = pd.Series({claim: failing.get(claim, []) for claim in checked}, dtype=object)
    return means.loc[checked].assign(fails_in=fails_in)


def _sentences(rows: pd.DataFrame) -> Iterator[str]:
    claims = claim_rows(rows).dropna(subset="claimed")
    failed = claims[claims["fails_in"].map(bool)]
    yield f"{len(claims) - len(failed)} of {len(claims)} claims held on the fleet's own driving."
    for claim, contexts in failed["fails_in"].items():
        worst = rows[(rows["claim"] == claim) & rows["context"].isin(contexts)]
        yield (
            f"Failed: {CLAIMS[str(claim)].lower()}: {worst['found'].mean():.0%}, where "
            f"{worst['claimed'].mean():.0%} "
            f"is claimed, in {which_contexts(contexts, rows['context'].nunique())}."
        )


def backtest_statement(lake: Snapshot, model_id: str) -> list[str]:
    """What the latest backtest found, to lead all else that is said of trusting this model."""
    rows: pd.DataFrame = lake.read(BACKTESTS).to_pandas()
    if rows.empty:
        return [
            "The model's claims have not been checked on this fleet. Run `fleet-fatigue backtest`."
        ]
    whose = "" if rows["model_id"].iloc[0] == model_id else " of another model of this fleet"
    return [f"Backtest{whose}: {' '.join(_sentences(rows))}"]
