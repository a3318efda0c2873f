"""What `k="auto"` chooses: python benchmarks/choose_k.py [simulated real]

The muscle noise is the part of the MIT-BIH Noise Stress Test Database that is set aside.
"""

import common  # isort: skip

import warnings

import numpy as np
from scipy import signal

import mobiwave
from training import split

TRUTH = mobiwave.FmmFit(
    M=0.5, A=[1, 2, 0.8], alpha=[4.2, 5.8, 1.4], beta=[2.6, 3.4, 0.7], omega=[0.12, 0.05, 0.25]
)
DRAWS = 40
NOISE_DEVIATION = 0.1


def chosen(signals):
    return np.array([len(mobiwave.fit_fmm(x, "auto").alpha) for x in signals])


def spread(counts):
    """The median, and the range from the 10th to the 90th percentile."""
    low, median, high = np.percentile(counts, [10, 50, 90], method="nearest")
    return median, f"{low}-{high}"


def simulated():
    random = np.random.default_rng(0)
    muscle = mobiwave.read(common.DATA / "noise/ma").signals[0]
    muscle = muscle[round(split.NOISE_TRAINING_SHARE * len(muscle)) :]

    def filtered(numerator, denominator, n):
        return signal.lfilter(numerator, denominator, random.normal(size=n + 300))[300:]

    noises = {
        "white": lambda n: random.normal(size=n),
        "AR(1), 0.9": lambda n: filtered([1], [1, -0.9], n),
        "muscle": lambda n: muscle[random.integers(len(muscle) - n) :][:n],
    }
    rows = []
    for name, draw in noises.items():
        for n in 150, 300, 600:
            draws = [NOISE_DEVIATION * noise / noise.std() for noise in map(draw, [n] * DRAWS)]
            counts = chosen(TRUTH.predict(2 * np.pi * np.arange(n) / n) + draws)
            right, none = np.mean(counts == len(TRUTH.A)), np.mean(chosen(draws) == 0)
            rows.append([name, n, *spread(counts), f"{right:.0%}", f"{none:.0%}"])
    header = "noise", "samples", "median K", "10-90%", "K = 3", "K = 0 on the noise alone"
    common.show(f"Three waves in noise, in {DRAWS} draws", header, rows)


def real():
    paths = sorted(common.DATA.glob("beats/*.csv"))[::4]
    beats = [np.loadtxt(path, delimiter=",", skiprows=1).T for path in paths]
    windows = common.eeg_windows()
    counts = {
        "beats of 8 leads at 500 Hz": chosen(beats),
        "the same at 100 Hz": chosen(signal.decimate(x, 5) for x in beats),
        "their lead II at 500 Hz": chosen(x[1] for x in beats),
        "1 s of EEG at 100 Hz": chosen(windows[0].reshape(-1, 100)),
        "10 s of EEG at 100 Hz": chosen(windows),
    }
    rows = [[name, len(each), *spread(each)] for name, each in counts.items()]
    common.show("Real signals", ["signal", "segments", "median K", "10-90%"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mobiwave.MobiwaveWarning)
    common.run_chosen({"simulated": simulated, "real": real}, ["simulated", "real"])
