"""The AFD search: which pole on a grid of the disc explains most of what is left."""

import copy
import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Bools, Complexes, Floats, Ints
from mobiwave.core.fit.objective import shapes_of
from mobiwave.core.kernels import disc

NO_POLES = np.empty(0, complex)
SMALLEST_RING = 32
"""The fewest points on a ring of a thin grid."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Rings of equally spaced points, each starting at angle 0."""

    radii: Floats
    sizes: Ints

    @cached_property
    def points(self) -> Complexes:
        rings = zip(self.radii, self.sizes, strict=True)
        return np.concatenate([r * np.exp(1j * mobius.sample_phases(m)) for r, m in rings])

    @cached_property
    def plane(self) -> Floats:
        """The points' real and imaginary parts, as two rows."""
        return _split(self.points[None])

    @cached_property
    def shapes(self) -> Floats:
        return shapes_of(self.points)

    @cached_property
    def weights(self) -> Floats:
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
        """Σ_j h_j a^j at every point, as (channels, points)."""
        values = np.zeros((len(series), len(self.points)), complex)
        disc.fold(series, self.radii, self.sizes, values)
        for start, stop, size in self._runs:
            rings = values[:, start:stop].reshape(len(series), -1, size)
            np.fft.ifft(rings, norm="forward", out=rings)
        return values

    def planes(self, series: Complexes) -> Floats:
        """The same values, with real and imaginary parts in alternate rows."""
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
    """Rings whose ω falls by `ratio` down to `omega_min`, with about `density`/ω points each.

    A wave is about ω wide, so every wave is equally close to a point of this grid.
    """
    rings = round(-math.log(omega_min) / math.log(ratio))
    return _thin_grid(max(rings, 1), ratio, density)


def fine_grid(n: int) -> Grid:
    """The thin grid for methods that stay on it."""
    return thin_grid(min(6 / n, 0.02), 1.4, 6.0)


@lru_cache(maxsize=32)
def _thin_grid(rings: int, ratio: float, density: float) -> Grid:
    omega = ratio ** -np.arange(1.0, rings + 1)
    wanted = np.maximum(density / omega, SMALLEST_RING)
    sizes = 2 ** np.round(np.log2(wanted)).astype(np.int64)  # powers of 2 suit the FFT
    return Grid((1 - omega) / (1 + omega), sizes)


@lru_cache(maxsize=2)
def radial_grid(angles: int, radii: int) -> Grid:
    """The grid of the AFD literature: the centre, and radii in steps of 1/`radii`."""
    return Grid(np.arange(radii) / radii, np.array([1] + [angles] * (radii - 1)))


@lru_cache(maxsize=2)
def logarithmic_grid(angles: int, widths: int, n: int) -> Grid:
    """The grid of the FMM literature: values of ω evenly spaced in their logarithm."""
    omega = np.geomspace(min(0.005, 2 / n), 1, widths, endpoint=False)
    return Grid((1 - omega) / (1 + omega), np.full(widths, angles))


def _split(values: Complexes) -> Floats:
    """Real and imaginary parts in alternate rows."""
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
        self._trust = np.ones(len(grid.points))
        self._gains = np.ones(len(grid.points))
        self._deflate(NO_POLES)

    def _deflate(self, poles: Complexes) -> int:
        return disc.deflate(
            self._series, self._values, self.grid.plane, self._trust, poles, self._gains
        )

    def best(self) -> complex:
        """The point of the grid that would explain most if it were the next pole."""
        return complex(self.grid.points[self._gains.argmax()])

    def best_of(self, allowed: Bools) -> int:
        """The index of the allowed point that would explain most."""
        return int(np.where(allowed, self._gains, -np.inf).argmax())

    def take(self, poles: Complexes) -> None:
        """Remove what these poles explain."""
        lost_points = self._deflate(poles)
        # The value at a taken point is a limit, which only the series has.
        if lost_points or self._repeats:
            self._values = self.grid.planes(self._series)
            allowed = np.logical_or(self._trust > 0, self._repeats)
            self._trust = allowed.astype(float)
            self._deflate(NO_POLES)

    def without(self, poles: Complexes = NO_POLES) -> "Remainder":
        """A copy from which these poles are taken."""
        other = copy.copy(self)
        other._series = self._series.copy()
        other._values = self._values.copy()
        other._trust = self._trust.copy()
        other._gains = self._gains.copy()
        other.take(poles)
        return other
