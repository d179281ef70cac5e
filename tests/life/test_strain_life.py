import numpy as np
import pandas as pd
import pytest
import yaml
from pylife.materiallaws.notch_approximation_law import ExtendedNeuber
from pylife.stress.rainflow.fkm_nonlinear import FKMNonlinearDetector
from pylife.stress.rainflow.recorders import FKMNonlinearRecorder
from scipy import optimize

from fatigue_udfs import ConfigError, DataError, rainflow
from fatigue_udfs.life import MeanStress, StrainLife, count_damage, miner_sum
from fatigue_udfs.life.hysteresis import damage_in_any_order, damage_in_order
from fatigue_udfs.life.sn_curve import cycles_of
from tests.drives import CONFIG, drive
from tests.lakes import ingest, write

E = 206_000
KEYS = {"modulus_mpa": E, "ultimate_mpa": 600}
STEEL = StrainLife(**KEYS)
# With no limit load, pyLife's extended rule is Neuber's own.
THEIRS = ExtendedNeuber(E, K=1.65 * 600, n=0.15, K_p=1e4)


def naive_damage(top_mpa, strain_amplitude):
    """Smith, Watson and Topper's parameter on the uniform material law's curve."""

    def excess(log_reversals):
        stress = 900 * np.exp(-0.087 * log_reversals)
        strain = stress / E + 0.59 * np.exp(-0.58 * log_reversals)
        return np.log(stress * strain / (top_mpa * strain_amplitude))

    return 2 / np.exp(optimize.brentq(excess, 0, 300)) if top_mpa > 0 else 0


def test_neubers_rule_agrees_with_pylife():
    elastic = np.array([-900.0, -300, 20, 250, 500, 1200])
    theirs = THEIRS.stress(elastic, rtol=1e-12, tol=1e-12)
    assert STEEL.local_stress(elastic) == pytest.approx(theirs, rel=1e-9)
    assert STEEL.strain(abs(theirs)) == pytest.approx(abs(THEIRS.strain(theirs)), rel=1e-9)


@pytest.mark.parametrize("cycles", [1e2, 1e4, 1e7])
def test_a_reversed_cycle_has_the_life_of_manson_and_coffin(cycles):
    """These constants are compatible: n' = b / c, and K' = sf / ef^n'."""
    alloy = StrainLife(
        modulus_mpa=70_000,
        hardening_mpa=700 / 0.2 ** (1 / 7),
        hardening_exponent=1 / 7,
        fatigue_strength_mpa=700,
        strength_exponent=-0.1,
        fatigue_ductility=0.2,
        ductility_exponent=-0.7,
    )
    stress = 700 * (2 * cycles) ** -0.1
    elastic = np.sqrt(70_000 * stress * (stress / 70_000 + 0.2 * (2 * cycles) ** -0.7))
    assert miner_sum(2 * elastic, 0, cycles, alloy) == pytest.approx(1, rel=1e-9)
    assert damage_in_order(alloy, np.array([elastic, -elastic] * 3)) == pytest.approx(3 / cycles)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [150, -150])
def test_a_signals_loops_are_those_of_pylifes_hysteresis_count(mean):
    signal = mean + np.random.default_rng(1).uniform(50, 550, 40) * np.tile([1, -1], 20)
    recorder = FKMNonlinearRecorder()
    detector = FKMNonlinearDetector(recorder, THEIRS, binner=None)
    detector.process_hcm_first(signal).process_hcm_second(signal)
    loops = recorder.collective.query("run_index == 2")
    theirs = sum(map(naive_damage, loops.S_max, loops.epsilon_a))
    assert damage_in_order(STEEL, signal) == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_count_bounds_the_damage_of_every_order(seed):
    signal = np.random.default_rng(seed).normal(100 * (seed - 3), 200, 300).round()
    count = rainflow(signal)
    ranges, means, _ = cycles_of(count, "repeat")
    extremes = signal.min(), signal.max()
    least = damage_in_any_order(STEEL, ranges, means, extremes, worst=False).sum()
    assert least < damage_in_order(STEEL, signal) < count_damage(count, STEEL)


def test_an_overload_leaves_a_residual_stress():
    small = [250, -150] * 1000
    after_tension, after_compression = (
        damage_in_order(STEEL, np.array([-peak, peak, *small], float)) for peak in (700, -700)
    )
    assert after_tension < after_compression
    count = rainflow([700, -700, *small])
    assert after_compression == pytest.approx(count_damage(count, STEEL), rel=1e-3)


def test_cycles_with_no_damage_or_no_life():
    assert miner_sum([0, 100], [50, -80], 1, STEEL) == miner_sum([], [], [], STEEL) == 0
    assert damage_in_order(STEEL, np.full(9, 300.0)) == 0
    with pytest.raises(DataError, match="breaks at once"):
        miner_sum(1e5, 0, 1, STEEL)
    with pytest.raises(ConfigError, match="remove `mean_stress`"):
        miner_sum(100, 0, 1, STEEL, MeanStress(method="goodman", ultimate_mpa=600))


@pytest.mark.slow
def test_remaining_encloses_the_damage_of_the_signal(cli, tmp_path):
    samples = drive("a", seed=0).eval("x = x * 600")
    ingest(write(tmp_path, "a.csv", samples), tmp_path / "lake", CONFIG)
    for factor in np.array([500, -500]) / samples.x.abs().max():
        part = {"load_case": "X", "mpa_per_load": float(factor), "static_mpa": 80, "curve": KEYS}
        (tmp_path / "part.yaml").write_text(yaml.safe_dump(part))
        ended = cli("remaining", tmp_path / "part.yaml", "--lake", tmp_path / "lake", "--json")
        (life,) = ended.json["vehicles"]
        exact = damage_in_order(STEEL, 80 + factor * samples.x.to_numpy())
        assert exact / 1.5 < life["consumed_at_least"] < exact < life["consumed"] < 1.5 * exact


@pytest.fixture
def life(cli, tmp_path):
    time = np.arange(4000) / 200
    wave = pd.DataFrame({"time": time, "f": np.sin(2 * np.pi * 2 * time)})
    wave.to_csv(tmp_path / "wave.csv", index=False)
    study = {
        "load": {"recording": {"path": "wave.csv", "channel": "f"}},
        "mpa_per_load": 400,
        "static_mpa": 100,
        "curve": KEYS,
        "simulation": {"paths": 10, "duration_s": 5, "method": "fft"},
    }

    def run(**changes):
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(study | changes))
        return cli("life", tmp_path / "study.yaml", "--json")

    return run


def test_life_counts_a_sine_as_pylife_does(life):
    top, amplitude = THEIRS.stress(np.array([500.0, 400.0]), rtol=1e-12, tol=1e-12)
    hours = 1 / naive_damage(top, THEIRS.strain(amplitude)) / 2 / 3600
    assert life().json["counted_life_h"] == pytest.approx(hours, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"curve": {"modulus_mpa": E}}, 2, "curve: give `ultimate_mpa` for a steel"),
        ({"curve": KEYS | {"modulus_mpa": 206}}, 2, "curve.modulus_mpa"),
        ({"curve": KEYS | {"ultimate_mpa": 2400}}, 2, "uniform material law ends"),
        ({"curve": KEYS | {"strength_exponent": 0.087}}, 2, "curve.strength_exponent"),
        ({"curve": {"measure": "range", "stress_mpa": 9, "cycles": 9}}, 2, "curve.slope: Field"),
        ({"mean_stress": {"method": "gerber", "ultimate_mpa": 600}}, 2, "remove `mean_stress`"),
        ({"scatter": {"slope_cov": 0.1}}, 2, "no one slope"),
        ({"mpa_per_load": 2500}, 0, "reach the ultimate strength"),
    ],
)
def test_doubtful_materials_are_explained(life, changes, status, message):
    ended = life(**changes)
    assert (ended.status, message in ended.err) == (status, True), ended.err
