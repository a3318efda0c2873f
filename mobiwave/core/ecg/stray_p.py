"""P waves that a kind's template blurs or outvotes.

In second-degree block the PR interval changes from beat to beat, and around a fit of atrial
fibrillation only some beats have a P wave. Such P waves still look alike and stand alone.
"""

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.atria import PR_S
from mobiwave.core.ecg.stretch import Stretch

HALF_P_S = 0.07
ALONE = 0.12
"""Beside a P wave, the mean square slope is below this share of that within it."""
ALIKE = 0.85
RUN = 5
"""So many beats in a row have to show the wave. In complete block it drifts away sooner."""


def find(
    stretch: Stretch, slopes: Floats, weights: Floats, t_ends: Floats, onsets: Floats, beats: Ints
) -> tuple[Ints, Floats] | None:
    """The beats that have like, lone P waves, and the same point of each wave."""
    half, reach = stretch.samples(HALF_P_S), stretch.samples(PR_S[1])
    starts = np.rint(onsets[beats]).astype(np.int64) - reach
    places = starts[:, None] + np.arange(reach)
    resting = (places > t_ends[beats, None]) & (places >= 0)
    energy = (weights @ (slopes * slopes)).take(places, mode="clip") * resting
    middles = filters.smooth(energy, half / 2).argmax(axis=1)
    inside = np.abs(np.arange(reach) - middles[:, None]) <= half
    beside = resting & ~inside
    own, rest = ((energy * part).sum(axis=1) / (part.sum(axis=1) + 1) for part in (inside, beside))
    alone = np.flatnonzero((rest < ALONE * own) & (beside.sum(axis=1) > half))
    if len(beats) < RUN or len(alone) <= RUN // 2:
        return None
    patches = filters.windows(slopes, (starts + middles - half)[alone], 2 * half + 1)
    pattern, play = filters.midmean(patches)[0], half // 2
    first = starts + middles - half - play
    likeness, size = filters.match(
        slopes, pattern, first, 2 * play + 1, stretch.present[beats] * weights
    )
    good = np.logical_or.reduce((likeness > ALIKE) & filters.like_size(size), axis=1)
    if not any(
        stop - start >= RUN and np.isin(alone, range(start, stop)).sum() > RUN // 2
        for start, stop in filters.runs(good)
    ):
        return None
    return beats[good], (first + filters.summit(likeness))[good]
