"""Kernel for a Levenberg-Marquardt step on bounded parameters, some of which channels share.

Matrices have a row for each channel: its own parameters, and then a copy of the shared ones.
"""

import math

import numpy as np

from mobiwave.core.kernels.gram import eliminate, substitute
from mobiwave.core.kernels.jit import Matrix, Stack, Vector, inner, kernel

LEAST_CURVATURE = 1e-9
"""The β of a wave without amplitude has none, and would make the system singular."""
STIFF = 1e14
"""A parameter is pinned by adding this many times its curvature."""
PINNING_ROUNDS = 3
"""How often a step is solved for, each time with more parameters pinned to their bounds."""


@inner
def _damp(normal: Matrix, descent: Vector, damping: float, moves: Vector, system: Matrix) -> None:
    """Write one channel's equations. A parameter whose move is not NaN is pinned to make it."""
    size = len(normal)
    for i in range(size):
        for j in range(i, size):
            system[i, j] = normal[i, j]
        system[i, size] = descent[i]
        curvature = normal[i, i] + LEAST_CURVATURE
        if math.isnan(moves[i]):
            system[i, i] += (damping + LEAST_CURVATURE) * curvature
        else:
            system[i, i] += STIFF * curvature
            system[i, size] += STIFF * curvature * moves[i]


@inner
def _solve(systems: Stack, weights: Vector, shared: Matrix, step: Matrix) -> None:
    """Eliminate each channel's own parameters, solve for the shared ones, and substitute back."""
    size, n_shared = step.shape[1], len(shared)
    n_own = size - n_shared
    for c in range(len(systems)):
        eliminate(systems[c], n_own, size, size + 1)
    for i in range(n_shared):
        for j in range(i, n_shared + 1):
            total = 0.0
            for c in range(len(systems)):
                total += weights[c] * systems[c, n_own + i, n_own + j]
            shared[i, j] = total
    eliminate(shared, n_shared, n_shared, n_shared + 1)
    substitute(shared, n_shared, n_shared, step[0, n_own:])
    for c in range(len(systems)):
        for j in range(n_own, size):
            step[c, j] = step[0, j]
            for i in range(n_own):
                systems[c, i, size] -= systems[c, i, j] * step[0, j]
        substitute(systems[c], n_own, size, step[c])


@kernel
def bounded_step(
    normal: Stack,
    descent: Matrix,
    weights: Vector,
    n_shared: int,
    damping: float,
    values: Matrix,
    low: Matrix,
    high: Matrix,
    trial: Matrix,
) -> float:
    """Step from `values` to `trial` by each channel's Gauss-Newton equations. Returns the gain.

    Parameters that push against a bound stay on it. If others would cross one, they are pinned
    there too, and the rest are solved for again. The gain is what the first solution promises.
    """
    channels, size = values.shape
    systems = np.empty((channels, size, size + 1))
    shared = np.empty((n_shared, n_shared + 1))
    step = np.empty((channels, size))
    moves = np.empty((channels, size))
    for i in range(size):
        pooled = 0.0
        for c in range(channels):
            pooled += weights[c] * descent[c, i]
        for c in range(channels):
            push = descent[c, i] if i < size - n_shared else pooled
            held = values[c, i] <= low[c, i] if push < 0 else values[c, i] >= high[c, i]
            moves[c, i] = 0.0 if held else math.nan
            trial[c, i] = values[c, i]

    gain = 0.0
    for turn in range(PINNING_ROUNDS):
        for c in range(channels):
            _damp(normal[c], descent[c], damping, moves[c], systems[c])
        _solve(systems, weights, shared, step)
        crossed = False
        for c in range(channels):
            for i in range(size):
                if not math.isnan(moves[c, i]):
                    continue
                gain += weights[c] * step[c, i] * descent[c, i] if turn == 0 else 0.0
                wanted = values[c, i] + step[c, i]
                trial[c, i] = min(max(wanted, low[c, i]), high[c, i])
                if trial[c, i] != wanted:
                    moves[c, i] = trial[c, i] - values[c, i]
                    crossed = True
        if not crossed:
            break
    return abs(gain)
