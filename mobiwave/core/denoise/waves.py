"""The Möbius waves that stand out from the noise, in windows that overlap."""

import numpy as np
from scipy import signal

from mobiwave.core.arrays import Floats
from mobiwave.core.denoise import overlap
from mobiwave.core.fit.afd import fit_afd
from mobiwave.core.fit.fmm import fit_fmm

WINDOW_S = 1.0
OVERLAP = 2
TAPERED_SHARE = 0.25
"""A window is one period to the fitter, so this share of it is faded to make its ends meet."""
MOST_WAVES = 12
"""Enough for the two or three beats in a window. What they leave is not lost: see `block`."""
POLE_COST, CHANNEL_COST = 8.0, 6.0
"""A wave stands out if it explains this many noise variances, and this many more per channel.

The best of all waves explains about 10 of one channel of white noise, and 2 of each further one.
"""


def standing_waves(x: Floats, level: Floats, fs: float) -> Floats:
    """The sum of the waves of `x`, which has no baseline. Its channels share their poles."""
    size = min(round(WINDOW_S * fs), x.shape[1])
    taper = signal.windows.tukey(size, TAPERED_SHARE)
    # The margins let the first and the last samples lie in the middle of a window, too.
    margin = size // 2
    padded = np.pad(x, ((0, 0), (margin, margin)))
    starts = overlap.frame_starts(padded.shape[1], size, OVERLAP)
    frames = []
    for start in starts:
        noise = level[:, min(start, x.shape[1] - 1), None]
        frames.append(_waves(padded[:, start : start + size] * taper / noise) * noise)
    return overlap.joined(np.array(frames), starts)[:, margin : margin + x.shape[1]]


def _waves(x: Floats) -> Floats:
    """The model of a window whose noise has a variance of 1."""
    k = _count_waves(x)
    if k == 0:
        return np.broadcast_to(x.mean(axis=1, keepdims=True), x.shape)
    return fit_fmm(x, k).predict()


def _count_waves(x: Floats) -> int:
    """Core AFD gives what each further term explains, for all K at the price of one fit."""
    cost = POLE_COST + CHANNEL_COST * len(x)
    energy = x.var(axis=1) * x.shape[1]
    if energy.sum() <= cost:
        return 0
    greedy = fit_afd(x, min(MOST_WAVES, (x.shape[1] - 1) // 4))
    explained = energy @ np.nan_to_num(np.asarray(greedy.r2_cumulative))
    return int(np.argmax(explained - cost * np.arange(len(explained))))
