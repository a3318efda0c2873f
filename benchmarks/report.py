"""The size of the report of 21,799 records, and the time that it takes.

    python benchmarks/report.py [repeated] [whole]

`repeated` analyses the PTB-XL records at hand once, and repeats their rows. `whole` analyses
21,799 links to them, which takes some minutes. Both also time the report of the first hundred
records, since most of the time goes to the pictures, whose number does not grow.
"""

import tempfile
from pathlib import Path

import common

N_RECORDS = 21_799
TABLES = "summary,beats"


def analyse(records, folder):
    common.measure("ecg-waves", records, "--out-dir", folder, "--tables", TABLES, "-q")


def repeat_rows(folder, n_copies):
    """The copies keep their names, so that any of them can be found and drawn."""
    for path in folder.glob("*.csv"):
        header, *rows = path.read_text(encoding="utf-8").splitlines(keepends=True)
        rows *= n_copies
        if path.name == "summary.csv":
            del rows[N_RECORDS:]
        path.write_text("".join([header, *rows]), encoding="utf-8")


def measure_report(folder):
    """Its megabytes, its number of pictures, and the usage of the command."""
    page = folder / "report.html"
    usage = common.measure("report", folder, "-o", page, "-q", memory=True)
    return page.stat().st_size / 1e6, page.read_bytes().count(b"<img "), usage


def compare(title, enlarge):
    common.warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "results"
        analyse(common.linked_records(Path(scratch) / "few", 100), folder)
        results = {100: measure_report(folder)}
        results[N_RECORDS] = measure_report(enlarge(folder))
    few_cpu_s = results[100][-1].cpu_s
    rows = [
        [
            f"{n_records:,}",
            f"{megabytes:.1f}",
            n_pictures,
            f"{usage.wall_s:.1f}",
            f"{usage.cpu_s:.1f}",
            f"{usage.cpu_s / few_cpu_s:.2f}",
            f"{usage.total_mb:.0f}",
        ]
        for n_records, (megabytes, n_pictures, usage) in results.items()
    ]
    header = ["records", "MB", "pictures", "wall s", "CPU s", "CPU ratio", "memory MB"]
    common.show(title, header, rows)


def repeated():
    def enlarge(folder):
        repeat_rows(folder, N_RECORDS // 100 + 1)
        return folder

    compare("The report of repeated rows", enlarge)


def whole():
    def enlarge(folder):
        large = folder.with_name("large")
        analyse(common.linked_records(folder.with_name("many"), N_RECORDS), large)
        return large

    compare("The report of a whole run", enlarge)


if __name__ == "__main__":
    common.run_chosen({"repeated": repeated, "whole": whole}, ["repeated"])
