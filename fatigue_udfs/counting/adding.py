"""Damage that adds up row by row and has no cycles: by revolutions, and by ageing.

It is packed as a rainflow count with no residual, so everything after the count treats it alike.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.counting.channels import Alone, CountedPieces, Cuts
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.damage_variance import Sections
from fatigue_udfs.counting.laws import SECONDS, ZERO_CELSIUS_K, Ageing, Revolutions
from fatigue_udfs.counting.matrix import CYCLES, cells_of, empty_matrix, summed
from fatigue_udfs.counting.packing import encode
from fatigue_udfs.counting.pseudo_damage import check_damage
from fatigue_udfs.counting.summary import NO_SECTIONS, CountSummary
from fatigue_udfs.errors import DataError

_NO_RESIDUAL = np.empty(0)
_FEWEST_JUDGED_ROWS = 10


class _RowDamages(NamedTuple):
    """Each row's `damages`, of shape (rows, contexts), and for a shaft its `loads` and `turns`."""

    damages: FloatArray
    loads: FloatArray | None = None
    turns: FloatArray | None = None


def _turning(
    channels: Mapping[str, Samples], loads: FloatArray, law: Revolutions, case: LoadCase
) -> _RowDamages:
    turns = np.abs(channels[law.speed], dtype=float) * channels[SECONDS] / 60
    if law.flank != "both":
        turns[(loads < 0) if law.flank == "driving" else (loads > 0)] = 0
    if law.gear:
        turns[channels[law.gear[0]] != law.gear[1]] = 0
    turns[np.abs(loads) < case.gate] = 0
    with np.errstate(over="ignore", invalid="ignore"):
        return _RowDamages(turns[:, None] * np.abs(loads)[:, None] ** case.exponents, loads, turns)


def require_temperatures(celsius: FloatArray, case: LoadCase) -> None:
    """Refuse values that Arrhenius' law cannot take."""
    if len(celsius) and (coldest := celsius.min()) <= -ZERO_CELSIUS_K:
        raise DataError(
            f"context {case.contexts[0]} reaches {coldest:g} °C, which is no temperature: list "
            "the value under `cleaning.sentinels`."
        )


def _rows(channels: Mapping[str, Samples], case: LoadCase) -> _RowDamages:
    seconds = channels[SECONDS]
    if len(seconds) >= _FEWEST_JUDGED_ROWS and 2 * np.count_nonzero(seconds) < len(seconds):
        raise DataError(
            f"most of its samples follow a gap, so context {case.contexts[0]} would lose their "
            "time: raise `counting.max_gap_s`, or list the channel under `cleaning.on_change`."
        )
    loads = np.sum([np.multiply(channels[name], w, dtype=float) for name, w in case.weights], 0)
    if isinstance(case.law, Revolutions):
        return _turning(channels, loads, case.law, case)
    assert isinstance(case.law, Ageing)
    require_temperatures(loads, case)
    hours = case.law.acceleration(loads) * seconds / 3600
    return _RowDamages(np.repeat(hours[:, None], len(case.exponents), axis=1))


def _sums(damages: FloatArray, edges: IntArray) -> FloatArray:
    """The sums of the rows between each two edges, where there may be none."""
    sums = np.zeros((len(edges) - 1, damages.shape[1]))
    if (has_rows := np.diff(edges) > 0).any():
        sums[has_rows] = np.add.reduceat(damages[: edges[-1]], edges[:-1][has_rows])
    return sums


def _duty_cycle(rows: _RowDamages, part: slice, case: LoadCase) -> IntArray:
    """The matrix of turns by class, each a cycle from 0 to its load. Ageing has none."""
    if rows.loads is None or rows.turns is None:
        return empty_matrix()
    is_loaded = (rows.turns[part] > 0) & (rows.loads[part] != 0)
    loads = rows.loads[part][is_loaded]
    cells, _ = cells_of(np.column_stack([np.zeros_like(loads), loads]), case.class_width, 0.0)
    cells[:, CYCLES] = np.rint(rows.turns[part][is_loaded] / case.cycle_unit)
    return summed(cells[cells[:, CYCLES] > 0])


def add_up(channels: Mapping[str, Samples], case: LoadCase, cuts: Cuts) -> CountedPieces:
    """Each piece's count of a load case whose damage adds up. The samples must be finite."""
    rows = _rows(channels, case)
    of_pieces = _sums(rows.damages, cuts.pieces)
    for damage, exponent in zip(of_pieces.sum(axis=0).tolist(), case.exponents, strict=True):
        check_damage(damage, exponent)
    of_sections = _sums(rows.damages, np.append(cuts.sections, cuts.pieces[-1]))
    section_edges = pairwise(np.searchsorted(cuts.sections, cuts.pieces).tolist())
    packed = []
    for damages, piece, (first, stop) in zip(
        of_pieces, pairwise(cuts.pieces.tolist()), section_edges, strict=True
    ):
        sections = NO_SECTIONS
        if first < stop:
            sections = Sections(
                int(cuts.section_numbers[first]), int(cuts.section_numbers[stop - 1]),
                cuts.section_lengths[first:stop], of_sections[first:stop], _NO_RESIDUAL,
                _NO_RESIDUAL, _NO_RESIDUAL,
            )  # fmt: skip
        matrix = _duty_cycle(rows, slice(*piece), case)
        packed.append(encode(CountSummary(damages, matrix, _NO_RESIDUAL, 0, sections)))
    visits = [
        Alone(_sums(rows.damages, np.append(entries, stop)), _NO_RESIDUAL, _NO_RESIDUAL)
        for entries, stop in zip(cuts.visits, cuts.pieces[1:], strict=False)
    ]
    return CountedPieces(np.concatenate(packed), np.cumsum([0, *map(len, packed)]), visits)
