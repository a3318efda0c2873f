"""Preprocess a chunk of an ECG: find leads that are off, remove hum and pacing spikes, resample."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import TAU, Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.kernels.ecg.filters import second_difference

WORK_RATE_HZ = 250
"""Waves are delineated near this working rate, so that all sampling rates give similar results."""
GRID_STEP_S = 0.5
"""Statistics over time are computed on a grid with about this step, which all chunks share."""
BLOCK_STEPS = 60
"""A block lasts 30 s. Its beats share templates, which so follow a changing ECG."""
LEAD_OFF_S = 2.0
"""A lead that holds one value for this long, which is the slowest heartbeat, is not connected."""
SPIKE_HALF_WIDTH_S = 0.004
"""A pacing spike lasts less than twice this. No deflection of the heart itself is so short."""
SPIKE_SHARPNESS = 0.6
"""A spike's height over its two ends is at least this share of its height over points three times
as far out."""
SPIKE_OVER_NOISE, SPIKE_OVER_LEAD_IN = 8.0, 4.0
"""A spike's second difference is this many times that of the surrounding seconds, and this many
times that of the preceding 40 ms."""
SPIKE_SIZE = 0.08
"""The least height of a spike, as a share of the range of the ECG around it."""
MAINS_HZ, HUM_CONTRAST = (50.0, 60.0), 6.0
"""A lead has hum if a mains frequency is `HUM_CONTRAST` times as strong as the frequencies 4 Hz to
either side. The ECG's own spectrum never has such a peak."""
LOWEST_HUM_HZ = 25.0
"""A time scale can bring the mains below this frequency, where it cannot be told from the ECG."""


@dataclass(frozen=True)
class PreprocessedEcg:
    """The signals of a chunk, each as (leads, samples). Times are in seconds from its first sample.

    A heart that is `time_scale` times as fast as a human's is slowed down: `fs` is the record's
    rate divided by `time_scale`, and times are multiplied by it.
    """

    time_scale: float
    fs: float
    raw: Floats
    """The samples, with NaN where they are missing or the lead is off."""
    clean: Floats
    """`raw` without pacing spikes and mains hum. Missing samples are interpolated, so that it can
    be filtered, but are never measured."""
    rate: float
    resampled: Floats
    """`clean` at the working `rate`."""
    missing: Bools | None
    """Where `resampled` has no data, or None if it has data everywhere."""
    spikes: Floats
    """The times of pacing spikes."""

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.raw[0]) / self.fs

    def gaps(self) -> Floats:
        """Return [start, stop) of each span without data in any lead, and of the time outside."""
        inside = []
        if self.missing is not None:
            inside = (filters.runs(np.logical_and.reduce(np.isnan(self.raw))) / self.fs).tolist()
        return np.array([(-np.inf, 0), *inside, (self.duration, np.inf)])

    def in_gap(self, times: Floats) -> Bools:
        """Return whether no lead has data at each of these times."""
        if self.missing is None:
            return np.zeros(len(times), bool)
        samples = np.rint(times * self.fs).astype(np.int64)
        return np.asarray(np.isnan(self.raw.take(samples, axis=1, mode="clip")).all(axis=0))


def rate_factors(fs: float) -> tuple[int, int]:
    """Return the factors of upsampling and downsampling that lead to the working rate."""
    if fs < 0.8 * WORK_RATE_HZ:
        return math.ceil(WORK_RATE_HZ / fs), 1
    return 1, max(1, int(fs / WORK_RATE_HZ + 0.1))


def grid_step(fs: float) -> int:
    """Return the grid's step in samples of the record.

    Chunks that start at even multiples of it give the same results where they overlap.
    """
    down = rate_factors(fs)[1]
    return down * max(1, round(GRID_STEP_S * fs / down))


def block_samples(fs: float) -> int:
    """Return the length of a block, in samples of the record."""
    return BLOCK_STEPS * grid_step(fs)


def preprocess(
    x: Floats, fs: float, time_scale: float = 1.0, *, keep_spikes: bool = False
) -> PreprocessedEcg:
    """Preprocess (leads, samples). `fs` is the record's rate in Hz, divided by `time_scale`."""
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
    """Set to NaN the spans in which a lead holds one value for `LEAD_OFF_S` or longer."""
    length = round(LEAD_OFF_S * fs)
    probes = x[:, :: max(1, length // 8)]
    same = probes[:, 1:] == probes[:, :-1]
    if np.count_nonzero(same) < min(7, same.shape[1]):
        return x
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
    """Return the mains frequencies below Nyquist, and windowed DFT vectors at and beside each."""
    mains = [hz / time_scale for hz in MAINS_HZ if LOWEST_HUM_HZ <= hz / time_scale <= fs / 2.2]
    step = 2 * grid_step(fs)
    taper = np.hanning(step + 2)[1:-1, None]
    turns = np.outer(np.arange(step), np.add.outer(mains, [0, -4, 4])) * (TAU / fs)
    return mains, (np.exp(-1j * turns) * (2 * taper / taper.sum())).view(float)


def _without_hum(x: Floats, fs: float, time_scale: float) -> Floats:
    """Subtract mains hum where it is clear, tracking its amplitude and phase second by second.

    `denoise` has a remover of its own, because the needs differ. This one decides each second from
    the 3 s to either side, so that chunks agree, and it leaves a lead without hum exactly as it is.
    That one decides once, from the whole spectrum. So it also finds weak hum (of 21 µV it leaves 2
    µV, where this leaves 9), but it takes 20 times as long and needs SciPy.
    """
    mains, probes = _hum_probes(fs, time_scale)
    step, seconds = len(probes), x.shape[1] // len(probes)
    if seconds < 2 or not mains:
        return x
    found = (
        (x[:, : seconds * step].reshape(-1, step) @ probes)
        .view(complex)
        .reshape(len(x), seconds, -1)
    )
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
    """Interpolate across pacing spikes, and return their indices. Below 200 Hz they do not show."""
    near = round(SPIKE_HALF_WIDTH_S * fs)
    if fs * SPIKE_HALF_WIDTH_S < 0.8 or x.shape[1] < fs:
        return x, np.empty(0, np.int64)
    sharp = np.empty(x.shape[1])
    second_difference(x, near, sharp)
    step = grid_step(fs)
    by_step = sharp[: len(sharp) // step * step].reshape(-1, step)
    noise = filters.running_median(by_step.sum(axis=1), 2) / step
    peaks = np.flatnonzero(by_step > SPIKE_OVER_NOISE * noise[:, None])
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
    """Return whether a sharp point is narrow enough for a spike, and large relative to the ECG."""
    if not 10 * near <= at < len(sharp) - 10 * near:
        return False
    window = x[:, at - 6 * near : at + 6 * near + 1]
    feet = (window[:, : -6 * near] + window[:, 6 * near :]) / 2
    broad = np.linalg.norm(window[:, 3 * near : -3 * near] - feet, axis=0).max()
    size = np.linalg.norm(np.ptp(x[:, max(0, at - 250 * near) : at + 250 * near], axis=1))
    return bool(sharp[at] > max(SPIKE_SHARPNESS * broad, SPIKE_SIZE * size))
