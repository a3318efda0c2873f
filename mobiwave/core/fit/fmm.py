"""`fit_fmm`: run an algorithm, and report its waves in time order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.fit import algorithms, fitting, search
from mobiwave.core.fit.jacobian import Layout, Waves
from mobiwave.core.fit.objective import linear_coefficients, shapes_of
from mobiwave.core.fit.restrictions import Restriction, blocks_of
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.models import FmmFit, check_distinct
from mobiwave.errors import SettingsError

BACKFIT_GRID = 48, 24


class _Estimate(NamedTuple):
    """Waves of the centred channels, in time order."""

    waves: Waves
    shares: Floats
    block_of: Ints | None = None
    held: Waves | None = None


def fit_fmm(
    x: ArrayLike,
    k: int = 5,
    *,
    method: Literal["hybrid", "backfit"] = "hybrid",
    t: ArrayLike | None = None,
    periods: int = 1,
    weights: Weights = "equal",
    penalty: float = 0.01,
    restrictions: Sequence[Restriction] = (),
    confidence: float | None = None,
    autocorrelated: bool = False,
    target_r2: float | None = None,
    poles: ArrayLike | None = None,
    grid: tuple[int, int] | None = None,
    sweeps: int = 20,
    post_optimize: bool = True,
) -> FmmFit:
    """Fit K Möbius waves, in time order, to one period of a signal. Channels share the poles.

    Args:
        x: samples as (channels, samples) or 1-D, with NaN where missing.
        k: the number of waves.
        method: "hybrid", or the paper's "backfit".
        t: the phase of each sample in radians, if they are not evenly spaced.
        periods: how many periods the signal holds. They are averaged.
        weights: "equal", "variance", "noise", or a number for each channel.
        penalty: the strength of the ridge that keeps hybrid waves from cancelling; 0 for none.
        restrictions: limits for some or all of the waves.
        confidence: a level such as 0.95, to get standard errors and intervals.
        autocorrelated: let the intervals allow for AR(1) residuals.
        target_r2: take the fewest waves that reach this R², in place of `k`.
        poles: project on these poles instead of searching.
        grid: how many values of α and of ω "backfit" tries. 0 angles means one per sample.
        sweeps: the most passes of "backfit" over the waves.
        post_optimize: let "backfit" refine each wave off the grid.
    """
    fitting.check_options(method, ("hybrid", "backfit"), k, penalty, sweeps, target_r2, poles)
    if confidence is not None and not 0 < confidence < 1:
        raise SettingsError(f"the confidence level must lie between 0 and 1, not {confidence}")
    if restrictions:
        blocks_of(restrictions, k)
        if method != "hybrid" or poles is not None or target_r2 is not None:
            raise SettingsError("restrictions need the hybrid method and a fixed number of waves")
    given = fitting.given_poles(poles)
    if given is not None:
        check_distinct(given)
        k = len(given)

    def estimate(segment: Segment, k: int) -> tuple[_Estimate, Floats]:
        n = len(segment.all_t)
        if restrictions:
            result = _restricted(segment, k, restrictions, penalty)
        elif given is not None:
            result = _projected(segment, shapes_of(given), 0.0)
        elif method == "backfit":
            points = search.logarithmic_grid(*fitting.grid_size(grid or BACKFIT_GRID, n), n)
            shapes = algorithms.backfit(segment, k, points, sweeps, post_optimize)
            result = _projected(segment, shapes, 0.0)
        else:
            found = algorithms.hybrid_fit(segment, algorithms.anywhere(n, k), penalty)
            result = _projected(segment, found.shapes, penalty * found.unexplained)
        return result, result.shares.sum(axis=1)

    per_wave = 4 if given is None else 2
    segment, result = fitting.run(estimate, Segment(x, t, periods), k, per_wave, weights, target_r2)
    waves, own = result.waves, 0 if segment.one_dimensional else slice(None)
    fit = FmmFit(
        (waves.M + segment.level)[own],
        waves.A[own],
        waves.alpha,
        waves.beta[own],
        waves.omega,
        result.shares[own],
        r2=segment.pooled_r2(result.shares.sum(axis=1)),
        t=segment.all_t,
    )
    if confidence is None:
        return fit

    from mobiwave.core.fit.confidence import intervals

    layout = Layout(
        len(segment.x), np.arange(len(waves.alpha)) if result.block_of is None else result.block_of
    )
    narrowest = waves.omega <= algorithms.narrowest_omega(len(segment.all_t)) * (1 + 1e-9)
    fixed = np.full(len(waves.alpha), given is not None)
    free = np.zeros(1)
    held = result.held or Waves(free, free, fixed, free, fixed | narrowest)
    limits = intervals(segment, waves, layout, layout.pack(held) > 0, confidence, autocorrelated)
    return replace(fit, confidence=limits)


def _projected(segment: Segment, shapes: Floats, ridge: float) -> _Estimate:
    # A wave sits at α + π, or at α if its ω has passed 1.
    shapes = np.array(sorted(shapes.tolist(), key=lambda s: (s[0] + np.pi * (s[1] <= 0)) % TAU))
    linear, shares = segment.linear_fit(shapes, ridge)
    return _Estimate(Waves.of(shapes, linear), shares)


def _restricted(
    segment: Segment, k: int, restrictions: Sequence[Restriction], penalty: float
) -> _Estimate:
    from mobiwave.core.fit.restricted import RestrictedFit

    problem = RestrictedFit(segment, k, restrictions, penalty)
    waves, held = problem.run()
    order = np.argsort((waves.alpha + np.pi) % TAU)
    waves, held = waves.reordered(order), held.reordered(order)
    shapes = np.column_stack([waves.alpha, np.log(waves.omega)])
    linear = linear_coefficients(shapes, waves.M, waves.A, waves.beta)
    return _Estimate(
        waves, segment.wave_shares(shapes, linear), problem.layout.block_of[order], held
    )
