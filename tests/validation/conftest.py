import shutil

import numpy as np
import pytest

from fatigue_udfs import Config
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.objectives import fit_lake
from tests import lakes
from tests.lakes import append
from tests.validation.knuckle import CONFIG, STUDY, fleet_samples


@pytest.fixture(scope="session")
def new_lake():
    """Makes a lake that records one ingestion with this configuration."""

    def make(folder, config):
        lake = FolderLake(str(folder))
        run = runs.finished(runs.started("ingest", config), "succeeded")
        append(lake, RUNS, RUNS.from_rows([run]))
        return lake

    return make


@pytest.fixture(scope="session")
def fleet(tmp_path_factory, new_lake):
    """A fitted lake of 16 vehicles that each drove 100 km in 2 hours, on channels x and y."""
    contexts = {f"b4_{c.upper()}": {"weights": {c: 1}, "exponent": 4} for c in "xy"}
    lake = new_lake(tmp_path_factory.mktemp("fleet"), Config.model_validate({"contexts": contexts}))
    rng = np.random.default_rng(0)
    rows = [
        {
            "vehicle_id": f"car-{k}",
            "context": context,
            "exponent": 4.0,
            "distance_km": 100.0,
            "duration_s": 7200.0,
            "pseudo_damage": 1e6 * rng.lognormal(0, 0.4) if k else 1e6,
        }
        for k in range(16)
        for context in contexts
    ]
    append(lake, VEHICLE_DAMAGE, VEHICLE_DAMAGE.from_rows(rows))
    fit_lake(lake)
    return lake


@pytest.fixture
def write(tmp_path):
    """Writes a text file under the test's folder."""

    def written(name, text, encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return written


@pytest.fixture(scope="session")
def counted(tmp_path_factory):
    """A fitted lake of `fleet_samples`, beside their file. Tests only read it."""
    folder = tmp_path_factory.mktemp("counted")
    lakes.ingest(lakes.write(folder, "fleet.parquet", fleet_samples()), folder / "lake", CONFIG)
    fit_lake(folder / "lake")
    return folder / "lake"


@pytest.fixture
def lake(counted, tmp_path):
    """A copy of `counted` to write to."""
    return shutil.copytree(counted, tmp_path / "lake")


@pytest.fixture
def study(write):
    return write("knuckle.yaml", STUDY)
