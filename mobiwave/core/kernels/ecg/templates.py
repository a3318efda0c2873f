"""Kernels that mark and measure the waves of a template. Indices count its samples.

`good` holds 1 for each lead that can be relied on, and 0 for the others.
"""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import argmax, median, parabolic_vertex
from mobiwave.core.kernels.jit import IndexMatrix, Matrix, Vector, inner, kernel

PEAK_INDEX, HEIGHT, AREA, ABSOLUTE_AREA, FEET, HALVES, N_MEASURES = 0, 1, 2, 3, 4, 6, 8
"""The rows that `measure_waves` writes. Feet and halves have two each: onset and offset."""
FOOT_SHARE = 0.3
"""A flank's foot is where it has risen by this share from the level outside the wave."""
MOST_MOVE = 0.5
"""A boundary of P or T moves by at most this share of the flank."""
ONE_SIDED, CLEAR_SHARE = 0.6, 0.2
"""A wave has a sign if its net area exceeds these shares of its own absolute area and of the
largest lead's."""

ONSET_SHARE, OFFSET_SHARE = 0.09, 0.065
"""A lead's own QRS begins and ends where its slope passes these shares of its steepest."""
PULL = 0.5
"""How far the marks move from the limits of all leads together towards the lead's own."""
R_SHARE, LATE_R_SHARE = 0.03, 0.25
"""A lone peak is no R wave if it is below this share of the main deflection: the first share before
that deflection, and the second after it."""
SIGN_VOTES = 1.6, 1.1, 1.0
"""The weights of the signs of P, QRS and T in the vote on the polarity. No tie can occur."""

POWER_VOTES = 1.0, 1.5, 1.0
"""The weights of P, QRS and T in the vote on a lead's polarity. Any two outvote the third."""
CLEAR_VOTE = 2.5
"""A lead whose own vote exceeds this keeps it. The others take the vote of all leads together."""
SMALLEST_R = 0.15
"""A peak below this share of the leads' deepest trough is not taken for the wave R."""
TALL_SHARE = 0.3
"""The leads with at least this share of the tallest R decide where Q ends and S begins."""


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
def mark_slow_wave(
    x: Matrix, first: int, limits: Matrix, good: Vector, rules: Matrix, marks: Matrix, signs: Vector
) -> None:
    """Write each lead's onset, peak and offset of P or T, and its sign there, or 0 if unclear.

    `x` is the template from index `first` on. `limits` holds the span over all leads, and below it
    the bounds that no mark may pass. `rules` has a row for each boundary, with the coefficients of
    `fiducials.BoundaryRule`.
    """
    found, of_good = np.empty((N_MEASURES, len(x))), np.empty((2, len(x)))
    measure_waves(
        x, round(limits[0, 0]) - first, round(limits[0, 1]) - first, good, FOOT_SHARE, found
    )
    tallest = widest = 1e-300
    for c in range(len(x)):
        marks[c, 1] = first + found[PEAK_INDEX, c]
        of_good[0, c] = marks[c, 1] if good[c] else math.nan
        of_good[1, c] = found[HEIGHT, c] if good[c] else math.nan
        tallest = max(tallest, good[c] * found[HEIGHT, c])
        widest = max(widest, good[c] * found[ABSOLUTE_AREA, c])
    median_peak, median_height = median(of_good[0]), median(of_good[1])
    for c in range(len(x)):
        peak, larger = marks[c, 1], (min(found[HEIGHT, c], tallest) - median_height) / tallest
        for side in range(2):
            inwards, boundary, rule = 1 - 2 * side, limits[0, side], rules[side]
            flank = inwards * (median_peak - boundary)
            foot = inwards * (first + side * (x.shape[1] - 1) - boundary) + found[FEET + side, c]
            half = inwards * (round(boundary) - boundary) + found[HALVES + side, c]
            move = rule[0] * flank + rule[1] * foot + rule[2] * half
            move += rule[3] * inwards * (median_peak - peak) + rule[4] * flank * larger
            move = min(max(move, -MOST_MOVE * abs(flank)), MOST_MOVE * abs(flank))
            marks[c, 2 * side] = boundary - inwards * move
        marks[c, 0] = min(max(marks[c, 0], limits[1, 0]), peak)
        marks[c, 2] = min(max(marks[c, 2], peak), limits[1, 1])
        least_area = max(ONE_SIDED * found[ABSOLUTE_AREA, c], CLEAR_SHARE * widest)
        signs[c] = np.sign(found[AREA, c]) * (good[c] * abs(found[AREA, c]) > least_area)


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
def mark_qrs(
    x: Matrix, slopes: Matrix, first: int, span: Vector, signs: Matrix, reach: int, marks: Matrix
) -> None:
    """Write each lead's QRS onset, the peak of its R wave or QS complex, and its offset.

    `x` and its `slopes` are the QRS from index `first` on, with x = 0 there. `span` holds its
    limits over all leads. The rows of `signs` are each lead's sign of P, its sign of T, their
    normal sign, and its weight in a vote. Where P and T agree, they say which way R points.
    Elsewhere all leads vote on that, so that inverting the record moves no peak.
    """
    own_spans, upward, peaks = np.empty((2, len(x))), np.empty(len(x)), np.empty(len(x))
    p_signs, t_signs, normal_signs, weights = signs[0], signs[1], signs[2], signs[3]
    vote = total = 0.0
    for c in range(len(x)):
        main = x[c, _largest(x[c])]
        own = (
            SIGN_VOTES[0] * p_signs[c] + SIGN_VOTES[1] * np.sign(main) + SIGN_VOTES[2] * t_signs[c]
        )
        vote, total = vote + weights[c] * own, total + main
    for c in range(len(x)):
        own = p_signs[c] * normal_signs[c] * (p_signs[c] == t_signs[c])
        upward[c] = own if own else np.sign(vote if abs(vote) > 1e-9 else total)
    upward_peaks(x, upward, R_SHARE, LATE_R_SHARE, reach, peaks)
    steep_spans(slopes, ONSET_SHARE, OFFSET_SHARE, own_spans)
    for c in range(len(x)):
        marks[c, 1] = peak = first + peaks[c]
        marks[c, 0] = min(span[0] + PULL * (first + own_spans[0, c] - span[0]), peak)
        marks[c, 2] = max(span[1] + PULL * (first + own_spans[1, c] - span[1]), peak)


@kernel
def turn_upright(x: Matrix, spans: IndexMatrix) -> None:
    """Invert the leads whose P, QRS and T, in these `spans`, mostly point down.

    A wave votes Σ x|x| / Σ x², which runs from −1, all below the level, to 1, all above it.
    """
    votes, joint_vote = np.empty(len(x)), 0.0
    for wave in range(3):
        all_net = all_whole = 0.0
        for c in range(len(x)):
            net, whole = 0.0, 1e-300
            for value in x[c, spans[wave, 0] : spans[wave, 1]]:
                net, whole = net + value * abs(value), whole + value * value
            votes[c] = (votes[c] if wave else 0.0) + POWER_VOTES[wave] * net / whole
            all_net, all_whole = all_net + net, all_whole + whole
        joint_vote += POWER_VOTES[wave] * all_net / all_whole
    for c in range(len(x)):
        if (votes[c] if abs(votes[c]) > CLEAR_VOTE else joint_vote) < 0:
            for j in range(x.shape[1]):
                x[c, j] = -x[c, j]


@kernel
def main_peak(x: Matrix, reach: float) -> tuple[float, float, float]:
    """Return where Σ max(x, 0)² over the leads peaks, or NaN if no lead rises enough.

    Also returns the first and the last of the tall leads' own peaks within `reach` of it.
    """
    power, tallest, deepest = np.empty(x.shape[1]), -math.inf, math.inf
    for j in range(len(power)):
        power[j] = 0.0
        for c in range(len(x)):
            power[j] += max(x[c, j], 0.0) * max(x[c, j], 0.0)
            tallest, deepest = max(tallest, x[c, j]), min(deepest, x[c, j])
    if not tallest > SMALLEST_R * -deepest:
        return math.nan, math.nan, math.nan
    earliest = latest = centre = parabolic_vertex(power, argmax(power))
    for c in range(len(x)):
        top = argmax(x[c])
        peak = parabolic_vertex(x[c], top)
        if x[c, top] > TALL_SHARE * tallest and abs(peak - centre) < reach:
            earliest, latest = min(earliest, peak), max(latest, peak)
    return centre, earliest, latest


@kernel
def measure_qrs(x: Matrix, lasting: Matrix, least: Vector, out: Matrix) -> None:
    """Write rows of each lead's q, r and s, or 0, and of the samples that q spends below −least/2.

    A deflection counts where `lasting` passes the lead's `least` height. Troughs before the first
    upward one are q, and those after it s.
    """
    for c in range(len(x)):
        q = r = s = 0.0
        trough, has_risen = 0, False
        for j in range(x.shape[1]):
            has_risen |= lasting[c, j] > least[c]
            depth = x[c, j] if lasting[c, j] < -least[c] else 0.0
            if has_risen:
                r, s = max(r, x[c, j]), min(s, depth)
            elif depth < q:
                q, trough = depth, j
        start = stop = trough
        while start >= 0 and x[c, start] < -least[c] / 2:
            start -= 1
        while stop < x.shape[1] and x[c, stop] < -least[c] / 2:
            stop += 1
        out[0, c], out[1, c], out[2, c] = q, r, s
        out[3, c] = max(stop - start - 1, 0) if q < 0 else 0
