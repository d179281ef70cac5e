from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs.config.recording import Text
from fatigue_udfs.recordings.formats.text_form import text_form
from fatigue_udfs.recordings.formats.text_plain import plain_form

KNOWN = frozenset(["time"])
NUMBERS = ["0", "-12", "1.234", "0.5e-3", "4000.25"]
COLUMNS = [
    NUMBERS,
    [*NUMBERS, "", "NaN"],
    [""],
    ["2024-03-12 08:15:00.25", "2024-03-12T08:15:01Z"],
    ["car-7", "city", "E5"],
    ["1234567890123456789", "1,5", "inf", '"a b"', "12:30", "7"],
]


@st.composite
def tables(draw):
    delimiter = draw(st.sampled_from(",;\t"))
    columns = [draw(st.sampled_from(COLUMNS)), NUMBERS]
    columns += draw(st.lists(st.sampled_from(COLUMNS), max_size=3))
    names = ["time", "fz [kN]", '"speed"', "x", "x"][: len(columns)]
    rows = draw(st.lists(st.tuples(*map(st.sampled_from, columns)), min_size=1, max_size=30))
    return [delimiter.join(row) for row in (names, *rows)]


def at_a_glance(lines):
    return plain_form("\n".join(lines).encode(), Text(), KNOWN)


@given(tables())
def test_a_form_told_at_a_glance_is_the_one_worked_out_in_full(lines):
    if form := at_a_glance(lines):
        assert form == text_form(lines, Text(), KNOWN)


def test_only_a_table_with_one_line_of_names_is_plain():
    rows = ["2024-03-12 08:15:00,27,,car-7"] * 3
    kinds = [column.kind for column in at_a_glance(["time,speed,x,id", *rows]).columns]
    assert kinds == ["other", "number", "number", "other"]
    assert not at_a_glance(["time,speed,x,id", "s,km/h,N,-", *rows])
    assert not at_a_glance(["A logger", "time,speed,x,id", *rows])


def test_a_column_that_is_empty_at_both_ends_takes_its_kind_from_the_rows_between():
    lines = ["time,speed,road", *["1,27,"] * 5, "2,27,city", *["3,27,"] * 40]
    assert [column.kind for column in at_a_glance(lines).columns] == ["number", "number", "other"]
