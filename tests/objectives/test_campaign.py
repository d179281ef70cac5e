import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, ConfigError
from fatigue_udfs.objectives import fit_lake, fit_magnitudes, stored_model
from fatigue_udfs.validation import lake_target
from tests.lakes import read
from tests.small_lakes import small_lake

TABLE = pd.DataFrame(
    np.random.default_rng(0).lognormal(9, 0.1, (15, 2)), columns=["b4_FZ_f45", "b5.5_strut"]
).rename(index="driver-{}".format)


@pytest.mark.slow
def test_magnitudes_become_the_model_of_a_new_lake(cli, tmp_path):
    TABLE.to_csv(tmp_path / "m.csv")
    lake, alone = tmp_path / "new" / "lake", fit_magnitudes(TABLE)
    printed = cli("fit", "--magnitudes", tmp_path / "m.csv", "--lake", lake, "--json").json
    assert printed["objectives"]["b4_FZ_f45"]["unit"] == "N"
    target = lake_target(lake)
    assert target.exponents == {"b4_FZ_f45": 4, "b5.5_strut": 5.5}
    assert target.magnitudes == pytest.approx(alone.objectives["validation_magnitude"].to_dict())
    assert cli("place", tmp_path / "m.csv", "--lake", lake).status == 0
    assert cli("status", "--lake", lake, "--json").json["model"]["up_to_date"]


@pytest.mark.slow
def test_magnitudes_replace_the_model_of_a_counted_lake_and_take_its_contexts(tmp_path):
    small_lake(tmp_path, 12)
    fit = fit_lake(tmp_path, magnitudes=TABLE.set_axis(["b4_fx_fl", "b8_other"], axis="columns"))
    assert stored_model(tmp_path).contexts == ("b4_fx_fl", "b8_other")
    assert fit.objectives["unit"].to_list() == ["N", None]
    assert set(read(tmp_path, "vehicle_severity")["vehicle_id"]) == set(TABLE.index)
    other = Config(contexts={"b4_fx_fl": {"weights": {"fx_fl": 1}, "exponent": 5}})
    with pytest.raises(ConfigError, match="another exponent for b4_fx_fl"):
        fit_lake(tmp_path, other, magnitudes=TABLE.set_axis(["b4_fx_fl", "b8_x"], axis="columns"))


def test_a_column_of_unknown_exponent_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(ConfigError, match=r"exponent of strut is not known.*b4_strut"):
        fit_lake(tmp_path, magnitudes=TABLE.rename(columns={"b5.5_strut": "strut"}))
