import base64
import html
import re
from xml.etree import ElementTree

import pytest

from fatigue_udfs.objectives import fit_lake
from fatigue_udfs.report import listings, write_report
from fatigue_udfs.report.source import Frames
from tests.small_lakes import SCRIPT, append, record_run, small_lake

pytestmark = pytest.mark.slow


def test_every_figure_is_there_and_users_text_stays_text(page):
    text = page.read_text().partition("</footer>")[0]  # the report's own scripts follow
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', text)
    assert len(images) == 16 == text.count(' src="')
    assert all(ElementTree.fromstring(base64.b64decode(svg)).tag.endswith("svg") for svg in images)
    assert not re.search(r"<script|<i>|<img src=x|https?:|class=\"missing", text)
    assert SCRIPT in html.unescape(text)


def test_a_lake_with_no_fit_shows_what_was_recorded(cli, tmp_path):
    lake, out = tmp_path / "lake", tmp_path / "report.html"
    small_lake(lake, channels=["strain"], severity={"max_cores": 1})
    assert cli("report", "--lake", lake, "--out", out).out == f"{out}\n"
    text = out.read_text()
    assert "no objectives yet" in text.split("<section")[1]
    assert text.count("<figure") == 8
    assert listings.severe_vehicles(Frames(lake)).rows[0][0] == SCRIPT


@pytest.mark.slow
def test_a_fit_of_one_context_is_shown_and_called_out_of_date_after_newer_data(tmp_path):
    lake, out = tmp_path / "lake", tmp_path / "report.html"
    small_lake(lake, channels=["strain"], severity={"max_cores": 1})
    fit_lake(lake)
    record_run(lake, Frames(lake).config, vehicles=1)
    text = write_report(lake, out).read_text()
    assert text.count("<figure") == 13
    for phrase in ("changed since the fit", "has one axis", " signal unit<"):
        assert phrase in text


def test_a_lake_with_nothing_counted_says_why(tmp_path):
    append(tmp_path, "recordings", path=["/a.csv"], status="quarantined", reason="It is empty.")
    record_run(tmp_path)
    text = write_report(tmp_path, tmp_path / "report.html").read_text()
    assert "It is empty." in text
    assert "holds no damage yet" in text


def test_a_fleet_with_no_speed_says_why(tmp_path):
    for table, more in (("vehicle_damage", {}), ("segment_damage", {"segment": "city"})):
        append(tmp_path, table, vehicle_id=["a"], context="b4_FX_f0", samples=9, **more)
    record_run(tmp_path)
    assert "check its speed" in write_report(tmp_path, tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--context", "b4_fx"], 'no magnitudes in "b4_fx"'),
        (["--vehicle", "7"], 'no vehicle "7"'),
        (["--out", "."], "name a local file"),
        (["--lake", "nowhere"], "is no lake"),
    ],
)
def test_mistakes_are_named(cli, fitted, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli("report", "--lake", fitted.lake, *flags)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


def test_the_demos_report_has_the_test_that_proves_its_part(demo):
    (row,) = listings.planned_tests(Frames(demo / "lake")).rows
    assert row[:4] == ["strut", "12", "0", "2,000,000"]
    assert "A rig must add the rest" in listings.schedule(Frames(demo / "lake")).reading
