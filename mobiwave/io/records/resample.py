"""Bring channels to a faster rate, so that a value depends only on its neighbours in the file."""

from collections.abc import Sequence

import numpy as np

from mobiwave.io.records.stored import Array, StoredRecord

_LOBES = 8  # of the Lanczos kernel, on each side


def read_upsampled(
    stored: StoredRecord, channels: Sequence[int], per_frame: int, start: int, stop: int
) -> Array:
    """Return samples `start` to `stop` of slower channels, at `per_frame` samples per frame.

    Where the kernel would reach a gap or an end, the interpolation is linear, and the last
    sample before one is held for its own duration.
    """
    own = stored.channels[channels[0]].per_frame
    origin, remainder = divmod(start * own, per_frame)
    before, phase = np.divmod(remainder + np.arange(stop - start) * own, per_frame)
    slow = stored.read(channels, origin - _LOBES, origin + int(before[-1]) + _LOBES + 1)
    before += _LOBES
    fraction = phase / per_frame

    left, right = slow[:, before], slow[:, before + 1]
    smooth, total = np.zeros_like(left), np.zeros_like(fraction)
    for tap in range(1 - _LOBES, _LOBES + 1):
        weight = np.sinc(fraction - tap) * np.sinc((fraction - tap) / _LOBES)
        smooth += weight * (slow[:, before + tap] - left)
        total += weight
    change = np.where(np.isnan(smooth), fraction * (right - left), smooth / total)
    return left + np.where(np.isnan(change) | (phase == 0), 0.0, change)
