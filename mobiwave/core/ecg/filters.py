"""Short zero-phase filters and order statistics along the last axis. Widths are in samples."""

import math
from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.kernels.ecg import filters, matching

FEW_VALUES = 48
"""Up to this many values, a median is found faster by counting than by sorting."""


def correlate(x: Floats, taps: Floats, step: int = 1) -> Floats:
    """Correlate `x` with `taps`, and keep every `step`-th result. The end samples repeat."""
    rows = np.ascontiguousarray(x, float).reshape(-1, x.shape[-1])
    out = np.empty((len(rows), -(-x.shape[-1] // step)))
    filters.correlate(rows, taps, step, out)
    return out if x.ndim == 2 else out.reshape(*x.shape[:-1], -1)


@lru_cache(maxsize=256)
def _gaussian(sigma: float, derivative: bool) -> Floats:
    reach = int(3.5 * sigma) + 1
    u = np.arange(-reach, reach + 1.0)
    bell = np.exp(-0.5 * (u / sigma) ** 2)
    bell /= bell.sum()
    return np.asarray(bell * u / (bell @ u**2) if derivative else bell)


def smooth(x: Floats, sigma: float) -> Floats:
    """Smooth with a Gaussian of standard deviation `sigma`."""
    return correlate(x, _gaussian(sigma, False))


def slope(x: Floats, sigma: float) -> Floats:
    """Return the derivative of the Gaussian-smoothed signal, per sample."""
    return correlate(x, _gaussian(sigma, True))


@lru_cache(maxsize=32)
def _windowed_sinc(factor: int, lobes: int) -> Floats:
    u = np.arange(1 - lobes * factor, lobes * factor) / factor
    return np.asarray(np.sinc(u) * np.sinc(u / lobes))


def decimate(x: Floats, factor: int) -> Floats:
    """Lower the rate by a whole factor, after a Lanczos low-pass."""
    taps = _windowed_sinc(factor, 2)
    return correlate(x, taps / taps.sum(), factor)


def interpolate(x: Floats, factor: int) -> Floats:
    """Raise the rate by a whole factor, by Lanczos interpolation."""
    taps = np.append(_windowed_sinc(factor, 4), np.zeros(factor))
    phases = [np.append(0, taps[factor - 1 - p :: factor][:8]) for p in range(factor)]
    return np.stack([correlate(x, p / p.sum()) for p in phases], -1).reshape(*x.shape[:-1], -1)


def resample(x: Floats, indices: Floats) -> Floats:
    """Interpolate the rows of `x` linearly at fractional `indices`. The end samples repeat."""
    whole = np.floor(indices).astype(np.int64)
    before = x.take(whole, axis=1, mode="clip")
    rise = x.take(whole + 1, axis=1, mode="clip")
    rise -= before
    rise *= indices - whole
    return np.asarray(before + rise)


def nearest(x: Floats, indices: Floats) -> Floats:
    """Return each row's samples nearest to its (..., rows, n) `indices`, or NaN where those are."""
    whole = np.rint(np.fmin(np.fmax(indices, 0), x.shape[1] - 1)).astype(np.int64)
    return np.where(np.isnan(indices), np.nan, x[np.arange(len(x))[:, None], whole])


def windows(x: Floats, starts: Ints, size: int) -> Floats:
    """Copy `size` samples from each start, as (leads, starts, size). The end samples repeat."""
    out = np.empty((len(x), len(starts), size))
    filters.windows(np.ascontiguousarray(x, float), starts, out)
    return out


def match(
    x: Floats, pattern: Floats, starts: Ints, lags: int, weights: Floats
) -> tuple[Floats, Floats]:
    """Return the correlation and the gain of `pattern` in `x`, at starts + 0, ..., lags − 1."""
    correlation, sizes = np.empty((2, len(starts), lags))
    matching.match(x, np.ascontiguousarray(pattern), starts, weights, correlation, sizes)
    return correlation, sizes


def median(x: Floats) -> Floats:
    """Return the median over the last axis, ignoring NaN. It is far faster than `np.nanmedian`."""
    rows = x.astype(float, "C").reshape(-1, x.shape[-1])
    out = np.empty(len(rows))
    if x.shape[-1] <= FEW_VALUES:
        filters.medians(rows, out)
    else:
        rows.sort()
        filters.sorted_medians(rows, out)
    return out if x.ndim == 2 else out.reshape(x.shape[:-1])


def running_median(x: Floats, reach: int) -> Floats:
    """Return the median of each value and `reach` neighbours on either side, ignoring NaN."""
    rows = np.array(x, float, order="C").reshape(math.prod(x.shape[:-1]), x.shape[-1])
    out = np.empty(rows.shape)
    filters.running_medians(rows, reach, out)
    return out.reshape(x.shape)


def interquartile_mean(
    x: Floats, starts: Ints, kept: Bools, present: Floats
) -> tuple[Floats, Floats]:
    """Average windows of (leads, samples) by the mean of their middle half, ignoring NaN.

    `kept` is (starts, size): the samples that count. `present` is (starts, leads): 1 for the leads
    that count. Also returns half of each lead's mean interquartile range.
    """
    mean, spread = np.empty((len(x), kept.shape[1])), np.empty(len(x))
    filters.interquartile_means(
        np.ascontiguousarray(x), starts, kept.astype(float), present, mean, spread
    )
    return mean, spread / 2


def clip(x: Floats, low: float | Floats, high: float | Floats) -> Floats:
    """Do what `np.clip` does, without its overhead on small arrays."""
    return np.minimum(np.maximum(x, low), high)


def runs(mask: Bools) -> Ints:
    """Return [start, stop) of each run of true values, as (runs, 2)."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges: Ints = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges.reshape(-1, 2)


def deviation(x: Floats) -> Floats:
    """Return the standard deviation over the last axis, without the overhead of `np.std`."""
    centred = x - x.sum(axis=-1, keepdims=True) / x.shape[-1]
    return np.asarray(np.sqrt(np.vecdot(centred, centred) / x.shape[-1]))


def vector_magnitude(x: Floats) -> Floats:
    """Return the Euclidean norm over the leads at each sample."""
    return np.asarray(np.sqrt(np.add.reduce(x * x)))


def local_maxima(x: Floats) -> Ints:
    """Return the first sample of each local maximum, the ends included."""
    top = np.ones(len(x), bool)
    top[1:] = x[1:] > x[:-1]
    top[:-1] &= x[:-1] >= x[1:]
    return top.nonzero()[0]


def parabolic_argmax(score: Floats) -> Floats:
    """Return the index of each row's maximum, refined by a parabola through three samples."""
    indices = np.empty(len(score))
    filters.parabolic_argmax(np.ascontiguousarray(score), indices)
    return indices
