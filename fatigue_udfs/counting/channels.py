"""Counting every load case of a set of channels with the vectorised kernel."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fatigue_udfs.arrays import ByteArray, FloatArray, IntArray, Samples, in_any
from fatigue_udfs.counting import kernel
from fatigue_udfs.counting.contexts import (
    Context,
    LoadCase,
    channels_of,
    default_contexts,
    load_cases,
)
from fatigue_udfs.counting.pseudo_damage import check_damage
from fatigue_udfs.counting.residual import ResidualPolicy
from fatigue_udfs.counting.samples import as_samples, require_finite
from fatigue_udfs.counting.section_kernel import (
    Outline,
    Parts,
    Signal,
    count_piece,
    count_pieces,
    sections_alone,
)
from fatigue_udfs.counting.summary import CountSummary, close, join
from fatigue_udfs.errors import DataError, first_few

if TYPE_CHECKING:
    import pandas as pd

CHUNK = 1 << 20
"""Samples per call of the kernel. It bounds the working memory."""

_JOINED_CHUNKS = 32


class _Workspace(threading.local):
    """The kernel's buffers, one set per thread."""

    def __init__(self) -> None:
        self.buffers, self.residuals = kernel.buffers_for(CHUNK), np.empty(CHUNK)


_workspace = _Workspace()


Terms = tuple[Samples, Samples, float, float]


def terms_of(channels: Mapping[str, Samples], case: LoadCase) -> Terms:
    """The load case as `wx x + wy y`, summed in float64 in the order of its weights."""
    (name, wx), *others = case.weights
    x = channels[name]
    y, wy = (channels[others[-1][0]], others[-1][1]) if others else (x, 0.0)
    for name, weight in others[:-1]:
        with np.errstate(all="ignore"):
            x = np.multiply(x, wx, dtype=float) + np.multiply(channels[name], weight, dtype=float)
        wx = 1.0
    # Read-only views of one dtype, so that the kernel is compiled twice at most.
    dtype = np.promote_types(x.dtype, y.dtype)
    x, y = x.astype(dtype, copy=False).view(), y.astype(dtype, copy=False).view()
    x.setflags(write=False)
    y.setflags(write=False)
    return x, y, wx, wy


class Alone(NamedTuple):
    """Sections counted alone: `damages` by section and context, and the outer two's residuals."""

    damages: FloatArray
    first_residual: FloatArray
    last_residual: FloatArray


class Cuts(NamedTuple):
    """How a block of samples is cut. Pieces and visits may be empty, and sections may not.

    Attributes
    ----------
    pieces
        The first row of each piece, and lastly the number of rows.
    sections, section_lengths, section_numbers
        The first row of each section, with its length and its number. Every piece begins one,
        unless there are none.
    visits
        For each piece, the first rows of other sections, such as its visits to places.
    """

    pieces: IntArray
    sections: IntArray
    section_lengths: FloatArray
    section_numbers: IntArray
    visits: Sequence[IntArray] = ()


class CountedPieces(NamedTuple):
    """One load case's counts, packed between `edges` of `data`, and each piece's visits."""

    data: ByteArray
    edges: IntArray
    visits: list[Alone]


def _signal(channels: Mapping[str, Samples], case: LoadCase) -> Signal:
    return Signal(*terms_of(channels, case), case.class_width, case.rule, np.array(case.exponents))


def _parts(edges: IntArray, case: LoadCase) -> Parts:
    closed = np.zeros((len(edges) - 1, len(case.exponents)))
    return Parts(edges, closed, _workspace.residuals, np.zeros(len(edges), np.int64))


@contextmanager
def _empty_buffers() -> Iterator[kernel.Buffers]:
    try:
        yield _workspace.buffers
    except BaseException:  # an interrupt too: the next count must start from an empty grid
        _workspace.buffers.grid[:] = 0
        raise


def _require_countable(case: LoadCase, damages: FloatArray, bad_sample: float) -> None:
    if bad_sample != 0:
        raise DataError(
            f"load case {case.name} reaches {bad_sample:g}, beyond any class of width "
            f"{case.class_width:g}: remove sentinel values, or raise `class_width`."
        )
    for damage, exponent in zip(damages.tolist(), case.exponents, strict=True):
        check_damage(damage, exponent)


def _count_chunk(channels: Mapping[str, Samples], case: LoadCase) -> CountSummary:
    signal = _signal(channels, case)
    parts = _parts(np.array([0, len(signal.x)]), case)
    with _empty_buffers() as buffers:
        summary, bad_sample = count_piece(signal, parts, 0, 1, buffers)
        _require_countable(case, summary.damages, bad_sample)
    return summary


def count_cut(
    channels: Mapping[str, Samples], cases: Sequence[LoadCase], cuts: Cuts
) -> list[CountedPieces]:
    """Count each load case of finite samples, CHUNK at most. They are gone through once."""
    edges = in_any(cuts.pieces, cuts.sections, *cuts.visits)
    outline = Outline(
        np.searchsorted(edges, cuts.pieces),
        np.append(np.searchsorted(edges, cuts.sections), len(edges) - 1),
        np.searchsorted(cuts.sections, cuts.pieces),
        cuts.section_lengths,
        cuts.section_numbers,
    )
    visit_edges = [
        np.searchsorted(edges, np.append(entries, stop))
        for entries, (_, stop) in zip(cuts.visits, pairwise(cuts.pieces), strict=False)
    ]
    counted = []
    with _empty_buffers() as buffers:
        for case in cases:
            signal, parts = _signal(channels, case), _parts(edges, case)
            data, ends, damages, bad_sample = count_pieces(signal, parts, outline, buffers)
            _require_countable(case, damages, bad_sample)
            visits = [
                Alone(*sections_alone(parts, each, signal.exponents, case.rule))
                for each in visit_edges
            ]
            counted.append(CountedPieces(data, ends, visits))
    return counted


def count_channels(
    channels: "Mapping[str, ArrayLike] | pd.DataFrame", cases: tuple[LoadCase, ...]
) -> list[CountSummary]:
    """One summary per load case, from channels of equal length."""
    if timed := [case.contexts[0] for case in cases if case.adds_up]:
        raise DataError(
            f"Context {timed[0]} needs the samples' times: count it with `read_recording`."
        )
    samples = {}
    for name, context in channels_of(cases).items():
        if name not in channels:
            raise DataError(
                f'No channel "{name}", which context {context} needs. The channels are '
                f"{first_few(map(str, channels), 20) or 'none'}: rename one, or pass `contexts`."
            )
        samples[name] = as_samples(channels[name], f'Channel "{name}"')
    lengths = {len(values): name for name, values in samples.items()}
    if len(lengths) > 1:
        sizes = ", ".join(f'"{name}" has {length}' for length, name in lengths.items())
        raise DataError(f"The channels differ in length ({sizes}): cut them to the same span.")
    counted: dict[LoadCase, list[CountSummary]] = {case: [] for case in cases}
    try:
        for start in range(0, max(lengths, default=0), CHUNK):
            chunk = {name: values[start : start + CHUNK] for name, values in samples.items()}
            for case, summaries in counted.items():
                summaries.append(_count_chunk(chunk, case))
                if len(summaries) == _JOINED_CHUNKS:
                    summaries[:] = [join(summaries, case)]
    except DataError:
        for name, values in samples.items():
            require_finite(values, f'Channel "{name}"')
        raise
    return [join(counted[case], case) for case in cases]


def pseudo_damages(
    channels: "Mapping[str, ArrayLike] | pd.DataFrame",
    contexts: Mapping[str, Context] | None = None,
    *,
    residual: ResidualPolicy = "repeat",
) -> dict[str, float]:
    """Pseudo-damage by context name, through the same kernel as ingestion.

    Parameters
    ----------
    channels
        Samples by channel name, each of shape (samples,).
    contexts
        The default is the 26 on the wheel forces `fx_fl` to `fz_rr`, in newtons.
    residual
        How the open residual is closed: "repeat" as if the signal were repeated, "half" as half
        cycles, or "none" to leave it out.

    Returns
    -------
    dict
        The sum of range^exponent by context, in the channels' unit to that power.

    Examples
    --------
    >>> pseudo_damages({"x": [0, 2, 0, 2, 0]}, {"b4_X": Context({"x": 1.0}, exponent=4)})
    {'b4_X': 32.0}
    """
    contexts = default_contexts() if contexts is None else contexts
    cases = load_cases(contexts)
    damages: dict[str, float] = {}
    for case, summary in zip(cases, count_channels(channels, cases), strict=True):
        closed = close(summary, case, residual)
        damages.update(zip(case.contexts, closed.damages.tolist(), strict=True))
    return {name: damages[name] for name in contexts}
