"""The life distribution under a non-Gaussian load, beside that under a Gaussian one."""

import logging
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.life.loads import LoadMoments, source_of
from fatigue_udfs.life.moments import Moments, moments_from
from fatigue_udfs.life.paths import PathSums, counted_life_h, run_paths
from fatigue_udfs.life.saddlepoint import Saddlepoint, saddlepoint
from fatigue_udfs.life.settings import LifeStudy, load_study
from fatigue_udfs.life.sn_curve import breaking_stress_mpa
from fatigue_udfs.progress import with_progress
from fatigue_udfs.results import Result, drawn, frame_of, plain_dict
from fatigue_udfs.simulation.expansions import Circulant, Expansion, KarhunenLoeve
from fatigue_udfs.simulation.hermite import Hermite, fit_hermite
from fatigue_udfs.simulation.quarter_vehicle import modes
from fatigue_udfs.simulation.sampling import Normals
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart

log = logging.getLogger(__name__)

_AUTO_MATRIX_POINTS = 2001
_BATCH_SAMPLES = 2**19
_SAMPLES_IN_FLIGHT = 2**23
_FITS_WITHIN = 1.5


@dataclass(frozen=True, eq=False)
class Lives:
    """What one load gives. Lives are in hours, and percentiles are by percentage.

    `moments` and `example` (the start of the first path) are by signal: load, stress in MPa and,
    with a vehicle, wheel and body. `correlation_error` is the largest difference between the
    load's correlation and the one asked for. `long_run_life_h` is the life on the mean S-N curve
    when the load never repeats.
    """

    hermite: Hermite
    method: str
    terms: int
    correlation_error: float
    moments: dict[str, Moments]
    example: dict[str, FloatArray]
    lives_h: FloatArray
    long_run_life_h: float
    saddlepoint: Saddlepoint | None
    saddlepoint_h: dict[float, float]
    empirical_h: dict[float, float]

    def to_dict(self) -> dict[str, Any]:
        """All but the paths and their lives."""
        names = (
            "hermite",
            "method",
            "terms",
            "correlation_error",
            "long_run_life_h",
            "saddlepoint",
        )
        percentiles = {
            f"{percent:g}": {"saddlepoint": life, "empirical": self.empirical_h[percent]}
            for percent, life in self.saddlepoint_h.items()
        }
        fields = {name: getattr(self, name) for name in names}
        return plain_dict(**self.moments, **fields, percentiles_h=percentiles)


@dataclass(frozen=True, eq=False)
class LifeResult(Result):
    """A part's simulated lives, in hours.

    Attributes
    ----------
    study
        The study that was run.
    target
        The moments that the load was to have.
    given
        The lives under that load.
    gaussian
        Those under a stationary Gaussian load of the same mean, variance and spectrum.
    counted_life_h
        For a recording: the life on the mean curve if the recording itself is repeated.
    model_fits
        Whether the model's long-run life is within 1.5 times that.
    envelope_window_s
        The time over which the model follows a recording's mean and level, or None if it is
        stationary.

    Examples
    --------
    >>> from fatigue_udfs.life import simulate_life
    >>> result = simulate_life("conf/quarter_vehicle.yaml")
    >>> result.target.kurtosis
    7.6
    """

    study: LifeStudy
    target: Moments
    given: Lives
    gaussian: Lives
    counted_life_h: float | None = None
    model_fits: bool | None = None
    envelope_window_s: float | None = None

    def to_frame(self) -> "pd.DataFrame":
        """Hours of life by percentile, under the given load and under a Gaussian one."""
        rows = [
            (percent, life, self.given.empirical_h[percent], self.gaussian.saddlepoint_h[percent])
            for percent, life in self.given.saddlepoint_h.items()
        ]
        return frame_of(rows, "percent", ["percent", "life_h", "empirical_h", "gaussian_life_h"])

    def to_dict(self) -> dict[str, Any]:
        """What `life --json` prints."""
        return plain_dict(
            paths=self.study.simulation.paths,
            duration_s=self.study.simulation.duration_s,
            counted_life_h=self.counted_life_h,
            model_fits=self.model_fits,
            envelope_window_s=self.envelope_window_s,
            speed_kmh=self.study.speed_kmh,
            target=self.target,
            **self.given.to_dict(),
            gaussian=self.gaussian.to_dict(),
        )

    def plot(self) -> "Chart":
        """The loads, and the distributions of life."""
        return drawn("studies", "plot_life", self)

    def _heading(self) -> list[str]:
        return [f"The long-run life is {self.given.long_run_life_h:,.4g} h."]


def _expansion(study: LifeStudy, target: LoadMoments, cubic: Hermite) -> Expansion:
    settings = study.simulation
    small = settings.method == "auto" and settings.points <= _AUTO_MATRIX_POINTS
    kind = KarhunenLoeve if small or settings.method == "karhunen_loeve" else Circulant
    return kind(
        lambda lags: cubic.normal_correlation(target.correlation(lags)),
        settings.points,
        settings.variance_kept,
    )


def _batches(
    study: LifeStudy, target: LoadMoments, cubic: Hermite, expansion: Expansion, threads: int
) -> list[PathSums]:
    settings, moments, envelope = study.simulation, target.moments, target.envelope
    mean = float(envelope.mean.mean()) if envelope else moments.mean
    normals = Normals(settings.sampling, settings.paths, 2 + expansion.terms, settings.seed)
    size = max(_BATCH_SAMPLES // settings.points, 1)

    def batch(start: int) -> PathSums:
        drawn = normals.rows(start, start + size)
        loads = moments.mean + math.sqrt(moments.variance) * cubic(expansion.paths(drawn[:, 2:]))
        if envelope:
            # A path as long as the recording follows it once. Others start evenly along it.
            once = abs(settings.duration_s / envelope.duration_s - 1) < 0.01
            starts = (start + np.arange(len(loads))) / settings.paths * (not once)
            loads = envelope.applied(loads, starts, settings.step_s, settings.settle_s)
        done = run_paths(study, loads, mean, drawn[:, :2])
        return replace(done, example={}) if start else done

    threads = min(threads, max(_SAMPLES_IN_FLIGHT // (size * settings.points), 1))
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        starts = range(0, settings.paths, size)
        return list(with_progress(pool.map(batch, starts), len(starts), "batches of paths"))


def _empirical(lives_h: FloatArray, probabilities: list[float]) -> FloatArray:
    """Quantiles; NaN where the sample is too small to hold one path beyond them."""
    beyond = len(lives_h) * np.minimum(probabilities, 1 - np.array(probabilities))
    quantiles = np.quantile(lives_h, probabilities, method="inverted_cdf")
    return np.where(beyond > 0.999, quantiles, np.nan)


def _lives(study: LifeStudy, target: LoadMoments, name: str, threads: int) -> Lives:
    settings, cubic = (
        study.simulation,
        fit_hermite(target.moments.skewness, target.moments.kurtosis),
    )
    log.info("%s: %s paths of %s points.", name, f"{settings.paths:,}", f"{settings.points:,}")
    expansion = _expansion(study, target, cubic)
    batches = _batches(study, target, cubic, expansion, threads)
    damage = np.hstack([batch.damage for batch in batches]) / study.damage_limit
    hours = (settings.points - settings.settling_points - 1) * settings.step_s / 3600
    with np.errstate(divide="ignore"):
        lives_h, long_run_h = hours / damage[0], float(hours / damage[1].mean())
    ultimate = breaking_stress_mpa(study.curve, study.mean_stress)
    if broken := sum(int((batch.peaks_mpa >= ultimate).sum()) for batch in batches):
        log.warning("%d paths reach the ultimate strength, where no fatigue curve holds.", broken)
    probabilities = [percent / 100 for percent in study.percentiles]
    curve = saddlepoint(lives_h, probabilities)
    smooth = curve.quantiles(probabilities) if curve else np.full(len(probabilities), np.nan)
    achieved = cubic.correlation(expansion.covariance)
    return Lives(
        cubic,
        "fft" if isinstance(expansion, Circulant) else "karhunen_loeve",
        expansion.terms,
        float(np.abs(achieved - target.correlation(len(achieved))).max()),
        {
            signal: moments_from(np.sum([batch.sums[signal] for batch in batches], 0), at_rest)
            for signal, at_rest in batches[0].at_rest.items()
        },
        batches[0].example,
        lives_h,
        long_run_h,
        curve,
        dict(zip(study.percentiles, smooth.tolist(), strict=True)),
        dict(zip(study.percentiles, _empirical(lives_h, probabilities).tolist(), strict=True)),
    )


def _warn(study: LifeStudy, lives: Lives) -> None:
    if lives.correlation_error > 0.05 + (1 - study.simulation.variance_kept):
        log.warning(
            "The load's correlation is off by up to %.2f: a Hermite cubic cannot give these "
            "moments together with this spectrum.",
            lives.correlation_error,
        )
    if (folded := lives.hermite.folded_share()) > 0.01:
        log.warning(
            "With these moments the Hermite cubic turns back on %.0f%% of the samples, which "
            "caps the load's peaks and adds small cycles.",
            100 * folded,
        )
    if unharmed := int(np.isinf(lives.lives_h).sum()):
        log.warning("%d paths do no damage, so their life is infinite.", unharmed)
    curve = lives.saddlepoint
    if not curve or curve.distance > 0.02 + 1.36 / math.sqrt(len(lives.lives_h)):
        log.warning("No saddlepoint approximation fits these lives: use the empirical ones.")
    if study.vehicle:
        fastest_hz = modes(study.vehicle.suspension()).imag.max() / (2 * math.pi)
        if fastest_hz * study.simulation.step_s > 0.1:
            log.warning(
                "The vehicle rings at %.3g Hz, so peaks fall between steps and life is "
                "overstated: lower `simulation.step_s` to %.1g.",
                *(fastest_hz, 0.05 / fastest_hz),
            )


def _agree(modelled_h: float, counted_h: float) -> bool:
    return counted_h / _FITS_WITHIN <= modelled_h <= counted_h * _FITS_WITHIN


def _check_fit(study: LifeStudy, lives: Lives, counted_h: float) -> bool:
    """Whether the model gives the recording's own life. If not, the user is told."""
    median_h = float(np.median(lives.lives_h))
    if not (fits := _agree(lives.long_run_life_h, counted_h)):
        load = study.load
        forced = load.skewness is not None or load.kurtosis is not None
        log.warning(
            "The model does not fit this recording: it gives a life of %.4g h, and counting the "
            "recording gives %.4g h. Use the counted life, not the percentiles. %s",
            *(lives.long_run_life_h, counted_h),
            "`stationary`, `skewness` and `kurtosis` each keep the model from following the "
            "recording's level."
            if forced or (load.recording and load.recording.stationary)
            else "Look for glitches or a few large events with `count`, or lower "
            "`simulation.step_s`.",
        )
    elif not _agree(median_h, counted_h):
        log.warning(
            "The median life, %.4g h, is far from the counted %.4g h, as a few large loads "
            "decide each path's life. Use the long-run life, or raise `simulation.duration_s`.",
            *(median_h, counted_h),
        )
    return fits


def simulate_life(study: StrPath | LifeStudy, *, threads: int | None = None) -> LifeResult:
    """Simulate a part's life distribution under a random load.

    Parameters
    ----------
    study
        A study, or its YAML file.
    threads
        The default is every core. They do not change the result.

    Returns
    -------
    LifeResult
        Lives in hours, under the load and under a Gaussian one.

    Examples
    --------
    >>> result = simulate_life("conf/quarter_vehicle.yaml")
    >>> len(result.given.lives_h) == result.study.simulation.paths
    True
    """
    study = study if isinstance(study, LifeStudy) else load_study(study)
    if threads is not None and threads < 1:
        raise ConfigError(f"The number of threads is {threads}: give 1 or more.")
    threads, source = threads or os.cpu_count() or 1, source_of(study)
    whole, envelope = source.whole, source.model.envelope
    study = study.model_copy(update={"simulation": source.simulation})
    given = _lives(study, source.model, "Given load", threads)
    _warn(study, given)
    normal = replace(whole, moments=replace(whole.moments, skewness=0.0, kurtosis=3.0))
    same = normal.moments == whole.moments and not envelope
    gaussian = given if same else _lives(study, normal, "Gaussian load", threads)
    result = LifeResult(study, whole.moments, given, gaussian)
    if source.recorded is None:
        return result
    counted_h = counted_life_h(study, source.recorded, source.rate_hz)
    return replace(
        result,
        counted_life_h=counted_h,
        model_fits=_check_fit(study, given, counted_h),
        envelope_window_s=envelope.window_s if envelope else None,
    )
