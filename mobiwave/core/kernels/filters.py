"""Kernels that slide a short pattern along a signal."""

import numpy as np

from mobiwave.core.kernels.jit import Indices, Matrix, Vector, inner, int64, kernel, uint64


@inner
def _accumulate(source: Vector, taps: Vector, first: int, step: int, out: Vector) -> None:
    """out[i] += Σ_j taps[first + j·step] · source[i + j]. Three taps a pass save memory traffic."""
    for k in range(first, len(taps), 3 * step):
        a, shifted = taps[k], source[k // step :]
        b = taps[k + step] if k + step < len(taps) else 0.0
        c = taps[k + 2 * step] if k + 2 * step < len(taps) else 0.0
        for i in range(len(out)):
            out[i] += a * shifted[i] + b * shifted[i + 1] + c * shifted[i + 2]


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
            _accumulate(source, taps, first, step, row)


@kernel
def match(
    x: Matrix, pattern: Matrix, starts: Indices, weights: Matrix, products: Matrix, energies: Matrix
) -> None:
    """Σ w x p and Σ w x² over the channels and the pattern's span, laid at starts[b] + each lag.

    `weights` is (starts, channels). Past the ends of `x` the signal counts as 0.
    """
    lags, length = products.shape[1], pattern.shape[1]
    window, squares = np.empty(lags + length + 2), np.empty(lags + length + 2)
    for b in range(len(starts)):
        for i in range(len(window)):
            squares[i] = 0.0
        for lag in range(lags):
            products[b, lag] = 0.0
        first = min(max(-starts[b], 0), len(window))
        last = max(min(x.shape[1] - starts[b], len(window)), 0)
        for c in range(len(x)):
            weight, lead = weights[b, c], x[c]
            for i in range(len(window)):
                window[i] = 0.0
            for i in range(uint64(first), uint64(last)):
                value = lead[uint64(starts[b] + int64(i))]
                window[i] = weight * value
                squares[i] += weight * value * value
            _accumulate(window, pattern[c], 0, 1, products[b])
        for lag in range(lags):
            energy, span = 0.0, squares[lag:]
            for k in range(length):
                energy += span[k]
            energies[b, lag] = energy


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
