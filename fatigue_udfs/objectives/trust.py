"""How far to trust the objectives, in plain words, and what to record next."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.fit import Objectives
from fatigue_udfs.errors import which_contexts
from fatigue_udfs.objectives.design import Design
from fatigue_udfs.severity.chance import record_noise
from fatigue_udfs.severity.population import CAUTIOUS_BOUND, CORRECTED, TOO_SHORT, UNCORRECTED

MORE = 4
"""The forecasts are for so many times the vehicles, or the distance."""


def _distance_for_cov(chance: Mapping[str, float], exponent: float, cov: float) -> float:
    if np.isnan(chance["cov2_km"]):
        return np.nan
    km = np.geomspace(1e-3, 1e9, 1201)
    noises = np.maximum.accumulate(record_noise(chance, exponent, km)[::-1])
    return float(
        np.exp(np.interp(np.log(np.log1p(cov**2)), np.log(noises + 1e-300), np.log(km[::-1])))
    )


def forecast(fitted: Design, exponents: "pd.Series[float]", required: Objectives) -> pd.DataFrame:
    """Tell the user what more recording would gain, with a row for each context.

    The margin is how far the upper bound lies above the design strength. It is forecast for `MORE`
    times the vehicles, the distance on each, and the parts that measured the strength.
    `distance_for_cov_km` is how far one vehicle must drive for its damage to be known to
    `target_cov`.

    Where records are so short that the bound leaves chance in, the margins are NaN: that bound
    drops at once when the records become long enough, and not by degrees.
    """
    rows, chance = fitted.objectives, fitted.population.chance
    _, sampling, error, blur, _ = fitted.bounds.margins(
        required.failure_probability, range(len(rows))
    )
    (size, blurred), (more, less) = (fitted.population.sample_with(factor) for factor in (1, MORE))
    corrected = chance["treatment"] == CORRECTED
    scatter, of_more_parts = (
        fitted.bounds.scatter_margins(required.failure_probability, range(len(rows)), factor)
        for factor in (1, MORE)
    )

    def margin(squares: FloatArray) -> "pd.Series[float]":
        return pd.Series(np.expm1(np.sqrt(squares)), rows.index)

    with_vehicles = margin((sampling**2 + error**2) / MORE + blur**2 + scatter**2)
    blur = blur * less / max(blurred, 1e-12)
    with_distance = margin(sampling**2 * size / more + error**2 / MORE + blur**2 + scatter**2)
    whole = np.log(np.asarray(rows["design_strength_upper"] / rows["design_strength"]))
    with_parts = margin(whole**2 - scatter**2 + of_more_parts**2)
    columns = {
        "margin_with_more_vehicles": with_vehicles.where(
            corrected | (chance["treatment"] == UNCORRECTED)
        ),
        "margin_with_more_distance": with_distance.where(corrected),
        "margin_with_more_parts": with_parts.where(scatter != 0),
        "margin_of_scatter": margin(scatter**2).where(scatter != 0),
        "target_cov": required.target_cov,
        "distance_for_cov_km": [
            _distance_for_cov(dict(numbers), exponents[str(context)], required.target_cov)
            for context, numbers in chance.iterrows()
        ],
        "drift": chance["drift"],
    }
    return pd.DataFrame(columns, rows.index)


def span(values: "pd.Series[float]", form: str = ".0%") -> str:
    """The least and the greatest value, or one if they read the same."""
    return " to ".join(dict.fromkeys(f"{value:{form}}" for value in (values.min(), values.max())))


def _where(rows: pd.DataFrame, chosen: "pd.Series[bool]") -> str:
    return "every context" if chosen.all() else which_contexts(rows.index[chosen], len(rows))


CHANCE_IN_WORDS = {
    CORRECTED: "It has been taken out of the objectives.",
    CAUTIOUS_BOUND: "It has been taken out of the design strength, but not out of the upper "
    "bound, since the fleet has driven too little to have met its share of rare events. Design to "
    "the bound, which may be well above the need.",
    TOO_SHORT: "The records are too short to take it out safely, so the objectives may be well "
    "above the need. Record for longer.",
}
"""By `chance_treatment`, what the fit did about the luck in each vehicle's record."""


def _of_chance(rows: pd.DataFrame) -> Iterator[str]:
    for treatment, ending in CHANCE_IN_WORDS.items():
        if (treated := rows["chance_treatment"] == treatment).any():
            yield (
                f"In {_where(rows, treated)}, {span(rows['chance_share'][treated])} of the scatter "
                f"between vehicles is the luck of their recorded trips. {ending}"
            )
    if (uncorrected := rows["chance_treatment"] == UNCORRECTED).any():
        yield (
            f"In {_where(rows, uncorrected)}, magnitudes are taken as each driver's true ones. If "
            "records are short, luck looks like hard driving, and the objectives are too high."
        )


def _of_the_tail(rows: pd.DataFrame) -> Iterator[str]:
    if (heavy := rows["tail_exponent"].notna()).any():
        yield (
            f"A few drivers are far more severe than the rest in {_where(rows, heavy)}, so the "
            "design allows for still harder ones there (a Pareto tail). It does not cover a tail "
            "that grows heavier beyond the fleet."
        )
    else:
        yield (
            "The fleet cannot rule out a heavy tail: a few drivers who are far harder than any "
            "recorded. The bound allows for them only where the fleet shows signs of them, and "
            "can be far too low if they are hidden."
        )


def _of_the_tiers(rows: pd.DataFrame) -> Iterator[str]:
    if not (
        is_calibrated := rows.filter(["margin_of_calibration"]).notna().any(axis="columns")
    ).any():
        return
    where, rows = _where(rows, is_calibrated), rows[is_calibrated]
    whole = np.log(rows["design_strength_upper"] / rows["design_strength"])
    leads = np.median(np.log1p(rows["margin_of_calibration"]) / whole) ** 2 > 0.5
    more, fewer = ("instrumented", "cheap") if leads else ("cheap", "instrumented")
    yield (
        f"In {where}, the cheap cars' magnitudes are predicted, by a calibration on "
        f"{span(rows['calibration_vehicles'], '.0f')} instrumented cars. On held-out cars it "
        f"correlates by {span(rows['calibration_correlation'], '.2f')}, and its error alone gives "
        f"a margin of {span(rows['margin_of_calibration'], '.1%')}. More {more} cars would narrow "
        f"the bound more than more {fewer} ones."
    )


def _next_steps(rows: pd.DataFrame) -> Iterator[str]:
    kinds = {"vehicles": "vehicles", "distance": "distance on each", "parts": "tested parts"}
    margins = {what: rows[f"margin_with_more_{name}"].dropna() for name, what in kinds.items()}
    if margins := {what: of_option for what, of_option in margins.items() if len(of_option)}:
        options = (
            f"{span(of_option, '.1%')} with {MORE} times the {x}"
            for x, of_option in margins.items()
        )
        yield f"The bound's margin over the design would be {', or '.join(options)}."
    if rows["margin_of_scatter"].notna().all():
        scatter = rows["margin_of_scatter"]
        whole = np.log(rows["design_strength_upper"] / rows["design_strength"])
        leads = np.median(np.log1p(scatter) / whole) ** 2 > 0.5
        more, fewer = ("tested parts", "vehicles") if leads else ("vehicles", "tested parts")
        yield (
            "The bound allows for the measured scatter of strength, which alone gives a margin of "
            f"{span(scatter, '.1%')}. More {more} would narrow it more than more {fewer}."
        )
    if len(km := rows["distance_for_cov_km"].dropna()):
        yield (
            f"A vehicle must drive {span(km, ',.0f')} km for its damage to be known to "
            f"{rows['target_cov'].iloc[0]:.0%} (one standard deviation)."
        )


def trust_statement(rows: pd.DataFrame, vehicles: int) -> list[str]:
    """Sentences on the rows of `objectives`, indexed by context, of a fit of so many vehicles."""
    first, margins = rows.iloc[0], rows["design_strength_upper"] / rows["design_strength"] - 1
    size = first["effective_vehicles"]
    weighted = (
        f", as informative as {size:,.0f} with long records" if size < 0.95 * vehicles else ""
    )
    said = [
        f"The objectives rest on {vehicles:,} vehicles{weighted}. Design to the "
        f"{first['confidence']:.0%} upper bound, which is {span(margins, '.1%')} above the design "
        "strength. It does not cover customers unlike this fleet, or parts whose strength scatters "
        "more than is assumed."
    ]
    if pd.isna(first["chance_treatment"]):  # a model that release 0.1 stored
        return said
    if first["lifetime_sigma"]:
        said.append(
            f"Lifetime distance is log-normal, with a median of {first['lifetime_km']:,.0f} km, "
            f"a sigma of {first['lifetime_sigma']:.2f} and a correlation of "
            f"{first['lifetime_correlation']:.2f} with severity."
        )
    if len(kept := (rows["design_strength_unscreened"] / rows["design_strength"] - 1).dropna()):
        said.append(
            "Some signals were left out, as the findings say. With them, the design strengths "
            f"would change by {span(kept, '+z.0%')}."
        )
    return [*said, *_of_chance(rows), *_of_the_tail(rows), *_of_the_tiers(rows), *_next_steps(rows)]
