"""Telling a matrix of counts, such as a rainflow matrix, from a table of signals."""

import re
from collections.abc import Sequence

import numpy as np

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.text_cells import is_data, to_number
from fatigue_udfs.recordings.formats.text_delimiter import split

_FEWEST_CLASSES, _TITLE_LINES = 5, 50


def _rises_evenly(cells: Sequence[str]) -> bool:
    numbers = [to_number(cell.replace(",", "."), ".") for cell in cells]
    if len(numbers) < _FEWEST_CLASSES or None in numbers:
        return False
    steps = np.diff(np.array(numbers, float))
    return bool(steps[0] and np.allclose(steps, steps[0], rtol=0.02))


def require_no_matrix(lines: Sequence[str], delimiter: str, width: int) -> None:
    """Refuse a table of counts with classes along its top and its side."""
    if width <= _FEWEST_CLASSES or len(lines) > 4 * width + _TITLE_LINES:
        return
    rows = [row for line in lines if len(row := split(line, delimiter)) == width]
    top = next((k for k, row in enumerate(rows) if _rises_evenly(row[1:])), None)
    if top is None or is_data(rows[top][0]) or re.search(r"(?i)time|^t\b", rows[top][0]):
        return
    counts = [cell for row in rows[top + 1 :] for cell in row[1:]]
    is_sparse = 4 * sum(not cell.strip("0.,") for cell in counts) > len(counts)
    if is_sparse and _rises_evenly([row[0] for row in rows[top + 1 :]]):
        raise DataError(
            "it is a matrix, with classes along its top and its side, and no signal against time: "
            "give the recording that it was counted from, or list a counter's readouts as the "
            "manual's page on production cars shows. If it is a recording, set `text.header_line`."
        )
