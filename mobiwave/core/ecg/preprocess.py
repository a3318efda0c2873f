"""A chunk of an ECG, made ready for finding beats and waves."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import TAU, Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.kernels.filters import sharpness

WORK_RATE_HZ = 250
"""Waves are found near this rate, whatever the record's, so that all rates give like results."""
GRID_STEP_S = 0.5
"""Whatever is worked out over a span of time lies on a grid of blocks of about this length."""
BLOCK_STEPS = 60
"""Beats share templates for about 30 s, so that the templates follow a changing ECG."""
LEAD_OFF_S = 2.0
"""A lead that holds one value for as long as the slowest heartbeat is not connected."""
SPIKE_HALF_WIDTH_S = 0.004
"""A pacing spike is over within twice this, which no deflection of the heart's own is."""
SPIKE_SHARPNESS = 0.6
"""Its height over its feet must be this share of that over points three times as far out."""
SPIKE_OVER_NOISE, SPIKE_OVER_LEAD_IN = 8.0, 4.0
"""It is this many times sharper than the seconds around it, and than the 40 ms before it."""
SPIKE_SIZE = 0.08
"""Its least height, as a share of the range of the ECG around it."""
MAINS_HZ, HUM_CONTRAST = (50.0, 60.0), 6.0
"""Hum is this many times stronger than the frequencies 4 Hz beside it, and the ECG never is."""
LOWEST_HUM_HZ = 25.0
"""A time scale can bring the mains below this, where it cannot be told from the ECG."""


@dataclass(frozen=True)
class PreprocessedEcg:
    """Leads as (leads, samples). Times are in seconds from its first sample.

    A heart that is `time_scale` times as fast as a human's is slowed down: its rate `fs` is that
    many times lower than the record's, and its times are that many times longer.
    """

    time_scale: float
    fs: float
    raw: Floats
    """The samples, with NaN where they are missing or the lead is off."""
    clean: Floats
    """The same without pacing spikes and mains hum. Holes are bridged, but never measured."""
    rate: float
    resampled: Floats
    """`clean` at the working `rate`."""
    missing: Bools | None
    """Where `resampled` has no data, or None if it has data everywhere."""
    spikes: Floats
    """The times of pacing spikes."""

    @property
    def duration(self) -> float:
        return len(self.raw[0]) / self.fs

    def gaps(self) -> Floats:
        """[start, stop) of the spans in which no lead has data, and of all time outside."""
        inside: Ints = np.empty(0, np.int64)
        if self.missing is not None:
            inside = filters.runs(np.logical_and.reduce(np.isnan(self.raw)))
        edges = np.concatenate([[-np.inf, 0], inside.ravel() / self.fs, [self.duration, np.inf]])
        return edges.reshape(-1, 2)

    def in_gap(self, times: Floats) -> Bools:
        if self.missing is None:
            return np.zeros(len(times), bool)
        samples = np.rint(times * self.fs).astype(np.int64)
        return np.asarray(np.isnan(self.raw.take(samples, axis=1, mode="clip")).all(axis=0))


def rate_factors(fs: float) -> tuple[int, int]:
    """The whole numbers by which the rate is multiplied and divided."""
    if fs < 0.8 * WORK_RATE_HZ:
        return math.ceil(WORK_RATE_HZ / fs), 1
    return 1, max(1, int(fs / WORK_RATE_HZ + 0.1))


def grid_step(fs: float) -> int:
    """The samples of a block. Strips that start at even multiples of it agree in overlaps."""
    down = rate_factors(fs)[1]
    return down * max(1, round(GRID_STEP_S * fs / down))


def block_samples(fs: float) -> int:
    """Return the length of a block, in samples of the record."""
    return BLOCK_STEPS * grid_step(fs)


def preprocess(
    x: Floats, fs: float, time_scale: float = 1.0, *, keep_spikes: bool = False
) -> PreprocessedEcg:
    """`fs` is the record's rate divided by `time_scale`."""
    raw = _without_flat_runs(np.ascontiguousarray(x), fs)
    is_nan = np.isnan(raw)
    complete = not is_nan.any()
    clean = raw if complete else _interpolated(raw, is_nan)
    clean = _without_hum(clean, fs, time_scale)
    spikes: Ints = np.empty(0, np.int64)
    if not keep_spikes:
        clean, spikes = _without_spikes(clean, fs)
    up, down = rate_factors(fs)
    resampled, missing = clean, None if complete else is_nan
    if up > 1:
        resampled = filters.interpolate(clean, up)
        missing = None if complete else is_nan.repeat(up, axis=1)
    elif down > 1:
        resampled = filters.decimate(clean, down)
        missing = (
            None if complete else np.logical_or.reduceat(is_nan, np.arange(0, x.shape[1], down), 1)
        )
    return PreprocessedEcg(
        time_scale=time_scale,
        fs=fs,
        raw=raw,
        clean=clean,
        rate=fs * up / down,
        resampled=resampled,
        missing=missing,
        spikes=spikes / fs,
    )


def _without_flat_runs(x: Floats, fs: float) -> Floats:
    length = round(LEAD_OFF_S * fs)
    probes = x[:, :: max(1, length // 8)]
    same = probes[:, 1:] == probes[:, :-1]
    for _ in range(min(6, same.shape[1] - 1)):
        same = same[:, 1:] & same[:, :-1]
    if not same.any():
        return x
    x = x.copy()
    for lead in x:
        spans = filters.runs(lead[1:] == lead[:-1])
        for start, stop in spans[np.diff(spans)[:, 0] >= min(length, len(lead)) - 1]:
            lead[start : stop + 1] = np.nan
    return x


def _interpolated(x: Floats, is_nan: Bools) -> Floats:
    filled, index = x.copy(), np.arange(x.shape[1])
    for lead, absent in zip(filled, is_nan, strict=True):
        lead[absent] = (
            0 if absent.all() else np.interp(index[absent], index[~absent], lead[~absent])
        )
    return filled


@lru_cache(maxsize=8)
def _hum_probes(fs: float, time_scale: float) -> tuple[list[float], Floats]:
    """The mains frequencies that the rate shows, and a tapered Fourier probe at and beside each."""
    mains = [hz / time_scale for hz in MAINS_HZ if LOWEST_HUM_HZ <= hz / time_scale <= fs / 2.2]
    step = 2 * grid_step(fs)
    taper = np.hanning(step + 2)[1:-1, None]
    turns = np.outer(np.arange(step), np.add.outer(mains, [0, -4, 4])) * (TAU / fs)
    return mains, (np.exp(-1j * turns) * (2 * taper / taper.sum())).view(float)


def _without_hum(x: Floats, fs: float, time_scale: float) -> Floats:
    """Subtract mains hum where it is plain, following its size and phase from second to second."""
    mains, probes = _hum_probes(fs, time_scale)
    step, seconds = len(probes), x.shape[1] // len(probes)
    if seconds < 2 or not mains:
        return x
    found = (x[:, : seconds * step].reshape(len(x), seconds, step) @ probes).view(complex)
    size = filters.running_median(np.abs(found).transpose(2, 0, 1), 3)
    has_hum = size[::3] > HUM_CONTRAST * np.maximum(size[1::3], size[2::3])
    for k in np.flatnonzero(has_hum.any(axis=(1, 2))):
        x, index = x.copy(), np.arange(x.shape[1])
        carrier = np.exp(1j * TAU * mains[k] / fs * index)
        hum = found[..., 3 * k] * has_hum[k] * carrier[: seconds * step : step].conj()
        for lead in np.flatnonzero(has_hum[k].any(axis=1)):
            envelope = np.interp(index, (np.arange(seconds) + 0.5) * step, hum[lead])
            x[lead] -= (envelope * carrier).real
    return x


def _without_spikes(x: Floats, fs: float) -> tuple[Floats, Ints]:
    """Bridge the pacing spikes, and return where they were. A low rate hides them."""
    near = round(SPIKE_HALF_WIDTH_S * fs)
    if fs * SPIKE_HALF_WIDTH_S < 0.8 or x.shape[1] < fs:
        return x, np.empty(0, np.int64)
    sharp = np.empty(x.shape[1])
    sharpness(x, near, sharp)
    step = grid_step(fs)
    levels = sharp[: len(sharp) // step * step].reshape(-1, step).mean(axis=1)
    noise = filters.running_median(levels, 2).repeat(step)
    peaks = np.flatnonzero(sharp[: len(noise)] > SPIKE_OVER_NOISE * noise)
    if not len(peaks):
        return x, peaks
    around = filters.windows(sharp[None], peaks - 10 * near, 16 * near)[0]
    highest = sharp[peaks] >= around[:, 4 * near :].max(axis=1)
    sudden = sharp[peaks] >= SPIKE_OVER_LEAD_IN * around[:, : 7 * near].max(axis=1)
    spikes = np.array(
        [at for at in peaks[highest & sudden] if _is_spike(x, sharp, at, near)], np.int64
    )
    if not len(spikes):
        return x, spikes
    covered = np.zeros(x.shape[1], bool)
    covered[np.clip(spikes[:, None] + np.arange(-2 * near, 3 * near), 0, len(covered) - 1)] = True
    return _interpolated(x, np.broadcast_to(covered, x.shape)), spikes


def _is_spike(x: Floats, sharp: Floats, at: int, near: int) -> bool:
    """Whether a sharp point is narrow, and large beside the ECG."""
    if not 10 * near <= at < len(sharp) - 10 * near:
        return False
    window = x[:, at - 6 * near : at + 6 * near + 1]
    feet = (window[:, : -6 * near] + window[:, 6 * near :]) / 2
    broad = np.linalg.norm(window[:, 3 * near : -3 * near] - feet, axis=0).max()
    size = np.linalg.norm(np.ptp(x[:, max(0, at - 250 * near) : at + 250 * near], axis=1))
    return bool(sharp[at] > max(SPIKE_SHARPNESS * broad, SPIKE_SIZE * size))
