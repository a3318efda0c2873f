"""Non-local means: improve on the waves wherever the signal repeats, as an ECG does each beat.

Each patch is compared with its nearest neighbours, the patches whose waves are most similar. Their
mean is nearly free of noise. Of the patch's departure from that mean, the part is kept that lies in
directions in which the neighbours vary more than noise would. No beat is detected or classified.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.denoise.noise import WIDEBAND, frame_starts, overlap_add, wiener_filter

PATCH_S = 0.4
"""Shorter than a beat, so that a P or a T wave may have other neighbours than its QRS."""
OVERLAP = 3
MAX_NEIGHBOURS, RECORD_PER_NEIGHBOUR_S = 32, 0.5
"""A short record has fewer neighbours to offer."""
APART_S = 0.2
"""Two neighbours are at least a refractory period apart, or they would be the same beat."""
COMPARED_HZ, ALIGNED_HZ = 120.0, 500.0
"""Waves are smooth, so patches are compared at the first rate. They are aligned at the second."""
SHRINKAGE = 1.5
"""In noise variances. It is over 1 because a patch's waves have followed a little of its noise."""
PATCHES_AT_ONCE = 96
"""So many patches are refined at a time, which bounds the memory."""


def refine(x: Floats, waves: Floats, level: Floats, fs: float) -> tuple[Floats, Floats]:
    """Return a better estimate than `waves` of the signal in `x`, and the neighbours' mean of `x`.

    `level` is the noise's deviation.
    """
    size = round(PATCH_S * fs)
    starts = frame_starts(x.shape[1], size, OVERLAP)
    n_neighbours = int(np.clip(x.shape[1] / fs / RECORD_PER_NEIGHBOUR_S, 1, MAX_NEIGHBOURS))
    search = NeighbourSearch(waves / np.median(level, axis=1, keepdims=True), size, fs)
    wave_patches = sliding_window_view(waves, size, axis=1)
    residual_patches = sliding_window_view(x - waves, size, axis=1)

    estimates, usual_waves, missed = np.empty((3, len(starts), len(x), size))
    for first in range(0, len(starts), PATCHES_AT_ONCE):
        batch = slice(first, first + PATCHES_AT_ONCE)
        own = starts[batch]
        neighbours = search.nearest(own, n_neighbours)
        for channel in range(len(x)):
            missed[batch, channel] = residual_patches[channel][neighbours].mean(axis=1)
            unique = residual_patches[channel][own] - missed[batch, channel]
            similar = wave_patches[channel][neighbours]
            usual_waves[batch, channel] = similar.mean(axis=1)
            estimates[batch, channel] = _posterior_mean(
                patches=wave_patches[channel][own] + unique,
                neighbours=similar,
                variances=level[channel, own + size // 2] ** 2,
            )

    # What the waves miss in every neighbour, such as a small P wave, stands out in the mean.
    mean_missed, mean_level = overlap_add(missed, starts), level / np.sqrt(n_neighbours)
    recurring = wiener_filter(mean_missed, mean_level, fs)
    recurring += wiener_filter(mean_missed - recurring, mean_level, fs, WIDEBAND)
    return overlap_add(estimates, starts) + recurring, overlap_add(
        usual_waves, starts
    ) + mean_missed


def _posterior_mean(patches: Floats, neighbours: Floats, variances: Floats) -> Floats:
    """Return each patch's most probable signal, if signals are distributed as its neighbours are.

    That is m + C (C + σ² I)⁻¹ (x − m), for their mean m and covariance C. It is solved in the
    space of the neighbours, which is the smaller. Each patch keeps its own level.

    Parameters
    ----------
    patches : (patches, size)
        With noise.
    neighbours : (patches, neighbours, size)
        Without noise.
    variances
        σ² of each patch.
    """
    n_neighbours = neighbours.shape[1]
    neighbours = _centred(neighbours)
    mean = neighbours.mean(axis=1)
    variation = neighbours - mean[:, None]
    ridge = SHRINKAGE * n_neighbours * variances[:, None, None] * np.eye(n_neighbours)
    departure = (patches - mean)[:, :, None]
    weights = np.linalg.solve(variation @ variation.mT + ridge, variation @ departure)
    kept = (weights.mT @ variation)[:, 0]
    return np.asarray(patches.mean(axis=1, keepdims=True) + mean + kept)


class NeighbourSearch:
    """Searches all channels at once for patches of the same shape, whatever their level."""

    def __init__(self, waves: Floats, size: int, fs: float) -> None:
        self._step = max(int(fs / ALIGNED_HZ), 1)
        self._apart = round(APART_S * fs / self._step)
        patches = sliding_window_view(waves.astype(np.float32), size, axis=1)
        self._patches = patches[:, :, :: max(int(fs / COMPARED_HZ), 1)]
        self._candidates = self._patches[:, :: self._step]
        self._energies = sum(np.sum(_centred(channel) ** 2, axis=1) for channel in self._candidates)

    def nearest(self, starts: Ints, count: int) -> Ints:
        """Return the starts of each patch's `count` nearest neighbours, itself included."""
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
