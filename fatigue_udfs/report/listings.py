"""The report's tables and sentences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.breakdown import worst_directions
from fatigue_udfs.errors import first_few
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.lake.query import reduced
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.objectives.claims import backtest_statement
from fatigue_udfs.objectives.trust import trust_statement
from fatigue_udfs.report.charts import UNKNOWN_UNIT, NothingToShowError, number
from fatigue_udfs.report.source import Frames
from fatigue_udfs.report.targets import latest_schedule

_MOST_ROWS = 10
_LONGEST_CELL = 600
_MOST_LEFT_OUT = 5
_STATES = {
    "running": "A run is in progress. This report shows the lake before it.",
    "interrupted": "A run was killed. This is the lake before it: run `fleet-fatigue ingest`.",
    "failed": "The last ingestion failed, so its data is missing.",
}


@dataclass(frozen=True)
class Listing:
    """A table of text. `numeric` says which columns are set to the right."""

    title: str
    reading: str
    headers: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, str):
        return value if len(value) <= _LONGEST_CELL else f"{value[:_LONGEST_CELL]}…"
    return number(value)


def listing(
    title: str, reading: str, headers: Sequence[str], rows: Iterable[Sequence[Any]]
) -> Listing:
    """A table for the page, with its cells as text."""
    rows = list(rows)
    numeric = [not any(isinstance(row[k], str) for row in rows) for k in range(len(headers))]
    return Listing(title, reading, headers, [list(map(_cell, row)) for row in rows], numeric)


def _shown(count: int) -> str:
    return f" The first {_MOST_ROWS} of {count:,} are shown." if count > _MOST_ROWS else ""


def _left_out(fleet: Frames) -> list[str]:
    if not (lacks := left_out(fleet.lake)):
        return []
    more = [f"And {len(lacks) - _MOST_LEFT_OUT:,} more."] * (len(lacks) > _MOST_LEFT_OUT)
    return [" ".join(["Left out of every figure.", *lacks[:_MOST_LEFT_OUT], *more])]


def alerts(fleet: Frames, status: dict[str, Any]) -> list[str]:
    """What makes the whole report doubtful. `status` is that of `lake_status`."""
    found = [_STATES[status["state"]]] if status["state"] in _STATES else []
    if status["model"] and not status["model"]["up_to_date"]:
        found.append("The data has changed since the fit: run `fleet-fatigue fit` again.")
    if changed := first_few(fleet.in_other_units, 3):
        found.append(
            f"Since the fit, {changed} has been counted in another unit. Each figure states its "
            "own, and Explore is left out until the next fit."
        )
    if doubts := sum(status["findings"].values()):
        found.append(f"Findings about the data: {doubts:,}. See them under Coverage.")
    return [*found, *status["notes"], *_left_out(fleet)]


def objectives(fleet: Frames) -> Listing:
    """The answer: each context's strength, its bound and its test load."""
    rows = fleet.objectives.loc[fleet.ordered(fleet.model.contexts)]
    rows = rows.assign(unit=[fleet.magnitude_unit(context) for context in rows.index])
    first = rows.iloc[0]
    bound = f"{100 * first['confidence']:g}% upper bound"
    columns = {
        "unit": "Unit",
        "design_strength": "Design strength",
        "design_strength_upper": bound,
        "validation_magnitude": "Validation load",
        "validation_magnitude_upper": "Its upper bound",
        "equivalent_range_upper": f"Bound at {_cell(first['equivalent_cycles'])} cycles",
        "design_strength_unscreened": "Design with faulty signals",
        "median_magnitude": "Model's median",
        "largest_magnitude": "Largest in the fleet",
    }
    columns = {name: header for name, header in columns.items() if rows[name].notna().any()}
    reading = (
        f"For a failure probability of {first['failure_probability']:g} in each context over "
        f"{fleet.lifetime_km:,.0f} km, with a {first['strength_distribution'] or 'normal'} "
        f"strength whose coefficient of variation is {first['strength_cov']:g}. Design a part's "
        "mean strength to the upper bound. The validation load tests the design strength, and its "
        "own bound tests the upper bound. All are ranges, not amplitudes, of one cycle with a "
        "lifetime's damage."
    )
    if (rows["unit"] == UNKNOWN_UNIT).any():
        reading += " To name a signal's unit, set `count_in` for it under `channels`."
    return listing(
        "Objectives", reading, ["Context", *columns.values()], rows[list(columns)].itertuples()
    )


def trust(fleet: Frames) -> tuple[list[str], list[str]]:
    """What the objectives rest on, and the fit's warnings."""
    rows, km = fleet.objectives, fleet.vehicles["distance_km"]
    if km.empty:
        return [], []
    facts = trust_statement(rows, len(km))
    if km.isna().all():  # a model of magnitudes
        return facts, list(fleet.model_rows("fit_warnings")["message"])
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
    facts += [
        f'A part fails when any of its contexts does. At the design strengths, "{part}" '
        f"({size} contexts) fails with probability {risk:.2g}."
        for part, risk, size in parts.nlargest(3, "first").itertuples()
    ]
    return facts, list(fleet.model_rows("fit_warnings")["message"])


def roads(fleet: Frames) -> Listing:
    """Distance by road environment."""
    km = fleet.roads
    if km.empty:
        raise NothingToShowError("No road environment has a recorded distance.")
    reading = f"{km.iloc[0] / km.sum():.0%} of the distance is on {km.index[0]}.{_shown(len(km))}"
    rows = ((name, own, round(100 * own / km.sum(), 1)) for name, own in km[:_MOST_ROWS].items())
    return listing("Road mix", reading, ["Road environment", "Distance (km)", "Share (%)"], rows)


def _warned(fleet: Frames) -> int:
    def count(batches: Iterable[pa.RecordBatch]) -> list[int]:
        lengths = (pc.list_value_length(rows["warnings"]) for rows in batches)
        return [sum(pc.sum(pc.greater(each, 0)).as_py() or 0 for each in lengths)]

    return sum(reduced(fleet.lake, RECORDINGS, ["warnings"], {}, count))


def quality(fleet: Frames, status: dict[str, Any]) -> Listing:
    """Everything that was dropped on the way, counted."""
    rows = [(f"Recordings {name}", count) for name, count in status["files"].items()]
    rows.append(("Samples left out as repeats", status["repeated_samples"]))
    rows.append(("Recordings with warnings from reading or cleaning", _warned(fleet)))
    if status["vehicles"]:
        lost = fleet.damage.groupby("context", observed=True)[["removed_samples", "skipped_km"]]
        worst = lost.sum(min_count=1).max()
        rows.append(("Samples removed by cleaning, in the worst context", worst["removed_samples"]))
        rows.append(("Distance with no valid data, in the worst context (km)", worst["skipped_km"]))
    if fleet.fitted:
        left_out = fleet.model_rows("vehicle_severity", left_out=slice(None))
        rows.append(("Vehicles left out of the fit", len(left_out)))
    files = status["files"]
    reading = f"{files['counted']:,} of {sum(files.values()):,} recordings are counted."
    return listing("Data quality", reading, ["What", "Count"], rows)


def not_counted(status: dict[str, Any]) -> Listing | None:
    """The quarantined and deferred files, if there are any."""
    files = status["not_counted"]
    reading = f"`fleet-fatigue status --json` lists them all.{_shown(len(files))}"
    rows = ([file[key] for key in ("path", "status", "reason")] for file in files[:_MOST_ROWS])
    return listing("Files not counted", reading, ["File", "Status", "Why"], rows) if files else None


def findings(fleet: Frames) -> Listing | None:
    """Each kind of doubt about the data, with an example, if there are any."""
    rows = fleet.lake.read(FINDINGS, ["kind", "vehicle_id", "path", "message"]).to_pandas()
    kinds = [
        (
            str(kind).replace("_", " "), len(own), own["vehicle_id"].nunique(),
            own["path"].fillna(own["vehicle_id"]).iloc[0], own["message"].iloc[0],
        )
        for kind, own in rows.sort_values(["vehicle_id", "path"]).groupby("kind")
    ]  # fmt: skip
    reading = "These may make numbers wrong. The `findings` table has each, with its remedy."
    headers = ["Kind", "Findings", "Vehicles", "For example in", "What was found"]
    return listing("Findings", reading, headers, kinds) if kinds else None


def severe_vehicles(fleet: Frames) -> Listing:
    """The vehicles that load their parts most."""
    worst = (fleet.magnitudes / fleet.magnitudes.median())[:_MOST_ROWS]
    columns: dict[str, Any] = {"Distance (km)": fleet.distances_km.reindex(worst.index).to_numpy()}
    reading = "Ranked by their mean ratio to the median driver, as there is no model."
    if len(placed := fleet.vehicles[:_MOST_ROWS]):
        columns["Global severity (std)"] = placed["global_severity"].round(2).to_numpy()
        columns["Harder drivers (%)"] = [float(f"{100 * p:.2g}") for p in placed["harder_drivers"]]
        reading = "Ranked by the first axis. A short distance makes a vehicle's place less sure."
        if placed["global_severity_lower"].notna().all():
            ends = placed[["global_severity_lower", "global_severity_upper"]].to_numpy()
            columns["Its interval"] = [f"{low:.1f} to {high:.1f}" for low, high in ends]
            reading = "Ranked by the first axis, with the chance in each record taken out."
    columns["Hardest context"] = worst.idxmax(axis=1).to_numpy()
    columns["Times the median there"] = worst.max(axis=1).round(2).to_numpy()
    rows = zip(worst.index, *columns.values(), strict=True)
    return listing("Most severe vehicles", reading, ["Vehicle", *columns], rows)


def roses(fleet: Frames) -> Listing | None:
    """Each load rose's worst direction, if any is configured."""
    sizes = fleet.objectives["design_strength"] if fleet.fitted else fleet.magnitudes.median()
    found = worst_directions(fleet.config.roses, dict(sizes))
    headers = [
        "Rose",
        "Angle (°)",
        "Context",
        "Design strength" if fleet.fitted else "Median magnitude",
    ]
    reading = "Angles go from a rose's first channel towards its second."
    return listing("Worst directions", reading, headers, found) if found else None


def cohorts(fleet: Frames) -> Listing | None:
    """Each cohort against its attribute's largest, if the fit compared any."""
    rows = fleet.model_rows("cohort_objectives").sort_values(["attribute", "cohort", "context"])

    def against(row: Any, name: str) -> str | None:
        ratio, low, high = (getattr(row, f"{name}_ratio{end}") for end in ("", "_lower", "_upper"))
        return f"{ratio - 1:+.1%} ({low - 1:+.1%} to {high - 1:+.1%})" if low < high else None

    lines = [
        (
            f"{r.attribute}: {r.cohort}", r.vehicles, r.context, r.design_strength,
            r.design_strength_upper, against(r, "median"), against(r, "design"),
        )
        for r in rows.itertuples()
    ]  # fmt: skip
    headers = ["Cohort", "Vehicles", "Context", "Design strength", "Upper bound"]
    headers += ["Median against the largest cohort", "Design against it"]
    reading = "An interval that holds 0 shows no difference. A cohort needs 10 vehicles."
    return listing("Cohorts", reading, headers, lines) if lines else None


def schedule(fleet: Frames) -> Listing:
    """The latest schedule's laps."""
    row = latest_schedule(fleet)
    tracks = fleet.rows("schedule_tracks", run_id=row["run_id"], repetitions=slice(1, None))
    tracks = tracks.sort_values("position").assign(hours=lambda own: own["duration_s"] / 3600)
    notes = [f"{row['laps']:,} laps stand for {row['target']}."]
    if pd.notna(row["acceleration_factor"]):
        notes.append(f"Each km stands for {number(row['acceleration_factor'], 3)} km in service.")
    if row["model_id"] and row["model_id"] not in set(fleet.objectives["model_id"]):
        notes.append("It was made for an earlier model: run `fleet-fatigue schedule` again.")
    notes += [row["shows"]] if isinstance(row["shows"], str) else []
    notes += [] if row["warnings"] is None else list(row["warnings"])
    rows = tracks[["track", "repetitions", "distance_km", "hours"]].itertuples(index=False)
    headers = ["Track", "Laps", "Distance (km)", "Time (h)"]
    return listing("The latest schedule", " ".join(notes), headers, rows)
