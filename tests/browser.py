"""Fixtures that open a report in Chromium, with no network."""

import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def open_report(browser):
    """Opens a file. The test fails if the page logs an error, or asks for anything else."""
    pages, troubles = [], []

    def opened(path, **options):
        pages.append(page := browser.new_page(**options))
        allowed = (path.as_uri(), "data:", "blob:")
        page.on("console", lambda said: said.type == "error" and troubles.append(said.text))
        page.on("pageerror", troubles.append)
        page.on("request", lambda sent: sent.url.startswith(allowed) or troubles.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#explorer[data-ready]", timeout=90_000)
        return page

    yield opened
    for page in pages:
        page.close()
    assert troubles == []
