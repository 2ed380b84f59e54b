"""Both reports and the notebooks' tables, as a real browser shows them; and users' names in a spreadsheet."""

import csv
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import flexbin
import remap
from flexbin.cli.main import main
from oracles import QUICK, quick_fit

COLUMN, EVENT = "=1+1 <script>console.error(1)</script> $m_1$", "@<img src=x>&amp;"
MODEL, PARAMETER = '+"><i>{{ 7 * 7 }}</i>_' + "long" * 15, "-</td><u>é"
DESKTOP, PHONE = 1280, 360


@pytest.fixture(scope="module")
def fit():
    """Unconverged and selected, with a warning that names an event."""
    rng = np.random.default_rng(1)
    samples = {f"event {i}": rng.normal(x, 0.2, 50) for i, x in enumerate(rng.normal(size=40))}
    samples[EVENT] = rng.normal(4.2, 0.2, 50)
    catalogue = flexbin.Catalogue.from_samples(samples, name=COLUMN, p_det=lambda x: stats.norm.cdf(x / 4))
    return quick_fit(catalogue, (-4, 4), draws=200, max_proposals=1000)


@pytest.fixture(scope="module")
def comparison(fit):
    model = remap.Model(lambda x, **p: np.exp(-((x - p[PARAMETER]) ** 2) / 2), {PARAMETER: (-1, 1)}, name=MODEL)
    options = {"check": True, "replicates": 20, "draws": 20, "max_steps": 16, "grid": 64, "threads": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("remap.analysis.check._BETA_FITS", 3)
        return remap.compare(fit, [model, stats.uniform(0, 1)], **options, **QUICK)


@pytest.fixture(scope="module")
def browser():
    named = os.environ.get("FLEXBIN_BROWSER")
    names = [named] if named else ["chromium", "chromium-browser", "google-chrome"]
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        assert not named, f"there is no {named}"
        pytest.skip("no Chromium or Chrome is on the PATH; set FLEXBIN_BROWSER to one")
    from playwright.sync_api import sync_playwright  # not at the top: the peers' environment lacks it

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@contextmanager
def opened(browser, path):
    """Yields the page, and what is wrong with it at either width."""
    with browser.new_context(offline=True) as context:
        page, faults = context.new_page(), []
        page.on("console", lambda message: faults.append("console"))
        page.on("pageerror", lambda error: faults.append("console"))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append("request"))
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        if not page.evaluate("[...document.images].every(image => image.naturalWidth > 0)"):
            faults.append("broken image")
        for width in (DESKTOP, PHONE):
            page.set_viewport_size({"width": width, "height": 800})
            if page.evaluate("[...document.querySelectorAll('html, .table')].some(e => e.scrollWidth > e.clientWidth)"):
                faults.append(f"overflow at {width}")
            if folder := os.environ.get("FLEXBIN_SCREENSHOTS"):
                page.screenshot(path=Path(folder, f"{path.stem}_{width}.png"), full_page=True)
        yield page, set(faults)


def rows_of(page):
    return page.evaluate("[...document.querySelectorAll('tr')].map(row => [...row.cells].map(c => c.textContent))")


def test_the_browser_notices_each_fault(browser, tmp_path):
    path = tmp_path / "bad.html"
    path.write_text('<img src="absent.png"><script>console.error(1)</script><p style="width: 600px">wide</p>')
    with opened(browser, path) as (_, faults):
        assert faults == {"console", "request", "broken image", f"overflow at {PHONE}"}


def test_a_reconstructions_page(browser, fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    assert main(["report", str(tmp_path / "fit.h5"), "-o", str(tmp_path / "fit.html")]) == 0
    with opened(browser, tmp_path / "fit.html") as (page, faults):
        assert not faults and page.locator("img").count() == 6 and COLUMN in page.inner_text("body")
        shown = page.locator(".warnings li").all_text_contents()
        assert shown == list(fit.warnings) and EVENT in shown[0] and any("raise max_proposals" in w for w in shown)
        r_hat, size = (fit.diagnostics[key]["bin count"] for key in ("r_hat", "ess"))
        assert ["bin count", f"{r_hat:.4f}", f"{size:,.0f}", "NO"] in rows_of(page)


def test_the_page_and_the_table_of_several_parameters(browser, tmp_path):
    x, noise, other = np.random.default_rng(1).normal(size=(3, 200))
    events = {COLUMN: x, PARAMETER: 0.8 * x + 0.6 * noise, "chi_eff": other}
    joint = quick_fit(events, dict.fromkeys(events, (-5, 5)), draws=100, max_proposals=100_000, threads=1)
    joint.report(tmp_path / "joint.html")
    with opened(browser, tmp_path / "joint.html") as (page, faults):
        assert not faults and page.locator("img").count() == 4 and page.locator("u, script").count() == 0
        pairs = [[f"{a} and {b}", f"{share:.3f}"] for (a, b), share in joint.dependence.items()]
        assert len(pairs) == 3 and [row for row in rows_of(page) if row in pairs] == pairs
    joint.export(tmp_path / "joint.csv", "csv")
    with open(tmp_path / "joint.csv", encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row if COLUMN in cell or PARAMETER in cell}
    assert cells and not any(cell.startswith(("=", "-")) for cell in cells)


def test_a_comparisons_page(browser, comparison, tmp_path):
    comparison.report(tmp_path / "comparison.html")
    with opened(browser, tmp_path / "comparison.html") as (page, faults):
        assert not faults and page.locator("img").count() == 3 + len(comparison.verdicts)
        assert MODEL in page.locator("h2").all_text_contents() and page.locator("i, u, script").count() == 0
        rows = {row[0]: row[1:] for row in rows_of(page)}
        assert rows[MODEL][1] == f"{comparison.models[0]['p_value']:.3g}" and rows["uniform"][0] == "ruled out"
        assert rows[PARAMETER][1] == "Uniform(-1, 1)"


def test_every_result_is_a_table_in_a_notebook(browser, fit, comparison, tmp_path):
    for result, name in [
        (fit, COLUMN),
        (comparison, MODEL),
        (comparison.posteriors[MODEL], PARAMETER),
        (comparison.verdicts[MODEL], MODEL),
    ]:
        path = tmp_path / f"{type(result).__name__}.html"
        path.write_text(result._repr_html_(), encoding="utf-8-sig")
        with opened(browser, path) as (page, faults):
            assert not faults and len(rows_of(page)) >= 3 and name in page.inner_text("body")
            assert page.inner_text("body").split() == repr(result).split()


def test_a_released_file_gets_a_page_which_is_replaced_only_on_request(tmp_path):
    stored = flexbin.load(Path(__file__).parent / "fixtures" / "format_1" / "reconstruction.h5")
    path, open_figures = tmp_path / "fit.html", plt.get_fignums()
    path.write_text("mine")
    with pytest.raises(flexbin.FlexbinError, match="already exists"):
        stored.report(path)
    assert path.read_text() == "mine"
    stored.report(path, overwrite=True)
    assert "data:image/png" in path.read_text(encoding="utf-8") and plt.get_fignums() == open_figures


def test_no_name_becomes_a_formula_in_a_spreadsheet(fit, comparison, tmp_path):
    warned = replace(fit, warnings=(f"{EVENT} comes first.",))
    for result, name in [(fit, COLUMN), (warned, EVENT), (comparison.posteriors[MODEL], PARAMETER)]:
        result.export(tmp_path / "table.csv", "csv", overwrite=True)
        with open(tmp_path / "table.csv", encoding="utf-8-sig", newline="") as file:
            header, first, *_ = csv.reader(file)
        texts = [*header, first[-1]]
        assert any(text.startswith(f"'{name}") for text in texts)
        assert not any(text.startswith(("=", "+", "-", "@")) for text in texts)
