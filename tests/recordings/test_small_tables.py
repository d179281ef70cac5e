import numpy as np
import openpyxl
import pytest
from openpyxl import Workbook

from fatigue_udfs import DataError
from fatigue_udfs.optimisation.table import read_runs
from fatigue_udfs.recordings.formats.workbook import text_rows
from fatigue_udfs.severity.magnitudes import read_magnitudes
from fatigue_udfs.spreadsheets import read_sheet
from fatigue_udfs.table_files import write_table
from fatigue_udfs.validation import read_targets

PLAIN = "context,magnitude\nb4_é,1234.5\nb8_Y,2\n"
GERMAN = "context;magnitude\nb4_é;1234,5\nb8_Y;2\n"
TARGETS = {"b4_é": 1234.5, "b8_Y": 2}


@pytest.fixture
def write(tmp_path):
    def write_table(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return write_table


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(PLAIN.replace(",", mark) for mark in ("\t", "|", ", ", ",\t", "   ")),
        *(GERMAN.replace(";", mark) for mark in (";", "\t", " ")),
        *(GERMAN.replace("1234,5", number) for number in ("1.234,5", "1 234,5", "1,2345E+03")),
        PLAIN.replace("1234.5", '"1,234.5"'),
        PLAIN.replace("1234.5", '"1234,5"'),
        PLAIN.replace("\n", "\r"),
        "sep=;\n" + GERMAN,
        "Targets, as agreed\nMade by A, for B\n\n" + GERMAN,
        "Targets\nDate:,2024-03-14\nPart,knuckle\n\n" + PLAIN,
        "# " + PLAIN + "# checked, twice\n",
        ",,\n,Context,Magnitude,\n,b4_é,1234.5,a remark\n,,\n,Context,Magnitude,\n,b8_Y,2,\n",
    ],
)
def test_every_way_to_save_a_table_gives_the_same_targets(write, content):
    assert read_targets(write(content)).magnitudes == TARGETS


def test_a_workbook_gives_its_first_table_and_names_the_others(tmp_path, caplog):
    book = Workbook()
    book.active.append(["A cover page"])
    for title in ("now", "before"):
        sheet = book.create_sheet(title)
        for row in (["Magnitudes"], [], ["car", "b4_X"], [7, 1.234], ["b", 1e-7]):
            sheet.append(row)
        sheet["A4"].number_format, sheet["B4"].number_format = "000", '0.0 "kN"'
    book.save(tmp_path / "t.xlsx")
    assert read_magnitudes(tmp_path / "t.xlsx")["b4_X"].to_dict() == {"007": 1.234, "b": 1e-7}
    assert '"now" is read, and not before' in caplog.text
    assert "shown in kN" in caplog.text


def test_a_row_of_units_is_neither_a_row_nor_lost(write):
    path = write("Load;Stress\nkN;MPa\n-1,5;2\n3;4\n")
    assert read_sheet(path, "").columns == ["Load [kN]", "Stress [MPa]"]
    assert np.array_equal(read_runs(path, ["stress", "load"]), [[2, -1.5], [4, 3]])
    with pytest.raises(DataError, match=r"magnitude \[kN\]"):
        read_targets(write("context,magnitude\n,kN\nb4_X,3\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;a\nx;1.250\n", "may mark thousands"),
        ('id,a\nx,"1,250"\n', "may mark thousands"),
        ("id,a\nx,wrong\ny,3\n", '"wrong" for x'),
        ("id,a\nx,1\ny,3\nMean,2\n", "total of the others"),
        (b"PK\3\4 cut short", "cannot be read"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_a_table_in_doubt_is_refused(write, content, message):
    with pytest.raises(DataError, match=rf"t\.csv.*{message}"):
        read_magnitudes(write(content))


def test_what_is_written_is_read_back(tmp_path):
    write_table(tmp_path / "t.csv", ["id", "-x"], [["=1+1", 1.25], ["a; b", None], ["#7", 3]])
    found = read_magnitudes(tmp_path / "t.csv")["-x"]
    assert found.fillna(0).to_dict() == {"=1+1": 1.25, "a; b": 0, "#7": 3}


def test_a_stray_space_in_a_sheets_last_column_does_not_widen_its_rows():
    sheet = openpyxl.Workbook().active
    sheet.append(["time", "x", "y"])
    sheet.append([0, 1, None])
    sheet["XFD2"] = " "
    assert list(text_rows(sheet, {})) == [["time", "x", "y"], ["0", "1", ""]]
