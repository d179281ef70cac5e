import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import default_contexts, pseudo_damages
from fatigue_udfs.validation import RigSettings, Target, plan_rig, write_drive


def target_of(blocks, exponents):
    """The target that these (cycles, range) do on channel x."""
    magnitudes = {f"b{m}_x": sum(n * r**m for n, r in blocks) ** (1 / m) for m in exponents}
    return Target(magnitudes, {f"b{m}_x": m for m in exponents})


def blocks_of(target, **settings):
    programme = plan_rig(target, RigSettings(**settings))
    return np.array([(block.cycles, *block.ranges) for block in programme.blocks])


def test_constant_amplitude_for_given_cycles_or_range():
    target = target_of([(10_000, 100.0)], [4])
    assert blocks_of(target, cycles=[625]) == pytest.approx(np.array([[625, 200]]))
    assert blocks_of(target, range=[50]).tolist() == [[160_000, 50]]
    assert blocks_of(target, range=[300]).tolist() == [[124, 300]]  # 123.46 would do
    assert blocks_of(target)[0, 0] == 100_000


def test_one_block_matches_two_exponents():
    target = target_of([(50_000, 100.0), (300, 400.0)], [4, 15])
    low, high = target.damages
    size = (high / low) ** (1 / 11)
    assert blocks_of(target) == pytest.approx(np.array([[low / size**4, size]]), rel=1e-3)


def test_blocks_are_recovered_from_their_damages():
    blocks = [(80_000, 100.0), (2000, 250.0)]
    expected = pytest.approx(np.array(blocks), rel=1e-3)
    assert blocks_of(target_of(blocks, [3, 5, 8, 12])) == expected
    assert blocks_of(target_of(blocks, [4, 8]), range=[250, 100], tolerance=1e-6) == expected
    fixed = blocks_of(target_of(blocks, [2, 8]), cycles=[80_000, 2000])
    assert fixed == expected


def test_a_total_of_cycles_is_kept_and_too_few_overshoot(caplog):
    target = target_of([(1000, 100.0)], [4, 8])
    programme = plan_rig(target, RigSettings(cycles=[50_000], repeats=10))
    assert programme.cycles == 50_000
    assert all(0 <= c.gap <= 0.001 for c in programme.contexts)
    assert not caplog.text
    short = plan_rig(target, RigSettings(cycles=[10]))
    assert [c.gap for c in short.contexts] == pytest.approx([0, 100 ** (1 / 8) - 1], abs=1e-6)
    assert "overshoot in b8_x" in caplog.text


def test_two_separate_channels_need_one_block_and_no_phase():
    target = Target({"b4_x": 1000.0, "b8_y": 500.0}, {"b4_x": 4, "b8_y": 8})
    (block,) = plan_rig(target, RigSettings(cycles=[256])).blocks
    assert [*block.ranges, block.phase_deg] == pytest.approx([250, 250, 0], abs=1e-3)


def test_a_block_with_a_phase_is_recovered_from_its_damages():
    names = [name for name in default_contexts() if "_FZ_f" in name]
    turned = 400 * np.exp(1j * np.radians(60))
    sizes = {
        "0": 900,
        "90": 400,
        "45": abs(900 + turned) / 2**0.5,
        "135": abs(900 - turned) / 2**0.5,
    }
    magnitudes = {c: sizes[c.split("_f")[1]] * 20_000 ** (1 / int(c[1])) for c in names}
    target = Target(magnitudes, {c: int(c[1]) for c in names})
    (block,) = plan_rig(target, RigSettings(points_per_cycle=256)).blocks
    found = [block.cycles, *block.ranges, abs(block.phase_deg)]
    assert found == pytest.approx([20_000, 900, 400, 60], rel=1e-3)


@pytest.fixture(scope="module")
def axle():
    """The front axle's six vertical contexts under correlated random loads."""
    left, own = np.random.default_rng(0).normal(0, 1000, (2, 20_000))
    contexts = {name: c for name, c in default_contexts().items() if "_FZ_f" in name}
    damages = pseudo_damages({"fz_fl": left, "fz_fr": 0.6 * left + 0.5 * own}, contexts)
    exponents = {name: context.exponent for name, context in contexts.items()}
    return Target({c: d ** (1 / exponents[c]) for c, d in damages.items()}, exponents), contexts


@pytest.mark.parametrize("repeats", [1, 4])
def test_counting_a_two_channel_drive_gives_the_target_back(axle, tmp_path, repeats):
    target, contexts = axle
    programme = plan_rig(target, RigSettings(repeats=repeats, frequency_hz=2))
    write_drive(programme, tmp_path / "drive.csv")
    drive = pd.read_csv(tmp_path / "drive.csv")
    damages = pseudo_damages(pd.concat([drive] * repeats), contexts)
    for c in programme.contexts:
        magnitude = damages[c.context] ** (1 / c.exponent)
        assert magnitude == pytest.approx(c.achieved_magnitude, rel=1e-9)
        assert 1 - 1e-9 <= magnitude / target.magnitudes[c.context] <= 1.001
    assert drive["time"].diff().dropna().to_numpy() == pytest.approx(1 / 64)
    loads = drive.drop(columns="time")
    assert not loads.iloc[[0, -1]].any(axis=None)
    steepest = 2 * np.tan(np.pi / 32) * loads.abs().max()  # of a sine with 32 samples
    assert (loads.diff().abs().max() <= steepest + 1e-9).all()


@pytest.mark.parametrize("name", ["drive.rsp", "drive.csv"])
@pytest.mark.parametrize("pattern", ["*_FZ_f*", "*_FZ_f135"])
def test_count_reads_the_drive_and_gives_the_target(cli, write, axle, tmp_path, name, pattern):
    target, contexts = axle
    rows = "".join(f"{c},{m}\n" for c, m in target.magnitudes.items())
    flags = ["--targets", write("t.csv", "context,magnitude\n" + rows), "--context", pattern]
    planned = cli("rig", *flags, "--drive", tmp_path / name, "--json").json["contexts"]
    lines = [
        f"  {c}: {{weights: {v.weights}, exponent: {v.exponent}}}" for c, v in contexts.items()
    ]
    config = write("c.yaml", "\n".join(["contexts:", *lines]))
    counted = cli("count", tmp_path / name, "--config", config, "--json").json["contexts"]
    for context, row in planned.items():
        assert counted[context]["magnitude"] == pytest.approx(row["achieved_magnitude"], rel=1e-4)
        assert counted[context]["magnitude"] == pytest.approx(
            target.magnitudes[context], rel=0.0011
        )


def test_lists_each_contexts_load_and_prints_blocks(cli, fleet):
    flags = ["rig", "--lake", fleet, "--vehicle", "car-0"]
    loads = cli(*flags, "--each", "--cycles", "2.5e5", "--json").json["equivalents"]
    assert loads["b4_Y"] == pytest.approx(
        {"cycles": 250_000, "range": 10, "amplitude": 5, "unit": None}
    )
    assert "250,000" in cli(*flags, "--each", "--range", 10).out
    assert "250,000 cycles, 13.89 h" in cli(*flags, "--cycles", "2.5e5").out


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("b4_x,10\nb8_x,20", [], "the higher exponent has the lower magnitude"),
        ("b4_x,10\nb4_y,10\nb4_z,10", [], "choose a part's contexts"),
        ("b4_x,10\nb4_y,10", ["--range", 1], "For two channels, give the cycles"),
        ("b4_x,10", ["--range", 1, "--cycles", 5], "not both"),
        ("b4_x,10", ["--range", 1e-9], "check its unit"),
        ("b4_x,10", ["--cycles", 0.5], "--cycles"),
        ("b4_x,10", ["--each"], "--each takes one"),
        ("b4_x,10", ["--drive", "a.wav"], "end a drive's name in"),
        ("b4_x,10", ["--cycles", 1e9, "--drive", "a.csv"], "--repeats"),
        ("b4_x,20\nb8_x,10", ["--repeats", 1000], "give fewer repeats"),
    ],
)
def test_says_what_to_change(cli, write, rows, flags, message):
    outcome = cli("rig", "--targets", write("t.csv", f"context,magnitude\n{rows}\n"), *flags)
    assert outcome.status in (1, 2)
    assert message in outcome.err
