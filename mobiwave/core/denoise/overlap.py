"""Cut a signal into frames that overlap, and join them again without steps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mobiwave.core.arrays import Floats, Ints


def frame_starts(n_samples: int, size: int, overlap: int) -> Ints:
    """Frames that cover the samples `overlap` times. The last one ends with the last sample."""
    last = n_samples - size
    return np.append(np.arange(0, last, max(size // overlap, 1)), last)


def frames(x: Floats, starts: Ints, size: int) -> Floats:
    """Cut (channels, samples) into (frames, channels, size)."""
    return sliding_window_view(x, size, axis=1)[:, starts].swapaxes(0, 1)


def joined(parts: Floats, starts: Ints) -> Floats:
    """The mean of (frames, channels, size), in which each frame fades in and out."""
    size = parts.shape[-1]
    fade = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    total = np.zeros((parts.shape[1], starts[-1] + size))
    weight = np.zeros(total.shape[1])
    for start, part in zip(starts, parts, strict=True):
        total[:, start : start + size] += fade * part
        weight[start : start + size] += fade
    return total / weight
