"""A study's usages that come from the fleet's histograms, as log-normal distributions."""

import logging

import numpy as np
from scipy import special

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.validation.plans.study import CustomerUsage, HistogramUsage, PlanStudy

log = logging.getLogger(__name__)

_UPPER_SHARE, _SIGMAS = 0.9, (1e-5, 2.1)


def uses_histograms(study: PlanStudy) -> bool:
    """Whether some mode takes its cycles or its force from a histogram."""
    return any(
        isinstance(u, HistogramUsage) for m in study.modes.values() for u in (m.cycles, m.force)
    )


def _log_normal(name: str, usage: HistogramUsage, lake: Snapshot) -> CustomerUsage:
    """The heavy users decide a design, so the fit is never below their 90th percentile."""
    from fatigue_udfs.explore.histograms import vehicle_usages

    values = vehicle_usages(lake, usage.histogram, usage.within, usage.quantile).to_numpy()
    logs = np.log(values[values > 0] * (usage.per_hour or 1))
    upper = (np.quantile(logs, _UPPER_SHARE) - logs.mean()) / special.ndtri(_UPPER_SHARE)
    if (sigma := max(logs.std(ddof=1), upper, _SIGMAS[0])) > _SIGMAS[1]:
        raise DataError(
            f"{name}: vehicles differ too much in histogram {usage.histogram} (sigma {sigma:.2g}) "
            "for a log-normal usage. Widen `within`, or state the usage yourself."
        )
    customer_usage = CustomerUsage(
        distribution="lognormal", median=float(np.exp(logs.mean())), sigma=float(sigma)
    )
    log.info(
        "%s: log-normal with median %.4g and sigma %.3g, from the %d of %d vehicles with time in "
        "those classes of %s.",
        *(
            name,
            customer_usage.median,
            customer_usage.sigma,
            len(logs),
            len(values),
            usage.histogram,
        ),
    )
    if len(np.unique(logs)) < 3:
        log.warning(
            "%s: all vehicles fall in one or two classes, so their scatter is unknown. Give the "
            "histogram narrower classes.",
            name,
        )
    return customer_usage


def with_stated_usages(study: PlanStudy, lake: Snapshot | None) -> PlanStudy:
    """The study with each histogram's usage fitted, so that it needs the lake no longer."""
    modes = dict(study.modes)
    for name, mode in study.modes.items():
        for key in ("cycles", "force"):
            if isinstance(usage := getattr(mode, key), HistogramUsage):
                if lake is None:
                    raise ConfigError(f"Mode {name} takes its {key} from a histogram: give --lake.")
                fitted = _log_normal(f"The {key} of mode {name}", usage, lake)
                modes[name] = modes[name].model_copy(update={key: fitted})
    return study.model_copy(update={"modes": modes})
