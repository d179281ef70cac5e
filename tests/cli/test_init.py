"""`init`, and then `ingest` with what it wrote."""

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import load_config
from tests.drives import START_S
from tests.lakes import ingest, read, write
from tests.oracles import naive_damage


def test_a_landing_folder_needs_no_edit(cli, tmp_path):
    loads = np.random.default_rng(0).normal(0, 0.2, (2, 200))
    for car, z in zip(("007", "008"), loads, strict=True):
        columns = {
            "UTC stamp": START_S + np.arange(200),
            "GPS Speed (mph)": 50,
            "EngineSpeed": 2000 + z,
        }
        frame = pd.DataFrame(columns | {'Acc "Z": #1 [g]': z, "ImuValid": 1})
        write(tmp_path / "in", f"{car}/2024-03-14/drive.csv", frame)
        write(tmp_path / "in", f"{car}/2024-03-14/summary.csv", pd.DataFrame({"km": [1, 2]}))
    assert cli("init", tmp_path / "in", "--out", config := tmp_path / "fleet.yaml").status == 0
    assert '# DECIDE: the vehicle is read from the path, as "007" is' in config.read_text("utf-8")
    assert not ingest([tmp_path / "in"], tmp_path / "lake", load_config(config)).quarantined
    found = read(tmp_path / "lake", "vehicle_damage").query("context == 'b4_Acc_Z_1'")
    assert (found.vehicle_id.tolist(), set(found.unit)) == (["007", "008"], {"m/s²"})
    assert found.pseudo_damage.tolist() == pytest.approx(
        [naive_damage(z * 9.80665, 4) for z in loads]
    )
    assert found.distance_km.tolist() == pytest.approx([50 * 1.609344 * 199 / 3600] * 2)


def test_settings_that_exist_are_not_written_over(cli, tmp_path):
    write(tmp_path / "in", "a.csv", pd.DataFrame({"time": range(9), "x": np.sin(np.arange(9))}))
    init = ["init", tmp_path / "in", "--out", tmp_path / "fleet.yaml"]
    assert (cli(*init).status, cli(*init).status) == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "vehicles"),
    [
        ("chicago_fleet", 22), ("mafalda", 2), ("mdf_canedge", 1), ("can_raw", 1),
        ("mdf_vendors", 1), ("rpc3", 1), ("tdms", 1), ("long_series", 1),
    ],
)  # fmt: skip
def test_real_recordings_need_at_most_their_sample_rate(cli, tmp_path, public_data, name, vehicles):
    text = cli("init", public_data / name).out
    (tmp_path / "c.yaml").write_text(text.replace("sample_rate_hz: null", "sample_rate_hz: 1"))
    result = ingest([public_data / name], tmp_path / "lake", load_config(tmp_path / "c.yaml"))
    assert (result.quarantined, result.vehicles) == ({}, vehicles)


def test_a_file_of_fixes_and_a_pair_at_right_angles_are_suggested(cli, tmp_path):
    rows = pd.DataFrame({"time": 1.7e9 + np.arange(99), "vehicle_id": "a"})
    loads = dict(
        zip(("fz", "fx", "fy"), np.random.default_rng(0).normal(size=(3, 99)), strict=True)
    )
    rows.assign(speed=50, **loads).to_csv(tmp_path / "loads.csv", index=False)
    rows.assign(lat=45.0, lon=-30.0).to_csv(tmp_path / "gnss.csv", index=False)
    text = cli("init", tmp_path).out
    for suggestion in ("channels: [fx, fy]", "{latitude: lat, longitude: lon}", "holds positions"):
        assert suggestion in text
