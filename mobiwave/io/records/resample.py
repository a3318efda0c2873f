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
    own_per_frame = stored.channels[channels[0]].per_frame
    # Each new sample lies `fraction` of the way from slow sample `before` to the next.
    origin, remainder = divmod(start * own_per_frame, per_frame)
    before, phase = np.divmod(remainder + np.arange(stop - start) * own_per_frame, per_frame)
    fraction = phase / per_frame
    slow = stored.read(channels, origin - _LOBES, origin + int(before[-1]) + _LOBES + 1)
    before += _LOBES
    left, right = slow[:, before], slow[:, before + 1]

    weighted_sum = np.zeros_like(left)
    total_weight = np.zeros_like(fraction)
    for tap in range(1 - _LOBES, _LOBES + 1):
        weight = np.sinc(fraction - tap) * np.sinc((fraction - tap) / _LOBES)
        weighted_sum += weight * (slow[:, before + tap] - left)
        total_weight += weight
    lanczos = weighted_sum / total_weight
    linear = fraction * (right - left)

    change = np.where(np.isnan(lanczos), linear, lanczos)
    is_held = np.isnan(change) | (phase == 0)
    return left + np.where(is_held, 0.0, change)
