"""Kernel that takes a Catmull-Rom spline out of a signal."""

from mobiwave.core.kernels.jit import Matrix, Vector, inner, kernel


@inner
def _knot(knots: Vector, levels: Vector, k: int) -> tuple[float, float, float]:
    """The place, level and slope at knot k, which may be one past either end."""
    last = len(knots) - 1
    before, after = min(max(k - 1, 0), last - 1), max(min(k + 1, last), 1)
    span, rise = knots[after] - knots[before], levels[after] - levels[before]
    if k < 0:
        return knots[0] - span, levels[0] - rise / 2, 0.0
    if k > last:
        return knots[last] + span, levels[last] + rise / 2, 0.0
    return knots[k], levels[k], rise / span


@kernel
def subtract_spline(knots: Vector, levels: Matrix, places: Vector, x: Matrix) -> None:
    """Subtract from each row of `x` the cubic through that row of `levels`, at rising `places`.

    The slope at a knot is that between its neighbours. Past the end knots the slope dies away
    within one interval. There are at least two knots.
    """
    start = 0
    for k in range(-1, len(knots)):
        stop = start
        while stop < len(places) and (k == len(knots) - 1 or places[stop] < knots[k + 1]):
            stop += 1
        own = places[start:stop]
        for c in range(len(levels)):
            left, level, left_slope = _knot(knots, levels[c], k)
            right, next_level, right_slope = _knot(knots, levels[c], k + 1)
            span, rise = right - left, next_level - level
            first, last = span * left_slope, span * right_slope
            square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
            row = x[c, start:stop]
            for j in range(len(own)):
                u = min(max((own[j] - left) / span, 0.0), 1.0)
                row[j] -= level + u * (first + u * (square + u * cube))
        start = stop
