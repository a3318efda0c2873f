"""`fit_afd`: run an algorithm, and report its Takenaka-Malmquist coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit import fitting, hybrid, search
from mobiwave.core.fit.fitting import DEFAULT_K, Estimate, Fitter
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels import disc
from mobiwave.core.models import AfdFit
from mobiwave.errors import InputError

DIAGONAL_LIFT = 1e-14
"""Keeps the least squares solvable where the samples are too few to tell the terms apart."""
ROUNDING_R2 = 1e-20
"""An R² below this is 0 but for rounding, as that of the constant is."""


def fit_afd(
    x: ArrayLike,
    k: int | Literal["auto"] = DEFAULT_K,
    *,
    components: int | Literal["auto"] | None = None,
    method: Literal["core", "cyclic", "hybrid"] = "core",
    t: ArrayLike | None = None,
    periods: int = 1,
    weights: Literal["equal", "variance", "noise"] | ArrayLike = "equal",
    penalty: float = 0.01,
    target_r2: float | None = None,
    poles: ArrayLike | None = None,
    repeat_poles: bool = False,
    grid: tuple[int, int] | None = None,
    sweeps: int = 20,
) -> AfdFit:
    """Fit an adaptive Fourier decomposition of K terms to one period of a signal.

    The model is the real part of the paper's equation 8, in the Takenaka-Malmquist system B_k
    (equation 4) of the poles a_1..a_K::

        x(t) = Re(c_0 + Σ_k c_k B_k(e^{it}))

    All channels share the poles. The coefficients come from least squares on the samples.

    Parameters
    ----------
    x : array_like
        One period of the signal, in any unit, as (channels, samples) or 1-D. NaN is a missing
        sample. A pandas or Polars series works too, as does a data frame with a column for each
        channel.
    k : int or "auto", default 5
        The number of terms, from 1 to 200. "auto" takes as many as stand out from the noise,
        which may be 0. From 30 samples on, that noise may be autocorrelated.
    components : int or "auto", optional
        Another name for `k`, as in the commands' settings.
    method : {"core", "cyclic", "hybrid"}, default "core"
        "core" is the paper's Algorithm 2, which takes the best point of a grid K times. "cyclic"
        then chooses each pole anew given the others. "hybrid" finds the poles as `fit_fmm` does,
        off the grid.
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
    target_r2 : float, optional
        Take the fewest terms that reach this R², in place of `k`.
    poles : array_like of complex, optional
        Project on these poles, each inside the unit disc, instead of searching. They set K.
    repeat_poles : bool, default False
        Let "core" and "cyclic" choose a pole twice. The result then has no FMM form.
    grid : (int, int), optional
        How many angles and radii "core" and "cyclic" search. 0 angles means one for each sample.
        By default the rings have more points the nearer they are to the unit circle.
    sweeps : int, default 20
        The most passes of "cyclic" over the poles.

    Returns
    -------
    AfdFit
        The terms in the order in which they were chosen, or for "hybrid" the most important first.

    Raises
    ------
    InputError
        If the signal is flat, infinite, transposed, or too short for K terms.
    SettingsError
        If an argument is out of range, or contradicts another.

    See Also
    --------
    fit_fmm : The same model as a sum of Möbius waves.

    Examples
    --------
    >>> import numpy as np, mobiwave
    >>> z = np.exp(1j * np.linspace(0, 2 * np.pi, 200, endpoint=False))
    >>> fit = mobiwave.fit_afd((z / (1 - 0.6 * z)).real, k=1, method="hybrid")
    >>> abs(fit.poles).round(3), round(fit.r2, 3)
    (array([0.6]), 1.0)
    """
    fitting.check_method(method, ("core", "cyclic", "hybrid"))
    k = fitting.given_count(k, components)
    fitting.check_options(penalty=penalty, sweeps=sweeps, target_r2=target_r2, poles=poles)
    given = fitting.given_poles(poles)
    if given is not None:
        k = len(given)

    algorithm = _AfdAlgorithm(
        method=method,
        penalty=penalty,
        poles=given,
        repeat_poles=repeat_poles,
        grid=grid,
        sweeps=sweeps,
    )
    fitter = Fitter(algorithm.estimate, Segment(x, t, periods), weights, unknowns_per_term=2)
    return fitter.run(k, target_r2).model


@dataclass(kw_only=True)
class _AfdAlgorithm:
    """The arguments of `fit_afd` that say how the poles are chosen."""

    method: str
    penalty: float
    poles: Complexes | None
    repeat_poles: bool
    grid: tuple[int, int] | None
    sweeps: int

    def estimate(self, segment: Segment, k: int) -> Estimate[AfdFit]:
        poles = self._choose_poles(segment, k)
        coefficients, r2_cumulative = _least_squares(segment, poles)
        coefficients[:, 0] += segment.level
        channel_r2 = r2_cumulative[:, -1]
        fit = AfdFit(
            poles=poles,
            coefficients=segment.like_input(coefficients),
            r2_cumulative=segment.like_input(r2_cumulative),
            r2=segment.pooled_r2(channel_r2),
            t=segment.all_t,
        )
        return Estimate(segment, fit, channel_r2)

    def _choose_poles(self, segment: Segment, k: int) -> Complexes:
        if k == 0:
            return search.NO_POLES
        if self.poles is not None:
            return self.poles
        if self.method == "hybrid":
            found = hybrid.fit_freely(segment, k, self.penalty).weighed()
            return found.poles[np.argsort(-found.loss_if_dropped)]

        grid = self._grid(segment.n_samples)
        if len(grid.points) < k and not self.repeat_poles:
            raise InputError(f"a grid of {len(grid.points)} points cannot give {k} poles")
        remainder = search.Remainder(segment.series(), grid, self.repeat_poles)
        if self.method == "core":
            return search.core_afd(remainder, k)
        return search.cyclic_afd(remainder, k, self.sweeps)

    def _grid(self, n_samples: int) -> search.Grid:
        if not self.grid:
            return search.fine_grid(n_samples)
        angles, radii = fitting.grid_size(self.grid, n_samples)
        return search.radial_grid(angles, radii)


def _least_squares(segment: Segment, poles: Complexes) -> tuple[Complexes, Floats]:
    """Return c_0..c_K of each centred channel, and its R² with the terms up to each k.

    The T-M functions are only nearly orthonormal on samples, so inner products would not do.
    """
    n_rows = 1 + 2 * len(poles)
    rows = np.empty((n_rows, len(segment.t)))
    disc.tm_rows(np.array(poles), segment.circle, rows)

    factors = np.empty((len(segment.x), n_rows))
    explained = np.empty_like(factors)
    for channels, valid in segment.complete_parts():
        design = rows[:, valid]
        gram = design @ design.T
        gram.flat[:: n_rows + 1] *= 1 + DIAGONAL_LIFT
        products = segment.x[channels][:, valid] @ design.T
        factors[channels] = np.linalg.solve(gram, products.T).T
        explained[channels] = _explained_by_partial_sums(factors[channels], gram, products)

    coefficients = np.column_stack([factors[:, 0], factors[:, 1::2] + 1j * factors[:, 2::2]])
    tss = segment.tss[:, None]
    explained[np.abs(explained) < ROUNDING_R2 * tss] = 0
    with np.errstate(invalid="ignore"):  # a flat channel has no R²
        return coefficients, explained[:, ::2] / tss


def _explained_by_partial_sums(factors: Floats, gram: Floats, products: Floats) -> Floats:
    """Return |x|² − |x − Σ_{i≤m} c_i r_i|² for each m, from the products ⟨r_i, r_j⟩ and ⟨x, r_i⟩.

    Row m adds c_m (2⟨x, r_m⟩ − c_m ⟨r_m, r_m⟩ − 2 Σ_{i<m} c_i ⟨r_i, r_m⟩).
    """
    overlap = factors @ (np.triu(gram) + np.triu(gram, 1))
    return np.cumsum(factors * (2 * products - overlap), axis=1)
