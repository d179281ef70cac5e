"""Revolutions, ageing and thermal cycles: from a recording to the laboratory's test."""

import math

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, Fleet, read_recording
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.validation import Target
from tests.lakes import assert_same_damage, ingest, read, withdraw, write
from tests.oracles import naive_count

pytestmark = pytest.mark.slow

GEAR = {"weights": {"torque": 1}, "exponent": 3, "revolutions": "motor"}
HEAT = {"activation_ev": 1.2, "reference_c": 60}
AGEING = {"weights": {"tj": 1}, "ageing": HEAT}
SOLDER = {"weights": {"tj": 1}, "exponent": 5, "mean_temperature": HEAT}
CHASSIS = {"weights": {"fz_fl": 1}, "exponent": 4}
ALL = Config(contexts={"gear": GEAR, "ageing": AGEING, "solder": SOLDER, "b4_fz": CHASSIS})


def arrhenius(celsius):
    return math.exp(1.2 / 8.617333262e-5 * (1 / 333.15 - 1 / (celsius + 273.15)))


def trip(seconds, vehicle="a", day=1, **channels):
    time = pd.Timestamp(2025, 1, day, 8, tz="UTC") + pd.to_timedelta(np.arange(seconds + 1), "s")
    return pd.DataFrame({"time": time, "vehicle_id": vehicle, "speed": 36.0, **channels})


def random_trip(seed, seconds=900, scale=1.0, **keys):
    rng = np.random.default_rng(seed)
    waves = [
        np.convolve(rng.normal(size=seconds + 30), np.hanning(30), "valid") / 3.3 for _ in range(4)
    ]
    loads = {"torque": 60 + 70 * scale * waves[0], "tj": 70 + 8 * scale * waves[1]}
    return trip(
        seconds, **keys, **loads, motor=2000 + 300 * waves[2], fz_fl=4000 + 900 * scale * waves[3]
    )


def damages(tmp_path, rows, contexts):
    ingest(write(tmp_path, "trip.csv", rows), tmp_path / "lake", Config(contexts=contexts))
    return read(tmp_path / "lake", "vehicle_damage").set_index("context")


def test_equal_turns_at_100_and_200_nm_are_165_nm(tmp_path):
    rows = trip(120, torque=np.where(np.arange(121) < 60, 100.0, 200.0), **{"motor [rpm]": 600.0})
    found = damages(tmp_path, rows, {"gear": GEAR}).loc["gear"]
    assert found.cycles == pytest.approx(1200)
    assert (found.pseudo_damage / found.cycles) ** (1 / 3) == pytest.approx(165.1, abs=0.05)


def test_driving_coasting_and_gears_are_told_apart(tmp_path):
    rows = trip(40, torque=[*[100.0, -50.0] * 20, 0], gear=[*[1] * 10, *[2] * 31], motor=-60.0)
    apart = GEAR | {"revolutions": {"speed": "motor", "flanks": "apart", "gears": [1, 2]}}
    assert damages(tmp_path, rows, {"z": apart}).pseudo_damage.to_dict() == pytest.approx(
        {
            "z_gear1_driving": 5e6,
            "z_gear1_coasting": 5 * 50**3,
            "z_gear2_driving": 15e6,
            "z_gear2_coasting": 15 * 50**3,
        }
    )


def test_a_shaft_speed_in_radians_is_taken_to_rpm(tmp_path):
    rows = trip(60, torque=10.0, **{"motor [rad/s]": 2 * math.pi})
    assert damages(tmp_path, rows, {"gear": GEAR}).cycles["gear"] == pytest.approx(60)


def test_a_channel_in_rpm_stays_in_rpm(tmp_path):
    rows = trip(2, **{"n [rpm]": [0.0, 100, 0]})
    found = damages(tmp_path, rows, {"b1_n": {"weights": {"n": 1}, "exponent": 1}}).iloc[0]
    assert (found.pseudo_damage, found.unit) == (100, "rpm")


def test_an_hour_at_100_degrees_is_88_hours_at_60(tmp_path):
    found = damages(tmp_path, trip(3600, tj=100.0), {"ageing": AGEING}).loc["ageing"]
    assert (found.pseudo_damage, found.unit) == (pytest.approx(88.2957, rel=1e-6), "h")


def test_a_temperature_in_kelvins_is_a_finding(tmp_path):
    damages(tmp_path, trip(100, tj=373.0), {"ageing": AGEING})
    assert read(tmp_path / "lake", "findings").kind.tolist() == ["unit"]


def test_samples_that_are_all_gaps_are_refused(tmp_path):
    file = write(tmp_path, "oven.csv", pd.DataFrame({"time": 60 * np.arange(50), "tj": 100.0}))
    with pytest.raises(Exception, match="max_gap_s"):
        read_recording(file, Config(contexts={"ageing": AGEING})).count()


def test_thermal_cycles_are_weighted_at_their_means(tmp_path):
    rows = random_trip(0)
    closed, residual = naive_count(rows.tj.tolist())
    cycles = closed + naive_count(residual + residual)[0]
    expected = sum((high - low) ** 5 * arrhenius((high + low) / 2) for low, high in cycles)
    found = damages(tmp_path, rows, {"solder": SOLDER})
    assert found.pseudo_damage["solder"] == pytest.approx(expected, rel=1e-9)


def test_the_tables_do_not_depend_on_cuts_or_order(tmp_path):
    rows = random_trip(1)
    rows.loc[300:400, "torque"] = np.nan
    ingest(write(tmp_path, "whole.csv", rows), tmp_path / "whole", ALL)
    for k, part in [(2, rows[611:]), (0, rows[:137]), (1, rows[137:611])]:
        ingest(write(tmp_path, f"part{k}.csv", part), tmp_path / "cut", ALL)
    assert_same_damage(tmp_path / "cut", tmp_path / "whole")


def test_withdrawing_the_shafts_speed_takes_out_its_context_alone(tmp_path):
    ingest(write(tmp_path, "trip.csv", random_trip(2)), lake := tmp_path / "lake", ALL)
    withdraw(lake, vehicle_id="a", channel="motor")
    found = read(lake, "vehicle_damage")
    assert found.context[found.pseudo_damage.isna()].tolist() == ["gear"]


def test_a_chamber_gets_the_driving_and_the_parked_hours():
    parked = AGEING | {"ageing": HEAT | {"parked_hours": 100_000, "parked_c": 20}}
    target = Target(
        {"ageing": 5000.0}, {"ageing": 1}, lake_config=Config(contexts={"ageing": parked})
    )
    (test,) = target.bench(chamber_c=100).tests
    assert test.amount == pytest.approx((5000 + 100_000 * arrhenius(20)) / 88.2957, rel=1e-6)


def test_a_chamber_test_with_no_parked_hours_says_so():
    (warning,) = Target({"ageing": 5000.0}, {"ageing": 1}, lake_config=ALL).bench().warnings
    assert "parked_hours" in warning


def test_a_chambers_cycles_are_weighted_at_their_own_mean():
    (test,) = (
        Target({"solder": 900.0}, {"solder": 5}, lake_config=ALL)
        .bench(load=100, chamber_c=125)
        .tests
    )
    assert test.amount == math.ceil(9**5 / arrhenius(75))


def test_no_sine_is_proposed_for_a_plain_temperature():
    config = Config(
        contexts={"b2_t": {"weights": {"t": 1}, "exponent": 2}}, channels={"t": {"unit": "°C"}}
    )
    with pytest.raises(ConfigError, match="chamber"):
        Target({"b2_t": 900.0}, {"b2_t": 2}, lake_config=config).rig()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laws")
    for k, day in np.ndindex(12, 3):
        rows = random_trip([k, day], scale=1 + 0.02 * k, vehicle=f"car{k}", day=day + 1)
        write(folder, f"in/{k}-{day}.parquet", rows)
    fleet = Fleet(folder / "lake")
    fleet.ingest(folder / "in", ALL)
    fleet.fit()
    return fleet, folder / "lake"


def test_a_duty_cycle_does_the_percentiles_damage_within_the_recorded_torques(fitted):
    fleet, lake = fitted
    duty, wanted = (
        fleet.spectrum("gear", percentile=99),
        fleet.target(percentile=99).magnitudes["gear"],
    )
    assert (duty.blocks.cycles @ duty.blocks["range"] ** 3) ** (1 / 3) == pytest.approx(
        wanted, rel=0.01
    )
    assert (
        duty.cells["range"].max()
        <= read(lake, "rainflow_matrices").query("load_case == 'gear'").range_upper.max()
    )


def test_rig_gives_turns_and_chamber_tests(fitted, cli):
    fleet, lake = fitted
    chosen = [word for name in ("gear", "ageing", "solder") for word in ("--context", name)]
    tests = cli("rig", "--lake", lake, "--percentile", 99, *chosen, "--json").json["tests"]
    wanted = fleet.target(percentile=99).magnitudes["gear"]
    assert tests["gear"]["amount"] * tests["gear"]["load"] ** 3 == pytest.approx(
        wanted**3, rel=1e-6
    )
    assert [tests[name]["kind"] for name in ("ageing", "solder")] == ["ageing", "thermal_cycles"]


def test_one_schedule_covers_the_chassis_and_the_other_laws(fitted, tmp_path):
    laps = [random_trip(90 + k, 300, scale=2 + k / 2) for k in range(3)]
    files = [write(tmp_path, f"track{k}.csv", lap) for k, lap in enumerate(laps)]
    target = fitted[0].target()
    schedule = target.schedule(files, max_overshoot=5, store=False, trade_off=False)
    per_lap = [(lap.motor * lap.torque.abs() ** 3)[:-1].sum() / 60 for lap in laps]
    driven = sum(row.repetitions * per_lap[int(row.track[-1])] for row in schedule.tracks)
    achieved = {gap.context: gap.achieved_magnitude for gap in schedule.contexts}
    assert achieved["gear"] == pytest.approx(driven ** (1 / 3))
    assert all(achieved[name] >= wanted for name, wanted in target.magnitudes.items())


def test_the_report_takes_every_law(fitted, tmp_path):
    assert "solder" in fitted[0].report(tmp_path / "report.html").read_text()
