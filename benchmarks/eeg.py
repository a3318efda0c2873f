"""The EEG presets beside Fourier and MNE: python benchmarks/eeg.py [PART ...]"""

import common  # isort: skip

import warnings

import mne
import numpy as np
import polars as pl

import mobiwave

RECORDS = sorted(common.DATA.glob("eeg/*.edf"))
EVOKED = common.DATA / "eeg-formats/test_raw.set"
SECONDS = 60
TARGET_R2 = 0.95


def harmonic_energies(path, window_s):
    """(windows, channels, harmonics), without the mean."""
    record = mobiwave.read(path, "eeg", stop=SECONDS)
    windows = record.signals.reshape(len(record.channels), -1, round(window_s * record.fs))
    return np.abs(np.fft.rfft(windows.swapaxes(0, 1))[..., 1:]) ** 2


def r2_of_largest(energies):
    """The R² of the largest harmonic, of the two largest, and so on, along the last axis."""
    explained = np.cumsum(-np.sort(-energies), axis=-1)
    return explained / explained[..., -1:]


def fourier_terms(energies):
    return 1 + np.sum(r2_of_largest(energies) < TARGET_R2, axis=-1)


def rhythms():
    """Fourier's terms are chosen for each channel, or for all, as the waves are."""
    rows = []
    for per_channel in True, False:
        waves, r2, terms = [], [], []
        for path in RECORDS:
            settings = {"config": "eeg-rhythms", "per_channel": per_channel, "stop": SECONDS}
            tables = mobiwave.run("fit-fmm", path, **settings)
            waves += tables["waves"].group_by("segment", "channel").len()["len"].to_list()
            r2 += tables["segments"]["r2"].drop_nulls().to_list()
            energies = harmonic_energies(path, 1)
            energies = energies[energies.sum(axis=(1, 2)) > 1e-6]  # the records end flat
            terms += (
                fourier_terms(energies if per_channel else energies.sum(axis=1)).ravel().tolist()
            )
        ours, theirs = np.median(waves), np.median(terms)
        poles = "each channel's own" if per_channel else "shared"
        rows.append([poles, len(r2), f"{np.median(r2):.3f}", ours, theirs, f"{ours / theirs:.2f}"])
    header = "poles", "windows", "R²", "waves", "Fourier terms", "ratio"
    common.show(f"eeg-rhythms: medians, for an R² of {TARGET_R2}", header, rows)


def long_windows():
    rows = []
    for path in RECORDS:
        with warnings.catch_warnings(action="ignore"):  # that K is too small
            fits = [
                mobiwave.run(command, path, config="eeg", stop=SECONDS)["segments"]["r2"].median()
                for command in ("fit-afd", "fit-fmm")
            ]
        fourier = np.median(r2_of_largest(harmonic_energies(path, 10).sum(axis=1))[:, 14])
        rows.append([path.stem, *(f"{r2:.2f}" for r2 in (*fits, fourier))])
    header = "record", "fit-afd", "fit-fmm", "largest Fourier terms"
    common.show("eeg: median R² of 15 terms in 10 s", header, rows)


def evoked():
    raw = mne.io.read_raw(EVOKED, verbose="error")
    events, codes = mne.events_from_annotations(raw, verbose="error")
    average = mne.Epochs(raw, events, codes["square"], -0.2, 0.8, verbose="error").average()
    x = average.data * 1e6
    tables = mobiwave.run("fit-fmm", EVOKED, config="erp", events="square")
    waves = tables["waves"]

    energies = np.sum(np.abs(np.fft.rfft(x)[:, 1:]) ** 2, axis=0)
    r2 = tables["segments"]["r2"][0]
    difference = np.abs(waves["A"].to_numpy() - mobiwave.fit_fmm(x, 5).A.ravel()).max()
    common.show(
        f"erp: the mean of {average.nave} epochs",
        ["R²", "R² of the 5 largest Fourier terms", "largest difference in A from MNE's average"],
        [[f"{r2:.3f}", f"{r2_of_largest(energies)[4]:.3f}", f"{difference:.0e} uV"]],
    )
    strongest = waves.filter(pl.col("A") == pl.col("A").max().over("wave")).sort("wave")
    rows = [
        [
            wave["wave"],
            f"{1000 * wave['center_s']:.0f}",
            f"{1000 * wave['width_s']:.0f}",
            wave["channel"],
            f"{wave['A']:.1f}",
            f"{wave['beta']:.1f}",
        ]
        for wave in strongest.iter_rows(named=True)
    ]
    header = "wave", "centre (ms)", "width (ms)", "strongest at", "A (uV)", "β"
    common.show("Its waves", header, rows)


if __name__ == "__main__":
    parts = {"rhythms": rhythms, "long": long_windows, "evoked": evoked}
    common.run_chosen(parts, list(parts))
