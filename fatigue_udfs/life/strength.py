"""A part's strength and its scatter, from fatigue tests with run-outs, by maximum likelihood.

Log life is normal about Basquin's line. Below a knee, and in a staircase test, a part instead fails
if its load is above its own endurance limit, which is log-normal.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast, get_args

import numpy as np
import pandas as pd
import yaml
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.life.field.result import Interval
from fatigue_udfs.life.field.table import words_of
from fatigue_udfs.life.lab_tables import column_with, tested_parts
from fatigue_udfs.life.likelihood import LikelihoodPeak, Quantity
from fatigue_udfs.life.measured import MeasuredStrength
from fatigue_udfs.life.sn_curve import SNCurve
from fatigue_udfs.results import Result, drawn, plain_dict
from fatigue_udfs.spreadsheets import Sheet, read_sheet
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart

log = logging.getLogger(__name__)

_FORM = (
    "Give a row for each part, with its load or stress, its cycles, and whether it failed or ran "
    "out. A staircase test needs no cycles."
)
_LOAD_WORDS = ("stress", "load", "force", "mpa", "kn", "amplitude", "range", "level", "strain")
_CYCLE_FACTORS = {"cycles": 1.0, "life": 1.0, "kilocycles": 1e3, "kcycles": 1e3, "megacycles": 1e6}
_CURVE_POINTS = 13
_FEW_FAILURES = 10

Measure = Literal["range", "amplitude"]


def _line(tests: pd.DataFrame, centre: float) -> LikelihoodPeak:
    """The parameters are the log life at the log load `centre`, log slope and log scatter."""
    loads, cycles = tests[["load", "cycles"]].to_numpy(float).T
    x, y, failed = np.log(loads) - centre, np.log(cycles), tests["failed"].to_numpy(bool)

    def log_likelihood(at: FloatArray) -> float:
        z = (y - at[0] + math.exp(at[1]) * x) / math.exp(at[2])
        return float(np.where(failed, -(z**2) / 2 - at[2], special.log_ndtr(-z)).sum())

    fall, level = np.polyfit(x[failed], y[failed], 1)
    return LikelihoodPeak.of(log_likelihood, [level, math.log(max(-fall, 1)), -0.5])


def _limit(tests: pd.DataFrame) -> LikelihoodPeak:
    """The parameters are the log endurance limit, and the log of its scatter."""
    x, signs = np.log(tests["load"].to_numpy()), np.where(tests["failed"], 1, -1)

    def log_likelihood(at: FloatArray) -> float:
        return float(special.log_ndtr(signs * (x - at[0]) / math.exp(at[1])).sum())

    return LikelihoodPeak.of(log_likelihood, [x[signs < 0].mean(), math.log(x.std())])


@dataclass(frozen=True, eq=False)
class StrengthFit(Result):
    """Loads are in the unit and the measure, range or amplitude, of the table's `load_name`.

    `log_life_std` is that of the natural logarithm. `strength_cov` is the scatter of the load that
    a part bears, which is what `objectives.strength_cov` assumes. `curve` has, by cycles, the
    median load and the one that the share `survival` bears, at the one-sided `confidence`.
    `sample` has the CoV and the degrees of freedom of a plain sample that would tell as much.
    `stress` is "range" or "amplitude" if the loads are known to be such stresses, in MPa.
    """

    load_name: str
    tests: pd.DataFrame = field(repr=False)
    survival: float
    confidence: float
    slope: Interval | None
    log_life_std: Interval | None
    endurance_limit: Interval | None
    knee_cycles: float | None
    strength_cov: Interval
    curve: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    sample: tuple[float, float]
    stress: Measure | None

    @property
    def measured(self) -> MeasuredStrength:
        """What stands for an assumed strength. Its curve is the line under all the safe loads."""
        (cov, freedom), curve = self.sample, None
        if not 1e-6 <= cov < 1:
            raise DataError(f"The tests give strength a CoV of {cov:.3g}: check the columns.")
        if self.stress and self.slope:
            slope, cycles = self.slope.estimate, float(f"{self.tests['cycles'].median():.3g}")
            safe = self.curve["safe_load"] * (self.curve["cycles"] / cycles) ** (1 / slope)
            curve = SNCurve(measure=self.stress, stress_mpa=safe.min(), cycles=cycles, slope=slope)
        return MeasuredStrength(
            cov=cov, degrees_of_freedom=freedom, survival=self.survival,
            confidence=self.confidence, curve=curve,
        )  # fmt: skip

    def write(self, path: StrPath) -> None:
        """Write the YAML file that `fit`, `test-plan` and `remaining` take as --strength."""
        keys = self.measured.model_dump(exclude_defaults=True)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(yaml.safe_dump(keys, sort_keys=False))

    @property
    def estimates(self) -> dict[str, Interval]:
        """Each quantity that the tests give, with its two-sided interval."""
        names = ("slope", "log_life_std", "endurance_limit", "strength_cov")
        return {name: interval for name in names if (interval := getattr(self, name))}

    @property
    def summary(self) -> list[str]:
        """The tests, and what follows for the objectives."""
        failed, cov = int(self.tests["failed"].sum()), self.strength_cov
        return [
            f"{failed:,} parts failed and {len(self.tests) - failed:,} ran out. Strength scatters "
            f"by {cov.estimate:.1%}, and by {cov.upper:.1%} at most.",
            f'Loads are as under "{self.load_name}": ranges if those are, and else amplitudes.',
        ]

    def to_frame(self) -> pd.DataFrame:
        """The estimates, with their intervals."""
        return pd.DataFrame(map(vars, self.estimates.values()), list(self.estimates))

    def to_dict(self) -> dict[str, Any]:
        """What `strength --json` prints."""
        names = ("load_name", "survival", "confidence", "knee_cycles", "curve", "warnings")
        return plain_dict(
            **dict.fromkeys(["slope", "log_life_std", "endurance_limit"])
            | {name: interval.estimate for name, interval in self.estimates.items()},
            intervals=self.estimates,
            degrees_of_freedom=self.sample[1],
            failures=self.tests["failed"].sum(),
            run_outs=(~self.tests["failed"]).sum(),
            **{name: getattr(self, name) for name in names},
        )

    def plot(self) -> "Chart":
        """The tests and the curves."""
        return drawn("answers", "plot_strength", self)

    def _heading(self) -> list[str]:
        return self.summary


def _tests(sheet: Sheet, load: str | None, cycles: str | None) -> tuple[str, pd.DataFrame]:
    cycles = column_with(sheet, _CYCLE_FACTORS, cycles, "cycles") or sheet.column("N", "Nf")
    if not (load := column_with(sheet, _LOAD_WORDS, load, "load") or sheet.column("S", "Sa")):
        raise sheet.error("no column is named as a load or a stress: name one with --load")
    tests = tested_parts(sheet, {"load": load} | ({"cycles": cycles} if cycles else {}), "cycles")
    if not (tests.drop(columns="failed") > 0).all(axis=None):
        raise sheet.error("loads and cycles must be above 0")
    factor = max(
        (f for word, f in _CYCLE_FACTORS.items() if word in (cycles or "").lower()), default=1
    )
    return load, tests.assign(cycles=tests["cycles"] * factor if cycles else np.nan)


def _fits(
    sheet: Sheet, tests: pd.DataFrame, knee: bool, staircase: bool
) -> tuple[LikelihoodPeak | None, LikelihoodPeak | None]:
    """Basquin's line, the endurance limit, or both."""
    broken, sound = (tests["load"][tests["failed"] == side] for side in (True, False))
    if (knee or staircase) and not (len(sound) and len(broken) and sound.max() > broken.min()):
        raise sheet.error(
            "the scatter of an endurance limit needs a run-out at a higher load than some failure"
        )
    if not staircase and (broken.nunique() < 2 or len(broken) < 3):
        raise sheet.error("a slope needs three failures, at two loads or more")
    centre = float(np.log(tests["load"]).mean())
    line = None if staircase else _line(tests[tests["failed"]] if knee else tests, centre)
    return line, _limit(tests) if knee or staircase else None


def _curve(
    tests: pd.DataFrame,
    line: LikelihoodPeak | None,
    limit: LikelihoodPeak | None,
    survival: float,
    confidence: float,
) -> pd.DataFrame:
    centre, rows = float(np.log(tests["load"]).mean()), []
    z, doubt = special.ndtri(survival), -special.ndtri(confidence)

    def loads(
        fitted: LikelihoodPeak | None, log_load: Callable[[FloatArray, float], float]
    ) -> list[float]:
        if not fitted:
            return [0, 0]
        safe = fitted.extreme(lambda at: log_load(at, z), doubt)
        return [math.exp(log_load(fitted.peak, 0)), math.exp(safe)]

    floor = loads(limit, lambda at, z: at[0] - z * math.exp(at[1]))
    span = tests["cycles"].min(), tests["cycles"].max()
    for cycles in np.geomspace(*span, _CURVE_POINTS) if line else [span[1]]:

        def on_line(at: FloatArray, z: float, cycles: float = cycles) -> float:
            return float(
                centre + (at[0] - z * math.exp(at[2]) - math.log(cycles)) / math.exp(at[1])
            )

        rows.append([cycles, *np.maximum(loads(line, on_line), floor)])
    return pd.DataFrame(rows, columns=["cycles", "median_load", "safe_load"])


def _as_a_sample(fitted: LikelihoodPeak, log_scatter: Quantity) -> tuple[float, float]:
    """A sample of n knows its log scatter to 1 / sqrt(2 n), and loses one for each mean fitted."""
    size = max(1 / (2 * fitted.error(log_scatter) ** 2), 1)
    freedom = max(size - len(fitted.peak) + 1, 1)
    spread = math.exp(2 * log_scatter(fitted.peak)) * size / freedom
    return math.sqrt(math.expm1(min(spread, 25))), freedom


def _stress(name: str, stated: str | None) -> Measure | None:
    if stated not in (None, *get_args(Measure)):
        raise ConfigError(f'The stress is "{stated}": give range or amplitude.')
    named = [word for word in get_args(Measure) if {word, "mpa"} <= words_of(name)]
    return cast("Measure | None", stated or next(iter(named), None))


def fit_strength(
    path: StrPath, *, knee: bool = False, staircase: bool = False, survival: float = 0.9,
    confidence: float = 0.9, load: str | None = None, cycles: str | None = None,
    stress: str | None = None,
) -> StrengthFit:  # fmt: skip
    """Fit an S-N curve, or a staircase test, to a lab's table.

    Parameters
    ----------
    path
        CSV or .xlsx, with each part's load, its cycles, and whether it failed.
    knee
        Add an endurance limit. The run-outs then inform that, and not the slope.
    staircase
        Fit only the endurance limit. A table with no cycles is taken so.
    survival, confidence
        Of the safe curve. The intervals have this confidence too.
    load, cycles
        The columns, if their names do not tell.
    stress
        "range" or "amplitude": the loads are such stresses in MPa, if their name does not tell.

    Returns
    -------
    StrengthFit
        The slope and the scatter with likelihood-ratio intervals, and the curves.

    Examples
    --------
    >>> round(fit_strength("conf/demo_tests.csv").slope.estimate)
    5
    """
    if not (0.5 <= survival < 1 and 0.5 < confidence < 1):
        raise ConfigError("Give a survival from 0.5, and a confidence above 0.5, both below 1.")
    sheet = read_sheet(path, _FORM)
    name, tests = _tests(sheet, load, cycles)
    line, limit = _fits(sheet, tests, knee, staircase or bool(tests["cycles"].isna().any()))
    scatters: list[tuple[LikelihoodPeak, Quantity]] = (
        [(line, lambda at: at[2] - at[1])] if line else []
    )
    scatters += [(limit, lambda at: at[1])] if limit else []
    fitted, log_scatter = max(scatters, key=lambda pair: pair[1](pair[0].peak))
    widest = fitted.interval(log_scatter, confidence)
    cov = Interval(*np.sqrt(np.expm1(np.minimum(list(vars(widest).values()), 5) ** 2)).tolist())
    knee_cycles = None
    if line and limit:
        below = np.log(tests["load"]).mean() - limit.peak[0]
        knee_cycles = math.exp(line.peak[0] + math.exp(line.peak[1]) * below)
    warnings = []
    if (failures := tests["failed"].sum()) < _FEW_FAILURES:
        warnings.append(
            f"With only {failures} failures the scatter comes out too low, and the intervals too "
            "narrow: take its upper end, or test more parts."
        )
    if line and line.peak[1] < 0:
        warnings.append("Life hardly falls as the load rises: check the columns.")
    for warning in warnings:
        log.warning("%s", warning)
    return StrengthFit(
        name, tests, survival, confidence,
        line.interval(lambda at: at[1], confidence) if line else None,
        line.interval(lambda at: at[2], confidence) if line else None,
        limit.interval(lambda at: at[0], confidence) if limit else None,
        knee_cycles, cov, _curve(tests, line, limit, survival, confidence), tuple(warnings),
        _as_a_sample(fitted, log_scatter), _stress(name, stress),
    )  # fmt: skip
