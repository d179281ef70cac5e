"""Which measure of wear explains the failures best: a context, an exponent, or plain distance."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.counting.summary import close
from fatigue_udfs.errors import DataError
from fatigue_udfs.lake.packing import unpack
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.life.field.censored import CensoredFit, Family, fit_censored

EXPONENTS = (2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0)


@dataclass(frozen=True, eq=False)
class MeasureFits:
    """One measure's fits, the likeliest first.

    `log_likelihood` is that of the days on which the parts failed. The fits' own are of lives in
    the measure's unit, and cannot be compared between measures.
    """

    fits: list[CensoredFit]
    log_likelihood: float


def explain(
    lives: FloatArray, rates: FloatArray, failed: BoolArray, families: Iterable[Family]
) -> MeasureFits | None:
    """Fit one measure, which grows by `rates` a day. None if it cannot give these failures."""
    with suppress(DataError, np.linalg.LinAlgError):
        fits = [fit_censored(lives, failed, family) for family in families]
        fits.sort(key=lambda fit: -fit.log_likelihood)
        return MeasureFits(fits, fits[0].log_likelihood + float(np.log(rates[failed]).sum()))
    return None


def exponent_factors(
    lake: Snapshot, context: str, vehicles: Sequence[str]
) -> dict[float, FloatArray]:
    """By exponent, what turns each vehicle's damage in a context into that at the exponent.

    The factors come from whole-life range spectra, so they suppose that a vehicle's spectrum has
    kept its shape. A vehicle with no spectrum gets the fleet's.
    """
    config = lake.config
    cases = load_cases(resolve_contexts(config))
    position = next((k for k, case in enumerate(cases) if context in case.contexts), None)
    if position is None:
        return {}
    case, places = cases[position], {name: k for k, name in enumerate(vehicles)}
    counted_exponent = case.exponents[case.contexts.index(context)]
    exponents = sorted({*EXPONENTS, counted_exponent})
    sums = np.zeros((len(vehicles), len(exponents)))
    for rows in lake.scan(OPEN_COUNTS, ["vehicle_id", "segment", "counts"]):
        for row in rows.filter(rows["segment"].is_null()).to_pylist():
            if row["vehicle_id"] in places:
                count = unpack(row["counts"])[position]
                classes, _, cycles = close(count, case, config.counting.residual).matrix.T
                middles = np.maximum(classes - 0.5, 0)
                sums[places[row["vehicle_id"]]] = cycles @ middles[:, None] ** exponents
    if not sums.any():
        return {}
    sums[~sums.any(axis=1)] = sums.sum(axis=0)
    return dict(zip(exponents, sums.T / sums[:, exponents.index(counted_exponent)], strict=True))
