"""The typical beat of a kind: each sample's robust mean over the aligned beats."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.stretch import AFTER, BEFORE, Stretch

P_REACH_S, T_REACH_S = 0.55, 0.80
"""How far before and after its QRS a beat's own waves can lie."""
NEXT_QRS_S = 0.06
"""A QRS begins about this long before its mark."""


class Template(NamedTuple):
    """Places count samples of `shape`."""

    rate: float
    shape: Floats
    """(leads, samples). A lead without data is 0."""
    noise: Floats
    """How far each lead's beats stray from it."""
    anchor: int
    qrs: Floats
    """Its onset and offset."""
    before: float
    after: float
    """The typical intervals to the neighbouring beats, in samples."""


def stack(
    stretch: Stretch, x: Floats, anchors: Floats, beats: Ints, before: int, after: int
) -> Floats:
    """The beats as (leads, beats, samples), with NaN where there is no data or another QRS."""
    rhythm = stretch.rhythm
    places = np.rint(anchors[beats, None]).astype(np.int64) + np.arange(-before, after)
    windows = x.take(places, axis=1, mode="clip")
    following = rhythm.times + np.maximum(rhythm.after - NEXT_QRS_S, 0.15)
    first, last = stretch.place(np.array([rhythm.first, np.minimum(rhythm.last, following)]))
    outside = (places < first[beats, None]) | (places >= last[beats, None])
    np.copyto(windows, np.nan, where=outside & ~outside.all(axis=0))
    windows[stretch.present[beats].T == 0] = np.nan
    return windows


def build(
    stretch: Stretch, corrected: Floats, anchors: Floats, beats: Ints, qrs: Floats
) -> Template:
    """`qrs` is the onset and offset of the complex, from the anchor."""
    rr_before, rr_after = filters.median(
        np.array([stretch.rhythm.before, stretch.rhythm.after])[:, beats]
    )
    before = stretch.samples(max(BEFORE * rr_before, min(P_REACH_S, rr_before), 0.25))
    after = stretch.samples(max(AFTER * rr_after, min(T_REACH_S, rr_after), 0.3))
    shape, noise = filters.midmean(stack(stretch, corrected, anchors, beats, before, after))
    return Template(
        stretch.rate,
        shape,
        noise,
        before,
        before + qrs,
        rr_before * stretch.rate,
        rr_after * stretch.rate,
    )
