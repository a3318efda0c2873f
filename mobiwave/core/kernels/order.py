"""Kernels for medians, trimmed means and extremes. NaN stands for no value."""

import math

import numpy as np

from mobiwave.core.kernels.filters import cut
from mobiwave.core.kernels.jit import Indices, Matrix, Vector, inner, kernel


@inner
def median(x: Vector) -> float:
    """By counting how many values lie below each. It never branches, but takes len(x)² steps."""
    count = 0
    for j in range(len(x)):
        count += x[j] == x[j]
    lower = upper = -math.inf
    for i in range(len(x)):
        value, below = x[i], 0
        for j in range(len(x)):
            below += x[j] < value
        lower = value if (2 * below < count) & (value > lower) else lower
        upper = value if (2 * below <= count) & (value > upper) else upper
    return (lower + upper) / 2 if count else math.nan


@kernel
def medians(x: Matrix, out: Vector) -> None:
    """The median of each short row."""
    for row in range(len(x)):
        out[row] = median(x[row])


@kernel
def sorted_medians(ordered: Matrix, out: Vector) -> None:
    """The median of each sorted row, whose NaNs come last."""
    for row in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and math.isnan(ordered[row, count - 1]):
            count -= 1
        out[row] = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


@kernel
def running_medians(x: Matrix, reach: int, out: Matrix) -> None:
    """The median of each value and its neighbours in the row, `reach` to either side."""
    for row in range(len(x)):
        for j in range(x.shape[1]):
            out[row, j] = median(x[row, max(j - reach, 0) : j + reach + 1])


@inner
def _sort_columns(x: Matrix) -> None:
    """Batcher's merge exchange. It never branches, so all the columns are sorted at once."""
    top = 1
    while 2 * top < len(x):
        top *= 2
    bit = top
    while bit:
        limit, wanted, distance = top, 0, bit
        while distance:
            for row in range(len(x) - distance):
                if row & bit == wanted:
                    upper, lower = x[row], x[row + distance]
                    for j in range(len(upper)):
                        a, b = upper[j], lower[j]
                        upper[j], lower[j] = a if a < b else b, b if a < b else a
            limit, wanted, distance = limit // 2, bit, limit - bit
        bit //= 2


@inner
def _average_middle(ordered: Matrix, counts: Indices, mean: Vector) -> float:
    """Of the first `counts` values of each sorted column. Returns the middle half's mean range."""
    total = 0.0
    for j in range(len(mean)):
        mean[j] = 0.0
    for b in range(len(ordered)):
        row = ordered[b]
        for j in range(len(mean)):
            count, value = counts[j], row[j]
            trim, quarter = (count + 1) // 4, count // 4
            mean[j] += value if (trim <= b) & (b < count - trim) else 0.0
            upper = value if b == count - 1 - quarter else 0.0
            lower = value if (b == quarter) & (count > 0) else 0.0
            total += upper - lower
    for j in range(len(mean)):
        mean[j] /= max(counts[j] - 2 * ((counts[j] + 1) // 4), 1)
    return total / len(mean)


@kernel
def midmeans(
    x: Matrix, starts: Indices, kept: Matrix, present: Matrix, mean: Matrix, spread: Vector
) -> None:
    """mean[c, j] is the mean of the middle half of x[c, starts[b] + j] over b, or 0 if none.

    A value counts if kept[b, j] and present[b, c] are not 0. The ends of `x` repeat. `spread` gets
    that half's mean range in each channel.
    """
    windows, counts = np.empty(kept.shape), np.empty(kept.shape[1], np.int64)
    for c in range(len(x)):
        for j in range(len(counts)):
            counts[j] = 0
        for b in range(len(starts)):
            window, keep, has_lead = windows[b], kept[b], present[b, c] != 0
            cut(x[c], starts[b], window)
            for j in range(len(counts)):
                known = has_lead & (keep[j] != 0) & (window[j] == window[j])
                counts[j] += known
                window[j] = window[j] if known else math.inf
        _sort_columns(windows)
        spread[c] = _average_middle(windows, counts, mean[c])


@inner
def refined(shape: Vector, best: int) -> float:
    """The vertex of the parabola through `shape` around `best`, if that is the nearest sample."""
    if not 0 < best < len(shape) - 1:
        return float(best)
    before, after = shape[best - 1], shape[best + 1]
    shift: float = (before - after) / (2 * (before - 2 * shape[best] + after))
    return best + shift if abs(shift) < 0.5 else float(best)


@kernel
def summits(score: Matrix, places: Vector) -> None:
    """Where each row is highest, refined between its samples."""
    for row in range(len(score)):
        best = 0
        for j in range(score.shape[1]):
            best = j if score[row, j] > score[row, best] else best
        places[row] = refined(score[row], best)
