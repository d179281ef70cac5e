"""A real finite-element bracket on a simulated fleet, against pyLife's count of the raw signals."""

import runpy
import shutil

import meshio
import numpy as np
import pandas as pd
import pytest
from pylife.strength.meanstress import fkm_goodman
from scipy import stats

from fatigue_udfs import Config, Fleet
from fatigue_udfs.errors import DataError
from fatigue_udfs.hot_spots import PartModel, screening
from fatigue_udfs.life import MeanStress
from fatigue_udfs.optimisation import DesignStudy, optimise
from fatigue_udfs.simulation.fleet import simulate_fleet
from fatigue_udfs.simulation.tracks import simulate_tracks
from tests.manual import ROOT
from tests.oracles import pylife_ranges

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("hot_spots")]

CHANNELS = ["fx_fl", "fy_fl", "fz_fl"]
CURVE = {"measure": "range", "stress_mpa": 200, "cycles": 1e6, "slope": 4}
FAILING_MPA = 200 * 1e6**0.25
LIFETIME_KM = 250_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bracket")
    simulate_fleet(folder / "landing", 12, 1, 3)
    contexts = {f"b4_{name}": {"weights": {name: 1}, "exponent": 4} for name in CHANNELS}
    gates = {"fx_fl": 1000, "fy_fl": 700, "fz_fl": 1200}
    (fleet := Fleet(folder / "lake")).ingest(
        folder / "landing", Config(contexts=contexts, reversals={"gates": gates})
    )
    fleet.fit()
    runpy.run_path(ROOT / "notebooks/bracket.py")["write_part"](folder, size=5.0)
    return folder


@pytest.fixture(scope="module")
def plate(folder):
    return Fleet(folder / "lake").hot_spots(folder / "plate.yaml", store=False)


@pytest.fixture(scope="module")
def raw_magnitudes(folder):
    """The median driver's, by node, on the worst plane of those that are 5 degrees apart."""
    mesh, angles = meshio.read(folder / "plate.vtu"), np.radians(np.arange(0, 180, 5))
    planes = np.array([np.cos(angles) ** 2, np.sin(angles) ** 2, np.sin(2 * angles)])
    weights = np.stack([mesh.point_data[c][:, [0, 1, 3]] @ planes / 1000 for c in CHANNELS], axis=2)
    drives = [
        pd.read_parquet(path, columns=CHANNELS).to_numpy(float)
        for path in folder.glob("landing/*/*")
    ]
    spreads = np.einsum("npc,cd,npd->np", weights, np.cov(np.vstack(drives).T), weights)

    def damage(signal):
        """From its highest peak round to it, inside one larger cycle, every cycle closes."""
        loop = np.roll(signal, -signal.argmax())
        return np.sum(pylife_ranges(np.r_[-1e9, loop, loop[0], -1e9]) ** 5)

    def median(row):
        return (np.median([damage(loads @ row) for loads in drives]) * LIFETIME_KM / 3) ** 0.2

    nodes = np.argsort(-spreads.max(axis=1))[:60]
    worst_planes = {node: np.argsort(-spreads[node])[:3] for node in nodes}
    return pd.Series(
        {n: max(median(weights[n, p]) for p in own) for n, own in worst_planes.items()}
    )


def test_the_worst_ten_nodes_are_those_of_the_raw_signals(plate, raw_magnitudes):
    found = plate.nodes.set_index("node").magnitude_mpa
    assert set(found.nlargest(10).index) == set(raw_magnitudes.nlargest(10).index)


def test_magnitudes_are_those_of_the_raw_signals(plate, raw_magnitudes):
    found = plate.nodes.set_index("node").magnitude_mpa[raw_magnitudes.index]
    assert found.to_numpy() == pytest.approx(raw_magnitudes.to_numpy(), rel=0.05)


def test_the_mesh_is_written_with_each_nodes_risk(plate, tmp_path):
    plate.write(tmp_path)
    risks = meshio.read(tmp_path / "spots.vtu").point_data["failure_probability"]
    assert risks[plate.nodes.node].tolist() == plate.nodes.failure_probability.tolist()


def bars(folder, tmp_path, rows, **settings):
    """A part whose nodes are far apart, from rows of node, load and some components."""
    table = pd.DataFrame(rows).reindex(columns=["node", "load", "sxx", "syy", "sxy", "group", "x"])
    table = table.fillna({"x": 1000 * table.node, "group": ""}).fillna(0)
    table.to_csv(tmp_path / "bars.csv", index=False)
    part = PartModel(
        stresses=tmp_path / "bars.csv", **{"curve": CURVE, "spot_radius": 5} | settings
    )
    return Fleet(folder / "lake").hot_spots(part, store=False)


def test_a_bar_under_one_force_needs_the_strength_that_the_fit_gives(folder, tmp_path):
    design = Fleet(folder / "lake")["objectives"].set_index("context").design_strength["b4_fz_fl"]
    rows = [{"node": 1, "load": "fz_fl", "sxx": 0.01}]
    (spot,) = bars(folder, tmp_path, rows, strength_distribution="normal").spots.itertuples()
    assert spot.stress_factor == pytest.approx(FAILING_MPA / (0.01 * design), rel=0.04)
    assert spot.driven_by == "fz_fl 100%"


def test_the_stress_factor_gives_the_target_risk(folder, tmp_path):
    factor = bars(
        folder, tmp_path, [{"node": 1, "load": "fz_fl", "sxx": 0.01}]
    ).spots.stress_factor[0]
    found = bars(folder, tmp_path, [{"node": 1, "load": "fz_fl", "sxx": 0.01 * factor}])
    assert (found.risk, found.spots.failure_probability[0]) == pytest.approx((1e-6, 1e-6), rel=0.1)


def test_pure_shear_is_normal_stress_at_45_degrees(folder, tmp_path):
    rows = [{"node": 1, "load": "fz_fl", "sxx": 0.01}, {"node": 2, "load": "fz_fl", "sxy": 0.01}]
    nodes = bars(folder, tmp_path, rows).nodes.set_index("node")
    assert nodes.magnitude_mpa[2] == pytest.approx(nodes.magnitude_mpa[1])
    assert abs(nodes.normal_x[2]) == pytest.approx(0.5**0.5)


def test_the_shear_under_tension_is_half_of_it(folder, tmp_path):
    rows = [{"node": 1, "load": "fz_fl", "sxx": 0.01}]
    normal, shear = (bars(folder, tmp_path, rows, criterion=c).nodes for c in ("normal", "shear"))
    assert shear.magnitude_mpa[0] == pytest.approx(normal.magnitude_mpa[0] / 2)


def test_a_static_tension_weakens_a_part_by_goodmans_line(folder, tmp_path):
    rows = [{"node": n, "load": "fy_fl", "sxx": 1e-4} for n in (1, 2)]
    rows += [{"node": 1, "load": "static", "sxx": 0}, {"node": 2, "load": "static", "sxx": 200}]
    nodes = bars(
        folder, tmp_path, rows, mean_stress={"method": "goodman", "ultimate_mpa": 800}
    ).nodes
    assert nodes.median_damage[0] / nodes.median_damage[1] == pytest.approx(0.75**-4, rel=0.01)


def test_a_weld_takes_its_own_curve(folder, tmp_path):
    rows = [
        {"node": n, "load": "fz_fl", "sxx": 0.01, "group": g} for n, g in ((1, "weld"), (2, ""))
    ]
    nodes = bars(
        folder, tmp_path, rows, groups={"weld": {"curve": CURVE | {"stress_mpa": 100}}}
    ).nodes
    assert nodes.node.tolist() == [1, 2]
    assert nodes.stress_factor[0] == pytest.approx(nodes.stress_factor[1] / 2, rel=1e-3)


def test_neighbours_are_one_spot_and_two_places_add_their_risks(folder, tmp_path):
    def row(k):
        return {
            "node": k,
            "load": "fz_fl",
            "sxx": 0.018 - 1e-5 * (k % 20),
            "x": k % 20 + 900 * (k // 20),
        }

    one, two = (bars(folder, tmp_path, list(map(row, range(nodes)))) for nodes in (20, 40))
    assert (len(one.spots), len(two.spots)) == (1, 2)
    assert two.risk == pytest.approx(2 * one.risk, rel=0.15)


def test_the_screening_loses_none_of_the_worst_nodes(folder, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(1500, 3))
    weights /= np.linalg.norm(weights * [1, 0.7, 2], axis=1, keepdims=True)  # all near the worst
    rows = [
        {"node": n, "load": c, "sxx": 0.01 * w}
        for n, own in enumerate(weights)
        for c, w in zip(CHANNELS, own, strict=True)
    ]
    screened = bars(folder, tmp_path, rows).nodes
    monkeypatch.setattr(screening, "WORST_NODES", len(weights))
    counted = bars(folder, tmp_path, rows).nodes
    assert screened.is_counted.mean() < 0.5 < counted.is_counted.mean()
    assert [*screened.nlargest(20, "utilisation").node] == [
        *counted.nlargest(20, "utilisation").node
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([{"node": 1, "load": "fz_rr", "sxx": 1}], 'has the load "fz_rr"'),
        ([{"node": 1, "load": "fz_fl", "sxx": 1}] * 2, "node 1 twice"),
        (
            [{"node": 1, "load": "fz_fl", "sxx": 1}, {"node": 2, "load": "fx_fl", "sxx": 1}],
            "no stress of fx_fl at node 1",
        ),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(folder, tmp_path, rows, cause):
    with pytest.raises(DataError, match=cause):
        bars(folder, tmp_path, rows)


def test_fkms_sensitivity_is_pylifes():
    """Beyond R = 0.5 the guideline's line is level, and pyLife's is not."""
    amplitudes, means = np.full(9, 100.0), np.array([-300.0, -100, -40, 0, 60, 100, 200, 300, 500])
    ours = MeanStress(method="fkm", sensitivity=0.3).reversed_ranges(2 * amplitudes, means) / 2
    assert ours == pytest.approx(
        [*fkm_goodman(amplitudes, means, 0.3, 0.1, -1)[:-1], 300 * 1.3**2 / 3.3]
    )


@pytest.fixture
def two_bars(folder, tmp_path):
    """A copy of the lake, and a part with a spot for the vertical and one for the lateral force."""
    stresses = {"fz_fl": [0.015, 0], "fy_fl": [0, 0.03]}
    rows = [(n, load, own[n], 0, 0) for load, own in stresses.items() for n in (0, 1)]
    pd.DataFrame(rows, columns=["node", "load", "sxx", "syy", "sxy"]).to_csv(tmp_path / "arm.csv")
    fleet = Fleet(shutil.copytree(folder / "lake", tmp_path / "lake"))
    return fleet, PartModel(stresses=tmp_path / "arm.csv", curve=CURVE)


def test_a_drive_that_matches_its_context_can_leave_a_spot_untested(two_bars, tmp_path):
    fleet, part = two_bars
    (target := fleet.target(contexts="b4_fz_fl")).rig(cycles=1e4, repeats=10).write(
        tmp_path / "drive.csv"
    )
    found = fleet.hot_spots(part, drive=tmp_path / "drive.csv", repeats=10, target=target)
    assert found.spots.set_index("node").test_ratio.to_dict() == pytest.approx(
        {0: 1, 1: 0}, abs=0.04
    )
    assert [dict(context.weights) for context in found.contexts.values()] == [{"fy_fl": 1}]
    modes = {"weld": {"context": "b4_fz_fl", "strength": {"cov": 0.1}}}
    (tmp_path / "arm.yaml").write_text(
        str(
            {
                "name": "arm",
                "failure_probability": 0.001,
                "parts": 6,
                "modes": modes,
                "test": {"cycles": 10**5},
            }
        )
    )
    fleet.test_plan(tmp_path / "arm.yaml")
    signed = fleet.sign_off("arm", page=tmp_path / "arm.html")
    assert "too little load at nodes 1 (0%)" in " ".join(signed.cautions)
    assert "under-tested" in signed.page.read_text()


def test_a_schedule_that_aims_at_the_spots_tests_them(two_bars, tmp_path):
    fleet, part = two_bars
    tracks = simulate_tracks(tmp_path / "tracks")
    fleet.hot_spots(part).write(tmp_path / "out")
    fleet.fit(tmp_path / "out/contexts.yaml")
    schedule = fleet.target(contexts="*_arm_*").schedule(tracks, trade_off=False)
    found = fleet.hot_spots(part, tracks=tracks).spots.set_index("node").test_ratio
    needs = {int(gap.context[-1]): 1 + gap.gap for gap in schedule.contexts}
    assert np.sqrt(found.prod()) == pytest.approx(np.sqrt(needs[0] * needs[1]), rel=0.05)


def test_a_design_on_the_fleets_law_has_the_fits_strength(folder, tmp_path):
    (tmp_path / "model.py").write_text(
        "def margin(load, strength):\n    return {'margin': strength - load}"
    )
    study = {
        "variables": {
            "load": {"fleet": {"lake": str(folder / "lake"), "context": "b4_fz_fl"}},
            "strength": {"mean": 4e5, "cov": 0.1, "bounds": [1e5, 9e5]},
        },
        "model": {"function": f"{tmp_path / 'model.py'}:margin"},
        "minimise": {"strength": 1},
        "constraints": [{"response": "margin", "above": 0, "beta": stats.norm.isf(1e-6)}],
    }
    design = Fleet(folder / "lake")["objectives"].set_index("context").design_strength["b4_fz_fl"]
    assert optimise(DesignStudy.model_validate(study)).design["strength"] == pytest.approx(
        design, rel=0.01
    )
