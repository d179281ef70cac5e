"""Raw CAN frames, against cantools' own decoding of each frame."""

import can
import cantools
import numpy as np
import pytest

from fatigue_udfs import Config, ConfigError, DataError, load_config
from fatigue_udfs.config.differences import counting_differences
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage, read

DBC = """VERSION ""
BS_:
BU_: ECU
BO_ 257 Chassis: 8 ECU
 SG_ intel : 3|13@1- (0.5,10) [0|0] "N" ECU
 SG_ motorola : 21|19@0+ (0.25,0) [0|0] "daN" ECU
BO_ 258 Paged: 8 ECU
 SG_ page M : 0|1@1+ (1,0) [0|0] "" ECU
 SG_ left m0 : 8|16@1- (1,0) [0|0] "N" ECU
 SG_ right m1 : 8|16@1+ (2,0) [0|0] "N" ECU
BO_ 2566844926 CCVS: 8 ECU
 SG_ speed : 8|16@1+ (0.00390625,0) [0|250.996] "km/h" ECU
"""
SIGNALS = {"intel": 1, "motorola": 10, "left": 1, "right": 1}


@pytest.fixture
def dbc(tmp_path):
    (tmp_path / "car.dbc").write_text(DBC)
    return {"databases": [{"file": str(tmp_path / "car.dbc"), "j1939": True}]}


def frames():
    """Ten seconds at 72 km/h. Speed comes from another sender than the DBC's, once unavailable."""
    rng = np.random.default_rng(0)
    for k in range(201):
        speed = b"\xff\xff" if k == 50 else (72 * 256).to_bytes(2, "little")
        sent = {0x101: rng.bytes(8), 0x102: rng.bytes(8), 0x7AA: b"?", 0x18FEF117: b"\0" + speed}
        for identifier, data in sent.items():
            yield can.Message(
                1.7e9 + k / 20, identifier, identifier > 0x7FF, channel=0, data=data.ljust(8, b"\0")
            )


def log(path):
    with can.Logger(path) as logger:
        for frame in frames():
            logger(frame)
    return path


@pytest.mark.parametrize("suffix", ["asc", "blf", "mf4"])
def test_logs_are_decoded_as_cantools_decodes_them(count, tmp_path, dbc, suffix):
    path, database = log(tmp_path / f"bus.{suffix}"), cantools.database.load_string(DBC)
    known = (frame for frame in frames() if frame.arbitration_id in (0x101, 0x102))
    decoded = [database.decode_message(frame.arbitration_id, frame.data) for frame in known]
    result = count(path, can=dbc, contexts=contexts(*SIGNALS))
    for name, factor in SIGNALS.items():
        values = [factor * each[name] for each in decoded if name in each]
        assert damage(result, name) == pytest.approx(naive_damage(values, 4), rel=1e-12)
    assert result["distance_km"] == pytest.approx(0.2, rel=1e-6)
    with pytest.raises(DataError, match=r"raw CAN frames.*can.databases"):
        count(path)


def test_a_dbc_file_counts_by_its_content(tmp_path, dbc):
    before = Config(can=dbc)
    (tmp_path / "car.dbc").write_text(DBC.replace("(0.5,10)", "(0.6,10)"))
    assert "car.dbc differs" in counting_differences(before, Config(can=dbc))[0]
    (tmp_path / "car.dbc").write_text("not a database")
    stored = Config.model_validate_json(before.model_dump_json())
    assert len(read(log(tmp_path / "bus.blf"), "intel", can=stored.can)) == 201
    (tmp_path / "c.yaml").write_text("can: {databases: [car.dbc]}")
    with pytest.raises(ConfigError, match="no valid DBC"):
        load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize("suffix", ["blf", "mf4"])
def test_a_log_that_is_cut_short_is_refused(count, tmp_path, dbc, suffix):
    content = log(tmp_path / f"bus.{suffix}").read_bytes()
    with pytest.raises(DataError):
        count(content[: len(content) // 2], f"cut.{suffix}", can=dbc)


def test_a_loggers_own_unfinalised_file(count, public_data):
    folder = public_data / "can_raw"
    expected = {"X": 941.296875, "Y": 317.055419921875, "Z": 1973.85888671875}
    result = count(
        folder / "unfinalised.MF4",
        can={"databases": [str(folder / "gnss.dbc")]},
        contexts=contexts(*(f"Acceleration{axis}" for axis in expected)),
    )
    assert {axis: damage(result, f"Acceleration{axis}") for axis in expected} == expected
    assert result["samples"] == 1669
    assert {finding["kind"] for finding in result["findings"]} == {"slow_sampling"}  # at 10 Hz
