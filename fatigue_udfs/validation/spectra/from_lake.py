"""The whole of `Target.spectrum`: from a lake's drivers and a target to a lifetime spectrum."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from fatigue_udfs.config.root import context_names, resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, load_cases
from fatigue_udfs.counting.laws import Ageing, MeanTemperature
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.lake.models import stored_model
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.readouts import readout_doubts, without_means
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.models import FIT_WARNINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.whole_lives import whole_life_cells
from fatigue_udfs.objectives.store import stored_magnitudes
from fatigue_udfs.validation.fleet_loads import read_fleet_loads
from fatigue_udfs.validation.lake_model import current_objectives
from fatigue_udfs.validation.spectra.blocks import blocks_of
from fatigue_udfs.validation.spectra.result import LoadSpectrum
from fatigue_udfs.validation.spectra.shape import Lifetime, nearest_drivers, over_a_lifetime
from fatigue_udfs.validation.targets import Target

log = logging.getLogger(__name__)

_MOST_BLOCKS, _MOST_DRIVERS = 64, 200
_FEWEST_CLASSES = 12
_MOST_BENDING, _FAR_BEYOND = 0.25, 1.5


def at_percentile(target: Target, lake: Snapshot, percentile: float) -> Target:
    """The target's contexts, at the magnitudes that this percentage of drivers stays under."""
    if not 0 < percentile < 100:
        raise ConfigError(
            f"--percentile is {percentile:g}: give one between 0 and 100, such as 99."
        )
    if percentile < 1:
        log.warning("A percentile of %g is a very mild driver. For 99%%, give 99.", percentile)
    model = stored_model(lake)
    magnitudes = {c: float(model.marginal(c).quantile(percentile / 100)) for c in target.magnitudes}
    return replace(target, magnitudes=magnitudes, name=f"the driver at percentile {percentile:g}")


def _load_case(target: Target, lake: Snapshot) -> LoadCase:
    cases = load_cases(resolve_contexts(lake.config))
    used = [case for case in cases if target.magnitudes.keys() & {*case.contexts}]
    if len(used) != 1:
        names = first_few(case.name for case in used) or "none of the lake's"
        raise ConfigError(
            f"A spectrum is of one load case, and the target has {names}: choose one."
        )
    return used[0]


def _borrowed_means(lake: Snapshot, context: str) -> dict[str, float]:
    """For each vehicle whose counter gives no means, the mean load of those that do."""
    meanless = without_means(lake, [context])
    load = read_fleet_loads(lake, [context]).get(context) if meanless else None
    return {} if load is None or load.mean is None else dict.fromkeys(meanless, load.mean)


def _recorded(
    lake: Snapshot, case: LoadCase, factors: "pd.Series[float]", means: Mapping[str, float]
) -> pd.DataFrame:
    """These drivers' cycles, each one's ranges times its factor. `means` replace their own."""
    parts = []
    for vehicle_id, factor in factors.items():
        cells = whole_life_cells(lake, [case.name], str(vehicle_id))
        ranges = (cells["range_upper"] - case.class_width / 2) * factor
        mean = means.get(str(vehicle_id), cells["mean_centre"])
        columns = {"range": ranges, "mean": mean, "cycles": cells["cycles"]}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True).query("range > 0 and cycles > 0")


def _duty_cycle(recorded: pd.DataFrame, magnitudes: Mapping[float, float]) -> Lifetime:
    """The recorded turns by class, repeated until they reach the magnitude at every exponent."""
    cells = recorded.groupby(["range", "mean"], as_index=False)[["cycles"]].sum()
    repetitions = max(
        1 / float((cells["cycles"] * (cells["range"] / magnitude) ** exponent).sum())
        for exponent, magnitude in magnitudes.items()
    )
    return Lifetime(cells.assign(cycles=cells["cycles"] * repetitions), True, 0.0)


def _doubts(case: LoadCase, recorded: pd.DataFrame, lifetime: Lifetime) -> Iterator[str]:
    cells, has_tail, bending = lifetime
    if recorded["range"].max() < _FEWEST_CLASSES * case.class_width:
        yield f"The ranges fill few classes of {case.class_width:g}: lower `class_width`."
    if not has_tail:
        yield "Too few large cycles were recorded to add a lifetime's rare ones: record for longer."
    if (beyond := cells["range"].max() / recorded["range"].max()) > _FAR_BEYOND:
        yield (
            f"The largest range is {beyond:.1f} times the largest that those drivers recorded, so "
            "it rests on the tail's law: check that the vehicle can reach it, or record for longer."
        )
    if abs(bending) > _MOST_BENDING:
        yield (
            f"To match every exponent, the largest range was changed by {bending:+.0%} against the "
            "others. The damage is right, but do not take that range for the lifetime's highest."
        )


def _of_the_fit(lake: Snapshot, objectives: Iterable[Row]) -> list[str]:
    """The fit's warnings that these objectives may be wrong, which go with them to a supplier."""
    kinds = {kind for row in objectives for kind in (row["doubts"] or "").split()}
    return [row["message"] for row in lake.read(FIT_WARNINGS).to_pylist() if row["kind"] in kinds]


def spectrum_of(target: Target, lake: Snapshot, blocks: int, omit: float) -> LoadSpectrum:
    """`omit` is a share of the largest range, under which the blocks leave cycles out."""
    if not (2 <= blocks <= _MOST_BLOCKS and 0 <= omit < 1):
        raise ConfigError(f"Give 2 to {_MOST_BLOCKS} blocks, and omit a share from 0 to below 1.")
    case, fitted = _load_case(target, lake), stored_magnitudes(lake)
    if isinstance(case.law, Ageing | MeanTemperature):
        raise ConfigError(
            f"The damage of {case.name} depends on its temperature, and not on ranges alone: "
            "`rig` gives its test in a chamber."
        )
    wanted = {c: m for c, m in target.magnitudes.items() if c in fitted}
    driven = sums(
        lake, VEHICLE_DAMAGE, ["vehicle_id"], ["distance_km"], {"context": list(wanted)[:1]}
    )
    km = driven["distance_km"][driven["distance_km"] > 0]
    factors = nearest_drivers(fitted[fitted.index.isin(km.index)], wanted)[:_MOST_DRIVERS]
    if case.law:  # a drive has a highest torque, so a severe driver differs in the turns
        factors[:] = 1.0
    means = _borrowed_means(lake, case.contexts[0])
    if factors.empty or (recorded := _recorded(lake, case, factors, means)).empty:
        raise DataError(f"{lake} has no fitted driver with cycles in {case.name}: run `fit`.")
    objectives = current_objectives(lake)
    objective, recorded_km = objectives[next(iter(wanted))], km[factors.index].sum()
    lifetime_km = target.lifetime_km or objective["lifetime_km"]
    by_exponent = {target.exponents[context]: size for context, size in wanted.items()}
    if case.law:
        lifetime = _duty_cycle(recorded, by_exponent)
    else:
        lifetime = over_a_lifetime(recorded, lifetime_km / recorded_km, by_exponent)
    cells = lifetime.cells
    least = omit * cells["range"].max()
    small = cells[cells["range"] < least]
    lost = {
        c: small["cycles"] @ (small["range"] / m) ** target.exponents[c] for c, m in wanted.items()
    }
    levels, warnings = (
        blocks_of(cells, blocks, least, by_exponent),
        list(_doubts(case, recorded, lifetime)),
    )
    warnings += readout_doubts(lake, list(wanted)[:1], needs_means=not means)
    warnings += _of_the_fit(lake, [objectives[context] for context in wanted])
    if len(levels) < blocks:
        warnings.append(f"Only {len(levels)} of the {blocks} levels have any cycle.")
    for warning in warnings:
        log.warning("%s", warning)
    name = context_names(lake.config).get(next(iter(wanted)))
    bounds = {c: bound for c in wanted if (bound := objectives[c]["design_strength_upper"])}
    return LoadSpectrum(
        case.name, target.name, objective["unit"], lifetime_km, target.model_id,
        objective["failure_probability"], wanted, {c: target.exponents[c] for c in wanted},
        len(factors), float(recorded_km), cells, levels, least, lost, tuple(warnings),
        target.left_out, bool(case.law), name, bounds,
    )  # fmt: skip
