"""What is drawn, against what the lake was built from."""

import shutil

import numpy as np
import pytest
import yaml

from fatigue_udfs import report
from fatigue_udfs.report.headline import headlines
from fatigue_udfs.report.source import Frames
from tests.small_lakes import SCRIPT, recount_in_kn, small_lake

pytestmark = pytest.mark.slow

ALL_ROADS = ((100 + 300 * 2**4) / 400) ** 0.25
"""Whole-life intensity over that in the city."""


def line(chart, name):
    (found,) = (each for each in chart.figure.axes[0].lines if each.get_label() == name)
    return np.array(found.get_xydata())


def test_radars_show_lifetime_magnitudes_with_or_without_a_fit(fitted, tmp_path):
    small_lake(tmp_path)
    magnitudes = fitted.intensities * ALL_ROADS * 250_000**0.25
    for lake in (fitted.lake, tmp_path):
        drawn = line(report.magnitude_radar(lake), "median")[:-1, 1]
        assert drawn == pytest.approx(magnitudes.median().to_numpy())
    drawn = line(report.magnitude_radar(fitted.lake, normalised=True), "largest")[:-1, 1]
    assert drawn == pytest.approx((magnitudes.max() / magnitudes.median()).to_numpy())


def test_roads_and_trips_are_ratios_to_all_driving(fitted):
    assert line(report.intensity_by_road(fitted.lake), "city")[:, 1] == pytest.approx(1 / ALL_ROADS)
    percent = line(report.trips_compared(fitted.lake), r"\$town")[:, 0]
    assert percent == pytest.approx(100 / ALL_ROADS - 100, rel=1e-3)


def test_distance_is_summed_by_month(fitted):
    bars = report.distance_over_time(fitted.lake).figure.axes[0].patches
    assert [bar.get_height() for bar in bars] == [6000, 0, 0, 0, 6000]


def test_the_matrix_and_spectrum_hold_every_cycle(fitted):
    chart = report.spectrum(fitted.lake, SCRIPT, "b4_fz_fl")
    assert line(chart, "all roads")[1:].tolist() == [[2, 1000], [20, 100], [200, 50]]
    assert "largest 1% of" in chart.reading
    mesh = report.rainflow_matrix(fitted.lake).figure.axes[0].collections[0]
    assert mesh.get_array().sum() == 200
    assert mesh.get_coordinates()[[0, -1], [0, -1]].tolist() == [[-150, 0], [100, 1000]]


def test_the_circle_shows_correlations_and_the_ellipse_holds_its_share(fitted):
    scores = np.stack(fitted.fit.vehicles["scores"])[:, :2]
    scaled = fitted.fit.model.scaled(np.stack(fitted.fit.vehicles["magnitudes"]))
    points = report.correlation_circle(fitted.lake).figure.axes[0].collections
    drawn = np.vstack([each.get_offsets() for each in points])
    assert np.asarray(drawn) == pytest.approx(np.corrcoef(scaled.T, scores.T)[:3, 3:])
    edge = line(report.severity_cloud(fitted.lake), "core 1: 100%") - scores.mean(axis=0)
    assert (edge**2 / scores.var(axis=0)).sum(axis=1) == pytest.approx(-2 * np.log(0.05), rel=0.1)


def test_the_drawn_stress_and_strength_overlap_by_the_target(fitted):
    chart = report.stress_strength(fitted.lake, "b4_fx_fl")
    (at, stress), (_, strength) = (line(chart, n).T for n in ("stress: drivers", "strength: parts"))
    step = at[1] - at[0]
    weaker = (strength.cumsum() - strength / 2) * step
    assert (stress * weaker).sum() * step == pytest.approx(1e-6, rel=0.02)


def test_a_report_of_100_000_vehicles_is_small(fitted, monkeypatch, tmp_path):
    fleet, rng = Frames(fitted.lake), np.random.default_rng(0)
    many = fleet.vehicles.sample(100_000, replace=True, random_state=0).reset_index(drop=True)
    many["scores"] = list(np.stack(many["scores"]) + rng.normal(size=(len(many), 1)))
    monkeypatch.setattr(Frames, "vehicles", many.rename(index=str))
    path = report.write_report(fitted.lake, tmp_path / "report.html", vehicle_id=SCRIPT)
    assert "1 in 100,000" in path.read_text()
    assert path.stat().st_size < 5e6


@pytest.mark.parametrize(
    ("arguments", "name", "start", "text"),
    [
        (["life", "life.yaml"], "a.svg", b"<?xml", b"Parts failed (%)"),
        (["rbdo", "conf/rbdo_benchmark.yaml", "--no-cache"], "a.pdf", b"%PDF", b"%%EOF"),
        (["test-plan", "conf/luggage_cover.yaml"], "new/a.PNG", b"\x89PNG", b"IEND"),
    ],
)
def test_studies_save_their_plots(cli, conf, tmp_path, monkeypatch, arguments, name, start, text):
    monkeypatch.chdir(shutil.copytree(conf, tmp_path / "conf").parent)
    quick = yaml.safe_load((conf / "quarter_vehicle.yaml").read_text())
    quick["simulation"] |= {"paths": 40, "duration_s": 3}
    (tmp_path / "life.yaml").write_text(yaml.safe_dump(quick))
    assert cli(*arguments, "--json", "--plot", tmp_path / name).json
    saved = (tmp_path / name).read_bytes()
    assert saved.startswith(start)
    assert text in saved


def test_count_saves_its_plot_and_prints_the_same(cli, tmp_path):
    drive, plot = tmp_path / "drive.csv", tmp_path / "cycles.svg"
    drive.write_text("time,pull [kN]\n" + "".join(f"{k},{k * k % 7}\n" for k in range(99)))
    assert cli("count", drive, "--json", "--plot", plot).json == cli("count", drive, "--json").json
    assert "Range (kN)" in plot.read_text()
    refused = cli("count", "missing.csv", "--plot", "cycles.doc")
    assert refused.status == 2
    assert ".png, .svg, .pdf" in refused.err


def test_a_model_keeps_its_own_unit_when_the_lake_is_counted_in_another(fitted, tmp_path):
    recount_in_kn(lake := shutil.copytree(fitted.lake, tmp_path / "lake"))
    fleet = Frames(lake)
    assert all(row.reasons[-1].endswith(" N.") for row in headlines(fleet))
    assert report.stress_strength(fleet).figure.axes[0].get_xlabel().endswith("(N)")
    assert " N in " in report.magnitude_radar(fleet).reading
    assert report.intensity_spread(fleet).figure.axes[0].get_xlabel().endswith("(kN)")
    assert "counted in another unit" in report.write_report(lake, tmp_path / "r.html").read_text()
