"""Leaving local minima by moving one wave at a time."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from mobiwave.core.kernels.hybrid import WORTHWHILE

PASSES = 3
"""Most passes over the waves."""
NEAR = 1.0
"""A wave this many of its half widths outside another's box may take that one's place."""


class HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Fit = TypeVar("Fit", bound=HasCost)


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
