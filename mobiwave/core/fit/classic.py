"""The paper's three ways to choose poles: core AFD, cyclic AFD and backfitting."""

import numpy as np

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit.objective import Objective, evaluate, free_box, narrowest_omega
from mobiwave.core.fit.search import Grid, Remainder
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels import disc

POST_OPTIMISATION_STEPS = 50
POST_OPTIMISATION_TOLERANCE = 1e-10
LEAST_PROGRESS = 1e-9
"""Backfitting ends when a sweep lowers the residual by less than this share."""


def core_afd(remainder: Remainder, k: int) -> Complexes:
    """The paper's Algorithm 2: take the best point of the grid, K times."""
    poles = np.empty(k, complex)
    for i in range(k):
        poles[i] = remainder.best()
        remainder.take(poles[i : i + 1])
    return poles


def cyclic_afd(remainder: Remainder, k: int, sweeps: int) -> Complexes:
    """Start from core AFD, then choose each pole anew given the others, until none moves."""
    poles = core_afd(remainder.without(), k)
    for _ in range(sweeps):
        before = poles.copy()
        for i in range(k):
            poles[i] = remainder.without(np.delete(poles, i)).best()
        if np.array_equal(poles, before):
            break
    return poles


def backfit(segment: Segment, k: int, grid: Grid, sweeps: int, post_optimize: bool) -> Floats:
    """The paper's Algorithm 1: fit one wave at a time to what the others leave. Returns shapes."""
    box = free_box(narrowest_omega(segment.n_samples))
    steps = POST_OPTIMISATION_STEPS if post_optimize else 0
    shapes = np.zeros((k, 2))
    coefficients = np.zeros((k, len(segment.x), 3))
    residual = segment.scaled.copy()
    rss = np.inf
    for _ in range(sweeps):
        for i in range(k):
            residual += evaluate(shapes[i : i + 1], coefficients[i], segment.circle)
            shapes[i], coefficients[i] = _best_wave(residual, segment.circle, grid, box, steps)
            residual -= evaluate(shapes[i : i + 1], coefficients[i], segment.circle)
            if segment.missing is not None:  # the fit itself stands in for a missing sample
                residual[segment.missing] = 0
        rss_before = rss
        rss = float(np.vdot(residual, residual))
        if rss >= rss_before * (1 - LEAST_PROGRESS):
            break
    return shapes


def _best_wave(
    x: Floats, circle: Floats, grid: Grid, box: Floats, steps: int
) -> tuple[Floats, Floats]:
    """The shape and coefficients of the grid's best wave, after some steps of polish."""
    level = x.mean(axis=1)
    centred = x - level[:, None]
    gains = np.empty(len(grid.points))
    disc.single_wave_gains(centred, circle, grid.points, gains)
    start = grid.shapes[gains.argmax()]

    objective = Objective.on_samples(centred, circle)
    wave = objective.polish(start[None], box[None], 0.0, steps, POST_OPTIMISATION_TOLERANCE)
    wave.coefficients[:, 0] += level
    return wave.shapes[0], wave.coefficients
