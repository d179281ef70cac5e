"""Reasons to trust a fit less. They are stored, so none names a vehicle, which may be erased."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import first_few, which_contexts
from fatigue_udfs.objectives.design import Design
from fatigue_udfs.severity.magnitudes import Magnitudes
from fatigue_udfs.severity.population import CAUTIOUS_BOUND, TOO_SHORT, UNCORRECTED
from fatigue_udfs.severity.tails import has_low_outlier, has_outliers, heavy_tails

FitWarning = tuple[str, str]
"""A kind, which programs can match, and a message."""

SHORT_RECORD_KM = 250.0  # Bogsjö and Rychlik's gravel road needs this for a damage CoV of 0.1

FEW_VEHICLES, _FEW_IN_A_CORE = 100, 15
_LOWERED = 0.99
_LARGE_EXTRAPOLATION = 1.5


def _of_the_data(magnitudes: Magnitudes, size: float) -> Iterator[FitWarning]:
    used, unused = len(magnitudes.table), len(magnitudes.left_out)
    if magnitudes.unloaded:
        listed = first_few(magnitudes.unloaded)
        yield "no_damage", f"No vehicle has damage in {listed}: no objective for those."
    if unused:
        reasons = Counter(text.split("driven, ")[-1] for text in magnitudes.left_out.values())
        listed = first_few((f"{count:,} {text}" for text, count in reasons.most_common()), 3)
        yield "left_out", f"Left {unused:,} of {used + unused:,} vehicles out: {listed}."
    if size < FEW_VEHICLES:
        weighted = f", as informative as {size:.0f} with long records" if size < 0.95 * used else ""
        message = (
            f"The objectives rest on {used:,} vehicles{weighted}. Under {FEW_VEHICLES}, a "
            "design's true risk can be many times its target: "
            "design to the upper bound, or add vehicles."
        )
        yield "few_vehicles", message
    if (ratios := magnitudes.over_direct) is not None and ratios.max() > _LARGE_EXTRAPOLATION:
        message = (
            f"The fitted tails raise {ratios.idxmax()} to {ratios.max():.2g} times its direct "
            "magnitude: check that the vehicle can reach such loads."
        )
        yield "large_extrapolation", message
    if ratios is not None and ratios.min() < _LOWERED:
        message = (
            f"The fitted tails lower {ratios.idxmin()} to {ratios.min():.2f} times its direct "
            "magnitude. An extrapolation should only add rare loads: use `extrapolation: direct`."
        )
        yield "lowered_by_extrapolation", message


def _of_the_records(fitted: Design) -> Iterator[FitWarning]:
    treatments, km = fitted.objectives["chance_treatment"], fitted.population.magnitudes.distance_km
    if km is None:
        return
    km = km[fitted.population.estimates.index]
    short = (km < SHORT_RECORD_KM).sum()
    if cautious := list(treatments.index[treatments.isin([TOO_SHORT, CAUTIOUS_BOUND])]):
        message = (
            f"The records are too short (median {km.median():,.0f} km) to tell a hard driver from "
            f"an unlucky trip, in {which_contexts(cautious, len(treatments))}. So the upper bound "
            "is wider than it would be with more driving. Record for longer."
        )
        yield "short_distances", message
    elif (treatments == UNCORRECTED).any() and short > len(km) / 4:
        message = (
            f"{short:,} of {len(km):,} vehicles drove under {SHORT_RECORD_KM:g} km (median "
            f"{km.median():,.0f} km). Luck on a few trips then looks like a hard driver, and rare "
            "loads are missed, above all at high exponents. The upper bound does not allow for "
            "that: record more journeys, from which the `corrected` estimator takes chance out."
        )
        yield "short_distances", message


def _severest_group_sizes(design: Design) -> "pd.Series[float]":
    """By context, the vehicles in the group of drivers that sets the design; NaN with one group."""
    stress = design.model.stress
    deciding = [int(marginal.core_magnitudes(3.0).argmax()) for marginal in stress.marginals()]
    sizes = stress.weights[deciding] * design.population.drivers.size
    return pd.Series(sizes if len(stress.weights) > 1 else np.nan, list(design.model.contexts))


def doubted_contexts(design: Design) -> dict[str, list[str]]:
    """The contexts that the model fits badly or on few vehicles, by the kind of warning."""
    model, drivers = design.model, design.population.drivers
    group_sizes, has_tail = (
        _severest_group_sizes(design),
        design.objectives["tail_exponent"].notna(),
    )
    # The noise of a short record makes no outlier, so vehicles of little weight are passed over.
    sure = drivers.values[drivers.weights >= np.average(drivers.weights, 0, drivers.weights) / 2]
    checked = list(zip(model.contexts, model.stress.marginals(), sure.T, strict=True))
    doubted = {"thin_core": list(group_sizes.index[group_sizes < _FEW_IN_A_CORE])}
    for kind, is_odd in (("outliers", has_outliers), ("low_outliers", has_low_outlier)):
        doubted[kind] = [
            context
            for context, stress, magnitudes in checked
            if not has_tail[context] and is_odd(stress, magnitudes, len(checked))
        ]
    return doubted


def _of_the_model(design: Design, config: Config) -> Iterator[FitWarning]:
    model, drivers, rows = design.model, design.population.drivers, design.objectives
    doubted, count = doubted_contexts(design), len(model.contexts)
    if doubted["thin_core"]:
        message = (
            f"A group of only about {_severest_group_sizes(design).min():.0f} hard-driven vehicles "
            f"decides the design strength in {which_contexts(doubted['thin_core'], count)}. Check "
            "that their recordings are sound, and design to the upper bound."
        )
        yield "thin_core", message
    if heavy := list(rows.index[rows["tail_exponent"].notna()]):
        message = (
            f"A few drivers are far harder than the rest in {which_contexts(heavy, count)}, and "
            "the design allows for this heavy tail. Check the most severe vehicles for faulty "
            "signals, and fit different uses as cohorts."
        )
        yield "heavy_tail", message
    elif not config.severity.corrects and heavy_tails(model, drivers, [*range(count)]).found:
        message = (
            "A heavy tail, or the noise of short records, fits better than the model does. With "
            "a heavy tail neither the design nor its bound is safe: use the default estimator."
        )
        yield "heavy_tail", message
    if doubted["outliers"]:
        message = (
            f"The largest magnitudes in {which_contexts(doubted['outliers'], count)} are too large "
            "for the model: the tail is heavier than it assumes, or those vehicles' signals are "
            "faulty. Check them first."
        )
        yield "outliers", message
    if doubted["low_outliers"]:
        message = (
            f"The smallest magnitude in {which_contexts(doubted['low_outliers'], count)} is too "
            "small for the model, which can lower the design: check for a dead sensor."
        )
        yield "low_outliers", message


def fit_warnings(design: Design, config: Config) -> list[FitWarning]:
    """What a user should know before sizing a part to this design."""
    of_the_data = _of_the_data(design.population.magnitudes, design.drivers.size)
    warnings = [*of_the_data, *_of_the_records(design), *_of_the_model(design, config)]
    if config.severity.recipe == "thesis":
        message = (
            "The thesis's recipe can miss the target risk severalfold even with thousands of "
            "vehicles, and its bound takes the recipe as right. Use it for comparison only."
        )
        warnings.append(("thesis_recipe", message))
    return warnings
