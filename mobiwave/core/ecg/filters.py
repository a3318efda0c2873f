"""Short zero-phase filters along the last axis. Widths are in samples."""

from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.kernels import filters, order


def correlate(x: Floats, taps: Floats, step: int = 1) -> Floats:
    """Slide `taps` over `x`, and keep every `step`-th result."""
    rows = np.ascontiguousarray(x, float).reshape(-1, x.shape[-1])
    out = np.empty((len(rows), -(-x.shape[-1] // step)))
    filters.correlate(rows, taps, step, out)
    return out.reshape(*x.shape[:-1], -1)


@lru_cache(maxsize=256)
def _gaussian(sigma: float, derivative: bool) -> Floats:
    reach = int(3.5 * sigma) + 1
    u = np.arange(-reach, reach + 1.0)
    bell = np.exp(-0.5 * (u / sigma) ** 2)
    bell /= bell.sum()
    return np.asarray(bell * u / (bell @ u**2) if derivative else bell)


def smooth(x: Floats, sigma: float) -> Floats:
    return correlate(x, _gaussian(sigma, False))


def slope(x: Floats, sigma: float) -> Floats:
    """The derivative of the smoothed signal, per sample."""
    return correlate(x, _gaussian(sigma, True))


@lru_cache(maxsize=32)
def _windowed_sinc(factor: int, lobes: int) -> Floats:
    u = np.arange(1 - lobes * factor, lobes * factor) / factor
    return np.asarray(np.sinc(u) * np.sinc(u / lobes))


def decimate(x: Floats, factor: int) -> Floats:
    taps = _windowed_sinc(factor, 2)
    return correlate(x, taps / taps.sum(), factor)


def interpolate(x: Floats, factor: int) -> Floats:
    """Raise the rate by Lanczos interpolation."""
    taps = np.append(_windowed_sinc(factor, 4), np.zeros(factor))
    phases = [np.append(0, taps[factor - 1 - p :: factor][:8]) for p in range(factor)]
    return np.stack([correlate(x, p / p.sum()) for p in phases], -1).reshape(*x.shape[:-1], -1)


def resample(x: Floats, places: Floats) -> Floats:
    """The rows of `x` between their samples, by straight lines. The ends repeat."""
    whole = np.floor(places).astype(np.int64)
    before = x.take(whole, axis=1, mode="clip")
    rise = x.take(whole + 1, axis=1, mode="clip")
    rise -= before
    rise *= places - whole
    return np.asarray(before + rise)


def windows(x: Floats, starts: Ints, size: int) -> Floats:
    """Copies of `size` samples from each start, as (leads, starts, size). The ends repeat."""
    return x.take(starts[:, None] + np.arange(size), axis=1, mode="clip")


def match(
    x: Floats, pattern: Floats, starts: Ints, lags: int, weights: Floats
) -> tuple[Floats, Floats]:
    """How well `pattern` fits `x` at starts + 0..lags − 1: the correlation, and the size ratio."""
    power = np.square(pattern).sum(axis=1)
    weights = weights * (power > 0)  # a lead that the pattern lacks says nothing
    products, energies = np.empty((2, len(starts), lags))
    filters.match(x, np.ascontiguousarray(pattern), starts, weights, products, energies)
    own = (weights @ power)[:, None] + 1e-300
    return products / np.sqrt(own * energies + 1e-300), products / own


@lru_cache(maxsize=256)
def _neighbours(n: int, reach: int) -> Ints:
    index = np.arange(n)[:, None] + np.arange(-reach, reach + 1)
    return np.where((index >= 0) & (index < n), index, n)


def neighbourhoods(x: Floats, reach: int) -> Floats:
    """Each value with `reach` neighbours on either side, on a new last axis; NaN past the ends."""
    n = x.shape[-1]
    padded = np.empty((*x.shape[:-1], n + 1))
    padded[..., :n], padded[..., n] = x, np.nan
    index = _neighbours if n <= 64 else _neighbours.__wrapped__
    return padded.take(index(n, min(reach, n)), axis=-1)


def median(x: Floats) -> Floats:
    """The median over the last axis, ignoring NaN. It is far quicker than `np.nanmedian`."""
    ordered, out = np.array(x, float, order="C"), np.empty(x.shape[:-1])
    ordered.sort()
    order.medians(ordered.reshape(-1, x.shape[-1]), out.reshape(-1))
    return out


def running_median(x: Floats, reach: int) -> Floats:
    if reach >= x.shape[-1] > 0:
        return median(x)[..., None].repeat(x.shape[-1], axis=-1)
    return median(neighbourhoods(x, reach))


def midmean(windows: Floats) -> tuple[Floats, Floats]:
    """From (leads, beats, samples): the mean of the middle half of the beats, ignoring NaN.

    Also gives how far each lead's beats typically stray from it. `windows` is overwritten.
    """
    mean, spread = np.empty(windows.shape[::2]), np.empty(len(windows))
    order.midmeans(windows, mean, spread)
    return mean, spread / 2


def between(x: Floats, low: float | Floats, high: float | Floats) -> Floats:
    """`np.clip`, which on a few values spends most of its time on its arguments."""
    return np.minimum(np.maximum(x, low), high)


def runs(mask: Bools) -> Ints:
    """[start, stop) of each run of true values, as (runs, 2)."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def length(x: Floats) -> Floats:
    """The length of the vector of all leads at each sample."""
    return np.asarray(np.sqrt(np.add.reduce(x * x)))


def local_maxima(x: Floats) -> Ints:
    """The first sample of each top, the ends included."""
    top = np.ones(len(x), bool)
    top[1:] = x[1:] > x[:-1]
    top[:-1] &= x[:-1] >= x[1:]
    return top.nonzero()[0]


def summit(score: Floats, shape: Floats | None = None) -> Floats:
    """Where each row is highest, refined between samples on itself or on the rows of `shape`."""
    score, places = np.ascontiguousarray(score), np.empty(len(score))
    order.summits(score, score if shape is None else np.ascontiguousarray(shape), places)
    return places
