"""The committed pages in Chromium. Skipped where there is none; CHROMIUM may give its path."""

import os
import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from conftest import ROOT

BROWSER = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PAGES = [ROOT / "reports/index.html", *sorted(ROOT.glob("reports/*/report.html"))]


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.parent.name)
def test_a_page_is_offline_quiet_narrow_and_accessible(browser, path):
    page, events = browser.new_page(), []
    page.on(
        "request",
        lambda request: request.url.startswith(("data:", path.as_uri())) or events.append(request.url),
    )
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", events.append)
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not events
    found = Axe().run(page)
    assert not found.violations_count, found.generate_report()
    page.close()
