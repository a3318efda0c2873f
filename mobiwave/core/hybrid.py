"""The hybrid fitter: search as AFD, polish as FMM, and leave local minima by add-and-drop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.objective import Objective, Solution
from mobiwave.core.search import Grid, Remainder

SEARCH_RANK = 4
"""The search sees this many principal components of the channels, or more if they matter."""
SEARCH_LOSS = 0.003
"""The share of the energy that the components left out of the search may hold."""
DROPS_TRIED = 3
"""How many of the cheapest waves add-and-drop tries to do without."""
WORTHWHILE = 1e-3
"""An exchange has to lower the cost by this share."""
EXACT = 1e-10
"""With a cost below this there is nothing left to gain."""
BRIEF, THOROUGH = 6, 30
"""Most steps of a polish."""


class Region(NamedTuple):
    """A box of shapes, and how many waves lie in it."""

    box: Floats
    waves: int


def principal_channels(x: Floats) -> Floats:
    """Fewer channels with nearly the same best poles: the cost ignores a rotation of channels."""
    if len(x) <= SEARCH_RANK:
        return x
    energy, axes = np.linalg.eigh(x @ x.T)
    spare = int(np.searchsorted(np.cumsum(energy), SEARCH_LOSS * energy.sum()))
    return np.asarray(axes[:, min(spare, len(x) - SEARCH_RANK) :].T @ x)


def clip_to_box(shapes: Floats, box: Floats) -> Floats:
    """The nearest shapes inside a box, with α moved by whole turns to the box's own turn."""
    shapes = shapes.copy()
    if np.isfinite(box[0]):
        middle = (box[0] + box[2]) / 2
        shapes[..., 0] = (shapes[..., 0] - middle + np.pi) % TAU - np.pi + middle
    return np.minimum(np.maximum(shapes, box[:2]), box[2:])


def inside_box(grid: Grid, box: Floats) -> Ints:
    """The indices of the grid's points in a box, or of the nearest if it falls between them."""
    alpha, log_omega = grid.shapes.T
    outside = np.maximum(np.maximum(box[1] - log_omega, log_omega - box[3]), 0)
    if np.isfinite(box[0]):
        turns = (alpha - (box[0] + box[2]) / 2) / TAU
        outside += np.maximum(TAU * np.abs(turns - np.rint(turns)) - (box[2] - box[0]) / 2, 0)
    return np.flatnonzero(outside <= outside.min())


class Search:
    """Finds the best shapes for the waves of each region."""

    def __init__(
        self, objective: Objective, remainder: Remainder, regions: Sequence[Region]
    ) -> None:
        self._objective, self._remainder, self._regions = objective, remainder, regions
        self._allowed = [inside_box(remainder.grid, r.box) for r in regions]
        self._owner = np.repeat(np.arange(len(regions)), [r.waves for r in regions])
        self._boxes = np.array([r.box for r in regions])[self._owner]

    def run(self, penalty: float, unexplained: float | None = None) -> Solution:
        """The ridge is `penalty` times 1 − R², or times `unexplained` if that is given.

        The solution has the waves in the order of their regions.
        """
        polish = self._objective.polish
        best = polish(self._greedy(), self._boxes, penalty * (unexplained or 0.1), BRIEF)
        ridge = penalty * (unexplained or best.unexplained)
        best = polish(best.shapes, self._boxes, ridge, THOROUGH)
        pending = list(range(len(self._regions)))
        for _ in range(4 * len(self._owner)):
            if not pending or best.cost < EXACT:
                break
            region = pending.pop(0)
            if better := self._exchange(best, region, ridge):
                best = better
                pending = [*(r for r in range(len(self._regions)) if r != region), region]
        return best

    def _pick(self, gains: Floats, region: int) -> tuple[float, int]:
        allowed = self._allowed[region]
        point = int(allowed[gains[allowed].argmax()])
        return gains[point], point

    def _shape(self, point: int, region: int) -> Floats:
        return clip_to_box(self._remainder.grid.shapes[point], self._regions[region].box)

    def _greedy(self) -> Floats:
        """Core AFD, but that a region takes no more waves than it has room for."""
        points = self._remainder.grid.points
        remainder = self._remainder.without()
        found: list[list[Floats]] = [[] for _ in self._regions]
        for _ in self._owner:
            gains = remainder.gains
            (_, point), region = max(
                (self._pick(gains, r), r)
                for r, shapes in enumerate(found)
                if len(shapes) < self._regions[r].waves
            )
            found[region].append(self._shape(point, region))
            remainder.take(points[point : point + 1])
        return np.array([shape for shapes in found for shape in shapes])

    def _exchange(self, current: Solution, region: int, ridge: float) -> Solution | None:
        """Add the region's best wave and drop a cheap old one, if that lowers the cost."""
        polish = self._objective.polish
        _, point = self._pick(self._remainder.without(current.poles).gains, region)
        shapes = np.concatenate([current.shapes, self._shape(point, region)[None]])
        boxes = np.concatenate([self._boxes, self._regions[region].box[None]])
        larger = polish(shapes, boxes, ridge, BRIEF)
        members = np.flatnonzero(self._owner == region)
        if len(members) > DROPS_TRIED:
            members = members[drop_costs(larger)[members].argsort()[:DROPS_TRIED]]
        for k in members:
            shapes = larger.shapes[:-1].copy()
            shapes[k] = larger.shapes[-1]
            trial = polish(shapes, self._boxes, ridge, BRIEF)
            if trial.cost < current.cost * (1 - WORTHWHILE):
                return polish(trial.shapes, self._boxes, ridge, THOROUGH)
        return None


def energies(solution: Solution) -> Floats:
    """The energy of each wave on its own, summed over the channels: |c|²/(1 − |a|²)."""
    squares = np.square(solution.coefficients).sum(axis=0)
    omega = np.exp(solution.shapes[:, 1])
    return np.asarray((squares[1::2] + squares[2::2]) * (1 + omega) ** 2 / (4 * omega))


def drop_costs(solution: Solution) -> Floats:
    """The energy lost by dropping each wave and refitting the others' coefficients.

    The share of a wave that the others cannot stand in for is Π_{j≠k} |m_j(a_k)|².
    """
    a = solution.poles
    apart = np.abs(mobius.mobius(a, a)) + np.eye(len(a))
    return np.asarray(energies(solution) * apart.prod(axis=0) ** 2)


def finish(objective: Objective, start: Solution, penalty: float, steps: int = 200) -> Solution:
    """Polish until the ridge is `penalty` times the 1 − R² that it leads to."""
    solution = start
    for _ in range(6):
        ridge = penalty * solution.unexplained
        solution = objective.polish(solution.shapes, start.boxes, ridge, steps, 1e-8)
        if abs(penalty * solution.unexplained - ridge) <= 0.01 * ridge:
            break
    return solution
