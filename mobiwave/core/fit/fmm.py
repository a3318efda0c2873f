"""`fit_fmm`: run an algorithm, and report its waves in time order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Complexes, Floats, Ints
from mobiwave.core.fit import boxed, fitting, hybrid, search, tied
from mobiwave.core.fit.fitting import DEFAULT_K, Estimate, Fitter
from mobiwave.core.fit.objective import Waves, linear_coefficients, narrowest_omega, shapes_of
from mobiwave.core.fit.restrictions import Restriction, blocks_of, padded
from mobiwave.core.fit.segment import Segment
from mobiwave.core.models import Confidence, FmmFit, check_distinct
from mobiwave.errors import SettingsError, warn

BACKFIT_GRID = 48, 24
"""How many values of α and of ω backfitting tries, as in R's FMM."""


def fit_fmm(
    x: ArrayLike,
    k: int | Literal["auto"] = DEFAULT_K,
    *,
    components: int | Literal["auto"] | None = None,
    method: Literal["hybrid", "backfit"] = "hybrid",
    t: ArrayLike | None = None,
    periods: int = 1,
    weights: Literal["equal", "variance", "noise"] | ArrayLike = "equal",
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
    """Fit K Möbius waves to one period of a signal.

    The model is the paper's equation 13, and it is fitted by least squares (equation 23)::

        x(t) = M + Σ_k A_k cos(β_k + 2 atan(ω_k tan((t − α_k)/2)))

    All channels share each wave's α and ω, and have their own M, A and β.

    Parameters
    ----------
    x : array_like
        One period of the signal, in any unit, as (channels, samples) or 1-D. NaN is a missing
        sample. A pandas or Polars series works too, as does a data frame with a column for each
        channel.
    k : int or "auto", default 5
        The number of waves, from 1 to 200. "auto" takes as many as stand out from the noise,
        which may be 0. From 30 samples on, that noise may be autocorrelated.
    components : int or "auto", optional
        Another name for `k`, as in the commands' settings.
    method : {"hybrid", "backfit"}, default "hybrid"
        "hybrid" searches as AFD does and then refines all waves together. "backfit" is the paper's
        Algorithm 1, which is slower and often ends at a lower R².
    t : array_like, optional
        The phase of each sample in radians, 2π · time / period. By default the n samples are
        evenly spaced, at t_j = 2πj/n.
    periods : int, default 1
        How many periods `x` holds. They are averaged. With `t`, the phases are multiplied by this.
    weights : {"equal", "variance", "noise"} or array_like, default "equal"
        The weight of each channel's squared residuals: 1, the inverse of its variance, the inverse
        of its residuals' variance, or a number for each channel.
    penalty : float, default 0.01
        From 0 to 1: the strength of the ridge that keeps the waves of "hybrid" from cancelling each
        other. It is multiplied by 1 − R², so it vanishes without noise. 0 turns it off.
    restrictions : sequence of Restriction, default ()
        Limits for up to K of the waves. They need "hybrid" and a fixed `k`.
    confidence : float, optional
        A level such as 0.95, to get standard errors and confidence intervals.
    autocorrelated : bool, default True
        Let the intervals allow for autocorrelated residuals, for misfit and for the penalty's
        shrinkage. False gives the plain formula for white noise.
    target_r2 : float, optional
        Take the fewest waves that reach this R², in place of `k`.
    poles : array_like of complex, optional
        Project on these poles, each inside the unit disc, instead of searching. They set K.
    grid : (int, int), default (48, 24)
        How many values of α and of ω "backfit" tries. 0 values of α means one for each sample.
    sweeps : int, default 20
        The most passes of "backfit" over the waves.
    post_optimize : bool, default True
        Let "backfit" refine each wave off the grid.

    Returns
    -------
    FmmFit
        The waves in the order of their centres in time, α + π.

    Raises
    ------
    InputError
        If the signal is flat, infinite, transposed, or too short for K waves.
    SettingsError
        If an argument is out of range, or contradicts another.

    See Also
    --------
    fit_afd : The same model in an orthonormal basis.

    Examples
    --------
    >>> import numpy as np, mobiwave
    >>> t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    >>> x = 1 + 2 * np.cos(3 + 2 * np.arctan(0.1 * np.tan((t - 5) / 2)))
    >>> fit = mobiwave.fit_fmm(x, k=1)
    >>> np.round([fit.M, *fit.A, *fit.alpha, *fit.beta, *fit.omega], 3)
    array([1. , 2. , 5. , 3. , 0.1])
    """
    fitting.check_method(method, ("hybrid", "backfit"))
    k = fitting.given_count(k, components)
    fitting.check_options(penalty=penalty, sweeps=sweeps, target_r2=target_r2, poles=poles)
    if confidence is not None and not 0 < confidence < 1:
        raise SettingsError(f"the confidence level must lie between 0 and 1, not {confidence}")
    if restrictions:
        if method != "hybrid" or k == "auto" or poles is not None or target_r2 is not None:
            raise SettingsError("restrictions need the hybrid method and a fixed number of waves")
        blocks_of(restrictions, k)  # refuses those that cannot be met
    given = fitting.given_poles(poles)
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

    @property
    def poles(self) -> Complexes:
        return mobius.to_poles(self.waves.alpha, self.waves.omega)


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
        angles, widths = fitting.grid_size(self.grid, segment.n_samples)
        grid = search.logarithmic_grid(angles, widths, segment.n_samples)
        shapes = search.backfit(segment, k, grid, self.sweeps, self.post_optimize)
        return _project(segment, shapes, ridge=0.0)

    def _restricted(self, segment: Segment, k: int) -> _FoundWaves:
        blocks = blocks_of(self.restrictions, k)
        limits = padded(self.restrictions, k)
        boxes = boxed.boxes_of(limits, blocks, narrowest_omega(segment.n_samples))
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
        on_edge = boxed.on_edges(shapes, boxes)
        return found._replace(waves=waves, held=waves.holding(on_edge[:, 0], on_edge[:, 1]))


def _project(segment: Segment, shapes: Floats, ridge: float) -> _FoundWaves:
    """Put the shapes in time order, and give each channel its linear parameters."""
    in_order = shapes[_time_order(shapes)]
    coefficients, shares = segment.linear_fit(in_order, ridge)
    return _FoundWaves(Waves.of(in_order, coefficients), shares)


def _time_order(shapes: Floats) -> Ints:
    """Sort waves by their centre, which is α + π, or α if ω has passed 1."""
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
