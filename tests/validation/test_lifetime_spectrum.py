"""Lifetime spectra, on simulated drivers whose ranges follow a known Weibull law."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import special

import fatigue_udfs as ff
from fatigue_udfs.life import Part
from fatigue_udfs.validation import PlanStudy, plan_test

CYCLES, KM, SHAPE = 6000, 200, 1.5
CONFIG = ff.Config(
    path_pattern="{vehicle_id}/{}",
    channels={"fz": {"unit": "N"}},
    contexts={f"b{m}_FZ": {"weights": {"fz": 1}, "exponent": m, "class_width": 20} for m in (4, 8)},
)


@pytest.fixture(scope="module")
def cars(tmp_path_factory):
    """Each cycle falls from a common top and returns, so it is counted as it was drawn."""
    folder, rng = tmp_path_factory.mktemp("cars"), np.random.default_rng(0)
    for k, scale in enumerate(500 * np.exp(0.1 * special.ndtri((np.arange(30) + 0.5) / 30))):
        loads = np.full(2 * CYCLES + 1, 6000.0)
        loads[1::2] -= scale * rng.weibull(SHAPE, CYCLES)
        (folder / f"in/car-{k}").mkdir(parents=True)
        rows = pd.DataFrame({"time": 1.75e9 + np.arange(len(loads)), "speed": 60.0, "fz": loads})
        rows.to_parquet(folder / f"in/car-{k}/drive.parquet")
    fleet = ff.Fleet(folder / "lake")
    fleet.ingest(folder / "in", CONFIG)
    fleet.fit()
    return fleet


def magnitudes(rows):
    return [(rows["cycles"] @ rows["range"] ** m) ** (1 / m) for m in (4, 8)]


def test_the_spectrum_is_that_of_a_whole_life_at_the_percentile(cars):
    spectrum = cars.spectrum("FZ", percentile=90)
    scale, cycles = 500 * np.exp(0.1 * special.ndtri(0.9)), CYCLES * 250_000 / KM
    reached = spectrum.cumulative
    for count, tolerance in ((1e6, 0.06), (1e4, 0.06), (1e2, 0.1), (1, 0.25)):
        true_range = scale * np.log(cycles / count) ** (1 / SHAPE)
        ours = np.interp(np.log(count), np.log(reached["cycles_at_least"]), reached["range"])
        assert ours == pytest.approx(true_range, rel=tolerance), count


@pytest.mark.parametrize("omit", [0, 0.2])
def test_spectrum_and_blocks_have_the_targets_magnitudes(cars, omit):
    spectrum = cars.spectrum("b4_FZ", bound=True, omit=omit)
    wanted = cars["objectives"].sort_values("exponent")["validation_magnitude_upper"].tolist()
    assert magnitudes(spectrum.cells) == pytest.approx(wanted)
    assert magnitudes(spectrum.blocks) == pytest.approx(wanted)
    assert len(spectrum.blocks) == 8
    assert spectrum.blocks["range"].max() < 1.05 * spectrum.cells["range"].max()
    assert bool(spectrum.omitted_damage["b4_FZ"]) == bool(omit)


@pytest.mark.slow
def test_the_workbook_and_the_drive_hold_the_blocks(cars, tmp_path, cli):
    arguments = ["--context", "FZ", "--percentile", 99, "--omit", 0.3, "--json"]
    files = [
        "--out",
        tmp_path / "s.xlsx",
        "--drive",
        tmp_path / "s.csv",
        "--plot",
        tmp_path / "s.png",
    ]
    blocks = pd.DataFrame(
        cli("spectrum", "--lake", cars.snapshot, *arguments, *files).json["blocks"]
    )
    sheets = pd.read_excel(tmp_path / "s.xlsx", None)
    pd.testing.assert_frame_equal(sheets["blocks"].drop(columns="unit"), blocks)
    assert openpyxl.load_workbook(tmp_path / "s.xlsx")["spectrum"]._charts
    totals = [sheets[name].iloc[:, 1:].sum().sum() for name in ("range-mean", "from-to")]
    assert totals == pytest.approx([CYCLES * 250_000 / KM] * 2, rel=1e-3)
    drive = pd.read_csv(tmp_path / "s.csv").iloc[:, 1].to_numpy()
    for m, wanted in zip((4, 8), magnitudes(blocks), strict=True):
        assert ff.rainflow(drive).pseudo_damage(m) ** (1 / m) == pytest.approx(wanted, rel=1e-5)
    halves = [ff.rainflow(half).pseudo_damage(4) for half in np.array_split(drive, 2)]
    assert halves[0] == pytest.approx(halves[1], rel=0.01)


def test_the_gassner_life_is_pylifes(cars):
    import pylife.strength.fatigue  # noqa: F401

    spectrum = cars.spectrum("FZ", percentile=50)
    curve = {
        "measure": "amplitude",
        "stress_mpa": 100,
        "cycles": 2e6,
        "slope": 5,
        "second_slope": 9,
    }
    peer = pd.Series({"SD": 100.0, "ND": 2e6, "k_1": 5.0, "k_2": 9.0}).woehler
    damage = (spectrum.cells["cycles"] / peer.basquin_cycles(0.05 * spectrum.cells["range"])).sum()
    life_km = spectrum.gassner_life_km(Part(load_case="FZ", mpa_per_load=0.1, curve=curve))
    assert life_km == pytest.approx(250_000 / damage)


def test_early_failures_refute_the_assumed_scatter(cars):
    def shown(failed_at):
        study = PlanStudy(
            failure_probability=1e-6,
            confidence=0.9,
            modes={"weld": {"context": "b4_FZ", "strength": {"cov": 0.1}}},
            test={"cycles": 1e6},
            result={
                "parts": 12,
                "failures": 2,
                "failed_at": failed_at,
                "magnitudes": {"b4_FZ": 2e5},
            },
        )
        return plan_test(study, cars).shown["weld"]

    assert [shown(at).meets_objective for at in ([0.8, 0.9], [0.02, 0.05])] == [True, False]


def test_omitting_most_of_the_damage_is_refused(cars):
    with pytest.raises(ff.DataError, match="omit less"):
        cars.spectrum("FZ", percentile=99, omit=0.6)


def test_the_workbook_says_how_far_its_loads_are_under_those_to_design_to(cars, tmp_path):
    """One part in 1,000 of a normal strength with a CoV of 0.1 is weaker than 0.691 of the mean."""
    cars.spectrum("FZ", bound=True).write(tmp_path / "s.xlsx")
    about = " ".join(map(str, pd.read_excel(tmp_path / "s.xlsx", "about")["value"]))
    assert "validation" in about
    assert f"multiplied by {1 / (1 + 0.1 * special.ndtri(0.001)):.2f} at exponent 4" in about
