"""What the benchmarks share. Import it before NumPy, so that everything runs on one thread."""

import compileall
import contextlib
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("MOBIWAVE_SHARED", ROOT.parent / "shared"))
DATA = SHARED / "data"
MOBIWAVE = Path(sys.executable).with_name("mobiwave")

os.environ.update(
    OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1", MPLBACKEND="Agg"
)
sys.path.insert(0, str(ROOT))
if not DATA.is_dir():
    sys.exit(f"{DATA} is missing; docs/accuracy.md says what it holds")


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    parent_mb: float
    total_mb: float
    """The sum of each process's peak."""
    private_mb: float
    """The same without the pages of files, which the system can take back at any time."""


def warm_up():
    """Compile the bytecode and the kernels, as an installation and a first run do."""
    compileall.compile_dir(ROOT / "mobiwave", quiet=1)
    measure("ecg-waves", ROOT / "sample_records/synthetic_ecg", "-q")


def measure(*arguments, memory=False, **options):
    """Run the command. The CPU time includes its workers'."""
    before, began, peaks = _children_cpu_s(), time.perf_counter(), {}
    private = {}
    process = subprocess.Popen(
        [MOBIWAVE, *map(str, arguments)], stdout=subprocess.DEVNULL, **options
    )
    while memory and process.poll() is None:
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            for each in [process, *psutil.Process(process.pid).children()]:
                status = Path(f"/proc/{each.pid}/status").read_text()
                peaks[each.pid] = int(status.split("VmHWM:")[1].split()[0]) / 1024
                now_mb = int(status.split("RssAnon:")[1].split()[0]) / 1024
                private[each.pid] = max(private.get(each.pid, 0), now_mb)
        time.sleep(0.1)
    if process.wait():
        sys.exit(f"mobiwave {' '.join(map(str, arguments))} failed")
    wall, cpu = time.perf_counter() - began, _children_cpu_s() - before
    return Usage(wall, cpu, peaks.get(process.pid, 0), sum(peaks.values()), sum(private.values()))


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def cpu_time(function, *arguments, **options):
    """The result of a call, and its CPU time in seconds."""
    began = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - began


def ptbxl_records():
    return sorted(path.with_suffix("") for path in DATA.glob("ptbxl/records500/*/*.hea"))


def linked_records(folder, count):
    """`count` records that are links to the PTB-XL records at hand, over and over."""
    records = ptbxl_records()
    for number in range(count):
        record, subfolder = records[number % len(records)], folder / f"{number // len(records):04}"
        subfolder.mkdir(parents=True, exist_ok=True)
        for suffix in ".hea", ".dat":
            (subfolder / (record.name + suffix)).symlink_to(record.with_suffix(suffix))
    return folder


def eeg_windows():
    """Fp1 − F7 in windows of 10 s at 100 Hz, which is 1,000 samples as in the paper."""
    import numpy as np
    from scipy.signal import decimate

    import mobiwave

    records = (mobiwave.read(path, "Fp1,F7", stop=60) for path in sorted(DATA.glob("eeg/*.edf")))
    return np.vstack([decimate(np.subtract(*r.signals), 5).reshape(-1, 1000) for r in records])


def show(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run_chosen(parts, default):
    """Run the parts named on the command line, or else the default ones."""
    names = sys.argv[1:] or default
    if not set(names) <= set(parts):
        sys.exit(f"the parts are: {', '.join(parts)}")
    for name in names:
        parts[name]()
