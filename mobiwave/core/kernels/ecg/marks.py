"""Kernels that time each beat and its window, and keep neighbouring waves apart."""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import cut, median
from mobiwave.core.kernels.gram import LANES, padded
from mobiwave.core.kernels.jit import Indices, Matrix, Stack, Vector, inner, kernel

P, QRS, T = 0, 3, 6
"""Where each wave's marks begin among the nine of a beat and lead."""
ONSET, PEAK, OFFSET = 0, 1, 2


@kernel
def centroids(x: Matrix, middles: Indices, reach: int, weights: Matrix, out: Vector) -> None:
    """Write the centroid of sin(πu) (Σ_c w_c (x_c − level_c)²)² within `reach` of each middle.

    There u runs from 0 to 1, and a level is the median of every other sample within twice the
    reach. `weights` is (middles, channels). The ends of `x` repeat.
    """
    n = 2 * reach + 1
    wide, sparse, sizes = np.empty(2 * n - 1), np.empty(padded(n, LANES)), np.empty(n)
    for j in range(len(sparse)):
        sparse[j] = math.nan
    taper = np.empty(n)
    for j in range(n):
        taper[j] = math.sin(math.pi * (j + 1) / (n + 1))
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
            mass = sizes[j] * sizes[j] * taper[j] + 1e-300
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


@kernel
def place_windows(
    marks: Matrix, times: Vector, rr: Vector, margin: float, starts: Vector, stops: Vector
) -> None:
    """Move the ends of the beats' windows so that each holds its own waves, and none overlap.

    `marks` is (beats, 9). A window starts at least `margin` before its QRS onset. Windows with an
    `rr` between them share an end, which stays `margin` from the `times` of both.
    """
    wanted_stop = last = math.nan
    for b in range(len(times)):
        own, previous_stop, previous_last = marks[b], wanted_stop, last
        first = np.fmin(own[P + ONSET], own[QRS + ONSET] - margin)
        last = np.fmax(np.fmax(own[P + OFFSET], own[QRS + OFFSET]), own[T + OFFSET])
        wanted_stop = stops[b]
        starts[b], stops[b] = np.fmin(starts[b], first), np.fmax(wanted_stop, last)
        if b > 0 and stops[b - 1] > starts[b] - 1e-6 and not math.isnan(rr[b]):
            seam = np.fmax(previous_stop, np.fmin(previous_last, first))
            seam = np.fmin(seam, np.fmax(previous_last, first))
            stops[b - 1] = starts[b] = min(max(seam, times[b - 1] + margin), times[b] - margin)
