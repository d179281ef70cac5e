"""The report of 320 simulated vehicles, many dropped files and a small cohort, as it is used."""

import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

from fatigue_udfs.objectives import fit_lake, store_attributes
from fatigue_udfs.report import write_report
from fatigue_udfs.report.source import Frames
from tests.small_lakes import append, record_run, small_lake

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

LATERAL = "Front left wheel, lateral (b4_fy_fl)"
DUPLICATES = [f"/landing/a-long-folder-name/day-{k:03}/copy.csv" for k in range(250)]


@pytest.fixture(scope="module")
def unfitted(tmp_path_factory):
    lake = tmp_path_factory.mktemp("browser") / "lake"
    ids = small_lake(lake, 320, severity={"max_cores": 1, "cohorts": ["use"]}).index
    append(lake, "recordings", path=DUPLICATES, status="duplicate", reason="Remove it with `rm`.")
    doubt = {"kind": "stuck", "message": "Set `cleaning.stuck`.", "stage": "count"}
    append(lake, "findings", vehicle_id=["007"], **doubt)
    record_run(lake, Frames(lake).config)
    store_attributes(lake, pd.DataFrame({"use": ["own"] * 316 + ["taxi"] * 4}, ids))
    return lake


@pytest.fixture(scope="module")
def lake(unfitted):
    fit_lake(lake := shutil.copytree(unfitted, unfitted.with_name("fitted")))
    return lake


@pytest.fixture(scope="module")
def report(lake):
    return write_report(lake, lake.with_name("report.html"))


def unfold(page):
    page.locator("details").evaluate_all("folds => folds.forEach(fold => fold.open = true)")


def test_the_first_screen_has_every_load_by_name_and_a_row_opens(report, open_report):
    rows = (page := open_report(report)).locator("#objectives details")
    vertical = rows.filter(has_text="Front left wheel, vertical")
    expect(vertical).to_be_in_viewport()
    expect(vertical.get_by_text("The best estimate")).to_be_hidden()
    vertical.click()
    expect(vertical.get_by_text("The best estimate")).to_be_visible()
    assert (rows.count(), page.locator("section > details[open]").count()) == (3, 0)


def test_no_column_is_hidden_on_a_desktop(report, open_report):
    unfold(page := open_report(report, viewport={"width": 1024, "height": 768}))
    boxes = page.locator(".scroll, .row")
    assert boxes.evaluate_all("boxes => boxes.filter(b => b.scrollWidth > b.clientWidth)") == []


def test_no_raw_backtick_shows(report, open_report):
    (page := open_report(report)).fill("#search", "007")
    page.get_by_role("button", name="007").click()
    unfold(page)
    expect(page.locator("#findings code")).to_have_text("cleaning.stuck")
    assert "`" not in page.locator("body").inner_text()


def test_every_file_that_was_not_counted_is_listed(report, open_report):
    (page := open_report(report)).get_by_role("link", name="Files not counted: 251").click()
    listed = page.locator(".card", has_text="Files not counted").locator("td:first-child")
    assert listed.all_inner_texts() == ["/<img src=x>.csv", *DUPLICATES]


def test_search_trims_blanks_and_marks_a_vehicle_with_findings(report, open_report):
    (page := open_report(report)).fill("#search", " 007 ")
    expect(page.locator("#vehicle-list tbody tr")).to_contain_text(["1 finding"])


def test_search_says_when_the_cohort_hides_a_match(report, open_report):
    (page := open_report(report)).select_option("#cohort", label="use: taxi")
    page.fill("#search", "007")
    expect(page.locator("#vehicle-count")).to_contain_text("The cohort hides 1 that matches")


def test_a_cohort_with_no_fit_is_shown_against_the_fleets_objective(report, open_report):
    (page := open_report(report)).select_option("#cohort", label="use: taxi")
    reading = page.locator("#magnitudes-reading")
    expect(reading).to_contain_text("no objective of its own. The whole fleet needs")
    page.select_option("#cohort", label="use: own")
    expect(reading).to_contain_text("This cohort needs")


def test_a_mild_vehicle_of_a_large_fleet_says_why_it_has_no_details(report, open_report):
    (page := open_report(report)).get_by_role("button", name="Severity").click()
    page.locator("#vehicle-list tbody button").first.click()
    expect(page.locator("#vehicle-reading")).to_contain_text("only the most severe vehicles")


def test_choices_survive_reload_and_back(report, open_report):
    (page := open_report(report)).select_option("#context", label=LATERAL)
    page.select_option("#cohort", label="use: taxi")
    page.get_by_role("button", name="318").click()
    page.get_by_role("link", name="Trust").click()
    page.reload()
    expect(page.locator("#vehicle-name")).to_have_text("318", timeout=60_000)
    expect(page.locator(".choice").first).to_have_text(f"{LATERAL} · use: taxi")
    page.go_back()
    expect(page.locator("#vehicle")).to_be_hidden()
    page.go_back()
    expect(page.locator(".choice").first).to_have_text(f"{LATERAL} · All vehicles")
    expect(page.locator("#cohort")).to_have_value("0")


def test_sorting_keeps_the_keyboards_focus(report, open_report):
    (page := open_report(report)).get_by_role("button", name="Vehicle", exact=True).focus()
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Vehicle ↓")).to_be_focused()


def test_a_swipe_over_a_chart_scrolls_the_page(report, open_report):
    phone = {"viewport": {"width": 380, "height": 700}, "has_touch": True, "is_mobile": True}
    chart = (page := open_report(report, **phone)).locator("#magnitudes")
    chart.scroll_into_view_if_needed()
    box, before = chart.bounding_box(), page.evaluate("scrollY")
    touch, x = page.context.new_cdp_session(page), box["x"] + box["width"] / 2
    for step, kind in enumerate(["touchStart", *["touchMove"] * 10]):
        points = [{"x": x, "y": box["y"] + 200 - 15 * step}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function("before => scrollY > before + 80", arg=before, timeout=10_000)


def test_printing_unfolds_the_sections_and_names_each_charts_choice(report, open_report):
    (page := open_report(report)).select_option("#context", label=LATERAL)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(page.get_by_text("What the objectives rest on")).to_be_visible()
    assert set(page.locator(".choice").all_inner_texts()) == {f"{LATERAL} · All vehicles"}


def test_a_stale_model_is_the_first_thing_said(lake, open_report, tmp_path):
    stale = shutil.copytree(lake, tmp_path / "lake")
    record_run(stale, Frames(stale).config, vehicles=1)
    page = open_report(write_report(stale, tmp_path / "report.html"))
    expect(page.locator("main > :first-child")).to_contain_text("objectives are out of date")


def test_an_unfitted_lake_says_so_and_can_be_explored(unfitted, open_report, tmp_path):
    page = open_report(write_report(unfitted, tmp_path / "report.html"))
    expect(page.locator("#objectives")).to_contain_text("no objectives yet")
    expect(page.locator("#magnitudes .point")).to_have_count(320)
