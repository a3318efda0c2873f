"""Kernels that measure the shape of a wave in each lead."""

import numpy as np

from mobiwave.core.kernels.jit import Indices, Matrix, Vector, inner, kernel, uint64


@kernel
def rises(x: Matrix, share: float, out: Matrix) -> None:
    """How far from each end of a row it has first moved by `share` of the most that it ever does.

    `out` is (2, rows): from the start, and from the end.
    """
    n = x.shape[1]
    for row in range(len(x)):
        for side in range(2):
            step, end = 1 - 2 * side, side * (n - 1)
            rest, most = x[row, end], 0.0
            for j in range(n):
                most = max(most, abs(x[row, j] - rest))
            before, out[side, row] = 0.0, 0.0
            for j in range(1, n):
                moved = abs(x[row, end + step * j] - rest)
                if moved > share * most:
                    out[side, row] = j - (moved - share * most) / (moved - before)
                    break
                before = moved


@inner
def _difference(x: Vector, out: Vector) -> None:
    """Central differences, with the end samples repeated."""
    for j in range(len(x)):
        out[j] = (x[min(j + 1, len(x) - 1)] - x[max(j - 1, 0)]) / 2


@kernel
def widening_equations(
    x: Matrix, pattern: Matrix, starts: Indices, weights: Matrix, sigma: float, out: Matrix
) -> float:
    """The weighted products of s, s′, u·s′ + σ²·s″ and x, where s is `pattern` laid at each start.

    A row of `out` is one start's 4 × 4 matrix. `weights` is (starts, channels). The time u counts
    from the centre of mass of s′², which is returned. The ends of `x` repeat.
    """
    n_channels, n = pattern.shape
    bends, terms, own = np.empty((n_channels, n)), np.empty((4, n)), np.empty(16)
    mass, moment = 1e-300, 0.0
    for c in range(n_channels):
        _difference(pattern[c], bends[c])
        weight = 0.0
        for b in range(len(starts)):
            weight += weights[b, c]
        for j in range(n):
            mass += weight * bends[c, j] ** 2
            moment += weight * bends[c, j] ** 2 * j
    pivot = moment / mass
    for c in range(n_channels):
        _difference(bends[c], terms[2])
        for j in range(n):
            terms[0, j], terms[1, j] = pattern[c, j], bends[c, j]
            terms[2, j] = (j - pivot) * bends[c, j] + sigma**2 * terms[2, j]
        for b in range(len(starts)):
            for j in range(n):
                terms[3, j] = x[c, uint64(min(max(starts[b] + j, 0), x.shape[1] - 1))]
            for p in range(3 if b else 0, 4):  # only the last term differs from start to start
                for q in range(p + 1):
                    product = 0.0
                    for j in range(n):
                        product += terms[p, j] * terms[q, j]
                    own[4 * p + q] = own[4 * q + p] = product
            for k in range(16):
                out[b, k] = weights[b, c] * own[k] + (out[b, k] if c else 0.0)
    return pivot
