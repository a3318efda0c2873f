"""`fit_afd`: run an algorithm, and report its Takenaka-Malmquist coefficients."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit import checks, classic, hybrid, search
from mobiwave.core.fit.fitting import Count, Estimate, Fitter
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.kernels import disc
from mobiwave.core.models import AfdFit
from mobiwave.errors import InputError

DIAGONAL_LIFT = 1e-14
"""Keeps the least squares solvable where the samples are too few to tell the terms apart."""
ROUNDING_R2 = 1e-20
"""An R² below this is 0 but for rounding, as that of the constant is."""


def fit_afd(
    x: ArrayLike,
    k: Count = checks.DEFAULT_K,
    *,
    components: Count | None = None,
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
    checks.check_method(method, ("core", "cyclic", "hybrid"))
    k = checks.count(k, components)
    checks.check_options(penalty=penalty, sweeps=sweeps, target_r2=target_r2, poles=poles)
    given = checks.given_poles(poles)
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
            return classic.core_afd(remainder, k)
        return classic.cyclic_afd(remainder, k, self.sweeps)

    def _grid(self, n_samples: int) -> search.Grid:
        if not self.grid:
            return search.fine_grid(n_samples)
        angles, radii = checks.grid_size(self.grid, n_samples)
        return search.radial_grid(angles, radii)


def _least_squares(segment: Segment, poles: Complexes) -> tuple[Complexes, Floats]:
    """c_0..c_K of each centred channel, and its R² with the terms up to each k.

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
    """|x|² − |x − Σ_{i≤m} c_i r_i|² for each m, from the rows' products ⟨r_i, r_j⟩ and ⟨x, r_i⟩.

    Row m adds c_m (2⟨x, r_m⟩ − c_m ⟨r_m, r_m⟩ − 2 Σ_{i<m} c_i ⟨r_i, r_m⟩).
    """
    overlap = factors @ (np.triu(gram) + np.triu(gram, 1))
    return np.cumsum(factors * (2 * products - overlap), axis=1)
