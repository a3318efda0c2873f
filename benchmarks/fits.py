"""The fitters beside their peers, on one thread: fits.py [fmm restricted tied afd afd_growth]

We and the peer take turns, so that a change in the machine's speed touches both alike.
"""

import common  # isort: skip

import json
import subprocess

import numpy as np
from common import DATA, ROOT, cpu_time, show

import mobiwave

# P, three waves of the QRS, and T, as in fmmpy's own example.
ALPHAS = [(4.2, 5.4), *[(5.4, 6.2)] * 3, (0, 3.14)]
OMEGAS = [(0.05, 0.25), *[(0.01, 0.1)] * 3, (0.1, 0.5)]
BETA = 2.0, 4.3
FMMPY_BOXES = {
    "alpha_restrictions": np.array(ALPHAS),
    "omega_restrictions": np.array(OMEGAS),
    "omega_max": 0.5,
}
HEADER = ["fit", "beats", "mobiwave (ms)", "fmmpy (ms)", "ratio", "our R²", "fmmpy's R²"]


def beats():
    paths = sorted(DATA.glob("beats/*.csv"))
    return [np.loadtxt(path, delimiter=",", skiprows=1).T for path in paths]


def boxes(blocks=(None,) * 5):
    limits = zip(ALPHAS, OMEGAS, blocks, strict=True)
    return [mobiwave.Restriction(alpha=a, omega=o, block=block) for a, o, block in limits]


def beside_fmmpy(name, signals, ours, theirs, repeats=1):
    """A row of `HEADER`. `ours` and `theirs` are the arguments of the two `fit_fmm`."""
    import fmmpy

    def our_turns(x):
        return [mobiwave.fit_fmm(x, k=5, **ours) for _ in range(repeats)][-1]

    fmmpy.fit_fmm(signals[0], n_back=1)  # compiles its kernels
    our_turns(signals[0])
    results = []
    for x in signals:
        try:
            their_fit, their_s = cpu_time(fmmpy.fit_fmm, x, n_back=5, **theirs)
        except RuntimeError:  # its solver for limits on β gives up on some beats
            continue
        our_fit, our_s = cpu_time(our_turns, x)
        their_r2 = np.average(their_fit.R2, weights=x.var(axis=1))
        results.append([our_s / repeats, their_s, our_fit.r2, their_r2])
    our_s, their_s, our_r2, their_r2 = np.mean(results, axis=0)
    times = f"{1000 * our_s:.2f}", f"{1000 * their_s:.0f}", f"{their_s / our_s:.1f}"
    return [name, f"{len(results)} of {len(signals)}", *times, f"{our_r2:.4f}", f"{their_r2:.4f}"]


def fmm():
    signals = beats()
    row = beside_fmmpy("free; 8 sweeps", signals, {}, {"max_iter": 8}, repeats=40)
    best = np.genfromtxt(DATA / "beats-r2.csv", delimiter=",", names=True)["best_known"]
    reached = np.sum([mobiwave.fit_fmm(x, k=5).r2 for x in signals] > best - 0.001)
    header = [*HEADER, "within 0.001 of the best known R²"]
    show("fit_fmm, K = 5, per beat of 8 leads", header, [[*row, f"{reached} of {len(best)}"]])


def restricted():
    ours, theirs = {"restrictions": boxes()}, FMMPY_BOXES | {"max_iter": 5}
    row = beside_fmmpy("limits on α and ω; 5 sweeps", beats(), ours, theirs, repeats=10)
    show("Restricted fits, K = 5, per beat of 8 leads", HEADER, [row])


def tied():
    """fmmpy cannot make β and ω equal within a block, so its fit with the boxes alone stands in."""
    signals = beats()
    rows = [
        beside_fmmpy(
            "limits on β; 1 sweep",
            signals[:4],
            {"restrictions": [mobiwave.Restriction(beta=BETA)] * 5},
            {"beta_min": BETA[0], "beta_max": BETA[1]},
        ),
        beside_fmmpy(
            "limits on α and ω, and a block of two; 5 sweeps",
            signals[:20],
            {"restrictions": boxes([None, 1, 1, None, None])},
            FMMPY_BOXES | {"max_iter": 5},
            repeats=3,
        ),
    ]
    show("Fits with limits on β or blocks, K = 5, per beat of 8 leads", HEADER, rows)


def afd():
    """The toolbox needs an environment of its own, so it answers from another process."""
    windows = common.eeg_windows()
    line = [ROOT / "benchmarks/.peers/toolbox/bin/python", ROOT / "benchmarks/toolbox_server.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    mobiwave.fit_afd(windows[0], 15)
    results = []
    with subprocess.Popen(line, text=True, **pipes) as toolbox:
        for x in [*windows] * 4:
            print(json.dumps(x.tolist()), file=toolbox.stdin, flush=True)
            their_s, fitted = json.loads(toolbox.stdout.readline())
            _, our_s = cpu_time(lambda: [mobiwave.fit_afd(each, 15) for each in windows])
            their_r2 = 1 - np.mean((x - fitted) ** 2) / x.var()
            results.append([our_s / len(windows), their_s, mobiwave.fit_afd(x, 15).r2, their_r2])
    our_s, their_s, our_r2, their_r2 = np.mean(results, axis=0)
    times = f"{1000 * our_s:.2f}", f"{1000 * their_s:.0f}", f"{their_s / our_s:.1f}"
    show(
        "Core AFD, K = 15, on 1,000 EEG samples",
        ["mobiwave (ms)", "AFD toolbox (ms)", "ratio", "our R²", "the toolbox's R²"],
        [[*times, f"{our_r2:.4f}", f"{their_r2:.4f}"]],
    )


def afd_growth():
    eeg = mobiwave.read(next(DATA.glob("eeg/*.edf")), "eeg").signals
    signals = eeg[:1, :1000], eeg[:1, :10_000], eeg[:2, :1000], eeg[:20, :1000]
    turns = [[cpu_time(mobiwave.fit_afd, x, 15)[1] for x in signals] for _ in range(30)]
    short, long, few, many = np.median(turns, axis=0)
    rows = [
        ["1,000 to 10,000 samples", f"{long / short:.1f}", "13.3 (n log n)"],
        ["2 to 20 channels", f"{many / few:.1f}", "10"],
    ]
    show("Core AFD at ten times the size", ["growth", "cost ratio", "bound"], rows)


PARTS = {part.__name__: part for part in (fmm, restricted, tied, afd, afd_growth)}

if __name__ == "__main__":
    common.run_chosen(PARTS, list(PARTS))
