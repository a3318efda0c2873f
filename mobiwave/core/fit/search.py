"""Searching a grid of the unit disc for poles, and the paper's three algorithms that do so.

They are core AFD, cyclic AFD and FMM's backfitting. The hybrid fitter uses the same grids.
"""

import copy
import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Bools, Complexes, Floats, Ints
from mobiwave.core.fit.objective import Objective, evaluate, free_box, narrowest_omega, shapes_of
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels import disc

NO_POLES = np.empty(0, complex)
SMALLEST_RING = 32
"""The fewest points on a ring of a thin grid."""
POST_OPTIMISATION_STEPS = 50
POST_OPTIMISATION_TOLERANCE = 1e-10
LEAST_PROGRESS = 1e-9
"""Backfitting ends when a sweep lowers the residual by less than this share."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Rings of equally spaced points, each starting at angle 0."""

    radii: Floats
    sizes: Ints

    @cached_property
    def points(self) -> Complexes:
        """The points, ring after ring."""
        rings = zip(self.radii, self.sizes, strict=True)
        return np.concatenate([r * np.exp(1j * mobius.sample_phases(m)) for r, m in rings])

    @cached_property
    def plane(self) -> Floats:
        """The points' real and imaginary parts, as two rows."""
        return _split(self.points[None])

    @cached_property
    def shapes(self) -> Floats:
        """The points' α and log ω."""
        return shapes_of(self.points)

    @cached_property
    def weights(self) -> Floats:
        """1 − |a|² of each point."""
        return np.asarray(1 - np.abs(self.points) ** 2)

    @cached_property
    def _runs(self) -> list[tuple[int, int, int]]:
        """(start, stop, ring size) of each run of equal rings, which share one FFT call."""
        runs = []
        start = 0
        for size, rings in itertools.groupby(self.sizes.tolist()):
            stop = start + size * len(list(rings))
            runs.append((start, stop, size))
            start = stop
        return runs

    def evaluate(self, series: Complexes) -> Complexes:
        """Return Σ_j h_j a^j at every point, as (channels, points)."""
        values = np.zeros((len(series), len(self.points)), complex)
        disc.fold(series, self.radii, self.sizes, values)
        for start, stop, size in self._runs:
            rings = values[:, start:stop].reshape(len(series), -1, size)
            np.fft.ifft(rings, norm="forward", out=rings)
        return values

    def planes(self, series: Complexes) -> Floats:
        """Return the same values, with real and imaginary parts in alternate rows."""
        if not self._suits_the_kernel:
            return _split(self.evaluate(series))
        values = np.empty((2 * len(series), len(self.points)))
        disc.ring_values(series, self.radii, self.sizes, self.plane, values)
        return values

    @cached_property
    def _suits_the_kernel(self) -> bool:
        powers_of_two = all(size.bit_count() == 1 for size in self.sizes.tolist())
        return powers_of_two and bool(self.radii.all())


def thin_grid(omega_min: float, ratio: float = 1.6, density: float = 4.0) -> Grid:
    """Return rings whose ω falls by `ratio` to `omega_min`, with about `density`/ω points each.

    A wave is about ω wide, so every wave is equally close to a point of this grid.
    """
    rings = round(-math.log(omega_min) / math.log(ratio))
    return _thin_grid(max(rings, 1), ratio, density)


def fine_grid(n: int) -> Grid:
    """Return the thin grid for methods that stay on it."""
    return thin_grid(min(6 / n, 0.02), 1.4, 6.0)


@lru_cache(maxsize=32)
def _thin_grid(rings: int, ratio: float, density: float) -> Grid:
    omega = ratio ** -np.arange(1.0, rings + 1)
    wanted = np.maximum(density / omega, SMALLEST_RING)
    sizes = 2 ** np.round(np.log2(wanted)).astype(np.int64)  # powers of 2 suit the FFT
    return Grid((1 - omega) / (1 + omega), sizes)


@lru_cache(maxsize=2)
def radial_grid(angles: int, radii: int) -> Grid:
    """Return the grid of the AFD literature: the centre, and radii in steps of 1/`radii`."""
    return Grid(np.arange(radii) / radii, np.array([1] + [angles] * (radii - 1)))


@lru_cache(maxsize=2)
def logarithmic_grid(angles: int, widths: int, n: int) -> Grid:
    """Return the grid of the FMM literature: values of ω evenly spaced in their logarithm."""
    omega = np.geomspace(min(0.005, 2 / n), 1, widths, endpoint=False)
    return Grid((1 - omega) / (1 + omega), np.full(widths, angles))


def _split(values: Complexes) -> Floats:
    """Return real and imaginary parts in alternate rows."""
    parts = np.empty((2 * len(values), values.shape[1]))
    parts[::2], parts[1::2] = values.real, values.imag
    return parts


class Remainder:
    """AFD's reduced remainder H, as a power series and as its values on a grid."""

    def __init__(self, series: Complexes, grid: Grid, repeats: bool = False) -> None:
        self.grid = grid
        self._repeats = repeats
        self._series = series.copy()
        self._values = grid.planes(series)
        self._blaschke_power = np.ones(len(grid.points))
        self._gains = np.ones(len(grid.points))
        self._deflate(NO_POLES)

    def _deflate(self, poles: Complexes) -> int:
        return disc.deflate(
            self._series, self._values, self.grid.plane, self._blaschke_power, poles, self._gains
        )

    def best(self) -> complex:
        """Return the point of the grid that would explain most if it were the next pole."""
        return complex(self.grid.points[self._gains.argmax()])

    def best_of(self, allowed: Bools) -> int:
        """Return the index of the allowed point that would explain most."""
        return int(np.where(allowed, self._gains, -np.inf).argmax())

    def take(self, poles: Complexes) -> None:
        """Remove what these poles explain."""
        lost_points = self._deflate(poles)
        # The value at a taken point is a limit, which only the series has.
        if lost_points or self._repeats:
            self._values = self.grid.planes(self._series)
            allowed = np.logical_or(self._blaschke_power > 0, self._repeats)
            self._blaschke_power = allowed.astype(float)
            self._deflate(NO_POLES)

    def without(self, poles: Complexes = NO_POLES) -> "Remainder":
        """Return a copy from which these poles are taken."""
        other = copy.copy(self)
        other._series = self._series.copy()
        other._values = self._values.copy()
        other._blaschke_power = self._blaschke_power.copy()
        other._gains = self._gains.copy()
        other.take(poles)
        return other


def core_afd(remainder: Remainder, k: int) -> Complexes:
    """Take the best point of the grid, K times (the paper's Algorithm 2)."""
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
    """Fit one wave at a time to what the others leave (the paper's Algorithm 1). Return shapes."""
    box = free_box(narrowest_omega(segment.n_samples))
    steps = POST_OPTIMISATION_STEPS if post_optimize else 0
    shapes = np.zeros((k, 2))
    coefficients = np.zeros((k, len(segment.x), 3))
    residual = segment.scaled.copy()
    rss = np.inf
    for _ in range(sweeps):
        for i in range(k):
            residual += evaluate(shapes[i : i + 1], coefficients[i], segment.circle)
            shapes[i], coefficients[i] = _best_wave(residual, segment.circle, grid, box, steps)
            residual -= evaluate(shapes[i : i + 1], coefficients[i], segment.circle)
            if segment.missing is not None:  # the fit itself stands in for a missing sample
                residual[segment.missing] = 0
        rss_before = rss
        rss = float(np.vdot(residual, residual))
        if rss >= rss_before * (1 - LEAST_PROGRESS):
            break
    return shapes


def _best_wave(
    x: Floats, circle: Floats, grid: Grid, box: Floats, steps: int
) -> tuple[Floats, Floats]:
    """Return the shape and coefficients of the grid's best wave, after some steps of polish."""
    level = x.mean(axis=1)
    centred = x - level[:, None]
    gains = np.empty(len(grid.points))
    disc.single_wave_gains(centred, circle, grid.points, gains)
    start = grid.shapes[gains.argmax()]

    objective = Objective.on_samples(centred, circle)
    wave = objective.polish(start[None], box[None], 0.0, steps, POST_OPTIMISATION_TOLERANCE)
    wave.coefficients[:, 0] += level
    return wave.shapes[0], wave.coefficients
