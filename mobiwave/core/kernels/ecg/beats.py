"""Kernel that fits the waves of many beats in one call.

The poles of a beat come from its Fourier series, in which high frequencies can be given less
weight. The linear coefficients and R² come from its samples.
"""

import math

import numpy as np

from mobiwave.core.kernels.ecg.filters import cut
from mobiwave.core.kernels.gram import padded
from mobiwave.core.kernels.jit import Indices, Matrix, Stack, Vector, inner, kernel
from mobiwave.core.kernels.model import wave_shares
from mobiwave.core.kernels.polish import polish

STEPS, TOLERANCE = 12, 5e-3
"""A beat starts close to its optimum, at the waves of its template."""
TERMS_AT_ONCE = 32
"""The vector loops over harmonics take this many whole, and any rest one by one."""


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


@kernel
def fit_beats(
    clean: Matrix,
    raw: Matrix,
    leads: Indices,
    weights: Vector,
    starts: Indices,
    sizes: Indices,
    band: float,
    tail_weight: float,
    highest: float,
    ridge: float,
    boxes: Stack,
    shapes: Stack,
    linear: Stack,
    clean_shares: Stack,
    raw_shares: Stack,
) -> None:
    """Improve each beat's `shapes` within its `boxes`, and write what follows from them.

    A beat is `sizes` samples of the `leads` of `clean`, from `starts`. The poles are fitted to
    those leads times their `weights`. Frequencies above `band` count with `tail_weight`, and the
    signal may be taken as 0 above `highest`; both are in cycles per sample. `raw_shares` are
    measured against `raw`, unless that has no rows.
    """
    n_weighted = 0
    for row in range(len(leads)):
        n_weighted += weights[row] > 0
    no_points = np.empty((2, 0))
    weighted_linear = np.empty((n_weighted, linear.shape[2]))
    for beat in range(len(starts)):
        n = sizes[beat]
        x = np.empty((len(leads), n))
        circle = np.empty((2, n))
        _cut_leads(clean, leads, starts[beat], x)
        _fill_circle(circle)

        terms = min(padded(int(highest * n), TERMS_AT_ONCE), (n - 1) // 2)
        series = np.empty((4 * n_weighted, max(terms, 1)))
        band_terms = max(int(band * n), 1)
        energy, done = 0.0, 0
        for row in range(len(leads)):
            if weights[row] > 0:
                own = series[4 * done : 4 * done + 4]
                _harmonics(x[row], circle, own[0], own[1])
                energy += _weigh(own, 2 * weights[row] / n, band_terms, tail_weight)
                done += 1
        polish(
            series, no_points, energy, band_terms, tail_weight,
            shapes[beat], boxes[beat], ridge, STEPS, TOLERANCE, weighted_linear,
        )  # fmt: skip

        wave_shares(x, circle, shapes[beat], ridge, linear[beat], clean_shares[beat])
        if len(raw):
            _cut_leads(raw, leads, starts[beat], x)
            wave_shares(x, circle, shapes[beat], math.nan, linear[beat], raw_shares[beat])
