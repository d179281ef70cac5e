"""`fleet-fatigue backtest`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_point, print_table
from fatigue_udfs.errors import first_few


def command(
    lake: LakeOption,
    store: Annotated[bool, typer.Option(help="Keep the result with the model.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Check the model's claims on your own fleet: on later driving, and on other vehicles.

    Example: fleet-fatigue backtest --lake demo/lake
    """
    from fatigue_udfs.objectives.claims import CLAIMS

    result = fleet_at(lake).backtest(store=store)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"Model {result.model_id} on {result.vehicles:,} vehicles, as means over its contexts:\n")
    lines = []
    for claim, claimed, found, lower, upper, cases, fails_in in result.claims.itertuples():
        if claim == "half_fleets":
            lines.append([CLAIMS[claim], None, f"{found:.2f}", None, round(cases), None])
            continue
        verdict = f"no: fails in {first_few(fails_in, 2)}" if fails_in else "yes"
        chance = f"{lower:.1%} to {upper:.1%}"
        lines.append(
            [CLAIMS[claim], f"{claimed:.0%}", f"{found:.1%}", chance, round(cases), verdict]
        )
    print_table(["claim", "claimed", "found", "usual by chance", "cases", "holds"], lines)
    print(
        "\nChance gives the usual range 9 times in 10. A claim fails only where chance gives so "
        "bad a result under 1 time in 50.\nIf one fails, trust that context's intervals less, and "
        "look for faulty recordings among its hardest vehicles."
    )
    print("\nWhat this fleet cannot show:")
    for sentence in result.limits:
        print_point(sentence)
    print_next("`explain CONTEXT` shows what sets an objective.")
