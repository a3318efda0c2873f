"""Long records and large batches: scale.py [holter growth batch ptbxl array rows]

The batches are links to the 100 PTB-XL records at hand, so the records repeat.
$RECORDS makes `array` smaller than PTB-XL.
"""

import common  # isort: skip

import os
import tempfile
from pathlib import Path

import numpy as np
from common import linked_records, measure, ptbxl_records, show

import mobiwave
from sample_records import make


def holter():
    leads, rows = ["I", "II", "V1"], []
    part = make.render(make.sinus(8640), 8640, 250, noise=0.02)[[0, 1, 6]]
    writers = {
        "WFDB": lambda folder, x: make.write_wfdb(folder / "holter", x, 250, leads),
        "EDF": lambda folder, x: make.write_edf(folder / "holter.edf", x, 250, leads, "mV", 15),
    }
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder, uses = Path(scratch), []
            for copies in 1, 10:
                record = write(folder, np.tile(part, copies))
                uses.append(
                    measure(
                        "ecg-waves", record, "-o", folder / "waves.csv", "-j", 1, "-q", memory=True
                    )
                )
            both = measure("ecg-waves", record, "-o", folder / "waves.csv", "-j", 2, "-q")
        short, long = uses
        growth = f"{long.wall_s / short.wall_s:.1f}", f"{long.total_mb / short.total_mb:.2f}"
        rows.append(
            [name, f"{long.wall_s:.0f}", f"{both.wall_s:.0f}", f"{long.total_mb:.0f}", *growth]
        )
    header = ["format", "-j 1 (s)", "-j 2 (s)", "peak (MB)", "time over 2.4 h", "memory over 2.4 h"]
    show("24 synthetic hours of 3 leads at 250 Hz", header, rows)


def write_csv(folder, signals, fs):
    rows = np.column_stack([np.arange(signals.shape[1]) / fs, signals.T])
    np.savetxt(folder / "long.csv", rows, "%.3f", ",", header="time_s,II (mV)", comments="")
    return folder / "long.csv"


def write_segments(folder, signals, fs):
    """A record whose segments last 10 s each."""
    frames = 10 * fs
    parts = np.hsplit(signals, signals.shape[1] // frames)
    lines = [f"long/{len(parts)} 1 {fs}"]
    for number, part in enumerate(parts):
        name = f"part{number}"
        np.rint(part * 1000).astype("<i2").tofile(folder / f"{name}.dat")
        header = f"{name} 1 {fs} {frames}\n{name}.dat 16 1000/mV 16 0 0 0 0 II\n"
        (folder / f"{name}.hea").write_text(header)
        lines.append(f"{name} {frames}")
    (folder / "long.hea").write_text("\n".join(lines))
    return folder / "long"


def growth():
    """The start-up would hide a cost that grows too fast, so it is also shown taken off."""
    fs, hour_s, rows = 250, 3600, []
    hour = make.render(make.sinus(hour_s), hour_s, fs, noise=0.02)[[1]]
    lengths = hour[:, : 20 * fs], hour, np.tile(hour, 10)
    for name, write in {"CSV": write_csv, "WFDB in segments of 10 s": write_segments}.items():
        cpu_s = []
        for signals in lengths:
            with tempfile.TemporaryDirectory() as scratch:
                record = write(Path(scratch), signals, fs)
                output = Path(scratch, "waves.csv")
                cpu_s.append(measure("ecg-waves", record, "-o", output, "-j", 1, "-q").cpu_s)
        start_up, short, long = cpu_s
        ratios = long / short, (long - start_up) / (short - start_up)
        rows.append([name, *(f"{figure:.1f}" for figure in (short, long, *ratios))])
    header = ["format", "1 h (CPU s)", "10 h (CPU s)", "ratio", "ratio without start-up"]
    show("Ten times the length, one synthetic lead at 250 Hz", header, rows)


def batch():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        few, many = (linked_records(folder / str(count), count) for count in (2000, 20_000))
        times = [
            [
                measure("ecg-waves", few, "-o", folder / "waves.csv", "-j", jobs, "-q").wall_s
                for jobs in (1, 2)
            ]
            for _ in range(3)
        ]
        small, large, again = (
            measure(
                "ecg-waves", records, "--out-dir", f"{records}.out", "--resume", "-q", memory=True
            )
            for records in (few, many, many)
        )
    most, least = large.parent_mb, small.parent_mb
    one, two = np.mean(times, axis=0)
    rows = [
        ["2,000 records, -j 1 over -j 2", f"{one:.1f} s / {two:.1f} s = {one / two:.2f}"],
        [
            "the parent's memory, 20,000 over 2,000 records",
            f"{most:.0f} MB / {least:.0f} MB = {most / least:.2f}",
        ],
        ["20,000 records into --out-dir", f"{large.wall_s:.0f} s"],
        ["--resume over them with nothing to do", f"{again.wall_s:.1f} s"],
    ]
    show("Batches", ["measure", "value"], rows)


def ptbxl():
    with tempfile.TemporaryDirectory() as scratch:
        records, out = linked_records(Path(scratch, "in"), 21_799), Path(scratch, "waves.csv")
        use = measure("ecg-waves", records, "-o", out, "-j", 2, "-q", memory=True)
        with out.open("rb") as table:
            count = sum(1 for _ in table) - 1
    row = [f"{use.wall_s:.0f}", f"{use.total_mb:.0f}", f"{count:,}"]
    show("21,799 records on two cores", ["wall time (s)", "peak (MB)", "rows"], [row])


def write_array(path, count):
    """The records of `linked_records` as one array of records × samples × leads."""
    records = [mobiwave.read(record).signals.T for record in ptbxl_records()]
    stacked = np.lib.format.open_memmap(path, "w+", "f4", (count, *records[0].shape))
    for number in range(count):
        stacked[number] = records[number % len(records)]
    stacked.flush()
    return path


def array():
    count, rows = int(os.environ.get("RECORDS", 21_799)), []
    described = "--fs", 500, "--leads", 12, "--unit", "mV"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, size, arguments in [
            ("WFDB", count, [linked_records(folder / "wfdb", count)]),
            (".npy", count, [write_array(folder / "all.npy", count), *described]),
            (".npy", count // 10, [write_array(folder / "tenth.npy", count // 10), *described]),
        ]:
            use = measure("ecg-waves", *arguments, "-o", os.devnull, "-j", 2, "-q", memory=True)
            figures = 1000 * use.cpu_s / size, use.wall_s, use.private_mb
            rows.append([name, f"{size:,}", *(f"{figure:.1f}" for figure in figures)])
    header = ["format", "records", "CPU per record (ms)", "wall time (s)", "private memory (MB)"]
    show("Twelve-lead records in one array, on two cores", header, rows)


def rows():
    """An expression table, in which half of the genes have a rhythm."""
    count, hours, random = 20_000, np.arange(0, 48, 2), np.random.default_rng(0)
    level, phase = random.uniform(4, 12, (count, 1)), random.uniform(0, 2 * np.pi, (count, 1))
    rhythm = np.cos(2 * np.pi * hours / 24 - phase) * (np.arange(count)[:, None] % 2)
    genes = level + rhythm + random.normal(0, 0.3, rhythm.shape)
    lines = [",".join(["gene", *(f"ZT{hour}" for hour in hours)])]
    lines += [f"gene{i}," + ",".join(f"{v:.3f}" for v in gene) for i, gene in enumerate(genes)]
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "genes.csv")
        table.write_text("\n".join(lines) + "\n")
        for flags in [], ["--period", "24h"]:
            use = measure("fit-fmm", table, "--rows", "-k", 1, *flags, "-j", 2, "-q")
            results.append([" ".join(["-k 1", *flags]), f"{use.wall_s:.1f}", f"{use.cpu_s:.1f}"])
    show("20,000 rows of 24 samples on two cores", ["flags", "wall time (s)", "CPU (s)"], results)


if __name__ == "__main__":
    common.warm_up()
    parts = {part.__name__: part for part in (holter, growth, batch, ptbxl, array, rows)}
    common.run_chosen(parts, list(parts))
