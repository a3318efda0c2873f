"""Kernels that keep the marks of waves apart. A wave's marks are its onset, peak and offset."""

import math

from mobiwave.core.kernels.jit import Stack, Vector, inner, kernel

P, QRS, T = 0, 3, 6
"""Where each wave's marks begin among the nine of a beat and lead."""
ONSET, PEAK, OFFSET = 0, 1, 2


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
    """Cut the (beats, leads, 9) marks of P, QRS and T until none overlaps its neighbour.

    A QRS stays nearer its own beat's time than any other. P gives way to it, and to the peak of the
    T before. T gives way to both. A beat's waves stay between its floor and its ceiling.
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
