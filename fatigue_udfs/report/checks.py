"""What the report says of trust in the fleet as a whole: alerts, facts and the backtest."""

from typing import Any

from fatigue_udfs.errors import first_few
from fatigue_udfs.hot_spots.result import one_in
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.objectives.claims import CLAIMS, backtest_statement, claim_rows
from fatigue_udfs.objectives.parts import ALL_CONTEXTS
from fatigue_udfs.objectives.trust import trust_statement
from fatigue_udfs.report.charts import number
from fatigue_udfs.report.listings import TextTable, listing
from fatigue_udfs.report.source import Frames

_STATES = {
    "running": "A run is in progress. This report shows the lake before it.",
    "interrupted": "A run was killed. This is the lake before it, until the next ingestion.",
    "failed": "The last ingestion failed, so its data is missing.",
}


def alerts(fleet: Frames, status: dict[str, Any]) -> list[str]:
    """What makes the whole report doubtful. `status` is that of `lake_status`."""
    sentences = [_STATES[status["state"]]] if status["state"] in _STATES else []
    if status["model"] and not status["model"]["up_to_date"]:
        sentences.append(
            "The data has changed since the fit, so these objectives are out of date. Ask for a "
            "new fit."
        )
    if changed := first_few(fleet.in_other_units, 3):
        sentences.append(
            f"Since the fit, {changed} has been counted in another unit. Each figure states its "
            "own, and Explore is left out until the next fit."
        )
    return [*sentences, *status["notes"]]


def troubles_with_data(fleet: Frames, status: dict[str, Any]) -> str:
    """One line that counts what is doubted or left out; empty if nothing is."""
    counts = {
        "files not counted": len(status["not_counted"]),
        "findings": sum(status["findings"].values()),
        "signals withdrawn or rejected": len(left_out(fleet.lake)),
    }
    return "; ".join(f"{what}: {count:,}" for what, count in counts.items() if count).capitalize()


def _facts(fleet: Frames) -> list[str]:
    rows, km = fleet.objectives, fleet.vehicles["distance_km"]
    facts = trust_statement(rows, len(km))
    if km.isna().all():  # a model of magnitudes
        return facts
    facts[:0] = backtest_statement(fleet.lake, rows["model_id"].iloc[0])
    facts.append(
        f"The median vehicle recorded {number(km.median(), 3)} km, which is extrapolated "
        f"{number(fleet.lifetime_km / km.median(), 3)} times."
    )
    covs = fleet.damage.groupby("context", observed=True)["damage_cov"].median().dropna()
    if len(covs):
        facts.append(
            "By chance alone, the median vehicle's recorded damage has a coefficient of variation "
            f"of up to {covs.max():.0%}, in {covs.idxmax()}. More distance lowers it."
        )
    risks = fleet.model_rows("part_risk", design="per_context")
    parts = risks.groupby("part")["part_risk"].agg(["first", "size"]).query("size > 1")
    for part, risk, size in parts.nlargest(3, "first").itertuples():
        which = "A part with all" if part == ALL_CONTEXTS else f'"{part}", with its'
        facts.append(
            f"Risks add up. {which} {size} loads, if designed to each one's best estimate, would "
            f"fail with a risk of {one_in(risk)}."
        )
    return facts


def basis(fleet: Frames) -> list[TextTable]:
    """What the objectives rest on, and the fit's warnings."""
    if fleet.vehicles.empty:
        return []
    sentences = {
        "What the objectives rest on": _facts(fleet),
        "Warnings of the fit": list(fleet.model_rows("fit_warnings")["message"]),
    }
    return [
        listing(title, "", [""], ([text] for text in texts), ends_in_message=True)
        for title, texts in sentences.items()
        if texts
    ]


def backtest(fleet: Frames) -> TextTable | None:
    """Each of the model's claims beside what the fleet's other driving showed, if checked."""
    if (rows := fleet.model_rows("backtests")).empty:
        return None
    contexts, lines = rows["context"].nunique(), []
    for claim, row in claim_rows(rows).dropna(subset="claimed").iterrows():
        failing = len(row["fails_in"])
        verdict = f"fails in {failing} of {contexts} contexts" if failing else "holds"
        usual = f"{row['chance_lower']:.0%} to {row['chance_upper']:.0%}"
        shares = f"{row['claimed']:.0%}", f"{row['found']:.0%}"
        lines.append([CLAIMS[str(claim)], *shares, usual, verdict])
    reading = (
        "The model was fitted to part of the driving, and checked on the rest. Shares are means "
        "over the loads. A claim fails where chance gives so bad a result under 1 time in 50."
    )
    headers = ["Claim", "Claimed", "Found", "Usual by chance", "Verdict"]
    return listing("Backtest", reading, headers, lines)
