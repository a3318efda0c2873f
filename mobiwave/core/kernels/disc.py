"""Kernels of the search: the remainder H(a) = Σ_j h_j a^j on a grid of the unit disc."""

import math

import numpy as np

from mobiwave.core.kernels.jit import (
    ComplexMatrix,
    ComplexVector,
    Indices,
    Matrix,
    Stack,
    Vector,
    inner,
    kernel,
    uint64,
)

SAME_POINT = 1e-14
"""The squared distance below which a grid point is the pole itself."""
LEAST_BLASCHKE_POWER = 1e-20
"""Deflation divides rounding errors by a Blaschke product. Below this square, they dominate."""
NEGLIGIBLE_POWER = 1e-17
"""Where r^j is below this, the rest of a series is lost in rounding."""


@inner
def abs2(z: complex) -> float:
    """Return |z|²."""
    return z.real * z.real + z.imag * z.imag


@kernel
def fold(series: ComplexMatrix, radii: Vector, sizes: Indices, folded: ComplexMatrix) -> None:
    """Add h_j r^j to slot j mod m of each ring, so that an m-point FFT gives H on the ring."""
    start = 0
    for ring in range(len(radii)):
        power, slot = 1.0, 0
        for j in range(series.shape[1]):
            for c in range(len(series)):
                h = series[c, j]
                folded[c, start + slot] += complex(h.real * power, h.imag * power)
            slot = slot + 1 if slot + 1 < sizes[ring] else 0
            power *= radii[ring]
            if power < NEGLIGIBLE_POWER:
                break
        start += sizes[ring]


@inner
def _transform(buffers: Stack, lanes: int, twiddles: Matrix, radius: float) -> int:
    """Take Σ_j s_j e^{2πijm/n} of the first buffer by Stockham's FFT. Return which one has it.

    A buffer's rows are real and imaginary parts, with item j of each lane at j · `lanes` + lane.
    `twiddles` is `radius` times e^{2πim/n} for each m, and n is a power of 2.
    """
    half, stride, twiddle_step = buffers.shape[2] // lanes // 2, lanes, 1
    current = 0
    while half:
        source, spare = buffers[current], buffers[1 - current]
        for p in range(half):
            twiddle = complex(
                twiddles[0, p * twiddle_step] / radius, twiddles[1, p * twiddle_step] / radius
            )
            first, second = uint64(stride * p), uint64(stride * (p + half))
            sums, differences = uint64(stride * 2 * p), uint64(stride * (2 * p + 1))
            for q in range(uint64(stride)):
                a = complex(source[0, first + q], source[1, first + q])
                b = complex(source[0, second + q], source[1, second + q])
                turned = (a - b) * twiddle
                spare[0, sums + q], spare[1, sums + q] = a.real + b.real, a.imag + b.imag
                spare[0, differences + q], spare[1, differences + q] = turned.real, turned.imag
        current = 1 - current
        half, stride, twiddle_step = half // 2, 2 * stride, 2 * twiddle_step
    return current


@kernel
def ring_values(
    series: ComplexMatrix, radii: Vector, sizes: Indices, points: Matrix, values: Matrix
) -> None:
    """Write H at the points of rings whose sizes are powers of 2, laid out as for `deflate`."""
    channels, terms = series.shape
    start = 0
    for ring in range(len(radii)):
        size = sizes[ring]
        buffers = np.empty((2, 2, size * channels))
        folded = buffers[0]
        for j in range(size * channels):
            folded[0, j] = folded[1, j] = 0.0
        power = 1.0
        for j in range(terms):
            slot = uint64((j & (size - 1)) * channels)
            for c in range(uint64(channels)):
                folded[0, slot + c] += series[c, j].real * power
                folded[1, slot + c] += series[c, j].imag * power
            power *= radii[ring]
            if power < NEGLIGIBLE_POWER:
                break
        result = buffers[_transform(buffers, channels, points[:, start:], radii[ring])]
        for row in range(2 * channels):
            source, target = result[row % 2, row // 2 :], values[row, start:]
            for m in range(size):
                target[m] = source[uint64(m * channels)]
        start += size


@inner
def _deflate_series(series: ComplexMatrix, pole: complex, at_pole: ComplexVector) -> None:
    """Deflate the series, and write each channel's H(p).

    Horner's rule gives H(a) = H(p) + (a − p) Q(a), and the new H is Q(a)(1 − p̄a) − p̄ H(p).
    """
    for c in range(len(series)):
        at_pole[c] = 0
    for j in range(series.shape[1] - 1, -1, -1):
        for c in range(len(series)):
            quotient = at_pole[c]
            at_pole[c] = lower = series[c, uint64(j)] + pole * quotient
            series[c, uint64(j)] = quotient - pole.conjugate() * lower


@kernel
def deflate(
    series: ComplexMatrix,
    values: Matrix,
    points: Matrix,
    blaschke: Vector,
    poles: ComplexVector,
    gain: Vector,
) -> int:
    """Take out each pole p in turn: H(a) ← [H(a)(1 − p̄a) − (1 − |p|²) H(p)] / (a − p).

    Then write what each point would explain, (1 − |a|²) Σ |H(a)|², or −1 where rounding dominates.
    `blaschke` is the squared Blaschke product of the poles taken so far: it is multiplied by
    |m_p(a)|², and so is 0 at p itself. `points` and `values` have the real
    and imaginary parts in alternate rows, which lets the loops vectorise.

    Returns how many points are lost to rounding, and would come back with a new transform.
    """
    size = len(blaschke)
    factor, at_pole = np.empty((2, size)), np.empty(len(series), np.complex128)
    for i in range(len(poles)):
        pole, slack = poles[i], 1 - abs2(poles[i])
        _deflate_series(series, pole, at_pole)
        for g in range(size):  # (1 − |p|²)/(a − p)
            point = complex(points[0, g], points[1, g])
            gap = point - pole
            apart = 1.0 if abs2(gap) > SAME_POINT else 0.0
            scale = apart * slack / (abs2(gap) + 1e-300)
            factor[0, g], factor[1, g] = gap.real * scale, -gap.imag * scale
            blaschke[g] *= apart * abs2(gap) / (abs2(gap) + slack * (1 - abs2(point)))
        for c in range(len(series)):
            re, im, centre = values[2 * c], values[2 * c + 1], at_pole[c]
            for g in range(size):
                h = complex(re[g], im[g])
                h = (h - centre) * complex(factor[0, g], factor[1, g]) - pole.conjugate() * h
                re[g], im[g] = h.real, h.imag
    for g in range(size):
        gain[g] = 0.0
    for row in range(len(values)):
        for g in range(size):
            gain[g] += values[row, g] * values[row, g]
    lost = 0
    for g in range(size):
        weight = 1 - abs2(complex(points[0, g], points[1, g]))
        gain[g] = weight * gain[g] if blaschke[g] > LEAST_BLASCHKE_POWER else -1.0
        lost += (blaschke[g] > 0) & (blaschke[g] <= LEAST_BLASCHKE_POWER)
    return lost


@kernel
def single_wave_gains(x: Matrix, circle: Matrix, points: ComplexVector, gain: Vector) -> None:
    """Write the sum of squares of the centred `x` that one wave at each point explains."""
    n = x.shape[1]
    wave = np.empty((2, n))
    u, v = wave[0], wave[1]
    for g in range(len(points)):
        su = sv = uu = uv = vv = 0.0
        for j in range(n):
            re, im = circle[0, j] - points[g].real, circle[1, j] - points[g].imag
            scale = 1 / (re * re + im * im)
            u[j], v[j] = re * scale, im * scale
        for j in range(n):
            su, sv = su + u[j], sv + v[j]
            uu, uv, vv = uu + u[j] * u[j], uv + u[j] * v[j], vv + v[j] * v[j]
        uu, uv, vv = uu - su * su / n, uv - su * sv / n, vv - sv * sv / n
        explained = 0.0
        for c in range(len(x)):
            xu = xv = 0.0
            for j in range(n):
                xu, xv = xu + x[c, j] * u[j], xv + x[c, j] * v[j]
            explained += vv * xu * xu - 2 * uv * xu * xv + uu * xv * xv
        gain[g] = explained / (uu * vv - uv * uv + 1e-12 * uu * vv)


@kernel
def tm_rows(poles: ComplexVector, circle: Matrix, rows: Matrix) -> None:
    """Write the rows 1, Re B_1, −Im B_1, Re B_2, ... of the T-M system on the circle.

    There z/(1 − āz) = (z − a)/|z − a|² = u, and m_a = (1 − |a|²) u − a.
    """
    n = circle.shape[1]
    blaschke = np.empty((2, n))
    for j in range(n):
        rows[0, j], blaschke[0, j], blaschke[1, j] = 1.0, 1.0, 0.0
    for k in range(len(poles)):
        a, re, im = poles[k], rows[1 + 2 * k], rows[2 + 2 * k]
        slack = 1 - abs2(a)
        root = math.sqrt(slack)
        for j in range(n):
            gap = complex(circle[0, j], circle[1, j]) - a
            before = complex(blaschke[0, j], blaschke[1, j])
            term, scale = gap * before, 1 / abs2(gap)
            re[j], im[j] = root * scale * term.real, -root * scale * term.imag
            blaschke[0, j] = slack * scale * term.real - (a * before).real
            blaschke[1, j] = slack * scale * term.imag - (a * before).imag
