"""Kernels that align a pattern with a multichannel signal. `weights` is (starts, channels)."""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import accumulate, cut
from mobiwave.core.kernels.jit import Indices, Matrix, Vector, inner, int64, kernel, uint64
from mobiwave.core.kernels.series import dot

TIE_BREAK = 1e-9
"""Keeps the equations of a start without data solvable."""


@kernel
def match(
    x: Matrix, pattern: Matrix, starts: Indices, weights: Matrix, correlation: Matrix, sizes: Matrix
) -> None:
    """Write Σwxp / √(Σwx² Σwp²) and Σwxp / Σwp², for the pattern p at starts[b] + each lag.

    Past the ends of `x` the signal counts as 0. A channel that the pattern lacks is ignored.
    """
    lags, length = correlation.shape[1], pattern.shape[1]
    window, squares = np.empty(lags + length + 2), np.empty(lags + length + 2)
    products, powers = np.empty(lags), np.empty(len(x))
    for c in range(len(x)):
        powers[c] = dot(pattern[c], pattern[c])
    for b in range(len(starts)):
        for i in range(len(window)):
            squares[i] = 0.0
        for lag in range(lags):
            products[lag] = 0.0
        first = min(max(-starts[b], 0), len(window))
        last = max(min(x.shape[1] - starts[b], len(window)), 0)
        for c in range(len(x)):
            weight, lead = weights[b, c] * (powers[c] > 0), x[c]
            for i in range(len(window)):
                window[i] = 0.0
            for i in range(uint64(first), uint64(last)):
                value = lead[uint64(starts[b] + int64(i))]
                window[i] = weight * value
                squares[i] += weight * value * value
            accumulate(window, pattern[c], 0, 1, products)
        power = dot(powers, weights[b]) + 1e-300
        for lag in range(lags):
            energy, span = 0.0, squares[lag:]
            for k in range(length):
                energy += span[k]
            correlation[b, lag] = products[lag] / math.sqrt(power * energy + 1e-300)
            sizes[b, lag] = products[lag] / power


@inner
def _difference(x: Vector, out: Vector) -> None:
    """Write central differences, with the end samples repeated."""
    for j in range(len(x)):
        out[j] = (x[min(j + 1, len(x) - 1)] - x[max(j - 1, 0)]) / 2


@inner
def _regress(sums: Vector) -> tuple[float, float, float]:
    """Regress the last of four terms on the others, given their products as a lower triangle.

    Returns the first and the third coefficient, and the share that is left unexplained.
    """
    scale = 1 / (sums[15] + 1e-6 * sums[0] + 1e-300)
    for k in range(16):
        sums[k] *= scale
    residual = 1.0
    for p in range(3):
        sums[5 * p] += TIE_BREAK
        residual -= sums[12 + p] ** 2 / sums[5 * p]
        for row in range(p + 1, 4):
            for column in range(p + 1, row + 1):
                sums[4 * row + column] -= sums[4 * row + p] * sums[4 * column + p] / sums[5 * p]
    third = sums[14] / sums[10]
    second = (sums[13] - sums[9] * third) / sums[5]
    return (sums[12] - sums[4] * second - sums[8] * third) / sums[0], third, residual


@kernel
def fit_widening(
    x: Matrix, pattern: Matrix, starts: Indices, weights: Matrix, sigma: float, out: Matrix
) -> float:
    """Regress x on s, s′ and u·s′ + σ²·s″, where s is `pattern` placed at each start.

    The rows of `out` get the coefficients of the first and the last term, and the share of x left
    unexplained. The time u counts from the centre of mass of s′², which is returned. The ends of
    `x` repeat.
    """
    n_channels, n = pattern.shape
    bends, terms, own = np.empty((n_channels, n)), np.empty((4, n)), np.empty(16)
    sums = np.empty((len(starts), 16))
    mass, moment = 1e-300, 0.0
    for c in range(n_channels):
        _difference(pattern[c], bends[c])
        weight = 0.0
        for b in range(len(starts)):
            weight += weights[b, c]
        for j in range(n):
            mass += weight * bends[c, j] * bends[c, j]
            moment += weight * bends[c, j] * bends[c, j] * j
    pivot = moment / mass
    for c in range(n_channels):
        _difference(bends[c], terms[2])
        for j in range(n):
            terms[0, j], terms[1, j] = pattern[c, j], bends[c, j]
            terms[2, j] = (j - pivot) * bends[c, j] + sigma * sigma * terms[2, j]
        for b in range(len(starts)):
            cut(x[c], starts[b], terms[3])
            for p in range(3 if b else 0, 4):  # only the last term differs from start to start
                for q in range(p + 1):
                    own[4 * p + q] = own[4 * q + p] = dot(terms[p], terms[q])
            for k in range(16):
                sums[b, k] = weights[b, c] * own[k] + (sums[b, k] if c else 0.0)
    for b in range(len(starts)):
        out[0, b], out[1, b], out[2, b] = _regress(sums[b])
    return pivot
