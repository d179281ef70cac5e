"""Time at level over a lifetime: by vehicle, as the fleet's percentiles, and as a test's usage."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import configured_unit, resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.errors import ConfigError, DataError, how_many
from fatigue_udfs.explore.lookups import known, require_table
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.lifetime import lifetime_km
from fatigue_udfs.lake.query import ROWS, sums
from fatigue_udfs.lake.schemas.breakdown import HISTOGRAMS
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.recordings.batch import LONGEST_HOLD_S
from fatigue_udfs.recordings.required_channels import plan_for

log = logging.getLogger(__name__)

_FEWEST_VEHICLES, _COVERED = 10, 0.9


def _warn_if_partial(lake: Snapshot, name: str, covered_s: float) -> None:
    driven_s = sums(lake, VEHICLE_DAMAGE, ["context"], ["duration_s"])["duration_s"].max()
    if covered_s < _COVERED * driven_s:
        starts = sums(lake, HISTOGRAMS, ["since"], [ROWS], {"histogram": name})
        since = min(starts.index, default=None)
        log.warning(
            "Histogram %s covers %.0f%% of the driving%s. If it was added later, `fleet-fatigue "
            "reprocess` fills in the past. Else its channel is missing, or has no sample for over "
            "%d s.",
            *(name, 100 * covered_s / driven_s, f", from {since:%Y-%m-%d}" if since else ""),
            LONGEST_HOLD_S,
        )


def lifetime_hours(lake: AnyLake, histogram: str, segment: str | None = None) -> pd.DataFrame:
    """The hours that each vehicle would spend in each class over a lifetime.

    That is the lifetime of the lake's model, or before any fit `objectives.lifetime_km`.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    histogram
        A name under `histograms`.
    segment
        Only the hours on this segment, as a part of the same lifetime.

    Returns
    -------
    pandas.DataFrame
        A row per class, indexed by its lower edge in each channel, and a column per vehicle that
        has `severity.min_distance_km` in the histogram.

    Examples
    --------
    >>> hours = lifetime_hours("demo/lake", "load_by_speed")
    >>> list(hours.index.names), len(hours.columns)
    (['fz_fl', 'speed'], 44)
    """
    snapshot = snapshot_of(lake)
    require_table(snapshot, HISTOGRAMS, "`histograms`")
    config, values = snapshot.config, ["duration_s", "distance_km"]
    channels = list(config.histograms[known(histogram, config.histograms, "histogram", snapshot)])
    note_left_out(snapshot, (), channels)
    edges = ["x_lower", "y_lower"][: len(channels)]
    keys = ["vehicle_id", "segment", *edges]
    rows = sums(snapshot, HISTOGRAMS, keys, values, {"histogram": histogram})
    km = rows["distance_km"].astype(float).groupby("vehicle_id").sum()
    _warn_if_partial(snapshot, histogram, rows["duration_s"].sum())
    if not (far := km >= config.severity.min_distance_km).any():
        raise DataError(f"No vehicle has `severity.min_distance_km` in histogram {histogram} yet.")
    if not far.all():
        log.warning(
            "Left out %s with under `severity.min_distance_km`.", how_many((~far).sum(), "vehicle")
        )
    if segment is not None:
        rows = rows[
            rows.index.isin(
                [known(segment, rows.index.unique("segment"), "segment", snapshot)], "segment"
            )
        ]
    seconds = pd.DataFrame(
        rows["duration_s"].groupby([*edges, "vehicle_id"]).sum().unstack(fill_value=0)
    )
    hours = seconds.reindex(columns=km.index[far], fill_value=0.0) / 3600
    return (hours * lifetime_km(snapshot) / km[far]).rename_axis(index=channels)


def class_units(lake: Snapshot, histogram: str) -> dict[str, str | None]:
    """The unit of each of a histogram's channels, as far as the lake or its settings state it."""
    config, counted = lake.config, channel_units(lake)
    is_speed = plan_for(config, load_cases(resolve_contexts(config)), breakdown=True).is_speed
    return {
        name: counted.get(name) or ("km/h" if is_speed(name) else configured_unit(name, config))
        for name in config.histograms[histogram]
    }


def fleet_percentiles(hours: pd.DataFrame, percentiles: Sequence[float]) -> pd.DataFrame:
    """For each class, the mean of the vehicles' lifetime hours, and these percentiles of them."""
    if not all(0 <= p <= 100 for p in percentiles):
        raise ConfigError("A percentile is from 0 to 100.")
    columns = {f"p{p:g}": hours.quantile(p / 100, axis="columns") for p in percentiles}
    return pd.DataFrame({"mean": hours.mean(axis="columns"), **columns})


def _within(
    hours: pd.DataFrame,
    widths: Mapping[str, float],
    bounds: Mapping[str, tuple[float | None, float | None]],
) -> pd.DataFrame:
    for channel, (low, high) in bounds.items():
        width = widths[channel]
        for edge in (e for e in (low, high) if e and abs(e / width - round(e / width)) > 1e-9):
            raise ConfigError(f"`within`: {edge:g} is no edge of {channel}'s classes of {width:g}.")
        middles = hours.index.get_level_values(channel).to_numpy(float) + width / 2
        hours = hours[
            (middles > (-np.inf if low is None else low))
            & (middles < (np.inf if high is None else high))
        ]
    return hours


def vehicle_usages(
    lake: AnyLake, histogram: str, within: Mapping[str, tuple[float | None, float | None]],
    quantile: float | None,
) -> "pd.Series[float]":  # fmt: skip
    """Each vehicle's lifetime hours within these bounds; or with a `quantile`, its level.

    That is the size of the first channel which the vehicle stays under for that share of those
    hours, taken at the class's outer edge.
    """
    snapshot = snapshot_of(lake)
    hours = lifetime_hours(snapshot, histogram)
    widths = snapshot.config.histograms[histogram]
    for channel in within:
        known(channel, widths, f"channel in histogram {histogram} called", snapshot)
    hours = _within(hours, widths, within)
    usages = hours.sum()
    if quantile is not None and len(hours):
        lower = hours.index.get_level_values(0).to_numpy(float)
        below = (
            hours.groupby(np.maximum(-lower, lower + next(iter(widths.values())))).sum().cumsum()
        )
        usages = (below >= quantile * usages * (1 - 1e-12)).idxmax().where(usages > 0, 0.0)
    if (usages > 0).sum() < _FEWEST_VEHICLES:
        raise DataError(
            f"{(usages > 0).sum()} vehicles have time in those classes of histogram {histogram}, "
            f"and a usage needs {_FEWEST_VEHICLES}: widen `within`, or record more."
        )
    return usages.astype(float)
