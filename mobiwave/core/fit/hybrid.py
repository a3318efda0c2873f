"""The hybrid fitter: search as AFD, polish as FMM, and leave local minima by add-and-drop."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit.objective import Objective, Solution, evaluate, free_box, narrowest_omega
from mobiwave.core.fit.search import Grid, thin_grid
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels import hybrid
from mobiwave.core.kernels.gram import LANES
from mobiwave.core.kernels.series import columns_needed, principal_components

SERIES_SAMPLES = 128
"""With fewer samples than this, aliasing matters, and the search uses the FMM objective."""
FINEST_RING = 7.0
"""The search stops at this ω times n, a wave four samples wide. The polish goes on."""
COARSEST_OMEGA = 0.02
"""However few the samples, the grid reaches waves as narrow as this."""
SEARCH_RANK = 4
"""The search sees this many principal components of the channels, or more if they matter."""
SEARCH_LOSS, TAIL_LOSS = 0.01, 0.0005
"""The shares of the energy in the components, and in the high harmonics, that it may leave out."""
LEFT_OUT = 0.25
"""If the search explains all but this share of what it left out, that may have mattered."""
FINAL_STEPS, FINAL_TOLERANCE = 200, 1e-8
"""The last polish stops when a step promises less than this share of the cost."""
ALIASED_SHARE = 0.1
"""Only the residual near the Nyquist frequency meets aliases, and that is at most this share."""
EXACT_COST = 1e-6
"""Below this the residual may be the aliasing itself."""
ROUGH_TOLERANCE = 3e-3
"""The tolerance of a polish that only has to tell what the ridge will be."""
RIDGE_ROUNDS, RIDGE_SLACK = 6, 0.02
"""The final ridge may be off by this share."""
IMPUTATIONS, IMPUTATION_TOLERANCE = 200, 1e-8
"""Most rounds of filling in missing samples, and the change of shape at which they end."""


class Region(NamedTuple):
    """A box of shapes, and how many waves lie in it."""

    box: Floats
    waves: int


Searcher = Callable[[Objective, Complexes, Grid, Sequence[Region], float], Solution]
"""The signature of `search`."""


def grid_for(segment: Segment) -> Grid:
    """Return the grid of the search, which is finer for more samples."""
    return thin_grid(min(FINEST_RING / segment.n_samples, COARSEST_OMEGA))


def fit_freely(segment: Segment, k: int, penalty: float) -> Solution:
    """Return the best K waves, anywhere."""
    anywhere = free_box(narrowest_omega(segment.n_samples))
    return fit(segment, [Region(anywhere, k)], penalty, search)


def fit(
    segment: Segment, regions: Sequence[Region], penalty: float, searcher: Searcher
) -> Solution:
    """Search on the Fourier series of the principal channels, and finish on the samples."""
    series = segment.series()
    grid = grid_for(segment)
    series_is_faithful = segment.even and segment.n_samples >= SERIES_SAMPLES
    if segment.missing is None and not series_is_faithful:
        on_samples = Objective.on_samples(segment.scaled, segment.circle)
        found = searcher(on_samples, series, grid, regions, penalty)
        return finish(on_samples, found, penalty)

    on_series = Objective.on_series(series)
    condensed_series = condensed(series)
    searched = Objective.on_series(condensed_series)
    found = searcher(searched, condensed_series, grid, regions, penalty)
    left_out = on_series.energy - searched.energy
    if found.unexplained * on_series.energy < LEFT_OUT * left_out:
        searched = on_series
        found = searcher(on_series, series, grid, regions, penalty)
    if segment.missing is not None:
        return _finish_with_missing(segment, found, penalty)

    # The scaled samples have an energy of 1, of which the series lacks the Nyquist frequency's.
    on_series = on_series._replace(energy=1.0)
    ridge = penalty * max(1 - (1 - found.unexplained) * searched.energy, 0)
    found = on_series.polish(found.shapes, found.boxes, ridge, FINAL_STEPS, ROUGH_TOLERANCE)
    found = finish(on_series, found, penalty)
    if _is_free_of_aliasing(found, segment.n_samples):
        return found
    return finish(Objective.on_samples(segment.scaled, segment.circle), found, penalty)


def _is_free_of_aliasing(solution: Solution, n_samples: int) -> bool:
    """Tell whether a polish on the samples would have nothing left to do.

    At the Nyquist frequency a wave's harmonics have fallen to e^{−nω}, and those of its
    derivatives to nω times that. Aliasing can be worth the square of this, as a share of the cost.
    """
    reach = n_samples * math.exp(-max(map(abs, solution.shapes[:, 1].tolist())))
    aliased = (reach * math.exp(-reach)) ** 2
    return reach > 1 and aliased * ALIASED_SHARE < FINAL_TOLERANCE and solution.cost > EXACT_COST


def condensed(series: Complexes) -> Complexes:
    """Return fewer channels and harmonics with nearly the same best poles.

    The cost ignores a rotation of the channels, so their principal components will do.
    """
    parts = np.ascontiguousarray(series).view(float)
    if len(series) > SEARCH_RANK:
        components = np.empty_like(parts)
        rank = principal_components(parts, SEARCH_RANK, SEARCH_LOSS, components)
        parts = components[:rank] if rank else parts[:1]
    needed_terms = (columns_needed(parts, TAIL_LOSS) + 1) // 2
    terms = max(needed_terms, series.shape[1] // 3)
    terms += -terms % LANES  # vector loops then have no remainder
    return np.ascontiguousarray(parts[:, : 2 * terms]).view(complex)


def search(
    objective: Objective,
    series: Complexes,
    grid: Grid,
    regions: Sequence[Region],
    penalty: float,
    unexplained: float = 0.0,
) -> Solution:
    """Return the best shapes for the waves of each region, in the order of the regions.

    The ridge is `penalty` times 1 − R², or times `unexplained` if that is given.
    """
    region_of = [index for index, region in enumerate(regions) for _ in range(region.waves)]
    boxes = np.array([regions[index].box for index in region_of])
    shapes = np.empty((len(boxes), 2))
    coefficients = np.empty((objective.channels, 1 + 2 * len(boxes)))
    cost, penalty_paid = hybrid.search(
        series, grid.planes(series), grid.plane, grid.shapes,
        objective.data, objective.circle, objective.energy or 1.0,
        objective.band_terms, objective.tail_weight,
        boxes, np.array(region_of), penalty, unexplained,
        shapes, coefficients,
    )  # fmt: skip
    return objective.solution(shapes, boxes, coefficients, cost, penalty_paid)


def finish(objective: Objective, solution: Solution, penalty: float) -> Solution:
    """Polish until the ridge is `penalty` times the 1 − R² that it leads to."""
    for _ in range(RIDGE_ROUNDS):
        guess = solution.unexplained
        solution = objective.polish(
            solution.shapes, solution.boxes, penalty * guess, FINAL_STEPS, FINAL_TOLERANCE
        )
        if not penalty or abs(solution.unexplained - guess) <= RIDGE_SLACK * guess:
            break
    return solution


def _finish_with_missing(segment: Segment, solution: Solution, penalty: float) -> Solution:
    """Impute missing samples from the fit, and polish, by turns (the EM algorithm)."""
    for _ in range(IMPUTATIONS):
        before = solution.shapes
        coefficients, _ = segment.linear_fit(before, penalty * solution.unexplained)
        fitted = evaluate(before, coefficients, segment.circle) * segment.scale[:, None]
        filled = np.where(np.asarray(segment.missing), fitted, segment.scaled)
        solution = finish(Objective.on_samples(filled, segment.circle), solution, penalty)
        if np.abs(solution.shapes - before).max() < IMPUTATION_TOLERANCE:
            break
    return solution
