"""One simulated drive in many loggers' layouts. Each must give the naive damage and distance."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fatigue_udfs import Config, DataError
from tests.lakes import ingest, read
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage

ROWS, LBF = 300, 4.4482216152605
X = np.round(4000 + np.random.default_rng(0).normal(0, 400, ROWS))
T = np.arange(ROWS) / 10
DRIVE = pd.DataFrame({"time": T, "speed": 72.0, "x": X})
STAMPS = pd.Timestamp("2024-03-14 14:15") + pd.to_timedelta(np.arange(ROWS) * 100, "ms")
IMPERIAL = DRIVE.assign(speed=72 / 1.609344, x=X / LBF)


def text(frame=DRIVE, above="", **options):
    return above + frame.to_csv(index=False, **options)


def rows(frame=DRIVE, **options):
    return text(frame, header=False, **options)


def long(frame, **units):
    table = frame.melt("time", var_name="channel")
    return table.assign(Units=table.channel.map(units)) if units else table


def stamped(form):
    return text(DRIVE.assign(time=STAMPS.strftime(form).str.replace("00000", "00")))


def assert_right(result, kinds=(), km=0.598):
    assert damage(result) == pytest.approx(naive_damage(X, 4), rel=1e-6)
    assert result["distance_km"] == pytest.approx(km, rel=1e-3)
    assert [finding["kind"] for finding in result["findings"]] == list(kinds)


def with_metadata(frame, metadata):
    table = pa.Table.from_pandas(frame).replace_schema_metadata(metadata)
    pq.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


UNITS = {
    "whole header": (
        "time,v (mph),F 1 [lbf]\n" + rows(IMPERIAL),
        {"columns": {"speed": "v (mph)"}, "channels": {"x": "F 1 [lbf]"}},
    ),
    "row above": (text(IMPERIAL, "s;mph;lbf\n", sep=";"), {}),
    "suffixes": ("time_ms,speed_mph,x_lbf\n" + rows(IMPERIAL.assign(time=T * 1000)), {}),
    "replaced names": (
        "a [s],b [mph],c [lbf]\n" + rows(IMPERIAL),
        {"text": {"names": ["time", "speed", "x"]}},
    ),
    "units column": (text(long(IMPERIAL, speed="mph", x="lbf")), {}),
    "a column of units each": (text(IMPERIAL.assign(speed_unit="mph", x_units="lbf")), {}),
    "a list of channels": (text(IMPERIAL, "Channels: speed [mph], x [lbf]\n"), {}),
    "a table of channels": (text(IMPERIAL, "1;speed;GPS;mph\n2;x;bridge;lbf\n\n"), {}),
    "title lines": (text(IMPERIAL, "# speed unit: mph\n# x unit: lbf\n"), {}),
    "metadata": (with_metadata(IMPERIAL, {"units": '{"speed": "mph", "x": "lbf"}'}), {}),
}


@pytest.mark.parametrize("name", UNITS)
def test_a_stated_unit_is_never_dropped(count, name):
    content, settings = UNITS[name]
    result = count(content, contexts=contexts("x"), **settings)
    assert_right(result)
    assert result["contexts"]["b4_x"]["unit"] == "N"


CLOCKS = {
    "a 16-bit counter": (
        text(DRIVE.assign(time=(50_000 + T * 1000) % 2**16)).replace("time", "time [ms]"),
        ["clock"],
    ),
    "whole seconds": (stamped("%Y-%m-%d %H:%M:%S"), ["clock"]),
    "newest first": (text(DRIVE[::-1]), ["clock"]),
    "one wild time": (
        text(DRIVE.assign(time=np.where(DRIVE.index == 99, 0, T + 1.7e9))),
        ["clock"],
    ),
    "one in the future": (
        text(DRIVE.assign(time=np.where(DRIVE.index == 99, 4e9, T + 1.7e9))),
        ["clock"],
    ),
    "day numbers": (text(DRIVE.assign(time=45_365.5 + T / 86_400)), ["time_unit"]),
    "colon before ms": (stamped("%Y-%m-%d %H:%M:%S:%f"), []),
    "blanks in the date": (stamped("%d %b %Y %H:%M:%S.%f"), []),
    "a German month": (stamped("%d. Mär %Y %H:%M:%S.%f"), []),
    "past midnight": (
        text(DRIVE.assign(time=(STAMPS + pd.Timedelta("9:44:50")).strftime("%H:%M:%S.%f"))),
        [],
    ),
    "speed not available": (
        text(DRIVE.assign(speed=np.where(DRIVE.index % 50 == 7, 255.0, 72))),
        ["speed_unavailable"],
    ),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock_is_read_as_its_logger_meant_it(count, name):
    assert_right(count(CLOCKS[name][0], contexts=contexts("x")), CLOCKS[name][1])


def test_trips_in_one_file_follow_each_other(count):
    result = count(text(DRIVE.assign(time=np.arange(ROWS) % 100 / 10)), contexts=contexts("x"))
    assert_right(result, ["clock"], km=3 * 0.198)


def test_dropping_rows_is_neither_advised_nor_done_if_most_would_go(count):
    shuffled = text(DRIVE.assign(time=T + 1.7e9).sample(frac=1, random_state=0))
    for cleaning in ({}, {"time_faults": "drop"}):
        with pytest.raises(DataError, match="sort the rows") as refusal:
            count(shuffled, cleaning=cleaning)
        assert "time_faults: drop" not in str(refusal.value)


@pytest.mark.parametrize(
    ("kind", "frame"),
    [
        ("gaps_while_moving", DRIVE.assign(time=np.cumsum(np.where(DRIVE.index % 3, 1, 8)))),
        ("dead_speed", DRIVE.assign(speed=0.0)),
    ],
)
def test_lost_distance_is_reported(count, kind, frame):
    assert [finding["kind"] for finding in count(frame)["findings"]] == [kind]


def own_times(first, second):
    slow = pd.DataFrame({"t": np.linspace(0, 29.9, 24), "speed": 72.0})
    return text(
        pd.concat([DRIVE[["time", "x"]], slow], axis=1), header=[first, "x", second, "speed"]
    )


VBO = (
    "File created on 14/03/2024 @ 15:15\n\n[header]\ntime\nvelocity mph\nx\n\n[channel units]\n"
    "lbf\n\n[comments]\nLog Rate (Hz) : 10\n\n[column names]\ntime velocity x\n\n[data]\n"
)
LAYOUTS = {
    "catman": (
        "HBM\nCHANNELS: 3\n\ntime\tspeed\tx\ns\tmph\tlbf\n"
        + "T0 =14.03.24 14:15:00\t" * 3
        + "\n"
        + "dt =100 ms\tBridge\tfg = 20 Hz\n" * 20
        + "\n"
        + rows(IMPERIAL, sep="\t", decimal=","),
        [],
    ),
    "VBO": (
        VBO.replace("time velocity", "time speed")
        + rows(IMPERIAL.assign(time=141_510 + T), sep=" "),
        [],
    ),
    "AiM": (
        '"Format","AiM CSV File"\n"Sample Rate","10"\n\n'
        + '"Time","Speed","x"\n' * 2
        + '"sec","mph","lbf"\n"","1","2"\n\n'
        + rows(IMPERIAL, quoting=1),
        [],
    ),
    "LabVIEW": (
        "LabVIEW Measurement\t\n***End_of_Header***\t\nX_Value\tspeed\tx\tComment\n"
        + rows(sep="\t"),
        [],
    ),
    "statistics first": ("time,speed,x\nMin,72,2683\nStd,0,504\n" + rows(), ["summary_rows"]),
    "totals last": (text() + "Total,21600,1200000", ["summary_rows"]),
    "half a last line": (text() + "30.0,7", ["cut_file"]),
    "no last line end": (text().rstrip(), []),
    "only an index at the end": (DRIVE.reindex(range(ROWS + 3)).to_csv(), []),
    "numbered times": (own_times("Time 1", "Time 2"), []),
    "times of one name": (own_times("Time", "Time"), []),
    "named times": (own_times("x_time", "speed_time"), []),
    "one time twice": ("Time,x,Time,speed\n" + rows(DRIVE[["time", "x", "time", "speed"]]), []),
    "a channel of words": (text(long(DRIVE)) + "3.0,gear,D\n", []),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_text_layouts(count, name):
    assert_right(count(LAYOUTS[name][0], contexts=contexts("x")), LAYOUTS[name][1])


def test_a_last_number_that_looks_cut_is_reported(count):
    assert "cut_file" in [each["kind"] for each in count(text().rstrip()[:-4])["findings"]]


def test_one_of_two_columns_of_one_name_can_be_chosen(count):
    content = "time,speed,speed,x\n,obd,gps,\n" + rows(
        DRIVE.assign(obd=0)[["time", "obd", "speed", "x"]]
    )
    with pytest.raises(DataError, match=r'"obd/speed", "gps/speed"'):
        count(content, contexts=contexts("x"))
    assert_right(count(content, contexts=contexts("x"), columns={"speed": "gps/speed"}))


def test_run_length_rows_hold_until_their_end(count):
    steps = pd.DataFrame({"start": np.arange(ROWS) * 7.0, "channel": "x", "value": X})
    steps["end"] = steps.start + 7
    speeds = pd.DataFrame(
        {"start": [0, 100], "end": [100, 2100], "channel": "speed", "value": [36, 72]}
    )
    settings = {"contexts": contexts("x"), "columns": {"time": "start"}}
    assert_right(count(text(pd.concat([speeds, steps])), **settings), km=41)
    wide = steps[["start", "end"]].assign(x=X, speed=72)
    assert_right(count(text(wide), **settings), km=42)


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def test_json_lines_may_nest_be_sparse_and_be_cut(count):
    nested = [
        {"time": t, "gps": {"speed": 72}, "x": x}
        for t, x in zip(STAMPS.astype(str), X, strict=True)
    ]
    assert_right(
        count(gzip.compress(json_lines(nested).encode()), "r.jsonl.gz", contexts=contexts("x"))
    )
    sparse = [
        line
        for t, x in zip(T, X, strict=True)
        for line in ({"time": t, "x": x}, {"time": t, "speed": "72"})
    ]
    result = count(json_lines(sparse) + '{"time": 3', "r.ndjson", contexts=contexts("x"))
    assert_right(result, ["cut_file"])
    with pytest.raises(DataError, match="line 2 is no JSON"):
        count('{"x": 1}\n{"x"\n{"x": 2}\n', "r.jsonl")


def test_a_workbook_gives_its_largest_sheet(count, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "r.xlsx") as book:
        pd.DataFrame({"note": ["wet"]}).to_excel(book, sheet_name="Notes")
        DRIVE.assign(time=STAMPS, x=X / 1000).to_excel(
            book, sheet_name="Run", index=False, startrow=2
        )
        for (cell,) in book.sheets["Run"].iter_rows(min_row=4, min_col=3):
            cell.number_format = '0.0 "kN"'
    assert_right(count(path, contexts=contexts("x")))


SLOW = {"time": np.linspace(0, 29.9, 24), "data": np.full(24, 20.0), "unit": "m/s"}


@pytest.mark.parametrize(
    "variables",
    [
        {"t": T, "speed": DRIVE.speed.values, "x": X[:, None], "car": "7"},
        {"fs": 10, "speed": DRIVE.speed.values, "x": X / 1000, "x_unit": "kN"},
        {"data": DRIVE.values, "names": np.array(list(DRIVE), object)},
        {"log": {"x": {"time": T, "values": X / 10, "units": "daN"}, "speed": SLOW}},
    ],
)
def test_matlab_files(count, tmp_path, variables):
    from scipy.io import savemat

    savemat(path := tmp_path / "r.mat", variables, do_compression=True)
    assert_right(count(path, contexts=contexts("x")))


def test_a_matlab_file_of_version_7_3_needs_its_extra(count, tmp_path, monkeypatch):
    import h5py

    with h5py.File(path := tmp_path / "r.mat", "w", userblock_size=512) as file:
        for name, values in DRIVE.assign(x=X / 1000).items():
            file[f"run/{name}"] = values.to_numpy()[None]
        file["run/x_unit"] = np.array([[ord("k")], [ord("N")]], "u2")
        file["run/x_unit"].attrs["MATLAB_class"] = np.bytes_("char")
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    assert_right(count(path, contexts=contexts("x")))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(DataError, match=r"pip install 'fleet-fatigue\[matlab\]'"):
        count(path)


def uff_58(name, unit, step_s, values, kind=1):
    """A data set as its specification lays it out."""
    axes = [
        f"{17:10}{0:5}{0:5}{0:5} {'Time':20} {'s':20}",
        f"{0:10}{0:5}{0:5}{0:5} {'':20} {unit:20}",
    ]
    lines = ["    -1", "    58", name, *["NONE"] * 4]
    lines.append(f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{1:10}{3:4} {'NONE':10}{0:10}{0:4}")
    lines.append(f"{2:10}{len(values):10}{1:10}{0:13.5E}{step_s:13.5E}{0:13.5E}")
    lines += [*axes, axes[1], axes[1]]
    lines += ["".join(f"{v:13.5E}" for v in values[k : k + 6]) for k in range(0, len(values), 6)]
    return "".join(f"{line:80}\n" if len(line) < 7 else f"{line}\n" for line in [*lines, "    -1"])


def test_uff_time_histories_count_and_spectra_do_not(count):
    sets = uff_58("x", "kN", 0.1, X / 1000) + uff_58("speed", "m/s", 1.3, [20] * 24)
    result = count(sets + uff_58("psd", "g", 1, X, kind=9), "r.uff")
    assert result["contexts"].keys() == {"b4_x", "b8_x", "b4_speed", "b8_speed"}
    assert_right(count(sets, "r.unv", contexts=contexts("x")))
    with pytest.raises(DataError, match="cut short"):
        count(sets[:-400], "r.uff")


def test_an_archive_is_read_as_if_unpacked_where_it_lies(count, tmp_path):
    (folder := tmp_path / "landing" / "car1").mkdir(parents=True)
    dated = DRIVE.assign(time=T + 1.7e9)
    with zipfile.ZipFile(folder / "day.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("10.csv", text(dated[100:]))
        archive.writestr("9.csv", text(dated[:100]))
        archive.writestr("__MACOSX/._9.csv", "\0")
    with zipfile.ZipFile(folder.parent / "car2.zip", "w") as archive:
        archive.writestr("car2/a.csv", text(dated))
        archive.writestr("car2/bad.csv", "")
    (folder / "cut.zip").write_bytes((folder / "day.zip").read_bytes()[:200])
    assert_right(count(folder / "day.zip", contexts=contexts("x")))
    config = Config(contexts=contexts("x"), path_pattern="{vehicle_id}/{}")
    result = ingest([folder.parent], tmp_path / "lake", config)
    assert [path.rpartition("/")[2] for path in result.quarantined] == ["cut.zip", "bad.csv"]
    found = read(tmp_path / "lake", "vehicle_damage").set_index("vehicle_id").pseudo_damage
    assert found.to_dict() == dict.fromkeys(["car1", "car2"], naive_damage(X, 4))
    assert ingest([folder.parent], tmp_path / "lake").unchanged == 5


@pytest.mark.parametrize("folders", ["car1/2024-03-14", "car1/2024/03/14", "vin=car1/dt=20240314"])
def test_a_date_or_hive_folder_is_never_the_vehicle(count, tmp_path, folders):
    (tmp_path / folders).mkdir(parents=True)
    result = count(text(), f"{folders}/a.csv", path_pattern="{vehicle_id}/{}")
    assert result["vehicle_id"] == "car1"


@pytest.mark.slow
def test_no_locale_causes_a_crash(tmp_path):
    frame = DRIVE.assign(segment=np.where(T < 9, "pavé", "市区"))
    (path := tmp_path / "trajet é.csv").write_text(text(frame), "utf-8")
    (config := tmp_path / "c.yaml").write_text("# pavé\ncounting: {class_width: 10}", "utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "fatigue_udfs", "count", path, "--config", config]
    done = subprocess.run(command, env=ascii_only, capture_output=True, check=False)
    assert (done.returncode, done.stderr.lstrip()[:5]) == (0, b"Next:")
    assert b"pav" in done.stdout
