"""Speed beside the peers, on one thread: speed.py [fmm afd ecg start profile]

We and the peer take turns, so that a change in the machine's speed touches both alike.
"""

import common  # isort: skip

import cProfile
import json
import os
import pstats
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import peers
from common import DATA, ROOT, cpu_time, measure, show

import mobiwave


def r2(x, fitted):
    return 1 - np.sum((x - fitted) ** 2) / np.sum((x - x.mean(axis=-1, keepdims=True)) ** 2)


def compare(title, peer, ours, theirs, *more):
    row = [
        f"{1000 * ours:.2f}",
        f"{1000 * theirs:.0f}",
        f"{theirs / ours:.1f}",
        *(v for _, v in more),
    ]
    show(title, ["mobiwave (ms)", f"{peer} (ms)", "ratio", *(name for name, _ in more)], [row])


def fmm():
    import fmmpy

    beats = [
        np.loadtxt(path, delimiter=",", skiprows=1).T for path in sorted(DATA.glob("beats/*.csv"))
    ]
    fmmpy.fit_fmm(beats[0], n_back=5)
    ours = np.array([mobiwave.fit_fmm(x, k=5).r2 for x in beats])
    times, theirs = [], []
    for x in beats:
        fit, seconds = cpu_time(fmmpy.fit_fmm, x, n_back=5, max_iter=8)
        theirs.append(np.average(fit.R2, weights=x.var(axis=1)))
        times.append(
            [
                cpu_time(lambda: [mobiwave.fit_fmm(each, k=5) for each in beats])[1] / len(beats),
                seconds,
            ]
        )
    quality = ("mean R²", f"{ours.mean():.4f} against {np.mean(theirs):.4f}")
    wins = ("R² at least as high", f"{np.sum(ours >= theirs)} of {len(beats)}")
    compare("fit_fmm, K = 5, per beat", "fmmpy, 8 sweeps", *np.mean(times, axis=0), quality, wins)


def afd():
    windows, rows = common.eeg_windows(), []
    line = [ROOT / "benchmarks/.peers/toolbox/bin/python", ROOT / "benchmarks/toolbox_server.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    mobiwave.fit_afd(windows[0], 15)
    with subprocess.Popen(line, text=True, **pipes) as toolbox:
        for x in [*windows] * 4:
            print(json.dumps(x.tolist()), file=toolbox.stdin, flush=True)
            seconds, fitted = json.loads(toolbox.stdout.readline())
            ours = cpu_time(lambda: [mobiwave.fit_afd(each, 15) for each in windows])[1] / len(
                windows
            )
            rows.append([ours, seconds, mobiwave.fit_afd(x, 15).r2, r2(x, fitted)])
    ours, theirs, *quality = np.mean(rows, axis=0)
    compare(
        "Core AFD, K = 15, on 1,000 EEG samples",
        "AFD toolbox",
        ours,
        theirs,
        ("mean R²", "{:.4f} against {:.4f}".format(*quality)),
    )

    eeg = mobiwave.read(next(DATA.glob("eeg/*.edf")), "eeg").signals
    sizes = [(1, 1000), (1, 10_000), (2, 1000), (20, 1000)]
    times = np.median(
        [[cpu_time(mobiwave.fit_afd, eeg[:c, :n], 15)[1] for c, n in sizes] for _ in range(30)],
        axis=0,
    )
    rows = [["1,000 to 10,000 samples", f"{times[1] / times[0]:.1f}", "13.3 (n log n)"]]
    rows.append(["2 to 20 channels", f"{times[3] / times[2]:.1f}", "10"])
    show("Core AFD at ten times the size", ["growth", "cost ratio", "bound"], rows)


def ecg():
    """Our figure is the whole command's CPU time, less its start, from files to a written table."""
    signals = [np.array(mobiwave.read(path).signals) for path in common.ptbxl_records()]
    peers.prominence(signals[0], 500)
    times = []
    with tempfile.TemporaryDirectory() as scratch:
        records, out = common.linked_records(Path(scratch, "in"), 301), Path(scratch, "waves.csv")
        for turn in range(5):
            many, one = (
                measure("ecg-waves", what, "-o", out, "-j", 1, "-q").cpu_s
                for what in (records, records / "0003")
            )
            theirs = [cpu_time(peers.prominence, x, 500)[1] for x in signals[turn::5]]
            times.append([(many - one) / 300, np.mean(theirs)])
    compare("ecg-waves, per 500 Hz PTB-XL record", "prominence-delineator", *np.mean(times, axis=0))


def start():
    with tempfile.TemporaryDirectory() as scratch:
        small, record = Path(scratch, "small.csv"), common.ptbxl_records()[0]
        small.write_text("a,c\n0,1\n0.5+0.1j,1+2j\n-0.3j,2\n")
        commands = {
            "--version": ["--version"],
            "--help": ["--help"],
            "convert, a small table": ["convert", small],
            "ecg-waves, one record": ["ecg-waves", record, "-q"],
        }
        rows = [
            [name, f"{np.median([measure(*line).wall_s for _ in range(7)]):.2f}"]
            for name, line in commands.items()
        ]
        cold = os.environ | {"NUMBA_CACHE_DIR": scratch}
        for name in "the very first run", "the run after it":
            rows.append([name, f"{measure('ecg-waves', record, '-q', env=cold).wall_s:.2f}"])
    show("Start-up", ["command", "wall time (s)"], rows)


def profile():
    from mobiwave.batch import answers
    from mobiwave.pipeline import job
    from mobiwave.settings import configure

    settings = configure.for_command(configure.load(None, {}), "ecg-waves")
    work = job.Job("ecg-waves", settings, ("waves",))
    tasks = [job.Task(path.name, str(path)) for path in common.ptbxl_records()]
    answers.answer(work, tasks[0], 0)
    with cProfile.Profile() as profiler:
        for task in tasks:
            answers.answer(work, task, 0)
    spent = {
        f"{Path(file).stem}.{name}": row[3]
        for (file, _, name), row in pstats.Stats(profiler).stats.items()
    }
    stages = {
        "reading": ["source.open_source", "source.read"],
        "cleaning and beat detection": ["strip.prepare", "detect.detect"],
        "fitting the templates": ["labels.fit_template"],
        "fitting each beat": ["analysis.fit"],
        "building and writing the table": ["ecg_tables.waves", "frames.encode"],
    }
    shares = {
        stage: sum(map(spent.get, names)) / spent["answers.answer"]
        for stage, names in stages.items()
    }
    shares["kinds, baseline, templates and boundaries"] = 1 - sum(shares.values())
    show(
        "Where a record's time goes",
        ["stage", "share"],
        [[stage, f"{share:.0%}"] for stage, share in shares.items()],
    )


if __name__ == "__main__":
    common.warm_up()
    parts = {part.__name__: part for part in (fmm, afd, ecg, start, profile)}
    common.run_chosen(parts, list(parts))
