"""Short zero-phase filters along the last axis. Widths are in samples."""

from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.kernels import filters


def correlate(x: Floats, taps: Floats, step: int = 1) -> Floats:
    """Slide `taps` over `x`, and keep every `step`-th result."""
    rows = np.ascontiguousarray(x, float).reshape(-1, x.shape[-1])
    out = np.empty((len(rows), -(-x.shape[-1] // step)))
    filters.correlate(rows, taps, step, out)
    return out.reshape(*x.shape[:-1], -1)


@lru_cache(maxsize=256)
def _gaussian(sigma: float, order: int) -> Floats:
    reach = int(3.5 * sigma) + 1
    u = np.arange(-reach, reach + 1.0)
    bell = np.exp(-0.5 * (u / sigma) ** 2)
    bell /= bell.sum()
    spread = bell @ u**2
    return np.asarray((bell, bell * u / spread, bell * (1 - u**2 / spread))[order])


def smooth(x: Floats, sigma: float, step: int = 1) -> Floats:
    return correlate(x, _gaussian(sigma, 0), step)


def slope(x: Floats, sigma: float) -> Floats:
    """The derivative of the smoothed signal, per sample."""
    return correlate(x, _gaussian(sigma, 1))


def band(x: Floats, sigma: float, step: int = 1) -> Floats:
    """A Mexican-hat filter. It passes periods near 4.4 `sigma`, and no level or steady drift."""
    return correlate(x, _gaussian(sigma, 2), step)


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


def windows(x: Floats, starts: Ints, size: int) -> Floats:
    """Copies of `size` samples from each start, as (leads, starts, size). The ends repeat."""
    return x.take(starts[:, None] + np.arange(size), axis=1, mode="clip")


def match(
    x: Floats, pattern: Floats, starts: Ints, lags: int, weights: Floats
) -> tuple[Floats, Floats]:
    """How well `pattern` fits `x` at starts + 0..lags − 1: the correlation, and the size ratio."""
    products, energies = np.empty((2, len(starts), lags))
    filters.match(x, np.ascontiguousarray(pattern), starts, weights, products, energies)
    own = (weights @ np.square(pattern).sum(axis=1))[:, None] + 1e-300
    return products / np.sqrt(own * energies + 1e-300), products / own


def neighbourhoods(x: Floats, reach: int) -> Floats:
    """Each value with `reach` neighbours on either side, on a new last axis; NaN past the ends."""
    padded = np.full((*x.shape[:-1], x.shape[-1] + 2 * reach), np.nan)
    padded[..., reach : reach + x.shape[-1]] = x
    return padded[..., np.arange(x.shape[-1])[:, None] + np.arange(2 * reach + 1)]


def median(x: Floats) -> Floats:
    """The median over the last axis, ignoring NaN. It is far quicker than `np.nanmedian`."""
    ordered = np.sort(x, axis=-1).reshape(-1, x.shape[-1])
    count, row = np.count_nonzero(ordered == ordered, axis=-1), np.arange(len(ordered))
    middle = ordered[row, np.maximum(count - 1, 0) // 2] + ordered[row, count // 2]
    return np.asarray(middle / 2).reshape(x.shape[:-1])


def running_median(x: Floats, reach: int) -> Floats:
    return median(neighbourhoods(x, reach))


def runs(mask: Bools) -> Ints:
    """[start, stop) of each run of true values, as (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widen(mask: Bools, reach: int) -> Bools:
    return correlate(mask.astype(float), np.ones(2 * reach + 1)) > 0


def length(x: Floats) -> Floats:
    """The length of the vector of all leads at each sample."""
    return np.asarray(np.sqrt(np.einsum("cn,cn->n", x, x)))


def local_maxima(x: Floats) -> Ints:
    """The first sample of each top, the ends included."""
    top = np.ones(len(x), bool)
    top[1:] = x[1:] > x[:-1]
    top[:-1] &= x[:-1] >= x[1:]
    return np.flatnonzero(top)


def vertex(x: Floats, index: Ints) -> Floats:
    """Refine the places of extremes along the last axis by a parabola through three samples."""
    rows = x.reshape(-1, x.shape[-1])
    row, at = np.arange(len(rows)), np.clip(np.ravel(index), 1, x.shape[-1] - 2)
    before, middle, after = rows[row, at - 1], rows[row, at], rows[row, at + 1]
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = (before - after) / (2 * (before - 2 * middle + after))
    shift = np.where((np.abs(shift) <= 0.5) & (at == np.ravel(index)), shift, 0)
    return np.asarray(index + shift.reshape(np.shape(index)))
