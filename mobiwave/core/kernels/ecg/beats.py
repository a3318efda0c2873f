"""Kernels that fit the waves of many beats in one call.

The poles of a beat come from its Fourier series, in which high frequencies can be given less
weight. The linear coefficients and R² come from its samples.
"""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import cut
from mobiwave.core.kernels.gram import padded
from mobiwave.core.kernels.jit import ComplexMatrix, Indices, Matrix, Stack, Vector, inner, kernel
from mobiwave.core.kernels.model import wave_shares
from mobiwave.core.kernels.polish import copy, polish

STEPS, TOLERANCE = 12, 5e-3
"""A beat starts close to its optimum, at the waves of its template."""
TERMS_AT_ONCE = 32
"""The vector loops over harmonics take this many whole, and any rest one by one."""
MAX_WIDTH_RATIO = 1.6
"""A wave may become this many times wider or narrower, so its label cannot move to another wave."""
SAMPLES_PER_WAVE = 3
"""A window with no more samples per wave than this is not fitted."""
APART_SAMPLES = 0.1
"""Even in a short window, two waves start this far from each other and from its ends."""
ON_EDGE = 1e-9
"""A start this close to the edge of its box is put on it. `polish` holds a wave that presses
against an edge, and rounding must not decide whether it does."""


@inner
def _fill_circle(circle: Matrix) -> None:
    """Write the cosine and the sine of t_j = 2πj/n."""
    n = circle.shape[1]
    turn = complex(math.cos(math.tau / n), math.sin(math.tau / n))
    z = complex(1.0, 0.0)
    for j in range(n):
        circle[0, j] = z.real
        circle[1, j] = z.imag
        z *= turn


@inner
def _sample(x: Vector, j: int) -> float:
    return float(x[j]) if j >= 0 else 0.0


@inner
def _harmonics(x: Vector, circle: Matrix, re: Vector, im: Vector) -> None:
    """Write Σ_j x_j e^{−ikt_j} for k = 1, 2, ..., by Goertzel's recurrence.

    s_j = x_j + 2 cos(t_k) s_{j−1} − s_{j−2} runs for all k at once, four samples to a pass.
    """
    cos, sin = circle[0, 1:], circle[1, 1:]
    last, before = re, im
    for k in range(len(last)):
        last[k] = before[k] = 0.0
    for j in range(len(x) % 4 - 4, len(x), 4):  # zeros in front fill the first pass
        a, b = _sample(x, j), _sample(x, j + 1)
        c, d = _sample(x, j + 2), _sample(x, j + 3)
        for k in range(len(last)):
            first = a + 2 * cos[k] * last[k] - before[k]
            second = b + 2 * cos[k] * first - last[k]
            third = c + 2 * cos[k] * second - first
            last[k] = d + 2 * cos[k] * third - second
            before[k] = third
    for k in range(len(last)):
        final = last[k]
        re[k] = final * cos[k] - before[k]
        im[k] = final * sin[k]


@kernel
def analytic_series(x: Matrix, series: ComplexMatrix) -> None:
    """Write what `mobius.analytic_series` returns. On one beat, this is faster than an FFT."""
    n, terms = x.shape[1], series.shape[1]
    circle, parts = np.empty((2, n)), np.empty((2, min(padded(terms, TERMS_AT_ONCE), n - 1)))
    _fill_circle(circle)
    for c in range(len(x)):
        _harmonics(x[c], circle, parts[0], parts[1])
        for k in range(terms):
            series[c, k] = complex(parts[0, k] * (2 / n), parts[1, k] * (2 / n))


@inner
def _weigh(series: Matrix, scale: float, band_terms: int, tail_weight: float) -> float:
    """Turn one lead's harmonics into its four rows for `polish`, and return their energy."""
    terms = series.shape[1]
    energy = 0.0
    for k in range(terms):
        weight = 1.0 if k < band_terms else tail_weight
        re, im = scale * series[0, k], scale * series[1, k]
        energy += weight * (re * re + im * im) / 2
        series[0, k] = weight * re
        series[1, k] = weight * im
    for k in range(terms - 1):
        series[2, k] = (k + 1) * series[0, k + 1]
        series[3, k] = (k + 1) * series[1, k + 1]
    series[2, terms - 1] = series[3, terms - 1] = 0.0
    return energy


@inner
def _cut_leads(signals: Matrix, leads: Indices, start: int, x: Matrix) -> None:
    for row in range(len(x)):
        cut(signals[leads[row]], start, x[row])


@inner
def _add_up(shares: Matrix, leads: Indices, r2: Vector) -> None:
    for row in range(len(shares)):
        r2[leads[row]] = 0.0
        for share in shares[row]:
            r2[leads[row]] += share


@inner
def _set_shape(centre: float, width: float, n: int, shape: Vector) -> None:
    """Write (α, log ω) in a window of n samples: a wave lies at α + π, with half width 2ω."""
    shape[0] = centre * (math.tau / n) - math.pi
    shape[1] = math.log(min(width * math.pi / n, 0.99))


@kernel
def box_waves(
    centres: Matrix, widths: Matrix, sizes: Indices, limits: Matrix, shapes: Stack, boxes: Stack
) -> None:
    """Write the starting shapes of waves with these centres and half widths, and their boxes.

    All lengths are in samples, and a centre of NaN stands for an absent wave. `limits` has a row
    for each wave: its largest shift, and its least and greatest half width. No wave may pass half
    way to its neighbour.
    """
    n_waves, clearance = centres.shape[1], APART_SAMPLES / 10  # keeps the boxes from touching
    for beat in range(len(sizes)):
        n, own, floor = max(sizes[beat], 1), centres[beat], 0.0
        for k in range(n_waves):
            floor += APART_SAMPLES
            if not math.isnan(own[k]):
                own[k] = floor = max(min(own[k], n - APART_SAMPLES * (n_waves - k)), floor)
        for k in range(n_waves):
            shift, least, most = limits[k, 0], limits[k, 1], limits[k, 2]
            earliest, latest = max(own[k] - shift, 0.0), min(own[k] + shift, n - clearance)
            if k > 0 and not math.isnan(own[k - 1]):
                earliest = max(earliest, (own[k - 1] + own[k]) / 2 + clearance)
            if k + 1 < n_waves and not math.isnan(own[k + 1]):
                latest = min(latest, (own[k] + own[k + 1]) / 2)
            width, box = min(max(widths[beat, k], least), most), boxes[beat, k]
            _set_shape(own[k], width, n, shapes[beat, k])
            _set_shape(earliest, max(width / MAX_WIDTH_RATIO, least), n, box)
            _set_shape(max(earliest, latest), min(width * MAX_WIDTH_RATIO, most), n, box[2:])
            for axis in range(2):
                if shapes[beat, k, axis] < box[axis] + ON_EDGE:
                    shapes[beat, k, axis] = box[axis]
                elif shapes[beat, k, axis] > box[2 + axis] - ON_EDGE:
                    shapes[beat, k, axis] = box[2 + axis]


@kernel
def fit_poles(
    x: Matrix,
    circle: Matrix,
    weights: Vector,
    spectrum: Vector,
    ridge: float,
    boxes: Matrix,
    shapes: Matrix,
) -> None:
    """Improve one beat's `shapes`. Its leads count with their `weights`, or equally if all are 0.

    `spectrum` holds the band, the weight of the frequencies above it, and the frequency above which
    the signal may be taken as 0. Frequencies are in cycles per sample.
    """
    n, n_weighted = x.shape[1], 0
    for row in range(len(x)):
        n_weighted += weights[row] > 0
    band_terms, tail_weight = max(int(spectrum[0] * n), 1), spectrum[1]
    terms = min(padded(int(spectrum[2] * n), TERMS_AT_ONCE), (n - 1) // 2)
    series = np.empty((4 * (n_weighted or len(x)), max(terms, 1)))
    energy, done = 0.0, 0
    for row in range(len(x)):
        weight = weights[row] if n_weighted else 1.0
        if weight > 0:
            own = series[4 * done : 4 * done + 4]
            _harmonics(x[row], circle, own[0], own[1])
            energy += _weigh(own, 2 * weight / n, band_terms, tail_weight)
            done += 1
    polish(
        series, np.empty((2, 0)), energy, band_terms, tail_weight,
        shapes, boxes, ridge, STEPS, TOLERANCE, np.empty((done, 1 + 2 * len(shapes))),
    )  # fmt: skip


@inner
def _find_known(values: Vector, indices: Indices) -> int:
    """Write the indices of the values that are not NaN, and return their number."""
    count = 0
    for j in range(len(values)):
        indices[count] = j
        count += not math.isnan(values[j])
    return count


@kernel
def fit_beats(
    clean: Matrix,
    raw: Matrix,
    starts: Indices,
    sizes: Indices,
    centres: Matrix,
    weights: Matrix,
    spectrum: Vector,
    ridge: float,
    boxes: Stack,
    shapes: Stack,
    linear: Stack,
    shares: Stack,
    r2: Stack,
) -> None:
    """Improve each beat's `shapes` within its `boxes`, and write what follows from them.

    A beat is `sizes` samples of `clean`, from `starts`. It lacks the waves whose `centres` are NaN
    and the leads whose `weights` are, and nothing is written for those. Each lead's r2[0] is
    measured against `clean`. Its r2[1] and its `shares` of that are measured against `raw`, unless
    that has no rows.
    """
    leads, waves = np.empty(len(clean), np.int64), np.empty(shapes.shape[1], np.int64)
    for beat in range(len(starts)):
        n_leads, n_waves = _find_known(weights[beat], leads), _find_known(centres[beat], waves)
        n = sizes[beat]
        if not (n_leads and n_waves and n > SAMPLES_PER_WAVE * n_waves):
            continue
        x, circle, own_weights = np.empty((n_leads, n)), np.empty((2, n)), np.empty(n_leads)
        own_shapes, own_boxes = np.empty((n_waves, 2)), np.empty((n_waves, 4))
        own_linear, own_shares = np.empty((n_leads, 1 + 2 * n_waves)), np.empty((n_leads, n_waves))
        for row in range(n_leads):
            own_weights[row] = weights[beat, leads[row]]
        for k in range(n_waves):
            copy(shapes[beat, waves[k] : waves[k] + 1], own_shapes[k:])
            copy(boxes[beat, waves[k] : waves[k] + 1], own_boxes[k:])
        _cut_leads(clean, leads, starts[beat], x)
        _fill_circle(circle)
        fit_poles(x, circle, own_weights, spectrum, ridge, own_boxes, own_shapes)
        wave_shares(x, circle, own_shapes, ridge, own_linear, own_shares)
        _add_up(own_shares, leads, r2[0, beat])
        if len(raw):
            _cut_leads(raw, leads, starts[beat], x)
            wave_shares(x, circle, own_shapes, math.nan, own_linear, own_shares)
        _add_up(own_shares, leads, r2[1, beat])

        for k in range(n_waves):
            copy(own_shapes[k : k + 1], shapes[beat, waves[k] :])
            for row in range(n_leads):
                shares[beat, leads[row], waves[k]] = own_shares[row, k]
                target = linear[beat, leads[row]]
                target[0] = own_linear[row, 0]
                target[1 + 2 * waves[k]] = own_linear[row, 1 + 2 * k]
                target[2 + 2 * waves[k]] = own_linear[row, 2 + 2 * k]
