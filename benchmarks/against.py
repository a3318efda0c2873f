"""This checkout beside another, such as a release: speed.py --against CHECKOUT [PART ...]

The two run at the same time on one core, so that a change in the machine's speed meets both. A
ratio is the median of those of $TURNS turns.
Times are CPU times with the workers'. Both use this environment's packages.
"""

import common  # isort: skip

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, MOBIWAVE, ROOT, linked_records, measure

from sample_records import make

TURNS = int(os.environ.get("TURNS", 7))
RECORDS_PER_TURN = 400
FIT_FMM = """
import pathlib, sys, time, numpy, mobiwave
beats = [numpy.loadtxt(path, delimiter=",", skiprows=1).T for path in sys.argv[1:]]
mobiwave.fit_fmm(beats[0], k=5)
began = time.process_time()
for beat in 20 * beats:
    mobiwave.fit_fmm(beat, k=5)
print(1000 * (time.process_time() - began) / (20 * len(beats)))
"""


def _print_row(name, figures):
    figures = np.array(figures)
    ours, theirs = np.median(figures, axis=0)
    low, ratio, high = np.quantile(figures[:, 0] / figures[:, 1], [0, 0.5, 1])
    print(
        f"| {name} | {ours:.3g} | {theirs:.3g} | {ratio:.2f} | {low:.2f}-{high:.2f} |", flush=True
    )


def _cpu_s(process):
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, process.args))} failed")
    return usage.ru_utime + usage.ru_stime


class Comparison:
    """Each public method is a part, which prints its rows of one table."""

    PARTS = "waves", "folder", "start", "holter", "fit_fmm", "convert", "memory"

    def __init__(self, other, scratch):
        self._scratch = scratch
        self._environments = [os.environ | {"PYTHONPATH": str(root)} for root in (ROOT, other)]
        for root, env in zip((ROOT, other), self._environments, strict=True):
            compileall.compile_dir(root / "mobiwave", quiet=1)
            measure("ecg-waves", ROOT / "sample_records/synthetic_ecg", "-q", env=env)

    def _at_once(self, line, figure=_cpu_s):
        """Both checkouts' figures for a command line. Each runs in an empty folder."""
        core = {min(os.sched_getaffinity(0))}
        options = {"stdout": subprocess.PIPE, "preexec_fn": lambda: os.sched_setaffinity(0, core)}
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            sides = zip(self._environments, (ours, theirs), strict=True)
            pair = [subprocess.Popen(line, env=env, cwd=cwd, **options) for env, cwd in sides]
            return np.array([figure(process) for process in pair])

    def _compare(self, name, line, figure=_cpu_s, turns=TURNS):
        _print_row(name, [self._at_once(line, figure) for _ in range(turns)])

    def _records(self, count):
        folder = self._scratch / f"{count}-records"
        return folder if folder.exists() else linked_records(folder, count)

    def _per_record(self, name, target):
        def cpu_s(count):
            flags = target, "out", "-j", "1", "-q"
            return self._at_once([MOBIWAVE, "ecg-waves", self._records(count), *flags])

        without_start_s = [cpu_s(RECORDS_PER_TURN + 2) - cpu_s(2) for _ in range(TURNS)]
        per_record_ms = 1000 * np.array(without_start_s) / RECORDS_PER_TURN
        _print_row(f"a PTB-XL record, {name} (ms)", per_record_ms)

    def waves(self):
        self._per_record("`waves`", "-o")

    def folder(self):
        self._per_record("a whole output folder", "--out-dir")

    def start(self):
        record = common.ptbxl_records()[0]
        line = [MOBIWAVE, "ecg-waves", record, "-o", "one.csv", "-q"]
        self._compare("one record from a cold start (s)", line)

    def holter(self):
        part = make.render(make.sinus(8640), 8640, 250, noise=0.02)[[0, 1, 6]]
        leads = ["I", "II", "V1"]
        record = make.write_wfdb(self._scratch / "holter", np.tile(part, 10), 250, leads)
        line = [MOBIWAVE, "ecg-waves", record, "-o", "holter.csv", "-j", "1", "-q"]
        self._compare("24 synthetic hours of 3 leads (s)", line, turns=1)

    def fit_fmm(self):
        line = [sys.executable, "-P", "-c", FIT_FMM, *sorted(DATA.glob("beats/*.csv"))]
        self._compare(
            "`fit_fmm` on a beat of 8 leads (ms)", line, lambda done: float(done.communicate()[0])
        )

    def convert(self):
        table = self._scratch / "afd.csv"
        measure("fit-afd", DATA / "eeg", "--window", 1, "-k", 15, "-o", table, "-q")
        line = [MOBIWAVE, "convert", table, "-o", "fmm.csv", "-q"]
        self._compare("`convert` of two EEG records' coefficients (s)", line)

    def memory(self):
        line = "ecg-waves", self._records(2000), "-j", 2, "-q", "--out-dir"
        peaks_mb = [
            measure(*line, self._scratch / f"out{side}", env=env, memory=True).total_mb
            for side, env in enumerate(self._environments)
        ]
        _print_row("peak memory of 2,000 records into a folder, `-j 2` (MB)", [peaks_mb])


def main(checkout):
    other = Path(checkout).resolve()
    if not (other / "mobiwave/__init__.py").is_file():
        sys.exit(f"{other} is not a checkout of mobiwave")
    with tempfile.TemporaryDirectory() as scratch:
        comparison = Comparison(other, Path(scratch))
        common.show(f"Against {other}", ["task", "here", "there", "ratio", "range of turns"], [])
        parts = {name: getattr(comparison, name) for name in Comparison.PARTS}
        common.run_chosen(parts, list(parts))
