"""Kernels that find the onset, peak and offset of waves, and keep neighbouring waves apart."""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import cut, median, parabolic_vertex
from mobiwave.core.kernels.jit import Indices, Matrix, Stack, Vector, inner, kernel

PEAK_INDEX, HEIGHT, AREA, ABSOLUTE_AREA, FEET, HALVES, N_MEASURES = 0, 1, 2, 3, 4, 6, 8
"""The rows that `measure_waves` writes. Feet and halves have two each: onset and offset."""

P, QRS, T = 0, 3, 6
"""Where each wave's marks begin among the nine of a beat and lead."""
ONSET, PEAK, OFFSET = 0, 1, 2


@inner
def _largest(x: Vector) -> int:
    """Return the index of the largest |x|."""
    best = 0
    for j in range(len(x)):
        best = j if abs(x[j]) > abs(x[best]) else best
    return best


@inner
def _rise(x: Vector, share: float, side: int) -> float:
    """Return how far from its start (0) or end (1) `x` first moves by `share` of its most."""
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
def measure_waves(
    x: Matrix, low: int, high: int, weights: Vector, foot_share: float, out: Matrix
) -> None:
    """Measure each lead's wave from `low` to `high`, over the chord between those two samples.

    The peak is the point furthest from the chord. The outer tenths count less, and of two similar
    lobes the one nearer the peak of the weighted sum of all leads is taken. A half is where the
    wave reaches half its height. A foot is where the whole row has risen by `foot_share`.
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
        out[PEAK_INDEX, c] = low + parabolic_vertex(wave, _largest(score))
        out[HEIGHT, c] = abs(wave[_largest(wave)])
        out[AREA, c] = area
        out[ABSOLUTE_AREA, c] = absolute_area
        for side in range(2):
            out[FEET + side, c] = _rise(x[c], foot_share, side)
            out[HALVES + side, c] = _rise(wave, 0.5, side)


@kernel
def steep_spans(slopes: Matrix, first_share: float, last_share: float, out: Matrix) -> None:
    """Write the first and last index where each lead's |slope| exceeds these shares of its peak."""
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
    """Write the index of the highest peak of each lead times `upward`, or else of its largest |x|.

    The first peak has to reach the share `early` of that largest value, or `late` if it comes after
    it. A peak more than `reach` samples after it does not count.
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
        out[c] = parabolic_vertex(row, best)


@kernel
def centroids(x: Matrix, middles: Indices, reach: int, weights: Matrix, out: Vector) -> None:
    """Write the centroid of sin(πu) (Σ_c w_c (x_c − level_c)²)² within `reach` of each middle.

    There u runs from 0 to 1, and a level is the median of every other sample within twice the
    reach. `weights` is (middles, channels). The ends of `x` repeat.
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


@inner
def _confine(marks: Vector, wave: int, low: float, high: float, step: float) -> None:
    """Cut a wave to a span, with its peak a `step` inside. Without room for that it is absent."""
    if math.isnan(marks[wave + PEAK]) or not high - low >= 2 * step:
        marks[wave + ONSET] = marks[wave + PEAK] = marks[wave + OFFSET] = math.nan
        return
    peak = min(max(marks[wave + PEAK], low + step), high - step)
    marks[wave + ONSET] = min(max(marks[wave + ONSET], low), peak)
    marks[wave + PEAK] = peak
    marks[wave + OFFSET] = min(max(marks[wave + OFFSET], peak), high)


@inner
def _known_or(value: float, other: float) -> float:
    return other if math.isnan(value) else value


@kernel
def separate(marks: Stack, times: Vector, floors: Vector, ceilings: Vector, step: float) -> None:
    """Trim the (beats, leads, 9) marks of P, QRS and T until none overlaps its neighbour.

    A QRS stays nearer its own beat's time than any other's. P is trimmed to the QRS and to the peak
    of the previous T, and T to both. A beat's waves stay between its floor and its ceiling.
    """
    last = len(marks) - 1
    for c in range(marks.shape[1]):
        for b in range(last + 1):
            own = marks[b, c]
            low = (times[b - 1] + times[b]) / 2 if b > 0 else -math.inf
            high = (times[b] + times[b + 1]) / 2 if b < last else math.inf
            _confine(own, QRS, max(low, floors[b]), min(high, ceilings[b]), step)
            low = floors[b]
            if b > 0:
                before = marks[b - 1, c]
                t_peak = _known_or(before[T + PEAK], -math.inf)
                low = max(low, min(t_peak + step, own[P + PEAK] - step))
                low = max(low, _known_or(before[QRS + OFFSET], -math.inf))
            _confine(own, P, low, own[QRS + ONSET], step)
        for b in range(last + 1):
            high = ceilings[b]
            if b < last:
                after = marks[b + 1, c]
                high = min(high, _known_or(after[P + ONSET], _known_or(after[QRS + ONSET], high)))
            _confine(marks[b, c], T, marks[b, c, QRS + OFFSET], high, step)
