"""Kernels for short filters, order statistics and the baseline's spline. NaN is a missing value."""

import math

import numpy as np

from mobiwave.core.kernels.jit import Indices, Matrix, Stack, Vector, inner, kernel, uint64


@inner
def cut(x: Vector, start: int, out: Vector) -> None:
    """Write out[j] = x[start + j], with the ends of `x` repeated."""
    first = min(max(-start, 0), len(out))
    last = max(min(len(x) - start, len(out)), first)
    for j in range(first):
        out[j] = x[0]
    for j in range(last - first):
        out[uint64(first + j)] = x[uint64(start + first + j)]
    for j in range(last, len(out)):
        out[uint64(j)] = x[-1]


@inner
def accumulate(source: Vector, taps: Vector, first: int, step: int, out: Vector) -> None:
    """Add Σ_j taps[first + j·step] · source[i + j] to out[i], four taps to a pass."""
    for k in range(first, len(taps), 4 * step):
        a, shifted = taps[k], source[k // step :]
        b = taps[k + step] if k + step < len(taps) else 0.0
        c = taps[k + 2 * step] if k + 2 * step < len(taps) else 0.0
        d = taps[k + 3 * step] if k + 3 * step < len(taps) else 0.0
        for i in range(len(out)):
            out[i] += a * shifted[i] + b * shifted[i + 1] + c * shifted[i + 2] + d * shifted[i + 3]


@kernel
def correlate(x: Matrix, taps: Vector, step: int, out: Matrix) -> None:
    """Write out[c, i] = Σ_k taps[k] · x[c, i·step + k − len(taps)//2]. The ends repeat."""
    size, half = out.shape[1], len(taps) // 2
    padded, phase = np.empty(step * (size + 5) + 2 * len(taps)), np.empty(size + len(taps) + 5)
    for c in range(len(x)):
        row = out[c]
        cut(x[c], -half, padded)
        for i in range(size):
            row[i] = 0.0
        for first in range(min(step, len(taps))):
            source = padded[first:]
            if step > 1:  # every step-th sample, made contiguous
                for i in range(size + len(taps) // step + 4):
                    phase[i] = source[uint64(i * step)]
                source = phase
            accumulate(source, taps, first, step, row)


@kernel
def windows(x: Matrix, starts: Indices, out: Stack) -> None:
    """Write out[c, b, j] = x[c, starts[b] + j]. The ends repeat."""
    for c in range(len(x)):
        for b in range(len(starts)):
            cut(x[c], starts[b], out[c, b])


@kernel
def second_difference(x: Matrix, reach: int, out: Vector) -> None:
    """Write out[i] = ‖x[:, i] − (x[:, i − reach] + x[:, i + reach])/2‖. The ends repeat."""
    padded = np.empty(len(out) + 2 * reach)
    middle, after = padded[reach:], padded[2 * reach :]
    for i in range(len(out)):
        out[i] = 0.0
    for c in range(len(x)):
        cut(x[c], -reach, padded)
        for i in range(len(out)):
            bend = middle[i] - (padded[i] + after[i]) / 2
            out[i] += bend * bend
    for i in range(len(out)):
        out[i] = math.sqrt(out[i])


@kernel
def steps_outside(x: Matrix, spans: Matrix, out: Matrix) -> None:
    """Write out[c, i] = x[c, i + 1] − x[c, i − 1], but 0 at the ends and next to a span."""
    n = x.shape[1]
    for c in range(len(x)):
        row, after, inside = x[c], x[c, 2:], out[c, 1:]
        out[c, 0] = out[c, n - 1] = 0.0
        for i in range(n - 2):
            inside[i] = after[i] - row[i]
        for k in range(len(spans)):
            for i in range(max(int(spans[k, 0]), 0), min(int(spans[k, 1]) + 2, n)):
                out[c, uint64(i)] = 0.0


@inner
def median(x: Vector) -> float:
    """Return the median by ranking each value. It never branches, but takes len(x)² steps."""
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
    """Write the median of each short row."""
    for row in range(len(x)):
        out[row] = median(x[row])


@kernel
def sorted_medians(ordered: Matrix, out: Vector) -> None:
    """Write the median of each sorted row, whose NaNs come last."""
    for row in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and math.isnan(ordered[row, count - 1]):
            count -= 1
        out[row] = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


@kernel
def running_medians(x: Matrix, reach: int, out: Matrix) -> None:
    """Write the median of each value and its neighbours in the row, `reach` to either side."""
    for row in range(len(x)):
        for j in range(x.shape[1]):
            out[row, j] = median(x[row, max(j - reach, 0) : j + reach + 1])


@inner
def _sort_columns(x: Matrix) -> None:
    """Sort all columns at once by Batcher's merge exchange, which never branches."""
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
                        upper[j], lower[j] = np.minimum(a, b), np.maximum(a, b)
            limit, wanted, distance = limit // 2, bit, limit - bit
        bit //= 2


@inner
def _average_middle(ordered: Matrix, counts: Indices, mean: Vector) -> float:
    """Average the middle half of each sorted column's first `counts` values.

    Returns the mean interquartile range.
    """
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
def interquartile_means(
    x: Matrix, starts: Indices, kept: Matrix, present: Matrix, mean: Matrix, spread: Vector
) -> None:
    """Write mean[c, j], the mean of the middle half of x[c, starts[b] + j] over b, or 0.

    A value counts if kept[b, j] and present[b, c] are not 0. The ends of `x` repeat. `spread` gets
    each channel's mean interquartile range.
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


@kernel
def scatters(x: Matrix, starts: Indices, mean: Matrix, counted: Vector, out: Matrix) -> None:
    """Write out[c, b], the standard deviation of x[c, starts[b] + j] − mean[c, j] over j.

    `counted` is 1 for each j that counts, and otherwise 0. The ends of `x` repeat.
    """
    window = np.empty(len(counted))
    for c in range(len(x)):
        for b in range(len(starts)):
            cut(x[c], starts[b], window)
            count = total = squares = 0.0
            for j in range(len(window)):
                window[j] -= mean[c, j]
                count, total = count + counted[j], total + counted[j] * window[j]
            level = total / count
            for j in range(len(window)):
                squares += counted[j] * (window[j] - level) * (window[j] - level)
            out[c, b] = math.sqrt(squares / count)


@inner
def argmax(x: Vector) -> int:
    """Return the first index of the largest value."""
    best = 0
    for j in range(len(x)):
        best = j if x[j] > x[best] else best
    return best


@inner
def parabolic_vertex(shape: Vector, best: int) -> float:
    """Return the vertex of the parabola through `shape` around `best`, if that is nearest."""
    if not 0 < best < len(shape) - 1:
        return float(best)
    before, after = shape[best - 1], shape[best + 1]
    shift: float = (before - after) / (2 * (before - 2 * shape[best] + after))
    return best + shift if abs(shift) < 0.5 else float(best)


@kernel
def parabolic_argmax(score: Matrix, indices: Vector) -> None:
    """Write the index of each row's maximum, refined between its samples."""
    for row in range(len(score)):
        indices[row] = parabolic_vertex(score[row], argmax(score[row]))


@inner
def _knot(knots: Vector, levels: Vector, k: int) -> tuple[float, float, float]:
    """Return the index, level and slope at knot k, which may be one past either end."""
    last = len(knots) - 1
    before, after = min(max(k - 1, 0), last - 1), max(min(k + 1, last), 1)
    span, rise = knots[after] - knots[before], levels[after] - levels[before]
    if k < 0:
        return knots[0] - span, levels[0] - rise / 2, 0.0
    if k > last:
        return knots[last] + span, levels[last] + rise / 2, 0.0
    return knots[k], levels[k], rise / span


@kernel
def subtract_spline(knots: Vector, levels: Matrix, indices: Vector, x: Matrix) -> None:
    """Subtract from each row of `x` the Catmull-Rom spline through that row of `levels`.

    `indices` holds the rising positions of the columns of `x`. The slope at a knot is that between
    its neighbours. Past the end knots the slope falls to 0 within one interval. There are at least
    two knots.
    """
    start, shares = 0, np.empty(len(indices))
    for k in range(-1, len(knots)):
        stop = start
        while stop < len(indices) and (k == len(knots) - 1 or indices[stop] < knots[k + 1]):
            stop += 1
        own = indices[start:stop]
        left, right = _knot(knots, levels[0], k)[0], _knot(knots, levels[0], k + 1)[0]
        for j in range(len(own)):
            shares[j] = min(max((own[j] - left) / (right - left), 0.0), 1.0)
        for c in range(len(levels)):
            _, level, left_slope = _knot(knots, levels[c], k)
            _, next_level, right_slope = _knot(knots, levels[c], k + 1)
            span, rise = right - left, next_level - level
            first, last = span * left_slope, span * right_slope
            square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
            row = x[c, start:stop]
            for j in range(len(own)):
                u = shares[j]
                row[j] -= level + u * (first + u * (square + u * cube))
        start = stop
