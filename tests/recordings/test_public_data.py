import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.source import FilePart
from tests.oracles import naive_damage
from tests.recordings.files import contexts, damage, read


def test_rpc3_written_by_ncode_has_the_published_damages(cli, public_data):
    result = cli("count", public_data / "rpc3/SignalExample.rsp", "--exponent", 5, "--json").json
    names = ["FDO_54xLoc_sh", "ACC_76zGlob", "FFG_78zGlob"]
    damages = [result["contexts"][f"b5_{name}"]["pseudo_damage"] for name in names]
    assert damages == pytest.approx([1.20005e14, 1.28079e8, 4.19604e8], rel=3e-5)


@pytest.mark.parametrize(
    ("pattern", "samples", "padding"), [("Signal*.rsp", 2048, 0), ("acc*.rsp", 76_800, 112)]
)
def test_rpc3_matches_the_statistics_in_its_header(public_data, pattern, samples, padding):
    """nCode holds the last value to the end of a frame, and its statistics include that."""
    (path,) = (public_data / "rpc3").glob(pattern)
    with reader_of(FilePart(str(path)), Config()) as reader:
        header = reader.header
    for k, column in enumerate(header.columns, 1):
        channels = {column.name: {"count_in": column.unit}}
        x = read(path, column.name, channels=channels).channels[column.name]
        x = np.pad(x, (0, padding), "edge")
        stated = [float(v) for v in header.properties[f"NCODE_STAT1_CHAN_{k}"].split(",")]
        found = [x.max(), x.min(), x.mean(), x.std(ddof=1), np.sqrt(np.mean(x**2))]
        assert len(x) == samples
        assert found == pytest.approx(stated, abs=1.1 * float(header.properties[f"SCALE.CHAN_{k}"]))


def test_a_canedge_drive_loses_its_invalid_sample_and_keeps_its_distance(cli, public_data, conf):
    from asammdf import MDF

    path = public_data / "mdf_canedge/00000164_00000002-60FE415D.mf4"
    with MDF(path) as mdf:
        z, valid, speed = (
            mdf.get(n, raw="Valid" in n) for n in ("AccelerationX", "ImuValid", "Speed")
        )
    result = cli("count", path, "--config", conf / "connected_car.yaml", "--json").json
    assert damage(result, "AZ") == naive_damage(z.samples[valid.samples == 1], 4)
    driven_km = np.trapezoid(speed.samples, speed.timestamps) / 1000
    assert result["contexts"]["b4_AZ"]["distance_km"] == pytest.approx(driven_km, rel=3e-3)
    unmasked = cli("count", path, "--json")
    assert damage(unmasked.json, "AccelerationX") == naive_damage(z.samples, 4)
    assert "cleaning.flags" in unmasked.err


@pytest.mark.parametrize("name", ["NI_RealTypes.mdf", "Vector_CANape.MF4"])
def test_vendors_mdf_is_counted_at_each_channels_own_samples(count, public_data, name):
    from asammdf import MDF

    result = count(path := public_data / "mdf_vendors" / name)
    with MDF(path) as mdf:
        for signal in mdf.iter_channels():
            assert damage(result, signal.name) == pytest.approx(naive_damage(signal.samples, 4))


def test_daqmx_raw_data_is_scaled(public_data):
    batch = read(public_data / "tdms/raw1.tdms", "Layer Data/First  Channel")
    (values,) = batch.channels.values()
    assert values[:3] == pytest.approx([-0.18402661, 0.14801477, -0.24506363])
    assert batch.time_ns[1] == pd.Timestamp("2016-12-15T22:35:21.00002").value


def test_a_bare_column_of_signed_integers(count, public_data):
    result = count(public_data / "long_series/long_series.csv", counting={"residual": "none"})
    assert result["contexts"]["b4_column_1"]["cycles"] == 2358
    assert damage(count(public_data / "long_series/long_series.csv"), "column_1") == 687968039474917


@pytest.mark.parametrize("name", ["opel_corsa_01.csv", "peugeot_207_02.csv"])
def test_semicolons_decimal_commas_and_empty_cells(count, public_data, name):
    frame = pd.read_csv(path := public_data / "mafalda" / name, sep=";", decimal=",")
    columns = {"speed": "VehicleSpeedInstantaneous", "segment": "roadSurface"}
    names = ("VerticalAcceleration", "AltitudeVariation")
    result = count(path, columns=columns, clock={"sample_rate_hz": 1}, contexts=contexts(*names))
    for channel in names:
        assert damage(result, channel) == pytest.approx(naive_damage(frame[channel].dropna(), 4))
    assert result["distance_km"] == pytest.approx(frame[columns["speed"]].sum() / 3600, rel=5e-3)
    assert result["segments"].keys() == {*frame.roadSurface}


@pytest.mark.parametrize(("name", "channel"), [("decathlon", "100m"), ("wine", "Fruity")])
def test_tables_with_text_columns(count, public_data, name, channel):
    frame = pd.read_csv(path := public_data / f"factominer/{name}.csv")
    assert damage(count(path), channel) == pytest.approx(naive_damage(frame[channel], 4))


@pytest.mark.parametrize(
    ("car", "km", "expected"),
    [("4033363_3", 240.9, 546627.9088085991), ("4107032_1", 466.6, 1303993.7198929905)],
)
def test_chicago_cars_get_segments_and_lose_nothing(cli, public_data, conf, car, km, expected):
    days = sorted((public_data / "chicago_fleet" / car).glob("2*.csv"))
    result = cli("count", *days, "--config", conf / "chicago_fleet.yaml", "--json").json
    assert damage(result, "AX") == pytest.approx(expected, rel=1e-12)
    assert (result["cleaned"], result["segments"].keys()) == ([], {"city", "country", "highway"})
    assert sum(s["distance_km"] for s in result["segments"].values()) == pytest.approx(km, abs=0.1)
