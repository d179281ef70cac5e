"""`Recording`: a file of any of our formats, cleaned, to count, plot and compare with no lake."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.api.counts import Comparison, Count, compared
from fatigue_udfs.config.root import Config, load_config
from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.results import Result, drawn, frame_of, plain_dict
from fatigue_udfs.signals.reading import named_reader
from fatigue_udfs.signals.standalone import count_files, with_members
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart
    from fatigue_udfs.signals.samples import Samples


class Recording(Result):
    """One vehicle's signals, converted and cleaned as `ingest` would. `read_recording` gives one.

    `count` streams the files, so they may be of any size. The table and the plots hold them in
    memory, from their first use on.

    Parameters
    ----------
    paths
        The files, in time order.
    config
        Their columns, units, cleaning and contexts.

    Examples
    --------
    >>> gravel = read_recording("demo/tracks/gravel.parquet")
    >>> potholes = read_recording("demo/tracks/potholes.parquet")
    >>> bool(potholes.compare(gravel).to_frame()["relative_damage_per_km"]["b8_FZ_f45"] > 1)
    True
    """

    def __init__(self, paths: Sequence[str], config: Config) -> None:
        self.paths, self.config = tuple(paths), config
        self._counts: dict[tuple[float, ...], Count] = {}

    def __repr__(self) -> str:
        return f"Recording({', '.join(map(repr, self.paths))})"

    @property
    def name(self) -> str:
        """What figures and messages call it."""
        more = f" and {len(self.paths) - 1:,} more" * (len(self.paths) > 1)
        return "/".join(PurePath(self.paths[0]).parts[-2:]) + more

    @cached_property
    def _samples(self) -> "Samples":
        from fatigue_udfs.signals.samples import read_samples  # SciPy is slow to import

        self.count()  # so that its warnings come with the first look at the signal
        return read_samples(self.paths, self.config)

    def _chosen(self, channels: str | Sequence[str]) -> list[str]:
        names = [channels] if isinstance(channels, str) else list(channels)
        for name in names:
            if name not in self.units:
                hint = suggestion(name, self.units)
                raise ConfigError(f'{self.name} has no channel "{name}". {hint}')
        return names or self._samples.loads

    @property
    def units(self) -> dict[str, str | None]:
        """Each channel's unit, or None where neither the file nor the settings state one."""
        return self._samples.units

    @property
    def findings(self) -> pd.DataFrame:
        """Doubts about the signals, such as a clipped channel: `path`, `kind` and `message`."""
        return frame_of(self.count()["findings"], columns=["path", "kind", "message"])

    @property
    def warnings(self) -> list[str]:
        """The findings, and what reading and cleaning left out."""
        return self.count().warnings

    def count(self, exponents: Sequence[float] = ()) -> Count:
        """Rainflow-count the contexts, or each of their load cases at these Basquin exponents."""
        if (key := tuple(exponents)) not in self._counts:
            facts = count_files(self.paths, self.config, key, matrices=True)
            matrices = facts.pop("matrices")
            self._counts[key] = Count(facts, matrices)
        return self._counts[key]

    def compare(self, reference: "Recording", exponents: Sequence[float] = ()) -> Comparison:
        """This recording's damage over the reference's, by context, in all and per km."""
        return compared((self, reference), (self.count(exponents), reference.count(exponents)))

    def to_frame(self) -> pd.DataFrame:
        """The cleaned channels, by UTC `time`, or by `time_s` if the clock has no date.

        A removed sample is NaN, and a slower channel is interpolated.
        """
        rows = self._samples.rows
        if self._samples.start is None:
            return rows.set_axis(pd.Index(self._samples.seconds(rows.index), name="time_s"))
        return rows.set_axis(pd.to_datetime(rows.index, utc=True).rename("time"))

    def to_dict(self) -> dict[str, Any]:
        """What the recording holds, without its samples."""
        return plain_dict(
            files=self.paths,
            start=self._samples.start,
            **{key: self.count()[key] for key in ("samples", "distance_km", "cleaned", "findings")},
            channels=self._shown().to_dict("index"),
            warnings=self.warnings,
        )

    def psd(self, channel: str) -> "pd.Series[float]":
        """A channel's one-sided power spectral density, in its unit squared per Hz."""
        from fatigue_udfs.signals.samples import power_density

        samples = self._samples.channels[self._chosen(channel)[0]]
        return power_density(samples).rename(channel).rename_axis("frequency_hz")

    def plot(self, channels: str | Sequence[str] = ()) -> "Chart":
        """The signals against time, thinned so that every peak stays. The default is the loads."""
        return drawn("recordings", "plot_signals", self, self._chosen(channels))

    def plot_psd(self, channels: str | Sequence[str] = ()) -> "Chart":
        """Their power spectral densities."""
        return drawn("recordings", "plot_psds", self, self._chosen(channels))

    def plot_spectrum(self) -> "Chart":
        """Each load case's range spectrum: how many cycles reach each range."""
        return drawn("recordings", "plot_spectra", self)

    def _heading(self) -> list[str]:
        return [f"{self.name}: {self.count()._heading()[0]}"]

    def _shown(self) -> pd.DataFrame:
        rows = [
            (name, self.units[name], values.count(), values.min(), values.mean(), values.max())
            for name, values in self._samples.channels.items()
        ]
        return frame_of(
            rows, "channel", ["channel", "unit", "samples", "lowest", "mean", "highest"]
        )


def read_recording(
    path: StrPath | Sequence[StrPath], config: Config | StrPath | None = None
) -> Recording:
    """Open a recording of any of our formats, with no lake and no Spark.

    Parameters
    ----------
    path
        A file or a URL, or several that follow each other or share out the channels.
    config
        The settings, or their YAML file. With no contexts, each column is counted.

    Returns
    -------
    Recording
        Its cleaned samples, units, findings, count and plots.

    Examples
    --------
    >>> drive = read_recording("demo/tracks/gravel.parquet")
    >>> drive.units["fz_fl"], len(drive.count().to_frame())
    ('N', 26)
    """
    paths = [str(each) for each in path] if isinstance(path, list | tuple) else [str(path)]
    if not paths:
        raise ConfigError("The list of recordings is empty: name a file.")
    config = config if isinstance(config, Config) else load_config(config) if config else Config()
    with named_reader(with_members(paths[0])[0], config):  # a wrong name fails here, not later
        return Recording(paths, config)
