"""The ways to choose a segment's poles: the paper's three algorithms, and the hybrid."""

from collections.abc import Sequence

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit import hybrid, search
from mobiwave.core.fit.objective import Objective, Solution, free_box, poles_of
from mobiwave.core.fit.search import Grid, Remainder
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels import disc

SERIES_SAMPLES = 128
"""With fewer samples than this, aliasing matters, and the search uses the FMM objective."""
FINEST_RING = 7.0
"""The hybrid search stops at this ω times n, a wave four samples wide. The polish goes on."""
LEFT_OUT = 0.25
"""If the search explains all but this share of what it left out, that may have mattered."""
IMPUTATIONS = 200
"""Most rounds of filling in the samples that only some channels lack."""


def narrowest_omega(n: int) -> float:
    """A wave with this ω is a third of a sample wide at half height."""
    return 0.5 / n


def anywhere(n: int, k: int) -> list[hybrid.Region]:
    return [hybrid.Region(free_box(narrowest_omega(n)), k)]


def core_afd(remainder: Remainder, k: int) -> Complexes:
    """The paper's Algorithm 2: take the best point of the grid, K times."""
    poles = np.empty(k, complex)
    for i in range(k):
        poles[i] = remainder.best()
        remainder.take(poles[i : i + 1])
    return poles


def cyclic_afd(remainder: Remainder, k: int, sweeps: int) -> Complexes:
    """Start from core AFD, then choose each pole anew given the others, until none moves."""
    poles = core_afd(remainder.without(), k)
    for _ in range(sweeps):
        before = poles.copy()
        for i in range(k):
            poles[i] = remainder.without(np.delete(poles, i)).best()
        if np.array_equal(poles, before):
            break
    return poles


def backfit(segment: Segment, k: int, grid: Grid, sweeps: int, post_optimize: bool) -> Floats:
    """The paper's Algorithm 1: fit one wave at a time to what the others leave. Returns shapes."""
    box = free_box(narrowest_omega(len(segment.all_t)))[None]
    shapes, coefficients = np.zeros((k, 2)), np.zeros((k, len(segment.x), 3))
    residual, gain, rss = segment.scaled.copy(), np.empty(len(grid.points)), np.inf
    for _ in range(sweeps):
        for i in range(k):
            residual += _evaluate(shapes[i : i + 1], coefficients[i], segment)
            centred = residual - residual.mean(axis=1, keepdims=True)
            disc.single_wave_gains(centred, segment.circle, grid.points, gain)
            start = grid.shapes[gain.argmax()][None]
            steps = 50 if post_optimize else 0
            wave = Objective.on_samples(centred, segment.circle).polish(start, box, 0, steps, 1e-10)
            shapes[i], coefficients[i] = wave.shapes[0], wave.coefficients
            coefficients[i, :, 0] += residual.mean(axis=1)
            residual -= _evaluate(wave.shapes, coefficients[i], segment)
            if segment.missing is not None:  # the fit itself stands in for a missing sample
                residual[segment.missing] = 0
        before, rss = rss, float(np.vdot(residual, residual))
        if rss >= before * (1 - 1e-9):
            break
    return shapes


def _evaluate(shapes: Floats, coefficients: Floats, segment: Segment) -> Floats:
    z = segment.circle[0] + 1j * segment.circle[1]
    waves = z / (1 - poles_of(shapes).conj()[:, None] * z)
    factors = coefficients[:, 1::2] - 1j * coefficients[:, 2::2]
    return np.asarray(coefficients[:, :1] + (factors @ waves).real)


def hybrid_fit(segment: Segment, regions: Sequence[hybrid.Region], penalty: float) -> Solution:
    """Search on the Fourier series of the principal channels, and finish on the samples."""
    n = len(segment.all_t)
    series = mobius.analytic_series(segment.resampled())
    exact = Objective.on_samples(segment.scaled, segment.circle)
    grid = search.thin_grid(min(FINEST_RING / n, 0.02))
    if segment.missing is None and not (segment.even and n >= SERIES_SAMPLES):
        found = hybrid.search(exact, series, grid, regions, penalty)
        return hybrid.finish(exact, found, penalty)
    whole, brief = Objective.on_series(series), hybrid.condensed(series)
    rough = Objective.on_series(brief)
    found = hybrid.search(rough, brief, grid, regions, penalty)
    if found.unexplained * whole.energy < LEFT_OUT * (whole.energy - rough.energy):
        rough = whole
        found = hybrid.search(whole, series, grid, regions, penalty)
    if segment.missing is not None:
        return _finish_with_holes(segment, found, penalty)
    # The series of all channels leaves the samples little to do, unless a wave is very narrow.
    left = 1 - (1 - found.unexplained) * rough.energy / exact.energy
    found = hybrid.finish(
        whole._replace(energy=exact.energy), found._replace(unexplained=max(left, 0)), penalty
    )
    return hybrid.finish(exact, found, penalty)


def _finish_with_holes(segment: Segment, solution: Solution, penalty: float) -> Solution:
    """Fill the holes from each channel's own fit and polish, by turns (the EM algorithm)."""
    for _ in range(IMPUTATIONS):
        linear, _ = segment.linear_fit(solution.shapes, penalty * solution.unexplained)
        fitted = _evaluate(solution.shapes, linear, segment) * segment.scale[:, None]
        filled = np.where(np.asarray(segment.missing), fitted, segment.scaled)
        before = solution.shapes
        solution = hybrid.finish(Objective.on_samples(filled, segment.circle), solution, penalty)
        if np.abs(solution.shapes - before).max() < 1e-8:
            break
    return solution


def tm_least_squares(segment: Segment, poles: Complexes) -> tuple[Complexes, Floats]:
    """c_0..c_K of each centred channel, and its R² with the terms up to each k.

    The T-M functions are only nearly orthonormal on samples, so inner products would not do.
    """
    rows = np.empty((1 + 2 * len(poles), len(segment.t)))
    disc.tm_rows(np.array(poles), segment.circle, rows)
    linear, explained = np.empty((2, len(segment.x), len(rows)))
    order = np.arange(len(rows))
    for channels, valid in segment.complete_parts():
        design = rows[:, valid]
        gram, products = design @ design.T, segment.x[channels][:, valid] @ design.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-14  # keeps it solvable where samples are too few
        c = linear[channels] = np.linalg.solve(gram, products.T).T
        overlap = c @ (gram * (1 + np.sign(order - order[:, None])))  # with the earlier terms
        explained[channels] = np.cumsum(c * (2 * products - overlap), axis=1)
    coefficients = np.column_stack([linear[:, 0], linear[:, 1::2] + 1j * linear[:, 2::2]])
    explained[np.abs(explained) < 1e-20 * segment.tss[:, None]] = (
        0  # the constant, but for rounding
    )
    with np.errstate(invalid="ignore"):
        return coefficients, explained[:, ::2] / segment.tss[:, None]
