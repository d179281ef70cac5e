"""Noticing class widths that do not suit the signals. Exact damage never depends on them."""

import logging
from collections.abc import Iterable

from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.errors import first_few

log = logging.getLogger(__name__)

_FEWEST_CLASSES, _MOST_CLASSES = 8, 4096


def warn_of_unsuitable_widths(cases: tuple[LoadCase, ...], ranges: Iterable[float]) -> None:
    """Log the load cases whose largest range spans very few classes, or very many."""
    coarse, fine = [], []
    for case, largest in zip(cases, ranges, strict=True):
        advice = f"{case.name} (now {case.class_width:g}, try {float(f'{largest / 200:.1g}'):g})"
        if 0 < largest < _FEWEST_CLASSES * case.class_width:
            coarse.append(advice)
        elif largest > _MOST_CLASSES * case.class_width:
            fine.append(advice)
    for unsuitable, effect in (
        (coarse, "binned damage is far too high"),
        (fine, "matrices are large"),
    ):
        if unsuitable:
            log.warning("With its `class_width`, %s for %s.", effect, first_few(unsuitable, 3))
