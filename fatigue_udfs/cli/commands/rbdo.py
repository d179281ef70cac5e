"""`fleet-fatigue rbdo`."""

from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, PlotOption
from fatigue_udfs.cli.output import print_json, print_next, print_table

if TYPE_CHECKING:
    from fatigue_udfs.optimisation import DesignResult
    from fatigue_udfs.optimisation.sampling import Estimate


_VERDICTS = {True: "yes", False: "NO", None: "-"}


def _sampled(estimate: "Estimate | None") -> list[float | None]:
    return [estimate.beta, estimate.beta_lower, estimate.probability] if estimate else [None] * 3


def _print_reliability(result: "DesignResult") -> None:
    rows = [
        [
            each.constraint,
            each.target_beta,
            each.performance,
            len(each.regions) or None,
            each.form and each.form.beta,
            *_sampled(each.sampled),
            _VERDICTS[each.confirmed],
        ]
        for each in result.constraints
    ]
    if (system := result.system) and (len(rows) > 1 or system.target_beta):
        figures = [system.target_beta, None, None, None, *_sampled(system.sampled)]
        rows.append(["all together", *figures, _VERDICTS[system.confirmed]])
    headers = ["constraint", "target beta", "margin", "regions", "FORM", "sampled", "at least"]
    print_table([*headers, "risk", "confirmed"], rows)
    for each in result.constraints:
        if each.search_beta > each.target_beta:
            print(
                f"To meet the sampled risk, {each.constraint} was held to {each.search_beta:.3f}."
            )


def _print(result: "DesignResult") -> None:
    verdicts = [each.confirmed for each in (*result.constraints, result.system) if each]
    if result.design:
        doubt = ", but sampling does NOT confirm it" if False in verdicts else ""
        print(f"Converged, with an objective of {result.objective:.6g}{doubt}.\n")
        print_table(["variable", "mean"], ([name, f"{x:.6g}"] for name, x in result.design.items()))
        print()
    _print_reliability(result)
    if result.surface_errors:
        print()
        headers = ["surface of", "runs", "largest error", "largest, left out", "rms, left out"]
        print_table(headers, map(astuple, result.surface_errors))
    if result.responses:
        print()
        print_table(
            [
                "response",
                "mean",
                "std",
                "surface error",
                "best distribution first (log-likelihood)",
            ],
            (
                [
                    name,
                    response.mean,
                    response.std,
                    response.surface_error,
                    ", ".join(
                        f"{fit.family} ({fit.log_likelihood:.1f})" for fit in response.ranking
                    ),
                ]
                for name, response in result.responses.items()
            ),
        )
    used = result.evaluations
    stages = ", ".join(f"{stage} {count:,}" for stage, count in used.by_stage.items())
    print(f"\n{used.total:,} true evaluations ({stages}); {used.total - used.cached:,} run now.")
    if False in verdicts:
        print("Change the design, or raise `confirmation.samples` if beta is near its target.")
    elif result.system and not result.system.target_beta and len(result.constraints) > 1:
        print("To design to the risk of all constraints together, add `system: {beta: ...}`.")


def command(
    study: Annotated[Path, typer.Argument(help="The study's YAML file.")],
    no_surface: Annotated[
        bool,
        typer.Option("--no-surface", help="Evaluate the model itself, with no response surface."),
    ] = False,
    cache: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Folder for the model's evaluations. Default: your cache folder."
        ),
    ] = None,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help="Do not cache the model's evaluations.")
    ] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Forget cached evaluations.")] = False,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Optimise a design for a target reliability, or assess one.

    Example: fleet-fatigue rbdo conf/rbdo_benchmark.yaml
    """
    from fatigue_udfs.optimisation import load_study, optimise

    settings = load_study(study)
    if no_surface:
        settings = settings.model_copy(update={"surface": None})
    result = optimise(settings, cache=False if no_cache else cache or True, fresh=fresh)
    if plot:
        result.plot().save(plot)
    if as_json:
        print_json(result.to_dict())
    else:
        _print(result)
        print_next("--plot draws the search and the responses.")
