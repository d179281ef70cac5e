import shutil

import pytest
import yaml

from tests.manual import ROOT


@pytest.fixture
def checkout(demo, tmp_path, monkeypatch):
    """The working folder of a user who has run the demo. Examples may change its lake."""
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    study = yaml.safe_load((ROOT / "conf/quarter_vehicle.yaml").read_text())
    study["simulation"] |= {"paths": 40, "duration_s": 3}  # to be quick
    (tmp_path / "conf/quarter_vehicle.yaml").write_text(yaml.safe_dump(study))
    shutil.copytree(demo / "lake", tmp_path / "demo/lake")
    for name in ("landing", "tracks"):
        (tmp_path / "demo" / name).symlink_to(demo.absolute() / name)
    for path in (*demo.glob("*.yaml"), *demo.glob("*.csv"), *demo.glob("*.parquet")):
        shutil.copy(path, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path
