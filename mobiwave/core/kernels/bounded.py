"""Kernel for a Levenberg-Marquardt step on bounded parameters, some of which channels share.

Matrices have a row for each channel: its own parameters, and then a copy of the shared ones.
"""

import math

import numpy as np

from mobiwave.core.kernels.gram import eliminate, substitute
from mobiwave.core.kernels.jit import Matrix, Stack, Vector, inner, kernel, uint64

LEAST_CURVATURE = 1e-9
"""The β of a wave without amplitude has none, and would make the system singular."""
STIFF = 1e14
"""A parameter is pinned by adding this many times its curvature."""
PINNING_ROUNDS = 3
"""How often a step is solved for, each time with more parameters pinned to their bounds."""


@inner
def _damp(system: Matrix, i: int, curvature: float, damping: float, move: float) -> None:
    """Damp one equation. If its `move` is not NaN, pin the parameter to make that move."""
    curvature += LEAST_CURVATURE
    if math.isnan(move):
        system[i, i] += (damping + LEAST_CURVATURE) * curvature
    else:
        system[i, i] += STIFF * curvature
        system[i, len(system)] += STIFF * curvature * move


@inner
def _reduce(normal: Matrix, descent: Vector, damping: float, moves: Vector, system: Matrix) -> None:
    """Write one channel's equations, and eliminate its own parameters, which have `moves`."""
    size = len(normal)
    for i in range(size):
        for j in range(uint64(i), uint64(size)):
            system[i, j] = normal[i, j]
        system[i, size] = descent[i]
    for i in range(len(moves)):
        _damp(system, i, normal[i, i], damping, moves[i])
    eliminate(system, len(moves), size, size + 1)


@inner
def _solve(
    normal: Stack,
    systems: Stack,
    weights: Vector,
    damping: float,
    moves: Vector,
    shared: Matrix,
    step: Matrix,
) -> None:
    """Pool the reduced `systems`, solve for the shared parameters, and substitute back."""
    size, n_shared = step.shape[1], len(shared)
    n_own = size - n_shared
    for i in range(n_shared):
        for j in range(i, n_shared + 1):
            total = 0.0
            for c in range(len(systems)):
                total += weights[c] * systems[c, n_own + i, n_own + j]
            shared[i, j] = total
        curvature = 0.0
        for c in range(len(systems)):
            curvature += weights[c] * normal[c, n_own + i, n_own + i]
        _damp(shared, i, curvature, damping, moves[i])
    eliminate(shared, n_shared, n_shared, n_shared + 1)
    substitute(shared, n_shared, n_shared, step[0, n_own:])
    for c in range(len(systems)):
        for j in range(n_own, size):
            step[c, j] = step[0, j]
        for i in range(n_own):  # into a spare column, so that the system can be solved again
            rest = systems[c, i, size]
            for j in range(uint64(n_own), uint64(size)):
                rest -= systems[c, i, j] * step[0, j]
            systems[c, i, size + 1] = rest
        substitute(systems[c], n_own, size + 1, step[c])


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
    n_own = size - n_shared
    systems = np.empty((channels, size, size + 2))
    shared = np.empty((n_shared, n_shared + 1))
    step = np.empty((channels, size))
    moves = np.empty((channels, size))
    for i in range(size):
        pooled = 0.0
        for c in range(channels):
            pooled += weights[c] * descent[c, i]
        for c in range(channels):
            push = descent[c, i] if i < n_own else pooled
            held = values[c, i] <= low[c, i] if push < 0 else values[c, i] >= high[c, i]
            moves[c, i] = 0.0 if held else math.nan
            trial[c, i] = values[c, i]

    for c in range(channels):
        _reduce(normal[c], descent[c], damping, moves[c, :n_own], systems[c])
    gain = 0.0
    for turn in range(PINNING_ROUNDS):
        _solve(normal, systems, weights, damping, moves[0, n_own:], shared, step)
        crossed = False
        for c in range(channels):
            own_crossed = False
            for i in range(size):
                if not math.isnan(moves[c, i]):
                    continue
                gain += weights[c] * step[c, i] * descent[c, i] if turn == 0 else 0.0
                wanted = values[c, i] + step[c, i]
                trial[c, i] = min(max(wanted, low[c, i]), high[c, i])
                if trial[c, i] != wanted:
                    moves[c, i] = trial[c, i] - values[c, i]
                    crossed, own_crossed = True, own_crossed or i < n_own
            if own_crossed and turn + 1 < PINNING_ROUNDS:
                _reduce(normal[c], descent[c], damping, moves[c, :n_own], systems[c])
        if not crossed:
            break
    return abs(gain)
