"""Kernel of the hybrid search: greedy AFD, a polish, and add-and-drop to leave local minima.

Each wave has a box. Waves with the same `region` have the same box, and may change places.
"""

import math

import numpy as np

from mobiwave.core.kernels.disc import deflate
from mobiwave.core.kernels.jit import ComplexMatrix, Indices, Matrix, Vector, inner, kernel
from mobiwave.core.kernels.model import weigh_waves
from mobiwave.core.kernels.polish import copy, place_poles, polish

BRIEF, THOROUGH = 4, 30
"""Most steps of a polish."""
ROUGH, CLOSE = 1e-2, 3e-3
"""A polish stops when a step promises less than this share of the cost."""
DROPS_TRIED = 2
"""How many of the cheapest waves add-and-drop tries to do without."""
WORTHWHILE = 1e-3
"""An exchange has to lower the cost by this share."""
EXACT = 1e-10
"""With this share of the energy unexplained, there is nothing left to gain."""

Remainder = tuple[ComplexMatrix, Matrix, Vector]
"""H as a series and on the grid, and how far each point can be trusted."""


@inner
def _restore(series: ComplexMatrix, values: Matrix, remainder: Remainder) -> None:
    copy(values, remainder[1])
    for c in range(len(series)):
        for j in range(series.shape[1]):
            remainder[0][c, j] = series[c, j]
    for g in range(values.shape[1]):
        remainder[2][g] = 1.0


@inner
def _pick(gain: Vector, grid: Matrix, box: Vector, shape: Vector) -> int:
    """The point in the box that explains most, or else the nearest. Writes its shape in the box."""
    best, most = 0, -math.inf
    middle = (box[0] + box[2]) / 2 if box[2] < math.inf else math.pi
    for g in range(len(gain)):
        if gain[g] > most:
            alpha = grid[g, 0] + math.tau * np.rint((middle - grid[g, 0]) / math.tau)
            inside = min(max(alpha, box[0]), box[2]), min(max(grid[g, 1], box[1]), box[3])
            outside = abs(inside[0] - alpha) + abs(inside[1] - grid[g, 1])
            score = -1 - outside if outside else gain[g]
            if score > most:
                best, most, shape[0], shape[1] = g, score, inside[0], inside[1]
    return best


@inner
def _cheapest(costs: Vector, regions: Indices, region: int) -> int:
    """The region's wave that is missed least, or −1. It is struck off the list."""
    cheapest = -1
    for k in range(len(regions)):
        if regions[k] == region and costs[k] < (math.inf if cheapest < 0 else costs[cheapest]):
            cheapest = k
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
    count, size = len(shapes), len(grid)
    left = np.empty(series.shape, np.complex128), np.empty(values.shape), np.empty(size)
    gain, poles = np.empty(size), np.empty(count + 1, np.complex128)
    more, more_boxes = np.empty((count + 1, 2)), np.empty((count + 1, 4))
    more_linear, worth = np.empty((len(linear), 3 + 2 * count)), np.empty((2, count + 1))
    trial, trial_linear = np.empty(shapes.shape), np.empty(linear.shape)

    # Core AFD, but that each box takes one wave.
    _restore(series, values, left)
    for k in range(count):
        shapes[k, 0] = math.nan
    rest = energy
    for taken in range(count):
        deflate(left[0], left[1], points, left[2], poles[: min(taken, 1)], gain)
        wave, point, tried = -1, 0, -1
        for k in range(count):
            if math.isnan(shapes[k, 0]) and regions[k] != tried:
                found, tried = _pick(gain, grid, boxes[k], trial[k]), regions[k]
                if wave < 0 or gain[found] > gain[point]:
                    wave, point = k, found
        shapes[wave, 0], shapes[wave, 1] = trial[wave, 0], trial[wave, 1]
        poles[0], rest = complex(points[0, point], points[1, point]), rest - gain[point] / 2

    ridge = penalty * (unexplained or max(rest / energy, 0.0) / 2)  # the polish tends to halve it
    region, failures, stale = 0, 0, True
    cost = extra = 0.0
    copy(boxes, more_boxes)
    for _ in range(4 * count + 4):
        if stale:
            cost, extra = polish(
                data,
                circle,
                energy,
                band,
                tail_weight,
                shapes,
                boxes,
                ridge,
                THOROUGH,
                CLOSE,
                linear,
            )
        stale = not unexplained and ridge > 2 * penalty * (cost - extra) / energy + EXACT
        if stale:
            ridge = penalty * max(cost - extra, 0.0) / energy
            continue
        if failures > regions[count - 1] or cost < EXACT * energy:
            break
        # Add the region's best wave, and see whether a cheap old one can then be dropped.
        place_poles(shapes, poles)
        _restore(series, values, left)
        deflate(left[0], left[1], points, left[2], poles[:count], gain)
        for k in range(count):
            if regions[k] == region:
                copy(boxes[k : k + 1], more_boxes[count:])
        copy(shapes, more)
        _pick(gain, grid, more_boxes[count], more[count])
        polish(
            data,
            circle,
            energy,
            band,
            tail_weight,
            more,
            more_boxes,
            ridge,
            BRIEF,
            ROUGH,
            more_linear,
        )
        weigh_waves(more, more_linear, poles, worth)
        for _ in range(DROPS_TRIED):
            k = _cheapest(worth[1], regions, region)
            if k < 0 or stale:
                break
            copy(more[:count], trial)
            copy(more[count:], trial[k:])
            less = polish(
                data,
                circle,
                energy,
                band,
                tail_weight,
                trial,
                boxes,
                ridge,
                BRIEF,
                ROUGH,
                trial_linear,
            )[0]
            stale = less < cost * (1 - WORTHWHILE)
        if stale:
            copy(trial, shapes)
        else:
            region, failures = (region + 1) % (regions[count - 1] + 1), failures + 1
    return (
        polish(
            data, circle, energy, band, tail_weight, shapes, boxes, ridge, THOROUGH, CLOSE, linear
        )
        if stale
        else (cost, extra)
    )
