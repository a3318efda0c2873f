"""The cost of `convert` and `reconstruct`, beside that of the fit and of writing the rows.

Run it as `python benchmarks/convert.py`; speed.py runs it too.
"""

import io
import tempfile
from pathlib import Path

from common import DATA, cpu_time, measure, show, warm_up  # isort: skip

import numpy as np
import polars as pl

COPIES = 5
"""Of the two EEG records, which makes 198,400 rows of coefficients."""
RUNS = 9
LENGTHS = 1, 5
"""In copies of that table, for the memory."""


def convert_and_reconstruct():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = _against_the_fit(folder)
        _memory_by_length(table, folder)
        _against_writing(table, folder)


def _best(*arguments):
    return min((measure(*arguments) for _ in range(RUNS)), key=lambda usage: usage.cpu_s)


def _against_the_fit(folder):
    """Show the CPU time of the fit and of both conversions, and return the fit's table."""
    records = folder / "records"
    records.mkdir()
    for copy in range(COPIES):
        for record in DATA.glob("eeg/*.edf"):
            (records / f"{copy}-{record.name}").symlink_to(record)
    afd, fmm = folder / "afd.csv", folder / "fmm.csv"
    flags = "--window", 1, "-k", 15, "-j", 1, "-q"
    commands = {
        "fit-afd --window 1 -k 15": ["fit-afd", records, *flags, "-o", afd],
        "convert to FMM": ["convert", afd, "-o", fmm],
        "convert back to AFD": ["convert", fmm],
    }
    turns = [[measure(*line).cpu_s for line in commands.values()] for _ in range(RUNS)]
    cpu_s = np.median(turns, axis=0)
    table = pl.read_csv(afd)
    rows = [
        (name, f"{s:.2f}", f"{s / cpu_s[0]:.2f}") for name, s in zip(commands, cpu_s, strict=True)
    ]
    show(f"convert, {table.height:,} rows, start-up included", ["", "CPU s", "of the fit"], rows)
    return table


def _memory_by_length(table, folder):
    writers = {
        "csv": lambda frame, path: frame.write_csv(path),
        "jsonl": lambda frame, path: frame.write_ndjson(path),
        "parquet": lambda frame, path: frame.write_parquet(path, row_group_size=2**17),
    }
    peaks = {form: [] for form in writers}
    for length in LENGTHS:
        copies = (table.with_columns(pl.col("record") + str(copy)) for copy in range(length))
        longer = pl.concat(copies)
        for form, write in writers.items():
            path = folder / f"long.{form}"
            write(longer, path)
            peaks[form].append(f"{measure('convert', path, memory=True).total_mb:.0f}")
            path.unlink()
    header = ["", *(f"{length * table.height:,} rows" for length in LENGTHS)]
    show("convert, peak memory in MB", header, [(form, *mb) for form, mb in peaks.items()])


def _against_writing(table, folder):
    """Start-up is taken off, by running a table of one model too."""
    one_model, two_records = folder / "one.csv", folder / "two.csv"
    table.head(16).write_csv(one_model)
    table.head(table.height // COPIES).write_csv(two_records)
    start_up_s = _best("reconstruct", one_model).cpu_s
    whole_s = _best("reconstruct", two_records).cpu_s - start_up_s

    measure("reconstruct", two_records, "-o", folder / "samples.parquet")
    samples = pl.read_parquet(folder / "samples.parquet")
    writing_s = min(cpu_time(samples.write_csv, io.BytesIO())[1] for _ in range(RUNS))
    rows = [
        ("Polars writes these rows as CSV", f"{writing_s:.2f}", "1.00"),
        ("reconstruct, without start-up", f"{whole_s:.2f}", f"{whole_s / writing_s:.2f}"),
    ]
    show(f"reconstruct, {samples.height:,} rows", ["", "CPU s", "of writing"], rows)


if __name__ == "__main__":
    warm_up()
    convert_and_reconstruct()
