"""Kernels that measure the shape of a wave in each lead. Places count samples."""

import math

import numpy as np

from mobiwave.core.kernels.filters import cut
from mobiwave.core.kernels.jit import Indices, Matrix, Vector, inner, kernel
from mobiwave.core.kernels.order import median, refined

PEAK, HEIGHT, AREA, ABSOLUTE_AREA, FEET, HALVES, N_MEASURES = 0, 1, 2, 3, 4, 6, 8
"""The rows that `measure_humps` writes. Feet and halves have two: from the start, and the end."""


@inner
def _largest(x: Vector) -> int:
    """Where |x| is largest."""
    best = 0
    for j in range(len(x)):
        best = j if abs(x[j]) > abs(x[best]) else best
    return best


@inner
def _rise(x: Vector, share: float, side: int) -> float:
    """How far from its start (0) or end (1) `x` has first moved by `share` of the most it does."""
    step, end = 1 - 2 * side, side * (len(x) - 1)
    most = before = 0.0
    for j in range(len(x)):
        most = max(most, abs(x[j] - x[end]))
    for j in range(1, len(x)):
        moved: float = abs(x[end + step * j] - x[end])
        if moved > share * most:
            return j - (moved - share * most) / (moved - before)
        before = moved
    return 0.0


@kernel
def measure_humps(
    x: Matrix, low: int, high: int, weights: Vector, foot_share: float, out: Matrix
) -> None:
    """Measure each lead's wave from `low` to `high`, over the chord between those two samples.

    The peak is its furthest point from the chord. The outer tenths count less there, and of two
    like lobes the one wins that is nearer the top of all leads times their `weights`. A half is
    where it has risen to half its height. A foot is where all of the row has by `foot_share`.
    """
    n = high - low + 1
    over_chord, together, score = np.empty((len(x), n)), np.empty(n), np.empty(n)
    for j in range(n):
        together[j] = 0.0
        for c in range(len(x)):
            chord = x[c, low] + (x[c, high] - x[c, low]) * (j / (n - 1))
            over_chord[c, j] = x[c, low + j] - chord
            together[j] += weights[c] * abs(over_chord[c, j])
    top = _largest(together) / n
    for c in range(len(x)):
        wave = over_chord[c]
        area = absolute_area = 0.0
        for j in range(n):
            along = j / (n - 1)
            score[j] = wave[j] * min(1.0, 10 * min(along, 1 - along)) / (1 + (along - top) ** 2)
            area += wave[j]
            absolute_area += abs(wave[j])
        out[PEAK, c] = low + refined(wave, _largest(score))
        out[HEIGHT, c] = abs(wave[_largest(wave)])
        out[AREA, c] = area
        out[ABSOLUTE_AREA, c] = absolute_area
        for side in range(2):
            out[FEET + side, c] = _rise(x[c], foot_share, side)
            out[HALVES + side, c] = _rise(wave, 0.5, side)


@kernel
def fast_spans(slopes: Matrix, first_share: float, last_share: float, out: Matrix) -> None:
    """The first and the last sample at which each lead exceeds these shares of its top speed."""
    for c in range(len(slopes)):
        row = slopes[c]
        top = abs(row[_largest(row)])
        first, last = 0, len(row) - 1
        while top > 0 and abs(row[first]) <= first_share * top:
            first += 1
        while top > 0 and abs(row[last]) <= last_share * top:
            last -= 1
        out[0, c], out[1, c] = first, last


@kernel
def upward_peaks(
    x: Matrix, upward: Vector, early: float, late: float, reach: int, out: Vector
) -> None:
    """The highest top of each lead times `upward`, or else where the lead is largest.

    The first top has to reach the share `early` of that largest value, or `late` if it comes later.
    No top counts that comes over `reach` samples later.
    """
    for c in range(len(x)):
        row, sign = x[c], upward[c]
        main = _largest(row)
        best, highest = main, 0.0
        for j in range(1, min(len(row) - 1, main + reach + 1)):
            height = sign * row[j]
            least = highest if highest else (early if j < main else late) * abs(row[main])
            if height > max(least, sign * row[j - 1]) and height >= sign * row[j + 1]:
                best, highest = j, height
        out[c] = refined(row, best)


@kernel
def mass_centres(x: Matrix, middles: Indices, reach: int, weights: Matrix, out: Vector) -> None:
    """The centre of the mass sin(πu) (Σ_c w_c (x_c − level_c)²)² within `reach` of each middle.

    There u runs from 0 to 1, and a level is the median of every other sample twice as far out.
    `weights` is (middles, channels). The ends of `x` repeat.
    """
    n = 2 * reach + 1
    wide, sparse, sizes = np.empty(2 * n - 1), np.empty(n), np.empty(n)
    for b in range(len(middles)):
        for j in range(n):
            sizes[j] = 0.0
        for c in range(len(x)):
            cut(x[c], middles[b] - 2 * reach, wide)
            for j in range(n):
                sparse[j] = wide[2 * j]
            level, near = median(sparse), wide[reach:]
            for j in range(n):
                sizes[j] += weights[b, c] * (near[j] - level) * (near[j] - level)
        total = moment = 0.0
        for j in range(n):
            mass = sizes[j] * sizes[j] * math.sin(math.pi * (j + 1) / (n + 1)) + 1e-300
            total += mass
            moment += mass * (j - reach)
        out[b] = middles[b] + moment / total
