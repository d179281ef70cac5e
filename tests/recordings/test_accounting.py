"""What a reader does not understand is reported, and ordinary layouts are read.

Most inputs hold four cycles of range 1 in a channel `x`, so the damage at exponent 4 is 4, or 4e12
where the unit is kN.
"""

import base64
import logging
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from asammdf import MDF, Signal
from nptdms import ChannelObject, TdmsWriter

from fatigue_udfs import Config, DataError
from fatigue_udfs.life import SNCurve

X, TIMES = np.arange(8.0) % 2, np.arange(8) / 10
ROWS = list(zip(TIMES, X, strict=True))
MESSAGE = 'BO_ 256 M: 8 E\n SG_ x : 0|16@1+ (1,0) [0|0] "N" E\n'


@pytest.fixture
def damage(count):
    def run(content, name=None, channel="x", **settings):
        contexts = {"d": {"weights": {channel: 1}, "exponent": 4}}
        result = count(content, name, contexts=contexts, **settings)
        run.said, run.result = " ".join(result["warnings"]), result
        return result["contexts"]["d"]["pseudo_damage"]

    return run


@pytest.fixture
def dbc(tmp_path):
    def written(text=MESSAGE):
        (tmp_path / "a.dbc").write_text(f'VERSION ""\nBS_:\nBU_: E\n{text}')
        return {"databases": [str(tmp_path / "a.dbc")]}

    return written


def payload(x):
    return struct.pack("<H6x", int(x))


def lines(form, rows=ROWS):
    return "".join(form(t, x) + "\n" for t, x in rows)


def asc(form, base="hex", rows=ROWS):
    return f"base {base} timestamps absolute\n" + lines(form, rows)


def classic(t, x):
    return f"{t:.6f} 1 100 Rx d 8 {payload(x).hex(' ')}"


LOGS = {
    "before time 0": asc(lambda t, x: classic(t - 0.5, x)),
    "CAN FD, in hex under base dec": asc(
        lambda t, x: f"{t:.6f} CANFD 1 Rx 100 M 1 0 8 8 {payload(x).hex(' ')} 102 130 3230", "dec"
    ),
    "older CAN FD": asc(lambda t, x: f"{t:.6f} CANFD 1 100 Rx 1 0 d 8 8 {payload(x).hex(' ')}"),
    "candump -l": lines(lambda t, x: f"({1.7e9 + t:.6f}) can0 100#{payload(x).hex()}"),
    "candump, CAN FD": lines(lambda t, x: f"({1.7e9 + t:.6f}) can1 100##1{payload(x).hex()}"),
    "candump -ta": lines(
        lambda t, x: f" ({1.7e9 + t:.6f})  can0  100   [8]  {payload(x).hex(' ')}"
    ),
    "SavvyCAN": "Time Stamp,ID,Extended,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
    + lines(lambda t, x: f"{t * 1e6:.0f},00000100,false,0,8,{payload(x).hex(',')}"),
    "SavvyCAN's names, with seconds": "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
    + lines(lambda t, x: f"{t:.6f},100,false,Rx,0,2,{payload(x).hex(',')}"),
    "CANedge": "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;DataBytes\n"
    + lines(lambda t, x: f"{1.7e9 + t:.3f};1;100;0;8;8;0;0;0;{payload(x).hex()}"),
    "python-can": "timestamp,arbitration_id,extended,remote,error,dlc,data\n"
    + lines(lambda t, x: f"{t},0x100,0,0,0,8,{base64.b64encode(payload(x)).decode()}"),
}


@pytest.mark.parametrize("layout", LOGS)
def test_frames_in_text_are_all_decoded(damage, dbc, layout):
    assert damage(LOGS[layout], "log.txt", can=dbc()) == 4
    assert (damage.result["samples"], damage.said) == (8, "")


def test_a_table_of_frames_may_have_a_title_and_any_order_of_columns(damage, dbc):
    heading = "Drive 7\nD8,D7,D6,D5,D4,D3,D2,D1,LEN,ID,Time\n"
    rows = lines(lambda t, x: f"{payload(x)[::-1].hex(',')},8,100,{t}")
    assert damage(heading + rows + ",,,,,,,,,,\n", can=dbc()) == 4
    assert "1 lines are no CAN frames" in damage.said


def test_lines_of_a_log_that_are_no_frames_are_counted(damage, dbc):
    others = "0.75 L1 2c Rx 2 00 01 checksum = 12\nstray words\n0.76 1 ErrorFrame\n"
    assert damage(asc(classic) + others, "r.asc", can=dbc()) == 4
    assert "2 lines are no CAN frames and are skipped, such as line 10" in damage.said


@pytest.mark.parametrize("unit", ["N", ""])
def test_any_named_code_of_a_measured_signal_is_no_sample(damage, dbc, unit):
    text = MESSAGE.replace('"N"', f'"{unit}"') + 'VAL_ 256 x 65535 "SNA" 65534 "Quux" ;\n'
    assert damage(asc(classic, rows=[*ROWS, (0.8, 65534)]), "r.asc", can=dbc(text)) == 4
    assert '"Quux" (65534)' in damage.said


@pytest.mark.parametrize(
    "flaw",
    [
        'VAL_ 256 gone 0 "off" ;\n',
        'BO_ 419361024 P: 8 E\n SG_ y : 0|8@1+ (1,0) [0|0] "" E\n',
        'BO_ 300 P: 8 E\n SG_ y : 0|8@1+ (1,0 [0|0] "" E\n',
        'CM_ SG_ 256 x "never closed;\n',
    ],
)
def test_a_flaw_elsewhere_in_a_dbc_costs_no_signal_and_no_code(damage, dbc, flaw):
    text = MESSAGE + flaw + 'VAL_ 256 x 65535 "SNA" ;\n'
    assert damage(asc(classic, rows=[*ROWS, (0.8, 65535)]), "r.asc", can=dbc(text)) == 4


LVM = (
    "LabVIEW Measurement\t\nTime\t12:53:20.5\n***End_of_Header***\t\n\nChannels\t1\t\n"
    "Y_Unit_Label\tkN\t\nX_Dimension\tTime\t\nDelta_X\t0.1\t\n***End_of_Header***\t\t\n"
    "X_Value\tx\tComment\n"
)
MTS = "Data Acquisition\t\tTime:\t{}\tSec\nPoints: \t4\nTime\tx\nSec\tkN\n"
TABLES = {
    "LabVIEW": LVM + lines(lambda t, x: f"{t}\t{x}"),
    "LabVIEW with no times": LVM + lines(lambda t, x: f"\t{x}"),
    "MTS blocks": "".join(
        MTS.format(k) + lines(lambda t, x: f"{t}\t{x}", ROWS[k : k + 4]) + "\n" for k in (0, 4)
    ),
    "few known units": "time,a,b,c,x\ns,RN,mV/V,foo,kN\n,,Smp,Smp,Smp\n"
    + lines(lambda t, x: f"{t},0,0,0,{x}"),
    "between bars": '"time"|"s"|0,"x"|"kN"|-3|3\n' + lines(lambda t, x: f"{t},{x}"),
    "channel numbers": "time,y,x\ns,mm,kN\n1,2,3\n" + lines(lambda t, x: f"{t},0.5,{x}"),
}


@pytest.mark.parametrize("layout", TABLES)
def test_text_keeps_its_rows_and_its_unit(damage, layout):
    assert damage(TABLES[layout], "r.txt") == 4e12
    assert damage.result["samples"] == 8


def test_a_later_block_in_another_unit_is_refused(damage):
    with pytest.raises(DataError, match="line 19"):
        damage(TABLES["LabVIEW"] + "Y_Unit_Label\tN\t\n0.8\t0\n", "r.lvm")


def test_a_unit_in_the_title_that_no_column_takes_is_reported(damage):
    damage("All forces in the unit: kN\ntime,y,x\n" + lines(lambda t, x: f"{t},0,{x}"))
    assert "but not of which column" in damage.said


def test_a_matrix_and_a_foreign_format_are_named(count):
    matrix = pd.DataFrame(np.eye(8, dtype=int) * 5, np.arange(8) * 10, np.arange(8) * 10)
    with pytest.raises(DataError, match="it is a matrix"):
        count(matrix.to_csv())
    with pytest.raises(DataError, match=r"imc FAMOS.*export"):
        count(b"|CF,2,1,1;|CK,1,3,1,1;\r\n", "r.dat")


def test_minutes_without_hours_run_on_through_the_hour(damage):
    clock = ["59:59.6", "59:59.7", "59:59.8", "59:59.9", "00:00.0", "00:00.1", "00:00.2", "00:00.3"]
    rows = lines(lambda t, x: f"2024-05-06,{t},36,{x}", zip(clock, X, strict=True))
    assert damage("date,time,speed,x\n" + rows) == 4
    assert damage.result["distance_km"] == pytest.approx(0.007)
    assert "lost its hours" in damage.said


def phone():
    times = np.arange(200) / 10
    ours = pd.DataFrame({"time": times, "sensor": "acc", "y": 1.0, "x": 10 + np.arange(200.0) % 2})
    other = ours.assign(time=times + 0.03, sensor="gyro", x=0.0)
    return pd.concat([ours, other]).sort_values("time")


def test_rows_of_two_sensors_are_refused_with_settings_that_work(damage):
    with pytest.raises(DataError, match=r"`columns.channel: sensor` and `columns.value: x`"):
        damage(phone())
    assert damage(phone(), channel="acc", columns={"channel": "sensor", "value": "x"}) == 100
    both = {"channel": "sensor", "value": ["x", "y"]}
    assert damage(phone(), channel="acc/x", columns=both) == 100
    assert damage(phone(), columns={"ignored": "sensor"}) == 100 * (10**4 + 11**4)


def test_a_label_that_follows_the_signal_is_no_second_series(damage):
    x = np.random.default_rng(0).normal(size=5000)
    rows = pd.DataFrame({"time": np.arange(5000) / 100, "x": x})
    assert damage(rows.assign(side=np.where(x > 0, "left", "right"))) == damage(rows)


def test_a_value_column_for_each_type_is_read_whole(damage):
    loads = pd.DataFrame({"time": TIMES, "name": "x", "value_double": X})
    speeds = pd.DataFrame({"time": TIMES, "name": "speed", "value_bigint": 36})
    columns = {"channel": "name", "value": "value_double"}
    assert damage(pd.concat([loads, speeds]), columns=columns) == 4
    assert damage.result["distance_km"] == pytest.approx(0.007)
    with pytest.raises(DataError, match=r"set `columns.value`"):
        damage(loads, columns={"channel": "name"})


def test_labels_that_differ_in_case_or_spacing_are_reported(damage):
    damage(pd.DataFrame({"time": TIMES, "x": X, "segment": ["Rough road", "rough  Road"] * 4}))
    assert "differ only in case or spacing" in damage.said


@pytest.mark.parametrize("form", ['General "kN"', '0.0 "kN"_)', '0.0_ "kN"', "0.00 [$kN]"])
def test_a_workbooks_numbers_keep_their_value_and_unit(damage, tmp_path, form):
    sheet = (book := openpyxl.Workbook()).active
    for row in (("time", "x"), *((t, x + 1.125) for t, x in ROWS)):
        sheet.append(row)
        sheet.cell(sheet.max_row, 2).number_format = form
    book.save(tmp_path / "r.xlsx")
    assert damage(tmp_path / "r.xlsx", text={"decimal": ","}) == 4e12


def test_matlab_units_and_testlabs_blocks(damage, tmp_path):
    scipy.io.savemat(path := tmp_path / "r.mat", {"time": TIMES, "data": np.c_[X, X], "unit": "kN"})
    assert damage(path, channel="data_1") == 4e12
    quantity = {"label": "kN", "unit_transformation": {"factor": 0.001, "offset": 0.0}}
    block = {
        "x_values": {"start_value": 0.0, "increment": 0.1, "number_of_values": 8},
        "y_values": {"values": 1000 * X, "quantity": quantity},
        "function_record": {"name": "x"},
    }
    scipy.io.savemat(path, {"Signal_0": block})
    assert damage(path) == pytest.approx(4e12)


def test_an_array_of_structs_in_matlab_73(damage, tmp_path):
    def put(group, name, value):
        is_text = isinstance(value, str)
        made = group.create_dataset(name, data=np.c_[[*map(ord, value)] if is_text else value])
        made.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
        return made.ref

    with h5py.File(path := tmp_path / "r.mat", "w", userblock_size=512) as file:
        put(file, "time", TIMES)
        cells, array = file.create_group("#refs#"), file.create_group("channels")
        for field, values in {"name": "xy", "unit": ["kN", "mm"], "data": [X, TIMES]}.items():
            refs = [[put(cells, f"{field}{k}", value)] for k, value in enumerate(values)]
            array.create_dataset(field, data=refs, dtype=h5py.ref_dtype)
    path.write_bytes(b"MATLAB 7.3 MAT-file" + path.read_bytes()[19:])
    assert damage(path) == 4e12


def test_a_tdms_file_that_was_never_closed_is_read(damage, tmp_path):
    with TdmsWriter(path := tmp_path / "r.tdms") as writer:
        writer.write_segment([ChannelObject("g", "x", X, {"wf_increment": 0.1})])
    path.write_bytes(path.read_bytes()[:12] + b"\xff" * 8 + path.read_bytes()[20:])
    assert damage(path) == 4
    assert "did not close it" in damage.said


def saved(path, *signals, version="4.10"):
    with MDF(version=version) as mdf:
        mdf.append(list(signals), common_timebase=True)
        mdf.save(path, overwrite=True)
    return path


def test_mdf_codes_twins_and_stale_counts(damage, tmp_path):
    raw, path = np.array([*X, 65535], "u2"), tmp_path / "r.mf4"
    times, table = np.arange(9) / 10, {"val_0": 65535, "text_0": b"Quux"}
    assert damage(saved(path, Signal(raw, times, name="x", unit="N", conversion=table))) == 4
    saved(path, Signal(2 * X, TIMES, name="x"), Signal(X, TIMES, name="x"))
    assert damage(path, channel="0.2/x") == 4
    content = bytearray(saved(path, Signal(X, TIMES, name="x")).read_bytes())
    struct.pack_into("<Q", content, content.index(b"##CG") + 80, 6)
    assert damage(bytes(content), "stale.mf4") == 3
    assert "32 more bytes of data are not read" in damage.said


def test_a_name_that_an_archive_has_twice_loses_no_file(damage, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("log.csv", "time,x\n" + lines(lambda t, x: f"{t},{x}", ROWS[:4]))
        with pytest.warns(UserWarning, match="Duplicate"):
            archive.writestr("log.csv", "time,x\n" + lines(lambda t, x: f"{t},{x}", ROWS[4:]))
    assert damage(path) == 4


def test_a_sine_is_not_clipped_and_a_brake_at_rest_is_not_stuck(damage):
    times = np.arange(20_000) / 100
    sine = 100 * np.sin(2 * np.pi * 2 * times)
    pressure = np.maximum(40 * np.sin(times / 5) - 20, 0) + 0.4
    for x in (sine, pressure):
        damage(pd.DataFrame({"time": times, "speed": 50 + np.sin(times), "x": x}))
        assert damage.result["findings"] == []


def test_basquins_b_is_not_taken_for_a_slope_in_silence(caplog):
    with caplog.at_level(logging.WARNING):
        SNCurve(measure="amplitude", stress_mpa=100, cycles=1e6, slope=0.0625)
    assert "1 / |b|, which is 16" in caplog.text
    with pytest.raises(ValueError, match=r"which is 12\.5"):
        Config(contexts={"d": {"weights": {"x": 1}, "exponent": -0.08}})
