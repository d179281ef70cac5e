"""`fleet-fatigue failures`."""

from dataclasses import astuple
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, OptionalLake, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.errors import ConfigError, how_many

if TYPE_CHECKING:
    from fatigue_udfs.life import FieldResult
    from fatigue_udfs.life.field.censored import Family
    from fatigue_udfs.life.field.table_alone import TableLife

_CAUSES_SHOWN = 4


class Distribution(StrEnum):
    """The laws that a life can be given."""

    WEIBULL = "weibull"
    LOGNORMAL = "lognormal"


def _print_cause(result: "FieldResult") -> None:
    from fatigue_udfs.errors import first_few
    from fatigue_udfs.life.field.analysis import PLAUSIBLE
    from fatigue_udfs.life.field.result import DISTANCE

    best, *others = result.ranking
    rivals = first_few((each.measure for each in others if each.behind < PLAUSIBLE), 3)
    doubt = f", but the failures do not rule out {rivals}" if rivals else ""
    print(f"{best.measure} explains them best{doubt}.\n")
    print_table(
        ["rank", "measure", "exponent", "log-likelihood behind", "support (%)"],
        (
            [rank, each.measure, each.exponent, round(each.behind, 1), round(100 * each.support)]
            for rank, each in enumerate(result.ranking, 1)
            if rank <= _CAUSES_SHOWN or each.measure in (DISTANCE, result.life.measure)
        ),
    )
    if result.exponents:
        kept = [each.exponent or 0 for each in result.exponents if each.behind < PLAUSIBLE]
        likeliest = result.exponents[0]
        print(
            f"\nFor the load case of {likeliest.measure}, the likeliest exponent is "
            f"{likeliest.exponent:g} (plausible: {min(kept):g} to {max(kept):g})."
        )
        likeliest_measure = next(
            each for each in result.ranking if each.measure == likeliest.measure
        )
        if likeliest_measure.exponent not in kept:
            print("Add a context with that exponent, and run `reprocess`.")


def _print_life(result: "FieldResult") -> None:
    life, weibull = result.life, result.life.distribution == "weibull"
    rows = {
        "shape" if weibull else "std of ln(life)": life.shape,
        f"{'scale' if weibull else 'median'} ({life.unit})": life.scale,
        f"10% failed ({life.unit})": life.percentiles[10],
    }
    if life.percentiles_km and life.unit != "km":
        rows["10% failed (km, median vehicle)"] = life.percentiles_km[10]
    print()
    print_table(
        [
            f"{'Weibull' if weibull else 'Log-normal'} life on {life.measure}",
            "estimate",
            f"{result.confidence:.1%}".replace(".0%", "%") + " from",
            "to",
        ],
        (
            [name, *(float(f"{x:.3g}") for x in astuple(estimate))]
            for name, estimate in rows.items()
        ),
    )


def _print(result: "FieldResult", top: int, months: int) -> None:
    print(
        f"{how_many(result.failures, 'part')} failed and {result.run_outs:,} are run-outs.", end=" "
    )
    if result.forecast:
        last = result.forecast[-1]
        start = f" after {result.as_of}" if result.as_of else ""
        print(
            f"Expect {last.expected:,.1f} more failures ({last.lower:,} to {last.upper:,}) in the "
            f"{months} months{start}, and {last.of_replacements:,.1f} of replacement parts.",
            end="",
        )
    print()
    _print_cause(result)
    _print_life(result)
    if result.forecast:
        shown = result.forecast[::-1][:: -(-months // 6)][::-1]
        totals = (f"{f.months}: {f.expected:,.1f} ({f.lower:,} to {f.upper:,})" for f in shown)
        print(f"\nFailures by the end of month {', '.join(totals)}.")
    if not (first := result.vehicles[:top]):
        return
    print()
    print_table(
        ["inspect first", "driven (km)", "parts failed by this wear (%)", "risk (%)"],
        (
            [
                each.vehicle_id,
                each.distance_km,
                round(100 * each.failed_share, 1),
                each.risk and round(100 * each.risk, 1),
            ]
            for each in first
        ),
    )
    held = sum(each.risk or 0 for each in first)
    share = f": they hold {held:,.1f} of the expected failures" if result.forecast else ""
    print(f"\nInspect these {len(first):,} first{share}.")


def _show_alone(result: "TableLife", as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
        return
    print(f"{result.summary}\n")
    print_table(["", "estimate", "from", "to"], result.to_frame().itertuples())
    print_next("with --lake, the failures are set against each vehicle's damage.")


def command(
    table: Annotated[Path, typer.Argument(help="CSV: vehicle_id, and date or distance_km.")],
    lake: OptionalLake = None,
    life: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="With no lake: the column of lives.")
    ] = None,
    months: Annotated[int, typer.Option(help="How far to forecast.")] = 6,
    confidence: Annotated[
        float, typer.Option(help="Confidence of every interval, two-sided.")
    ] = 0.9,
    context: Annotated[
        str | None, typer.Option(help="Fit on this context, or `distance`. Default: the best.")
    ] = None,
    distribution: Annotated[
        Distribution | None,
        typer.Option(help="Distribution of lives. Default: the one that fits better."),
    ] = None,
    until: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The last day for which the table is complete."),
    ] = None,
    km_per_month: Annotated[
        float | None, typer.Option(help="Future use. Default: each vehicle's last 90 days.")
    ] = None,
    top: Annotated[int, typer.Option(min=0, help="Vehicles to show.")] = 10,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="CSV file for every survivor, by risk.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a life to failures in service, find their cause, and list the vehicles to inspect.

    Example: fleet-fatigue failures conf/demo_failures.csv --lake demo/lake --km-per-month 1500
    """
    from fatigue_udfs.life import fit_lives
    from fatigue_udfs.table_files import write_table

    if not lake:
        if context or until or km_per_month or out:
            raise ConfigError("--context, --until, --km-per-month and --out need --lake.")
        family: Family | None = distribution.value if distribution else None
        _show_alone(
            fit_lives(table, distribution=family, confidence=confidence, life=life), as_json
        )
        return
    if out and out.resolve() == table.resolve():
        raise ConfigError(f"{out} is the table of failures: give --out another name.")
    result = fleet_at(lake).failures(
        table,
        months=months,
        confidence=confidence,
        context=context,
        distribution=distribution.value if distribution else None,
        until=until.date() if until else None,
        km_per_month=km_per_month,
    )
    if out:
        headers = ["vehicle_id", "distance_km", "wear", "failed_share", "risk"]
        write_table(out, headers, map(astuple, result.vehicles))
    if as_json:
        print_json(result.to_dict())
    else:
        _print(result, top, months)
        print_next("--out lists every survivor, with its risk.")
