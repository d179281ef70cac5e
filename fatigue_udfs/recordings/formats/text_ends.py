"""Lines of a text file that are no samples: rows of statistics, and a last line that was cut."""

import re
from collections.abc import Sequence

from fatigue_udfs.recordings.formats.text_cells import EMPTY, is_data, is_number

_STATISTICS = (
    "min|max|minimum|maximum|mean|avg|average|median|std|stdev|stddev|std dev|sd|sigma|rms|sum|"
    "total|totals|subtotal|grand total|count|range|variance|var|standard deviation|summe|gesamt|"
    "mittel|mittelwert|standardabweichung|moyenne|somme|media|suma|25%|50%|75%"
)
SUMMARY_ROW = re.compile(rf'(?i)\n[ \t",;|]*({_STATISTICS})\.?:?"?[ \t,;|][^\n]*'.encode())
"""A line that starts with the name of a statistic, with the line feed before it."""

_FEWEST_ALIKE = 10
_OF_NUMBERS_AND_TIMES = b'0123456789+-.,;:|/"eETZ \t\n'


def may_name_statistics(block: bytes) -> bool:
    """A quick test before SUMMARY_ROW: whether the lines hold more than numbers and times."""
    return bool(block.translate(None, _OF_NUMBERS_AND_TIMES))


def _form(cell: str) -> tuple[int, int, bool]:
    """A number's digits before and after its decimal mark (-1 with none), and if it has a power."""
    mantissa, power, _ = cell.lower().lstrip("+-").partition("e")
    whole, *decimals = re.split("[.,]", mantissa)
    return len(whole), len(decimals[-1]) if decimals else -1, bool(power)


def is_incomplete(row: Sequence[str], above: Sequence[Sequence[str]], named: int) -> bool:
    """Whether a last row lacks cells, or ends in half of a number."""
    if len(row) < named:
        return True
    were_data = above and all(is_data(each[named - 1]) for each in above)
    return bool(were_data) and row[named - 1] not in EMPTY and not is_data(row[named - 1])


def looks_cut(last: str, above: Sequence[str]) -> bool:
    """Whether a number is written shorter than any of those above it.

    >>> looks_cut("41", ["4609.0"] * 20), looks_cut("41.5", ["4609.0"] * 20)
    (True, False)
    """
    forms = [_form(cell) for cell in above if is_number(cell)]
    if len(forms) < _FEWEST_ALIKE or not is_number(last):
        return False
    whole, decimals, power = _form(last)
    fewest_whole, fewest_decimals, all_powers = (min(each) for each in zip(*forms, strict=True))
    if all_powers:
        return not power or len(last.lstrip("+-")) < min(len(c.lstrip("+-")) for c in above)
    fixed = fewest_decimals == max(form[1] for form in forms)
    if decimals >= 0:
        return (fixed and decimals < fewest_decimals) or decimals == 0 < fewest_decimals
    return bool(fewest_decimals >= 0 or whole < fewest_whole)
