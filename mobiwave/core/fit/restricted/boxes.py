"""The geometry of restrictions: boxes of shapes, and arcs of angles."""

import math
from collections.abc import Sequence

import numpy as np

from mobiwave.core.arrays import TAU, Bools, Floats, Ints
from mobiwave.core.fit.objective import free_box
from mobiwave.core.fit.restrictions import Block, Restriction, Span, unrolled
from mobiwave.core.fit.search import Grid

ANY_ANGLE = -math.inf, math.inf
HALF_RING = 0.25
"""Half the step in log ω between the rings of the search's grid, rounded up."""
ON_LIMIT = 1e-6
"""A parameter this close to its limit is held by it."""


def boxes_of(limits: Sequence[Restriction], blocks: Sequence[Block], narrowest: float) -> Floats:
    """Each wave's box. No wave gets an ω below `narrowest`, unless its limits ask for that."""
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
    """The nearest angles in an arc, turned by whole circles to lie between its ends."""
    middle = (np.maximum(first, -1e3) + np.minimum(last, 1e3)) / 2  # 0 for any angle
    turned = angles + TAU * np.rint((middle - angles) / TAU)
    return np.asarray(np.minimum(np.maximum(turned, first), last))


def nearest_arc(angles: Floats, arcs: list[Span] | None) -> tuple[Floats, Floats]:
    """For each angle, the two ends of the nearest of some arcs. None is the whole circle."""
    first, last = np.array(arcs or [ANY_ANGLE]).T
    moved = into_arc(angles[..., None], first, last) - angles[..., None]
    nearest = np.cos(moved).argmax(axis=-1)
    return first[nearest], last[nearest]


def into_boxes(shapes: Floats, boxes: Floats) -> Floats:
    """The nearest shapes inside the boxes."""
    alpha = into_arc(shapes[..., 0], boxes[..., 0], boxes[..., 2])
    inside = np.empty((*alpha.shape, 2))
    inside[..., 0] = alpha
    inside[..., 1] = np.minimum(np.maximum(shapes[..., 1], boxes[..., 1]), boxes[..., 3])
    return inside


def on_edges(shapes: Floats, boxes: Floats) -> Bools:
    """Whether each α and each log ω is held by its box."""
    return np.asarray(np.minimum(shapes - boxes[:, :2], boxes[:, 2:] - shapes) < ON_LIMIT)


def gaps(shapes: Floats, boxes: Floats) -> tuple[Floats, Floats]:
    """How far shapes lie outside boxes: in α, counted in their half widths, and in log ω."""
    moved = into_boxes(shapes, boxes) - shapes
    return np.abs(np.sin(moved[..., 0] / 2)) / np.exp(shapes[..., 1]), np.abs(moved[..., 1])


def points_in(grid: Grid, box: Floats) -> Bools:
    """The points of a grid that stand for a box, even for one that falls between them."""
    in_alpha, in_omega = gaps(grid.shapes, box)
    outside = np.maximum(in_alpha - 0.5, 0) + np.maximum(in_omega - HALF_RING, 0)
    return np.asarray(outside <= outside.min() + 1e-9)


def assign(distances: Floats) -> Ints:
    """A different wave for each restriction, from the distances as (restrictions, waves).

    The restrictions that suit the fewest waves choose first.
    """
    free = np.ones(len(distances), bool)
    chosen = np.empty(len(distances), np.int64)
    for slot in np.argsort(-distances.sum(axis=1), kind="stable"):
        chosen[slot] = np.where(free, distances[slot], np.inf).argmin()
        free[chosen[slot]] = False
    return chosen
