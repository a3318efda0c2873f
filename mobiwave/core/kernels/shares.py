"""Kernel that splits a channel's R² among its waves."""

import math

import numpy as np

from mobiwave.core.kernels.gram import LANES, TILE, eliminate, load_rows, padded, sample_moments
from mobiwave.core.kernels.jit import Matrix, Vector, inner, kernel, uint64
from mobiwave.core.kernels.polish import ROUNDING, copy, place_poles, project


@inner
def _pair_gain(system: Matrix, i: int) -> float:
    """What a regression on rows i and i + 1 explains."""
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
