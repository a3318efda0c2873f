"""Kernel of the hybrid search: greedy AFD, a polish, and add-and-drop to leave local minima.

Each wave has a box. Waves with the same `region` have the same box, and may change places.
"""

import math

import numpy as np

from mobiwave.core.kernels.disc import deflate
from mobiwave.core.kernels.jit import (
    ComplexMatrix,
    ComplexVector,
    Indices,
    Matrix,
    Vector,
    inner,
    kernel,
)
from mobiwave.core.kernels.model import weigh_waves
from mobiwave.core.kernels.polish import copy, place_poles, polish

BRIEF, THOROUGH = 4, 30
"""The most steps of a trial polish, and of one whose result is kept."""
ROUGH, CLOSE = 1e-2, 3e-3
"""A polish stops when a step promises less than this share of the cost."""
DROPS_TRIED = 2
"""How many of the cheapest waves add-and-drop tries to do without."""
WORTHWHILE = 1e-3
"""An exchange has to lower the cost by this share."""
EXACT = 1e-10
"""With this share of the energy unexplained, there is nothing left to gain."""

Remainder = tuple[ComplexMatrix, Matrix, Matrix, Vector]
"""The first arguments of `deflate`: H as a series and on the grid, the points, and `blaschke`."""


@inner
def _restore(series: ComplexMatrix, values: Matrix, remainder: Remainder) -> None:
    """Make the remainder the whole signal again."""
    own_series, own_values, _, blaschke = remainder
    for c in range(len(series)):
        for j in range(series.shape[1]):
            own_series[c, j] = series[c, j]
    copy(values, own_values)
    for g in range(len(blaschke)):
        blaschke[g] = 1.0


@inner
def _pick(gain: Vector, grid: Matrix, box: Vector, shape: Vector) -> int:
    """Return the point in the box that explains most, or else the nearest, and write its shape."""
    best, most = 0, -math.inf
    middle = (box[0] + box[2]) / 2 if box[2] < math.inf else math.pi
    for g in range(len(gain)):
        if not gain[g] > most:
            continue
        alpha = grid[g, 0] + math.tau * np.rint((middle - grid[g, 0]) / math.tau)
        allowed_alpha = min(max(alpha, box[0]), box[2])
        allowed_log_omega = min(max(grid[g, 1], box[1]), box[3])
        outside = abs(allowed_alpha - alpha) + abs(allowed_log_omega - grid[g, 1])
        score = -1 - outside if outside else gain[g]
        if score > most:
            best, most = g, score
            shape[0] = allowed_alpha
            shape[1] = allowed_log_omega
    return best


@inner
def _place_next(
    gain: Vector, grid: Matrix, boxes: Matrix, regions: Indices, shapes: Matrix, candidates: Matrix
) -> int:
    """Place the wave that can explain most, of those whose α is NaN. Return its point."""
    wave, point, last_region = -1, 0, -1
    for k in range(len(shapes)):
        if math.isnan(shapes[k, 0]) and regions[k] != last_region:
            last_region = regions[k]
            candidate = _pick(gain, grid, boxes[k], candidates[k])
            if wave < 0 or gain[candidate] > gain[point]:
                wave, point = k, candidate
    shapes[wave, 0] = candidates[wave, 0]
    shapes[wave, 1] = candidates[wave, 1]
    return point


@inner
def _core_afd(
    remainder: Remainder,
    grid: Matrix,
    boxes: Matrix,
    regions: Indices,
    shapes: Matrix,
    scratch: tuple[Vector, ComplexVector, Matrix],
) -> float:
    """Write the shapes of core AFD, but that each box takes one wave. Returns their energy."""
    series, values, points, blaschke = remainder
    gain, poles, candidates = scratch
    for k in range(len(shapes)):
        shapes[k, 0] = math.nan
    explained = 0.0
    for placed in range(len(shapes)):
        last_pole = poles[: min(placed, 1)]
        deflate(series, values, points, blaschke, last_pole, gain)
        point = _place_next(gain, grid, boxes, regions, shapes, candidates)
        poles[0] = complex(points[0, point], points[1, point])
        explained += gain[point] / 2
    return explained


@inner
def _cheapest(costs: Vector, regions: Indices, region: int) -> int:
    """Return the region's wave that costs least to drop, or −1, and set its cost to infinity."""
    cheapest, least = -1, math.inf
    for k in range(len(regions)):
        if regions[k] == region and costs[k] < least:
            cheapest, least = k, costs[k]
    if cheapest >= 0:
        costs[cheapest] = math.inf
    return cheapest


@kernel
def search(
    series: ComplexMatrix,
    values: Matrix,
    points: Matrix,
    grid: Matrix,
    data: Matrix,
    circle: Matrix,
    energy: float,
    band: int,
    tail_weight: float,
    boxes: Matrix,
    regions: Indices,
    penalty: float,
    unexplained: float,
    shapes: Matrix,
    linear: Matrix,
) -> tuple[float, float]:
    """Write the best `shapes` and their `linear` coefficients. Return the cost and its penalty.

    The first three arguments are those of `deflate`, `grid` holds the shapes of the points, and
    the next five are those of `polish`. The ridge is `penalty` times `unexplained`, or if that
    is 0, times 1 − R².
    """
    count, channels = len(shapes), len(linear)
    n_regions = regions[count - 1] + 1
    left_series = np.empty(series.shape, np.complex128)
    left_values = np.empty(values.shape)
    blaschke = np.empty(len(grid))
    remainder = left_series, left_values, points, blaschke
    gain = np.empty(len(grid))
    trial = np.empty(shapes.shape)
    trial_linear = np.empty(linear.shape)
    # The fit with one wave more, which is the last.
    poles = np.empty(count + 1, np.complex128)
    more = np.empty((count + 1, 2))
    more_boxes = np.empty((count + 1, 4))
    more_linear = np.empty((channels, 3 + 2 * count))
    energies = np.empty((2, count + 1))
    copy(boxes, more_boxes)

    _restore(series, values, remainder)
    explained = _core_afd(remainder, grid, boxes, regions, shapes, (gain, poles, trial))
    expected = max(1 - explained / energy, 0.0) / 2  # the polish tends to halve what is left
    ridge = penalty * (unexplained or expected)

    cost = penalty_paid = 0.0
    needs_polish = True
    failures = 0
    rounds = 4 * count + 4
    for rounds_left in range(rounds, -1, -1):
        if needs_polish:
            cost, penalty_paid = polish(
                data, circle, energy, band, tail_weight,
                shapes, boxes, ridge, THOROUGH, CLOSE, linear,
            )  # fmt: skip
        right_ridge = penalty * max(cost - penalty_paid, 0.0) / energy
        needs_polish = not unexplained and ridge > 2 * right_ridge + EXACT
        if needs_polish:
            ridge = right_ridge
            continue
        if rounds_left == 0 or failures == n_regions or cost < EXACT * energy:
            break

        # Add the best further wave to the first region that has not failed yet.
        region = failures
        place_poles(shapes, poles)
        _restore(series, values, remainder)
        deflate(left_series, left_values, points, blaschke, poles[:count], gain)
        for k in range(count):
            if regions[k] == region:
                copy(boxes[k : k + 1], more_boxes[count:])
        copy(shapes, more)
        _pick(gain, grid, more_boxes[count], more[count])
        polish(
            data, circle, energy, band, tail_weight,
            more, more_boxes, ridge, BRIEF, ROUGH, more_linear,
        )  # fmt: skip

        # See whether it does better in the place of a cheap old one.
        weigh_waves(more, more_linear, poles, energies)
        for _ in range(DROPS_TRIED):
            dropped = _cheapest(energies[1], regions, region)
            if dropped < 0:
                break
            copy(more[:count], trial)
            copy(more[count:], trial[dropped:])
            trial_cost, _ = polish(
                data, circle, energy, band, tail_weight,
                trial, boxes, ridge, BRIEF, ROUGH, trial_linear,
            )  # fmt: skip
            if trial_cost < cost * (1 - WORTHWHILE):
                copy(trial, shapes)
                needs_polish = True
                break
        if not needs_polish:
            failures += 1
    return cost, penalty_paid
