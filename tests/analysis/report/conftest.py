import shutil

import pytest
from browsing import ready
from playwright.sync_api import sync_playwright

from arqcube.analysis import write_report

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("the report's charts are tested in chromium, which is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


@pytest.fixture
def open_report(browser, tmp_path):
    """Open a cube's report offline. Any request or error of the page fails the test."""
    contexts, faults = [], []

    def open_(cube, phone=False):
        url = write_report(cube, tmp_path / "a report.html", title="<u>mine</u>").as_uri()
        context = browser.new_context(offline=True, **(PHONE if phone else {}))
        contexts.append(context)
        context.set_default_timeout(120_000)
        context.on("weberror", lambda x: faults.append(x.error))
        own = (url, "data:", "blob:")
        context.on("request", lambda x: x.url.startswith(own) or faults.append(x))
        page = context.new_page()
        page.goto(url)
        return ready(page)

    yield open_
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def no_regions(monkeypatch):
    monkeypatch.setattr("arqcube.analysis.report.regions._MAX_REGIONS", 0)
