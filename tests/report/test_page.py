"""What the report says of a folder."""

import base64
import datetime
import gzip
import json
import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from mobiwave import plots
from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.tables import frames, sinks
from mobiwave.report import distributions, extremes, figures, page, records
from mobiwave.report.folder import FolderTables
from sample_records import make
from tests.helpers import EEG, ROOT, run, write_ecgs

pytestmark = pytest.mark.filterwarnings("ignore:some pictures are left out")


def table_of(html):
    """Return the table of records, as a dictionary of headings and values for each name."""
    data = json.loads(re.search(r'id="data">(.*?)</script>', html)[1])
    headings = [heading for heading, _ in data["columns"]]
    return {
        name: dict(zip(headings, values, strict=True)) | {"flags": flags}
        for name, values, flags, *_ in data["records"]
    }


@pytest.fixture
def drawn(monkeypatch):
    """Collect the pictures that the report asks for, without drawing them, to save time."""
    found = []

    def keep(picture):
        found.append(picture)
        return SimpleNamespace(small_png=lambda: b"png")

    monkeypatch.setattr(plots, "figure", keep)
    return found


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    home = tmp_path_factory.mktemp("batch")
    write_ecgs(home / "in", 6)
    for name in "ab":
        (home / f"in/{name}.hea").write_text(f"{name} 1 250 900\n{name}.dat 16 200 16 0 0 0 0 II\n")
    run("ecg-waves", "in", "--out-dir", "out", "-j", 1, cwd=home, code=1)
    return home / "out"


def test_the_command_writes_a_page_with_pictures(here):
    write_ecgs("in", 1)
    run("ecg-waves", "in", "--out-dir", "out")
    assert run("report", "out").stdout.decode().strip() == "out/report.html"
    [image] = re.findall(r"image/png;base64,([^\"]*)", Path("out/report.html").read_text("utf-8"))
    assert base64.b64decode(image).startswith(b"\x89PNG")
    assert "ends in .html" in run("report", "out", "-o", "out/beats.csv", code=2).stderr


def test_the_date_is_the_runs_even_in_a_copy(batch, here, drawn):
    shutil.copytree(batch, "out")
    os.utime("out/run.json", (0, 0))
    date = re.search(r" on (\d{4}-\d\d-\d\d) at ", page.render(Path("out")))[1]
    assert abs(datetime.date.today() - datetime.date.fromisoformat(date)).days <= 1


def test_a_batch_has_its_summary_its_failures_and_its_worst_record(batch, drawn):
    before = {path: path.stat().st_mtime_ns for path in batch.rglob("*")}
    html = page.render(batch)
    shown, summary = table_of(html), pl.read_csv(batch / "summary.csv")
    for row in summary.iter_rows(named=True):
        assert shown[row["record"]]["QT (ms)"] == pytest.approx(row["qt_ms"], abs=0.5)
    assert shown["in/a"]["flags"] == shown["in/b"]["flags"] == ["failed"]
    assert html.count("in/a, in/b") == 1  # under one cause
    worst = summary.sort("r2").row(0, named=True)
    assert drawn[0].summary["record"] == worst["record"]
    assert drawn[0].summary["r2"] == pytest.approx(worst["r2"])
    assert {path: path.stat().st_mtime_ns for path in batch.rglob("*")} == before


@pytest.mark.parametrize("table", ["beats", "trend", "waves", "fiducials", "leads"])
def test_any_one_table_makes_a_report(batch, here, drawn, table):
    shutil.copytree(batch, "out")
    for path in Path("out").glob("*.csv"):
        if path.stem not in (table, "errors"):
            path.unlink()
    shown, full = table_of(page.render(Path("out"))), table_of(page.render(batch))
    assert list(shown) == list(full)
    for heading in shown["in/r003"].keys() - {"flags", "R²"}:
        assert shown["in/r003"][heading] == pytest.approx(full["in/r003"][heading], abs=1)


@pytest.mark.parametrize("form", ["csv", "csv.gz", "json", "jsonl", "parquet"])
def test_each_format_gives_back_names_and_numbers(batch, here, form):
    layout = {"record": str, "n_beats": int, "r2": float}
    rows = [("00017", 3, None), ('=a,"b"\n]}', 0, 0.25)]
    plain = form.removesuffix(".gz")
    with Path(f"summary.{plain}").open("wb") as file:
        sink = sinks.Sink(file, plain, "summary", layout)
        sink.write(frames.encode(frames.from_tuples(layout, rows), plain))
        sink.close()
    if form != plain:
        Path("summary.csv.gz").write_bytes(gzip.compress(Path("summary.csv").read_bytes()))
        Path("summary.csv").unlink()
    shutil.copy(batch / "run.json", here)
    assert FolderTables(here).read("summary", layout | {"newer": float}).rows() == [
        (*row, None) for row in rows
    ]


@pytest.mark.parametrize("name", ["ecg-folder", "fmm-folder"])
@pytest.mark.parametrize("release", ["c15dc77", "bab63a4"])
def test_a_folder_of_a_release_whose_records_have_moved(release, name):
    with pytest.warns(MobiwaveWarning, match="has moved or changed"):
        html = page.render(ROOT / "tests/release" / release / name)
    assert 'id="parameters"' in html
    [row] = table_of(html).values()
    assert 0.5 < row["R²"] < 1
    assert "<img" not in html


@pytest.mark.parametrize("command", ["ecg-waves", "fit-fmm"])
def test_a_run_in_which_every_record_failed(here, command):
    Path("junk.hea").write_text("junk")
    run(command, "junk", "--out-dir", "out", code=1)
    assert table_of(page.render(Path("out"))) == {"junk": {"flags": ["failed"]}}


def test_a_changed_record_is_not_drawn(here, drawn):
    write_ecgs("in", 1)
    run("ecg-waves", "in", "--out-dir", "out")
    write_ecgs("in", 1, seconds=7)
    assert "has moved or changed" in page.render(Path("out"))
    assert drawn == []


def test_a_fit_folder_shows_its_worst_window(here, drawn):
    run("fit-afd", EEG, "--channels", "O1,O2", "--window", 2, "-k", 4, "--out-dir", "out")
    segments = pl.read_csv("out/segments.csv")
    [row] = table_of(page.render(Path("out"))).values()
    assert (row["Segments"], row["Components"]) == (len(segments), 4)
    worst = segments.sort("r2").row(0, named=True)
    shown = drawn[-1]
    assert shown.start_s == pytest.approx(worst["start_s"])
    [(_, model)] = shown.fits
    r2 = 1 - (shown.x - model.predict()).var(axis=1).sum() / shown.x.var(axis=1).sum()
    assert r2 == pytest.approx(worst["r2"])

    Path("out/segments.csv").unlink()
    [estimated] = table_of(page.render(Path("out"))).values()
    assert estimated == row | {
        name: pytest.approx(row[name], abs=0.05) for name in ("R²", "Lowest R²")
    }


@pytest.fixture(scope="module")
def holter(tmp_path_factory):
    """At 60 a minute, but for 100 from 150 to 170 s, and a pause from 40 to just after 43 s."""
    home = tmp_path_factory.mktemp("holter")
    onsets = [*range(1, 41), *np.arange(43.02, 150), *np.arange(150, 170, 0.6), *range(171, 200)]
    beats = [make.Beat(onset, qt=0.36) for onset in onsets]
    make.write_wfdb(home / "day", make.render(beats, 200, 250)[:2], 250)
    run("ecg-waves", "day", "--out-dir", "out", "--trend-window", 30, cwd=home)
    return home / "out"


@pytest.mark.parametrize("without", [None, "beats", "trend"])
def test_a_long_record_has_its_trends_and_strips_of_its_extremes(holter, here, drawn, without):
    shutil.copytree(holter, "out")
    if without:
        Path(f"out/{without}.csv").unlink()
    html = page.render(Path("out"))
    trends, pause, fastest, *_ = drawn
    assert trends.trends.edges_s[-1] == 200
    assert pause.tracing.episodes == (pytest.approx((40, 43, "pause"), abs=0.1),)
    assert table_of(html)["day"]["Pauses"] == 1
    assert re.search(r'id="episodes".*3 s at 0:40 in day', html, re.S)
    assert np.nansum(trends.trends.columns["n_beats"]) == trends.summary["n_beats"]
    assert re.search(r"Fastest rate[^:]*: 100 bpm", html)
    assert 145 <= fastest.tracing.start_s <= 165
    if without != "beats":
        assert re.search(r"Longest RR interval: 3,0[12]\d ms \(0:41\.[56]", html)


@pytest.mark.parametrize("seconds", [10, 70])
def test_a_record_without_beats_is_shown_by_its_episode(here, seconds):
    t = np.arange(seconds * 250) / 250
    flutter = np.sin(2 * np.pi * 5 * t + 2 * np.sin(2 * t)) * (0.7 + 0.3 * np.sin(3 * t))
    make.write_wfdb("flutter", flutter[None], 250, ["II"])
    run("ecg-waves", "flutter", "--out-dir", "out")
    html = page.render(Path("out"))
    assert table_of(html)["flutter"]["Beats"] == 0
    assert re.search(r'id="episodes".*<b>disorganised', html, re.S)
    assert html.count("<img") == (1 if seconds == 10 else 2)


def test_a_noisy_beat_makes_no_extreme():
    rr_ms = [1000.0] * 20
    rr_ms[5], rr_ms[15] = 4000, 1500
    flags = ["noisy" if index == 4 else None for index in range(20)]
    beats = pl.DataFrame({"qrs_s": np.cumsum(rr_ms) / 1000, "rr_ms": rr_ms, "flags": flags})
    [pause] = (each for each in extremes.EXTREMES if "RR" in each.title)
    assert extremes.find_extreme(pause, beats).value == "1,500 ms"


def test_one_noisy_beat_does_not_break_a_run_but_noise_makes_none():
    flags = ["noisy;ectopic"] * 9 + [None, "ectopic", "noisy;ectopic", "ectopic", "ectopic", None]
    beats = pl.DataFrame({"qrs_s": range(len(flags)), "flags": flags})
    [runs] = (each for each in extremes.EXTREMES if "ectopic" in each.title)
    assert extremes.find_extreme(runs, beats)[1:3] == ("4 in a row", 10)


def test_the_worst_the_typical_and_each_flag_are_chosen_once():
    flags = ["no_p" if index in (0, 70) else None for index in range(100)]
    rows = pl.DataFrame({"record": list(map(str, range(100))), "r2": range(100), "flags": flags})
    chosen = [int(pick.row["record"]) for pick in figures.choose(rows.reverse())]
    assert chosen == [0, 1, 2, 3, 4, 5, 50, 51, 52, 53, 70]


def test_messages_that_differ_in_particulars_have_one_cause():
    texts = ["I, V2: flat or missing", "aVF: flat or missing", "no beats found: it is flat"]
    texts += ["x.dat has 12 of 900 bytes", "in/y.dat has 0 of 1,200 bytes"]
    found = distributions.causes(pl.DataFrame({"record": list("abcde"), "message": texts}))
    assert found == [
        (texts[0], True, ["a", "b"]),
        (texts[3], True, ["d", "e"]),
        (texts[2], False, ["c"]),
    ]


def test_a_histogram_counts_every_value_and_is_not_stretched_by_an_outlier():
    values = [*np.linspace(300, 499, 2000), 9000, None]
    rows = pl.DataFrame({"qt_ms": values})
    [histogram] = distributions.histograms(rows, distributions.QUANTITIES)
    assert sum(bar.n_values for bar in histogram.bars) == 2001
    assert histogram.bars[0].label == "300 to 305"
    assert histogram.bars[-1].label == "495 to 9,000"
    assert histogram.caption.endswith("1 empty")


def test_angles_are_summarised_around_the_circle():
    rows = pl.DataFrame({"qrs_axis_deg": [160.0, 170, 175, -170, -160]})
    [histogram] = distributions.histograms(rows, distributions.QUANTITIES)
    assert histogram.caption.startswith("median 175; 90% from 162 to −162")


def test_every_flag_of_the_manual_has_its_meaning():
    manual = (ROOT / "docs/reference/tables.md").read_text("utf-8")
    tables = re.findall(r"^\| flag \|.*?\n\n", manual, re.M | re.S)
    cells = re.findall(r"^\| (`.*?) \|", "".join(tables), re.M)
    flags = set(re.findall(r"\w+", " ".join(cells)))
    assert {"noisy", "pause"} <= flags <= distributions.FLAG_MEANINGS.keys()


def test_the_flags_of_segments_are_gathered_for_their_record():
    flags = ["edge;noisy", None, "noisy"]
    segments = pl.DataFrame({"record": "a", "components": 5, "r2": [0.2, 0.9, 0.8], "flags": flags})
    assert records.of_fits(segments).row(0) == ("a", 3, 5, 0.8, 0.2, "edge;noisy")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("run.json", None, "has no run.json"),
        ("run.json", "{}", "does not describe a run"),
        ("summary.csv", "record,n_beats\na,many\n", "summary.csv: the table cannot be read"),
        ("summary.csv", "", "summary.csv: the table cannot be read"),
        ("summary.csv", "record, n_beats\na, 2\n", "its header is not"),
        ("summary.csv", "record,n_beats,r2\ra,2,1\r", "its header is not"),
    ],
)
def test_a_damaged_folder_is_named_with_the_cause(batch, here, name, content, cause):
    shutil.copytree(batch, "out")
    Path("out", name).unlink()
    if content is not None:
        Path("out", name).write_text(content)
    with pytest.raises(InputError, match=cause):
        page.render(Path("out"))
