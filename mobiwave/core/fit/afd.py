"""`fit_afd`: run an algorithm, and report its Takenaka-Malmquist coefficients."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit import algorithms, fitting, search
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.models import AfdFit
from mobiwave.errors import InputError


def fit_afd(
    x: ArrayLike,
    k: int = 5,
    *,
    method: Literal["core", "cyclic", "hybrid"] = "core",
    t: ArrayLike | None = None,
    periods: int = 1,
    weights: Weights = "equal",
    penalty: float = 0.01,
    target_r2: float | None = None,
    poles: ArrayLike | None = None,
    repeat_poles: bool = False,
    grid: tuple[int, int] | None = None,
    sweeps: int = 20,
) -> AfdFit:
    """Fit K terms of a Takenaka-Malmquist series to one period of a signal.

    The arguments are those of `fit_fmm`, but for these:

    Args:
        method: the paper's "core" or "cyclic" AFD on a grid, or "hybrid", which leaves the grid.
        repeat_poles: let a pole be chosen twice. The result then has no FMM form.
        grid: how many angles and radii to search. 0 angles means one per sample. The default
            is a thinner grid that follows the width of the waves.
        sweeps: the most passes of "cyclic" over the poles.
    """
    methods = "core", "cyclic", "hybrid"
    fitting.check_options(method, methods, k, penalty, sweeps, target_r2, poles)
    given = fitting.given_poles(poles)

    def choose(segment: Segment, k: int) -> Complexes:
        n = len(segment.all_t)
        if method == "hybrid":
            found = algorithms.hybrid_fit(segment, algorithms.anywhere(n, k), penalty)
            found_poles, _, needed = found.weighed()
            return found_poles[np.argsort(-needed)]
        points = search.radial_grid(*fitting.grid_size(grid, n)) if grid else search.fine_grid(n)
        if len(points.points) < k and not repeat_poles:
            raise InputError(f"a grid of {len(points.points)} points cannot give {k} poles")
        series = mobius.analytic_series(segment.resampled())
        remainder = search.Remainder(series, points, repeat_poles)
        if method == "core":
            return algorithms.core_afd(remainder, k)
        return algorithms.cyclic_afd(remainder, k, sweeps)

    def estimate(segment: Segment, k: int) -> tuple[AfdFit, Floats]:
        chosen = choose(segment, k) if given is None else given
        coefficients, r2 = algorithms.tm_least_squares(segment, chosen)
        coefficients[:, 0] += segment.level
        own, pooled = 0 if segment.one_dimensional else slice(None), segment.pooled_r2(r2[:, -1])
        return AfdFit(chosen, coefficients[own], r2[own], r2=pooled, t=segment.all_t), r2[:, -1]

    k = k if given is None else len(given)
    return fitting.run(estimate, Segment(x, t, periods), k, 2, weights, target_r2)[1]
