"""FMM fits with limits on α and ω: the hybrid fitter, with a more thorough search.

The limits of a wave are a box of shapes, as in `objective`. Wave i obeys restriction i.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from mobiwave.core.arrays import TAU, Bools, Complexes, Floats, Ints
from mobiwave.core.fit import hybrid
from mobiwave.core.fit.objective import Objective, Solution, free_box, poles_of, shapes_of
from mobiwave.core.fit.restrictions import Restriction, Span, TiedBlock, unrolled
from mobiwave.core.fit.search import Grid, Remainder
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels.hybrid import WORTHWHILE

STEPS, TOLERANCE = 20, 1e-3
"""Of the polish after each move."""
PASSES = 3
"""Most passes over the waves."""
NEAR = 1.0
"""A wave this many of its half widths outside another's box may take that one's place."""
ANY_ANGLE = -math.inf, math.inf
HALF_RING = 0.25
"""Half the step in log ω between the rings of the search's grid, rounded up."""
ON_LIMIT = 1e-6
"""A parameter this close to its limit is held by it."""


def fit(segment: Segment, boxes: Floats, penalty: float) -> Solution:
    """Return the best waves, one in each box and in their order."""
    keys = [tuple(box) for box in boxes.tolist()]
    counts = Counter(keys)
    regions = [hybrid.Region(opened(np.array(key)), n) for key, n in counts.items()]
    found = hybrid.fit(segment, regions, penalty, searcher=_search)

    region_of = [list(counts).index(key) for key in keys]
    rank = np.argsort(np.argsort(region_of, kind="stable"))
    columns = np.append(0, 1 + 2 * rank[:, None] + np.arange(2))
    return found._replace(
        shapes=found.shapes[rank],
        boxes=found.boxes[rank],
        coefficients=np.ascontiguousarray(found.coefficients[:, columns]),
    )


def _search(
    objective: Objective,
    series: Complexes,
    grid: Grid,
    regions: Sequence[hybrid.Region],
    penalty: float,
) -> Solution:
    """Search, and also move waves between boxes, which add-and-drop does not do."""
    boxed = hybrid.search(objective, series, grid, regions, penalty)
    boxes = boxed.boxes
    ridge = penalty * boxed.unexplained

    def polished(shapes: Floats) -> Solution:
        return objective.polish(into_boxes(shapes, boxes), boxes, ridge, STEPS, TOLERANCE)

    anywhere = hybrid.Region(free_box(np.exp(boxes[:, 1].min())), len(boxes))
    free = shapes_of(hybrid.search(objective, series, grid, [anywhere], penalty).poles)
    in_alpha, in_omega = gaps(free, boxes[:, None])
    starts = boxed.shapes, free[assign(in_alpha + in_omega)]
    best = min(map(polished, starts), key=lambda solution: solution.cost)

    moves = _Moves(Remainder(series, grid), regions)

    def after_moving(best: Solution, wave: int) -> Iterator[Solution]:
        return map(polished, moves.of_wave(best.shapes, wave))

    return improve(best, len(boxes), after_moving)


class _Moves:
    """New starts near a fit."""

    def __init__(self, signal: Remainder, regions: Sequence[hybrid.Region]) -> None:
        self._signal = signal
        self._points = [points_in(signal.grid, region.box) for region in regions]
        self._region_of = np.repeat(np.arange(len(regions)), [region.waves for region in regions])
        self._boxes = np.array([region.box for region in regions])[self._region_of]

    def of_wave(self, shapes: Floats, wave: int) -> Iterator[Floats]:
        """Yield the wave searched for anew, and swapped with each that could take its box."""
        yield self._search_again(shapes, wave)
        in_alpha, _ = gaps(shapes, self._boxes[wave])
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


class _HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Fit = TypeVar("Fit", bound=_HasCost)


def improve(best: Fit, n_waves: int, after_moving: Callable[[Fit, int], Iterator[Fit]]) -> Fit:
    """Move the waves in turn, keeping what is better, until none of them gains any more."""
    fruitless = 0
    for turn in range(PASSES * n_waves):
        before = best.cost
        best = min([best, *after_moving(best, turn % n_waves)], key=lambda fit: fit.cost)
        fruitless = 0 if best.cost < before * (1 - WORTHWHILE) else fruitless + 1
        if fruitless == n_waves:
            break
    return best


def boxes_of(
    limits: Sequence[Restriction], blocks: Sequence[TiedBlock], narrowest: float
) -> Floats:
    """Return each wave's box. No ω is below `narrowest`, unless its limits ask for that."""
    boxes = np.empty((len(limits), 4))
    for block in blocks:
        least, most = block.omega
        least = least or min(narrowest, most)
        for wave in block.waves:
            first, last = unrolled(limits[wave].alpha) or ANY_ANGLE
            boxes[wave] = first, math.log(least), last, math.log(most)
    return boxes


def opened(box: Floats) -> Floats:
    """Let a pole pass through the centre, if nothing holds its α or keeps it from being wide."""
    if math.isinf(box[0]) and box[3] == 0:
        return free_box(math.exp(box[1]))
    return box


def into_arc(angles: Floats, first: Floats | float, last: Floats | float) -> Floats:
    """Return the nearest angles in an arc, turned by whole circles to lie between its ends."""
    middle = (np.maximum(first, -1e3) + np.minimum(last, 1e3)) / 2  # 0 for any angle
    turned = angles + TAU * np.rint((middle - angles) / TAU)
    return np.asarray(np.minimum(np.maximum(turned, first), last))


def nearest_arc(angles: Floats, arcs: list[Span]) -> tuple[Floats, Floats]:
    """Return the ends of the arc nearest to each angle."""
    first, last = np.array(arcs).T
    moved = into_arc(angles[..., None], first, last) - angles[..., None]
    nearest = np.cos(moved).argmax(axis=-1)
    return first[nearest], last[nearest]


def into_boxes(shapes: Floats, boxes: Floats) -> Floats:
    """Return the nearest shapes inside the boxes."""
    alpha = into_arc(shapes[..., 0], boxes[..., 0], boxes[..., 2])
    inside = np.empty((*alpha.shape, 2))
    inside[..., 0] = alpha
    inside[..., 1] = np.minimum(np.maximum(shapes[..., 1], boxes[..., 1]), boxes[..., 3])
    return inside


def on_edges(shapes: Floats, boxes: Floats) -> Bools:
    """Tell whether each α and each log ω is held by its box."""
    return np.asarray(np.minimum(shapes - boxes[:, :2], boxes[:, 2:] - shapes) < ON_LIMIT)


def gaps(shapes: Floats, boxes: Floats) -> tuple[Floats, Floats]:
    """Return how far shapes lie outside boxes: in α, counted in their half widths, and in log ω."""
    moved = into_boxes(shapes, boxes) - shapes
    return np.abs(np.sin(moved[..., 0] / 2)) / np.exp(shapes[..., 1]), np.abs(moved[..., 1])


def points_in(grid: Grid, box: Floats) -> Bools:
    """Return the points of a grid that stand for a box, even for one that falls between them."""
    in_alpha, in_omega = gaps(grid.shapes, box)
    outside = np.maximum(in_alpha - 0.5, 0) + np.maximum(in_omega - HALF_RING, 0)
    return np.asarray(outside <= outside.min() + 1e-9)


def assign(distances: Floats) -> Ints:
    """Return a different wave for each restriction, from the distances as (restrictions, waves).

    The restrictions that suit the fewest waves choose first.
    """
    free = np.ones(len(distances), bool)
    chosen = np.empty(len(distances), np.int64)
    for slot in np.argsort(-distances.sum(axis=1), kind="stable"):
        chosen[slot] = np.where(free, distances[slot], np.inf).argmin()
        free[chosen[slot]] = False
    return chosen
