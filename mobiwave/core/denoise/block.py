"""The steps that clean one block of samples."""

import numpy as np
from scipy import ndimage, signal

from mobiwave.core.arrays import Floats
from mobiwave.core.denoise import noise, repeats, waves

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


def clean(x: Floats, fs: float, kind: str, time_scale: float = 1.0) -> Floats:
    """Denoise (channels, samples) of one kind, with nothing missing. The baseline is kept.

    Args:
        x: at least `SHORTEST_S` of channels that are not flat.
        fs: the rate in Hz.
        kind: "ecg", "eeg", or anything else for a signal that may be either.
        time_scale: the signal runs this many times as fast as a human's.
    """
    x = noise.without_hum(x, fs)
    fs /= time_scale
    level = noise.noise_level(x, fs, _noise_band_hz(fs, kind))
    resting = _resting_level(x, fs)
    x = x - resting

    if kind == "eeg":
        # Rhythms are a linear filter's work. The waves bring back the spikes that it blunts.
        estimate = noise.above_noise(x, level, fs)
        estimate += waves.standing_waves(x - estimate, level, fs)
    else:
        estimate = waves.standing_waves(x, level, fs)
        estimate += noise.above_noise(x - estimate, level, fs)
        estimate = repeats.pooled(x, estimate, level, fs)
        estimate += noise.above_noise(x - estimate, level, fs)
    return resting + estimate


def wander(x: Floats, fs: float) -> Floats:
    """The baseline of (channels, samples), by a low-pass filter that shifts nothing in time."""
    reach = round(WANDER_FILTER_S * fs / 2)
    taps = signal.firwin(2 * reach + 1, WANDER_HZ, fs=fs)
    padded = np.pad(x, ((0, 0), (reach, reach)), "reflect")
    return np.asarray(signal.oaconvolve(padded, taps[None], "valid", axes=1))


def _noise_band_hz(fs: float, kind: str) -> tuple[float, float]:
    top_hz = min(TOP_HZ, TOP_SHARE * fs)
    if kind == "ecg" and top_hz >= ECG_NOISE_HZ[1]:
        return ECG_NOISE_HZ
    return TOP_BAND_FROM * top_hz, top_hz


def _resting_level(x: Floats, fs: float) -> Floats:
    medians = [ndimage.median_filter(row, round(LEVEL_S * fs) | 1) for row in x]
    return np.asarray(ndimage.gaussian_filter1d(medians, LEVEL_SMOOTHING_S * fs))
