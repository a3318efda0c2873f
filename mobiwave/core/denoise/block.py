"""The steps that clean one block of samples, of which the chief is a fit of Möbius waves."""

import numpy as np
from scipy import ndimage, signal

from mobiwave.core.arrays import Floats
from mobiwave.core.denoise import events, noise, nonlocal_means
from mobiwave.core.fit.afd import fit_afd
from mobiwave.core.fit.fmm import fit_fmm

ECG_NOISE_HZ = 20.0, 45.0
"""Between the QRS complexes an ECG has nothing here, and muscle noise is strong."""
TOP_HZ, TOP_SHARE = 95.0, 0.45
"""An EEG fills every band, but least the highest: the one up to this, or this share of the rate."""
TOP_BAND_FROM = 0.6
LEVEL_S, LEVEL_SMOOTHING_S = 0.6, 0.1
"""The median over this time is the level from which waves rise, as no wave lasts half of it."""
WANDER_HZ, WANDER_FILTER_S = 0.5, 10.0
"""The baseline's filter halves this frequency. It spares 0.67 Hz, a heart at 40 beats a minute."""
SHORTEST_S = 1.0
"""Less than this does not show what is noise."""
WINDOW_S = 1.0
OVERLAP = 2
TAPERED_SHARE = 0.25
"""A window is one period to the fitter, so this share of it is faded to make its ends meet."""
MAX_WAVES = 12
"""Enough for the two or three beats in a window. What they leave is not lost: see `clean`."""
POLE_COST, CHANNEL_COST = 8.0, 6.0
"""A wave stands out if it explains this many noise variances, and this many more per channel.

The best of all waves explains about 10 of one channel of white noise, and 2 of each further one.
"""


def clean(x: Floats, fs: float, kind: str, time_scale: float = 1.0) -> Floats:
    """Denoise channels of one kind, with nothing missing. The baseline is kept.

    Parameters
    ----------
    x
        (channels, samples): at least `SHORTEST_S` of channels that are not flat.
    fs
        The sampling rate in Hz.
    kind
        "ecg", "eeg", or anything else for a signal that may be either.
    time_scale
        The signal runs this many times as fast as a human's.
    """
    x = noise.without_hum(x, fs)
    fs /= time_scale
    level = noise.noise_level(x, fs, _noise_band_hz(fs, kind))
    isoelectric = _isoelectric_level(x, fs)
    x = x - isoelectric

    if kind == "eeg":
        # Rhythms are a linear filter's work. The waves bring back the spikes that it blunts.
        usual = noise.wiener_filter(x, level, fs)
        estimate = significant_waves(x - usual, level, fs)
        estimate += usual
    else:
        estimate = significant_waves(x, level, fs)
        estimate += noise.wiener_filter(x - estimate, level, fs)
        estimate, usual = nonlocal_means.refine(x, estimate, level, fs)
        estimate += noise.wiener_filter(x - estimate, level, fs)
    estimate += events.lost_part(x - estimate, x - usual, fs)
    return isoelectric + estimate


def wander(x: Floats, fs: float) -> Floats:
    """Return the baseline of (channels, samples), by a zero-phase low-pass filter."""
    reach = round(WANDER_FILTER_S * fs / 2)
    taps = signal.firwin(2 * reach + 1, WANDER_HZ, fs=fs)
    padded = np.pad(x, ((0, 0), (reach, reach)), "reflect")
    return np.asarray(signal.oaconvolve(padded, taps[None], "valid", axes=1))


def _noise_band_hz(fs: float, kind: str) -> tuple[float, float]:
    top_hz = min(TOP_HZ, TOP_SHARE * fs)
    if kind == "ecg" and top_hz >= ECG_NOISE_HZ[1]:
        return ECG_NOISE_HZ
    return TOP_BAND_FROM * top_hz, top_hz


def _isoelectric_level(x: Floats, fs: float) -> Floats:
    medians = [ndimage.median_filter(row, round(LEVEL_S * fs) | 1) for row in x]
    return np.asarray(ndimage.gaussian_filter1d(medians, LEVEL_SMOOTHING_S * fs))


def significant_waves(x: Floats, level: Floats, fs: float) -> Floats:
    """Return the sum of the waves of `x`, which has no baseline. Its channels share their poles."""
    size = min(round(WINDOW_S * fs), x.shape[1])
    taper = signal.windows.tukey(size, TAPERED_SHARE)
    # The margins let the first and the last samples lie in the middle of a window, too.
    margin = size // 2
    padded = np.pad(x, ((0, 0), (margin, margin)))
    starts = noise.frame_starts(padded.shape[1], size, OVERLAP)
    frames = []
    for start in starts:
        deviation = level[:, min(start, x.shape[1] - 1), None]
        frames.append(_waves(padded[:, start : start + size] * taper / deviation) * deviation)
    return noise.overlap_add(np.array(frames), starts)[:, margin : margin + x.shape[1]]


def _waves(x: Floats) -> Floats:
    """Return the model of a window whose noise has a variance of 1."""
    k = _count_waves(x)
    if k == 0:
        return np.broadcast_to(x.mean(axis=1, keepdims=True), x.shape)
    return fit_fmm(x, k).predict()


def _count_waves(x: Floats) -> int:
    """Count the significant waves by core AFD, which gives all K at the price of one fit."""
    cost = POLE_COST + CHANNEL_COST * len(x)
    energy = x.var(axis=1) * x.shape[1]
    if energy.sum() <= cost:
        return 0
    greedy = fit_afd(x, min(MAX_WAVES, (x.shape[1] - 1) // 4))
    explained = energy @ np.nan_to_num(np.asarray(greedy.r2_cumulative))
    return int(np.argmax(explained - cost * np.arange(len(explained))))
