"""Kernels for the steps before and after a fit, where NumPy's cost per call would dominate.

They centre the channels, and turn the fitted shapes into FMM parameters and shares of R².
"""

import math

import numpy as np

from mobiwave.core.kernels.disc import abs2
from mobiwave.core.kernels.gram import LANES, TILE, eliminate, load_rows, padded, sample_moments
from mobiwave.core.kernels.jit import ComplexVector, Matrix, Stack, Vector, inner, kernel, uint64
from mobiwave.core.kernels.polish import ROUNDING, copy, place_poles, project


@kernel
def centre(x: Matrix, level: Vector, tss: Vector, counts: Vector) -> None:
    """Take out each channel's mean, and set NaN to 0. A flat channel becomes exactly 0."""
    for c in range(len(x)):
        row, origin, total, count, squares = x[c], math.nan, 0.0, 0.0, 0.0
        for j in range(len(row)):
            origin = row[j]
            if origin == origin:
                break
        for j in range(len(row)):
            total += row[j] - origin if row[j] == row[j] else 0.0
            count += 1.0 if row[j] == row[j] else 0.0
        level[c], counts[c] = origin + total / count, count
        for j in range(len(row)):
            row[j] = row[j] - level[c] if row[j] == row[j] else 0.0
            squares += row[j] * row[j]
        tss[c] = squares


@kernel
def weigh_waves(shapes: Matrix, linear: Matrix, poles: ComplexVector, energies: Matrix) -> None:
    """Write the poles, and two rows of `energies`, summed over the channels.

    The first is each wave's own energy, |c|²/(1 − |a|²). The second is what is lost by dropping
    the wave and refitting the others, which is the share Π_{j≠k} |m_j(a_k)|² of that.
    """
    place_poles(shapes, poles)
    for k in range(len(poles)):
        energy, unique = 0.0, 1.0
        for c in range(len(linear)):
            energy += abs2(complex(linear[c, 1 + 2 * k], linear[c, 2 + 2 * k]))
        for j in range(len(poles)):
            if j != k:
                unique *= abs2(poles[k] - poles[j]) / abs2(1 - poles[j].conjugate() * poles[k])
        energies[0, k] = energy / (1 - abs2(poles[k]))
        energies[1, k] = energies[0, k] * unique


@inner
def _wrap(angle: float) -> float:
    angle -= math.tau * np.floor(angle / math.tau)
    return 0.0 if angle >= math.tau or angle < 0 else angle


@kernel
def fmm_parameters(
    shapes: Stack,
    linear: Stack,
    level: Matrix,
    amplitude: Stack,
    alpha: Matrix,
    beta: Stack,
    omega: Matrix,
) -> None:
    """Write M, A, α, β and ω of each model. An ω above 1 becomes 1/ω, with α turned by π.

    Since m_a = (1 − |a|²) u − a, the wave Re(c u) has φ = c/(1 − |a|²) and adds Re(φa) to M.
    """
    poles = np.empty(shapes.shape[1], np.complex128)
    for i in range(len(shapes)):
        place_poles(shapes[i], poles)
        for k in range(len(poles)):
            turned = shapes[i, k, 0] + (math.pi if shapes[i, k, 1] > 0 else 0.0)
            alpha[i, k] = _wrap(turned) if shapes[i, k, 1] else math.pi
            omega[i, k] = math.exp(-abs(shapes[i, k, 1]))
        for c in range(linear.shape[1]):
            level[i, c] = linear[i, c, 0]
            for k in range(len(poles)):
                phi = complex(linear[i, c, 1 + 2 * k], -linear[i, c, 2 + 2 * k]) * (
                    1 / (1 - abs2(poles[k]))
                )
                level[i, c] += (phi * poles[k]).real
                amplitude[i, c, k] = math.sqrt(abs2(phi))
                beta[i, c, k] = _wrap(math.atan2(phi.imag, phi.real) + alpha[i, k])


@inner
def _pair_gain(system: Matrix, i: int) -> float:
    """Return what a regression on rows i and i + 1 explains."""
    uu, uv, vv = system[i, i], system[i, i + 1], system[i + 1, i + 1]
    xu, xv = system[i, len(system)], system[i + 1, len(system)]
    determinant = uu * vv - uv * uv
    if not (uu > 0 and determinant > 0):
        return 0.0
    gain: float = (vv * xu * xu - 2 * uv * xu * xv + uu * xv * xv) / determinant
    return max(gain, 0.0)


@inner
def _sweep(system: Matrix, pivot: int) -> None:
    """Project one row out of all the others, and clear it."""
    for i in range(len(system)):
        if i != pivot and system[i, pivot] != 0 and system[pivot, pivot] > 0:
            factor = system[i, pivot] / system[pivot, pivot]
            for j in range(uint64(system.shape[1])):
                system[i, j] -= factor * system[pivot, j]
    for j in range(system.shape[1]):
        system[pivot, j] = 0.0


@inner
def _select_forward(system: Matrix, gains: Vector) -> float:
    """Regress on the waves one by one, the most useful first, and write what each one adds.

    `system` is the Gram matrix of the waves' rows, with the data's products as a last column.
    """
    total = 0.0
    for k in range(len(gains)):
        gains[k] = 0.0
    for _ in range(len(gains)):
        best, most = 0, 0.0
        for k in range(len(gains)):
            gain = _pair_gain(system, 2 * k)
            if gain > most:
                best, most = k, gain
        gains[best], total = gains[best] + most, total + most
        for pivot in range(2 * best, 2 * best + 2):
            _sweep(system, pivot)
    return total


@kernel
def wave_shares(
    x: Matrix, circle: Matrix, shapes: Matrix, ridge: float, linear: Matrix, shares: Matrix
) -> None:
    """Write each wave's gain in a forward selection, scaled to add up to the channel's R².

    The scale is 1 for plain least squares. A flat channel gets NaN. The `linear` coefficients are
    fitted first, unless the ridge is NaN.
    """
    count, n = len(shapes), x.shape[1]
    size = 1 + 2 * count
    side = padded(size + len(x), TILE)
    rows, moments = np.empty((side, padded(n, LANES))), np.empty((side, side))
    poles, system = np.empty(count, np.complex128), np.empty((2 * count, 2 * count + 1))
    place_poles(shapes, poles)
    load_rows(x, size, rows)
    sample_moments(poles, size, circle, rows, moments)
    if not math.isnan(ridge):
        reduced = np.empty((side, side))
        copy(moments, reduced)
        project(reduced, size, poles, max(ridge, ROUNDING), linear)
    eliminate(moments, 1, size, size + len(x))  # centres the waves
    for c in range(len(x)):
        energy, explained, mean = 0.0, 0.0, moments[0, size + c]
        for j in range(n):
            energy += (x[c, j] - mean) * (x[c, j] - mean)
        for i in range(2 * count):
            system[i, 2 * count] = moments[1 + i, size + c]
            explained += 2 * linear[c, 1 + i] * moments[1 + i, size + c]
            for j in range(2 * count):
                system[i, j] = moments[1 + min(i, j), 1 + max(i, j)]
                explained -= linear[c, 1 + i] * system[i, j] * linear[c, 1 + j]
        total = _select_forward(system, shares[c])
        for k in range(count):
            shares[c, k] *= explained * n / energy / max(total, 1e-300)
