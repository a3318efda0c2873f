"""The hybrid fitter: search as AFD, polish as FMM, and leave local minima by add-and-drop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit.objective import Objective, Solution
from mobiwave.core.fit.search import Grid
from mobiwave.core.kernels import hybrid

SEARCH_RANK = 4
"""The search sees this many principal components of the channels, or more if they matter."""
SEARCH_LOSS, TAIL_LOSS = 0.01, 0.0005
"""The shares of the energy in the components, and in the high harmonics, that it may leave out."""
FINAL = 1e-8
"""The last polish stops when a step promises less than this share of the cost."""
RIDGE_SLACK = 0.02
"""The final ridge may be off by this share."""


class Region(NamedTuple):
    """A box of shapes, and how many waves lie in it."""

    box: Floats
    waves: int


def condensed(series: Complexes) -> Complexes:
    """Fewer channels and harmonics with nearly the same best poles.

    The cost ignores a rotation of the channels, so their principal components will do.
    """
    parts = series.view(float)
    if len(series) > SEARCH_RANK:
        energy, axes, _ = dsyev(parts @ parts.T)  # quicker to call than `np.linalg.eigh`
        lost = energy.cumsum()
        spare = min(int(lost.searchsorted(SEARCH_LOSS * lost[-1])), len(series) - SEARCH_RANK)
        parts = axes[:, spare:].T @ parts
    kept = np.add.reduce(parts * parts).cumsum()
    terms = max(int(kept.searchsorted((1 - TAIL_LOSS) * kept[-1])) // 2 + 1, series.shape[1] // 3)
    return np.ascontiguousarray(parts[:, : 2 * terms]).view(complex)


def search(
    objective: Objective,
    series: Complexes,
    grid: Grid,
    regions: Sequence[Region],
    penalty: float,
    unexplained: float = 0.0,
) -> Solution:
    """The best shapes for the waves of each region, in the order of the regions.

    The ridge is `penalty` times 1 − R², or times `unexplained` if that is given.
    """
    owners = [index for index, region in enumerate(regions) for _ in range(region.waves)]
    boxes, shapes = np.array([regions[index].box for index in owners]), np.empty((len(owners), 2))
    linear, energy = np.empty((objective.channels, 1 + 2 * len(owners))), objective.energy or 1.0
    data, circle, values = objective.data, objective.circle, grid.planes(series)
    cost, extra = hybrid.search(
        series, values, grid.plane, grid.shapes,
        data, circle, energy,
        boxes, np.array(owners), penalty, unexplained,
        shapes, linear,
    )  # fmt: skip
    return Solution(shapes, boxes, linear, cost / energy, max(cost - extra, 0.0) / energy)


def finish(objective: Objective, solution: Solution, penalty: float) -> Solution:
    """Polish until the ridge is `penalty` times the 1 − R² that it leads to."""
    for _ in range(6):
        guess = solution.unexplained
        solution = objective.polish(solution.shapes, solution.boxes, penalty * guess, 200, FINAL)
        if not penalty or abs(solution.unexplained - guess) <= RIDGE_SLACK * guess:
            break
    return solution
