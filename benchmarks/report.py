"""The report of 21,799 records in five groups: its size, and the time to make and to open it.

    python benchmarks/report.py [repeated] [whole]

`repeated` analyses the PTB-XL records at hand once, and repeats their rows under new names. The
repeats lie too far apart for gzip to notice. `whole` analyses 21,799 links to the records, which
takes some minutes. Both also time the report of the first hundred records, since the number of
pictures does not grow. Opening needs Playwright and Chromium.
"""

import shutil
import tempfile
import time
from pathlib import Path

import common
import polars as pl
from playwright.sync_api import sync_playwright

N_RECORDS = 21_799
TABLES = "summary", "leads"
CLASSES = "NORM", "MI", "STTC", "CD", "HYP", "MI;STTC", "NORM"


def analyse(records, folder):
    common.measure("ecg-waves", records, "--out-dir", folder, "--tables", ",".join(TABLES), "-q")
    return folder


def repeat_rows(folder):
    """Copies have no files, so a flag and an R² of their own keep them from being drawn."""
    for table in TABLES:
        rows = pl.read_csv(folder / f"{table}.csv", infer_schema=False)
        n_records = rows["record"].n_unique()
        copies = [
            rows.with_columns(pl.col("record") + f"-{n}", r2=pl.lit("0.999"), flags=pl.lit("copy"))
            for n in range(N_RECORDS // n_records)
        ]
        n_rows = len(rows) * N_RECORDS // n_records
        pl.concat([rows, *copies]).head(n_rows).write_csv(folder / f"{table}.csv")
    return folder


def opening_times(page):
    """The seconds until the table and the comparison are drawn, and then until a record is."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(offline=True)
        began = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector("#group-beats svg")
        opened = time.perf_counter()
        tab.locator("#records td button").first.dispatch_event("click")
        tab.wait_for_selector("#record-beat svg")
        return opened - began, time.perf_counter() - opened


def measure_report(folder):
    page, labels = folder / "report.html", folder / "labels.csv"
    records = pl.read_csv(folder / "summary.csv", columns=["record"])
    classes = [CLASSES[row % len(CLASSES)] for row in range(len(records))]
    records.with_columns(classes=pl.Series(classes)).write_csv(labels)
    usage = common.measure(
        "report", folder, "--labels", labels, "--by", "classes", "-q", memory=True
    )
    return [
        f"{len(records):,}",
        f"{page.stat().st_size / 1e6:.1f}",
        page.read_bytes().count(b"<img "),
        f"{usage.cpu_s:.1f}",
        f"{usage.total_mb:.0f}",
        *(f"{seconds:.2f}" for seconds in opening_times(page)),
    ]


def compare(title, enlarge):
    common.warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        few = common.linked_records(Path(scratch) / "few", 100)
        folder = analyse(few, Path(scratch) / "results")
        rows = [measure_report(folder), measure_report(enlarge(folder))]
    header = ["records", "MB", "pictures", "CPU s", "memory MB", "opens in s", "first record s"]
    common.show(title, header, rows)


def repeated():
    compare("The report of repeated rows", repeat_rows)


def whole():
    def enlarge(folder):
        many = common.linked_records(folder.with_name("many"), N_RECORDS)
        return analyse(many, folder.with_name("large"))

    compare("The report of a whole run", enlarge)


if __name__ == "__main__":
    common.run_chosen({"repeated": repeated, "whole": whole}, ["repeated"])
