"""How strong the noise is, and the linear filters that take it out, in overlapping frames."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal, special

from mobiwave.core.arrays import Floats, Ints

FRAME_S = 0.125
"""Power is measured in frames that fit between an ECG's QRS complexes."""
FEWEST_FRAME_SAMPLES, FEWEST_FRAMES = 16, 32
"""At a low rate, these take the place of the times."""
QUIET_SHARE = 0.3
"""The quietest frames, this share of all, are taken to hold only noise."""
STEADY_S = 6.0
"""The noise is measured over this time, which makes its level good to about 6%."""
BURST_S, BURST_CONTRAST = 0.75, 2.0
"""A burst, as from a muscle, is measured over less. Its power is this multiple of the steady."""
LEAST_NOISE = 1e-4
"""As a share of a channel's deviation. It keeps a noiseless signal from being divided by 0."""
SPECTRUM_OVERLAP, SMOOTHING_BINS = 3, 5
CLEARLY_ABOVE = 1.2
"""Power counts as signal beyond this multiple of the noise's, which is itself only estimated."""
MAINS_HZ = 50.0, 60.0
HUM_S = 3.0
"""The hum's amplitude and phase are followed over this time, so the notch is 0.5 Hz wide."""
ON_LINE_HZ, BESIDE_LINE_HZ = 0.6, (1.2, 4.0)
HUM_CONTRAST = 3.0
"""There is hum if the power on a line is this multiple of the highest beside it."""


class Resolution(NamedTuple):
    """Wiener's filter works in frames of `frame_s`, and averages the power over `smoothing_s`."""

    frame_s: float
    smoothing_s: float


NARROWBAND = Resolution(frame_s=1.0, smoothing_s=12.0)
"""For rhythms and slow waves: 2.5 Hz wide, which tells the EEG's bands apart."""
WIDEBAND = Resolution(frame_s=0.06, smoothing_s=0.06)
"""For the tip or the notch of a QRS complex."""


def noise_level(x: Floats, fs: float, band_hz: tuple[float, float]) -> Floats:
    """Return at each sample the deviation of white noise as strong as the noise in a band."""
    size = min(max(round(FRAME_S * fs), FEWEST_FRAME_SAMPLES), x.shape[1])
    step = size // 2
    taper = signal.windows.hann(size, sym=False)
    frames = signal.detrend(sliding_window_view(x, size, axis=1)[:, ::step]) * taper
    frequencies_hz = fft.rfftfreq(size, 1 / fs)
    in_band = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    power = np.mean(np.abs(fft.rfft(frames)[..., in_band]) ** 2, axis=-1) / np.sum(taper**2)

    frames_per_s = fs / step
    steady = _quiet_power(power, max(round(STEADY_S * frames_per_s), FEWEST_FRAMES))
    bursts = _quiet_power(power, max(round(BURST_S * frames_per_s), FEWEST_FRAMES // 4))
    quiet = np.where(bursts > BURST_CONTRAST * steady, bursts, steady)

    # The power of noise in a frame is nearly gamma-distributed, which says how far the quiet
    # frames lie below the mean. Under the taper, neighbouring bins' powers correlate by 4/9.
    n_bins = in_band.sum()
    shape = n_bins**2 / (n_bins + 2 * (n_bins - 1) * 4 / 9)
    variance = quiet * shape / special.gammaincinv(shape, QUIET_SHARE)
    variance = np.maximum(variance, LEAST_NOISE**2 * x.var(axis=1, keepdims=True))
    centres = size / 2 + step * np.arange(variance.shape[1])
    return np.sqrt([np.interp(np.arange(x.shape[1]), centres, row) for row in variance])


def _quiet_power(power: Floats, n_frames: int) -> Floats:
    quiet = [ndimage.percentile_filter(row, 100 * QUIET_SHARE, n_frames) for row in power]
    return np.asarray(ndimage.uniform_filter1d(quiet, n_frames // 2))


def wiener_filter(
    x: Floats, level: Floats, fs: float, resolution: Resolution = NARROWBAND
) -> Floats:
    """Keep each frequency as far as its power exceeds the noise's."""
    size = min(round(resolution.frame_s * fs), x.shape[1])
    starts = frame_starts(x.shape[1], size, SPECTRUM_OVERLAP)
    spectra = fft.dct(cut_frames(x, starts, size), norm="ortho")
    noise = cut_frames(level**2, starts, size).mean(axis=-1, keepdims=True)
    n_frames = round(resolution.smoothing_s / resolution.frame_s * SPECTRUM_OVERLAP)
    neighbourhood = n_frames, 1, SMOOTHING_BINS
    excess = ndimage.uniform_filter(spectra**2 - CLEARLY_ABOVE * noise, neighbourhood)
    power = np.maximum(excess, 0)
    return overlap_add(fft.idct(spectra * power / (power + noise), norm="ortho"), starts)


def without_hum(x: Floats, fs: float) -> Floats:
    """Subtract the mains' sinusoid and its harmonics from the channels in which they stand out."""
    size = min(round(HUM_S * fs), x.shape[1])
    frequencies_hz, density = signal.welch(x, fs, nperseg=size)
    window = signal.windows.hann(size | 1)[None]
    weight = signal.oaconvolve(np.ones((1, x.shape[1])), window, "same")
    cleaned = x.copy()
    for line_hz in _mains_lines_hz(fs):
        distance_hz = np.abs(frequencies_hz - line_hz)
        is_beside = (distance_hz >= BESIDE_LINE_HZ[0]) & (distance_hz <= BESIDE_LINE_HZ[1])
        on_line = density[:, distance_hz <= ON_LINE_HZ].max(axis=1, initial=0)
        humming = on_line > HUM_CONTRAST * density[:, is_beside].max(axis=1, initial=0)
        if humming.any():
            carrier = np.exp(2j * np.pi * line_hz / fs * np.arange(x.shape[1]))
            levelled = x[humming] - x[humming].mean(axis=1, keepdims=True)
            envelope = signal.oaconvolve(levelled / carrier, window, "same", axes=1) / weight
            cleaned[humming] -= 2 * (envelope * carrier).real
    return cleaned


def _mains_lines_hz(fs: float) -> list[float]:
    """Return the mains and its first harmonics, where they are clear of half the rate."""
    lines_hz = [mains_hz * harmonic for mains_hz in MAINS_HZ for harmonic in (1, 2, 3)]
    return [line_hz for line_hz in lines_hz if line_hz < fs / 2 - BESIDE_LINE_HZ[0]]


def frame_starts(n_samples: int, size: int, overlap: int) -> Ints:
    """Return the starts of frames that cover the samples `overlap` times, to the last sample."""
    last = n_samples - size
    return np.append(np.arange(0, last, max(size // overlap, 1)), last)


def cut_frames(x: Floats, starts: Ints, size: int) -> Floats:
    """Cut (channels, samples) into (frames, channels, size)."""
    return sliding_window_view(x, size, axis=1)[:, starts].swapaxes(0, 1)


def overlap_add(parts: Floats, starts: Ints) -> Floats:
    """Return the mean of (frames, channels, size), in which each frame fades in and out."""
    size = parts.shape[-1]
    fade = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    total = np.zeros((parts.shape[1], starts[-1] + size))
    weight = np.zeros(total.shape[1])
    for start, part in zip(starts, parts, strict=True):
        total[:, start : start + size] += fade * part
        weight[start : start + size] += fade
    return total / weight
