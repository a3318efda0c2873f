"""Kernels for the moments of a least-squares problem in Möbius waves.

A wave with pole a is spanned by the two parts of u = z/(1 − āz), and its derivatives by those of
∂u/∂ā = u². So K waves need the rows

    1,  Re u_1, Im u_1, ..., Im u_K,  Re u_1², Im u_1², ..., Im u_K²

The *moments* are the means of the products of these 1 + 4K rows with each other (the upper
triangle only) and, in the columns after those, with each channel of the data.
"""

import math

from mobiwave.core.kernels.disc import abs2
from mobiwave.core.kernels.jit import ComplexVector, Matrix, Vector, inner, uint64

TILE = 4
"""Rows are multiplied in tiles of this size, so arrays of rows are padded to a multiple of it."""
LANES = 16
"""Rows are padded with zeros to a multiple of this length, which vector loops take whole."""
SERIES_DECAY = 14.0
"""A power series is cut where |a|^j falls below e to the minus this."""

Four = tuple[float, float, float, float]


@inner
def _add_products(sums: Four, x: float, y: Four) -> Four:
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]


@inner
def _multiply_tile(left: Matrix, right: Matrix, out: Matrix, row: int, column: int) -> None:
    """Multiply four rows by four rows, with the sixteen sums held in registers."""
    s0 = s1 = s2 = s3 = (0.0, 0.0, 0.0, 0.0)
    for j in range(left.shape[1]):
        y = right[0, j], right[1, j], right[2, j], right[3, j]
        s0, s1 = _add_products(s0, left[0, j], y), _add_products(s1, left[1, j], y)
        s2, s3 = _add_products(s2, left[2, j], y), _add_products(s3, left[3, j], y)
    for i in range(TILE):
        out[row, column + i], out[row + 1, column + i] = s0[i], s1[i]
        out[row + 2, column + i], out[row + 3, column + i] = s2[i], s3[i]


@inner
def multiply_rows(left: Matrix, right: Matrix, size: int, moments: Matrix) -> None:
    """Write the upper triangle of the products of the first `size` rows of `left` with `right`."""
    for row in range(0, size, TILE):
        for column in range(row, len(right), TILE):
            _multiply_tile(left[row:], right[column:], moments, row, column)


@inner
def padded(size: int, multiple: int) -> int:
    """Round a size up to a multiple."""
    return (size + multiple - 1) // multiple * multiple


@inner
def load_rows(x: Matrix, size: int, rows: Matrix) -> None:
    """Write the constant row, the data after the `size` rows of the model, and the padding."""
    n, scale = x.shape[1], 1 / math.sqrt(x.shape[1])
    for i in range(len(rows)):
        for j in range(uint64(0 if i >= size + len(x) else n), uint64(rows.shape[1])):
            rows[i, j] = 0.0
    for j in range(n):
        rows[0, j] = scale
    for c in range(len(x)):
        for j in range(n):
            rows[size + c, j] = x[c, j] * scale


@inner
def sample_moments(
    poles: ComplexVector, size: int, circle: Matrix, rows: Matrix, moments: Matrix
) -> None:
    """Write the moments on samples at any phases. On the circle u = (z − a)/|z − a|².

    `rows` comes from `load_rows`. All rows are scaled by 1/sqrt(n). A `size` of 1 + 2K leaves
    out the derivatives.
    """
    count, n = len(poles), circle.shape[1]
    cos, sin, root = circle[0], circle[1], math.sqrt(n)
    for k in range(count):
        a, u, v = poles[k], rows[1 + 2 * k], rows[2 + 2 * k]
        for j in range(n):
            re, im = cos[j] - a.real, sin[j] - a.imag
            scale = 1 / (root * (re * re + im * im))
            u[j], v[j] = re * scale, im * scale
    for k in range((size - 1) // 2 - count):
        u, v = rows[1 + 2 * k], rows[2 + 2 * k]
        uu, vv = rows[1 + 2 * (count + k)], rows[2 + 2 * (count + k)]
        for j in range(n):
            uu[j], vv[j] = root * (u[j] * u[j] - v[j] * v[j]), 2 * root * u[j] * v[j]
    multiply_rows(rows, rows, size, moments)


@inner
def _set_block(moments: Matrix, row: int, column: int, product: complex) -> None:
    """Write the means of the products of the parts of analytic f and g, from ⟨f, g⟩."""
    moments[row, column] = moments[row + 1, column + 1] = product.real / 2
    moments[row, column + 1], moments[row + 1, column] = -product.imag / 2, product.imag / 2


@inner
def _fill_powers(a: complex, re: Vector, im: Vector) -> int:
    """Write a^j by repeated doubling, and return how many terms matter."""
    terms = min(len(re), 8 + int(-2 * SERIES_DECAY / math.log(abs2(a) + 1e-30)))
    re[0], im[0], done = 1.0, 0.0, 1
    while done < terms:
        next_re, next_im = re[done:], im[done:]
        for j in range(min(done, terms - done)):
            next_re[j] = re[j] * a.real - im[j] * a.imag
            next_im[j] = re[j] * a.imag + im[j] * a.real
        a, done = a * a, 2 * done
    return terms


@inner
def _power(a: complex, exponent: int) -> complex:
    result = complex(1.0, 0.0)
    while exponent:
        if exponent & 1:
            result *= a
        a *= a
        exponent >>= 1
    return result


@inner
def series_gram(
    poles: ComplexVector, band: int, tail_weight: float, at_edge: ComplexVector, moments: Matrix
) -> None:
    """Write the products of the model's rows on the whole circle, which need no samples.

    With q = āb, they are the sums over j ≥ 0 of ⟨u_a, u_b⟩ = Σ q^j, ⟨u_a, u_b²⟩ = ā Σ j q^{j−1}
    and ⟨u_a², u_b²⟩ = Σ j² q^{j−1}. The terms from j = `band` on count with `tail_weight`.
    """
    count = len(poles)
    for j in range(uint64(moments.shape[1])):
        moments[0, j] = 0.0
    moments[0, 0] = 1.0
    for k in range(count):
        at_edge[k] = _power(poles[k], band - 1) if tail_weight != 1 else 0.0
    for k in range(count):
        conj = poles[k].conjugate()
        value, slope = 1 + 2 * k, 1 + 2 * (count + k)
        for other in range(count):
            q = conj * poles[other]
            scale = 1 / abs2(1 - q)
            w = complex((1 - q.real) * scale, q.imag * scale)  # 1/(1 − q)
            plain, linear, square = w, w * w, (1 + q) * w * w * w
            if tail_weight != 1:
                cut = (1 - tail_weight) * at_edge[k].conjugate() * at_edge[other]
                square -= cut * (band * band * w + 2 * band * q * linear + q * square)
                linear -= cut * (band * w + q * linear)
                plain -= cut * q * w
            _set_block(moments, value, 1 + 2 * other, plain)
            _set_block(moments, value, 1 + 2 * (count + other), conj * linear)
            _set_block(moments, slope, 1 + 2 * (count + other), square)


@inner
def series_products(poles: ComplexVector, series: Matrix, powers: Matrix, moments: Matrix) -> None:
    """Write the products of the model's rows with an analytic signal zH(z): H(a) and H'(a).

    `series` has four rows a channel: the real and imaginary parts of the coefficients of H and H'.
    """
    count = len(poles)
    size = 1 + 4 * count
    re, im = powers[0], powers[1]
    for k in range(count):
        value, slope = 1 + 2 * k, 1 + 2 * (count + k)
        terms = _fill_powers(poles[k], re, im)
        for c in range(len(series) // 4):
            h = series[4 * c :]
            h_re = h_im = d_re = d_im = 0.0
            for j in range(terms):
                h_re += h[0, j] * re[j] - h[1, j] * im[j]
                h_im += h[0, j] * im[j] + h[1, j] * re[j]
                d_re += h[2, j] * re[j] - h[3, j] * im[j]
                d_im += h[2, j] * im[j] + h[3, j] * re[j]
            moments[value, size + c], moments[value + 1, size + c] = h_re / 2, -h_im / 2
            moments[slope, size + c], moments[slope + 1, size + c] = d_re / 2, -d_im / 2


@inner
def eliminate(system: Matrix, pivots: int, rows: int, columns: int) -> None:
    """Eliminate the first unknowns of a symmetric system, stored as its upper triangle.

    The later rows are left holding the Schur complement and the reduced right-hand sides.
    """
    for i in range(0, pivots, 2):  # two pivots to a pass, as short loops cost mostly their start
        paired = i + 1 < pivots
        other = i + 1 if paired else i
        inverse = 1 / system[i, i]
        if paired:
            factor = system[i, other] * inverse
            for j in range(uint64(other), uint64(columns)):
                system[other, j] -= factor * system[i, j]
        other_inverse = 1 / system[other, other] if paired else 0.0
        for r in range(other + 1, rows):
            factor = system[i, r] * inverse
            other_factor = system[other, r] * other_inverse
            for j in range(uint64(r), uint64(columns)):
                system[r, j] -= factor * system[i, j] + other_factor * system[other, j]


@inner
def substitute(system: Matrix, pivots: int, column: int, solution: Vector) -> float:
    """Solve an eliminated system for one right-hand side b, and return b · solution."""
    explained = 0.0
    for i in range(pivots - 1, -1, -1):
        rest, inverse = system[i, column], 1 / system[i, i]
        explained += rest * rest * inverse
        for j in range(uint64(i + 1), uint64(pivots)):
            rest -= system[i, j] * solution[j]
        solution[i] = rest * inverse
    return explained
