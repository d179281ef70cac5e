"""`fleet-fatigue fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    FullOption,
    JsonOption,
    OptionalLake,
    StrengthOption,
    fleet_at,
    optional_config,
)
from fatigue_udfs.cli.output import print_json, print_next, print_point, print_roses, print_table
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.results import significant

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.config.breakdown import Rose
    from fatigue_udfs.objectives import Fit

_CONTEXTS_SHOWN = 10
_SHOWN, _ENDS = 3, ("", "_lower", "_upper")


def _print_trips(rows: "pd.DataFrame") -> None:
    trips = list(rows["trip"].unique())
    strengths = rows.pivot_table("design_strength", "context", "trip")[trips]
    print("\nDesign strength by trip:\n")
    print_table(
        ["context", *trips, "most conservative"],
        strengths.join(
            rows[rows["most_conservative"]].set_index("context")["trip"], rsuffix=" "
        ).itertuples(),
    )


def _print_parts(rows: "pd.DataFrame") -> None:
    lines = []
    for part, of_part in rows.groupby("part", sort=False):
        apart, whole = (
            of_part[of_part["design"] == name] for name in ("per_context", "whole_part")
        )
        ratios = whole["strength"].to_numpy() / apart["strength"].to_numpy()[: len(whole)] - 1
        more = " to ".join(dict.fromkeys(f"{f(ratios):.1%}" for f in (min, max) if len(whole)))
        lines.append([part, len(apart), f"{apart['part_risk'].iloc[0]:.2g}", more or None])
    if rows.duplicated(["part", "design"]).any():
        print("\nA part fails when any of its contexts does:\n")
        print_table(
            ["part", "contexts", "risk as designed above", "more strength for the target"], lines
        )


def _print_cohorts(rows: "pd.DataFrame") -> None:
    lines = []
    for keys, of_cohort in rows.groupby(["attribute", "cohort"], sort=False):
        line = [*keys, of_cohort["vehicles"].iloc[0], None, "too few vehicles", None]
        if "design_ratio" in of_cohort and of_cohort["design_ratio"].notna().any():
            row = of_cohort.loc[(of_cohort["design_ratio"] - 1).abs().idxmax()]
            line[3:] = [row["context"]] + [
                "{:+.0%} ({:+.0%} to {:+.0%})".format(*(row[name + end] - 1 for end in _ENDS))
                for name in ("median_ratio", "design_ratio")
            ]
            line[3:] = [None] * 3 if row["compared_with"] == row["cohort"] else line[3:]
        lines.append(line)
    print("\nCohorts against the largest, where their designs differ most:\n")
    print_table(["attribute", "cohort", "vehicles", "context", "median", "design strength"], lines)


def _print_doubts(fit: "Fit") -> None:
    if len(fit.findings):
        print("\nVehicles that are doubted or left out:")
    for vehicle_id, message in fit.findings[["vehicle_id", "message"]][:_SHOWN].to_numpy():
        print_point(f"{vehicle_id}: {message}")
    if len(fit.findings) > _SHOWN:
        print_point(f"{len(fit.findings) - _SHOWN:,} more: see --json, or the `findings` table.")
    print("\nHow far to trust this:")
    for sentence in fit.trust:
        print_point(sentence)


def _print_model(fit: "Fit") -> None:
    shares = ", ".join(f"{share:.0%}" for share in fit.model.mixture.weights)
    axes = ", ".join(name or "unnamed" for name in fit.model.components.names)
    print(
        f"\nGroups of drivers (cores), mildest first, as shares of the fleet: {shares}.\n"
        f"Severity is modelled on a scale of power {fit.model.power:.2g} (0 is log, 1 is linear).\n"
        f"Drivers differ along these axes: {axes}."
    )


def _print_fit(fit: "Fit", roses: Mapping[str, "Rose"], full: bool) -> None:
    """The objectives, with what they rest on."""
    required = fit.objectives.iloc[0]
    units = list(fit.objectives["unit"].unique()) if "unit" in fit.objectives else [None]
    shared = (units[0] or "the signals' unit") if len(units) == 1 else "the units shown"
    left_out = f", and {len(fit.left_out):,} left out" * bool(fit.left_out)
    print(
        f"Model {fit.model_id}: {len(fit.vehicles):,} vehicles{left_out}.\n"
        f"Loads are ranges in {shared}, for a failure probability of "
        f"{required['failure_probability']:g} and a {required['strength_distribution']} strength "
        f"with a CoV of {required['strength_cov']:g}."
    )
    columns, objectives = {}, fit.objectives.copy()
    if objectives["equivalent_range_upper"].notna().any():
        columns["design_to"] = "design to"
        objectives["design_to"] = objectives["equivalent_range_upper"].map(significant)
        print(
            f'"design to" is the upper bound as a range for {required["equivalent_cycles"]:,.0f} '
            "cycles."
        )
    print(
        f"{'The others' if columns else 'These'} are magnitudes: the range of one cycle that "
        "does a lifetime's damage.\n"
    )
    columns |= {
        "median_magnitude": "median driver",
        "design_strength": "design strength",
        "design_strength_upper": f"{100 * required['confidence']:g}% upper bound",
        "validation_magnitude": "validation",
    }
    if full and fit.objectives["design_strength_unscreened"].notna().any():
        columns["design_strength_unscreened"] = "design with faults"
    if fit.objectives["validation_failure_share"].nunique() > 1:
        columns["validation_failure_share"] = "share of parts that it breaks"
    if len(units) > 1:
        columns["unit"] = "unit"
    shown = objectives if full else objectives[:_CONTEXTS_SHOWN]
    print_table(["context", *columns.values()], shown[list(columns)].itertuples())
    if more := len(fit.objectives) - len(shown):
        print(f"{more:,} more contexts: see --full.")
    print_roses(roses, dict(fit.objectives["design_strength"]), "design strength")
    if full:
        _print_model(fit)
        if (trips := fit.tables.get("trip_objectives")) is not None and trips["trip"].nunique() > 1:
            _print_trips(trips)
        if (cohorts := fit.tables.get("cohort_objectives")) is not None:
            _print_cohorts(cohorts)
        _print_parts(fit.tables["part_risk"])
    _print_doubts(fit)
    more_output = "" if full else "--full adds the model, trips, cohorts and parts. "
    print_next(
        f"{more_output}`backtest` checks the model, and `explain` shows what sets an objective. "
        "`spectrum` writes one for a supplier, and `test-plan` plans the proof."
    )


def command(
    lake: OptionalLake = None,
    magnitudes: Annotated[
        Path | None, typer.Option(help="CSV: an id, then a lifetime magnitude per context.")
    ] = None,
    strength: StrengthOption = None,
    config: ConfigOption = None,
    full: FullOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fit driver severity, and derive design and validation objectives.

    Example: fleet-fatigue fit --lake demo/lake
    """
    settings = optional_config(config)
    roses = settings.roses if settings else {}
    if lake:
        fit = (fleet := fleet_at(lake)).fit(settings, magnitudes=magnitudes, strength=strength)
        roses = roses if magnitudes else fleet.config.roses
    elif magnitudes:
        from fatigue_udfs.api.opening import with_strength
        from fatigue_udfs.objectives import fit_magnitudes
        from fatigue_udfs.severity.magnitudes import read_magnitudes

        fit = fit_magnitudes(read_magnitudes(magnitudes), with_strength(settings, strength))
    else:
        raise ConfigError("Give --lake, --magnitudes, or both to store the magnitudes' model.")
    if as_json:
        print_json(fit.to_dict())
    else:
        _print_fit(fit, roses, full)
