"""Kernels that align a pattern with a multichannel signal. `weights` is (starts, channels)."""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import accumulate, argmax, cut, parabolic_vertex
from mobiwave.core.kernels.jit import Indices, Matrix, Stack, Vector, inner, int64, kernel, uint64
from mobiwave.core.kernels.series import dot

TIE_BREAK = 1e-9
"""Keeps the equations of a start without data solvable."""
MAX_SHIFT_COST = 0.3
"""The gain in correlation that the largest shift of a wave requires. The cost rises with the sixth
power, so that half the shift is nearly free."""
POOR_MATCH, GOOD_MATCH = 0.5, 0.85
"""At the first correlation a wave stays where it was expected. At the second it is shifted
fully."""
LEAST_GAIN = 0.5
"""A wave's gain relative to its template is taken to be at least this, to bound its widening."""
MOST_WIDENING = 0.35
"""A beat's wave is at most this share wider or narrower than the template's."""
CLEAN_RESIDUAL = 0.15
"""A widening is halved where this share of a wave's energy is left unexplained."""


@kernel
def match(
    x: Matrix, pattern: Matrix, starts: Indices, weights: Matrix, correlation: Matrix, sizes: Matrix
) -> None:
    """Write Σwxp / √(Σwx² Σwp²) and Σwxp / Σwp², for the pattern p at starts[b] + each lag.

    Past the ends of `x` the signal counts as 0. A channel that the pattern lacks is ignored.
    """
    lags, length = correlation.shape[1], pattern.shape[1]
    window, squares = np.empty(lags + length + 3), np.empty(lags + length + 3)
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


@kernel
def follow(
    x: Matrix, pattern: Matrix, first: int, reach: int, weights: Matrix, origins: Vector
) -> None:
    """Shift each origin by up to `reach` towards the best match, the further the better that is.

    The pattern is expected at each origin + `first`.
    """
    starts, lags = np.empty(len(origins), np.int64), 2 * reach + 1
    for b in range(len(origins)):
        starts[b] = round(origins[b]) + first - reach
    scores, sizes = np.empty((len(origins), lags)), np.empty((len(origins), lags))
    match(x, pattern, starts, weights, scores, sizes)
    for b in range(len(origins)):
        score = scores[b]
        trust = (score[argmax(score)] - POOR_MATCH) / (GOOD_MATCH - POOR_MATCH)
        for lag in range(lags):
            score[lag] -= MAX_SHIFT_COST * ((lag - reach) / reach) ** 6
        found = starts[b] - first + parabolic_vertex(score, argmax(score))
        origins[b] += min(max(trust, 0.0), 1.0) * (found - origins[b])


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


@kernel
def widen_marks(
    x: Matrix,
    pattern: Matrix,
    first: int,
    sigma: float,
    weights: Matrix,
    origins: Vector,
    marks: Matrix,
    out: Stack,
) -> None:
    """Write a template's `marks` at each origin, widened as much as the wave in `x` is there.

    To first order, the slopes of a wave with gain g, delay a and widening b are
    g·(s − a·s′ − b·(u·s′ + σ²·s″)), where s is the `pattern` from index `first` of the template on.
    The last term is there because the smoothing of the slopes, `sigma`, does not widen.
    """
    starts, found = np.empty(len(origins), np.int64), np.empty((3, len(origins)))
    for b in range(len(origins)):
        starts[b] = round(origins[b]) + first
    pivot = first + fit_widening(x, pattern, starts, weights, sigma, found)
    for b in range(len(origins)):
        gain, narrowing, residual = found[0, b], found[1, b], found[2, b]
        widening = -narrowing / max(gain, LEAST_GAIN) / (1 + (residual / CLEAN_RESIDUAL) ** 2)
        widening = min(max(widening, -MOST_WIDENING), MOST_WIDENING)
        for c in range(len(marks)):
            for k in range(marks.shape[1]):
                out[b, c, k] = origins[b] + marks[c, k] + widening * (marks[c, k] - pivot)
