"""Make the synthetic sample records: python sample_records/make.py

The ECG is a moving dipole made of raised-cosine pulses, which start and end at known times. It
has nothing to do with Möbius waves, so the tests also use it as an independent truth.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
ELECTRODES = ["Fp1", "Fp2", "F7", "F8", "C3", "C4", "O1", "O2"]
TONES = [
    0.25,
    1.2,
    3.0,
    4.05,
    5.0,
    5.95,
    7.7,
    8.65,
    9.6,
    10.55,
    12.4,
    13.35,
    14.3,
    15.25,
    17.1,
    18.05,
    19.0,
]
"""The times of the sample EEG's events, whose epochs lie between its blinks."""

# How leads I, II and V1-V6 see the dipole: to the left, downwards and backwards.
_VIEWS = np.array(
    [
        [0.8, -0.1, 0.05],
        [0.4, 1.0, 0.0],
        [-0.5, 0.1, -0.9],
        [0.05, 0.15, -1.4],
        [0.7, 0.2, -1.1],
        [1.2, 0.2, -0.5],
        [1.15, 0.2, -0.05],
        [0.9, 0.15, 0.25],
    ]
)
_LIMBS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
VIEWS = np.vstack([_LIMBS @ _VIEWS[:2], _VIEWS[2:]])

# Pulses: where they start, peak and end, as shares of their wave, and their dipole in mV.
P_WAVE = [(0, 0.4, 0.75, [0.03, 0.09, -0.05]), (0.3, 0.62, 1, [0.07, 0.05, 0.03])]
T_WAVE = [(0, 0.58, 1, [0.24, 0.18, -0.2])]
NORMAL = [
    (0, 0.16, 0.34, [-0.14, -0.06, -0.2]),
    (0.16, 0.46, 0.72, [1.15, 0.75, 0.2]),
    (0.45, 0.7, 1, [-0.25, -0.14, 0.65]),
]
BUNDLE_BLOCK = [(0, 0.3, 0.62, [0.7, 0.2, 0.9]), (0.3, 0.68, 1, [0.85, 0.1, 0.7])]
VENTRICULAR = [(0, 0.45, 0.85, [-0.7, -1.3, -1.0]), (0.55, 0.8, 1, [0.2, 0.3, 0.15])]


class Beat(NamedTuple):
    """Times in seconds. `pr` is None for a beat without a P wave."""

    onset: float
    pr: float | None = 0.16
    p: float = 0.10
    qrs: float = 0.09
    qt: float = 0.39
    shape: list = NORMAL
    t_sign: float = 1.0


def add_wave(dipole, t, start, length, pulses, size=1.0):
    inside = slice(*np.searchsorted(t, [start, start + length]))
    for *corners, vector in pulses:
        turn = np.interp((t[inside] - start) / length, corners, [0, np.pi, 2 * np.pi])
        dipole[:, inside] += size * np.outer(vector, (1 - np.cos(turn)) / 2)


def render(beats, seconds, fs, noise=0.008, drift=0.08, seed=0):
    """The 12 leads in mV, with white noise and baseline drift."""
    random, t = np.random.default_rng(seed), np.arange(round(seconds * fs)) / fs
    dipole = np.zeros((3, len(t)))
    for beat in beats:
        breath = 1 + 0.04 * np.sin(2 * np.pi * 0.25 * beat.onset)
        if beat.pr is not None:
            add_wave(dipole, t, beat.onset - beat.pr, beat.p, P_WAVE)
        add_wave(dipole, t, beat.onset, beat.qrs, beat.shape, breath)
        length = 0.75 * (beat.qt - beat.qrs)
        add_wave(dipole, t, beat.onset + beat.qt - length, length, T_WAVE, beat.t_sign)
    phases = random.uniform(0, 2 * np.pi, (2, 8, 1))
    wander = np.sin(2 * np.pi * 0.25 * t + phases[0]) + np.sin(2 * np.pi * 0.07 * t + phases[1])
    measured = _VIEWS @ dipole + drift * wander + random.normal(0, noise, (8, len(t)))
    return np.vstack([_LIMBS @ measured[:2], measured[2:]])


def sinus(seconds, bpm=68.0, seed=0):
    """Beats whose intervals follow the rate, and whose RR follows the breath."""
    random, rr = np.random.default_rng(seed), 60 / bpm
    beats, time = [], 0.62 * rr
    scale = min(rr, 1.3)
    qrs = 0.09 if bpm < 150 else 0.07
    while time < seconds:
        beats.append(Beat(time, 0.165 * scale**0.45, 0.105 * scale**0.4, qrs, 0.4 * scale**0.62))
        time += rr * (1 + 0.03 * np.sin(2 * np.pi * 0.25 * time) + random.normal(0, 0.006))
    return beats


def eeg(seconds, fs, seed=0):
    """Pink noise up to 25 Hz in uV, with alpha bursts at the back and blinks at the front."""
    random, t = np.random.default_rng(seed), np.arange(round(seconds * fs)) / fs
    frequencies = np.fft.rfftfreq(len(t), 1 / fs)
    spectrum = np.fft.rfft(random.normal(size=(len(ELECTRODES), len(t))))
    x = np.fft.irfft(spectrum / (1 + frequencies) ** 0.9 / (1 + (frequencies / 25) ** 4), len(t))
    x = 8 * (x + 0.6 * np.roll(x, 1, axis=0)) / x.std()
    alpha = np.sin(2 * np.pi * 10 * t) * np.maximum(np.sin(2 * np.pi * 0.2 * t), 0) ** 2
    blinks = sum(bell(t, at, 0.09) for at in np.arange(2.3, seconds, 4.7))
    return (
        x
        + np.outer([2, 2, 4, 4, 8, 8, 25, 25], alpha)
        + np.outer([200, 200, 75, 75, 20, 20, 4, 4], blinks)
    )


def evoked(seconds, fs, tones):
    """The responses to tones at these times in uV: an N100 and a P300, largest at C3 and C4."""
    t = np.arange(round(seconds * fs)) / fs
    n100 = -sum(bell(t, at + 0.1, 0.02) for at in tones)
    p300 = sum(bell(t, at + 0.3, 0.05) for at in tones)
    return np.outer([6, 6, 9, 9, 16, 16, 3, 3], n100) + np.outer([3, 3, 5, 5, 20, 20, 12, 12], p300)


def bell(t, centre, sigma):
    return np.exp(-0.5 * ((t - centre) / sigma) ** 2)


def write_wfdb(path, x, fs, labels=LEADS):
    """Format 16 in steps of 1 uV. NaN becomes the invalid sample."""
    path = Path(path)
    steps = np.where(np.isnan(x), -32768, np.rint(1000 * np.nan_to_num(x))).astype("<i2")
    lines = [f"{path.name} {len(x)} {fs:g} {x.shape[1]}"]
    for label, row in zip(labels, steps, strict=False):
        checksum = int(row.sum(dtype=np.int64)) % 2**16
        lines.append(f"{path.name}.dat 16 1000/mV 16 0 {row[0]} {checksum} 0 {label}")
    path.with_suffix(".hea").write_text("\n".join([*lines, "# Synthetic ECG", ""]), "utf-8")
    steps.T.tofile(path.with_suffix(".dat"))
    return path


def write_edf(path, x, fs, labels, unit="uV", limit=3000, tones=()):
    """EDF+ in records of one second, with 30,000 steps up to `limit`."""
    count, seconds, note_bytes = len(x) + 1, x.shape[1] // fs, 32
    head = [("0", 8), ("X X X Synthetic", 80), ("Startdate X X X X", 80), ("01.01.85", 8)]
    head += [("00.00.00", 8), (256 * (count + 1), 8), ("EDF+C", 44), (seconds, 8), (1, 8)]
    head += [(count, 4)]
    signals = [[label, "", unit, -limit, limit, -30000, 30000, "", fs, ""] for label in labels]
    signals += [["EDF Annotations", "", "", -1, 1, -32768, 32767, "", note_bytes // 2, ""]]
    for field, width in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]):
        head += [(signal[field], width) for signal in signals]
    content = bytearray("".join(f"{value!s:<{width}}" for value, width in head).encode())
    steps = np.rint(x * (30000 / limit)).astype("<i2")
    for second in range(seconds):
        notes = [f"+{second}\x14\x14", *(f"+{at}\x14tone\x14" for at in tones if int(at) == second)]
        content += steps[:, second * fs : (second + 1) * fs].tobytes()
        content += "\0".join(notes).ljust(note_bytes, "\0").encode()
    Path(path).write_bytes(content)
    return path


def main(folder=Path(__file__).parent):
    write_wfdb(folder / "synthetic_ecg", render(sinus(10), 10, 500), 500)
    labels = [f"EEG {name}" for name in ELECTRODES]
    write_edf(
        folder / "synthetic_eeg.edf",
        eeg(20, 200) + evoked(20, 200, TONES),
        200,
        labels,
        tones=TONES,
    )


if __name__ == "__main__":
    main()
