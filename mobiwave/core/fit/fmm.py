"""`fit_fmm`: run an algorithm, and report its waves in time order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Complexes, Floats, Ints
from mobiwave.core.fit import checks, classic, hybrid, search
from mobiwave.core.fit.fitting import Count, Estimate, Fitter
from mobiwave.core.fit.objective import Waves, linear_coefficients, narrowest_omega, shapes_of
from mobiwave.core.fit.restricted import boxed, tied
from mobiwave.core.fit.restricted.boxes import boxes_of, on_edges
from mobiwave.core.fit.restrictions import Restriction, blocks_of, padded
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.models import Confidence, FmmFit, check_distinct
from mobiwave.errors import SettingsError, warn

BACKFIT_GRID = 48, 24
"""How many values of α and of ω backfitting tries, as in R's FMM."""


def fit_fmm(
    x: ArrayLike,
    k: Count = checks.DEFAULT_K,
    *,
    components: Count | None = None,
    method: Literal["hybrid", "backfit"] = "hybrid",
    t: ArrayLike | None = None,
    periods: int = 1,
    weights: Weights = "equal",
    penalty: float = 0.01,
    restrictions: Sequence[Restriction] = (),
    confidence: float | None = None,
    autocorrelated: bool = True,
    target_r2: float | None = None,
    poles: ArrayLike | None = None,
    grid: tuple[int, int] | None = None,
    sweeps: int = 20,
    post_optimize: bool = True,
) -> FmmFit:
    """Fit K Möbius waves, in time order, to one period of a signal. Channels share the poles.

    Args:
        x: samples as (channels, samples) or 1-D, with NaN where missing; or a series, or a
            data frame with a column for each channel.
        k: the number of waves, or "auto" for as many as stand out from the noise, which may be 0.
        components: the name of `k` among the settings.
        method: "hybrid", or the paper's "backfit".
        t: the phase of each sample in radians, if they are not evenly spaced.
        periods: how many periods the signal holds. They are averaged.
        weights: "equal", "variance", "noise", or a number for each channel.
        penalty: the strength of the ridge that keeps hybrid waves from cancelling; 0 for none.
        restrictions: limits for some or all of the waves.
        confidence: a level such as 0.95, to get standard errors and intervals.
        autocorrelated: let the intervals allow for autocorrelated residuals, for misfit and for
            the penalty's shrinkage. False gives the plain formula for white noise.
        target_r2: take the fewest waves that reach this R², in place of `k`.
        poles: project on these poles instead of searching.
        grid: how many values of α and of ω "backfit" tries. 0 angles means one per sample.
        sweeps: the most passes of "backfit" over the waves.
        post_optimize: let "backfit" refine each wave off the grid.
    """
    checks.check_method(method, ("hybrid", "backfit"))
    k = checks.count(k, components)
    checks.check_options(penalty=penalty, sweeps=sweeps, target_r2=target_r2, poles=poles)
    if confidence is not None and not 0 < confidence < 1:
        raise SettingsError(f"the confidence level must lie between 0 and 1, not {confidence}")
    if restrictions:
        if method != "hybrid" or k == "auto" or poles is not None or target_r2 is not None:
            raise SettingsError("restrictions need the hybrid method and a fixed number of waves")
        blocks_of(restrictions, k)  # refuses those that cannot be met
    given = checks.given_poles(poles)
    if given is not None:
        check_distinct(given)
        k = len(given)

    algorithm = _FmmAlgorithm(
        method=method,
        penalty=penalty,
        restrictions=restrictions,
        poles=given,
        grid=grid or BACKFIT_GRID,
        sweeps=sweeps,
        post_optimize=post_optimize,
    )
    unknowns_per_wave = 4 if given is None else 2
    fitter = Fitter(algorithm.estimate, Segment(x, t, periods), weights, unknowns_per_wave)
    estimate = fitter.run(k, target_r2)

    intervals = None
    if confidence is not None:
        intervals = _intervals(estimate, confidence, autocorrelated, poles_given=given is not None)
    segment = estimate.segment
    waves = estimate.model.waves
    return FmmFit(
        M=segment.like_input(waves.M + segment.level),
        A=segment.like_input(waves.A),
        alpha=waves.alpha,
        beta=segment.like_input(waves.beta),
        omega=waves.omega,
        r2_wave=segment.like_input(estimate.model.shares),
        confidence=intervals,
        r2=estimate.r2,
        t=segment.all_t,
    )


class _FoundWaves(NamedTuple):
    """Waves of the centred channels, in time order."""

    waves: Waves
    shares: Floats
    block_of: Ints | None = None
    held: Waves | None = None


@dataclass(kw_only=True)
class _FmmAlgorithm:
    """The arguments of `fit_fmm` that say how the waves are found."""

    method: str
    penalty: float
    restrictions: Sequence[Restriction]
    poles: Complexes | None
    grid: tuple[int, int]
    sweeps: int
    post_optimize: bool

    def estimate(self, segment: Segment, k: int) -> Estimate[_FoundWaves]:
        if k == 0:
            found = _project(segment, np.empty((0, 2)), ridge=0.0)
        elif self.restrictions:
            found = self._restricted(segment, k)
        elif self.poles is not None:
            found = _project(segment, shapes_of(self.poles), ridge=0.0)
        elif self.method == "backfit":
            found = self._backfitted(segment, k)
        else:
            solution = hybrid.fit_freely(segment, k, self.penalty)
            found = _project(segment, solution.shapes, ridge=self.penalty * solution.unexplained)
        return Estimate(segment, found, found.shares.sum(axis=1))

    def _backfitted(self, segment: Segment, k: int) -> _FoundWaves:
        angles, widths = checks.grid_size(self.grid, segment.n_samples)
        grid = search.logarithmic_grid(angles, widths, segment.n_samples)
        shapes = classic.backfit(segment, k, grid, self.sweeps, self.post_optimize)
        return _project(segment, shapes, ridge=0.0)

    def _restricted(self, segment: Segment, k: int) -> _FoundWaves:
        blocks = blocks_of(self.restrictions, k)
        limits = padded(self.restrictions, k)
        boxes = boxes_of(limits, blocks, narrowest_omega(segment.n_samples))
        if len(blocks) == k and all(block.beta is None for block in blocks):
            return self._boxed(segment, boxes)

        waves, block_of, held = tied.fit(segment, boxes, blocks, self.penalty)
        order = _time_order(waves.shapes)
        waves = waves.reordered(order)
        coefficients = linear_coefficients(waves.shapes, waves.M, waves.A, waves.beta)
        return _FoundWaves(
            waves=waves,
            shares=segment.wave_shares(waves.shapes, coefficients),
            block_of=block_of[order],
            held=held.reordered(order),
        )

    def _boxed(self, segment: Segment, boxes: Floats) -> _FoundWaves:
        solution = boxed.fit(segment, boxes, self.penalty)
        order = _time_order(solution.shapes)
        shapes, boxes = solution.shapes[order], solution.boxes[order]
        found = _project(segment, shapes, ridge=self.penalty * solution.unexplained)

        # A sinusoid's α is given as π, unless an arc says where it has to be.
        waves = found.waves
        alpha = np.where(np.isfinite(boxes[:, 0]), mobius.wrap(shapes[:, 0]), waves.alpha)
        waves = waves._replace(alpha=alpha, beta=mobius.wrap(waves.beta + alpha - waves.alpha))
        on_edge = on_edges(shapes, boxes)
        return found._replace(waves=waves, held=waves.holding(on_edge[:, 0], on_edge[:, 1]))


def _project(segment: Segment, shapes: Floats, ridge: float) -> _FoundWaves:
    """Put the shapes in time order, and give each channel its linear parameters."""
    in_order = shapes[_time_order(shapes)]
    coefficients, shares = segment.linear_fit(in_order, ridge)
    return _FoundWaves(Waves.of(in_order, coefficients), shares)


def _time_order(shapes: Floats) -> Ints:
    """A wave sits at α + π, or at α if its ω has passed 1."""
    centres = [(alpha + np.pi * (log_omega <= 0)) % TAU for alpha, log_omega in shapes.tolist()]
    return np.array(centres).argsort(kind="stable")


def _intervals(
    estimate: Estimate[_FoundWaves], level: float, autocorrelated: bool, poles_given: bool
) -> Confidence:
    from mobiwave.core.fit.confidence import intervals

    segment = estimate.segment
    waves, _, block_of, held = estimate.model
    k = len(waves.alpha)
    if held is None:
        given = np.full(k, poles_given)
        narrowest = waves.omega <= narrowest_omega(segment.n_samples) * (1 + 1e-9)
        held = waves.holding(alpha=given, omega=given | narrowest)
    found = intervals(
        segment,
        waves,
        block_of=np.arange(k) if block_of is None else block_of,
        held=held,
        level=level,
        autocorrelated=autocorrelated,
    )
    if empty := [name for name in Waves._fields if np.isnan(getattr(found, name).se).any()]:
        warn(
            f"some confidence intervals of {', '.join(empty)} are empty: the data do not "
            "determine those parameters, or they sit on a limit"
        )
    return found
