"""Kernels for the small steps around a fit, where NumPy's cost per call would dominate."""

import math

import numpy as np

from mobiwave.core.kernels.disc import abs2
from mobiwave.core.kernels.jit import ComplexVector, Matrix, Stack, Vector, inner, kernel
from mobiwave.core.kernels.polish import place_poles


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
def weigh_waves(shapes: Matrix, linear: Matrix, poles: ComplexVector, worth: Matrix) -> None:
    """Write the poles, and two rows of `worth`, summed over the channels.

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
        worth[0, k] = energy / (1 - abs2(poles[k]))
        worth[1, k] = worth[0, k] * unique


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
    """M, A, α, β and ω of each model along the first axis. An ω above 1 is turned round.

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
