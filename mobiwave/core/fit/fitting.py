"""What `fit_fmm` and `fit_afd` share: their checks, channel weights, and the choice of K."""

from collections.abc import Callable
from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.limits import MAX_BASIS_VALUES, MAX_COMPONENTS, MAX_GRID_POINTS
from mobiwave.core.models import check_inside
from mobiwave.errors import InputError, SettingsError, warn

REWEIGHTINGS = 2
"""How often `noise` weights are taken anew from the residuals."""

Result = TypeVar("Result")


def check_options(
    method: str,
    methods: tuple[str, ...],
    k: int,
    penalty: float,
    sweeps: int,
    target_r2: float | None,
    poles: ArrayLike | None,
) -> None:
    if method not in methods:
        raise SettingsError(f"the method must be one of {', '.join(methods)}, not {method!r}")
    if not (isinstance(k, Integral) and 1 <= k <= MAX_COMPONENTS):
        raise SettingsError(f"k must be a whole number from 1 to {MAX_COMPONENTS}, not {k!r}")
    if not 0 <= penalty <= 1:
        raise SettingsError(f"the penalty must lie between 0 and 1, not {penalty}")
    if sweeps < 1:
        raise SettingsError(f"sweeps must be at least 1, not {sweeps}")
    if target_r2 is not None and not 0 < target_r2 < 1:
        raise SettingsError(f"the target R² must lie between 0 and 1, not {target_r2}")
    if target_r2 is not None and poles is not None:
        raise SettingsError("give poles or a target R², not both")


def given_poles(poles: ArrayLike | None) -> Complexes | None:
    if poles is None:
        return None
    given = np.atleast_1d(np.asarray(poles, complex))
    if given.ndim != 1 or not 1 <= len(given) <= MAX_COMPONENTS:
        raise SettingsError(f"give a list of 1 to {MAX_COMPONENTS} poles, not {given.shape}")
    check_inside(given)
    return given


def grid_size(grid: tuple[int, int], n: int) -> tuple[int, int]:
    """Angles and rings, where 0 angles means one per sample."""
    angles, rings = grid[0] or n, grid[1]
    if angles < 1 or rings < 1 or angles * rings > MAX_GRID_POINTS:
        raise SettingsError(f"a grid needs 1 to {MAX_GRID_POINTS:,} points, not {angles} x {rings}")
    return angles, rings


def run(
    estimate: Callable[[Segment, int], tuple[Result, Floats]],
    segment: Segment,
    k: int,
    unknowns_per_term: int,
    weights: Weights,
    target_r2: float | None,
) -> tuple[Segment, Result]:
    """Call `estimate`, which gives a result and each channel's R², as often as the options need.

    Returns the segment with its final weights, and the result.
    """
    samples = int(segment.counts.min())
    most = min((samples - 1) // unknowns_per_term, MAX_BASIS_VALUES // len(segment.t))
    first = segment.first_weights(weights)
    again = isinstance(weights, str) and weights == "noise" and len(segment.x) > 1
    fits: dict[int, tuple[Segment, Result]] = {}

    def r2_with(k: int) -> float:
        if k > most:
            raise InputError(f"{samples:,} samples allow at most {most} components, not {k}")
        weighted = first
        result, r2 = estimate(weighted, k)
        for _ in range(REWEIGHTINGS if again else 0):
            weighted = segment.against(segment.tss * (1 - r2))
            result, r2 = estimate(weighted, k)
        fits[k] = weighted, result
        return segment.pooled_r2(r2)

    if target_r2 is None:
        r2_with(k)
        return fits[k]
    return fits[_fewest(r2_with, target_r2, max(1, min(most, MAX_COMPONENTS)))]


def _fewest(r2_with: Callable[[int], float], target: float, most: int) -> int:
    """The least K that reaches the target, found by doubling and then by bisection."""
    short, enough = 0, 1
    while (r2 := r2_with(enough)) < target:
        if enough == most:
            warn(f"the target R² of {target} is out of reach: {most} components give {r2:.6f}")
            return most
        short, enough = enough, min(2 * enough, most)
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (middle, enough) if r2_with(middle) < target else (short, middle)
    return enough
