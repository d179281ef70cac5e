"""Turning Arrow columns into samples and labels. Row numbers in errors count from 1."""

import unicodedata
from collections.abc import Callable
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import BoolArray, IntArray, Samples
from fatigue_udfs.counting.samples import as_samples
from fatigue_udfs.errors import DataError
from fatigue_udfs.jit import compiled_in_place
from fatigue_udfs.recordings.batch import repeated

DAY_NS = 86_400 * 10**9
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
NANOSECONDS |= {"min": 60 * 10**9, "h": 3600 * 10**9, "d": DAY_NS}
_FLOATS = (pa.float32().id, pa.float64().id)


def is_number(kind: pa.DataType) -> bool:
    """Whether a column of this type can be a channel."""
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(test(kind) for test in tests)


def plain(column: pa.Array) -> pa.Array:
    """The column without dictionary encoding."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


@cache
def _blank_texts() -> pc.SetLookupOptions:
    return pc.SetLookupOptions(pa.array(["", "NaT", "NaN", "nan", None]))


def _all_longer(texts: pa.Array, length: int) -> bool:
    """Whether each text has more bytes than that. It takes a tenth of the time of a look-up."""
    edges = np.frombuffer(texts.buffers()[1] or b"", np.int32)[texts.offset :][: len(texts) + 1]
    return not np.count_nonzero(edges[1:] - edges[:-1] <= length)


def blanks(column: pa.Array) -> BoolArray | None:
    """Which cells are null, NaN or empty text; None if there is none."""
    if pa.types.is_floating(column.type):
        is_blank = np.isnan(column.to_numpy(zero_copy_only=False))
    elif column.type == pa.string() and not column.null_count and _all_longer(column, 3):
        return None
    elif "string" in str(column.type):
        empty = pc.is_in(plain(column), options=_blank_texts())
        is_blank = empty.to_numpy(zero_copy_only=False)
    elif column.null_count:
        is_blank = column.is_null().to_numpy(zero_copy_only=False)
    else:
        return None
    return is_blank if is_blank.any() else None


def empty_cell(name: str, row: int, remedy: str = "") -> DataError:
    """The error for a value that is needed and missing."""
    return DataError(
        f'column "{name}" is empty or not finite in data row {row + 1}: fill the value'
        f"{remedy or ', or remove the row'}."
    )


def samples(column: pa.Array, name: str) -> Samples:
    """A channel, with NaN where a cell is empty."""
    if column.type.id in _FLOATS:
        return as_samples(column.to_numpy(zero_copy_only=False), name)
    column = plain(column)
    if pa.types.is_boolean(column.type):  # a switch
        column = column.cast(pa.float32())
    if not is_number(column.type):
        raise DataError(f'column "{name}" holds {column.type} values: store it as numbers.')
    if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    return as_samples(column.to_numpy(zero_copy_only=False), f'column "{name}"')


@compiled_in_place
def are_finite(values: Samples) -> bool:
    """Whether there is no NaN and no infinity."""
    others = np.int32(0)
    for k in range(len(values)):
        others = np.int32(others | np.int32(values[k] - values[k] != 0))
    return not others


def _tidied(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip().strip("\0"))


def texts(column: pa.Array, name: str) -> tuple[list[str], IntArray]:
    """The distinct values as text without outer blanks, and each row's place among them.

    The last text is the empty one, for nulls.
    """
    try:
        encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        distinct = encoded.dictionary.cast(pa.string()).to_pylist()
    except pa.ArrowException:
        raise DataError(f'column "{name}" holds {column.type} values: store it as text.') from None
    if pa.types.is_floating(encoded.dictionary.type):
        distinct = [None if text == "nan" else text for text in distinct]
    places = encoded.indices.cast(pa.int64()).fill_null(len(distinct)).to_numpy()
    return [_tidied(text or "") for text in [*distinct, None]], places


class Labels:
    """Numbers the labels of one recording. The `blank` label has the code 0.

    Labels with the same `key` are one, under the spelling that came first.
    """

    def __init__(self, blank: str, key: Callable[[str], str] = str) -> None:
        self.names, self._key = [blank], key
        self._codes = {"": 0, blank: 0}

    def code(self, name: str) -> int:
        """The label's place in `names`."""
        if (key := self._key(name)) not in self._codes:
            self._codes[key] = len(self.names)
            self.names.append(name)
        return self._codes[key]

    def codes(self, column: pa.Array, name: str) -> IntArray:
        """Each row's code."""
        one_label = pa.types.is_dictionary(column.type) and len(column.dictionary) == 1
        if one_label and len(column) > 1 and not column.null_count:
            label = column.dictionary[0].as_py()
            code = (
                self.code(_tidied(label)) if type(label) is str else self.codes(column[:1], name)[0]
            )
            return repeated(int(code), len(column))
        labels, places = texts(column, name)
        return np.array([self.code(text) for text in labels], np.int64)[places]
