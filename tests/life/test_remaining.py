import numpy as np
import pytest
import yaml

from fatigue_udfs import Config, rainflow
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.channels import count_channels
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.counting.packing import pack
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.runs import finished, started
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.life import Part, count_damage, remaining_lives
from tests.lakes import append

CONFIG = Config(contexts={"b4_F": {"weights": {"f": 1}, "exponent": 4, "class_width": 2}})
PART = {
    "load_case": "F",
    "mpa_per_load": 0.2,
    "curve": {"measure": "range", "stress_mpa": 100, "cycles": 1e6, "slope": 5},
    "mean_stress": {"method": "goodman", "ultimate_mpa": 900},
}
CITY, HIGHWAY = np.random.default_rng(0).normal([[0], [1500]], 100, (2, 400))
WHOLE = np.concatenate([CITY, HIGHWAY])


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    lake = FolderLake(str(tmp_path_factory.mktemp("lake")))
    append(lake, RUNS, RUNS.from_rows([finished(started("ingest", CONFIG), "succeeded")]))
    cases = load_cases(resolve_contexts(CONFIG))
    rows = [
        {
            "vehicle_id": vehicle,
            "segment": segment,
            "distance_km": distance_km,
            "counts": pack(count_channels({"f": load}, cases)),
        }
        for vehicle, segment, distance_km, load in [
            ("van", "city", 10.0, CITY),
            ("van", None, 30.0, WHOLE),
            ("van", "highway", 20.0, HIGHWAY),
            ("rig", None, None, CITY),
            ("parked", None, 1.0, np.zeros(5)),
            ("worn", None, 5.0, np.tile([-2000.0, 2000.0], 50)),
        ]
    ]
    append(lake, OPEN_COUNTS, OPEN_COUNTS.from_rows(rows))
    return lake


@pytest.mark.parametrize("factor", [0.2, -0.2])
def test_the_bounds_enclose_the_damage_of_the_whole_signal(lake, factor):
    part = Part(**PART | {"mpa_per_load": factor, "static_mpa": 200, "damage_limit": 0.5})
    van = next(life for life in remaining_lives(lake, part) if life.vehicle_id == "van")
    exact = 2 * count_damage(
        rainflow(WHOLE), part.curve, part.mean_stress, mpa_per_load=factor, static_mpa=200
    )
    assert 0.98 * exact < van.consumed_at_least <= exact <= van.consumed < 1.02 * exact
    assert van.remaining_km == pytest.approx(30 / exact - 30, rel=0.02)
    assert van.peak_mpa == pytest.approx(np.abs(200 + factor * WHOLE).max(), abs=1)
    assert set(van.by_segment) == {"city", "highway"}
    assert sum(van.by_segment.values()) < exact / 2  # they lack the cycle between the two


@pytest.fixture
def remaining(cli, lake, tmp_path):
    def run(*flags, **changes):
        (tmp_path / "part.yaml").write_text(yaml.safe_dump(PART | changes))
        return cli("remaining", tmp_path / "part.yaml", "--lake", lake, *flags)

    return run


def test_the_list_starts_with_the_most_consumed(remaining):
    ended = remaining("--json")
    left = {row["vehicle_id"]: row["remaining_km"] for row in ended.json["vehicles"]}
    assert list(left) == ["worn", "van", "rig", "parked"]
    assert (left["worn"], left["rig"]) == (0, None)
    assert "No distance was recorded, so none remaining is given: rig." in ended.err
    assert "unlimited" in remaining().out.splitlines()[-1]


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"load_case": "f"}, 2, 'Did you mean "F"'),
        ({"mpa_per_load": 0}, 2, "not 0"),
        ({"mpa_per_load": 1}, 1, "Vehicle van: A cycle's mean stress"),
        ({"mpa_per_load": 0.5}, 0, "Stress peaks reach the ultimate strength"),
        ({"mean_stress": {"ultimate_mpa": 900}}, 2, "give a `method`"),
    ],
)
def test_doubtful_parts_are_explained(remaining, changes, status, message):
    ended = remaining(**changes)
    assert (ended.status, message in ended.err) == (status, True), ended.err


def test_distance_without_valid_data_does_not_lengthen_the_life(tmp_path, caplog):
    lake, cases = FolderLake(str(tmp_path)), load_cases(resolve_contexts(CONFIG))
    append(lake, RUNS, RUNS.from_rows([finished(started("ingest", CONFIG), "succeeded")]))
    rows = [
        {
            "vehicle_id": vehicle,
            "distance_km": 30.0,
            "skipped": [{"load_case": "F", "distance_km": lost_km}],
            "counts": pack(count_channels({"f": load}, cases)),
        }
        for vehicle, lost_km, load in [("holed", 20.0, WHOLE), ("dead", 30.0, [])]
    ]
    append(lake, OPEN_COUNTS, OPEN_COUNTS.from_rows(rows))
    (life,) = remaining_lives(lake, Part(**PART))
    assert life.remaining_km == pytest.approx(10 / life.consumed - 10)
    assert "no valid data in F: dead" in caplog.text
