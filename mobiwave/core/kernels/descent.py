"""Kernels of a fit with limits on β or with blocks: Levenberg-Marquardt on all parameters.

Each channel has a row of *values*: its own M, each A and each block's β, and then a copy of the
shared ones, each α and each block's ω. The model and its derivatives are sums of the 1 + 4K rows of
a *basis*: 1, then cos Φ, sin Φ, cos 2Φ and sin 2Φ, each for all the waves. So a step needs only the
*moments*, the mean products of these rows with each other and with each channel.

M takes no steps, but is solved for. A narrow wave is nearly constant, so the damping of a step
would otherwise hold its A and β back.
"""

import math

import numpy as np

from mobiwave.core.kernels.bounded import bounded_step
from mobiwave.core.kernels.gram import LANES, TILE, eliminate, load_rows, multiply_rows, padded
from mobiwave.core.kernels.jit import (
    IndexMatrix,
    Indices,
    Matrix,
    Stack,
    Vector,
    inner,
    kernel,
    uint64,
)
from mobiwave.core.kernels.polish import ROUNDING, copy

FIRST_DAMPING = 1e-2


@inner
def _columns(values: Matrix, block_of: Indices, wave: int) -> tuple[int, int, int, int]:
    """Return where a wave's A, β, α and ω stand in a row of values."""
    n_own = (values.shape[1] + 1) // 2
    of_block = len(block_of) + block_of[wave]
    return 1 + wave, 1 + of_block, n_own + wave, n_own + of_block


@inner
def _write_basis(values: Matrix, block_of: Indices, circle: Matrix, rows: Matrix) -> None:
    """Write the waves' rows, scaled by 1/√n as those of `load_rows` are.

    With C = cos(t − α), S = sin(t − α) and D = (1 + C) + ω²(1 − C), cos Φ is
    ((1 + C) − ω²(1 − C))/D and sin Φ is 2ωS/D.
    """
    count, n = len(block_of), circle.shape[1]
    cos_t, sin_t, root = circle[0], circle[1], math.sqrt(n)
    for k in range(count):
        _, _, at_alpha, at_omega = _columns(values, block_of, k)
        cos_alpha, sin_alpha = math.cos(values[0, at_alpha]), math.sin(values[0, at_alpha])
        omega = values[0, at_omega]
        square = omega * omega
        cos, sin = rows[1 + k], rows[1 + count + k]
        cos2, sin2 = rows[1 + 2 * count + k], rows[1 + 3 * count + k]
        for j in range(n):
            c = cos_t[j] * cos_alpha + sin_t[j] * sin_alpha
            s = sin_t[j] * cos_alpha - cos_t[j] * sin_alpha
            # 1 + C, in a form that keeps its precision at the centre of a narrow wave.
            nearness = ((1 + c) * (1 + c) + s * s) / 2
            scale = 1 / (root * (nearness + square * (1 - c)))
            cos[j], sin[j] = (nearness - square * (1 - c)) * scale, 2 * omega * s * scale
        for j in range(n):
            cos2[j] = root * (cos[j] * cos[j] - sin[j] * sin[j])
            sin2[j] = 2 * root * cos[j] * sin[j]


@inner
def _write_moments(rows: Matrix, size: int, valid: Matrix, masked: Matrix, moments: Stack) -> None:
    """Write the moments over each row of `valid`, which is 1 at the samples that count.

    The first row keeps the products with the constant. The others are those of centred rows.
    """
    for part in range(len(valid)):
        for i in range(size):
            for j in range(valid.shape[1]):
                masked[i, j] = rows[i, j] * valid[part, j]
        multiply_rows(masked, rows, size, moments[part])
        eliminate(moments[part], 1, size, size)
        for i in range(size):
            for j in range(i):
                moments[part, i, j] = moments[part, j, i]


@inner
def _penalty_factor(omega: float) -> float:
    """Return a wave's own energy over A², which is what the ridge multiplies."""
    return 2 * omega / ((1 + omega) * (1 + omega))


@inner
def _gain(
    values: Matrix, c: int, block_of: Indices, moments: Matrix, ridge: float, left: Vector
) -> float:
    """Write channel c's best M. Return the energy that its model explains, less the penalty.

    `left` gets the products of the residual with the centred basis.
    """
    count, size = len(block_of), len(left)
    for j in range(size):
        left[j] = moments[j, size + c]
    for k in range(count):
        at_amplitude, at_beta, _, _ = _columns(values, block_of, k)
        wave = _phasor(values[c, at_amplitude], values[c, at_beta])
        for j in range(size):
            left[j] -= wave.real * moments[1 + k, j] - wave.imag * moments[1 + count + k, j]
    values[c, 0] = left[0] / moments[0, 0]

    # |x|² − |x − f|² is the product of f with x + (x − f).
    gain = 0.0
    for k in range(count):
        at_amplitude, at_beta, _, at_omega = _columns(values, block_of, k)
        amplitude = values[c, at_amplitude]
        wave = _phasor(amplitude, values[c, at_beta])
        gain += wave.real * (moments[1 + k, size + c] + left[1 + k])
        gain -= wave.imag * (moments[1 + count + k, size + c] + left[1 + count + k])
        gain -= ridge * _penalty_factor(values[c, at_omega]) * amplitude * amplitude
    return gain


@inner
def _phasor(amplitude: float, beta: float) -> complex:
    return complex(amplitude * math.cos(beta), amplitude * math.sin(beta))


@inner
def _turn_idle_blocks(
    values: Matrix, low: Matrix, high: Matrix, block_of: Indices, left: Matrix
) -> None:
    """Give a block without amplitude the allowed β with which it would grow fastest."""
    count = len(block_of)
    for c in range(len(values)):
        for at_beta in range(1 + count, (values.shape[1] + 1) // 2):
            size = by_cos = by_sin = 0.0
            for k in range(count):
                if 1 + count + block_of[k] == at_beta:
                    size += abs(values[c, 1 + k])
                    by_cos, by_sin = by_cos + left[c, 1 + k], by_sin + left[c, 1 + count + k]
            if size == 0:
                first, last = low[c, at_beta], high[c, at_beta]
                middle = (first + last) / 2 if last < math.inf else 0.0
                wanted = math.atan2(-by_sin, by_cos)
                wanted += math.tau * np.rint((middle - wanted) / math.tau)
                values[c, at_beta] = min(max(wanted, first), last)


@kernel
def derivatives(values: Matrix, block_of: Indices, factors: Stack) -> None:
    """Write the model's derivative by each value, as (channels, values, rows of the basis).

    ∂Φ/∂ω = sin Φ/ω, and ∂Φ/∂α = ((1 − ω²) cos Φ − (1 + ω²))/(2ω). Products of sines and cosines
    of Φ are written with those of 2Φ.
    """
    count = len(block_of)
    for c in range(len(values)):
        own = factors[c]
        for i in range(len(own)):
            for j in range(own.shape[1]):
                own[i, j] = 0.0
        own[0, 0] = 1.0
        for k in range(count):
            by_amplitude, by_beta, by_alpha, by_omega = _columns(values, block_of, k)
            cos, sin, cos2, sin2 = 1 + k, 1 + count + k, 1 + 2 * count + k, 1 + 3 * count + k
            amplitude, omega = values[c, by_amplitude], values[c, by_omega]
            turn = _phasor(1.0, values[c, by_beta])
            own[by_amplitude, cos], own[by_amplitude, sin] = turn.real, -turn.imag

            # ∂/∂β is p cos Φ + q sin Φ. The other two are that times the derivative of Φ.
            p, q = -amplitude * turn.imag, -amplitude * turn.real
            own[by_beta, cos], own[by_beta, sin] = p, q

            half = 1 / (2 * omega)
            swing, mean = (half - omega / 2) / 2, -half - omega / 2
            own[by_alpha, 0] = own[by_alpha, cos2] = swing * p
            own[by_alpha, sin2] = swing * q
            own[by_alpha, cos], own[by_alpha, sin] = mean * p, mean * q

            own[by_omega, 0] += half * q  # a block's waves share this entry
            own[by_omega, cos2], own[by_omega, sin2] = -half * q, half * p


@inner
def _gauss_newton(
    factors: Matrix,
    moments: Matrix,
    left: Vector,
    entries: IndexMatrix,
    normal: Matrix,
    descent: Vector,
) -> None:
    """Write one channel's F G Fᵀ (the upper triangle) and F `left`, for its `factors` F.

    Most factors are 0, so the others are first listed in `entries`, as their value and row.
    """
    n_values, n_entries = len(factors), 0
    for i in range(n_values):
        descent[i] = 0.0
        for j in range(n_values):
            normal[i, j] = 0.0
        for row in range(1, factors.shape[1]):  # the centred constant is 0
            entries[n_entries, 0], entries[n_entries, 1] = i, row
            n_entries += factors[i, row] != 0

    first_of_value = 0
    for entry in range(n_entries):
        i, row = uint64(entries[entry, 0]), uint64(entries[entry, 1])
        if entries[entry, 0] != entries[first_of_value, 0]:
            first_of_value = entry
        factor = factors[i, row]
        descent[i] += factor * left[row]
        for other in range(uint64(first_of_value), uint64(n_entries)):
            j, column = uint64(entries[other, 0]), uint64(entries[other, 1])
            normal[i, j] += factor * moments[row, column] * factors[j, column]


@inner
def _add_penalty(
    values: Matrix, block_of: Indices, ridge: float, normal: Stack, descent: Matrix
) -> None:
    for c in range(len(values)):
        for k in range(len(block_of)):
            at_amplitude, _, _, at_omega = _columns(values, block_of, k)
            amplitude, omega = values[c, at_amplitude], values[c, at_omega]
            factor = ridge * _penalty_factor(omega)
            half_slope = factor * (1 - omega) / (2 * omega * (1 + omega))
            normal[c, at_amplitude, at_amplitude] += factor
            descent[c, at_amplitude] -= factor * amplitude
            descent[c, at_omega] -= half_slope * amplitude * amplitude


@kernel
def descend(
    x: Matrix,
    circle: Matrix,
    valid: Matrix,
    weights: Vector,
    energy: float,
    block_of: Indices,
    ridge: float,
    values: Matrix,
    low: Matrix,
    high: Matrix,
    steps: int,
    tolerance: float,
    goal: float,
    optimism: float,
) -> float:
    """Improve `values` in place, between their bounds. Return the cost.

    `x` is centred samples at the points `circle`, and 0 where `valid` is, which has one row or one
    a channel. `energy` is its weighted mean square, and the cost is the part of that left
    unexplained, plus the penalty. It stops when a step promises under `tolerance` of the cost, or
    if `optimism` times that promise would not reach the `goal`.
    """
    channels, n_values = values.shape
    size = 1 + 4 * len(block_of)
    side = padded(size + channels, TILE)
    rows = np.empty((side, padded(x.shape[1], LANES)))
    masked = np.empty(rows.shape)
    moments = np.empty((len(valid), side, side))
    trial = np.empty(values.shape)
    left = np.empty((channels, size))
    factors = np.empty((channels, n_values, size))
    entries = np.empty((n_values * size, 2), np.int64)
    normal = np.empty((channels, n_values, n_values))
    descent = np.empty(values.shape)
    load_rows(x, size, rows)
    load_rows(x, size, masked)

    for c in range(channels):
        for i in range(n_values):
            trial[c, i] = min(max(values[c, i], low[c, i]), high[c, i])
    cost, damping = math.inf, 3 * FIRST_DAMPING
    for step in range(steps + 1):
        _write_basis(trial, block_of, circle, rows)
        _write_moments(rows, size, valid, masked, moments)
        trial_cost = energy
        for c in range(channels):
            own_moments = moments[c % len(valid)]
            trial_cost -= weights[c] * _gain(trial, c, block_of, own_moments, ridge, left[c])

        # A cost well below 0 comes from huge waves that cancel, and is all rounding.
        if step == 0 or -1e-9 * energy < trial_cost < cost + ROUNDING * energy:
            copy(trial, values)
            cost, damping = trial_cost, damping / 3
            _turn_idle_blocks(values, low, high, block_of, left)
            derivatives(values, block_of, factors)
            for c in range(channels):
                own_moments = moments[c % len(valid)]
                _gauss_newton(factors[c], own_moments, left[c], entries, normal[c], descent[c])
            _add_penalty(values, block_of, ridge, normal, descent)
        else:
            damping = max(10 * damping, FIRST_DAMPING / 10)

        n_shared = n_values // 2
        gain = bounded_step(normal, descent, weights, n_shared, damping, values, low, high, trial)
        is_hopeless = step > 1 and cost - optimism * gain > goal
        if is_hopeless or not gain > tolerance * max(cost, ROUNDING * energy):
            break
    return max(cost, 0.0)
