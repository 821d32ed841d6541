"""The committed pages in Chromium."""

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe

from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS
from trialgaps.page.tables import table_html

PAGES = [ROOT / "reports/index.html", *sorted(ROOT.glob("reports/*/report.html"))]


# Judging contrast is slow, and thousands of cells and tokens look alike. So mark one text of each look: its
# own colour and font, and the backgrounds and opacities of all that it lies on.
MARK_EACH_LOOK = """() => {
    const seen = new Set(), walk = (element, behind) => {
        const style = getComputedStyle(element);
        behind += [style.backgroundColor, style.backgroundImage, style.opacity, style.filter];
        const look = [behind, element.tagName, style.color, style.fontSize, style.fontWeight].join();
        const words = [...element.childNodes].some(n => n instanceof Text && /\\w\\w/.test(n.data));
        if (words && !seen.has(look)) seen.add(look), element.dataset.look = "";
        for (const child of element.children) walk(child, behind);
    };
    walk(document.body, "");
}"""


@pytest.fixture(scope="module", params=PAGES, ids=lambda path: path.parent.name)
def opened(browser, request):
    """A page with everything unfolded, and the requests and messages that came from it."""
    page, events, address = browser.new_page(), [], request.param.as_uri()
    page.on("request", lambda sent: sent.url.startswith(("data:", address)) or events.append(sent.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", events.append)
    page.goto(address)
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    yield page, events
    page.close()


def test_a_page_is_offline_quiet_narrow_and_accessible(opened):
    page, events = opened
    page.emulate_media(media="screen")
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not events
    if page.locator("h2#exercises").count() and "_walkthrough/" not in page.url:
        return  # a variation has its walkthrough's markup, with other numbers, and the audit is slow
    page.evaluate(MARK_EACH_LOOK)
    for context, options in (
        (None, {"rules": {"color-contrast": {"enabled": False}}}),
        ("[data-look]", {"runOnly": ["color-contrast"]}),
    ):
        found = Axe().run(page, context, options | {"resultTypes": ["violations"]})
        assert not found.violations_count, found.generate_report()


CUT_OFF = """[...document.querySelectorAll('.scroll, .equation')]
    .filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.parentNode.innerText.slice(0, 80))"""
A4_INSIDE_MARGINS = 657  # pixels


def test_no_table_is_cut_off_on_a_desktop_or_on_paper(opened):
    page, _ = opened
    for media, width in (("screen", 1024), ("print", A4_INSIDE_MARGINS)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert not page.evaluate(CUT_OFF), media


def test_a_table_too_wide_for_the_page_is_continued_and_loses_nothing(browser):
    columns = pd.MultiIndex.from_product([[f"Arm {k}" for k in "ABCDEF"], ["Mean (interval)", "W" * 40]])
    cells = [[f"{1000 + 12 * r + c}.5 (−1,234.5 to 9,876.5)" for c in range(12)] for r in range(3)]
    frame = pd.DataFrame(cells, ["a_very_long_name_of_an_analyte_" * 3, "b", "c"], columns)
    style = (ROOT / "lib/trialgaps/publish/templates/style.css").read_text("utf-8")
    page = browser.new_page()
    page.set_content(f"<style>{style}</style><main>{table_html(frame)[0]}</main>")
    assert not page.evaluate(CUT_OFF)
    assert sorted(page.locator("tbody td").all_inner_texts()) == sorted(frame.to_numpy().ravel())
    page.close()


def test_the_index_has_a_picture_for_each_problem(browser):
    page = browser.new_page()
    page.goto(PAGES[0].as_uri())
    widths = page.locator("h2 + p + figure img").evaluate_all("images => images.map(i => i.naturalWidth)")
    assert len(widths) == len(NOTEBOOKS) and all(widths)
    page.close()
