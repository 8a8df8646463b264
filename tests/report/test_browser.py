"""A report in a real browser."""

import os
import shutil
from dataclasses import replace

import pytest

import bayesgarch as bg
from bayesgarch.cli import main
from bayesgarch.results.base import state_of

pytestmark = pytest.mark.slow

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

    fits_a_phone_a_desktop_and_paper(page)


def fits_a_phone_a_desktop_and_paper(page):
    for medium, width in [("print", 690), *(("screen", each) for each in range(360, 1300, 74))]:
        page.emulate_media(media=medium)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        overflow = "all => all.map(t => t.offsetWidth - t.parentElement.offsetWidth)"
        assert max(page.eval_on_selector_all("table", overflow)) <= 1
        # A picture is never shrunk so far that its labels cannot be read.
        scales = page.eval_on_selector_all("img", "all => all.map(i => i.width / i.naturalWidth)")
        assert min(scales, default=1) > 0.7


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
def test_the_morning_page_of_a_thousand_assets(browser, r, tmp_path):
    """Three real results stand for all, since fitting a thousand would only take time."""
    series = {"calm": r, "stale": r[:-30], NAME + "x" * 80: 0 * r}
    options = {"method": "mle", "paths": 2000, "workers": 1, "out": tmp_path / "folder"}
    bg.fit_many("garch", {name: each[:-1] for name, each in series.items()}, **options)
    batch = bg.fit_many("garch", series, **options)
    run = state_of(batch)
    more = {f"A{k}": replace(run.results["calm"], asset=f"A{k}") for k in range(997)}
    run.results = more | run.results
    bg.write_report(batch, out := tmp_path / "morning.html")
    assert out.stat().st_size < 1_500_000

    (page := browser.new_page(offline=True)).goto(out.as_uri())
    assert "Of 1,000 assets, 1 failed, 1 stale." in page.inner_text("#answer")
    first, every = page.locator("section").first, page.locator("section", has_text="Every asset")
    assert first.locator("td:nth-child(2)").all_inner_texts() == ["failed", "stale"]
    assert every.locator("tbody tr").count() == 1000
    assert every.locator("td:first-child").first.inner_text().startswith(NAME)
    assert page.locator("script").count() == 0
    fits_a_phone_a_desktop_and_paper(page)


@pytest.mark.filterwarnings("ignore:The dependence.*boundary:bayesgarch.FitWarning")
@pytest.mark.filterwarnings("ignore:.*limit of .* of the short:bayesgarch.FitWarning")
def test_the_pages_of_a_portfolio_and_of_a_short(browser, r, tmp_path):
    fits = {
        name: bg.model("garch").fit(each, method="mle", input="percent")
        for name, each in {"a": r, NAME: r + r.shift(1).fillna(0) / 2}.items()
    }
    book = bg.portfolio(fits, positions={"a": 1e9, NAME: -5e8}, dependence="dcc", fixed={"a": 0.02})
    test = bg.backtest("garch", r, input="percent", method="mle", test_days=40, position=-1e9)
    page = browser.new_page(offline=True)
    direct = bg.portfolio(fits, positions={"a": 1e9, NAME: -5e8}, groups={"a": NAME * 3})
    shocked = book.scenario({"a": "-7%"})
    for result, words in ((shocked, "The scenario itself"), (test, "short"), (direct, NAME * 3)):
        bg.write_report(result, out := tmp_path / "page.html")
        page.goto(out.as_uri())
        assert words in page.inner_text("body")
        fits_a_phone_a_desktop_and_paper(page)
