"""Improve on the waves wherever the signal repeats itself, as an ECG does with every beat.

Each patch is compared with the patches that are most like it. Their mean is nearly free of
noise. Of the patch's departure from that mean, the part is kept that lies in directions in which
the group's waves vary more than noise would. So no beat is found or classified, and one that has
no like keeps its own waves.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.denoise import overlap
from mobiwave.core.denoise.noise import BRIEF, above_noise

PATCH_S = 0.4
"""Shorter than a beat, so that a P or a T wave may have other likes than its QRS."""
OVERLAP = 3
MOST_LIKES, RECORD_PER_LIKE_S = 32, 0.5
"""A short record has fewer likes to offer."""
APART_S = 0.2
"""Two likes are at least a refractory period apart, or they would be the same beat."""
COMPARED_HZ, ALIGNED_HZ = 120.0, 500.0
"""Waves are smooth, so patches are compared at the first rate. They are aligned at the second."""
SHRINKAGE = 1.5
"""In noise variances. It is over 1 because a patch's waves have followed a little of its noise."""
PATCHES_AT_ONCE = 96
"""It bounds the memory."""


def pooled(x: Floats, waves: Floats, level: Floats, fs: float) -> Floats:
    """A better estimate of the signal in `x` than `waves`. `level` is the noise's deviation."""
    size = round(PATCH_S * fs)
    starts = overlap.frame_starts(x.shape[1], size, OVERLAP)
    n_likes = int(np.clip(x.shape[1] / fs / RECORD_PER_LIKE_S, 1, MOST_LIKES))
    finder = LikeFinder(waves / np.median(level, axis=1, keepdims=True), size, fs)
    wave_patches = sliding_window_view(waves, size, axis=1)
    residual_patches = sliding_window_view(x - waves, size, axis=1)

    estimates, missed = np.empty((2, len(starts), len(x), size))
    for first in range(0, len(starts), PATCHES_AT_ONCE):
        batch = slice(first, first + PATCHES_AT_ONCE)
        own = starts[batch]
        likes = finder.likes(own, n_likes)
        for channel in range(len(x)):
            missed[batch, channel] = residual_patches[channel][likes].mean(axis=1)
            unique = residual_patches[channel][own] - missed[batch, channel]
            estimates[batch, channel] = _drawn_to_likes(
                patches=wave_patches[channel][own] + unique,
                likes=wave_patches[channel][likes],
                variances=level[channel, own + size // 2] ** 2,
            )

    # What the waves miss in every like, such as a small P wave, stands out in the mean.
    mean_missed, mean_level = overlap.joined(missed, starts), level / np.sqrt(n_likes)
    recurring = above_noise(mean_missed, mean_level, fs)
    recurring += above_noise(mean_missed - recurring, mean_level, fs, BRIEF)
    return overlap.joined(estimates, starts) + recurring


def _drawn_to_likes(patches: Floats, likes: Floats, variances: Floats) -> Floats:
    """Each patch's most probable signal, if signals are distributed as its likes are.

    That is m + C (C + σ² I)⁻¹ (x − m), for their mean m and covariance C. It is solved in the
    space of the likes, which is the smaller. Each patch keeps its own level.

    Args:
        patches: (patches, size), with noise.
        likes: (patches, likes, size), without.
        variances: σ² of each patch.
    """
    n_likes = likes.shape[1]
    likes = _centred(likes)
    usual = likes.mean(axis=1)
    variation = likes - usual[:, None]
    ridge = SHRINKAGE * n_likes * variances[:, None, None] * np.eye(n_likes)
    departure = (patches - usual)[:, :, None]
    weights = np.linalg.solve(variation @ variation.mT + ridge, variation @ departure)
    kept = (weights.mT @ variation)[:, 0]
    return np.asarray(patches.mean(axis=1, keepdims=True) + usual + kept)


class LikeFinder:
    """Searches all channels at once for patches of the same shape, whatever their level."""

    def __init__(self, waves: Floats, size: int, fs: float) -> None:
        self._step = max(int(fs / ALIGNED_HZ), 1)
        self._apart = round(APART_S * fs / self._step)
        patches = sliding_window_view(waves.astype(np.float32), size, axis=1)
        self._patches = patches[:, :, :: max(int(fs / COMPARED_HZ), 1)]
        self._candidates = self._patches[:, :: self._step]
        self._energies = sum(np.sum(_centred(channel) ** 2, axis=1) for channel in self._candidates)

    def likes(self, starts: Ints, count: int) -> Ints:
        """Where the `count` likes of each of these patches start. A patch is its own like."""
        # The squared distance, but for the patch's own energy, which does not change the order.
        distances = np.tile(self._energies, (len(starts), 1))
        for patches, candidates in zip(self._patches, self._candidates, strict=True):
            distances -= 2 * _centred(patches[starts]) @ np.ascontiguousarray(candidates).T

        found = np.empty((len(starts), count), np.int64)
        for row, own in zip(found, distances, strict=True):
            for rank in range(count):
                row[rank] = best = own.argmin()
                own[max(best - self._apart, 0) : best + self._apart] = np.inf
        return found * self._step


def _centred(patches: Floats) -> Floats:
    return np.asarray(patches - patches.mean(axis=-1, keepdims=True))
