"""The report in a real browser."""

import json
import shutil

import polars as pl
import pytest

from mobiwave.report import page
from tests.helpers import run, write_ecgs

BROWSERS = "chromium", "chromium-browser", "google-chrome"
OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
N_RECORDS = 60
MARKUP = '</script><img src="other.png" onerror="window.wasRun = true">'


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="the browser tests need Playwright")
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip(f"no browser on PATH: install one of {', '.join(BROWSERS)}")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFF_THE_NETWORK)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """One real record named <script> with the worst R², and made-up rows with a known order."""
    home = tmp_path_factory.mktemp("browser")
    write_ecgs(home, 1)
    shutil.move(home / "r000.hea", home / "<script>.hea")
    run("ecg-waves", "<script>", "--out-dir", "out", cwd=home)
    folder = home / "out"
    rows = [{"record": "<script>", "qt_ms": None, "r2": 0.1, "flags": MARKUP}]
    for number in range(N_RECORDS):
        flags = {0: "no_p;irregular", 1: "irregular"}.get(number % 10)
        qt_ms = 90 + 20 * (number * 7 % N_RECORDS)
        rows.append({"record": f"r{number}", "qt_ms": qt_ms, "r2": 0.9, "flags": flags})
    pl.DataFrame(rows).with_columns(n_beats=6).write_csv(folder / "summary.csv")
    pl.DataFrame({"record": MARKUP, "error": MARKUP}).write_csv(folder / "errors.csv")
    description = json.loads((folder / "run.json").read_bytes())
    (folder / "run.json").write_text(json.dumps(description | {"version": MARKUP}))
    with pytest.warns(UserWarning, match="some pictures are left out"):
        (home / "report.html").write_text(page.render(folder), encoding="utf-8")
    return home / "report.html"


@pytest.fixture
def tab(browser, report):
    """Open the report. Whatever a test does with it, it may ask for nothing and log nothing."""
    tab = browser.new_page(offline=True)
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))  # such as a blocked request
    tab.on("pageerror", complaints.append)
    tab.goto(report.as_uri())
    yield tab
    tab.close()
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert complaints == []


def column(tab, number):
    return tab.locator(f"#records td:nth-child({number})").all_inner_texts()


def test_a_heading_sorts_all_pages_by_number_with_empty_cells_last(tab):
    heading = tab.get_by_role("button", name="QT (ms)")
    heading.click()
    assert column(tab, 3)[:3] == ["90", "110", "130"]
    heading.click()
    assert column(tab, 3)[:2] == ["1,270", "1,250"]
    tab.click("#next")
    tab.click("#next")
    assert column(tab, 3)[-3:] == ["90", "", ""]
    assert tab.is_disabled("#next")


def test_flags_and_names_filter(tab):
    tab.select_option("#flag", "no_p")
    assert column(tab, 1) == ["r0", "r10", "r20", "r30", "r40", "r50"]
    tab.click("button[data-flag=irregular]")
    assert len(column(tab, 1)) == 12
    tab.fill("#search", "R2")
    assert column(tab, 1) == ["r20", "r21"]


def test_names_and_messages_stay_text(tab):
    assert column(tab, 1)[0] == "<script>"
    assert tab.inner_text("#picture-1 h3") == "<script>"
    assert MARKUP in tab.inner_text("#failures")
    tab.select_option("#flag", "failed")
    assert column(tab, 1) == [MARKUP]
    assert tab.evaluate("window.wasRun") is None
    assert tab.locator("script").count() == 2
    assert tab.locator("img").count() == 1
    assert tab.locator("img").evaluate("image => image.naturalWidth") > 1000
