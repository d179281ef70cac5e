"""`fleet-fatigue life`."""

import math
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, PlotOption
from fatigue_udfs.cli.output import print_json, print_next, print_table

if TYPE_CHECKING:
    from fatigue_udfs.life.study import LifeResult


def _print(result: "LifeResult") -> None:
    given, gaussian, speed_kmh = result.given, result.gaussian, result.study.speed_kmh
    paths = f"{len(given.lives_h):,} simulated paths of {result.study.simulation.duration_s:,.4g} s"
    known = {percent: h for percent, h in given.empirical_h.items() if not math.isnan(h)}
    lives = ", ".join(f"{percent:g}% by {hours:,.3g} h" for percent, hours in known.items())
    print(f"Parts fail: {lives or 'too few paths'}.")
    print(f"{paths}; {given.method}, {given.terms:,} terms.")
    if result.envelope_window_s:
        print(
            "The recording is not stationary, so the paths follow its mean and level over "
            f"{result.envelope_window_s:.2g} s."
        )
    print()
    units = {"wheel": "wheel (m)", "body": "body (m)", "stress": "stress (MPa)"}
    moments = {
        "load asked for": result.target,
        **{units.get(signal, signal): of_signal for signal, of_signal in given.moments.items()},
        "stress, Gaussian load": gaussian.moments["stress"],
    }
    print_table(
        ["signal", *asdict(result.target)], ([name, *astuple(m)] for name, m in moments.items())
    )
    method = given.saddlepoint.method if given.saddlepoint else "none found"
    print(f"\nLife if one path is repeated until failure (saddlepoint: {method}):\n")
    columns = {
        "saddlepoint (h)": given.saddlepoint_h,
        "empirical (h)": given.empirical_h,
        "Gaussian saddlepoint (h)": gaussian.saddlepoint_h,
        "Gaussian empirical (h)": gaussian.empirical_h,
    }
    if speed_kmh:
        columns["saddlepoint (km)"] = {p: h * speed_kmh for p, h in given.saddlepoint_h.items()}
    print_table(
        ["failed", *columns],
        ([f"{p:g}%", *(column[p] for column in columns.values())] for p in given.empirical_h),
    )
    print(
        f"\nOn the mean curve, with a load that never repeats: {given.long_run_life_h:,.4g} h "
        f"({gaussian.long_run_life_h:,.4g} h if it is Gaussian)."
    )
    if (counted_h := result.counted_life_h) is not None:
        verdict = "is within" if result.model_fits else "does NOT fit: it is not within"
        print(
            f"Counted from the recording: {counted_h:,.4g} h. The model {verdict} 1.5 times that."
        )


def command(
    study: Annotated[Path, typer.Argument(help="The study's YAML file.")],
    paths: Annotated[
        int | None,
        typer.Option(
            min=10, max=10_000_000, help="Load histories to simulate. Default: the study's."
        ),
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="Threads. Default: one for each core.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a part's life distribution under a non-Gaussian load.

    Example: fleet-fatigue life conf/quarter_vehicle.yaml --paths 100
    """
    from fatigue_udfs.life import load_study, simulate_life

    settings = load_study(study)
    if paths:
        simulation = settings.simulation.model_copy(update={"paths": paths})
        settings = settings.model_copy(update={"simulation": simulation})
    result = simulate_life(settings, threads=threads)
    if plot:
        result.plot().save(plot)
    if as_json:
        print_json(result.to_dict())
    else:
        _print(result)
        print_next("--plot draws the lives, and more --paths steady the low percentiles.")
