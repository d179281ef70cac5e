"""From a recording to a shorter one with a stated share of its damage in every context."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.config.section import Name, Positive, Probability, Section
from fatigue_udfs.counting.contexts import Context, load_cases
from fatigue_udfs.counting.cycles import rainflow
from fatigue_udfs.counting.residual import ResidualPolicy
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.names import split_unit
from fatigue_udfs.results import Result, frame_of, plain_dict
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.editing.joins import STEP_ALLOWANCE, Joiner, bridged, largest_steps
from fatigue_udfs.validation.editing.recording import EvenRecording, read_evenly
from fatigue_udfs.validation.editing.windows import choose_windows, window_shares
from fatigue_udfs.validation.signal_files import DriveSignal, is_rpc, rpc_scales, write_signal

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

_MOST_WINDOWS = 4000
_SUSPECT_SHARE = 0.05
_FEWEST_WINDOW_SAMPLES, _FEWEST_JOIN_SAMPLES = 8, 4
_FRAME, _CHUNK = 256, 1 << 16


class EditSettings(Section):
    """How `edit_recording` shortens a recording.

    Attributes
    ----------
    keep
        The share of damage to retain in every context.
    window_s
        The recording is kept or cut in windows of this length.
    join_s
        A join takes this long or more.
    contexts
        Names or patterns. The default is all.
    exponents
        These replace the contexts' own.

    Examples
    --------
    >>> EditSettings(keep=0.95).window_s
    0.25
    """

    keep: Probability = 0.9
    window_s: Positive = 0.25
    join_s: Positive = 0.1
    contexts: tuple[Name, ...] = ()
    exponents: tuple[Annotated[float, Field(ge=1, le=30)], ...] = ()


@dataclass(frozen=True, eq=False)
class Edit(Result):
    """An edited recording: `values`, of shape (samples, channels), in the file's own units.

    `retained` is each context's recounted share of the damage: the lower of that of these values
    and that of the 16-bit integers of RPC III. `source_rows` gives each row's place in the cleaned
    recording, and -1 within a join. `window_s` is the window that was used.
    """

    channels: tuple[str, ...]
    units: tuple[str | None, ...]
    values: FloatArray
    step_s: float
    original_s: float
    window_s: float
    retained: Mapping[str, float]
    source_rows: IntArray

    @property
    def duration_s(self) -> float:
        """Length of the edited recording."""
        return len(self.values) * self.step_s

    @property
    def time_saved(self) -> float:
        """The share of the recording's time that is gone."""
        return 1 - self.duration_s / self.original_s

    @property
    def joins(self) -> int:
        """Places where a stretch was cut out."""
        return int((np.diff((self.source_rows < 0).astype(int)) > 0).sum())

    def to_frame(self) -> "pd.DataFrame":
        """The share of each context's damage that the edit keeps."""
        return frame_of(list(self.retained.items()), "context", ["context", "retained"])

    def to_dict(self) -> dict[str, Any]:
        """All but the samples."""
        names = ("original_s", "duration_s", "time_saved", "joins", "window_s", "step_s")
        return plain_dict(
            **{name: getattr(self, name) for name in (*names, "channels", "retained")}
        )

    def _heading(self) -> list[str]:
        return [f"{self.original_s:,.1f} s become {self.duration_s:,.1f} s."]

    def write(self, path: StrPath) -> None:
        """Write all channels, as CSV or as RPC III by the file's suffix."""
        rpc, units = is_rpc(path), [unit or "" for unit in self.units]
        pairs = list(zip(self.channels, units, strict=True))
        names = [split_unit(n)[0] if split_unit(n)[1] == unit else n for n, unit in pairs]
        if not rpc:
            names = [f"{n} [{unit}]" if unit else n for n, unit in zip(names, units, strict=True)]
        if len({*names}) < len(names):
            names = list(self.channels)

        def chunks() -> Iterator[FloatArray]:
            return (self.values[at : at + _CHUNK] for at in range(0, len(self.values), _CHUNK))

        sizes = (self.step_s, len(self.values), np.abs(self.values).max(axis=0))
        write_signal(DriveSignal(names, units, *sizes, chunks, "fleet-fatigue edit", _FRAME), path)


def _damages(
    values: FloatArray, recording: EvenRecording, contexts: Mapping[str, Context]
) -> FloatArray:
    """The pseudo-damage of these samples in two ways, shape (2, contexts).

    The first row is for samples played over and over, as a rig plays them. The second closes the
    residual as the recording's settings say.
    """
    by_context = {}
    policies: tuple[ResidualPolicy, ...] = ("repeat", recording.residual)
    for case in load_cases(contexts):
        count = rainflow(values @ recording.weights[case.contexts[0]], gate=case.gate)
        for name, exponent in zip(case.contexts, case.exponents, strict=True):
            by_policy = {policy: count.pseudo_damage(exponent, policy) for policy in {*policies}}
            by_context[name] = [by_policy[policy] for policy in policies]
    return np.array([by_context[name] for name in contexts]).T


def _cuts(kept: BoolArray, window: int, samples: int) -> IntArray:
    """The rows (start, stop) of each run of dropped windows. The first and last row stay."""
    edges = np.flatnonzero(np.diff(np.concatenate([[True], kept, [True]])))
    return np.asarray(np.clip(edges * window, 1, samples - 1).reshape(-1, 2))


def _loaded(path: str, recording: EvenRecording) -> dict[str, Context]:
    damages = _damages(recording.values, recording, recording.contexts).min(axis=0)
    loaded = {n: c for (n, c), d in zip(recording.contexts.items(), damages, strict=True) if d}
    if not loaded:
        raise DataError(f"{path} has no damage in any context, so there is nothing to keep.")
    if idle := [name for name in recording.contexts if name not in loaded]:
        log.warning("%s has no damage in %s: left out.", path, first_few(idle))
    return loaded


def _faster_at_joins(recording: EvenRecording, rows: FloatArray, recorded: FloatArray) -> list[str]:
    steps = np.abs(np.diff(rows, axis=0)).max(axis=0) - 1e-9 * np.abs(rows).max(axis=0)
    faster = np.array(recording.columns)[steps > STEP_ALLOWANCE * recorded].tolist()
    return [column for column in faster if column != recording.speed_column]


def edit_recording(
    path: StrPath, settings: EditSettings | None = None, config: Config | None = None
) -> Edit:
    """Cut the quiet stretches out of a recording, and keep a share of every context's damage.

    All channels are cut at the same instants, and what is kept is unchanged. The edit starts and
    ends on the recording's own first and last sample.

    Parameters
    ----------
    path : path or URL
        One vehicle's recording, in any supported format.
    settings : EditSettings, optional
        The share to keep, 0.9 by default, and the contexts.
    config : Config, optional
        The columns, cleaning and contexts. With none, the contexts are those of `count`.

    Returns
    -------
    Edit
        The shorter channels and the recounted shares. `Edit.write` saves it.

    Examples
    --------
    >>> time = np.arange(6000) / 100
    >>> load = np.sin(20 * time) * np.where(abs(time - 30) < 5, 10, 1)
    >>> path = getfixture("tmp_path") / "lap.csv"
    >>> np.savetxt(path, np.c_[time, load], delimiter=",", header="time,load", comments="")
    >>> edit = edit_recording(path, EditSettings(keep=0.95))
    >>> round(edit.original_s), round(edit.duration_s), min(edit.retained.values()) >= 0.95
    (60, 10, True)
    """
    settings, name = settings or EditSettings(), str(path)
    recording = read_evenly(name, config or Config(), settings.contexts, settings.exponents)
    contexts, step_s = _loaded(name, recording), recording.step_s
    join = max(round(settings.join_s / step_s), _FEWEST_JOIN_SAMPLES)
    recorded = largest_steps(recording.values, recording.gaps)
    # An odometer cannot be joined at its own pace, so only the contexts' channels set a fade.
    steepest = np.where(np.any([recording.weights[c] for c in contexts], axis=0), recorded, np.inf)
    values = bridged(recording.values, recording.gaps, join, steepest)
    window = max(
        round(settings.window_s / step_s),
        _FEWEST_WINDOW_SAMPLES,
        math.ceil(len(values) / _MOST_WINDOWS),
    )
    joiner, whole = Joiner(values, join, steepest), _damages(values, recording, contexts)

    def rounded(rows: FloatArray) -> FloatArray:
        scales = rpc_scales(np.abs(rows).max(axis=0))
        return np.asarray((rows / scales).round() * scales)

    def retained(rows: FloatArray) -> FloatArray:
        forms: Sequence[FloatArray] = (rows, rounded(rows))
        return np.asarray(
            np.min([_damages(x, recording, contexts) / whole for x in forms], axis=(0, 1))
        )

    def recount(kept: BoolArray) -> tuple[FloatArray, int]:
        rows = joiner.joined(_cuts(kept, window, len(values)))[0]
        return retained(rows), len(rows)

    shares = [
        window_shares(values @ recording.weights[name], c.exponent, c.gate, window)
        for name, c in contexts.items()
    ]
    keep = settings.keep * (1 + 1e-5)  # for readers that count in single precision
    kept = choose_windows(np.array(shares), keep, join / window, recount)
    rows, sources = joiner.joined(cuts := _cuts(kept, window, len(values)))
    if faster := _faster_at_joins(recording, rows, recorded):
        log.warning(
            "%s: a join is steeper than anything recorded in %s, which no context uses. If the rig "
            "plays it, give it a context.",
            name,
            first_few(faster),
        )
    if len(rows) - (len(values) - np.diff(cuts).sum() + join * len(cuts)) > len(values) / 10:
        slowness = np.abs(values[cuts[:, 1]] - values[cuts[:, 0]]).sum(axis=0) / (steepest + 1e-30)
        log.warning(
            "%s: the joins are long, as %s changes slowly. If it is no load, choose the others "
            "with --context.",
            name,
            recording.columns[slowness.argmax()],
        )
    retained_shares = dict(zip(contexts, retained(rows).tolist(), strict=True))
    if short := [context for context, share in retained_shares.items() if share < settings.keep]:
        log.warning(
            "%s: nothing can be cut, and the integers of RPC III would lose more than is allowed "
            "in %s. Write a .csv, or keep less.",
            *(name, first_few(short)),
        )
    if len(rows) < _SUSPECT_SHARE * len(values):
        log.warning(
            "%s: a few moments hold nearly all of its damage. Check that they are loads, and not "
            "spikes or invalid samples: see `cleaning`.",
            name,
        )
    sizes = (step_s, len(recording.values) * step_s, window * step_s)
    return Edit(recording.columns, recording.units, rows, *sizes, retained_shares, sources)
