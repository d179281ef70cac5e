"""Figures of a recording, and of two beside each other: signals, PSDs and range spectra."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fatigue_udfs.report.charts import (
    BLUE,
    UNKNOWN_UNIT,
    Chart,
    NothingToShowError,
    blank,
    colour,
    draw_spectrum,
    label,
    panel,
)
from fatigue_udfs.signals.samples import extremes

if TYPE_CHECKING:
    from fatigue_udfs.api.counts import Comparison, Count
    from fatigue_udfs.api.recording import Recording

_MOST_PANELS, _COLUMNS = 12, 3
_MOST_POINTS = 4000


def _grid(count: int) -> tuple[Figure, Iterator[tuple[int, int, int]]]:
    if not count:
        raise NothingToShowError("No cycle was counted, so there is nothing to plot.")
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    places = ((rows, columns, k + 1) for k in range(count))
    return blank(max(4 * columns, 5.6), 2.8 * rows + 0.4), places


def _of_all(names: Sequence[str], kind: str) -> str:
    return f" These are {_MOST_PANELS} of {len(names)} {kind}." * (len(names) > _MOST_PANELS)


def plot_signals(recording: "Recording", channels: Sequence[str]) -> Chart:
    """A row for each channel. A line breaks where samples are missing."""
    shown, samples = channels[:_MOST_PANELS], recording._samples
    figure = blank(9, 0.6 + 1.3 * len(shown) + (len(shown) == 1))
    for k, name in enumerate(shown):
        title = f"{label(name)}\n({label(samples.units[name] or UNKNOWN_UNIT)})"
        axes = panel(figure, "Time (s)" * (name == shown[-1]), title, (len(shown), 1, k + 1))
        values = np.asarray(samples.channels[name], float)
        seconds, kept = (
            samples.seconds(samples.channels[name].index),
            extremes(values, _MOST_POINTS),
        )
        stretches = np.cumsum(np.diff(seconds, prepend=0) > recording.config.counting.max_gap_s)
        breaks = np.flatnonzero(np.diff(stretches[kept])) + 1
        line = (np.insert(each[kept], breaks, np.nan) for each in (seconds, values))
        axes.plot(*line, color=BLUE, linewidth=0.6)
    reading = "The cleaned signals, thinned to each moment's lowest and highest sample."
    return Chart(recording.name, reading + _of_all(channels, "channels"), figure)


def _draw_psds(
    figure: Figure, at: tuple[int, int, int], channel: str, recordings: Sequence["Recording"]
) -> Axes:
    unit = label(recordings[0].units[channel] or UNKNOWN_UNIT)
    axes = panel(figure, "Frequency (Hz)", f"PSD (({unit})²/Hz)", at)
    for k, recording in enumerate(recordings):
        density = recording.psd(channel).iloc[1:]
        if len(density := density[density > 0]):
            axes.loglog(density.index, density, color=colour(k), label=label(recording.name))
    axes.set_title(label(channel), loc="left")
    return axes


def _draw_spectra(
    figure: Figure, at: tuple[int, int, int], load_case: str, counts: Sequence[tuple[str, "Count"]]
) -> Axes:
    unit = label(counts[0][1].matrices[load_case]["unit"] or UNKNOWN_UNIT)
    axes = panel(figure, "Cycles of this range or more", f"Range ({unit})", at)
    for k, (name, count) in enumerate(counts):
        cells = pd.DataFrame(count.matrices[load_case])
        cycles = cells.groupby("range_upper")["cycles"].sum().sort_index(ascending=False)
        ranges = cycles.index.to_numpy(float)
        draw_spectrum(axes, ranges, cycles.to_numpy(float), label(name), colour(k))
    axes.set_title(label(load_case), loc="left")
    return axes


def _with_cycles(matrices: Mapping[str, Mapping[str, Sequence[float]]]) -> list[str]:
    return [name for name, matrix in matrices.items() if len(matrix["cycles"])]


def plot_psds(recording: "Recording", channels: Sequence[str]) -> Chart:
    """A panel for each channel."""
    figure, places = _grid(len(channels[:_MOST_PANELS]))
    for channel, at in zip(channels, places, strict=False):
        _draw_psds(figure, at, channel, [recording])
    reading = "Welch's estimate, from the stretches between gaps."
    return Chart(f"PSDs of {recording.name}", reading + _of_all(channels, "channels"), figure)


def plot_spectra(recording: "Recording") -> Chart:
    """A panel for each load case."""
    cases = _with_cycles(recording.count().matrices)
    figure, places = _grid(len(cases[:_MOST_PANELS]))
    for case, at in zip(cases, places, strict=False):
        _draw_spectra(figure, at, case, [(recording.name, recording.count())])
    reading = "The residual is closed." + _of_all(cases, "load cases")
    return Chart(f"Range spectra of {recording.name}", reading, figure)


def plot_comparison(comparison: "Comparison") -> Chart:
    """The spectra of the load cases that differ most, and below them the channels' PSDs."""
    recordings, counts = comparison.recordings, comparison.counts
    both = set.intersection(*(set(_with_cycles(count.matrices)) for count in counts))
    apart = comparison.ratios["magnitude_ratio"].map(lambda ratio: abs(np.log(ratio or 1)))
    by_context = counts[0].to_frame()["load_case"][apart.sort_values(ascending=False).index]
    cases = [case for case in dict.fromkeys(by_context) if case in both]
    channels = [name for name in recordings[0]._samples.loads if name in recordings[1].units]
    shown = cases[: _MOST_PANELS // 2]
    figure, places = _grid(len(shown) + len(channels[:_MOST_PANELS]))
    named = [(recording.name, count) for recording, count in zip(recordings, counts, strict=True)]
    panels = [_draw_spectra(figure, next(places), case, named) for case in shown]
    panels += [
        _draw_psds(figure, at, c, recordings) for c, at in zip(channels, places, strict=False)
    ]
    panels[0].legend(frameon=False, fontsize=8)
    reading = (
        f"Range spectra of the {len(shown)} of {len(cases)} load cases that differ most, as "
        f"recorded and not per km. Then PSDs.{_of_all(channels, 'channels')}"
    )
    return Chart(" against ".join(recording.name for recording in recordings), reading, figure)
