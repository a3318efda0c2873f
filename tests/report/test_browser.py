"""The report in a real browser."""

import contextlib
import json
import shutil
from unittest import mock

import numpy as np
import polars as pl
import pytest

from mobiwave.report import figures, page
from sample_records import make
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


@contextlib.contextmanager
def opened(browser, report, **options):
    """Open a report. Whatever a test does with it, it may ask for nothing and log nothing."""
    tab = browser.new_page(offline=True, **options)
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))  # such as a blocked request
    tab.on("pageerror", complaints.append)
    tab.goto(report.as_uri())
    yield tab
    tab.close()
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert complaints == []


@pytest.fixture
def tab(browser, report):
    with opened(browser, report) as tab:
        yield tab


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
    assert tab.locator("script").count() == 3
    assert tab.locator("img").count() == 1
    assert tab.locator("img").evaluate("image => image.naturalWidth") > 1000


GAINS = {"007": [0.9, 1.0, 1.1], MARKUP: [1.8, 2.0, 2.2]}
"""The records of a group are one ECG at these gains."""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder of median beats, so that `waves` holds the very model that the page draws."""
    home = tmp_path_factory.mktemp("study")
    ecg = make.render(make.sinus(6), 6, 250)
    (home / "in").mkdir()
    labels = [(f"g{10 * gain:.0f}", group) for group, gains in GAINS.items() for gain in gains]
    for name, _ in labels:
        make.write_wfdb(home / "in" / name, int(name[1:]) / 10 * ecg, 250)
    make.write_wfdb(home / "in/holter", ecg[[1, 10]], 250, ["MLII", "CM5"])
    run("ecg-waves", "in", "--beats", "median", "--out-dir", "out", "-j", 1, cwd=home)
    pl.DataFrame(labels, ["file", "class"], orient="row").write_csv(home / "labels.csv")
    no_pictures = mock.patch.object(figures, "choose", return_value=[])
    with no_pictures, pytest.warns(UserWarning, match="1 of 7 records"):
        html = page.render(home / "out", page.LabelSource(home / "labels.csv", "class"))
    (home / "out/report.html").write_text(html, encoding="utf-8")
    return home / "out"


STORED_MV = 0.01
"""The page stores five heights and five skews in a lead, each rounded to some 0.003 mV."""


def drawn(tab, parent, lead, kind):
    """Return the times and the values of a line."""
    points = tab.get_attribute(f"{parent} [aria-label='Lead {lead}'] {kind}", "points")
    return np.array([point.split(",") for point in points.split()], float).T


def true_waves(study, record, lead, times_ms):
    """Evaluate the paper's formula on the rows of `waves`, at times from the QRS onset."""
    marks = pl.read_csv(study / "fiducials.csv").filter(record=record, wave="QRS")
    waves = pl.read_csv(study / "waves.csv").filter(record=record, channel=lead)
    columns = waves.select("A", "alpha", "beta", "omega", "start_s", "duration_s")
    A, alpha, beta, omega, start_s, duration_s = columns.to_numpy().T[..., None]
    t = 2 * np.pi * (marks["onset_s"].median() + times_ms / 1000 - start_s) / duration_s
    return A * np.cos(beta + 2 * np.arctan(omega * np.tan((t - alpha) / 2)))


def true_curve(study, record, lead, times_ms):
    model = true_waves(study, record, lead, np.append(times_ms, -10)).sum(axis=0)
    return model[:-1] - model[-1]


@pytest.mark.parametrize(("name", "leads"), [("g10", make.LEADS), ("holter", ["MLII", "CM5"])])
def test_a_record_opens_with_its_model_in_every_lead(browser, study, name, leads):
    with opened(browser, study / "report.html") as tab:
        tab.get_by_role("button", name=name).click()
        tab.wait_for_selector("#record[open]")
        assert "This is the model, not the recorded signal" in tab.inner_text("#record")
        assert tab.locator("#record-beat text.lead").all_text_contents() == leads
        for lead in leads:
            times_ms, values = drawn(tab, "#record-beat", lead, ".model")
            assert values == pytest.approx(
                true_curve(study, f"in/{name}", lead, times_ms), abs=STORED_MV
            )
        waves = true_waves(study, f"in/{name}", lead, times_ms)
        for label, wave in zip("PQRST", waves, strict=True):
            assert np.ptp(drawn(tab, "#record-beat", lead, f".{label}")[1] - wave) < STORED_MV


def test_a_comparison_draws_each_groups_median_and_quartiles(browser, study):
    with opened(browser, study / "report.html") as tab:
        assert "1 found no label" in tab.inner_text("#joined")
        for index, gains in enumerate(GAINS.values()):
            times_ms, median = drawn(tab, "#group-beats", "V5", f".median.group-{index}")
            names = [f"in/g{10 * gain:.0f}" for gain in gains]
            curves = [true_curve(study, name, "V5", times_ms) for name in names]
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            assert median == pytest.approx(middle, abs=3e-3)
            _, outline = drawn(tab, "#group-beats", "V5", f".band.group-{index}")
            assert outline == pytest.approx(np.append(high, low[::-1]), abs=3e-3)


def test_a_comparison_lists_what_differs_in_either_order_and_labels_stay_text(browser, study):
    def first_row():
        row = tab.locator("#differences tr", has_text="Height of").first
        cells = row.inner_text().split("\t")[1:]
        return [float(cell.replace("−", "-")) for cell in cells[:3]]

    with opened(browser, study / "report.html") as tab:
        assert tab.locator("#first option").all_text_contents() == list(GAINS)
        doubled, plain, delta = first_row()
        assert doubled == pytest.approx(2 * plain, abs=3e-3)
        assert delta == np.sign(plain)
        tab.select_option("#first", "0")
        tab.select_option("#second", "1")
        assert first_row() == [plain, doubled, -delta]
        assert tab.locator("img").count() == 0
        assert tab.evaluate("window.wasRun") is None


def test_nothing_is_wider_than_a_phone(browser, study):
    with opened(browser, study / "report.html", viewport={"width": 360, "height": 740}) as tab:
        tab.get_by_role("button", name="g10").click()
        tab.wait_for_selector("#record[open]")
        for part in ("html", "#record"):
            assert tab.locator(part).evaluate("part => part.scrollWidth") <= 360
