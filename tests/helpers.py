"""What many tests need: signals with a known truth, and a way to run the command."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

import mobiwave
from sample_records import make

ROOT = Path(__file__).resolve().parents[1]
ECG = ROOT / "sample_records" / "synthetic_ecg"
EEG = ROOT / "sample_records" / "synthetic_eeg.edf"
COMMAND = [sys.executable, "-m", "mobiwave"]

# Three waves in time order: A, α, β and ω.
WAVES = np.array([[1.0, 4.2, 2.6, 0.12], [2.0, 5.8, 3.4, 0.05], [0.8, 1.4, 0.7, 0.25]])
TOY_POLES = np.array([0.6 * np.exp(2.5j), 0.74 * np.exp(5.5j)])
TOY_COEFFICIENTS = np.array([0, 2 * np.exp(3.65j), np.exp(2.15j)])
TOY_FMM = {
    "M": 2.6138205,
    "A": [2.83263605, 1.60269549],
    "alpha": [5.64159265, 2.35840735],
    "beta": [3.15040844, 3.83210744],
    "omega": [0.25, 0.14942529],
}


def phases(n):
    return 2 * np.pi * np.arange(n) / n


def fmm(t, waves=WAVES, level=0.5):
    """The model, written out from the paper."""
    return level + sum(
        size * np.cos(beta + 2 * np.arctan(omega * np.tan((t - alpha) / 2)))
        for size, alpha, beta, omega in waves
    )


def parameters(fit):
    return np.column_stack([fit.A, fit.alpha, fit.beta, fit.omega])


def turn(a, b):
    """How far apart two angles are."""
    return np.abs(np.angle(np.exp(1j * (np.asarray(a) - b))))


def r2(x, fitted):
    return 1 - np.sum((x - fitted) ** 2) / np.sum((x - x.mean(axis=-1, keepdims=True)) ** 2)


def random_poles(random, k):
    return random.uniform(0.2, 0.9, k) * np.exp(1j * (phases(k) + random.uniform(0, 4 / k, k)))


def analyse(x, fs=500, labels=make.LEADS, **options):
    record = mobiwave.Record(x, fs, labels[: len(x)], ["mV"] * len(x))
    return mobiwave.ecg_waves(record, **options)


def write_ecgs(folder, count, seconds=6):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for i in range(count):
        x = make.render(make.sinus(seconds, 60 + i % 30, i), seconds, 250, seed=i)
        make.write_wfdb(Path(folder) / f"r{i:03}", x[:2], 250)


def run(*arguments, code=0, stdin=None, **options):
    """Run the command, and check its exit code and that it shows no traceback."""
    data = stdin.encode() if isinstance(stdin, str) else stdin or b""
    line = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(line, input=data, capture_output=True, timeout=120, **options)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr
    assert "internal error" not in done.stderr
    assert done.returncode == code, done.stderr
    return done


def table(*arguments, **options):
    return pl.read_csv(io.BytesIO(run(*arguments, **options).stdout), infer_schema_length=None)
