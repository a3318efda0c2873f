"""The typical beat of a morphology: each sample's robust mean over the aligned beats."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.detect import P_REACH_S, T_REACH_S
from mobiwave.core.ecg.stretch import AFTER, BEFORE, Stretch

NEXT_QRS_S = 0.06
"""A QRS begins about this long before its mark."""
LEAST_BEFORE_S, LEAST_AFTER_S, OWN_QRS_S = 0.25, 0.3, 0.15
"""However fast the rhythm, a template is this long, and a beat keeps this much after its mark."""


class Template(NamedTuple):
    """Places count samples of `shape`."""

    rate: float
    shape: Floats
    """(leads, samples). A lead without data is 0."""
    noise: Floats
    """How far each lead's beats stray from it."""
    believed: Bools
    """The leads that the marks go by."""
    anchor: int
    qrs: Floats
    """Its onset and offset."""
    before: float
    after: float
    """The typical intervals to the neighbouring beats, in samples."""


def build(stretch: Stretch, x: Floats, anchors: Floats, beats: Ints, qrs: Floats) -> Template:
    """Average `x` around the beats' `anchors`. `qrs` is the onset and offset from the anchor."""
    rhythm = stretch.rhythm
    rr_before, rr_after = filters.median(np.array([rhythm.before[beats], rhythm.after[beats]]))
    before = stretch.samples(max(BEFORE * rr_before, min(P_REACH_S, rr_before), LEAST_BEFORE_S))
    after = stretch.samples(max(AFTER * rr_after, min(T_REACH_S, rr_after), LEAST_AFTER_S))
    shape, noise = filters.midmean(_stack(stretch, x, anchors, beats, before, after))
    return Template(
        rate=stretch.rate,
        shape=shape,
        noise=noise,
        believed=stretch.believed,
        anchor=before,
        qrs=before + qrs,
        before=rr_before * stretch.rate,
        after=rr_after * stretch.rate,
    )


def _stack(
    stretch: Stretch, x: Floats, anchors: Floats, beats: Ints, before: int, after: int
) -> Floats:
    """The beats as (leads, beats, samples), with NaN where there is no data or another QRS."""
    rhythm = stretch.rhythm
    places = np.rint(anchors[beats, None]).astype(np.int64) + np.arange(-before, after)
    windows = x.take(places, axis=1, mode="clip")
    following = rhythm.times + np.maximum(rhythm.after - NEXT_QRS_S, OWN_QRS_S)
    first, last = stretch.place(np.array([rhythm.first, np.minimum(rhythm.last, following)]))
    outside = (places < first[beats, None]) | (places >= last[beats, None])
    windows[:, outside & ~outside.all(axis=0)] = np.nan
    windows[stretch.present[beats].T == 0] = np.nan
    return windows
