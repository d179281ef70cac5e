"""The vehicles and journeys that weigh most on a design, and a finding where one alone moves it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.objectives.design import Design, design, strengths_alone
from fatigue_udfs.objectives.study import Study
from fatigue_udfs.severity.screening import Fault, journey_at

SETS_OBJECTIVE = "sets_objective"

_LARGE_MOVE = 0.10
_MOST_TRIED = 2  # of vehicles, and of journeys
LARGEST_FLEET = 2000  # in a larger one, trying takes long and one vehicle moves little
_SHARE_OF_DAMAGE = 0.15
_OBJECTIVES = {"design_strength": "design strength", "design_strength_upper": "upper bound"}


def weightiest_vehicles(fitted: Design, context: str) -> "pd.Index[str]":
    """The vehicles by their share of the drivers' scatter, the largest first.

    A very mild one widens the law too.
    """
    drivers = fitted.population.drivers
    logs = np.log(drivers.table[context])
    squares = drivers.weights * (logs - drivers.weights @ logs) ** 2
    return pd.Series(squares, logs.index).sort_values(ascending=False).index


def hardest_journeys(study: Study, fitted: Design, context: str) -> pd.DataFrame:
    """Each vehicle's hardest journey in the fit: its `start_us`, and its `share` of all damage."""
    journeys, vehicles = study.evidence.journeys, fitted.population.estimates.index
    if not journeys:
        return pd.DataFrame(columns=["start_us", "share"], dtype=float)
    faulty = {f.vehicle_id for f in study.faults if f.left_out and context in f.contexts}
    vehicles = vehicles[~vehicles.isin(faulty)]
    records = journeys.records(context, journeys.vehicles.get_indexer(vehicles), False)
    exponent, top = journeys.exponents[context], np.nanmax(records.peak)
    total = np.nansum(np.exp(exponent * (records.intensity - top)) * records.distance_km)
    columns = {
        "start_us": records.peak_us,
        "share": np.exp(exponent * (records.peak - top)) / total,
    }
    rows = pd.DataFrame(columns, vehicles)[records.journeys > 1]
    return rows.sort_values("share", ascending=False)


def _suspects(study: Study, fitted: Design) -> Iterator[tuple[str, float | None]]:
    """Vehicles, each with the start of its journey if it is only that which is suspected."""
    contexts = fitted.objectives.index
    vehicles = Counter(weightiest_vehicles(fitted, context)[0] for context in contexts)
    yield from ((vehicle_id, None) for vehicle_id, _ in vehicles.most_common(_MOST_TRIED))
    hardest = pd.concat(hardest_journeys(study, fitted, context)[:1] for context in contexts)
    hardest = hardest[hardest["share"] > _SHARE_OF_DAMAGE].sort_values("share", ascending=False)
    yield from hardest["start_us"][~hardest.index.duplicated()][:_MOST_TRIED].items()  # type: ignore[misc]


def moves(study: Study, fitted: Design, config: Config, *, with_bounds: bool) -> "pd.Series[float]":
    """By column of `objectives` and context, the relative change that this study would give."""
    if with_bounds:
        sizes = design(study, config).objectives[list(_OBJECTIVES)]
    else:
        sizes = strengths_alone(study, config).to_frame("design_strength")
    return pd.Series((sizes / fitted.objectives[sizes.columns] - 1).unstack())


def largest_move(changes: "pd.Series[float]", subject: str) -> tuple[str, str]:
    """The context that moves most without the subject, and that move in words."""
    column, context = changes.index[int(changes.abs().argmax())]
    return context, (
        f"Without {subject}, the {_OBJECTIVES[column]} of {context} would change by "
        f"{changes[column, context]:+.0%}"
    )


def large_influences(study: Study, fitted: Design, config: Config) -> list[Fault]:
    """A finding for each vehicle or journey without which an objective moves by over 10%.

    Bounds take long, so they are worked out again only for a journey, which is seldom suspected.
    """
    if not config.severity.corrects or len(fitted.population.estimates) > LARGEST_FLEET:
        return []
    faults = []
    for vehicle_id, start_us in _suspects(study, fitted):
        with suppress(DataError):  # too few vehicles are left
            trial = study.without(vehicle_id, hardest_journey=start_us is not None)
            changes = moves(trial, fitted, config, with_bounds=start_us is not None)
            if changes.abs().max() > _LARGE_MOVE:
                subject = "this vehicle" if start_us is None else journey_at(start_us)
                context, evidence = largest_move(changes, subject)
                faults.append(
                    Fault(vehicle_id, SETS_OBJECTIVE, "", (context,), "nothing", evidence)
                )
    return faults
