"""What a fit must say of where its damage came from: cheap tiers, slow signals and snippets."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import first_few, how_many
from fatigue_udfs.lake.query import ROWS, sums
from fatigue_udfs.lake.schemas.runs import FINDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.readouts.damage import COARSE_CLASSES
from fatigue_udfs.severity.calibration import FEWEST_PAIRS, Calibration
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.survey.sampling import SLOW_SAMPLING

if TYPE_CHECKING:
    from fatigue_udfs.objectives.diagnostics import FitWarning

_SNIPPET_KM = 0.4


def refusal_of(calibration: Calibration) -> str:
    """Which contexts the cheap tier cannot support, and what to do."""
    listed = "; ".join(f"{context} ({why})" for context, why in calibration.refused.items())
    return (
        "The production cars' signals cannot predict these contexts, so they have no objective: "
        f"{listed}. To fit them on the instrumented cars alone, set `tiers.calibrate: false`."
    )


def calibration_columns(calibration: Calibration, margins: "pd.Series[float]") -> pd.DataFrame:
    """The columns of `objectives` that describe each context's line. `margins` are logarithms."""
    rows = {
        context: {
            "calibrated_on": ", ".join(line.predictors),
            "calibration_vehicles": len(line.errors),
            "calibration_correlation": line.correlation,
            "margin_of_calibration": np.expm1(margins[context]),
        }
        for context, line in calibration.lines.items()
        if context in margins.index
    }
    return pd.DataFrame.from_dict(rows, "index").reindex(margins.index)


def _of_calibration(calibration: Calibration) -> Iterator["FitWarning"]:
    if calibration.refused:
        yield "unsupported_contexts", refusal_of(calibration)
    if calibration.unlike:
        listed = first_few(f"{c} ({ratio:.0%})" for c, ratio in calibration.unlike.items())
        message = (
            f"Counters give other magnitudes than the same cars' recordings, in {listed}. The "
            f"objectives are wrong by as much: a calibration takes {FEWEST_PAIRS} cars with both."
        )
        yield "uncalibrated_counters", message
    if far_off := sorted({name for line in calibration.lines.values() for name in line.outliers}):
        message = (
            f"The measured and the cheap signals of {first_few(far_off)} do not agree as other "
            "cars' do, which widens the bound. If a sensor is faulty, `withdraw` its channel."
        )
        yield "calibration_outliers", message


def source_warnings(
    lake: Snapshot, calibration: Calibration, evidence: Evidence, config: Config
) -> Iterator["FitWarning"]:
    """The ways in which the lake's damage may not be that of the fleet's real loads."""
    yield from _of_calibration(calibration)
    findings = sums(lake, FINDINGS, ["kind"], [ROWS])[ROWS]
    if coarse := findings.get(COARSE_CLASSES):
        message = (
            f"The counters of {how_many(int(coarse), 'vehicle')} have classes too wide for their "
            "loads, as the findings say. The objectives of those loads can be a third off."
        )
        yield COARSE_CLASSES, message
    if slow := findings.get(SLOW_SAMPLING):
        message = (
            f"{slow:,.0f} recorded signals were sampled too slowly, as the findings say. The "
            "objectives of their contexts are too low, unless instrumented cars calibrate them."
        )
        yield SLOW_SAMPLING, message
    if (sensor := config.virtual_sensor) and sensor.unsupported:
        yield "unsupported_contexts", sensor.refusal
    lengths = evidence.journeys.km_per_journey if evidence.journeys else None
    if lengths is not None and len(brief := lengths.index[lengths < _SNIPPET_KM]):
        message = (
            f"The journeys of {how_many(len(brief), 'vehicle')}, such as {brief[0]}, average under "
            f"{1000 * _SNIPPET_KM:g} m. If events triggered them, they are no ordinary driving and "
            "the objectives are far too high: name their files under `snippets`, and `reprocess`."
        )
        yield "short_journeys", message
    if aged := [name for name, context in (config.contexts or {}).items() if context.ageing]:
        message = (
            f"The objectives of {first_few(aged)} are hours of driving at the reference "
            "temperature. `rig` adds the parked hours, and gives the chamber's."
        )
        yield "parked_hours", message
