"""What sets one context's design and its bound, and why they have moved since an earlier fit."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.contexts import load_case_name
from fatigue_udfs.errors import ConfigError, DataError, suggestion
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.runs import changes_after
from fatigue_udfs.lake.schemas.ledger import WITHDRAWALS
from fatigue_udfs.lake.schemas.models import MODELS, OBJECTIVES
from fatigue_udfs.lake.snapshot import AsOf, Snapshot
from fatigue_udfs.objectives.design import Design, design, strengths_alone
from fatigue_udfs.objectives.doubted_groups import doubted_groups
from fatigue_udfs.objectives.influence import hardest_journeys, weightiest_vehicles
from fatigue_udfs.objectives.lake_study import FitInput, fit_input, last_fit
from fatigue_udfs.objectives.study import Study
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.results import Result, plain_dict

_SIZES = ["design_strength", "design_strength_upper"]


@dataclass(frozen=True, eq=False)
class Explanation(Result):
    """`without` has the design and the bound without each of the weightiest vehicles and journeys.

    It also has a row for each `group` of vehicles that share a finding and are among the hardest.
    `margin` splits the bound's margin by cause, as factors whose product is the bound over the
    design. `steps` leads from an earlier fit to this one, a cause at a time.
    """

    context: str
    unit: str | None
    design_strength: float
    design_strength_upper: float
    without: pd.DataFrame
    margin: dict[str, float]
    steps: pd.DataFrame | None
    left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The steps from the earlier fit, if one was named, and otherwise `without`."""
        return self.without if self.steps is None else self.steps

    def to_dict(self) -> dict[str, Any]:
        """What `explain --json` prints."""
        return plain_dict(**vars(self))

    @property
    def summary(self) -> str:
        """The design, the bound, and the causes of the margin between them."""
        causes = ", ".join(f"{factor - 1:.1%} for {cause}" for cause, factor in self.margin.items())
        margin = self.design_strength_upper / self.design_strength - 1
        return (
            f"{self.context}: the design strength is {self.design_strength:,.5g} and its upper "
            f"bound is {self.design_strength_upper:,.5g}, as magnitudes in "
            f"{self.unit or 'its unit'}. The bound is {margin:.1%} higher, which compounds "
            f"{causes}."
        )

    def _heading(self) -> list[str]:
        return [self.summary]


def _sizes(study: Study, config: Config, context: str) -> dict[str, float]:
    with suppress(DataError, KeyError):  # too few vehicles are left, or the context is new
        return dict(design(study, config).objectives.loc[context, _SIZES])  # type: ignore[arg-type, index]
    return dict.fromkeys(_SIZES, np.nan)


def _margin(fitted: Design, config: Config, context: str) -> dict[str, float]:
    """Split the bound's margin by cause. Margins add in quadrature, so squares are shared."""
    place, rows = list(fitted.objectives.index).index(context), fitted.objectives
    margins = fitted.bounds.margins(config.objectives.failure_probability, [place])
    _, sampling, chance, blur, without_tails = (float(each[0]) for each in margins)
    whole = np.log(rows["design_strength_upper"][context] / rows["design_strength"][context])
    scatter = fitted.bounds.scatter_margins(config.objectives.failure_probability, [place])[0]
    of_fleet = np.sqrt(max(whole**2 - scatter**2, 0))
    squares = np.array([without_tails**2, sampling**2 - without_tails**2, chance**2 + blur**2])
    logs = squares / max(np.sqrt(squares.sum()), 1e-300)
    logs[2] += of_fleet - logs.sum()  # where the bound is that of the records at face value
    causes = ("few vehicles", "the tail of drivers", "short records")
    factors = dict(zip(causes, np.exp(logs * of_fleet / whole).tolist(), strict=True))
    return factors | ({"few tested parts": float(np.exp(scatter**2 / whole))} if scatter else {})


def _without(study: Study, fitted: Design, config: Config, context: str, top: int) -> pd.DataFrame:
    vehicles, journeys = (
        weightiest_vehicles(fitted, context),
        hardest_journeys(study, fitted, context),
    )
    trials: list[dict[str, Any]] = [{"vehicle_id": each} for each in vehicles[:top]]
    trials += [
        {
            "vehicle_id": each,
            "journey": pd.to_datetime(start_us, unit="us", utc=True),
            "share": share,
        }
        for each, start_us, share in journeys[:top].itertuples()
    ]
    km, magnitudes = study.magnitudes.distance_km, fitted.population.estimates[context]
    for trial in with_progress_ahead(trials, "fits"):
        vehicle_id = trial["vehicle_id"]
        trial["distance_km"] = None if km is None else km[vehicle_id]
        trial["over_median"] = (
            magnitudes[vehicle_id] / fitted.objectives["median_magnitude"][context]
        )
        kinds = sorted(kind for kind, ids in study.evidence.findings.items() if vehicle_id in ids)
        trial["findings"] = ", ".join(kinds) or None
        trial |= _sizes(
            study.without(vehicle_id, hardest_journey="share" in trial), config, context
        )
    for group in doubted_groups(study, fitted) if top else ():
        others = study.among(study.magnitudes.table.index.difference(group.vehicles))
        trials.append({"group": group.in_words, "findings": group.kind})
        trials[-1] |= _sizes(others, config, context)
    columns = ["vehicle_id", "journey", "share", "distance_km", "over_median", *_SIZES]
    columns += ["findings", "group"]
    return pd.DataFrame(trials, columns=columns).rename(columns={"share": "share_of_fleet_damage"})


def _withdrawn_between(earlier: Snapshot, later: Snapshot) -> set[str]:
    """The vehicles that a withdrawal, or its undoing, has touched."""
    before, after = (
        {
            tuple(row.values())
            for row in lake.read(WITHDRAWALS, ["vehicle_id", "created_at"]).to_pylist()
        }
        for lake in (earlier, later)
    )
    return {vehicle_id for vehicle_id, _ in before ^ after}


def _studies_by_cause(
    earlier: Snapshot, later: Snapshot, now: FitInput, config: Config
) -> Iterator[tuple[str, Study]]:
    """From the earlier fit's fleet to the later one's, with one more kind of change in each."""
    then = fit_input(earlier, config)
    old, new = set(then.vehicles), set(now.vehicles)
    withdrawn = _withdrawn_between(earlier, later) & old
    changes: dict[str, Collection[str]] = {"settings or release": (), "withdrawals": withdrawn}
    changes |= {"new driving": old, "new vehicles": old | new}
    for cause, vehicles in with_progress_ahead(changes.items(), "fits"):
        yield cause, then.updated(now, vehicles).study(config)


def _steps(
    earlier: Snapshot, later: Snapshot, now: FitInput, config: Config, context: str
) -> Iterator[dict[str, Any]]:
    stored = earlier.read(OBJECTIVES, ["context", *_SIZES]).to_pandas().set_index("context")
    yield {"cause": "the earlier fit", **stored.reindex([context]).iloc[0]}
    for cause, study in _studies_by_cause(earlier, later, now, config):
        yield {"cause": cause, **_sizes(study, config, context)}


def _at_last_fit(lake: Snapshot) -> tuple[Snapshot, Config]:
    run_id, config = last_fit(lake)
    return Snapshot(lake.lake, run_id) if changes_after(lake.history, run_id) else lake, config


def _earlier(lake: Snapshot, since: AsOf) -> Snapshot:
    runs = {
        row["model_id"]: row["run_id"]
        for row in lake.read(MODELS, ["model_id", "run_id"]).to_pylist()
    }
    return _at_last_fit(Snapshot(lake.lake, runs.get(since, since)))[0]


def causes_of_change(lake: Snapshot, since: AsOf) -> pd.DataFrame:
    """By context and cause, the relative change of the design strength since an earlier fit."""
    (fitted, config), earlier = _at_last_fit(lake), _earlier(lake, since)
    stored = earlier.read(OBJECTIVES, ["context", _SIZES[0]]).to_pandas().set_index("context")
    strengths = {"": stored[_SIZES[0]]}
    with threadpool_limits(1):
        for cause, study in _studies_by_cause(earlier, fitted, fit_input(fitted, config), config):
            strengths[cause] = strengths_alone(study, config)
    steps = pd.DataFrame(strengths)
    return (steps / steps.shift(axis="columns") - 1).drop(columns="")


def explain(lake: Snapshot, context: str | None, since: AsOf | None, top: int) -> Explanation:
    """Explain the current model, from the lake as it was when that was fitted."""
    fitted, config = _at_last_fit(lake)
    rows = fitted.read(OBJECTIVES).to_pylist()
    units = {row["context"]: row["unit"] for row in rows}
    of_load_case = [row for row in rows if context in (None, load_case_name(row["context"]))]
    if of_load_case and context not in units:
        context = max(of_load_case, key=lambda row: row[_SIZES[1]] / row[_SIZES[0]])["context"]
    assert context is not None
    if context not in units:
        raise ConfigError(f'The model has no context "{context}". {suggestion(context, units)}')
    with threadpool_limits(1):
        now = fit_input(fitted, config)
        designed = design(study := now.study(config), config)
        steps = None
        if since is not None:
            steps = pd.DataFrame(_steps(_earlier(lake, since), fitted, now, config, context))
            steps["change"] = steps["design_strength"] / steps["design_strength"].shift() - 1
        without = _without(study, designed, config, context, top)
    strength, upper = (float(designed.objectives[name][context]) for name in _SIZES)
    margin, left_out = _margin(designed, config, context), note_left_out(lake, [context])
    return Explanation(context, units[context], strength, upper, without, margin, steps, left_out)
