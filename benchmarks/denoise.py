"""`denoise` beside low-pass filters and wavelet shrinkage: python benchmarks/denoise.py [PART ...]

Noise is added at 10 dB to the MIT-BIH records that are set aside. The peers are given the best of
their settings for each lead, chosen with the clean signal in hand.
"""

import common  # isort: skip

from collections import defaultdict

import numpy as np
import pywt
import wfdb
from scipy import signal

import mobiwave
from mobiwave.core.denoise.block import wander
from training import split

FS = 360
N_SAMPLES = 300 * FS
SNR_DB = 10
NORMAL, ECTOPIC = set("NLR"), set("VFE")


def denoised(x, fs, channels, units):
    return mobiwave.denoise(mobiwave.Record(x, fs, channels, units), baseline="keep").signals


def with_noise(x, noise):
    noise = noise - noise.mean(axis=1, keepdims=True)
    return x + noise * (x.std(axis=1) / noise.std(axis=1))[:, None] / 10 ** (SNR_DB / 20)


def low_passed(noisy, fs):
    for order in 2, 4, 8:
        for cutoff_hz in range(10, 100, 2):
            yield signal.sosfiltfilt(signal.butter(order, cutoff_hz, fs=fs, output="sos"), noisy)


def shrunk(noisy, noise):
    """Shift-invariant hard thresholding, told the true noise of each level."""
    for wavelet in "db2", "sym4", "sym8":
        for depth in 3, 4, 5:
            smooth, *details = pywt.swt(noisy, wavelet, depth, trim_approx=True)
            _, *noises = pywt.swt(noise, wavelet, depth, trim_approx=True)
            for threshold in 2.5, 3, 3.5:
                kept = [
                    detail * (np.abs(detail) > threshold * own.std(axis=1, keepdims=True))
                    for detail, own in zip(details, noises, strict=True)
                ]
                yield pywt.iswt([smooth, *kept], wavelet)


def gains_db(x, noisy, ours, fs, seen=lambda error: error):
    """Each channel's gain by the best low-pass, by the best wavelet shrinkage, and by us."""
    before = np.sum(seen(noisy - x) ** 2, axis=1)

    def best(results):
        after = np.min([np.sum(seen(result - x) ** 2, axis=1) for result in results], axis=0)
        return 10 * np.log10(before / after)

    return np.array([best(low_passed(noisy, fs)), best(shrunk(noisy, noisy - x)), best([ours])])


def beats(x, marks, symbols, before_s, after_s):
    """(beats, samples) around the marks that have these symbols."""
    span = np.arange(-round(before_s * FS), round(after_s * FS))
    at = marks.sample[[symbol in symbols for symbol in marks.symbol]]
    return x[at[(at > FS) & (at < len(x) - FS), None] + span]


def r_error_percent(x, ours, marks):
    """The mean height of the normal R waves above the level 80 ms before them."""
    true, found = (beats(lead, marks, NORMAL, 0.08, 0.05) for lead in (x, ours))
    heights = [np.mean(each.max(axis=1) - each[:, :5].mean(axis=1)) for each in (true, found)]
    return 100 * (heights[1] / heights[0] - 1)


def ectopic_shapes(x, ours, marks):
    """How many ventricular and fusion beats there are, and their median and least correlation."""
    true, found = (beats(lead, marks, ECTOPIC, 0.15, 0.4) for lead in (x, ours))
    r = [np.corrcoef(pair)[0, 1] for pair in zip(true, found, strict=True)]
    return f"{len(r)}: {np.median(r):.3f}, {min(r):.3f}" if r else "0"


def ecg(title, noise, seen=lambda error: error):
    rows, all_gains = [], []
    for path in split.records("mitdb", set_aside=True):
        record = mobiwave.read(path, stop=N_SAMPLES / FS)
        x, marks = record.signals, wfdb.rdann(str(path), "atr")
        noisy = with_noise(x, noise)
        ours = denoised(noisy, FS, record.channels, record.units)
        gains = gains_db(x, noisy, ours, FS, seen)
        all_gains.append(gains)
        rows.append(
            [
                path.name,
                *(f"{first:.1f}, {second:.1f}" for first, second in gains),
                f"{r_error_percent(x[0], ours[0], marks):+.1f}%",
                ectopic_shapes(x[0], ours[0], marks),
            ]
        )
    means = [f"{first:.1f}, {second:.1f}" for first, second in np.mean(all_gains, axis=0)]
    header = "record", "low-pass", "wavelets", "`denoise`", "R height", "ectopic beats"
    common.show(f"{title}: gain in dB in each lead", header, [*rows, ["mean", *means, "", ""]])


def white():
    ecg("White noise", np.random.default_rng(0).normal(size=(2, N_SAMPLES)))


def muscle():
    """Much of this noise is wander, which each method keeps. It is left out of the score."""
    noise = mobiwave.read(common.DATA / "noise/ma").signals
    start = round(split.NOISE_TRAINING_SHARE * noise.shape[1])
    noise = noise[:, start : start + N_SAMPLES]
    ecg("Muscle noise", noise, lambda error: error - wander(error, FS))


def own():
    """A record's own noise counts as signal above, so removing it is scored as an error."""
    rows = []
    for path in split.records("mitdb", set_aside=True):
        record = mobiwave.read(path, stop=N_SAMPLES / FS)
        x = record.signals
        removed = x - denoised(x, FS, record.channels, record.units)
        below_db = 10 * np.log10(x.var(axis=1) / np.mean(removed**2, axis=1)) - SNR_DB
        rows.append([path.name, f"{below_db[0]:.1f}, {below_db[1]:.1f}"])
    header = "record", "dB below the added noise"
    common.show("What is removed from the records as they are", header, rows)


def one_off_events(t, qrs_s):
    """Waves in mV that happen once, near the middle of a record."""
    middle = len(qrs_s) // 2
    beat_s, rr_s = qrs_s[middle], qrs_s[middle + 1] - qrs_s[middle]

    def bump(centre_s, deviation_s):
        return np.exp(-(((t - centre_s) / deviation_s) ** 2) / 2)

    flutter = signal.sawtooth(2 * np.pi * 5 * t, 0.75) * (np.abs(t - beat_s) < 1)
    return {
        "blocked P wave of 0.1 mV": 0.1 * bump(beat_s + 0.62 * rr_s, 0.022),
        "2 s of flutter, ±0.1 mV": 0.1 * flutter,
        "notch of 0.1 mV, 7 ms wide": 0.1 * bump(beat_s + 0.02, 0.003),
    }


def events():
    """The share kept is the projection on the event of the change that it makes to the result."""
    at_500_hz = [path for path in common.ptbxl_records() if split.is_set_aside("ptbxl", path)]
    sets = {
        "PTB-XL": (at_500_hz, 1, 10),
        "MIT-BIH": (split.records("mitdb", set_aside=True), 0, 40),
    }
    rows = []
    for title, (paths, row, stop_s) in sets.items():
        shares = defaultdict(list)
        for path in paths:
            record = mobiwave.read(path, stop=stop_s)
            x, layout = record.signals, (record.fs, record.channels, record.units)
            qrs_s = mobiwave.ecg_waves(record).beats["qrs_s"]
            without = denoised(x, *layout)[row]
            for name, event in one_off_events(np.arange(x.shape[1]) / record.fs, qrs_s).items():
                changed = x.copy()
                changed[row] += event
                kept = denoised(changed, *layout)[row] - without
                shares[name].append(kept @ event / (event @ event))
        for name, kept in shares.items():
            rows.append(
                [f"{len(paths)} of {title}", name, f"{np.median(kept):.0%}", f"{min(kept):.0%}"]
            )
    header = "records", "event", "median", "least"
    common.show("The share kept of an event in one lead of a record as it is", header, rows)


def eeg():
    rows = []
    for path in sorted(common.DATA.glob("eeg/*.edf")):
        record = mobiwave.read(path, "eeg", stop=32)
        x = record.signals
        noisy = with_noise(x, np.random.default_rng(0).normal(size=x.shape))
        ours = denoised(noisy, record.fs, record.channels, record.units)
        gains = gains_db(x, noisy, ours, record.fs).mean(axis=1)
        rows.append([path.stem, *(f"{gain:.1f}" for gain in gains)])
    header = "record", "low-pass", "wavelets", "`denoise`"
    common.show("EEG in white noise: mean gain in dB", header, rows)


if __name__ == "__main__":
    parts = {"white": white, "muscle": muscle, "own": own, "events": events, "eeg": eeg}
    common.run_chosen(parts, list(parts))
