"""Two tiers in one fleet: the cars that have both calibrate the cheap tier, on magnitudes.

For each context that some cars lack, its log intensity is a linear function of one or two cheap
contexts' log intensities. The error is always that on a car which the line was fitted without.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.tiers import Tiers
from fatigue_udfs.severity.chance import DESIGN_DEVIATIONS
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.fleet_damage import FleetDamage

FEWEST_PAIRS = 10
_CHEAP_COVERAGE = 0.9  # of the vehicles in the context that the most have
_SECOND_PREDICTOR_GAIN, _PAIRS_FOR_TWO = 0.85, 25
_FAITHFUL_COUNTER = 0.03  # of a magnitude
_OUTLIER_DEVIATIONS = 5.0


@dataclass(frozen=True, eq=False)
class Line:
    """How one context follows from the cheap tier. All numbers are of log intensities.

    Attributes
    ----------
    predictors, coefficients
        The cheap contexts, and their slopes followed by the intercept. A context is its own
        predictor where counters give it and recordings calibrate them.
    fitted, errors
        By calibrating vehicle, its value on the line, and its error when it is held out.
    correlation
        Between the held-out predictions and the measured values.
    predicted
        The vehicles whose value comes from the line.
    """

    predictors: tuple[str, ...]
    coefficients: FloatArray
    fitted: "pd.Series[float]"
    errors: "pd.Series[float]"
    correlation: float
    predicted: "pd.Index[str]" = field(default_factory=lambda: pd.Index([], dtype=object))

    @property
    def error(self) -> float:
        """The root mean square of the held-out errors."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def outliers(self) -> list[str]:
        """The calibrating vehicles that lie far off the line, as one with a wrong gain does."""
        deviations = (self.errors - self.errors.median()).abs()
        return list(deviations.index[deviations > _OUTLIER_DEVIATIONS * deviations.median() / 0.67])

    def at(self, logs: pd.DataFrame) -> "pd.Series[float]":
        """The line's value for each row of log intensities by context."""
        values = logs[list(self.predictors)].to_numpy(float)
        return pd.Series(values @ self.coefficients[:-1] + self.coefficients[-1], logs.index)

    def margin(self, fleet_logs: "pd.Series[float]", confidence: float) -> float:
        """The log margin on a design, for not knowing the line and the scatter about it."""
        pairs, share = len(self.errors), fleet_logs.index.isin(self.predicted).mean()
        freedom, spread = pairs - len(self.coefficients), fleet_logs.std()
        deciding = fleet_logs.mean() + DESIGN_DEVIATIONS * spread
        of_line = 1 / pairs + (deciding - self.fitted.mean()) ** 2 / (
            pairs * self.fitted.var(ddof=0)
        )
        of_scatter = (
            DESIGN_DEVIATIONS**2 * self.error**2 / (spread**2 + self.error**2) / (2 * freedom)
        )
        standard_error = share * self.error * np.sqrt(of_line + of_scatter)
        return float(special.stdtrit(freedom, confidence) * standard_error)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The `lines` by context, and why each `refused` context has none.

    `unlike` has, for counters that too few cars can calibrate, their magnitude over the recorded.
    """

    lines: Mapping[str, Line] = field(default_factory=dict)
    refused: Mapping[str, str] = field(default_factory=dict)
    unlike: Mapping[str, float] = field(default_factory=dict)

    @property
    def stand_ins(self) -> dict[str, str]:
        """For each context that the cheap cars lack, the cheap context that best predicts it."""
        mains = {context: line.predictors[0] for context, line in self.lines.items()}
        return {context: main for context, main in mains.items() if main != context}

    def margins(self, drivers: Drivers, confidence: float) -> FloatArray:
        """The margin that the calibration's error adds to each context's log design strength."""
        margins = pd.Series(0.0, drivers.table.columns)
        for context in margins.index.intersection(list(self.lines)):
            line, logs = self.lines[context], drivers.table[context].map(np.log)
            on_line = logs[logs.index.isin(line.fitted.index)]
            shift = (on_line - line.fitted.reindex(on_line.index)).median()
            shift = shift if len(on_line) else logs.mean() - line.fitted.mean()  # to intensities
            margins[context] = line.margin(logs - shift, confidence)
        return np.asarray(margins, float)

    def with_scatter(self, drivers: Drivers) -> Drivers:
        """Spread the predicted drivers by the scatter about each line, which predictions lack."""
        logs = np.log(drivers.values)
        for k, context in enumerate(drivers.table.columns):
            if line := self.lines.get(context):
                share = drivers.weights @ drivers.table.index.isin(line.predicted)
                deviations = logs[:, k] - (mean := drivers.weights @ logs[:, k])
                growth = 1 + share * line.error**2 / (drivers.weights @ deviations**2)
                logs[:, k] = mean + deviations * np.sqrt(growth)
        return drivers.with_values(np.exp(logs)) if self.lines else drivers


def _line(measured: "pd.Series[float]", cheap: pd.DataFrame) -> Line | None:
    """Least squares on the vehicles that have all of these; None if they are too few."""
    cheap = cheap[cheap.notna().all(axis="columns") & measured.notna()]
    if len(cheap) < FEWEST_PAIRS or not (cheap.std() > 0).all():
        return None
    values, design = measured[cheap.index], np.column_stack([cheap, np.ones(len(cheap))])
    inverse = np.linalg.pinv(design)
    coefficients, leverages = inverse @ values.to_numpy(), np.einsum("ij,ji->i", design, inverse)
    fitted = pd.Series(design @ coefficients, cheap.index)
    errors = (values - fitted) / np.maximum(1 - leverages, 1e-9)
    explained = max(1 - float(np.mean(errors**2)) / max(float(np.var(values)), 1e-300), 0)
    return Line(
        tuple(cheap.columns), np.asarray(coefficients, float), fitted, errors, explained**0.5
    )


def _best_line(measured: "pd.Series[float]", cheap: pd.DataFrame) -> Line | None:
    def best(choices: Iterator[list[str]]) -> Line | None:
        lines = (_line(measured, cheap[names]) for names in choices)
        return min(filter(None, lines), key=lambda line: line.error, default=None)

    measured, cheap = measured.dropna(), cheap[measured.notna()]
    if not (first := best([name] for name in cheap.columns)) or len(first.errors) < _PAIRS_FOR_TWO:
        return first
    second = best([*first.predictors, name] for name in cheap.columns.drop(first.predictors[0]))
    return second if second and second.error < _SECOND_PREDICTOR_GAIN * first.error else first


def _logs(
    damage: pd.DataFrame, km: pd.DataFrame, exponents: "pd.Series[float]", least_km: float = 0
) -> pd.DataFrame:
    rates = damage.where(damage > 0) / km.where((km > 0) & (km >= least_km))
    return pd.DataFrame(np.log(rates), rates.index, rates.columns) / exponents[rates.columns]


def _refusal(line: Line | None, tiers: Tiers) -> str | None:
    if not line:
        return f"fewer than {FEWEST_PAIRS} cars have both it and a cheap context"
    if line.correlation < tiers.min_correlation:
        return f"its best prediction correlates with it by only {line.correlation:.2f}"
    return None


def _filled(fleet: FleetDamage, context: str, line: Line) -> FleetDamage:
    """The damage with the line's values for its predicted vehicles, over the cheap distance."""
    if context not in fleet.exponents.index:  # a recounted context has no segments
        return fleet
    rows = fleet.damage.index.isin(line.predicted, level="vehicle_id")
    used = list(line.predictors)
    km = fleet.distance_km.loc[rows, used]
    logs = line.at(_logs(fleet.damage.loc[rows, used], km, fleet.exponents))
    damage, distance_km = fleet.damage.copy(), fleet.distance_km.copy()
    distance_km.loc[rows, context] = km[used[0]].where(logs.notna())
    damage.loc[rows, context] = np.exp(logs * fleet.exponents[context]) * km[used[0]]
    return replace(fleet, damage=damage, distance_km=distance_km)


def _of_counters(
    whole: FleetDamage, readouts: pd.DataFrame, tiers: Tiers, least_km: float
) -> Calibration:
    """Lines for the counters that differ from the recordings of the cars that have both."""
    lines, refused, unlike = {}, {}, {}
    for name, rows in readouts.set_index("vehicle_id").groupby("context"):
        if (context := str(name)) not in whole.exponents.index:
            continue
        counted, recorded = (
            _logs(
                rows[f"{source}pseudo_damage"].to_frame(context),
                rows[f"{source}distance_km"].to_frame(context), whole.exponents, least_km,
            )
            for source in ("", "recorded_")
        )  # fmt: skip
        gaps, line = (counted - recorded)[context].dropna(), _line(recorded[context], counted)
        by_chance = 2 * gaps.std() / len(gaps) ** 0.5 if len(gaps) > 1 else 0
        if not rows["is_used"].any() or not abs(gaps.mean()) > max(_FAITHFUL_COUNTER, by_chance):
            continue
        if not line:
            unlike[context] = float(np.exp(gaps.mean()))
        elif reason := _refusal(line, tiers):
            refused[context] = f"its counters differ from its recordings, and {reason}"
        else:
            lines[context] = replace(line, predicted=rows.index[rows["is_used"]])
    return Calibration(lines, refused, unlike)


def calibrate(
    tables: Sequence[FleetDamage], readouts: pd.DataFrame, tiers: Tiers, least_km: float
) -> tuple[list[FleetDamage], Calibration]:
    """Fill in what the cheap tier lacks, and take out the contexts that it cannot support.

    The first table is that of whole lives. `readouts` are the rows of `readout_damage`.
    """
    counters = _of_counters(tables[0], readouts, tiers, least_km)
    lines, refused, tables = dict(counters.lines), dict(counters.refused), list(tables)
    for context, line in lines.items():
        tables = [_filled(table, context, line) for table in tables]
    whole = tables[0]
    logs = _logs(whole.damage, whole.distance_km, whole.exponents, least_km).droplevel("segment")
    is_measured = whole.damage.notna().droplevel("segment")
    coverage = is_measured.sum()
    is_cheap = coverage >= _CHEAP_COVERAGE * coverage.max()
    cheap = logs[[name for name in logs.columns[is_cheap] if name not in refused]]
    for context in logs.columns[~is_cheap & (coverage > 0)]:
        best = _best_line(logs[context], cheap)
        if reason := _refusal(best, tiers):
            refused[context] = reason
        elif best:
            lacking = logs.index[~is_measured[context] & best.at(cheap).notna()]
            lines[context] = replace(best, predicted=lacking)
            tables = [_filled(table, context, lines[context]) for table in tables]
    kept = whole.exponents.index.difference(list(refused), sort=False)
    tables = [table.only(kept) for table in tables]
    lines = {context: line for context, line in lines.items() if context in kept}
    return tables, Calibration(lines, refused, counters.unlike)
