"""Kernels for medians, trimmed means and extremes. NaN stands for no value."""

import math

import numpy as np

from mobiwave.core.kernels.jit import Matrix, Stack, Vector, inner, kernel


@kernel
def medians(ordered: Matrix, out: Vector) -> None:
    """The median of each sorted row, whose NaNs come last."""
    for row in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and math.isnan(ordered[row, count - 1]):
            count -= 1
        out[row] = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


@inner
def _sort_columns(x: Matrix) -> None:
    """Odd-even transposition sort. It never branches, so all the columns are sorted at once."""
    for turn in range(len(x)):
        for row in range(turn % 2, len(x) - 1, 2):
            upper, lower = x[row], x[row + 1]
            for j in range(len(upper)):
                a, b = upper[j], lower[j]
                upper[j], lower[j] = a if a < b else b, b if a < b else a


@kernel
def midmeans(x: Stack, mean: Matrix, spread: Vector) -> None:
    """Over the middle axis: the mean of the middle half of the values, or 0 if there is none.

    `spread` gets that half's mean range in each plane. `x` is overwritten.
    """
    counts = np.empty(x.shape[2])
    for c in range(len(x)):
        plane, total = x[c], 0.0
        for j in range(len(counts)):
            counts[j] = 0.0
        for row in range(len(plane)):
            for j in range(len(counts)):
                known = plane[row, j] == plane[row, j]
                counts[j] += 1.0 if known else 0.0
                plane[row, j] = plane[row, j] if known else math.inf
        _sort_columns(plane)
        for j in range(len(counts)):
            count = int(counts[j])
            trim, middle = (count + 1) // 4, 0.0
            for row in range(trim, count - trim):
                middle += plane[row, j]
            mean[c, j] = middle / max(count - 2 * trim, 1)
            if count:
                total += plane[count - 1 - count // 4, j] - plane[count // 4, j]
        spread[c] = total / len(counts)


@kernel
def summits(score: Matrix, shape: Matrix, places: Vector) -> None:
    """Where each row of `score` is highest, refined by a parabola through `shape` there."""
    n = score.shape[1]
    for row in range(len(score)):
        best, shift = 0, 0.0
        for j in range(n):
            best = j if score[row, j] > score[row, best] else best
        if 0 < best < n - 1:
            before, after = shape[row, best - 1], shape[row, best + 1]
            shift = (before - after) / (2 * (before - 2 * shape[row, best] + after))
        places[row] = best + shift if abs(shift) < 0.5 else best
