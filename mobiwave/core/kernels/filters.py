"""Kernels that slide a short pattern along a signal."""

import numpy as np

from mobiwave.core.kernels.jit import Indices, Matrix, Vector, kernel


@kernel
def correlate(x: Matrix, taps: Vector, step: int, out: Matrix) -> None:
    """out[c, i] = Σ_k taps[k] · x[c, i·step + k − len(taps)//2], with the end samples repeated."""
    n, size, half = x.shape[1], out.shape[1], len(taps) // 2
    phase = np.empty(size + len(taps))
    for c in range(len(x)):
        row = out[c]
        for i in range(size):
            row[i] = 0.0
        for first in range(min(step, len(taps))):  # every step-th sample, made contiguous
            for i in range(size + len(taps) // step):
                phase[i] = x[c, min(max(i * step + first - half, 0), n - 1)]
            for k in range(first, len(taps), step):
                tap, shifted = taps[k], phase[k // step :]
                for i in range(size):
                    row[i] += tap * shifted[i]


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
    """The cubic with these levels and slopes at the knots, at rising places; level past the ends."""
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
