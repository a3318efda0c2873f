"""How often 95% intervals cover: intervals.py [simulated real]

Real beats have no true parameters. There the target is the fit to the mean of the record's other
beats, on the PTB-XL records that were set aside. An empty interval counts as a miss.
"""

import common  # isort: skip

import warnings
from collections import defaultdict

import numpy as np
from common import show
from scipy.optimize import linear_sum_assignment
from scipy.signal import butter, decimate, lfilter, sosfiltfilt

import mobiwave
from training import split

NAMES = "M", "A", "alpha", "beta", "omega"
FORMULAS = {"default": True, "plain": False}
HEADER = ["formula", "all", *NAMES, "median reach of A"]
TRUTH = mobiwave.FmmFit(
    M=0.5, A=[1, 2, 0.8], alpha=[4.2, 5.8, 1.4], beta=[2.6, 3.4, 0.7], omega=[0.12, 0.05, 0.25]
)
DRAWS = 500
LEADS = "I,II,V1,V2,V3,V4,V5,V6"


class Tally:
    """The hits of both formulas."""

    def __init__(self):
        self.hits = defaultdict(list)
        self.reaches = defaultdict(list)

    def add(self, x, target):
        for formula, autocorrelated in FORMULAS.items():
            k = len(target.poles)
            fit = mobiwave.fit_fmm(x, k, confidence=0.95, autocorrelated=autocorrelated)
            order = matching(fit.poles, target.poles)
            for name in NAMES:
                value = getattr(target, name)
                value = value if name == "M" else value[..., order]
                self.hits[formula, name].extend(covers(fit.confidence, name, value).ravel())
            reach = (fit.confidence.A.high - fit.confidence.A.low) / 2 / fit.A
            self.reaches[formula].extend(reach.ravel())

    def rows(self, *labels):
        for formula in FORMULAS:
            hits = [self.hits[formula, name] for name in NAMES]
            shares = [f"{np.mean(each):.1%}" for each in [np.concatenate(hits), *hits]]
            yield [*labels, formula, *shares, f"±{np.nanmedian(self.reaches[formula]):.0%}"]


def matching(poles, others):
    """For each pole, which of the others is its counterpart."""
    distances = np.abs((poles[:, None] - others) / (1 - poles.conj()[:, None] * others))
    return linear_sum_assignment(distances)[1]


def covers(confidence, name, value):
    interval = getattr(confidence, name)
    if name in ("alpha", "beta"):
        value = interval.low + (value - interval.low) % (2 * np.pi)
    return (interval.low <= value) & (value <= interval.high)


def simulated():
    random = np.random.default_rng(1)

    def filtered(numerator, denominator, n=300):
        return lfilter(numerator, denominator, random.normal(size=n + 300))[300:]

    noises = {
        "white": lambda: 0.08 * random.normal(size=300),
        "white, 85 samples": lambda: 0.05 * random.normal(size=85),
        "AR(1), 0.7": lambda: filtered([0.04], [1, -0.7]),
        "AR(1), 0.95": lambda: filtered([0.0125], [1, -0.95]),
        "low-passed": lambda: 0.1 * filtered(*butter(4, 0.16)),
        "drift and white": lambda: filtered([0.0073], [1, -0.97]) + filtered([0.03], [1]),
    }
    rows = []
    for name, draw in noises.items():
        tally = Tally()
        for _ in range(DRAWS):
            noise = draw()
            tally.add(TRUTH.predict(np.linspace(0, 2 * np.pi, len(noise), False)) + noise, TRUTH)
        rows += tally.rows(name)

    # The five waves of real beats, which overlap, and so are shrunk most.
    tally = Tally()
    paths = sorted(common.DATA.glob("beats/*.csv"))
    for path in paths:
        truth = mobiwave.fit_fmm(np.loadtxt(path, delimiter=",", skiprows=1).T, 5)
        clean = truth.predict()
        for _ in range(DRAWS // len(paths)):
            tally.add(clean + random.normal(0, 0.02, clean.shape), truth)
    rows += tally.rows("20 µV white, on fitted beats of 8 leads")
    show(f"Coverage of simulated waves, in about {DRAWS} draws", ["noise", *HEADER], rows)


def beats_of(path):
    """The record's beats in windows of one length, as (beats, leads, samples), in three forms."""
    record = mobiwave.read(path, LEADS)
    marks = np.round(mobiwave.ecg_waves(path).beats["qrs_s"].to_numpy() * record.fs).astype(int)
    rr = np.median(np.diff(marks))
    window = np.arange(-int(0.4 * rr), int(0.6 * rr))
    marks = marks[(marks + window[0] >= 0) & (marks + window[-1] < record.signals.shape[1])]
    high_pass = butter(2, 0.5, "high", fs=record.fs, output="sos")
    steady = sosfiltfilt(high_pass, record.signals)[:, marks[:, None] + window].swapaxes(0, 1)
    return {
        "500 Hz, above 0.5 Hz": steady,
        "500 Hz, with its drift": record.signals[:, marks[:, None] + window].swapaxes(0, 1),
        "100 Hz, above 0.5 Hz": decimate(steady, 5),
    }


def real():
    paths = [path for path in common.ptbxl_records() if split.is_set_aside("ptbxl", path)]
    tallies, count = defaultdict(Tally), 0
    for path in paths:
        for form, beats in beats_of(path).items():
            for number, x in enumerate(beats):
                others = np.delete(beats, number, axis=0).mean(axis=0)
                tallies[form].add(x, mobiwave.fit_fmm(others, 5))
        count += len(beats)
    rows = [row for form, tally in tallies.items() for row in tally.rows(form)]
    title = f"Coverage of five waves on {count} beats of 8 leads, from {len(paths)} records"
    show(title, ["beats", *HEADER], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mobiwave.MobiwaveWarning)
    common.run_chosen({"simulated": simulated, "real": real}, ["simulated", "real"])
