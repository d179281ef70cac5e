"""The report's plain tables."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.breakdown import worst_directions
from fatigue_udfs.errors import how_many
from fatigue_udfs.hot_spots.result import one_in
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.lake.query import reduced
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.recordings.batch import UNLABELLED
from fatigue_udfs.report.charts import NothingToShowError, number
from fatigue_udfs.report.remedies import without_remedies
from fatigue_udfs.report.source import Frames
from fatigue_udfs.report.targets import latest_schedule
from fatigue_udfs.validation.plans.result import rounded_up

_MOST_ROWS, _MOST_SPOTS = 10, 5
_LONGEST_CELL = 600
_STATUSES = {
    "duplicate": "that repeat others",
    "quarantined": "that could not be used (quarantined)",
    "deferred": "left for the next run",
    "snippet": "of single events, which are no ordinary driving",
}


@dataclass(frozen=True)
class TextTable:
    """A table of text. `numeric` says which columns are set to the right.

    With `ends_in_message`, the last column is our own prose, in which backticks mark code.
    """

    title: str
    reading: str
    headers: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]
    ends_in_message: bool = False


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, str):
        return value if len(value) <= _LONGEST_CELL else f"{value[:_LONGEST_CELL]}…"
    return number(value)


def listing(
    title: str, reading: str, headers: Sequence[str], rows: Iterable[Sequence[Any]], *,
    ends_in_message: bool = False,
) -> TextTable:  # fmt: skip
    """A table for the page, with its cells as text."""
    rows = list(rows)
    numeric = [not any(isinstance(row[k], str) for row in rows) for k in range(len(headers))]
    if ends_in_message:
        rows = [[*others, without_remedies(message or "")] for *others, message in rows]
    cells = [list(map(_cell, row)) for row in rows]
    return TextTable(title, reading, headers, cells, numeric, ends_in_message)


def _shown(count: int) -> str:
    return f" The first {_MOST_ROWS} of {count:,} are shown." if count > _MOST_ROWS else ""


def roads(fleet: Frames) -> TextTable:
    """Distance by road environment."""
    km = fleet.roads
    if km.empty:
        raise NothingToShowError("No road environment has a recorded distance.")
    share = f"{km.iloc[0] / km.sum():.1%} of the distance"
    where = "has no label of its road" if km.index[0] == UNLABELLED else f"is on {km.index[0]}"
    reading = f"{share} {where}.{_shown(len(km))}"
    rows = (
        (name, road_km, round(100 * road_km / km.sum(), 1))
        for name, road_km in km[:_MOST_ROWS].items()
    )
    return listing("Road mix", reading, ["Road environment", "Distance (km)", "Share (%)"], rows)


def _warned(fleet: Frames) -> int:
    def count(batches: Iterable[pa.RecordBatch]) -> list[int]:
        lengths = (pc.list_value_length(rows["warnings"]) for rows in batches)
        return [sum(pc.sum(pc.greater(each, 0)).as_py() or 0 for each in lengths)]

    return sum(reduced(fleet.lake, RECORDINGS, ["warnings"], {}, count))


def quality(fleet: Frames, status: dict[str, Any]) -> TextTable:
    """Everything that was dropped on the way, counted."""
    rows = [
        (f"Recordings {_STATUSES.get(name, name)}", count)
        for name, count in status["files"].items()
    ]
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
    if fleet.config.readouts:
        reading += " Vehicles that send only on-board counters have no recordings of their own."
    return listing("Data quality", reading, ["What", "Count"], rows)


def not_counted(status: dict[str, Any]) -> TextTable | None:
    """Every file that is not counted, if there are any."""
    files = status["not_counted"]
    reading = f"{how_many(len(files), 'file')} in all. Those that need attention come first."
    rows = ([file[key] for key in ("path", "status", "reason")] for file in files)
    table = listing(
        "Files not counted", reading, ["File", "Status", "Why"], rows, ends_in_message=True
    )
    return table if files else None


def left_out_signals(fleet: Frames) -> TextTable | None:
    """What was withdrawn by a user or rejected by the fit, if anything."""
    rows = [[sentence] for sentence in left_out(fleet.lake)]
    reading = "Every figure of this report goes without these."
    return listing("Withdrawn and rejected", reading, ["What, and why"], rows) if rows else None


def findings(fleet: Frames) -> TextTable | None:
    """Each kind of doubt about the data, with an example, if there are any."""
    rows = fleet.lake.read(FINDINGS, ["kind", "vehicle_id", "path", "message"]).to_pandas()
    kinds = [
        (
            str(kind).replace("_", " "), len(of_kind), of_kind["vehicle_id"].nunique(),
            of_kind["path"].fillna(of_kind["vehicle_id"]).iloc[0], of_kind["message"].iloc[0],
        )
        for kind, of_kind in rows.sort_values(["vehicle_id", "path"]).groupby("kind")
    ]  # fmt: skip
    reading = "These may make numbers wrong. Under Explore, a vehicle's page has its own."
    headers = ["Kind", "Findings", "Vehicles", "For example in", "What was found"]
    return listing("Findings", reading, headers, kinds, ends_in_message=True) if kinds else None


def severe_vehicles(fleet: Frames) -> TextTable:
    """The vehicles that load their parts most."""
    worst = (fleet.magnitudes / fleet.magnitudes.median())[:_MOST_ROWS]
    columns: dict[str, Any] = {"Distance (km)": fleet.distances_km.reindex(worst.index).to_numpy()}
    reading = "Ranked by their mean ratio to the median driver, as there is no model."
    if len(placed := fleet.vehicles[:_MOST_ROWS]):
        columns["Drivers who are harder (%)"] = [
            float(f"{100 * p:.2g}") for p in placed["harder_drivers"]
        ]
        columns["Severity, in standard deviations"] = placed["global_severity"].round(2).to_numpy()
        reading = "Ranked over all loads. A short distance makes a vehicle's rank less sure."
        if placed["global_severity_lower"].notna().all():
            ends = placed[["global_severity_lower", "global_severity_upper"]].to_numpy()
            columns["Interval of the severity"] = [f"{low:.1f} to {high:.1f}" for low, high in ends]
            reading = "Ranked over all loads, with the luck of each one's trips taken out."
    columns["Hardest context"] = worst.idxmax(axis=1).to_numpy()
    columns["Its load over the median vehicle's"] = worst.max(axis=1).round(2).to_numpy()
    rows = zip(worst.index, *columns.values(), strict=True)
    return listing("Most severe vehicles", reading, ["Vehicle", *columns], rows)


def roses(fleet: Frames) -> TextTable | None:
    """Each load rose's worst direction, if any is configured."""
    sizes = fleet.objectives["design_strength"] if fleet.fitted else fleet.magnitudes.median()
    worst = worst_directions(fleet.config.roses, dict(sizes))
    headers = [
        "Rose",
        "Angle (°)",
        "Context",
        "Design strength" if fleet.fitted else "Median magnitude",
    ]
    reading = "Angles go from a rose's first channel towards its second."
    return listing("Worst directions", reading, headers, worst) if worst else None


def cohorts(fleet: Frames) -> TextTable | None:
    """Each cohort against its attribute's largest, if the fit compared any."""
    rows = fleet.model_rows("cohort_objectives").sort_values(["attribute", "context", "cohort"])

    def against(row: Any, name: str) -> str | None:
        ratio, low, high = (getattr(row, f"{name}_ratio{end}") for end in ("", "_lower", "_upper"))
        return f"{ratio - 1:+.1%} ({low - 1:+.1%} to {high - 1:+.1%})" if low < high else None

    def line(row: Any) -> list[Any]:
        loads = map(fleet.scale(row.context).show, (row.design_strength, row.design_strength_upper))
        ratios = (against(row, "median"), against(row, "design"))
        return [f"{row.attribute}: {row.cohort}", row.vehicles, row.context, *loads, *ratios]

    lines = list(map(line, rows.itertuples()))
    headers = ["Cohort", "Vehicles", "Context", "Best estimate", "Design to"]
    headers += ["Typical driver, against the largest cohort", "Best estimate, against the largest"]
    reading = (
        "Where the range in brackets includes 0, the difference may be chance. A cohort needs 10 "
        "vehicles for a load."
    )
    return listing("Cohorts", reading, headers, lines) if lines else None


def hot_spots(fleet: Frames) -> list[TextTable]:
    """For each part that was analysed, its worst spots."""
    rows, tables = fleet.rows("hot_spots").sort_values(["part", "spot"]), []
    for part, spots in rows.groupby("part"):
        columns = {
            "Spot": spots["spot"],
            "Node": spots["node"],
            "Share of parts that fail": spots["failure_probability"].map(one_in),
            "At the upper bound": spots["failure_probability_upper"].map(one_in),
            "Stress, in % of the allowed": (100 / spots["stress_factor_lower"]).round(),
            "Channels' shares of the stress": spots["driven_by"],
            "In the test": spots["verdict"],
        }
        shown = pd.DataFrame(columns).dropna(axis="columns", how="all")[:_MOST_SPOTS]
        cells = shown.itertuples(index=False)
        tables.append(
            listing(
                f'Hot spots of the part "{part}"',
                spots["summary"].iloc[0],
                list(shown.columns),
                cells,
            )
        )
    return tables


def planned_tests(fleet: Frames) -> TextTable | None:
    """Each part's latest test plan, if there are any."""
    rows, lines = fleet.rows("test_plans").sort_values("created_at"), []
    for row in rows.drop_duplicates("part", keep="last").to_dict("records"):
        loads = "; ".join(
            f"{each['load']}: {rounded_up(each['force']):,.10g} {each['unit'] or ''}".rstrip()
            for each in (() if row["test_forces"] is None else row["test_forces"])
        )
        is_old = row["model_id"] and row["model_id"] not in set(fleet.objectives["model_id"])
        plan = row["plan_id"] + " (for earlier objectives)" * bool(is_old)
        numbers = row["parts"], row["allowed_failures"], math.ceil(row["test_cycles"] - 1e-6)
        lines.append([row["part"], *numbers, loads, f"{row['confidence']:.0%}", plan])
    headers = ["Part", "Parts to test", "May fail", "Cycles", "Loads", "Confidence", "Plan"]
    reading = "A pass of such a rig test proves the part's objective. The fleet's loads are ranges."
    return listing("The tests that prove them", reading, headers, lines) if lines else None


def schedule(fleet: Frames) -> TextTable:
    """The latest schedule's laps, with what a pass would show."""
    row = latest_schedule(fleet)
    tracks = fleet.rows("schedule_tracks", run_id=row["run_id"], repetitions=slice(1, None))
    tracks = tracks.sort_values("position").assign(hours=lambda track: track["duration_s"] / 3600)
    notes = [
        f"{row['laps']:,} laps of a proving ground take {number(tracks['hours'].sum())} hours."
    ]
    if pd.notna(row["acceleration_factor"]):
        notes.append(f"Each km stands for {number(row['acceleration_factor'], 3)} km in service.")
    if row["model_id"] and row["model_id"] not in set(fleet.objectives["model_id"]):
        notes.append("It was made for earlier objectives, and should be planned again.")
    gaps = fleet.rows("schedule_contexts", run_id=row["run_id"])["gap"]
    if short := int((gaps < -1e-9).sum()):
        notes.append(
            f"The tracks alone fall short of the target, by up to {-gaps.min():.0%} of the load, "
            f"in {how_many(short, 'context')}. A rig must add the rest."
        )
    notes += [row["shows"]] if isinstance(row["shows"], str) else []
    rows = tracks[["track", "repetitions", "distance_km", "hours"]].itertuples(index=False)
    headers = ["Track", "Laps", "Distance (km)", "Time (h)"]
    return listing("The latest schedule", " ".join(notes), headers, rows)


def schedule_warnings(fleet: Frames) -> TextTable | None:
    """The latest schedule's warnings, if it has any."""
    row = latest_schedule(fleet)
    if row["warnings"] is None or not len(row["warnings"]):
        return None
    rows, reading = ([text] for text in row["warnings"]), f"Its target is {row['target']}."
    return listing("Warnings of the schedule", reading, [""], rows, ends_in_message=True)
