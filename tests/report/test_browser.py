"""Reports, as a browser shows them."""

import re
import shutil
from dataclasses import replace

import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext import plot
from pypsa_storage_ext.api import registry
from tests.shorten import shortened

pytestmark = pytest.mark.slow

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]
PHONE, DESKTOP = {"width": 375, "height": 800}, {"width": 1280, "height": 900}
DRAWN = """() => [...document.querySelectorAll('.figure')].map(
    place => [...place.querySelectorAll('.trace path, .hm image')].some(
        mark => mark.getBBox().width + mark.getBBox().height > 0))"""
SIDEWAYS = """() => [document.documentElement, ...document.querySelectorAll('.table')]
    .filter(each => each.scrollWidth > each.clientWidth + 1)
    .map(each => each.textContent.trim().slice(0, 60))"""
# Labels that cover each other by more than their padding, or that their figure cuts off.
OVERPRINTED = """() => [...document.querySelectorAll('.figure')].flatMap(place => {
    const frame = place.getBoundingClientRect(), found = [], slack = 3;
    const labels = [...place.querySelectorAll('svg text')]
        .filter(each => each.textContent.trim() && each.checkVisibility({opacityProperty: true}))
        .map(each => [each.textContent, each.getBoundingClientRect(), each.getCTM()])
        .filter(([, box]) => box.width);
    labels.forEach(([text, a, turn], i) => {
        if (a.left < frame.left - slack || a.right > frame.right + slack) found.push([text]);
        const slanted = Math.abs(turn.a * turn.b) > 0.01;  // Its box is mostly empty.
        for (const [other, b] of slanted ? [] : labels.slice(0, i))
            if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > slack &&
                Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > slack)
                found.push([text, other]);
    });
    return found.map(each => [place.ariaLabel, ...each]);
})"""
LEADS = {
    "belgium-corridor": "Storage or grid",
    "belgium-maizeret": "Promised against delivered, by method",
    "belgium-quarry": "The investment",
    "netherlands-dual": "Benefit by device",
    "netherlands-subsea": "The investment",
    "north-sea": "What the storage saves",
    "norway-sira-kvina": "The river: Sira-Kvina",
    "norway-tonstad": "Revenue against flatness",
}
MACHINE_TEXT = re.compile(r"\b(nan|inf|None)\b|\de[+-]\d", re.IGNORECASE)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def open_report(browser, tmp_path):
    """Open a result's report on a phone without a network, and check what every report owes."""
    context = browser.new_context(viewport=PHONE, offline=True)

    def open_report(result):
        pse.save(result, tmp_path)
        page, problems, address = context.new_page(), [], (tmp_path / "report.html").as_uri()
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda asked: asked.url != address and problems.append(asked.url))
        page.goto(address, timeout=120_000)
        drawn = page.evaluate(DRAWN)
        assert problems == []
        assert len(drawn) >= 3 and all(drawn)
        assert page.evaluate(SIDEWAYS) == []
        caveats = page.locator("section", has_text="What the answer rests on").locator("li")
        assert all(page.get_by_text(each).count() == 1 for each in result.texts.values())
        said = [page.text_content(".answer"), *result.texts.values(), *caveats.all_text_contents()]
        assert " ".join(said) == result.answer
        return page

    yield open_report
    context.close()


@pytest.mark.parametrize("name", registry.cases())
def test_each_bundled_case(open_report, name):
    result = pse.run(shortened(pse.load_case(name)))
    page = open_report(result)
    titles = page.locator("h2").all_text_contents()
    assert {*result.figures, *result.tables} - set(result.omitted) <= set(titles)
    assert titles[0] == LEADS[name] and page.locator("section").first.locator(".figure").count()
    assert not re.search(r"[a-z]_[a-z]|\d{3},\d{3},\d", page.text_content("header"))
    numbers = page.locator("td.number").all_text_contents()
    assert [each for each in numbers if MACHINE_TEXT.search(each)] == []
    for screen in (PHONE, DESKTOP):
        page.set_viewport_size(screen)
        page.reload()
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        page.evaluate("fitTables()")
        assert page.evaluate(SIDEWAYS) == page.evaluate(OVERPRINTED) == []
    assert page.locator(".cards").count() == 0  # On a desktop, all is side by side.
    assert page.locator(".warning").first.text_content().startswith("Synthetic data")


def test_a_figure_is_saved_as_svg(open_report):
    page = open_report(pse.run(shortened(pse.load_case("belgium-corridor"))))
    assert page.locator("h2").all_text_contents()[:2] == ["Storage or grid", "The grid"]
    assert page.locator(".save").count() == page.locator(".figure").count()
    with page.expect_download() as download:
        page.locator(".save").nth(1).click()
    assert download.value.suggested_filename == "the_grid.svg"
    picture = download.value.path().read_text()
    assert picture.startswith("<svg") and "Zeebrugge" in picture


def test_users_text_stays_text(open_report, hostile, hostile_case):
    page = open_report(hostile)
    assert page.evaluate("window.ran") is None
    assert page.title() == page.text_content("h1") == hostile_case["title"]
    assert page.locator("header img, li b, .annotation-text a").count() == 0
    assert hostile_case["assumptions"][0] in page.locator("li").all_text_contents()
    for place in ("td", ".annotation-text"):
        assert set(hostile_case["assets"]) <= set(page.locator(place).all_text_contents())


def test_an_overprinted_label_is_noticed(open_report, hostile):
    def crowded():
        figure = plot.panels(["MW"]).add_scatter(x=[0, 1], y=[0, 1])
        return figure.add_annotation(text="one label").add_annotation(text="another")

    page = open_report(replace(hostile, figures={"Crowded": crowded}))
    assert ["Crowded", "another", "one label"] in page.evaluate(OVERPRINTED)
