import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from fatigue_udfs import DataError
from fatigue_udfs.recordings.formats import reader
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage, read, write_tdms

INSTANT_NS = pd.Timestamp("2024-03-14T13:15:00.25Z").value
PARIS = {"timezone": "Europe/Paris"}


@pytest.fixture
def times_of(tmp_path):
    def parse(*texts, header="time", name="r.csv", **settings):
        (tmp_path / name).write_text(f"{header};x\n" + "".join(f"{t};1\n" for t in texts))
        return read(tmp_path / name, "x", **settings).time_ns.tolist()

    return parse


@pytest.mark.parametrize(
    ("text", "clock"),
    [
        ("2024-03-14T13:15:00.25Z", PARIS),
        ("2024-03-14 08:15:00.250-05:00", {}),
        ("2024-03-14 13:15:00,25 UTC", PARIS),
        ("2024-03-14 14:15:00.25", PARIS),
        ("2024/3/14 18:45:00.25 +0530", {}),
        ("14.03.2024 14:15:00,25", PARIS),
        ("14/03/24 13:15:00.25", {}),
        ("3/14/2024 1:15:00.25 PM", {}),
        ("14-Mar-2024 13:15:00.25", {}),
        ("Thu, March 14, 2024 13:15:00.25", {}),
        ("1710422100,25", {}),
        ("1710422100250", {}),
        ("1710422100250000", {}),
        ("1710422100250000000", {}),
    ],
)
def test_every_spelling_is_the_same_instant(times_of, text, clock):
    assert times_of(text, clock=clock) == [pytest.approx(INSTANT_NS, abs=256)]


def test_nanoseconds_keep_every_digit(times_of):
    assert times_of(INSTANT_NS + 1, INSTANT_NS + 2) == [INSTANT_NS + 1, INSTANT_NS + 2]


def test_the_unit_comes_from_the_header_or_the_settings(times_of):
    assert times_of(5, header="Time [µs]") == times_of(5, units={"time": "µs"}) == [5000]
    with pytest.raises(DataError, match=r"units\.time"):
        times_of(5, header="time [us]", units={"time": "ms"})


def test_date_and_time_may_be_two_columns(times_of):
    assert times_of("14.03.2024;14:15:00.25", header="Date;Time", clock=PARIS) == [INSTANT_NS]


def test_the_path_gives_the_start(times_of):
    settings = {"path_pattern": "{vehicle_id}_{start_time}.csv", "clock": PARIS}
    assert times_of("0.25", name="007_20240314_141500.csv", **settings) == [INSTANT_NS]


def test_day_and_month_are_not_guessed(times_of):
    with pytest.raises(DataError, match=r"01/02/2024.*clock\.date_order"):
        times_of("01/02/2024 10:00")
    expected = pd.Timestamp("2024-02-01 10:00").value
    assert times_of("01/02/2024 10:00", clock={"date_order": "dmy"}) == [expected]


@pytest.mark.parametrize("text", ["2024-02-30 10:00", "31.04.2024 10:00", "noon", "12:61:00"])
def test_a_time_that_cannot_be_is_refused(times_of, text):
    with pytest.raises(DataError, match='column "time"'):
        times_of(text)


@pytest.mark.parametrize("rows", [7, 60, 1000])
def test_the_repeated_hour_is_followed_through(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(reader, "BATCH_ROWS", rows)
    utc = pd.date_range("2024-10-26T23:00Z", periods=240, freq="min")
    local = utc.tz_convert("Europe/Paris").tz_localize(None)
    pd.DataFrame({"time": local, "x": 1.0}).to_parquet(tmp_path / "r.parquet")
    assert np.array_equal(read(tmp_path / "r.parquet", "x", clock=PARIS).time_ns, utc.asi8)


def test_a_recording_within_the_repeated_hour_needs_the_setting(times_of):
    with pytest.raises(DataError, match=r"clock\.repeated_hour"):
        times_of("2024-10-27 02:30:00", clock=PARIS)
    second = times_of("2024-10-27 02:30:00", clock=PARIS | {"repeated_hour": "second"})
    assert second == [pd.Timestamp("2024-10-27T01:30Z").value]
    leaving = times_of("2024-10-27 02:59:59", "2024-10-27 03:00:00", clock=PARIS)
    assert np.diff(leaving) == [10**9]


@pytest.mark.parametrize(
    "text",
    ["t,x\n0,0\n1,1\n0,5\n1,6\n", "time,channel,value\n0,x,0\n1,x,1\n0,x,5\n1,x,6\n0,y,1\n"],
)
def test_time_that_runs_backwards_is_never_sorted(count, text):
    with pytest.raises(DataError, match="repeats or runs backwards"):
        count(text)
    result = count(text, cleaning={"time_faults": "drop"})
    assert damage(result) == naive_damage([0, 1], 4)
    assert result["cleaned"] == [{"channel": "*", "step": "time_faults", "samples": 2}]


@pytest.mark.parametrize(
    "text",
    [
        "time,channel,value\n13:15:00.25,x,1\n13:15:01.25,x,2\n",
        "time 1,x,time 2,y\n13:15:00.25,1,13:15:00.5,1\n13:15:01.25,2,13:15:03.5,2\n",
    ],
)
def test_times_of_day_take_only_the_date_from_the_start_in_any_form_of_table(tmp_path, text):
    (path := tmp_path / "log_20240314_131500.csv").write_text(text)
    found = read(path, "x", path_pattern="log_{start_time}.csv").time_ns
    assert list(found) == [INSTANT_NS, INSTANT_NS + 10**9]


@pytest.mark.parametrize("names", ["time,T1", "t,T1", "t,t1 [°C]"])
def test_a_temperature_is_no_clock(tmp_path, names):
    (path := tmp_path / "r.csv").write_text(f"{names},x\n0,20,1\n1,20.5,2\n2,23,1\n")
    assert list(read(path, "x").time_ns) == [0, 10**9, 2 * 10**9]


def test_a_time_in_days_is_doubted_in_matlab_and_tdms_files(count, tmp_path):
    columns = {"time": np.arange(100) / 864_000, "x": np.sin(np.arange(100))}
    savemat(tmp_path / "r.mat", columns)
    write_tdms(tmp_path / "r.tdms", *(("g", name, values, {}) for name, values in columns.items()))
    for name in ("r.mat", "r.tdms"):
        assert "set `units.time`" in str(count(tmp_path / name, contexts=contexts("x"))["findings"])


def test_dropped_rows_are_told_of_though_they_fill_a_batch(count, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 100)
    rows = pd.DataFrame({"time": np.minimum(np.arange(1200), 999.0), "x": np.sin(np.arange(1200))})
    found = count(rows, contexts=contexts("x"), cleaning={"time_faults": "drop"})
    assert (found["samples"], "left out 200 consecutive rows" in str(found["warnings"])) == (
        1000,
        True,
    )
