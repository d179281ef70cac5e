"""Readouts through `ingest`, against the raw count of the signal that the counter saw."""

import shutil
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import rfcnt

from fatigue_udfs import Config, Fleet
from fatigue_udfs.life import Part
from fatigue_udfs.simulation.controller import RangeCounter
from fatigue_udfs.simulation.fleet import FIRST_DAY, draw_vehicles, simulate_day
from tests.lakes import (
    assert_erased,
    assert_same_damage,
    ingest,
    maintain,
    read,
    reprocess,
    withdraw,
    write,
)
from tests.oracles import naive_damage

pytestmark = pytest.mark.slow

CONTEXTS = {f"b{m}_x": {"weights": {"x": 1}, "exponent": m, "class_width": 1} for m in (4, 8)}
EDGES = np.arange(0.0, 801, 100)
MONTH = np.array([9000, 3000, 1000, 300, 100, 30, 10, 3])


def settings(contexts=CONTEXTS, **readouts):
    return Config(contexts=contexts, readouts={"files": "readouts-*", **readouts})


def readout(month, counts, km=None, vehicle="a", edges=EDGES, **more):
    keys = {"vehicle_id": vehicle, "time": f"2025-{month:02}-28", "channel": "x"}
    classes = {"range_lower": edges[:-1], "range_upper": edges[1:], "cycles": counts}
    km = 1000.0 * month if km is None else km
    return pd.DataFrame(keys | {"odometer_km": km} | classes | more)


@pytest.fixture
def counted(tmp_path):
    """Ingests these tables, each as a file, into a new lake."""
    lakes = iter(range(99))

    def run(*tables, config=None):
        folder = tmp_path / f"in{(number := next(lakes))}"
        for k, table in enumerate(tables):
            write(folder, f"readouts-{k}.csv", table)
        ingest(folder, lake := tmp_path / f"lake{number}", config or settings())
        return lake

    return run


def life(lake, context="b4_x", table="readout_damage"):
    return read(lake, table).query("context == @context").iloc[0]


def kinds(lake):
    return sorted(read(lake, "findings").kind)


def months(count, **more):
    return [readout(k, k * MONTH, **more) for k in range(1, count + 1)]


@pytest.fixture(scope="module")
def drive():
    vehicle = draw_vehicles(1, 0)[0]
    return simulate_day(vehicle, FIRST_DAY, 8, np.random.default_rng(0)).to_pandas()


def test_the_simulated_counter_counts_as_rfcnt_does():
    signal = np.random.default_rng(0).integers(0, 32, 5000).astype(float)
    counter = RangeCounter(np.arange(32) - 0.5)
    for part in np.array_split(signal, 7):
        counter.add(part)
    peer = rfcnt.rfc(
        signal, 1, class_count=32, class_offset=-0.5, hysteresis=0.5, residual_method=0
    )
    start, end = np.indices(peer["rfm"].shape)
    assert (
        counter.counts.tolist()
        == np.bincount(abs(start - end).ravel(), peer["rfm"].ravel()).tolist()
    )


@pytest.mark.parametrize("channel", ["fx_fl", "fy_fl", "fz_fl"])
def test_32_classes_give_the_raw_magnitude(counted, drive, channel):
    signal = drive[channel].to_numpy(float)
    counter = RangeCounter(np.linspace(0, 2 * np.ptp(signal), 32, endpoint=False))
    counter.add(signal)
    keys = {"vehicle_id": "a", "time": "2025-01-31", "odometer_km": 8, "channel": "x"}
    lake = counted(pd.DataFrame(keys | row for row in counter.rows()))
    for exponent, tolerance in ((4, 0.03), (8, 0.06)):
        found, raw = life(lake, f"b{exponent}_x"), naive_damage(signal, exponent)
        assert (found.pseudo_damage / raw) ** (1 / exponent) == pytest.approx(1, abs=tolerance)
        assert found.pseudo_damage_lower <= raw <= found.pseudo_damage_upper


def test_a_from_to_matrix_of_rfcnt_gives_the_raw_magnitude(counted, drive):
    signal = drive.fz_fl.to_numpy(float)
    width, low = np.ptp(signal) / 30, signal.min() - np.ptp(signal) / 30
    matrix = rfcnt.rfc(signal, width, class_count=32, class_offset=low, hysteresis=width)["rfm"]
    start, end = (low + width * own.ravel() for own in np.indices(matrix.shape))
    keys = {"vehicle_id": "a", "time": "2025-01-31", "odometer_km": 8, "channel": "x"}
    edges = {"from_lower": start, "from_upper": start + width, "to_lower": end}
    found = life(
        counted(pd.DataFrame(keys | edges | {"to_upper": end + width, "cycles": matrix.ravel()}))
    )
    assert (found.pseudo_damage / naive_damage(signal, 4)) ** 0.25 == pytest.approx(1, abs=0.03)


def test_the_bounds_are_those_of_the_class_edges(counted):
    edges = np.array([0, 50, 120, 200, 350, 400, 600, 700, 1000.0])
    found = life(counted(readout(1, MONTH, edges=edges)))
    assert found.pseudo_damage_lower == pytest.approx(MONTH @ edges[:-1] ** 4)
    assert found.pseudo_damage_upper == pytest.approx(MONTH @ edges[1:] ** 4)


def test_an_open_top_class_follows_the_tail_and_has_no_upper_bound(counted):
    edges = np.append(EDGES[:-1], np.inf)
    lake = counted(readout(1, -np.diff(1e7 * np.exp(-edges / 150)).round(), edges=edges))
    assert life(lake).pseudo_damage == pytest.approx(1e7 * 24 * 150**4, rel=0.02)  # Γ(5) λ⁴
    assert np.isnan(life(lake).pseudo_damage_upper)
    assert kinds(lake) == ["counter_open_class"]


def test_classes_too_wide_for_the_load_are_a_finding(counted):
    """Nearly all cycles are in the first class, whose edges allow any damage down to none."""
    counts = np.append([1e6, 1e3], np.zeros(len(EDGES) - 3))
    assert kinds(counted(readout(1, counts))) == ["counter_coarse_classes"]


def test_periods_and_running_totals_give_the_same_tables(counted):
    by_period = [readout(k, MONTH) for k in (1, 2, 3)]
    assert_same_damage(counted(*by_period, config=settings(cumulative=False)), counted(*months(3)))


@pytest.mark.parametrize("names", ["edges", "numbers"])
def test_a_wide_table_is_read_as_a_long_one(counted, names):
    long = pd.concat(months(2))
    labels = [
        f"{a:g}-{a + 100:g}" if names == "edges" else f"n{a // 100:g}" for a in long.range_lower
    ]
    keys = ["vehicle_id", "time", "odometer_km", "channel"]
    wide = long.assign(label=labels).pivot_table("cycles", keys, "label").reset_index()
    config = settings(edges=EDGES.tolist() if names == "numbers" else None)
    assert_same_damage(counted(wide, config=config), counted(long))


def test_edges_in_another_unit_are_converted(counted):
    config = settings().model_copy(
        update={"channels": Config(channels={"x": {"count_in": "N"}}).channels}
    )
    lake = counted(readout(1, MONTH, edges=EDGES / 1000, unit="kN"), config=config)
    assert life(lake).pseudo_damage_upper == pytest.approx(MONTH @ EDGES[1:] ** 4)


def test_late_and_repeated_readouts_change_nothing(counted, tmp_path):
    tables, lake = months(4), tmp_path / "nights"
    for night, k in enumerate([3, 0, 3, 1, 2]):
        ingest(write(tmp_path, f"readouts-{night}.csv", tables[k]), lake, settings())
    assert_same_damage(
        lake, counted(pd.concat([*tables, tables[1]]).sample(frac=1, random_state=0))
    )


def test_a_missing_running_total_loses_nothing(counted):
    first, _, third = months(3)
    found = life(counted(first, third))
    assert (found.distance_km, found.pseudo_damage_upper) == (3000, 3 * MONTH @ EDGES[1:] ** 4)


def test_a_missing_period_does_not_dilute_the_damage(counted):
    lake = counted(*(readout(k, MONTH) for k in (1, 2, 3, 5, 6)), config=settings(cumulative=False))
    found = life(lake, table="vehicle_damage")
    assert (found.distance_km, found.skipped_km) == pytest.approx((5000, 1000))
    assert kinds(lake) == ["readout_missing"]


def test_a_reset_keeps_both_runs_and_leaves_out_the_distance_that_was_missed(counted):
    lake = counted(*months(3), readout(4, MONTH / 2), readout(5, 1.5 * MONTH))
    assert life(lake).pseudo_damage_upper == pytest.approx(4.5 * MONTH @ EDGES[1:] ** 4)
    assert life(lake).distance_km == pytest.approx(4500)
    assert kinds(lake) == ["counter_reset"]


def test_an_old_readout_with_its_time_of_arrival_is_no_reset(counted):
    first, second, third, fourth = months(4)
    lake = counted(first, third, fourth, second.assign(time="2025-05-01"))
    assert life(lake).pseudo_damage_upper == pytest.approx(4 * MONTH @ EDGES[1:] ** 4)


def test_a_counter_that_began_late_does_not_dilute_the_damage(counted):
    lake = counted(*(readout(k, k * MONTH, km=50_000 + 1000 * k) for k in (1, 2, 3)))
    assert life(lake).distance_km == pytest.approx(3000)


@pytest.mark.parametrize("limit", [np.minimum, np.mod])
def test_a_full_class_goes_on_at_its_rate_and_is_a_finding(counted, limit):
    lake = counted(*(readout(k, limit(k * MONTH, 65_535)) for k in range(1, 11)))
    assert life(lake, table="vehicle_damage").cycles == pytest.approx(10 * MONTH.sum())
    assert kinds(lake) == ["counter_saturated"]


@pytest.mark.parametrize("carried_months", [0, 3])
def test_new_classes_count_each_cycle_once(counted, carried_months):
    coarse = MONTH.reshape(4, 2).sum(axis=1)
    later = [readout(3 + k, (carried_months + k) * coarse, edges=EDGES[::2]) for k in (1, 2)]
    found = life(counted(*months(3), *later), table="vehicle_damage")
    assert found.cycles == pytest.approx(5 * MONTH.sum(), rel=0.15)
    assert found.distance_km == pytest.approx(5000)


def test_the_residuals_of_periods_are_joined(counted):
    parts = [0, 500, 200], [300, -400, 100]
    tables = [
        readout(k + 1, 0 * MONTH, residual=" ".join(map(str, part)), distance_km=9)
        for k, part in enumerate(parts)
    ]
    found = life(counted(*tables, config=settings(cumulative=False)))
    assert found.pseudo_damage == pytest.approx(naive_damage([*parts[0], *parts[1]], 4))


def test_turns_and_hours_at_level_give_their_closed_forms(counted):
    contexts = {
        "gear": {
            "weights": {"torque": 1},
            "exponent": 3,
            "revolutions": {"speed": "n", "flanks": "apart"},
        },
        "heat": {"weights": {"tj": 1}, "ageing": {"activation_ev": 1.2, "reference_c": 60}},
    }
    keys = {"vehicle_id": "a", "time": "2025-01-31", "odometer_km": 8}
    levels = np.array([-50, 100, 200])
    turns = {
        "channel": "torque",
        "level_lower": levels - 0.01,
        "level_upper": levels + 0.01,
        "revolutions": 1000,
    }
    hours = {"channel": ["tj"], "level_lower": 99.99, "level_upper": 100.01, "seconds": 3600}
    lake = counted(
        pd.DataFrame(keys | turns), pd.DataFrame(keys | hours), config=settings(contexts)
    )
    found = read(lake, "vehicle_damage").set_index("context").pseudo_damage.to_dict()
    expected = {
        "gear_coasting": 1000 * 50**3,
        "gear_driving": 1000 * (100**3 + 200**3),
        "heat": 88.2957,
    }
    assert found == pytest.approx(expected, rel=1e-3)


def recording(km):
    """Ten cycles of 300 at 36 km/h."""
    seconds = np.arange(100 * km + 1)
    time = pd.Timestamp("2025-01-10", tz="UTC") + pd.to_timedelta(seconds, "s")
    return pd.DataFrame(
        {"time": time, "vehicle_id": "a", "speed": 36.0, "x": 300.0 * (seconds // (5 * km) % 2)}
    )


@pytest.mark.parametrize(("recorded_km", "cycles"), [(1, MONTH.sum()), (20, 10)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_vehicle_with_both_counts_once_in_what_covers_more(tmp_path, recorded_km, cycles, order):
    files = [
        write(tmp_path, "readouts-1.csv", readout(1, MONTH, km=20)),
        write(tmp_path, "drive.csv", recording(recorded_km)),
    ]
    for file in files[::order]:
        ingest(file, tmp_path / "lake", settings())
    ingest(files, tmp_path / "at_once", settings())
    assert_same_damage(tmp_path / "lake", tmp_path / "at_once")
    assert read(tmp_path / "lake", "vehicle_damage").cycles.tolist() == [cycles] * 2
    assert life(tmp_path / "lake").recorded_pseudo_damage == 10 * 300**4


def test_withdrawing_the_readouts_brings_the_recordings_back(tmp_path):
    drive, lake = write(tmp_path, "drive.csv", recording(1)), tmp_path / "lake"
    ingest([drive, file := write(tmp_path, "readouts-1.csv", readout(1, MONTH))], lake, settings())
    withdraw(lake, path=file)
    ingest(drive, tmp_path / "alone", settings())
    assert_same_damage(lake, tmp_path / "alone")
    assert read(lake, "recordings").status.tolist() == ["counted", "withdrawn"]
    withdraw(lake, path=file, undo=True)
    assert life(lake, table="vehicle_damage").distance_km == 1000


def test_a_withdrawn_time_takes_out_the_periods_that_touch_it(counted):
    lake = counted(*months(4))
    withdraw(lake, vehicle_id="a", since=datetime(2025, 3, 5), until=datetime(2025, 3, 6))
    assert (life(lake).distance_km, life(lake).pseudo_damage_upper) == (
        3000,
        3 * MONTH @ EDGES[1:] ** 4,
    )


def test_a_replaced_file_replaces_its_readouts(counted, tmp_path):
    both = pd.concat([readout(1, MONTH), readout(1, MONTH, vehicle="b")])
    lake = counted(both)
    ingest(write(tmp_path / "in0", "readouts-0.csv", readout(1, 2 * MONTH)), lake)
    assert_same_damage(lake, counted(readout(1, 2 * MONTH)))


def test_a_moved_file_counts_once(counted, tmp_path):
    lake = counted(*months(2))
    ingest(shutil.move(tmp_path / "in0", tmp_path / "moved"), lake)
    assert_same_damage(lake, counted(*months(2)))


def test_new_contexts_need_no_raw_readouts(counted, tmp_path):
    lake = counted(*months(2))
    shutil.rmtree(tmp_path / "in0")
    reprocess(lake, settings({"b5_x": {"weights": {"x": 2}, "exponent": 5}}))
    assert life(lake, "b5_x").pseudo_damage_upper == pytest.approx(2 * MONTH @ (2 * EDGES[1:]) ** 5)


def test_an_erased_vehicle_leaves_no_readout_and_does_not_come_back(counted, tmp_path):
    table = pd.concat(
        [readout(1, MONTH), *months(2, vehicle="VIN77"), readout(3, MONTH, vehicle="VIN77")]
    )
    lake = counted(table)
    maintain(lake, erase_vehicle="VIN77")
    ingest(write(tmp_path, "readouts-again.csv", table), lake)
    assert_erased(lake, "VIN77")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cycles": -1}, "data row 1 has a count that is empty or below 0"),
        ({"range_upper": 50}, "data row 2 has a class whose edges are missing or out of order"),
        ({"odometer_km": np.nan}, "no odometer reading"),
        ({"residual": "1 two"}, "the residual in data row 1"),
    ],
)
def test_a_faulty_table_is_quarantined_with_its_cause(counted, change, cause):
    assert cause in read(counted(readout(1, MONTH).assign(**change)), "recordings").reason[0]


def test_readouts_that_no_setting_names_are_not_counted_as_a_signal(counted):
    lake = counted(readout(1, MONTH), config=Config(contexts=CONTEXTS))
    assert "`readouts.files`" in read(lake, "recordings").reason[0]


def test_remaining_life_rests_on_the_counters_matrix(counted):
    curve = {"slope": 8, "measure": "range", "stress_mpa": 100, "cycles": 1e9}
    lake = counted(*months(3))
    (found,) = Fleet(lake).remaining(Part(load_case="x", mpa_per_load=1, curve=curve))
    assert found.consumed == pytest.approx(
        life(lake, "b8_x").pseudo_damage / 100**8 / 1e9, rel=0.02
    )


def test_spark_gives_the_tables_of_the_local_engine(spark, counted, tmp_path):
    local = counted(*months(3), *months(2, vehicle="b"))
    ingest(write(tmp_path / "in0", "drive.csv", recording(1)), local)
    Fleet(tmp_path / "on_spark", spark=spark).ingest(tmp_path / "in0", settings())
    assert_same_damage(tmp_path / "on_spark", local)
