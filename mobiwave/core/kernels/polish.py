"""Kernels of the polish: Levenberg-Marquardt on all poles, by variable projection.

A wave's *shape* is (α, log ω), and its *box* is (least α, least log ω, most α, most log ω).
A channel's linear *coefficients* belong to the rows 1, Re u_1, Im u_1, ... of `gram`.
"""

import math

import numpy as np

from mobiwave.core.kernels.disc import abs2
from mobiwave.core.kernels.gram import (
    LANES,
    TILE,
    eliminate,
    load_rows,
    padded,
    sample_moments,
    series_gram,
    series_products,
    substitute,
)
from mobiwave.core.kernels.jit import ComplexVector, Matrix, Vector, inner, kernel, uint64

ROUNDING = 1e-14
"""Relative error of the moments. It is also the least ridge, which keeps equal poles solvable."""
LONGEST_STEP = 1.0
"""Of log ω, and of α in units of a wave's half width: the linearisation holds no further."""
BFGS_FROM = 3e-3
"""Once a step gains less than this share of the cost, Gauss-Newton converges slowly, since it
ignores the residual's curvature. From there the curvature is updated by BFGS."""


@inner
def place_poles(shapes: Matrix, poles: ComplexVector) -> None:
    """Write the pole of each shape: a = (ω − 1)/(ω + 1) · e^{iα}."""
    for k in range(len(shapes)):
        omega = math.exp(shapes[k, 1])
        radius = (omega - 1) / (omega + 1)
        poles[k] = complex(radius * math.cos(shapes[k, 0]), radius * math.sin(shapes[k, 0]))


@inner
def project(
    moments: Matrix, size: int, poles: ComplexVector, ridge: float, coefficients: Matrix
) -> tuple[float, float]:
    """Solve for the linear coefficients. Return the energy explained, and the penalty.

    A wave on its own has the energy |c|²/(2(1 − |a|²)), and the penalty is `ridge` times that.
    """
    pivots, channels = 1 + 2 * len(poles), len(coefficients)
    for i in range(1, pivots):
        moments[i, i] += ridge / (2 - 2 * abs2(poles[(i - 1) // 2]))
    eliminate(moments, pivots, size, size + channels)

    first, end = uint64(size), uint64(size + channels)
    explained = penalty = 0.0
    for i in range(pivots):
        squares = 0.0
        for j in range(first, end):
            squares += moments[i, j] * moments[i, j]
        explained += squares / moments[i, i]

    # Substitute back in all the channels at once, which keeps the processor busier than one does.
    for i in range(pivots - 1, -1, -1):
        inverse = 1 / moments[i, i]
        squares = 0.0
        for j in range(first, end):
            moments[i, j] *= inverse
            coefficients[j - first, i] = moments[i, j]
            squares += moments[i, j] * moments[i, j]
        for row in range(i):
            overlap = moments[row, i]
            for j in range(first, end):
                moments[row, j] -= overlap * moments[i, j]
        if i > 0:
            penalty += squares * ridge / (2 - 2 * abs2(poles[(i - 1) // 2]))
    return explained, penalty


@inner
def _linearise(
    moments: Matrix,
    shapes: Matrix,
    poles: ComplexVector,
    coefficients: Matrix,
    ridge: float,
    tangents: Matrix,
    descent: Vector,
) -> None:
    """Write each unknown's tangent in each channel, and minus half the cost's gradient.

    The wave Re(c u) changes by Re(c ā' u²), where ā' = −iā for α, and (1 − |a|²)/2 e^{−iα} for
    log ω. What the linear coefficients can absorb is already gone from the reduced `moments`.
    """
    count = len(shapes)
    data = 1 + 4 * count
    for k in range(count):
        row = 1 + 2 * (count + k)
        radius = math.copysign(math.sqrt(abs2(poles[k])), -shapes[k, 1])  # (1 − ω)/(1 + ω)
        if radius:
            turn = poles[k].conjugate() * (-1 / radius)  # e^{−iα}
        else:
            turn = complex(math.cos(shapes[k, 0]), -math.sin(shapes[k, 0]))
        for i in range(2 * k, 2 * k + 2):
            is_width = i % 2
            slope = turn * ((1 - radius * radius) / 2 if is_width else 1j * radius)
            # The penalty falls as a wave widens: d/dlog ω of 1/(1 − |a|²) is −|a|/(1 − |a|²).
            relief = is_width * ridge * radius / (4 - 4 * radius * radius)
            total = 0.0
            for c in range(len(coefficients)):
                wave = complex(coefficients[c, 1 + 2 * k], -coefficients[c, 2 + 2 * k])
                tangent = wave * slope
                tangents[i, 2 * c] = tangent.real
                tangents[i, 2 * c + 1] = -tangent.imag
                total += tangent.real * moments[row, data + c] + relief * abs2(wave)
                total -= tangent.imag * moments[row + 1, data + c]
            descent[i] = total


@inner
def _gauss_newton(moments: Matrix, tangents: Matrix, normal: Matrix) -> None:
    """Write the products of the tangents, which stand in for half the cost's curvature."""
    unknowns = len(tangents)
    first = 1 + unknowns
    for i in range(unknowns):
        for j in range(i, unknowns):
            row, column = first + i - i % 2, first + j - j % 2
            s00, s01 = moments[row, column], moments[row, column + 1]
            s10 = s01 if row == column else moments[row + 1, column]
            s11 = moments[row + 1, column + 1]
            total = 0.0
            for c in range(tangents.shape[1] // 2):
                p, q = tangents[j, 2 * c], tangents[j, 2 * c + 1]
                total += tangents[i, 2 * c] * (s00 * p + s01 * q)
                total += tangents[i, 2 * c + 1] * (s10 * p + s11 * q)
            normal[i, j] = normal[j, i] = total


@inner
def _bfgs_update(
    before: Matrix, after: Matrix, descent: Vector, normal: Matrix, scratch: Matrix
) -> bool:
    """Make the BFGS update N += yyᵀ/(yᵀs) − Ns(Ns)ᵀ/(sᵀNs), unless the curvature is not positive.

    The step is s, and y is the change from the old descent, in the last column, to `descent`.
    """
    unknowns = len(normal)
    seen, expected = scratch[0], scratch[1]
    seen_along = expected_along = 0.0
    for i in range(unknowns):
        seen[i] = normal[i, unknowns] - descent[i]
        total = 0.0
        for k in range(len(after)):
            total += normal[i, 2 * k] * (after[k, 0] - before[k, 0])
            total += normal[i, 2 * k + 1] * (after[k, 1] - before[k, 1])
        expected[i] = total
        step = after[i // 2, i % 2] - before[i // 2, i % 2]
        seen_along += seen[i] * step
        expected_along += expected[i] * step
    if not (seen_along > 0 and expected_along > 0):
        return False
    for i in range(unknowns):
        gained, lost = seen[i] / seen_along, expected[i] / expected_along
        for j in range(unknowns):
            normal[i, j] += gained * seen[j] - lost * expected[j]
    return True


@inner
def _propose(
    normal: Matrix, damping: float, shapes: Matrix, boxes: Matrix, system: Matrix, trial: Matrix
) -> float:
    """Take a damped step from `shapes` to `trial` inside the boxes. Return the expected gain.

    The last column of `normal` is the direction of descent.
    """
    unknowns = len(normal)
    for i in range(unknowns):
        for j in range(unknowns + 1):
            system[i, j] = normal[i, j]
        k, axis, descent = i // 2, i % 2, normal[i, unknowns]
        value = shapes[k, axis]
        held = value <= boxes[k, axis] if descent < 0 else value >= boxes[k, 2 + axis]
        system[i, i] += 1e100 if held else damping * abs(normal[i, i]) + 1e-30
    eliminate(system, unknowns, unknowns, unknowns + 1)
    step = system[unknowns]
    gain = substitute(system, unknowns, unknowns, step)
    for i in range(unknowns):
        k, axis = i // 2, i % 2
        reach = LONGEST_STEP if axis else LONGEST_STEP * 2 * math.exp(shapes[k, 1])
        value = shapes[k, axis] + min(max(step[i], -reach), reach)
        trial[k, axis] = min(max(value, boxes[k, axis]), boxes[k, 2 + axis])
    return abs(gain)


@inner
def copy(source: Matrix, target: Matrix) -> None:
    """Copy into the top left of `target`. An assignment to a slice is slow to compile."""
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def polish(
    data: Matrix,
    circle: Matrix,
    energy: float,
    band: int,
    tail_weight: float,
    shapes: Matrix,
    boxes: Matrix,
    ridge: float,
    steps: int,
    tolerance: float,
    coefficients: Matrix,
) -> tuple[float, float]:
    """Improve `shapes` in place, and write their `coefficients`. Return the cost and its penalty.

    `data` is samples at the points `circle` (cos and sin), or a series if there are no points.
    The harmonics of a series beyond the first `band` count with `tail_weight`.
    `energy` is its mean square, summed over channels, and the cost is the part of that left
    unexplained, plus the penalty. It stops when a step promises under `tolerance` of the cost.
    """
    count, channels, n = len(shapes), len(coefficients), circle.shape[1]
    size, unknowns = 1 + 4 * count, 2 * count
    ridge = max(ridge, ROUNDING)
    side = padded(size + channels, TILE)
    rows = np.empty((side, padded(n, LANES)) if n else (2, data.shape[1]))
    if n:
        load_rows(data, size, rows)
    poles = np.empty(count, np.complex128)
    at_edge = np.empty(count, np.complex128)
    moments = np.empty((side, side))
    trial = np.empty((count, 2))
    trial_coefficients = np.empty((channels, 1 + unknowns))
    tangents = np.empty((unknowns, 2 * channels))
    descent = np.empty(unknowns)
    normal = np.empty((unknowns, unknowns + 1))
    system = np.empty((unknowns + 1, unknowns + 1))

    copy(shapes, trial)
    cost, penalty, damping = math.inf, 0.0, 1e-2
    for step in range(steps + 1):
        place_poles(trial, poles)
        if n:
            sample_moments(poles, size, circle, rows, moments)
        else:
            series_gram(poles, band, tail_weight, at_edge, moments)
            series_products(poles, data, rows, moments)
        explained, trial_penalty = project(moments, size, poles, ridge, trial_coefficients)
        trial_cost = energy - explained

        # A cost well below 0 comes from poles so close that the moments have lost their precision.
        if step == 0 or -1e-9 * energy < trial_cost < cost + ROUNDING * energy:
            _linearise(moments, trial, poles, trial_coefficients, ridge, tangents, descent)
            is_slow = cost - trial_cost < BFGS_FROM * trial_cost
            if not (is_slow and _bfgs_update(shapes, trial, descent, normal, system)):
                _gauss_newton(moments, tangents, normal)
            for i in range(unknowns):
                normal[i, unknowns] = descent[i]
            copy(trial, shapes)
            copy(trial_coefficients, coefficients)
            cost, penalty = trial_cost, trial_penalty
            damping /= 5
        else:
            damping = max(10 * damping, 0.02)

        gain = _propose(normal, damping, shapes, boxes, system, trial)
        if not gain > tolerance * max(cost, ROUNDING * energy):
            break
    return cost, penalty
