"""A report in a real browser."""

import os
import shutil

import pytest

import bayesgarch as bg
from bayesgarch.cli import main

NAME = "<script>console.error(1)</script>"


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        if os.environ.get("BAYESGARCH_REQUIRE_DATA"):
            pytest.fail("needs chromium on the PATH")
        pytest.skip("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


def test_a_report_shows_its_figures_offline_and_runs_nothing(browser, r, tmp_path):
    file, out = tmp_path / "returns.csv", tmp_path / "report.html"
    r.rename(NAME).to_csv(file)
    with pytest.raises(SystemExit, match="0"):
        main(["risk", str(file), "--model=garch-t", "--seed", "1", "--report", str(out)])

    page, requests, complaints = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.goto(out.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [out.as_uri()]
    assert complaints == []

    assert page.inner_text("h1") == page.title() == f"Risk: {NAME}"
    assert NAME in page.inner_text("#notes")
    assert page.locator("script").count() == 0

    risk = bg.model("garch-t").fit(r, seed=1).risk()
    assert f"{risk['var'][1]:#.4g}" in page.inner_text("#answer")
    cells = page.locator("table").first.locator("td").all_inner_texts()
    assert {f"{each:#.4g}" for each in [*risk["var"], *risk["es"]]} <= set(cells)

    widths = dict(page.eval_on_selector_all("img", "all => all.map(i => [i.alt, i.naturalWidth])"))
    assert {"Volatility", "Returns and VaR, in sample", "Q-Q plot"} <= widths.keys()
    assert min(widths.values()) > 300

    for medium, width in (("screen", 360), ("print", 690)):  # a phone, and A4 within its margins
        page.emulate_media(media=medium)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
