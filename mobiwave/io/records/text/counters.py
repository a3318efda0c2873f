"""Columns that count the samples. One that wraps round shows which samples were lost."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.records.stored import Array

_FEWEST_ROWS = 32  # fewer whole numbers may rise evenly by chance
_USUAL = 0.8  # of a counter's steps are its usual one; the rest are wraps and losses
_SHORTEST_CYCLE = 8
_RARE = 0.01  # of all steps


class SampleCount(NamedTuple):
    """What a counter that wraps round says of the rows."""

    positions: NDArray[np.int64]
    """Each row's sample number, if less than a whole cycle was lost at a time."""
    cycle: int
    """The number of samples from one wrap to the next."""


def is_counter(values: Array) -> bool:
    """Whether whole numbers go up by the same step, each time that they change."""
    values = values[~np.isnan(values)]
    if len(values) < _FEWEST_ROWS or (values != np.rint(values)).any():
        return False
    steps = np.diff(values)
    changes = steps[steps != 0]
    if len(changes) < _SHORTEST_CYCLE:
        return False
    step = np.median(changes)
    return bool(step > 0 and np.mean(changes == step) >= _USUAL)


def unwrapped(counter: Array) -> SampleCount | None:
    """Return the rows' sample numbers, or None unless the counter wraps and counts each row."""
    steps = np.diff(counter)
    if np.isnan(steps).any() or (steps >= 0).all() or np.mean(steps == 0) > _RARE:
        return None
    step = np.median(steps)
    span = np.ptp(counter) + step
    n_cycles = len(counter) * step / span
    if span > 2**32 or np.sum(steps < 0) > 2 * n_cycles + 2:
        return None
    advances = np.maximum(np.rint(steps % span / step), 1).astype(np.int64)
    advances[0] = 1  # a first row may be left over from before the recording
    return SampleCount(np.append(0, np.cumsum(advances)), cycle=round(span / step))
