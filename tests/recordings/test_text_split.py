"""The compiled splitter, beside Python's own `split` and `float`."""

import struct

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs.recordings.formats.text_split import split_plain

TYPES = {2: pa.float64(), 0: pa.string(), 1: pa.float64()}
NUMBERS = st.from_regex(r"(-?([0-9]{1,7}(\.[0-9]{0,8})?|\.[0-9]{1,15}))?", fullmatch=True)
TEXTS = st.text("aé 7:-", min_size=1, max_size=5)


def bits(numbers):
    return [number if number is None else struct.pack("d", number) for number in numbers]


@given(
    st.lists(st.tuples(TEXTS, NUMBERS, NUMBERS), min_size=1), st.sampled_from([",.", ";,", "\t."])
)
def test_plain_cells_are_read_to_the_last_bit(rows, form):
    delimiter, mark = form
    block = "".join(delimiter.join(row).replace(".", mark) + "\n" for row in rows)
    last, first, middle = split_plain(block.encode(), 3, delimiter, mark, TYPES)
    assert first.to_pylist() == [row[0] for row in rows]
    for column, place in ((middle, 1), (last, 2)):
        column.validate(full=True)
        expected = [float(row[place]) if row[place] else None for row in rows]
        assert bits(column.to_pylist()) == bits(expected)


@pytest.mark.parametrize(
    "lines",
    [
        'a,"1",2', "a,1", "a,1,2,3", "a,1\nb,1,2,3", "", ",,", "a,-,2", "a,.,2", "a,1e3,2",
        "a,NaN,2", "a,1.2.3,2", "a, 1,2", "a,+1,2", "a,1-,2", "a,0.1234567890123456,2",
    ],
)  # fmt: skip
def test_any_other_block_is_left_to_the_full_parser(lines):
    assert split_plain(f"a,1,2\n{lines}\n".encode(), 3, ",", ".", TYPES) is None
