"""Fits with limits on α and ω alone: the hybrid fitter, with a more thorough search."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit import hybrid
from mobiwave.core.fit.objective import Objective, Solution, free_box, poles_of, shapes_of
from mobiwave.core.fit.restricted import boxes as geometry
from mobiwave.core.fit.restricted.moves import NEAR, improve
from mobiwave.core.fit.search import Grid, Remainder
from mobiwave.core.fit.segment import Segment

STEPS, TOLERANCE = 20, 1e-3
"""Of the polish after each move."""


def fit(segment: Segment, boxes: Floats, penalty: float) -> Solution:
    """The best waves, one in each box and in their order."""
    keys = [tuple(box) for box in boxes.tolist()]
    counts = Counter(keys)
    regions = [hybrid.Region(geometry.opened(np.array(key)), n) for key, n in counts.items()]
    found = hybrid.fit(segment, regions, penalty, searcher=_search)

    region_of = [list(counts).index(key) for key in keys]
    place = np.argsort(np.argsort(region_of, kind="stable"))
    columns = np.append(0, 1 + 2 * place[:, None] + np.arange(2))
    return found._replace(
        shapes=found.shapes[place],
        boxes=found.boxes[place],
        coefficients=np.ascontiguousarray(found.coefficients[:, columns]),
    )


def _search(
    objective: Objective,
    series: Complexes,
    grid: Grid,
    regions: Sequence[hybrid.Region],
    penalty: float,
) -> Solution:
    """Add-and-drop stays within a region, so waves are also moved from one box to another."""
    boxed = hybrid.search(objective, series, grid, regions, penalty)
    boxes = boxed.boxes
    ridge = penalty * boxed.unexplained

    def polished(shapes: Floats) -> Solution:
        return objective.polish(geometry.into_boxes(shapes, boxes), boxes, ridge, STEPS, TOLERANCE)

    anywhere = hybrid.Region(free_box(np.exp(boxes[:, 1].min())), len(boxes))
    free = shapes_of(hybrid.search(objective, series, grid, [anywhere], penalty).poles)
    in_alpha, in_omega = geometry.gaps(free, boxes[:, None])
    starts = boxed.shapes, free[geometry.assign(in_alpha + in_omega)]
    best = min(map(polished, starts), key=lambda solution: solution.cost)

    moves = _Moves(Remainder(series, grid), regions)

    def after_moving(best: Solution, wave: int) -> Iterator[Solution]:
        return map(polished, moves.of_wave(best.shapes, wave))

    return improve(best, len(boxes), after_moving)


class _Moves:
    """New starts near a fit."""

    def __init__(self, signal: Remainder, regions: Sequence[hybrid.Region]) -> None:
        self._signal = signal
        self._points = [geometry.points_in(signal.grid, region.box) for region in regions]
        self._region_of = np.repeat(np.arange(len(regions)), [region.waves for region in regions])
        self._boxes = np.array([region.box for region in regions])[self._region_of]

    def of_wave(self, shapes: Floats, wave: int) -> Iterator[Floats]:
        """The wave searched for anew; and it trading places with each that could take its box."""
        yield self._search_again(shapes, wave)
        in_alpha, _ = geometry.gaps(shapes, self._boxes[wave])
        could_take = (in_alpha < NEAR) & (self._region_of != self._region_of[wave])
        for other in np.flatnonzero(could_take).tolist():
            traded = shapes.copy()
            traded[[wave, other]] = shapes[[other, wave]]
            yield traded
            yield self._search_again(traded, other)

    def _search_again(self, shapes: Floats, wave: int) -> Floats:
        others = poles_of(shapes)[np.arange(len(shapes)) != wave]
        point = self._signal.without(others).best_of(self._points[self._region_of[wave]])
        moved = shapes.copy()
        moved[wave] = self._signal.grid.shapes[point]
        return moved
