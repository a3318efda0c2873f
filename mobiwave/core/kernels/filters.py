"""Kernels that slide a short pattern along a signal."""

import numpy as np
from numba import uint64

from mobiwave.core.kernels.jit import Indices, Matrix, Vector, inner, kernel


@inner
def _tap(taps: Vector, k: int) -> float:
    return taps[k] if k < len(taps) else 0.0


@kernel
def correlate(x: Matrix, taps: Vector, step: int, out: Matrix) -> None:
    """out[c, i] = Σ_k taps[k] · x[c, i·step + k − len(taps)//2], with the end samples repeated."""
    n, size, half = x.shape[1], out.shape[1], len(taps) // 2
    padded, phase = np.empty(step * (size + 4) + 2 * len(taps)), np.empty(size + len(taps) + 4)
    for c in range(len(x)):
        row, lead, inside = out[c], x[c], padded[half:]
        for i in range(half):
            padded[i] = lead[0]
        for i in range(n):
            inside[i] = lead[i]
        for i in range(n, len(inside)):
            inside[i] = lead[n - 1]
        for i in range(size):
            row[i] = 0.0
        for first in range(min(step, len(taps))):
            source = padded[first:]
            if step > 1:  # every step-th sample, made contiguous
                for i in range(size + len(taps) // step + 3):
                    phase[i] = source[uint64(i * step)]
                source = phase
            for k in range(first, len(taps), 3 * step):  # three taps a pass save loads and stores
                a, b, d = taps[k], _tap(taps, k + step), _tap(taps, k + 2 * step)
                shifted = source[k // step :]
                for i in range(size):
                    row[i] += a * shifted[i] + b * shifted[i + 1] + d * shifted[i + 2]


@kernel
def match(
    x: Matrix, pattern: Matrix, starts: Indices, weights: Matrix, products: Matrix, energies: Matrix
) -> None:
    """Σ w x p and Σ w x² over the channels and the pattern's span, laid at starts[b] + each lag.

    `weights` is (starts, channels). Past the ends of `x` the signal counts as 0.
    """
    lags, length = products.shape[1], pattern.shape[1]
    window = np.empty(lags + length)
    for b in range(len(starts)):
        product, energy = products[b], energies[b]
        for lag in range(lags):
            product[lag] = energy[lag] = 0.0
        for c in range(len(x)):
            for i in range(lags + length):
                window[i] = x[c, starts[b] + i] if 0 <= starts[b] + i < x.shape[1] else 0.0
            for k in range(length):
                weight, shifted = weights[b, c], window[k:]
                tap = weight * pattern[c, k]
                for lag in range(lags):
                    product[lag] += tap * shifted[lag]
                    energy[lag] += weight * shifted[lag] * shifted[lag]


@kernel
def hermite(knots: Vector, levels: Matrix, slopes: Matrix, places: Vector, out: Matrix) -> None:
    """The cubic with these levels and slopes at the knots, at rising places; flat beyond them."""
    start = 0
    for k in range(len(knots) - 1):
        stop = start
        while stop < len(places) and (k == len(knots) - 2 or places[stop] < knots[k + 1]):
            stop += 1
        span, own = knots[k + 1] - knots[k], places[start:stop]
        for c in range(len(levels)):
            level, rise, row = levels[c, k], levels[c, k + 1] - levels[c, k], out[c, start:stop]
            first, last = span * slopes[c, k], span * slopes[c, k + 1]
            for j in range(len(own)):
                u = min(max((own[j] - knots[k]) / span, 0.0), 1.0)
                row[j] = level + u * (
                    first + u * (3 * rise - 2 * first - last + u * (first + last - 2 * rise))
                )
        start = stop
