"""From a table of failures and a lake to a cause, a forecast and a list."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_udfs import DataError
from fatigue_udfs.life import analyse_failures
from fatigue_udfs.life.field.table import FieldReport, read_reports
from tests.drives import CONFIG, START_S, drive
from tests.lakes import ingest, write
from tests.life.field_fleet import Fleet, day, write_lake
from tests.oracles import naive_damage


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return Fleet(tmp_path_factory.mktemp("fleet"))


@pytest.mark.slow
@pytest.mark.parametrize(("load", "exponent"), [("z", 4), ("x", 8)])
def test_the_true_context_wins_and_its_list_beats_mileage(fleet, load, exponent):
    days, scale, table = fleet.fail(fleet.damage(load, exponent), 0.15, seed=0)
    result = analyse_failures(fleet.lake, table, confidence=0.99, distribution="weibull")
    behind = {each.measure: each.behind for each in result.ranking}
    assert (result.life.measure, behind["(distance)"] > 10) == (f"b{exponent}_{load}", True)
    assert result.exponents[0].exponent == pytest.approx(exponent, abs=1)
    assert result.life.shape.lower < 2.5 < result.life.shape.upper
    assert result.life.scale.lower < scale < result.life.scale.upper
    coming, listed, by_km = fleet.caught(result, days)
    assert result.forecast[-1].lower <= coming <= result.forecast[-1].upper
    assert listed > by_km


@pytest.mark.slow
def test_plain_wear_is_put_down_to_mileage(fleet):
    result = analyse_failures(fleet.lake, fleet.fail(fleet.km, 0.15, seed=1)[2], months=1)
    assert {each.measure for each in result.ranking[:2]} == {"(distance)", "(driving time)"}


@pytest.mark.slow
def test_an_exponent_that_no_context_has_is_found(fleet, cli):
    table = fleet.fail(fleet.damage("z", 6), 0.3, seed=2, shape=5)[2]
    out = cli("failures", table, "--lake", fleet.lake, "--months", 1).out
    assert "likeliest exponent is 6" in out
    assert "Add a context with that exponent" in out


KM = np.full((8, 100), 10.0)
PER_DAY = np.arange(1.0, 9)
TABLE = "vehicle_id,date\n" + "".join(
    f"000{k},{day(n)}\n" for k, n in {7: 39, 5: 79, 3: 94}.items()
)
LIVES = [8 * 40, 6 * 80, 4 * 95], [100, 200, 300, 500, 700]


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """Eight vehicles, each at 10 km a day for 100 days. Number k adds k + 1 to its damage."""
    lake = tmp_path_factory.mktemp("steady")
    write_lake(lake, KM, {"b4_z": KM / 10 * PER_DAY[:, None]})
    return lake


@pytest.fixture
def failures(cli, steady, tmp_path):
    def run(text, *flags):
        (tmp_path / "f.csv").write_text(text)
        chosen = "--context", "b4_z", "--distribution", "weibull", "--months", 1
        return cli("failures", tmp_path / "f.csv", "--lake", steady, *chosen, *flags)

    return run


def scipys(failed, running):
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(failed, right=running), floc=0)
    return stats.weibull_min(shape, scale=scale), pytest.approx((shape, scale), rel=1e-4)


def fitted(ended):
    return tuple(ended.json["life"][key]["estimate"] for key in ("shape", "scale"))


def test_lives_risks_and_the_list_follow_from_each_vehicles_damage(failures, tmp_path):
    ended, (law, expected) = failures(TABLE, "--json", "--out", tmp_path / "o.csv"), scipys(*LIVES)
    assert fitted(ended) == expected
    now = np.array(LIVES[1][::-1])
    risks = 1 - law.sf(now * (1 + 365.25 / 12 / 100)) / law.sf(now)
    listed = pd.read_csv(tmp_path / "o.csv", dtype={"vehicle_id": str})
    assert listed.vehicle_id.tolist() == ["0006", "0004", "0002", "0001", "0000"]
    assert listed.risk.tolist() == pytest.approx(risks, rel=1e-3)
    assert ended.json["forecast"][0]["expected"] == pytest.approx(risks.sum(), rel=1e-3)
    faster = failures(TABLE, "--json", "--km-per-month", 1000).json["vehicles"][0]
    assert faster["risk"] == pytest.approx(1 - law.sf(1400) / law.sf(700), rel=1e-3)


def test_distances_give_the_same_lives_as_dates(failures):
    ended = failures("VIN;Odometer (km)\n7;400\n5;800\n3;950\n", "--json")
    assert fitted(ended) == scipys(*LIVES)[1]
    assert '"7" as "0007"' in ended.err


def test_until_goes_back_to_what_was_known_then(failures):
    ended = failures(TABLE, "--json", "--until", day(89))
    assert fitted(ended) == scipys([320, 480], [90, 180, 270, 360, 450, 630])[1]
    assert "0003" in [each["vehicle_id"] for each in ended.json["vehicles"]]


def test_odometers_beyond_the_recordings_extend_them(failures):
    rows = "0007,4000,yes\n0005,8000,yes\n0003,9500,yes\n0006,9000,no\n0000,20000,no\n"
    ended = failures("vehicle_id,distance_km,failed\n" + rows, "--json")
    assert fitted(ended) == scipys([3200, 4800, 3800], [6300, 2000])[1]
    assert "3 vehicles have no distance in the table" in ended.err


def test_a_listed_survivor_runs_out_where_it_was_last_seen(failures):
    rows = TABLE.replace("\n", ",yes\n").replace("date,yes", "date,failed")
    ended = failures(rows + f"0006,{day(9)},no\n", "--json")
    assert fitted(ended) == scipys(LIVES[0], [100, 200, 300, 500, 70])[1]


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        (TABLE + "0042,2024-02-01\n", (), 0, "left out 1 vehicle that the lake lacks: 0042"),
        (TABLE + "0001,2023-02-01\n", (), 0, "failed before their recordings begin"),
        (TABLE + "0001,2025-02-01\n", (), 0, "failed after the last day"),
        (TABLE + "0007,2024-04-01\n", (), 0, "failed more than once"),
        (TABLE + "0001,\n", (), 1, "0001 has no date or distance"),
        (TABLE + "0001,soon\n", (), 1, "soon"),
        ("vehicle_id,date\n0001,2024-02-01\n", (), 1, "needs 2 or more"),
        ("vehicle_id,date\nvan,2024-02-01\n", (), 1, "none of its vehicles"),
        ("vehicle_id,km\n0001,5000\n0002,7000\n", (), 1, "survivors' distances are unknown"),
        ("vehicle_id,km\n0001,-5\n", (), 1, "not a number of 0 or more"),
        ("vehicle_id,cost\n0001,5\n", (), 1, "its columns are"),
        ("vehicle_id,km,status\n0001,5,maybe\n", (), 1, "does not say whether"),
        (TABLE, ("--context", "b4_Z"), 2, 'Did you mean "b4_z"'),
        (TABLE, ("--confidence", 90), 2, "such as 0.9"),
    ],
)
def test_doubtful_tables_are_explained(failures, text, flags, status, message):
    ended = failures(text, *flags)
    assert (ended.status, message in ended.err) == (status, True), ended.err


def test_a_table_in_other_words_and_units(tmp_path):
    rows = (
        "Truck,Failure date,Mileage (miles),Censored\na,2024-03-01T23:30:00-05:00,100,0\nb,,50,1\n"
    )
    (tmp_path / "f.csv").write_text(rows)
    assert read_reports(tmp_path / "f.csv", ["a", "b"], "UTC") == [
        FieldReport("a", date(2024, 3, 2), pytest.approx(160.9344)),
        FieldReport("b", None, pytest.approx(80.4672), failed=False),
    ]
    (tmp_path / "f.csv").write_text("vehicle_id,date\na,03/04/2024\n")
    with pytest.raises(DataError, match="year first"):
        read_reports(tmp_path / "f.csv", ["a"], "UTC")


@pytest.mark.slow
def test_an_ingested_lake_gives_the_damage_up_to_each_failure(tmp_path):
    days = {
        name: [drive(name, seed=3 * k + n, start_s=START_S + n * 86_400) for n in range(3)]
        for k, name in enumerate(["=a", "b", "c"])
    }
    samples = pd.concat([frame for frames in days.values() for frame in frames])
    ingest(write(tmp_path, "all.parquet", samples), tmp_path / "lake", CONFIG)
    (tmp_path / "f.csv").write_text("vehicle_id,date\n=a,2023-11-14\nb,2023-11-15\n")
    result = analyse_failures(
        tmp_path / "lake", tmp_path / "f.csv", context="b4_X", distribution="weibull", months=1
    )
    lives = [naive_damage(pd.concat(own[:n]).x, 4) for n, own in enumerate(days.values(), 1)]
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData(np.divide(lives[:2], lives[2]), right=[1]), floc=0
    )
    found = result.life.shape.estimate, result.life.scale.estimate / lives[2]
    assert found == pytest.approx((shape, scale), rel=1e-3)


def reports(tmp_path, header, first, second):
    (tmp_path / "f.csv").write_text(f"vehicle_id,{header}\na,{first}\nb,{second}\n")
    return read_reports(tmp_path / "f.csv", ["a", "b"], "UTC")


@pytest.mark.parametrize(
    ("column", "failed", "sound"),
    [
        ("failure", "1", "0"),
        ("broken", "yes", "no"),
        ("is_cracked", "1.0", "0.0"),
        ("result", "fail", "pass"),
        ("Inspection outcome", "cracked", "OK"),
        ("intact", "no", "yes"),
        ("not_failed", "false", "true"),
        ("event_observed", "1", "0"),
    ],
)
def test_survivors_are_found_under_other_names(tmp_path, column, failed, sound):
    found = reports(tmp_path, f"km,failure_mode,{column}", f"5,crack,{failed}", f"7,,{sound}")
    assert found == [FieldReport("a", None, 5), FieldReport("b", None, 7, failed=False)]


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("Ausfall", "ja", "nein"),
        ("replaced", "1", "0"),
        ("replaced", "x", ""),
        ("finding", "leaking", "ok"),
        ("replaced_on_visit", "yes", "no"),
        ("result", "1", "0"),
        ("warranty_status", "yes", "no"),
    ],
)
def test_a_column_that_may_mark_survivors_is_refused(tmp_path, column, first, second):
    with pytest.raises(DataError, match=rf"f\.csv: .*{column}.*whether the part failed"):
        reports(tmp_path, f"date,{column}", f"2024-03-01,{first}", f"2024-03-02,{second}")


@pytest.mark.parametrize("column", ["Mileage", "Odometer", "distance"])
def test_a_distance_with_no_unit_is_warned_of(tmp_path, caplog, column):
    assert reports(tmp_path, f"{column} (km)", 5, 7)[0].distance_km == 5
    assert not caplog.text
    assert reports(tmp_path, column, 5, 7)[0].distance_km == 5
    assert f'"{column}" states no unit, and is read as km' in caplog.text


@pytest.mark.parametrize("column", ["km_since_service", "distance_m", "Odometer (1000 km)"])
def test_another_distance_is_not_taken_as_that_at_failure(tmp_path, caplog, column):
    with pytest.raises(DataError, match="may not be the whole distance"):
        reports(tmp_path, column, 5, 7)
    found = reports(tmp_path, f"date,{column}", "2024-03-01,5", "2024-03-02,7")
    assert found[0] == FieldReport("a", date(2024, 3, 1), None)
    assert "may not be the whole distance" in caplog.text
