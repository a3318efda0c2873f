"""Speed beside the peers, on one thread. With no argument, every part runs.

    speed.py [fmm restricted tied afd afd_growth convert ecg start profile]
    speed.py --against CHECKOUT [waves folder start holter fit_fmm convert memory]

We and the peer take turns, so that a change in the machine's speed touches both alike.
"""

import common  # isort: skip

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import against
import fits
import numpy as np
import peers
from common import cpu_time, measure, show
from convert import convert_and_reconstruct

import mobiwave
from mobiwave.batch.compute import CallingProcess
from mobiwave.batch.dispatch import Dispatcher
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import Encoding
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings import configure

TURNS, RECORDS_PER_TURN = 5, 400
STARTS = 9
STAGES = {
    "reading": ["source.open_source", "source.read"],
    "cleaning": ["preprocess.preprocess"],
    "the network": ["network.run"],
    "morphologies, baseline, templates and marks": ["analysis.of"],
    "fitting the templates": ["waves.starting_waves"],
    "fitting each beat": ["waves.fit"],
    "building and writing the table": ["ecg.wave_rows", "frames.encode_each"],
}


def ecg():
    """Our figure is the whole command's CPU time, less its start, from files to a written table."""
    signals = [np.array(mobiwave.read(path).signals) for path in common.ptbxl_records()]
    peers.prominence(signals[0], 500)
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as scratch:
        many = common.linked_records(Path(scratch, "many"), RECORDS_PER_TURN + 2)
        two = common.linked_records(Path(scratch, "two"), 2)
        flags = "-o", Path(scratch, "waves.csv"), "-j", 1, "-q"
        for turn in range(TURNS):
            start_s = measure("ecg-waves", two, *flags).cpu_s
            ours.append((measure("ecg-waves", many, *flags).cpu_s - start_s) / RECORDS_PER_TURN)
            theirs += [cpu_time(peers.prominence, x, 500)[1] for x in signals[turn::TURNS]]
    our_ms, their_ms = 1000 * np.mean(ours), 1000 * np.mean(theirs)
    show(
        "ecg-waves, per 500 Hz PTB-XL record",
        ["mobiwave (ms)", "prominence-delineator (ms)", "ratio"],
        [[f"{our_ms:.2f}", f"{their_ms:.0f}", f"{their_ms / our_ms:.1f}"]],
    )


def import_wall_s():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numba, polars"], check=True)
    return time.perf_counter() - began


def start():
    """Wall times of a cold process, beside that of importing two of our dependencies."""
    with tempfile.TemporaryDirectory() as scratch:
        small, record = Path(scratch, "small.csv"), common.ptbxl_records()[0]
        small.write_text("a,c\n0,1\n0.5+0.1j,1+2j\n-0.3j,2\n")
        commands = {
            "--version": ["--version"],
            "--help": ["--help"],
            "convert, a small table": ["convert", small],
            "ecg-waves, one record": ["ecg-waves", record, "-q"],
        }
        turns = [
            [import_wall_s(), *(measure(*line).wall_s for line in commands.values())]
            for _ in range(STARTS)
        ]
        times = dict(
            zip(["import numba, polars", *commands], np.median(turns, axis=0), strict=True)
        )
        empty_cache = os.environ | {"NUMBA_CACHE_DIR": scratch}
        times["the very first run"] = measure("ecg-waves", record, "-q", env=empty_cache).wall_s
    imports_s = times["import numba, polars"]
    rows = [[name, f"{wall_s:.2f}", f"{wall_s / imports_s:.2f}"] for name, wall_s in times.items()]
    show("Start-up", ["command", "wall time (s)", "over the imports"], rows)


def profile():
    settings = configure.for_command(configure.load(None, {}), "ecg-waves")
    job = Job(command="ecg-waves", settings=settings, tables=("waves",))
    tasks = [Task(path.name, str(path)) for path in common.ptbxl_records()]
    dispatcher = Dispatcher(job, Encoding("csv"), CallingProcess(), Progress())
    list(dispatcher.results(tasks))
    with cProfile.Profile() as profiler:
        list(dispatcher.results(tasks))
    spent_s = {
        f"{Path(file).stem}.{name}": cumulative_s
        for (file, _, name), (*_, cumulative_s, _) in pstats.Stats(profiler).stats.items()
    }
    shares = {
        stage: sum(spent_s[name] for name in names) / spent_s["compute.compute"]
        for stage, names in STAGES.items()
    }
    shares["the rest: beats and windows"] = 1 - sum(shares.values())
    rows = [[stage, f"{share:.0%}"] for stage, share in shares.items()]
    show("Where a record's time goes", ["stage", "share"], rows)


if __name__ == "__main__":
    if len(sys.argv) > 2 and sys.argv[1] == "--against":
        del sys.argv[1]
        sys.exit(against.main(sys.argv.pop(1)))
    common.warm_up()
    parts = fits.PARTS | {"convert": convert_and_reconstruct}
    parts |= {part.__name__: part for part in (ecg, start, profile)}
    common.run_chosen(parts, list(parts))
