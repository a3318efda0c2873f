"""Redo the paper's figures into docs/images: paper.py [toy eeg cyclic ecg parameters]"""

import common  # isort: skip

import json

import matplotlib.pyplot as plt
import numpy as np
from common import DATA, ROOT, show

import mobiwave
from mobiwave import AfdFit, FmmFit, fit_afd, fit_fmm

COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
plt.rcParams.update(
    {
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
    }
)
plt.rcParams["axes.prop_cycle"] = plt.cycler(color=COLOURS)


def save(name):
    plt.savefig(ROOT / f"docs/images/{name}.png", dpi=100)


def phases(n):
    return 2 * np.pi * np.arange(n) / n


def toy():
    t = phases(500)
    afd = AfdFit([0.6 * np.exp(2.5j), 0.74 * np.exp(5.5j)], [0, 2 * np.exp(3.65j), np.exp(2.15j)])
    fmm = afd.to_fmm()
    swapped = FmmFit(fmm.M, fmm.A[::-1], fmm.alpha[::-1], fmm.beta[::-1], fmm.omega[::-1]).to_afd()
    curves = {
        "(a) The signal": afd.predict(t),
        "(b) FMM waves": fmm.components(t),
        "(c) AFD terms": afd.components(t),
        "(d) AFD terms, poles swapped": swapped.components(t),
    }
    for axes, (title, values) in zip(
        plt.subplots(1, 4, figsize=(11, 2.6), sharey=True)[1], curves.items(), strict=True
    ):
        axes.plot(t, values.T)
        axes.set(title=title, xlabel="t (rad)")
    save("figure1")


def eeg_curves(x):
    """R² against K = 1..15, and the fit at K = 15, of each method."""
    counts, spectrum = range(1, 16), np.fft.rfft(x)
    methods = {
        "core AFD": lambda k: fit_afd(x, k, grid=(1000, 50)).predict(),
        "FMM, one sweep": lambda k: fit_fmm(
            x, k, method="backfit", grid=(1000, 50), sweeps=1, post_optimize=False
        ).predict(),
        "hybrid": lambda k: fit_fmm(x, k).predict(),
        "Fourier, first K": lambda k: np.fft.irfft(spectrum[: k + 1], len(x)),
        "Fourier, largest K": lambda k: np.fft.irfft(
            spectrum * np.append(True, abs(spectrum[1:]) >= np.sort(abs(spectrum[1:]))[-k])
        ),
    }
    for name, method in methods.items():
        fits = np.array([method(k) for k in counts])
        yield name, 1 - np.mean((x - fits) ** 2, axis=1) / x.var(), fits[-1]


def eeg():
    windows = common.eeg_windows()
    results = [list(eeg_curves(x)) for x in windows]
    left, right = plt.subplots(1, 2, figsize=(11, 3.2), width_ratios=[1, 2.4])[1]
    seconds, rows = np.arange(1000) / 100, []
    right.plot(seconds, windows[0], color="0.7", linewidth=0.8, label="EEG")
    for index, (name, _, fitted) in enumerate(results[0]):
        r2 = np.mean([each[index][1] for each in results], axis=0)
        left.plot(range(1, 16), r2, ".-", label=name)
        rows.append([name, f"{r2[-1]:.3f}"])
        if index != 2 and index != 4:
            right.plot(seconds, fitted, color=COLOURS[index], linewidth=1)
    left.set(xlabel="Components K", ylabel="R²", title=f"(a) Mean of {len(windows)} windows")
    left.legend()
    right.set(xlabel="Time (s)", ylabel="Fp1 − F7 (uV)", title="(b) The first window, K = 15")
    save("experiment1")
    show("Experiment 1", ["method", "mean R² at K = 15"], rows)


def cyclic():
    examples = json.loads((DATA / "cyclic-afd-examples.json").read_text())["examples"]
    t = phases(1024)
    rows = []
    for axes, example in zip(plt.subplots(1, 4, figsize=(11, 3.2))[1], examples, strict=True):
        a, c = (np.array(example[key]) @ [1, 1j] for key in "ac")
        x = AfdFit(a, np.append(0, c)).predict(t)
        if example["form"] == "kernels":
            x = (c @ (1 / (1 - a.conj()[:, None] * np.exp(1j * t)))).real
        fits = {
            "cyclic AFD": fit_afd(x, len(a), method="cyclic", grid=(1000, 1000), sweeps=200),
            "FMM backfitting": fit_fmm(x, len(a), method="backfit", grid=(100, 36), sweeps=2000),
            "hybrid": fit_fmm(x, len(a)),
        }
        axes.plot(np.cos(t), np.sin(t), "--", color="0.7", linewidth=0.8)
        axes.plot(a.real, a.imag, "o", color="k", fillstyle="none", markersize=10, label="true")
        for (name, fit), marker in zip(fits.items(), "x+.", strict=True):
            axes.plot(fit.poles.real, fit.poles.imag, marker, label=name)
        axes.set(title=f"Example {example['id']}", aspect="equal", xlabel="Re a", ylabel="Im a")
        rows.append(
            [
                example["id"],
                *(f"{abs(fit.poles[:, None] - a).min(axis=0).max():.0e}" for fit in fits.values()),
            ]
        )
    plt.figlegend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save("experiment2")
    show("Experiment 2: the largest error of a pole", ["example", *fits], rows)


def beat_of(path, lead):
    """The times and samples of a record's fifth beat, and the fit that `ecg_waves` gives it."""
    waves = mobiwave.ecg_waves(path).waves.filter(segment=4, channel=lead)
    fit = FmmFit(waves["M"][0], *(waves[name] for name in ("A", "alpha", "beta", "omega")))
    record = mobiwave.read(path, lead, start=waves["start_s"][0])
    n = waves["n_samples"][0]
    return record.start_s + np.arange(n) / record.fs, record.signals[0, :n], fit


def in_both_bases(path, name):
    seconds, x, fmm = beat_of(path, "II")
    fine = np.linspace(0, len(x) - 1, 600)
    t = 2 * np.pi * fine / len(x)
    fine_seconds = np.interp(fine, np.arange(len(x)), seconds)
    grid = plt.subplots(2, 6, figsize=(11, 3.8), sharex=True, sharey=True)[1]
    for row, basis, fit in zip(grid, ("FMM", "AFD"), (fmm, fmm.to_afd()), strict=True):
        row[0].plot(seconds, x - x.mean() + fit.predict(t).mean(), color="0.7", linewidth=2)
        row[0].plot(fine_seconds, fit.predict(t), color="k", linewidth=0.9)
        row[0].set(title=f"{basis} fit", ylabel="Lead II (mV)")
        for k, part in enumerate(fit.components(t)):
            row[k + 1].plot(fine_seconds, part - part[0])
            row[k + 1].set_title("PQRST"[k] if fit is fmm else f"Term {k + 1}")
    plt.gcf().supxlabel("Time (s)", size=9)
    save(name)


def ecg():
    in_both_bases(DATA / "ptbxl/records500/00000/00353_hr", "ptbxl353")
    in_both_bases(DATA / "ptbxl-more/01621_lr", "ptbxl1621")


def parameters():
    """The picture of docs/guides/parameters.md: one parameter changes in each panel."""
    usual = {"M": 0.0, "A": 1.0, "alpha": 0.0, "beta": np.pi, "omega": 0.1}
    changes = {
        "A: size": ("A", {"0.5": 0.5, "1": 1, "1.5": 1.5}),
        "α: location, at t = α + π": ("alpha", {"3π/2": 1.5 * np.pi, "0": 0, "π/2": np.pi / 2}),
        "β: direction and skew": ("beta", {"π/2": np.pi / 2, "π": np.pi, "0": 0}),
        "ω: width": ("omega", {"0.03": 0.03, "0.1": 0.1, "0.4": 0.4}),
    }
    t = phases(1000)
    panels = plt.subplots(1, 4, figsize=(11, 2.8), sharey=True)[1]
    for axes, (title, (name, values)) in zip(panels, changes.items(), strict=True):
        for label, value in values.items():
            level, *others = (usual | {name: value}).values()
            wave = FmmFit(level, *([each] for each in others)).predict(t)
            axes.plot(t, wave - wave[0], label=label)
        axes.set(title=title, xlabel="t (rad)")
        axes.legend(loc="lower left", ncols=1, handlelength=1)
    save("parameters")


if __name__ == "__main__":
    (ROOT / "docs/images").mkdir(exist_ok=True)
    parts = {part.__name__: part for part in (toy, eeg, cyclic, ecg, parameters)}
    common.run_chosen(parts, list(parts))
