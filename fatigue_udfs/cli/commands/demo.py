"""`fleet-fatigue demo`."""

import logging
import math
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.arguments import IS_PROGRAM
from fatigue_udfs.cli.output import print_next, print_point, print_table, tally
from fatigue_udfs.errors import ConfigError

if TYPE_CHECKING:
    from fatigue_udfs.arrays import FloatArray
    from fatigue_udfs.config.root import Config
    from fatigue_udfs.ingestion.result import IngestResult
    from fatigue_udfs.objectives import Fit
    from fatigue_udfs.simulation.demo import DemoFleet

_SETTINGS = """\
# The settings of the demo's simulated fleet. With no `contexts`, the default 26 are counted.
columns: {latitude: lat, longitude: lon}
cleaning:
  stuck: {duration_s: 2}
  spikes: {height: 30000}
readouts: {files: readouts.parquet, cumulative: true}
events: {per_day: 3}
reversals:
  gates: {fx_fl: 1200, fy_fl: 900, fz_fl: 1400}
histograms:
  load_by_speed: {fz_fl: 500, speed: 20}
severity:
  cohorts: [model]
  trips:
    urban: {segments: {city: 80, country: 15, rough: 5}}
    long_distance: {segments: {highway: 75, country: 20, city: 5}}
"""
_LOADS = {
    "b4_FZ_f45": "bumps",
    "b4_FZ_f135": "roll",
    "b4_FX_f45": "braking",
    "b4_FY_f45": "cornering",
}
"""The front axle's main contexts, and what loads them. The first two load the demo's part."""
_RIG_CYCLES, _RIG_HZ = 2e6, 5
_FOLDERS = ("landing", "lake", "tracks")
_MARK = ".fleet-fatigue-demo"
"""Marks a folder that the demo may clear. Its settings would not do, since users copy them."""


def _make_room(out: Path) -> None:
    """Clear away an earlier demo, and nobody else's data."""
    settings, taken = out / "fleet.yaml", [out / name for name in _FOLDERS if (out / name).exists()]
    if (out / _MARK).exists():
        for folder in taken:
            shutil.rmtree(folder)
    elif taken := [*taken, *filter(Path.exists, [settings, out / "vehicles.csv"])]:
        raise ConfigError(f"{taken[0]} exists, and is not this demo's: remove it, or give --out.")
    out.mkdir(parents=True, exist_ok=True)
    (out / _MARK).touch()
    settings.write_text(_SETTINGS)


@contextmanager
def _without_log() -> Iterator[None]:
    """The demo tells its own story. The report holds every warning."""
    log = logging.getLogger("fatigue_udfs")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _print_arrivals(when: str, result: "IngestResult") -> None:
    mishaps = {
        "late": result.vehicles_remerged,
        "duplicate": len(result.duplicates),
        "quarantined": len(result.quarantined),
    }
    others = tally({kind: number for kind, number in mishaps.items() if number})
    counted = f"{len(result.counted)} recordings, {result.samples / 1e6:.1f} million samples"
    print_point(f"{when}: {counted}{f'; {others}' if others else ''}.")


def _print_findings(fit: "Fit", results: list["IngestResult"]) -> None:
    print("\nWhat was found")
    for result in results:
        for path, reason in (result.duplicates | result.quarantined).items():
            plain = reason.replace(f"{Path(path).parents[1]}/", "")
            print_point(f"{'/'.join(Path(path).parts[-2:])}: {plain}")
        if result.findings:
            print_point(f"Doubts about recordings: {tally(result.findings)}.")
    for vehicle_id, message in fit.findings[["vehicle_id", "message"]].to_numpy():
        print_point(f"{vehicle_id}: {message}")
    cohorts = fit.tables["cohort_objectives"].set_index(["cohort", "context"])
    ratios = (
        f"{cohorts['median_ratio']['van', c] - 1:+.0%} in {load}" for c, load in _LOADS.items()
    )
    print_point(f"The median van against the median saloon: {', '.join(ratios)}.")


def _print_objectives(fit: "Fit", fleet: "DemoFleet", config: "Config") -> None:
    from scipy.optimize import brentq

    from fatigue_udfs.config.root import context_names
    from fatigue_udfs.reliability.strength import Strength

    wanted, names = config.objectives, context_names(config)
    strength = Strength(wanted.strength_cov, wanted.strength_distribution)

    def excess_risk(mean_strength: float, magnitudes: "FloatArray") -> float:
        return float(strength.cdf(magnitudes / mean_strength).mean()) - wanted.failure_probability

    rows = []
    for context in _LOADS:
        truth = fleet.commuters.true_magnitudes(context, wanted.lifetime_km)
        needed = brentq(excess_risk, truth.max() / 10, truth.max() * 10, (truth,))
        row = fit.objectives.loc[context]
        design_to = f"{row['equivalent_range_upper'] / 1000:.1f} kN"
        above = f"{row['design_strength_upper'] / needed - 1:+.0%}"
        rows.append([f"{names[context]} ({context})", design_to, above])
    print(
        f"\nThe objectives. If the average part lasts {wanted.equivalent_cycles:,.0f} cycles of "
        f"this range, peak to peak, then\n1 in {1 / wanted.failure_probability:,.0f} or fewer "
        f"should fail in {wanted.lifetime_km:,.0f} km."
    )
    print_table(["load", "design to", "above the true need"], rows)


def _plan_the_proof(out: Path, lake: str) -> None:
    from fatigue_udfs import validation
    from fatigue_udfs.lake.snapshot import snapshot_of
    from fatigue_udfs.simulation.tracks import simulate_tracks
    from fatigue_udfs.validation.lake_targets import table_in_lake

    modes = {_LOADS[c]: {"context": c, "strength": {"cov": 0.1}} for c in list(_LOADS)[:2]}
    study = validation.PlanStudy.model_validate(
        {"name": "strut", "failure_probability": 1e-6, "confidence": 0.9, "rule": "classical"}
        | {"parts": 12, "bound": True, "modes": modes, "test": {"cycles": _RIG_CYCLES}}
    )
    validation.store_test_plan(lake, study, plan := validation.plan_test(study, lake))
    validation.write_targets(plan, out / "targets.csv")
    target = table_in_lake(validation.read_targets(out / "targets.csv"), snapshot_of(lake), False)
    target = validation.with_fleet_loads(target, lake)
    tracks = validation.count_tracks(simulate_tracks(out / "tracks"), target)
    limits = validation.ScheduleSettings(max_hours=1400, max_damage_beyond=0.2)
    schedule = validation.plan_schedule(tracks, target, limits)
    validation.store_schedule(lake, schedule)
    laps = ", ".join(
        f"{t.repetitions:,} laps of {t.track}" for t in schedule.tracks if t.repetitions
    )
    print("\nThe test that proves a front strut, which bumps and roll load")
    rig_hours = _RIG_CYCLES / _RIG_HZ / 3600
    print_point(f"{rig_hours:,.0f} h on a rig at {_RIG_HZ} Hz: {plan.instruction}.")
    hours = (schedule.duration_s or 0) / 3600
    rest = " and ".join(
        f"{s.cycles:,} cycles of {_LOADS[s.context]} at a range of {math.ceil(s.range):,} {s.unit}"
        for s in schedule.shortfalls
    )
    print_point(
        f"Or {hours:,.0f} h on a simulated proving ground, with at most "
        f"{limits.max_damage_beyond:.0%} of the damage above the fleet's ranges: {laps}."
        + (f" A rig then adds {rest}." if rest else "")
    )
    print_point(f"A pass of either proves the objective, with {study.confidence:.0%} confidence.")


def _print_hot_spots(out: Path, lake: str) -> None:
    from fatigue_udfs.api.fleet import Fleet
    from fatigue_udfs.simulation.bracket import write_bracket

    spots = Fleet(lake).hot_spots(write_bracket(out))
    print(f"\nThe hot spots of a bracket with {len(spots.nodes):,} nodes")
    for sentence in spots.summary:
        print_point(sentence)


def command(
    out: Annotated[Path, typer.Option(help="Folder to write to.", file_okay=False)] = Path("demo"),
) -> None:
    """Simulate a fleet, and take it from recordings to the test that proves a part.

    Example: fleet-fatigue demo --out demo
    """
    from fatigue_udfs.config.root import load_config
    from fatigue_udfs.fleet import ingest, spark_session
    from fatigue_udfs.ingestion.worker import keep_freed_memory
    from fatigue_udfs.lake.delta import lake_location
    from fatigue_udfs.objectives import fit_lake
    from fatigue_udfs.objectives.attributes import read_attributes, store_attributes
    from fatigue_udfs.report import write_report
    from fatigue_udfs.simulation.demo import DAYS, PRODUCTION_CARS, DemoFleet

    if IS_PROGRAM.get():
        keep_freed_memory()
    lake, fleet, results = lake_location(out / "lake"), DemoFleet(), []
    _make_room(out)
    config = load_config(out / "fleet.yaml")
    km = [
        sum(j.distance_km for j in fleet.journeys if j.vehicle == k)
        for k in range(len(fleet.vehicles))
    ]
    print(
        f"A simulated fleet, for {DAYS} days: {len(km)} cars record their wheel forces over "
        f"{min(km):.0f} to {max(km):.0f} km each, and\n{PRODUCTION_CARS} production cars send "
        "on-board counters. Counting on a local Spark takes about a minute.\n\nWhat arrived",
        flush=True,
    )
    with _without_log(), ThreadPoolExecutor(1) as background:
        # The fleet drives while Spark starts, and its production cars while Spark counts.
        first_weeks = background.submit(fleet.deliver, out / "landing", last_week=False)
        commuters = background.submit(lambda: fleet.commuters)
        spark = spark_session()
        first_weeks.result()
        for when, is_last in (("Weeks 1 and 2", False), ("Week 3", True)):
            if is_last:
                commuters.result()
                fleet.deliver(out / "landing", last_week=True)
            results.append(ingest(spark, out / "landing", lake, config))
            _print_arrivals(when, results[-1])
        fleet.write_attributes(out / "vehicles.csv")
        store_attributes(lake, read_attributes(out / "vehicles.csv"))
        _print_findings(fit := fit_lake(lake), results)
        _print_objectives(fit, fleet, config)
        _print_hot_spots(out, lake)
        _plan_the_proof(out, lake)
        report = write_report(lake, out / "report.html")
    print_next(f"open {report}, which has all 26 contexts and how far to trust them.")
