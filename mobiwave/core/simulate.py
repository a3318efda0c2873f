"""A synthetic ECG made of Möbius waves, whose parameters are therefore known."""

from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.models import FmmFit

# P, Q, R, S and T at 60 beats a minute: seconds from R, half widths in seconds, and β in lead II.
_CENTRES_S = np.array([-0.15, -0.024, 0.0, 0.026, 0.28])
_WIDTHS_S = np.array([0.028, 0.010, 0.011, 0.010, 0.050])
_BETA = np.pi + np.array([0.0, 0.1, 0.0, -0.1, 0.15])
_FOLLOWS_RATE = np.array([0.4, 0.0, 0.0, 0.0, 0.5])
"""Times and widths scale with this power of the RR interval."""
_HEIGHTS_MV = np.array(
    [  # in I, II and V1-V6
        [0.10, -0.22, 0.95, -0.25, 0.25],
        [0.16, -0.30, 1.45, -0.40, 0.35],
        [0.07, 0.35, -0.55, -0.65, -0.10],
        [0.09, 0.45, -0.35, -1.20, 0.55],
        [0.09, 0.20, 0.75, -1.10, 0.55],
        [0.10, -0.15, 1.60, -0.80, 0.48],
        [0.10, -0.32, 1.65, -0.50, 0.38],
        [0.09, -0.30, 1.25, -0.28, 0.28],
    ]
)
_LIMB_LEADS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
"""I, II, III, aVR, aVL and aVF from I and II."""
RR_VARIATION, BREATH_HZ = 0.03, 0.25


class Simulated(NamedTuple):
    """A synthetic ECG, with the true model of each beat."""

    signals: Floats
    """The 12 standard leads, in mV."""
    starts: Ints
    """The first sample of each beat. The last one runs past the end of the signals."""
    beats: list[FmmFit]


def simulate_ecg(
    seconds: float, fs: float, heart_rate: float, noise: float, seed: int
) -> Simulated:
    """Simulate beats whose RR follows the breath, in white noise of deviation `noise` in mV."""
    random, total = np.random.default_rng(seed), round(seconds * fs)
    heights = np.vstack([_LIMB_LEADS @ _HEIGHTS_MV[:2], _HEIGHTS_MV[2:]])
    amplitude, beta = np.abs(heights) / 2, mobius.wrap(_BETA + np.pi * (heights < 0))
    starts, beats, breath = [0], [], random.uniform(0, TAU)
    while starts[-1] < total:
        swing = RR_VARIATION * np.sin(TAU * BREATH_HZ * starts[-1] / fs + breath)
        n = round(60 / heart_rate * (1 + swing) * fs)
        stretch = (60 / heart_rate) ** _FOLLOWS_RATE * fs / n
        alpha = mobius.wrap(TAU * (0.4 + _CENTRES_S * stretch) - np.pi)
        omega = np.pi * _WIDTHS_S * stretch
        level = -FmmFit(np.zeros(12), amplitude, alpha, beta, omega).predict([0.0])[:, 0]
        beats.append(FmmFit(level, amplitude, alpha, beta, omega, t=mobius.sample_phases(n)))
        starts.append(starts[-1] + n)
    signals = np.concatenate([beat.predict() for beat in beats], axis=1)[:, :total]
    return Simulated(signals + random.normal(0, noise, signals.shape), np.array(starts[:-1]), beats)
